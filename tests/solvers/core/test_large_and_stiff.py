"""The ascents that take over at high SINR and on large surfaces, against the plain one."""

import numpy as np
import pytest
from helpers import close_to, db, designed, paper_problem

import irslab as il
from irslab.solvers.core._data import ProblemData


@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus()])
@pytest.mark.parametrize("seed", range(3))
def test_nulling_is_proved_near_the_optimum_at_high_sinr(surface, seed):
    channels = il.Scenario(n_elements=120, n_antennas=8, n_users=4, noise_dbm=-110).draw(seed)
    problem = designed(channels, "downlink", 0.01, np.ones(120))
    solution, bound = il.solve(problem, surface=surface), il.upper_bound(problem, surface=surface)
    assert solution.min_snr_db > 55 and solution.status == bound.status == "converged"
    assert 0 <= db(bound.value / solution.min_snr) < 0.1 and il.check_certificate(problem, bound)
    assert solution.min_snr >= il.solve(problem, "admm", surface).min_snr * (1 - 1e-3)


@pytest.mark.parametrize(
    "changes",
    [{}, {"direct_path": False}, {"exponent_bs_user": 1.5}, {"rician_bs_irs": np.inf, "rician_irs_user": 10}],
)
def test_the_span_gives_the_plain_relaxation_and_admm_loses_nothing(changes, monkeypatch):
    problem = paper_problem("multicast", n_elements=1600, n_users=6, **changes)
    bound, admm = il.upper_bound(problem), il.solve(problem, "admm")
    assert bound.status == "converged" and il.check_certificate(problem, bound)
    monkeypatch.setattr(ProblemData, "is_large_multicast", False)
    assert bound.value == close_to(il.upper_bound(problem).value, rel=2e-4)
    assert db(admm.min_snr / il.solve(problem, "admm").min_snr) > -0.02
