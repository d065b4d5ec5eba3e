import numpy as np
import pytest
from helpers import close_to

import irslab as il


def test_mean_gains_follow_the_papers_geometry():
    scenario = il.Scenario(n_elements=3000, n_antennas=3000 // 2, n_users=4)
    c, users = scenario.draw(3), scenario.positions(3)[:, :2]
    assert np.abs(users).max() <= 20 and c.noise_power == close_to(1e-7)
    assert np.mean(np.abs(c.G) ** 2) == close_to(np.hypot(50, 30) ** -3, rel=0.01)
    assert np.mean(np.abs(c.h) ** 2, axis=1) == close_to(np.hypot(*(users - (0, 30)).T) ** -2, rel=0.1)
    assert np.mean(np.abs(c.f) ** 2, axis=1) == close_to(np.hypot(*(users - (-50, 0)).T) ** -3, rel=0.1)


def test_default_draws_never_change():
    c = il.Scenario().draw(0)
    pinned = [
        (0.0013415011785285898 + 0.0003779366063966481j),
        (-0.025678888333182326 + 0.008044583463074318j),
        (0.0009420757492680741 + 0.002793926316395969j),
    ]
    assert [c.G[-1, -1], c.h[-1, -1], c.f[-1, -1]] == close_to(pinned, rel=1e-12)


SIGHT = {"rician_bs_irs": np.inf, "rician_irs_user": np.inf, "rician_bs_user": np.inf}


def test_a_line_of_sight_has_the_phases_of_exact_distances():
    bs, irs, user = np.array([[-5e4, 1e4, 2e4], [0, 3e4, 5e3], [1e4, -2e4, 0]])
    layouts = {"irs_array": il.PlanarArray(columns=3), "bs_array": il.LinearArray(axis=(0, 1, 1))}
    s = il.Scenario(
        n_elements=6,
        n_antennas=2,
        bs_position=bs,
        irs_position=irs,
        user_positions=[user],
        **SIGHT,
        **layouts,
    )
    c = s.draw()
    elements = irs + 0.05 * np.array([[x, 0, z] for z in range(2) for x in range(3)])
    antennas = bs + 0.05 * np.outer(range(2), [0, 1, 1]) / np.sqrt(2)
    for link, offsets in (
        (c.G, elements[:, None] - antennas),
        (c.h[0].conj(), user - elements),
        (c.f[0].conj(), user - antennas),
    ):
        assert link / np.abs(link) == close_to(
            np.exp(-2j * np.pi * np.linalg.norm(offsets, axis=-1) / 0.1), abs=1e-3
        )


def test_rician_factor_reference_loss_and_blocking():
    plain = {"n_elements": 2000, "user_positions": [(3, 4)]}
    sight = il.Scenario(**plain, **SIGHT).draw(1)
    mixed = il.Scenario(**plain, rician_bs_irs=3, reference_loss_db=20, direct_path=False).draw(1)
    scatter = 10 * mixed.G - np.sqrt(3 / 4) * sight.G
    assert np.mean(np.abs(scatter / sight.G) ** 2) == close_to(1 / 4, rel=0.02)
    assert not mixed.f.any() and 10 * mixed.h == close_to(il.Scenario(**plain).draw(1).h)


def test_one_antenna_follows_the_square_law():
    scenario = il.Scenario(
        n_elements=500, n_antennas=1, user_positions=[(0, 0)], direct_path=False, noise_dbm=30
    )
    mean = np.mean([il.solve(il.Multicast(scenario.draw(seed), [1])).min_snr for seed in range(100)])
    assert mean == close_to(500**2 * np.pi**2 / 16 * 30**-2 * np.hypot(50, 30) ** -3, rel=0.03)


def test_estimation_error_has_the_stated_variance():
    c = il.Scenario(n_elements=2000, n_antennas=1000, n_users=3).draw(0)
    estimate = il.estimate_channels(c, 0.1, seed=0)
    for name, axis in ("G", None), ("h", 1), ("f", 1):
        truth = getattr(c, name)
        error = getattr(estimate, name) - truth
        assert np.mean(np.abs(error) ** 2, axis) / np.mean(np.abs(truth) ** 2, axis) == close_to(0.1, rel=0.1)
        assert abs(np.vdot(truth, error)) < 0.1 * np.linalg.norm(truth) * np.linalg.norm(error)
    assert il.estimate_channels(c, 0) == c


@pytest.mark.parametrize("ratio", [0.01, 0.3, 2.0])
@pytest.mark.parametrize("rician", [0, 10])
def test_the_cascades_error_ratio_is_2r_plus_r_squared(ratio, rician):
    links = {"rician_bs_irs": rician, "rician_irs_user": rician}
    c = il.Scenario(n_elements=20000, n_antennas=4, n_users=3, **links).draw(0)
    truth, estimate = (x.h.conj()[:, :, None] * x.G for x in (c, il.estimate_channels(c, ratio)))
    measured = np.sum(np.abs(estimate - truth) ** 2, (1, 2)) / np.sum(np.abs(truth) ** 2, (1, 2))
    assert measured == close_to(2 * ratio + ratio**2, rel=0.03)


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
        {"n_users": 2, "user_positions": [(0, 0)]},
        {"rician_bs_irs": -1},
        {"irs_array": "planar"},
        {"direct_path": "no"},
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


@pytest.mark.parametrize(
    "sizes",
    [{"n_elements": 10**9}, {"n_elements": 10**6, "n_antennas": 4096}, {"n_elements": 0, "n_users": 10**9}],
)
def test_channels_that_would_not_fit_in_memory_are_refused(sizes):
    with pytest.raises(ValueError, match="over the limit of"):
        il.Scenario(**sizes)


@pytest.mark.parametrize(("name", "link"), [("bs_irs", "G"), ("irs_user", "h"), ("bs_user", "f")])
@pytest.mark.parametrize("loss_db", [20, -6])
def test_a_links_own_loss_scales_that_link_alone(name, link, loss_db):
    sizes = {"n_elements": 4, "n_antennas": 2, "n_users": 2, "reference_loss_db": 30}
    plain, walled = il.Scenario(**sizes).draw(1), il.Scenario(**sizes, **{f"loss_{name}_db": loss_db}).draw(1)
    for each in "Ghf":
        factor = 10 ** (-loss_db / 20) if each == link else 1
        assert getattr(walled, each) == close_to(factor * getattr(plain, each))


def test_a_negative_reference_loss_warns():
    with pytest.warns(UserWarning, match="is a gain.*reference_loss_db=30") as caught:
        il.Scenario(reference_loss_db=-30)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "seed, entries",
    [
        (
            0,
            [
                1.530228308e-03 + 1.904690603e-03j,
                1.856899412e-03 + 2.458137861e-02j,
                5.936238190e-04 - 1.074162048e-03j,
            ],
        ),
        (
            (7, 3),
            [
                -2.975036896e-03 - 3.057266318e-03j,
                4.170382833e-02 - 1.937018245e-02j,
                -4.237741396e-03 - 3.635074974e-03j,
            ],
        ),
    ],
)
def test_a_seed_gives_the_draws_of_earlier_releases(seed, entries):
    """NumPy does not promise to keep its streams. If this fails on a new NumPy, tell users in the docs."""
    c = il.Scenario(n_elements=3, n_antennas=2, n_users=2).draw(seed)
    np.testing.assert_allclose([c.G[2, 1], c.h[1, 2], c.f[1, 1]], entries, rtol=1e-8)
