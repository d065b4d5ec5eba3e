"""Balanced steps, against CVXPY, finite differences and the multiplier method."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import (
    MODES,
    changed,
    close_to,
    cn,
    db,
    designed,
    paper_problem,
    random_channels,
    random_problem,
    usual_scenario,
)

import irslab as il
from irslab.solvers.core import _beams
from irslab.solvers.core._data import ProblemData
from irslab.solvers.kernels._balancing import Model, Streams, evaluate, move, scale_rows, set_slopes
from irslab.solvers.kernels._dual import solve_dual
from irslab.solvers.kernels._gauss_newton import _eliminate, _interference, _mixture, _set_interference_slopes
from irslab.solvers.search import _fixed_beams


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("users", "angles"), [(1, 3), (6, 20), (12, 3), (5, 0), (40, 60)])
@pytest.mark.parametrize("twins", [False, True])
def test_the_dual_equals_the_step_by_cvxpy_also_when_q_is_singular(seed, users, angles, twins):
    rng = np.random.default_rng(seed)
    J, e, t = rng.standard_normal((users, angles + 1)), rng.standard_normal(users), 0.7
    J[:, -1] = 0
    if twins:
        J[0], e[0] = J[-1], e[-1]
    multipliers = rng.dirichlet(np.ones(users)) if seed % 2 else np.eye(users)[0]
    gain = solve_dual(J @ J.T, t, e, e.min(), multipliers)

    delta = cp.Variable(angles + 1)
    best = cp.Problem(cp.Maximize(cp.min(e + J @ delta) - cp.sum_squares(delta) / (2 * t))).solve(cp.CLARABEL)
    assert gain == close_to(best - e.min(), abs=1e-6)
    assert t * multipliers @ J == close_to(delta.value, abs=1e-3)
    assert multipliers.min() >= 0 and multipliers.sum() == close_to(1)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("inside", [False, True])
def test_q_predicts_how_a_short_step_changes_each_user(mode, inside):
    data = ProblemData.of(random_problem(mode, n=5), il.MaxMin([1, 2, 0.5]))
    A, C = data.split_sides
    if mode == "multicast":
        problem = Model(data.split_B, data.own, data.weights, np.ones(6), inside), None
    else:
        problem = Model(A, data.own, data.weights, np.ones(6), inside), Streams(C, data.leak)
    rng = np.random.default_rng(0)
    phase, tilt = rng.uniform(0, 6, 6), inside * np.append(rng.uniform(0.2, 1.2, 5), 0)
    point = np.array([np.cos(phase), np.sin(phase), np.cos(tilt), np.sin(tilt)])
    multipliers = rng.dirichlet(np.ones(3))

    here = evaluate(*problem, point)
    v = np.exp(1j * phase) * np.cos(tilt)
    assert np.exp(here.e) == close_to(data.snr(v[:-1] / v[-1])[0] / data.weights)
    S = np.empty((3, 1 + inside, 6))
    scale, Q = scale_rows(S, set_slopes(*problem, here, multipliers, S)[0], np.ones(6))
    ahead, behind = (evaluate(*problem, move(point, S, scale, t, multipliers)).e for t in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == close_to(Q @ multipliers, abs=1e-6)


@pytest.mark.parametrize("inside", [False, True])
def test_r_is_the_jacobian_of_the_interference(inside):
    data = ProblemData.of(random_problem("downlink", n=5))
    A, C = data.split_sides
    model, streams = Model(A, data.own, data.weights, np.ones(6), inside), Streams(C, data.leak)
    rng = np.random.default_rng(0)
    phase, tilt = rng.uniform(0, 6, 6), inside * np.append(rng.uniform(0.2, 1.2, 5), 0)
    point = np.array([np.cos(phase), np.sin(phase), np.cos(tilt), np.sin(tilt)])
    rows, mixture, multipliers = np.empty((15, 1 + inside, 6)), rng.standard_normal(15), np.ones(3) / 3
    here = evaluate(model, streams, point)
    d, _ = set_slopes(model, streams, here, multipliers, rows)
    shares = _set_interference_slopes(model, C, here, multipliers, rows[3:])
    scale, gram = scale_rows(rows, d, np.ones(6))

    def interference(point):
        v = (point[0] + 1j * point[1]) * point[2]
        return data.amplitudes(v[None])[0][~data.wanted].view(float)

    assert _interference(data.own, here) == close_to(interference(point))
    ahead, behind = (interference(move(point, rows, scale, t, mixture)) for t in (1e-6, -1e-6))
    assert shares * (ahead - behind) / 2e-6 == close_to(gram[3:] @ mixture, abs=1e-6)


def test_woodburys_identity_gives_the_step_of_the_whole_metric():
    rng = np.random.default_rng(0)
    rows, multipliers, missed, t = rng.standard_normal((15, 20)), rng.random(3), rng.random(12), 0.7
    J, R = rows[:3], rows[3:]
    inverse = np.linalg.inv(np.eye(20) / t + R.T @ R)
    Q, L, BT = _eliminate(rows @ rows.T, 3, t)
    assert t * Q == close_to(J @ inverse @ J.T)
    step = t * _mixture(L, BT, t, multipliers, missed) @ rows
    assert step == close_to(inverse @ (J.T @ multipliers - R.T @ missed))


@pytest.mark.parametrize("sizes", [(64, 4, 4), (256, 16, 8), (64, 3, 6)])
def test_a_high_sinr_loses_nothing_and_takes_few_evaluations_unless_overloaded(sizes, monkeypatch):
    problems = [designed(usual_scenario(*sizes).draw(seed), "downlink") for seed in range(4)]
    found = [il.solve(problem) for problem in problems]
    monkeypatch.setattr(_fixed_beams, "balancing_pays", lambda *arguments: False)
    plain = [il.solve(problem) for problem in problems]
    assert min(a.min_snr_db - b.min_snr_db for a, b in zip(found, plain)) > -0.001
    ours, theirs = (sum(s.info["evaluations"] for s in group) for group in (found, plain))
    assert ours == theirs if sizes[2] > sizes[1] else ours < theirs / 4


def test_steps_that_leave_loud_interference_do_not_count_as_converged(monkeypatch):
    """The beams are random, so the surface cannot null them. Gauss-Newton steps alone stop 0.02 dB short."""
    beams = cn(np.random.default_rng(5), 4, 4) * 0.025
    problem = il.Downlink(usual_scenario(64, 4, 4).draw(5), beams)
    found = il.solve(problem, restarts=0)
    monkeypatch.setattr(_fixed_beams, "balancing_pays", lambda *arguments: False)
    assert found.min_snr_db > il.solve(problem, restarts=0).min_snr_db - 0.005


def twin_users():
    c = random_channels(n=30)
    return changed(c, h=c.h[[0, 0, 1]], f=c.f[[0, 0, 1]], noise_power=1)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus()])
@pytest.mark.parametrize("channels", [random_channels(n=30), random_channels(n=2, k=9), twin_users()])
def test_balanced_steps_reach_a_point_that_the_multiplier_method_cannot_improve(
    mode, surface, channels, monkeypatch
):
    problem = designed(channels, mode, 0.01)
    options = {"surface": surface, "objective": il.MaxMin(1 + np.arange(channels.n_users) / 4), "restarts": 0}
    assert _fixed_beams.balancing_pays(ProblemData.of(problem), _fixed_beams.Manifold())
    balanced = il.solve(problem, **options)
    monkeypatch.setattr(_fixed_beams, "balancing_pays", lambda *arguments: False)
    polished = il.solve(problem, start=balanced, **options)
    value = options["objective"].value
    assert balanced.status == "converged" and db(value(polished.snr) / value(balanced.snr)) < 0.002


@pytest.mark.parametrize("mode", MODES)
def test_the_papers_problem_takes_few_evaluations(mode):
    assert np.mean([il.solve(paper_problem(mode, seed)).info["evaluations"] for seed in range(5)]) < 25


def test_the_multiplier_method_finishes_what_balanced_steps_leave(monkeypatch):
    problem = paper_problem("downlink", n_elements=100)
    whole = il.solve(problem)
    monkeypatch.setattr(_fixed_beams, "_BALANCED_EVALUATIONS", 2)
    handed_over = il.solve(problem)
    assert handed_over.status == "converged" and handed_over.info["evaluations"] > whole.info["evaluations"]
    assert handed_over.min_snr == close_to(whole.min_snr, rel=1e-3)


@pytest.mark.parametrize(("users", "antennas"), [(1, 3), (6, 6), (20, 4)])
def test_the_relaxed_beam_equals_cvxpy(users, antennas):
    rng = np.random.default_rng(0)
    A = cn(rng, users, antennas)
    X = cp.Variable((antennas, antennas), hermitian=True)
    snrs = cp.real(cp.diag(A @ X @ A.conj().T))
    best = cp.Problem(cp.Maximize(cp.min(snrs)), [X >> 0, cp.real(cp.trace(X)) == 1]).solve(cp.CLARABEL)
    u = _beams._relaxed_beam(A, cn(rng, min(users, antennas), users))
    assert (np.abs(u @ A.T) ** 2).sum(axis=0).min() == close_to(best, rel=3e-4)
