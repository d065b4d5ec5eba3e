import tracemalloc
from dataclasses import replace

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
    random_channels,
    random_problem,
)
from hypothesis import given
from hypothesis import strategies as st

import irslab as il


@given(
    seed=st.integers(0, 999),
    n=st.integers(0, 12),
    k=st.integers(1, 5),
    direct=st.sampled_from([0, 1e-3, 1, 100]),
    power=st.sampled_from([1e-6, 1, 1e4]),
    budget=st.sampled_from([1, 5, 30, 2000]),
)
def test_a_bound_holds_however_early_it_stops(seed, n, k, direct, power, budget):
    c, rng = random_channels(seed, n=n, k=k), np.random.default_rng(seed)
    c, beams = changed(c, f=c.f * direct), cn(rng, 4, k) * np.sqrt(power)
    for problem in il.Multicast(c, beams[:, 0]), il.Downlink(c, beams):
        bound = il.upper_bound(problem, max_evaluations=budget)
        assert_certificate(problem, bound)
        assert il.check_certificate(problem, bound)
        assert il.solve(problem).min_snr <= bound.value >= bound.attained
        assert (bound.status == "converged") == (bound.gap <= 1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_an_unfinished_bound_says_so(mode):
    bound = il.upper_bound(paper_problem(mode, n_elements=40), max_evaluations=3)
    assert bound.status == "iteration_limit" and bound.gap > 1e-4


@pytest.mark.parametrize("mode", MODES)
def test_false_certificates_are_rejected(mode):
    problem = random_problem(mode)
    bound = il.upper_bound(problem)
    d, lower = bound.element_weights, bound.value * 0.999
    forgeries = [
        replace(bound, value=lower),
        replace(bound, value=lower, element_weights=d * 0.999),
        replace(bound, element_weights=d[::-1]),
        replace(bound, element_weights=np.append(-d[:-1], d[-1])),
        replace(bound, user_weights=bound.user_weights / 2),
        replace(bound, user_weights=np.array([2.0, -1.0, 0.0])),
    ]
    assert il.check_certificate(problem, bound)
    assert not any(il.check_certificate(problem, forgery) for forgery in forgeries)
    assert not il.check_certificate(designed(problem.channels, mode, 1.01), bound)


@pytest.mark.parametrize("mode", MODES)
def test_the_certified_gap(mode):
    problem = random_problem(mode)
    solution, bound = il.solve(problem), il.upper_bound(problem).value
    assert il.certified_gap_db(problem, solution) == close_to(db(bound / solution.min_snr))
    assert il.certified_gap_db(problem, np.ones(8)) == close_to(db(bound / problem.snr(np.ones(8)).min()))
    with pytest.raises(ValueError, match="not feasible"):
        il.certified_gap_db(problem, np.full(8, 2))


def test_a_large_surface_needs_no_square_array():
    problem = paper_problem("multicast", n_elements=20_000, n_users=4)
    il.solve(random_problem("multicast"), "admm")
    tracemalloc.start()
    auto, admm, bound = il.solve(problem), il.solve(problem, "admm"), il.upper_bound(problem)
    assert il.check_certificate(problem, bound)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 4 and bound.status == "converged"
    assert abs(db(auto.min_snr / admm.min_snr)) < 1 and auto.min_snr < bound.value


def test_a_solution_stands_for_its_phi_but_not_with_other_beams():
    problem = random_problem("downlink")
    solution = il.solve(problem)
    assert il.kkt(problem, solution).stationarity == il.kkt(problem, solution.phi).stationarity
    assert il.solve(problem, "admm", start=solution).min_snr >= solution.min_snr * (1 - 1e-12)
    with pytest.raises(ValueError, match="other beams"):
        il.certified_gap_db(problem, il.design(problem.channels, "downlink", 1.0))
    with pytest.raises(TypeError, match="must be the Bound"):
        il.check_certificate(problem, solution)
