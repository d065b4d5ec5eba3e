"""The starts that come from the problem's structure: phi = 1, and the one that covers an area."""

import numpy as np
import pytest
from helpers import changed, close_to, designed, usual_scenario

import irslab as il

WITH_ONE = [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Discrete(2), il.States([1, 0.6j, -0.7])]


@pytest.mark.parametrize("surface", [*WITH_ONE, il.States([1, -0.5j])], ids=repr)
@pytest.mark.parametrize("objective", [il.MaxMin(), il.MaxMin([1, 2, 3, 4]), il.SumRate()], ids=repr)
def test_auto_is_never_worse_than_leaving_the_surface_alone(surface, objective):
    ones = np.ones(48)
    for seed in range(4):
        problem = designed(usual_scenario(48, 4, 4).draw(seed), "downlink", 1.0, ones)
        solution = il.solve(problem, surface=surface, objective=objective, history=True)
        assert objective.value(solution.snr) >= objective.value(problem.snr(ones)) * (1 - 1e-9)
        assert len(solution.history["objective"]) == solution.info["starts"]


def sector(n_elements, n_users, half_width):
    """One antenna, and users whose paths turn by evenly spaced steps from each element to the next."""
    steps = np.linspace(-half_width, half_width, n_users)
    return il.Channels(np.ones((n_elements, 1)), np.exp(1j * np.outer(steps, range(n_elements))), None, 1.0)


def street(**changes):
    places = {"irs_position": (0, 20), "user_positions": [(x, 0) for x in np.linspace(-5, 5, 100)]}
    links = {"rician_bs_irs": np.inf, "rician_irs_user": np.inf, "direct_path": False}
    return il.Scenario(n_elements=128, n_antennas=2, **places | links | changes).draw(0)


@pytest.mark.parametrize("surface", [il.UnitModulus(), il.Ideal()], ids=repr)
def test_a_sector_gets_what_an_ascent_from_a_quadratic_phase_does(surface):
    channels, n = sector(256, 200, 0.6), np.arange(256)
    problem = il.Multicast(channels, [1.0])
    chirp = il.solve(problem, surface=surface, start=np.exp(0.6j * (n**2 / 255 - n)), restarts=0)
    assert chirp.min_snr_db == close_to(30.95, abs=0.02)
    for found in il.solve(problem, surface=surface), il.design(channels, "multicast", 1.0, surface=surface):
        assert found.min_snr_db > chirp.min_snr_db - 0.05
        assert found.info["starts"] == 1 and found.info["evaluations"] < 10_000


def test_a_street_is_covered_near_the_bound_from_one_start():
    problem = designed(street(), "multicast")
    solution = il.solve(problem)
    assert solution.info["starts"] == 1 and il.certified_gap_db(problem, solution) < 0.5


@pytest.mark.parametrize(
    "channels",
    [
        street(rician_irs_user=0),
        street(irs_array=il.PlanarArray(columns=16)),
        sector(64, 40, 0.3),
        sector(64, 20, 1.5),
    ],
    ids=["Rayleigh", "planar", "narrow", "sparse"],
)
def test_other_crowds_keep_their_restarts(channels):
    assert il.solve(designed(channels, "multicast"), surface=il.UnitModulus()).info["starts"] >= 5


def test_an_area_keeps_its_restarts_for_uneven_gains_and_for_hardware_limits():
    even = sector(64, 60, 0.8)
    tapered = changed(even, h=even.h * np.logspace(0, -0.5, 60)[:, None])
    weighted = il.MaxMin(np.logspace(0, 1, 60))
    assert il.solve(il.Multicast(even, [1.0])).info["starts"] == 1
    assert il.solve(il.Multicast(tapered, [1.0])).info["starts"] >= 5
    assert il.solve(il.Multicast(even, [1.0]), objective=weighted).info["starts"] >= 5
    for surface in il.States([1, 0.5j, -0.7]), il.Practical():
        assert il.solve(il.Multicast(even, [1.0]), surface=surface).info["starts"] >= 5


def test_a_dead_element_does_not_hide_an_area():
    whole = sector(64, 60, 0.8)
    assert il.solve(il.Multicast(changed(whole, h=whole.h * (np.arange(64) != 5)), [1.0])).info["starts"] == 1
