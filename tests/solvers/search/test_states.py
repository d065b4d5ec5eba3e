"""Surfaces with measured states, against exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import MODES, close_to, db, designed, exhaustive, paper_problem, random_channels, random_problem
from scipy.io import loadmat

import irslab as il

TWO = il.States([0.9, 0.55 * np.exp(2.6j)])
THREE = il.States(np.array([0.6, 1, 0.9]) * np.exp([4j, 0, 1.9j]))
ONE_SIDED = il.States(np.array([1, 0.5, 0.8, 0.7, 0.1]) * np.exp([0.1j, 0.9j, 1.5j, 2.2j, 1j]))
SURFACES = pytest.mark.parametrize("surface", [TWO, THREE, ONE_SIDED, il.States([0.5j])], ids="2351")


@SURFACES
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("users", [1, 3])
def test_solve_finds_the_exhaustive_optimum_and_the_bound_is_over_it(surface, mode, users):
    for seed in range(3):
        problem = random_problem(mode, seed, n=6, k=users)
        solution, bound = il.solve(problem, surface=surface), il.upper_bound(problem, surface=surface)
        assert (solution.reflection == np.array(surface.reflections)[solution.states]).all()
        assert solution.min_snr == close_to(exhaustive(problem, np.conj(surface.reflections)))
        assert solution.min_snr <= bound.value and il.check_certificate(problem, bound)


@pytest.mark.parametrize("surface", [TWO, THREE], ids="23")
@pytest.mark.parametrize("mode", MODES)
def test_design_and_least_power_come_near_exhaustive_search(surface, mode):
    channels = random_channels(n=5)
    settings = itertools.product(np.conj(surface.reflections), repeat=5)
    best = max(designed(channels, mode, 1.0, phi).snr(phi).min() for phi in settings)
    solution = il.design(channels, mode, 1.0, surface=surface)
    bound = il.design_bound(channels, mode, 1.0, surface=surface)
    assert solution.min_snr == close_to(best, rel=0.02)
    assert best <= bound.value and il.check_certificate(channels, bound)
    lean = il.least_power(channels, mode, best, surface=surface)
    assert lean.power == close_to(1, rel=0.03) and np.isin(lean.reflection, surface.reflections).all()


def test_two_states_are_proved_near_the_optimum_on_the_papers_scenario():
    problems = [paper_problem("multicast", seed) for seed in range(20)]
    gaps = [il.certified_gap_db(p, il.solve(p, surface=TWO), surface=TWO) for p in problems]
    assert 0 < np.mean(gaps) < 0.3


def test_designing_for_the_states_beats_designing_for_bits():
    problem = paper_problem("multicast")
    on_hardware = np.conj(TWO.reflections)[il.solve(problem, surface=il.Discrete(1)).states]
    assert db(il.solve(problem, surface=TWO).min_snr / problem.snr(on_hardware).min()) > 0.1


@pytest.mark.parametrize("surface", [TWO, THREE], ids="23")
def test_a_bound_does_not_pass_for_other_states(surface):
    problem = random_problem("downlink")
    bound = il.upper_bound(problem, surface=surface)
    assert bound.relaxation == ("two_states" if surface is TWO else "enclosing_disc")
    for other in il.States([*surface.reflections, -1j, 1j]), il.Practical(), il.Discrete(1):
        assert not il.check_certificate(problem, replace(bound, surface=other))
    assert not il.check_certificate(problem, replace(bound, radius=0.9 * bound.radius))


def test_states_go_through_a_sweep_and_into_a_file(tmp_path):
    scenario = il.Scenario(n_elements=8, n_antennas=2, n_users=2)
    methods = ["admm", "scheme1", "random_phases", "joint", "joint_bound"]
    results = il.sweep(methods, scenario, grid={"surface": [TWO, THREE]}, n_draws=2, progress=False)
    assert (results.min_snr <= results.min_snr.sel(algorithm="joint_bound")).all()
    solution = il.design(scenario.draw(0), "multicast", 1, surface=THREE)
    il.save_solution(solution, tmp_path / "a.mat")
    assert loadmat(tmp_path / "a.mat")["states"].ravel().tolist() == solution.states.tolist()


@pytest.mark.parametrize(
    ("reflections", "message"),
    [
        ([], "is empty"),
        ([1, 0.5, np.exp(2j * np.pi)], "repeated state: numbers 0 and 2"),
        ([1, np.nan], "must be finite"),
        ([0.5, 1.2j], "amplifying state: number 1"),
        ([[1, -1]], "wrong shape"),
    ],
)
def test_bad_states_are_refused_by_name(reflections, message):
    with pytest.raises(ValueError, match=f"reflections .*{message}"):
        il.States(reflections)
