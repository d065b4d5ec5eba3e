import numpy as np
import pytest
from awkward import assert_sound
from helpers import MODES, close_to, db, designed, random_channels, random_problem, stored_problem

import irslab as il


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", range(0, 300, 100))
def test_a_slice_of_the_awkward_problems(first):
    for seed in range(first, first + 100):
        assert_sound(seed)


@pytest.mark.parametrize("name", ["bound_crash_a", "bound_crash_b", "bound_unproved"])
@pytest.mark.parametrize("budget", [1, 50, 20_000])
def test_bounds_at_extreme_sinr_are_finite_and_proved(name, budget):
    problem = stored_problem(name)
    bound, solution = il.upper_bound(problem, max_evaluations=budget), il.solve(problem)
    assert solution.min_snr <= bound.value < np.inf and il.check_certificate(problem, bound)
    if bound.status == "converged":
        assert db(bound.value / solution.min_snr) < 0.01
    else:  # looser, and it says so
        assert bound.gap > 1e-4


@pytest.mark.parametrize(("name", "least"), [("bound_crash_a", 16), ("bound_crash_b", 6)])
def test_bounds_at_extreme_sinr_often_converge(name, least):
    """Rounding decides a single run, so the power is varied in its ninth digit."""
    problem = stored_problem(name)
    varied = [il.Downlink(problem.channels, problem.beams * (1 + n * 1e-9)) for n in range(20)]
    assert sum(il.upper_bound(one).status == "converged" for one in varied) >= least


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", ["auto", "alternating"])
def test_a_tiny_power_gives_the_noise_limited_design(mode, method):
    channels = random_channels()
    tiny, small = (il.design(channels, mode, power, method) for power in (1e-300, 1e-12))
    assert tiny.min_snr / 1e-300 == close_to(small.min_snr / 1e-12, rel=1e-2)
    assert np.linalg.norm(tiny.beams * 1e150) == close_to(1)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", ["auto", "admm", "sdr"])
def test_a_tiny_power_can_be_solved_and_bounded(mode, method):
    tiny, small = (designed(random_channels(), mode, power) for power in (1e-300, 1e-12))
    bound = il.upper_bound(tiny)
    assert il.solve(tiny, method).min_snr / 1e-288 == close_to(il.solve(small, method).min_snr, rel=1e-2)
    assert bound.value / 1e-288 == close_to(il.upper_bound(small).value, rel=1e-3)
    assert il.check_certificate(tiny, bound)


@pytest.mark.parametrize("mode", MODES)
def test_an_absurd_power_is_named(mode):
    with pytest.raises(ValueError, match="above the noise. Check the units"):
        il.design(random_channels(), mode, 1e300)


def test_a_failure_of_scs_names_the_other_back_end(monkeypatch):
    import cvxpy

    def fail(*args, **options):
        raise cvxpy.SolverError("Solver 'SCS' failed.")

    il.solve(random_problem("multicast"), "sdr", backend="cvxpy")  # the first use also solves a tiny program
    monkeypatch.setattr(cvxpy.Problem, "unpack_results", fail)
    with pytest.raises(cvxpy.SolverError, match="backend='lowrank'"):
        il.solve(random_problem("multicast"), "sdr", backend="cvxpy")
