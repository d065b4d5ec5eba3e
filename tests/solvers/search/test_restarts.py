import numpy as np
import pytest
from helpers import MODES, close_to, db, designed, paper_problem, stored_problem

import irslab as il


def blocked(seed, **sizes):
    sizes = {"n_elements": 80, "n_antennas": 4, "n_users": 8} | sizes
    return il.Scenario(direct_path=False, **sizes).draw(seed)


@pytest.mark.parametrize(("name", "best_db"), [("poor_optimum_a", 60.47), ("poor_optimum_b", 63.76)])
def test_a_poor_first_optimum_is_left(name, best_db):
    problem = stored_problem(name)
    assert il.solve(problem).min_snr_db == close_to(best_db, abs=0.01)
    starts = np.exp(2j * np.pi * np.random.default_rng(0).random((20, problem.channels.n_elements)))
    singles = [il.solve(problem, start=start, restarts=0) for start in [None, *starts]]
    poor = min(singles, key=lambda solution: solution.min_snr)
    assert poor.info["starts"] == 1 and poor.min_snr_db < best_db - 1
    assert il.solve(problem, start=poor).min_snr_db == close_to(best_db, abs=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_without_a_direct_path_defaults_match_many_starts(mode):
    solve_losses, design_losses = [], []
    for seed in range(10):
        channels = blocked(seed)
        problem = designed(channels, mode, 0.01)
        many = [il.solve(problem, restarts=20, restart_from=s).min_snr for s in ("random", "relaxation")]
        solve_losses.append(db(max(many) / il.solve(problem).min_snr))
        default, thorough = (il.design(channels, mode, 0.01, restarts=n).min_snr for n in (None, 20))
        design_losses.append(db(thorough / default))
    assert np.mean(solve_losses) < 0.03 and max(solve_losses) < 0.25
    assert np.mean(design_losses) < 0.03 and max(design_losses) < 0.35


@pytest.mark.parametrize("mode", MODES)
def test_the_papers_scenario_takes_one_start(mode):
    for seed in range(5):
        problem = paper_problem(mode, seed)
        assert il.solve(problem).info["starts"] == 1
        assert il.design(problem.channels, mode, 0.01).info["starts"] == 1


def test_two_users_without_a_direct_path_reach_the_bound():
    problem = designed(blocked(0, n_users=2), "multicast", 0.01)  # the relaxation is tight for two users
    assert il.certified_gap_db(problem, il.solve(problem)) < 0.03


def test_default_restarts_stop_only_when_the_starts_agree():
    easy = paper_problem("multicast", n_elements=50)
    quick, thorough = il.solve(easy), il.solve(easy, restarts=8)
    assert (quick.info["starts"], thorough.info["starts"]) == (3, 9)
    assert quick.min_snr == close_to(thorough.min_snr, rel=1e-3)
    assert il.solve(paper_problem("multicast", n_elements=50, direct_path=False)).info["starts"] == 13
    channels = il.Scenario(n_elements=50).draw(0)
    assert [il.design(channels, "downlink", 0.01, restarts=n).info["starts"] for n in (None, 5)] == [3, 6]


def test_default_restarts_come_near_many_starts_on_a_blocked_path():
    scenario = il.Scenario(n_elements=100, n_antennas=30, n_users=15, direct_path=False)
    for draw in range(20):
        channels = scenario.draw((0, draw))
        problem = il.Multicast(channels, il.multicast_beam(channels, il.dbm_to_watts(10)))
        many = il.solve(problem, restarts=20, restart_from="relaxation")
        assert il.solve(problem).min_snr_db > many.min_snr_db - 0.15
