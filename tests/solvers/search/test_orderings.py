"""The orderings that a figure relies on. Each holds on average, since the solvers find local optima."""

import numpy as np
import pytest
from helpers import designed, usual_scenario

import irslab as il

N = 40
SIZES = {"n_elements": N, "n_antennas": 4, "n_users": 4}
SETTINGS = {  # a scenario and a power
    "paper's": (il.Scenario(**SIZES), 0.01),
    "usual, 1 mW": (usual_scenario(N, 4, 4), 1e-3),
    "usual, 1 W": (usual_scenario(N, 4, 4), 1.0),
    "usual, K > M": (usual_scenario(N, 2, 4), 1.0),
    "blocked": (il.Scenario(**SIZES, direct_path=False, noise_dbm=-80), 0.01),
    "line of sight": (usual_scenario(N, 4, 6, rician_bs_irs=np.inf, direct_path=False), 1.0),
}
COARSE_TO_FINE = [il.Discrete(1), il.Discrete(2), il.Discrete(3), il.UnitModulus(), il.Ideal()]
N_DRAWS = 4

# In dB or in bit/s/Hz. Where G has rank one, fixed and free beams tie, and their local optima differ by about
# 0.03 dB either way on a draw. This is three standard errors of the mean.
SLACK = 0.045


def level(solution):
    return solution.rates.sum() if isinstance(solution.objective, il.SumRate) else solution.min_snr_db


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(
    ("mode", "objective"), [("multicast", il.MaxMin()), ("downlink", il.MaxMin()), ("downlink", il.SumRate())]
)
def test_free_beams_and_a_finer_surface_are_no_worse(setting, mode, objective):
    scenario, power = SETTINGS[setting]
    fixed, joint = np.zeros((2, len(COARSE_TO_FINE)))
    for seed in range(N_DRAWS):
        channels = scenario.draw(seed)
        problem = designed(channels, mode, power)
        for i, surface in enumerate(COARSE_TO_FINE):
            choices = {"surface": surface, "objective": objective}
            fixed[i] += level(il.solve(problem, **choices)) / N_DRAWS
            joint[i] += level(il.design(channels, mode, power, **choices)) / N_DRAWS
    assert (joint - fixed).min() > -SLACK
    assert np.diff(fixed).min() > -SLACK
    assert np.diff(joint).min() > -SLACK


def test_a_few_bit_design_beats_a_fixed_beam_when_g_has_rank_one():
    scenario, surface = usual_scenario(64, 8, 15, rician_bs_irs=np.inf, direct_path=False), il.Discrete(1)
    leads = []
    for channels in map(scenario.draw, range(8)):
        fixed = il.solve(designed(channels, "multicast"), surface=surface)
        leads.append(il.design(channels, "multicast", 1.0, surface=surface).min_snr_db - fixed.min_snr_db)
    assert np.mean(leads) > -0.04


def test_with_more_users_than_antennas_the_ideal_surface_has_the_highest_sum_rate():
    channels = usual_scenario(40, 2, 4).draw(2)
    ideal, coarse = (
        level(il.design(channels, "downlink", 1.0, surface=surface, objective=il.SumRate()))
        for surface in (il.Ideal(), il.Discrete(3))
    )
    assert ideal >= coarse
