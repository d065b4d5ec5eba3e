import numpy as np
import pytest
from helpers import (
    assert_certificate,
    changed,
    close_to,
    db,
    designed,
    paper_problem,
    random_problem,
    relaxation_by_cvxpy,
)

import irslab as il


@pytest.mark.parametrize("scale", [1, 1e-10])
def test_the_back_ends_agree(scale):
    c = il.Scenario(n_elements=16, n_antennas=4, n_users=8).draw(1)
    problem = designed(changed(c, noise_power=c.noise_power / scale), "multicast", 0.01)
    lowrank, scs = (il.solve(problem, "sdr", backend=name, tol=1e-5) for name in ("lowrank", "cvxpy"))
    assert scs.info["relaxation"] == close_to(lowrank.info["relaxation"], rel=1e-3, abs=0)
    assert scs.min_snr == close_to(lowrank.min_snr, rel=1e-2, abs=0)
    assert (scs.info["solver"], scs.info["solver_status"]) == ("SCS", "optimal")


def test_the_back_ends_agree_on_downlink():
    problem = random_problem("downlink", n=6, k=4)
    lowrank, scs = (il.solve(problem, "sdr", backend=name) for name in ("lowrank", "cvxpy"))
    assert scs.info["relaxation"] == close_to(lowrank.info["relaxation"], rel=1e-3)


@pytest.mark.parametrize("mode", ["multicast", "downlink"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_sdp_optimum(mode, seed):
    problem = random_problem(mode, seed, n=6, k=6 - seed)
    bound = il.upper_bound(problem, tol=1e-5)
    assert_certificate(problem, bound)
    assert bound.status == "converged" and bound.gap <= 1e-5
    assert bound.value == close_to(relaxation_by_cvxpy(problem), rel=1e-4)


def test_table_one():
    rows = []
    for draw in range(50):
        p = paper_problem("multicast", (0, draw))
        methods = il.solve(p, "admm"), il.solve(p, "sdr"), il.solve(p, "sdr", recovery="eigenvector")
        rows.append([il.upper_bound(p).value, *(solution.min_snr for solution in methods)])
    bound, admm, scheme1, scheme2 = np.mean(rows, axis=0)
    assert bound > admm > scheme1 > scheme2 and db(bound / admm) < 0.1
    assert admm == close_to(5.4905, rel=0.15) and scheme1 == close_to(4.9239, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sizes", [{}, {"n_elements": 37, "direct_path": False}, {"n_users": 60}])
def test_the_screen_keeps_the_best_of_the_same_samples(seed, sizes, monkeypatch):
    problem = paper_problem("multicast", seed, **sizes)
    screened = il.solve(problem, "sdr", n_samples=3000, seed=seed)
    monkeypatch.setattr("irslab.solvers.paper._sdr._SAMPLES_WORTH_SCREENING", 10**9)
    assert screened.phi == close_to(il.solve(problem, "sdr", n_samples=3000, seed=seed).phi, abs=1e-12)
