import _thread
import itertools
import threading

import numpy as np
import pytest
from helpers import (
    MODES,
    assert_certificate,
    changed,
    close_to,
    cn,
    db,
    designed,
    paper_problem,
    random_problem,
)

import irslab as il
from irslab.benchmark._peers import cvxpy_sca, pymanopt_circle


def hard_channels(case):
    sizes = {
        "K = 2": {"n_users": 2},
        "K = 100": {"n_users": 100, "n_elements": 40},
        "K > N": {"n_elements": 6},
    }
    c = il.Scenario(**{"n_elements": 100} | sizes.get(case, {})).draw(4)
    if case == "rank-one G":
        return changed(c, G=np.outer(c.G[:, 0], c.G[0] / np.abs(c.G[0])))
    if case == "60 dB apart":
        gains = np.logspace(0, -3, c.n_users)[:, None]
        return changed(c, h=c.h * gains, f=c.f * gains)
    return c


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("case", ["K = 2", "K = 100", "K > N", "rank-one G", "60 dB apart"])
def test_quality_away_from_the_papers_scenario(mode, case):
    problem = designed(hard_channels(case), mode, 0.01)
    auto, admm, bound = il.solve(problem), il.solve(problem, "admm"), il.upper_bound(problem)
    assert auto.status == bound.status == "converged" and il.check_certificate(problem, bound)
    assert abs(db(auto.min_snr / admm.min_snr)) < 0.02
    assert db(bound.value / auto.min_snr) < (0.25 if case == "K = 100" else 0.05)


@pytest.mark.parametrize("n_users", [4, 15])
@pytest.mark.parametrize("target_db", [-30, -10, 10, 30, 50])
def test_downlink_at_every_sinr(n_users, target_db):
    c = il.Scenario(n_elements=150, n_users=n_users).draw(2)
    problem = designed(c, "downlink", 10 ** (target_db / 10) / designed(c, "downlink").snr().min())
    bound = il.upper_bound(problem)
    assert_certificate(problem, bound)
    assert abs(db(problem.snr().min()) - target_db) < 4
    for method in "auto", "admm":
        assert 0 < db(bound.value / il.solve(problem, method).min_snr) < 0.02


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(4))
def test_the_circle_beats_a_fine_grid(mode, seed):
    problem = random_problem(mode, seed, n=2)
    grid = itertools.product(np.exp(2j * np.pi * np.arange(40) / 40), repeat=2)
    solution = il.solve(problem, surface=il.UnitModulus())
    assert np.abs(solution.phi) == close_to(1)
    assert solution.min_snr >= max(problem.snr(phi).min() for phi in grid) * (1 - 1e-4)


def test_optimising_on_the_circle_beats_projecting():
    problem = paper_problem("downlink", n_elements=100)
    direct, projected = (il.solve(problem, method, il.UnitModulus()) for method in ("auto", "admm"))
    assert direct.min_snr > projected.min_snr
    assert il.kkt(problem, direct.phi, il.UnitModulus()).stationarity < 1e-2


def test_multicast_uses_amplitudes_under_one_when_they_help():
    # Three users whose reflections cancel each other's gains: any reflection harms one of them.
    c = il.Channels([[1]], 0.5 * np.exp(2j * np.pi * np.arange(3) / 3)[:, None], np.ones((3, 1)), 1)
    assert il.solve(il.Multicast(c, [1])).min_snr == close_to(1, rel=1e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus()])
@pytest.mark.parametrize("method", ["auto", "admm", "sdr"])
def test_never_worse_than_a_feasible_start(mode, surface, method):
    problem = random_problem(mode, n=12, k=6)
    start = il.solve(problem, surface=surface, restarts=20, tol=1e-8)
    assert il.solve(problem, method, surface, start.phi).min_snr >= start.min_snr * (1 - 1e-12)


@pytest.mark.parametrize("source", ["random", "relaxation"])
def test_restarts_keep_the_best_and_follow_the_seed(source):
    problem = il.Multicast(il.Scenario().draw(0), cn(np.random.default_rng(0), 30))
    first, again = (il.solve(problem, restarts=6, restart_from=source, history=True, seed=3) for _ in "12")
    levels = first.history["objective"]
    assert len(levels) == 7 and first.min_snr == close_to(levels.max()) and (first.phi == again.phi).all()


@pytest.mark.parametrize("mode", MODES)
def test_no_worse_than_the_peers(mode):
    problem = paper_problem(mode, n_elements=30, n_users=5)
    ours = il.solve(problem).min_snr
    for peer in cvxpy_sca, pymanopt_circle:
        assert -0.002 < db(ours / problem.snr(peer(problem)).min()) < 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"method": "admm", "iterations": 10**12, "tol": 0},
        {"restarts": 10**12},
        {"method": "sdr", "n_samples": 10**11},
    ],
)
def test_an_interrupt_ends_an_endless_solve(options):
    problem = paper_problem("multicast")
    il.solve(problem, options.get("method", "auto"))
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, _thread.interrupt_main).start()
        il.solve(problem, **options)


def test_sizes_past_the_limits_are_refused_with_an_alternative():
    def flat(n, k):
        return il.Channels(np.ones((n, 1)), np.ones((k, n)), None, 1)

    with pytest.raises(ValueError, match="backend='lowrank'"):
        il.solve(il.Multicast(flat(5000, 2), [1]), "sdr", backend="cvxpy")
    with pytest.raises(ValueError, match="method='auto'"):
        il.solve(il.Downlink(flat(3000, 60), np.ones((1, 60))), "admm")
    with pytest.raises(ValueError, match="users K is 1,001, over the limit of 1,000. Serve"):
        il.solve(il.Multicast(flat(1, 1001), [1]))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_handing_back_to_python_after_every_step_changes_nothing(mode, method, monkeypatch):
    problem = paper_problem(mode, n_elements=100, n_users=5)
    whole = il.solve(problem, method)
    monkeypatch.setattr("irslab.solvers.kernels._compiling._FLOPS_PER_CALL", 1)
    pieces = il.solve(problem, method)
    assert (pieces.phi == whole.phi).all() and pieces.info == whole.info
