"""Each option changes what is done. Every test here fails if its option is ignored."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import MODES, close_to, db, designed, paper_problem, random_channels, usual_scenario

import irslab as il


@pytest.mark.parametrize("mode", MODES)
def test_tol_of_auto(mode):
    problem = paper_problem(mode, n_elements=60, n_users=5)
    rough, fine = (il.solve(problem, tol=tol, restarts=0) for tol in (0.3, 1e-7))
    assert rough.info["evaluations"] < fine.info["evaluations"] / 2
    assert rough.min_snr < fine.min_snr
    assert (rough.status, fine.status) == ("inaccurate", "converged")


def test_moves():
    problems = [designed(usual_scenario(64, 4, 4).draw(seed), "downlink") for seed in range(5)]
    short, long = (
        np.mean([il.solve(p, surface=il.Discrete(1), restarts=0, moves=moves).min_snr_db for p in problems])
        for moves in (1, 2000)
    )
    assert long > short + 0.1


def test_restarts_from_the_relaxation_are_eight_by_default():
    problem = paper_problem("multicast", n_elements=100, n_users=4)
    assert il.solve(problem).info["starts"] == 1
    assert il.solve(problem, restart_from="relaxation").info["starts"] == 9


@pytest.mark.parametrize("mode", MODES)
def test_rounds_of_alternation(mode):
    channels = usual_scenario(16, 4, 3).draw(0)
    for rounds in 1, 3:
        solution = il.design(channels, mode, 1, "alternating", rounds=rounds)
        assert len(solution.history["objective"]) == rounds
    assert il.design(channels, mode, 1, "alternating", rounds=1).status == "iteration_limit"


@pytest.mark.parametrize("mode", MODES)
def test_alternation_begins_at_its_start(mode):
    """The history shows the method's own progress, which the final comparison with the start cannot mend."""
    channels = usual_scenario(16, 4, 3).draw(0)
    best = il.design(channels, mode, 1)
    cold, warm = (il.design(channels, mode, 1, "alternating", rounds=1, start=s) for s in (None, best))
    assert cold.history["objective"][0] < 0.97 * best.min_snr
    assert warm.history["objective"][0] >= best.min_snr * (1 - 1e-9)


def test_alternation_uses_every_part_of_its_seed():
    channels = random_channels(n=4, m=6, k=12)  # so many users that the sampled beam depends on the seed
    a, b, c = (il.design(channels, "multicast", 1, "alternating", seed=s) for s in [(1, 2), (1, 2), (1, 3)])
    assert a.min_snr == b.min_snr != c.min_snr


@pytest.mark.parametrize("mode", MODES)
def test_max_evaluations_of_design_bound(mode):
    channels = usual_scenario(32, 4, 4).draw(0)
    cut, whole = il.design_bound(channels, mode, 1, max_evaluations=2), il.design_bound(channels, mode, 1)
    assert (cut.status, whole.status) == ("iteration_limit", "converged")
    assert cut.value > 1.01 * whole.value and il.check_certificate(channels, cut)


def test_objective_of_certified_gap():
    problem = paper_problem("multicast", n_elements=40, n_users=3)
    weighted = il.MaxMin([1, 10, 0.1])
    phi = il.solve(problem, objective=weighted).phi
    assert il.certified_gap_db(problem, phi, objective=weighted) < 0.05
    assert il.certified_gap_db(problem, phi) > 0.5


def test_tol_of_certified_gap():
    problem = paper_problem("multicast", n_elements=60)
    solution = il.solve(problem)
    gaps = {tol: il.certified_gap_db(problem, solution, tol) for tol in (0.5, 1e-6)}
    assert gaps[0.5] > gaps[1e-6] + 0.01
    assert gaps[0.5] == close_to(db(il.upper_bound(problem, 0.5).value / solution.min_snr))


def test_surface_of_a_designs_certified_gap():
    channels = usual_scenario(64, 4, 4, direct_path=False).draw(0)
    solution = il.design(channels, "multicast", 1, surface=il.Discrete(1))
    to_ideal = il.certified_gap_db(channels, solution, 1e-3, surface=il.Ideal())
    assert to_ideal == close_to(db(il.design_bound(channels, "multicast", 1).value / solution.min_snr))
    assert il.certified_gap_db(channels, solution, 1e-3) < to_ideal - 1


def test_seed_of_least_power():
    channels = usual_scenario(16, 4, 3).draw(0)
    a, b, c = (il.least_power(channels, "multicast", 10, seed=seed).phi for seed in (1, 1, 2))
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_n_samples_of_multicast_beam():
    channels = random_channels(m=6, k=24)
    none, many = (il.Multicast(channels, il.multicast_beam(channels, 1, n_samples=n)) for n in (0, 20_000))
    assert many.snr().min() > 1.5 * none.snr().min()


@pytest.mark.parametrize("method", ["sdr", "auto"])
def test_objective_of_multicast_beam(method):
    """Over orthogonal channels of equal gain, the best beam shares its power as the weights."""
    channels = il.Channels(None, None, np.eye(2), 1.0)
    beam = il.multicast_beam(channels, 1, method=method, objective=il.MaxMin([1, 3]))
    assert np.abs(beam) ** 2 == close_to([0.25, 0.75], rel=0.01)


def test_rtol_of_check_certificate():
    problem = paper_problem("multicast", n_elements=30, n_users=4)
    bound = il.upper_bound(problem)
    too_low = replace(bound, value=0.999 * bound.value)
    assert not il.check_certificate(problem, too_low)
    assert il.check_certificate(problem, too_low, rtol=0.01)
