"""The downlink design bound that counts streams."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import changed, close_to, cn, db, designed, random_channels, roots, usual_scenario
from scipy.optimize import linprog

import irslab as il
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import Task
from irslab.solvers.proofs._free_beams import JointDownlinkRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.solvers.proofs._streams import StreamsRelaxed, direction_choices, knapsack

SURFACES = [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Discrete(2), il.Practical()]


def sighted(seed=0, rank=1, n=6, m=3, k=3):
    """Channels whose G is nearly of that rank, with weak direct paths."""
    rng = np.random.default_rng(seed)
    c = random_channels(seed, n, m, k)
    return changed(c, G=cn(rng, n, rank) @ cn(rng, rank, m) + 0.1 * c.G, f=0.05 * c.f)


@pytest.mark.parametrize("seed", range(10))
def test_the_knapsack_equals_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    w, g, streams = rng.random(6), 10 ** rng.uniform(-1, 2, 6), 1 + seed % 5
    room = g / (1 + g)
    program = linprog(w * np.sqrt(g), [-room], [streams - room.sum()], bounds=(0, 1))
    assert knapsack(w, g, streams) == close_to(program.fun, abs=1e-9)


@pytest.mark.parametrize(("rank", "power"), [(1, 1.0), (1, 1e4), (2, 100.0)])
def test_the_relaxation_equals_cvxpy(rank, power):
    """At the bound's SINRs, the least power over the relaxation and over the shares y is just 1."""
    c, weights = sighted(rank=rank, n=4, m=4, k=4), np.array([1, 2, 0.5, 1])
    U = np.linalg.svd(c.G)[2][:rank].conj().T
    task = Task(c, "downlink", power, 0, il.MaxMin(weights))
    g = relax(StreamsRelaxed(task, DISCS, U), tol=1e-6).certificate.value * weights

    Psi, y = cp.Variable((5, 5), hermitian=True), cp.Variable(4)
    terms = []
    for k in range(4):
        rows = np.vstack([c.h[k].conj()[:, None] * c.G, c.f[k].conj()]) @ (np.eye(4) - U @ U.conj().T)
        rho = cp.real(cp.trace(rows @ rows.conj().T @ Psi)) * power / c.noise_power[k]
        terms.append(cp.quad_over_lin(y[k], rho / g[k]))
    limits = [Psi >> 0, cp.real(cp.diag(Psi)) <= 1, y >= 0, y <= 1, (1 - y) @ (g / (1 + g)) <= rank]
    assert cp.Problem(cp.Minimize(sum(terms)), limits).solve(cp.CLARABEL) == close_to(1, rel=1e-3)


@pytest.mark.parametrize("surface", SURFACES, ids=repr)
@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("objective", [il.MaxMin(), il.MaxMin([1, 3, 0.2, 1])])
def test_no_restart_passes_it(surface, rank, objective):
    for seed, power in enumerate([30, 1e4]):
        c = sighted(seed, rank, n=12, m=4, k=4)
        options = {"surface": surface, "objective": objective}
        bound = il.design_bound(c, "downlink", power, **options)
        best = il.design(c, "downlink", power, restarts=20, **options)
        assert objective.value(best.snr) <= bound.value and il.check_certificate(c, bound)
    assert bound.directions.shape == (4, rank)


@pytest.mark.parametrize("bits", [1, 2])
def test_no_setting_of_few_bits_passes_it(bits):
    c = sighted(n=4)
    settings = itertools.product(roots(2**bits), repeat=4)
    best = max(designed(c, "downlink", 1e3, phi).snr(phi).min() for phi in settings)
    bound = il.design_bound(c, "downlink", 1e3, surface=il.Discrete(bits))
    assert bound.directions is not None and 0 <= db(bound.value / best) < 10


@pytest.mark.parametrize("users", [2, 4, 7])
def test_parallel_channels_give_the_closed_form(users):
    """One stream among K users allows no SINR over 1 / (K - 1)."""
    rng = np.random.default_rng(0)
    c = il.Channels(np.outer(cn(rng, 20), cn(rng, 4)), cn(rng, users, 20), None, 1)
    bound = il.design_bound(c, "downlink", 1e4)
    assert bound.value == close_to(1 / (users - 1), rel=1e-6) and il.check_certificate(c, bound)
    assert il.certified_gap_db(c, il.design(c, "downlink", 1e4)) < 0.01


def test_false_claims_are_rejected():
    c = sighted()
    bound = il.design_bound(c, "downlink", 1e3, tol=1e-6)
    U = bound.directions
    forgeries = [
        replace(bound, value=bound.value * 0.999),
        replace(bound, value=bound.value * 0.999, element_weights=bound.element_weights * 0.999),
        replace(bound, value=1e-3, element_weights=0 * bound.element_weights),
        replace(bound, power=1.01e3),
        replace(bound, directions=U * 1.001),
        replace(bound, directions=np.hstack([U, U])),
        replace(bound, directions=U.conj()),
        replace(bound, directions=np.eye(3), element_weights=0 * bound.element_weights),
        replace(bound, user_weights=-bound.user_weights),
    ]
    assert il.check_certificate(c, bound)
    assert not any(il.check_certificate(c, forgery) for forgery in forgeries)
    assert not il.check_certificate(changed(c, h=1.05 * c.h), bound)
    assert not il.check_certificate(sighted(seed=1), bound)


@pytest.mark.parametrize("channels", [sighted(), random_channels()])
@pytest.mark.parametrize("power", [0.01, 1e3])
def test_it_returns_the_tighter_bound(channels, power):
    task = Task(channels, "downlink", power, 0)
    alone = [StreamsRelaxed(task, DISCS, U) for U in direction_choices(channels.G, 3)]
    values = [relax(relaxed, 1e-3).certificate.value for relaxed in [JointDownlinkRelaxed(task), *alone]]
    assert il.design_bound(channels, "downlink", power).value == close_to(min(values), rel=2e-3)


def test_a_relaxation_that_cannot_win_is_never_certified(monkeypatch):
    monkeypatch.setattr(JointDownlinkRelaxed, "assess", None)
    assert il.design_bound(usual_scenario(256, 16, 8).draw(0), "downlink", 1.0).status == "converged"


@pytest.mark.parametrize("rician", [10, np.inf])
@pytest.mark.parametrize("power", [1e-3, 1.0])
@pytest.mark.parametrize(("sizes", "most_db"), [((64, 4, 4), 4.0), ((100, 8, 4), 2.2), ((256, 16, 8), 2.2)])
def test_proved_gaps_in_the_usual_setting(sizes, most_db, power, rician):
    draws = [usual_scenario(*sizes, rician_bs_irs=rician).draw(seed) for seed in range(10)]
    assert np.mean([il.certified_gap_db(c, il.design(c, "downlink", power)) for c in draws]) < most_db


def test_it_tightens_the_gap_of_least_power():
    c = usual_scenario(100, 8, 4).draw(0)
    assert 0 < il.certified_gap_db(c, il.least_power(c, "downlink", 100)) < 2.5
