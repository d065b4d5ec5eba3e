import numpy as np
import pytest

import irslab as il


def test_mean_gains_follow_the_papers_geometry():
    scenario = il.Scenario(n_elements=3000, n_antennas=3000 // 2, n_users=4)
    c, users = scenario.draw(3), scenario.positions(3)[:, :2]
    assert np.abs(users).max() <= 20 and c.noise_power == pytest.approx(1e-7)
    assert np.mean(np.abs(c.G) ** 2) == pytest.approx(np.hypot(50, 30) ** -3, rel=0.01)
    assert np.mean(np.abs(c.h) ** 2, axis=1) == pytest.approx(np.hypot(*(users - (0, 30)).T) ** -2, rel=0.1)
    assert np.mean(np.abs(c.f) ** 2, axis=1) == pytest.approx(np.hypot(*(users - (-50, 0)).T) ** -3, rel=0.1)


def test_a_seed_keeps_users_and_links_as_the_surface_grows():
    small, large = il.Scenario(n_elements=10).draw(5), il.Scenario(n_elements=50).draw(5)
    assert (
        (small.f == large.f).all() and (small.G == large.G[:10]).all() and (small.h == large.h[:, :10]).all()
    )
    assert small == il.Scenario(n_elements=10).draw(5) != il.Scenario(n_elements=10).draw(6)


@pytest.mark.parametrize(
    "bad",
    [
        {"n_users": 0},
        {"n_elements": 2.5},
        {"noise_dbm": np.nan},
        {"bs_position": (1,)},
        {"exponent_bs_irs": "3"},
    ],
)
def test_bad_scenarios_name_the_parameter(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        il.Scenario(**bad)


@pytest.mark.parametrize("seed", [-1, 0.5, None, "1"])
def test_bad_seeds(seed):
    with pytest.raises((ValueError, TypeError), match="seed"):
        il.Scenario().draw(seed)
