"""A status of "converged" means that the point is nearly stationary, whatever the options."""

import numpy as np
import pytest
from helpers import MODES, changed, db, paper_problem, random_channels, random_problem

import irslab as il


def assert_truthful(problem, solution):
    """Also that a converged point is near the optimum, which these problems have only one of."""
    if solution.status == "converged":
        assert il.kkt(problem, solution, active_tol=0.03).stationarity < 0.05
        assert db(il.solve(problem).min_snr / solution.min_snr) < 0.05


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize("rho", 10.0 ** np.arange(-9, 10))
def test_admm_at_any_penalty(mode, scaled, rho):
    for problem in paper_problem(mode, n_elements=60, n_users=5), random_problem(mode, n=20):
        solution = il.solve(problem, "admm", rho=rho, scaled=scaled)
        assert_truthful(problem, solution)
        if 1e-2 <= rho <= 10:
            assert solution.status == "converged"
        if not 1e-4 < rho < 1e3:  # the iterations then crawl, and must say so
            assert solution.status != "converged"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("noise_dbm", [-60, 0, 40])
def test_unscaled_admm_in_other_units(mode, noise_dbm):
    problem = paper_problem(mode, n_elements=60, n_users=5, noise_dbm=noise_dbm)
    assert_truthful(problem, il.solve(problem, "admm", scaled=False))


def test_a_large_penalty_on_the_papers_problem():
    problem = paper_problem("multicast")
    solution = il.solve(problem, "admm", rho=100)
    assert solution.status == "iteration_limit" and solution.info["iterations"] > 1000
    assert il.solve(problem, "admm", rho=0.1).status == il.solve(problem, "admm").status == "converged"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize("tol", [1e-8, 1e-4, 3e-3, 1e-2, 0.05, 0.5])
def test_any_tolerance(mode, method, tol):
    problem = paper_problem(mode, n_elements=60, n_users=5)
    assert_truthful(problem, il.solve(problem, method, tol=tol))


@pytest.mark.parametrize("mode", MODES)
def test_a_loose_tolerance_is_not_convergence(mode):
    problem = random_problem(mode)
    assert il.solve(problem, "sdr", tol=0.5).status == "inaccurate"
    assert il.design(problem.channels, mode, 1.0, tol=0.5).status == "inaccurate"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Ideal(), il.Discrete(2), il.Practical()], ids=repr)
def test_later_stages_do_not_hide_a_spent_budget(mode, surface):
    problem = paper_problem(mode, n_elements=100, n_users=5)
    options = {"surface": surface, "max_evaluations": 3, "restarts": 0}
    assert il.solve(problem, **options).status == "iteration_limit"
    assert il.design(problem.channels, mode, 0.01, **options).status == "iteration_limit"


@pytest.mark.filterwarnings("error")
def test_kkt_warns_of_a_solution_to_another_problem():
    problem = random_problem("multicast")
    lossy = il.solve(problem, surface=il.Practical())
    with pytest.warns(UserWarning, match="is for Practical.*judged on Ideal") as caught:
        il.kkt(problem, lossy)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="other beams"):
        il.kkt(problem, il.design(problem.channels, "multicast", 1.0))
    assert il.kkt(problem, lossy, il.Ideal()).stationarity == il.kkt(problem, lossy.phi).stationarity
    assert il.kkt(problem, lossy, il.Practical()).stationarity < 0.01
    assert il.kkt(problem, il.solve(problem, objective=il.MaxMin([1, 5, 1]))).stationarity < 0.01


def test_masked_entries_are_refused_by_name():
    c = random_channels()
    masked = np.ma.masked_array(c.G, np.eye(8, 4))
    for name, build in {
        "G": lambda: changed(c, G=masked),
        "h": lambda: changed(c, h=list(masked.T[:3])),
        "noise_power": lambda: changed(c, noise_power=np.ma.masked),
        "start": lambda: il.solve(random_problem("multicast"), start=masked[:, 0]),
    }.items():
        with pytest.raises(ValueError, match=f"{name} has masked entries"):
            build()
    with pytest.raises(TypeError, match="power must be a real number"):
        il.multicast_beam(c, np.ma.masked_array(1.0, True))
    assert changed(c, G=np.ma.masked_array(c.G, False)) == c
