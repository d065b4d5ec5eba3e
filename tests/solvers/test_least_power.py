import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import MODES, changed, close_to, db, random_channels

import irslab as il

TARGETS = np.array([2.0, 8.0, 0.5])


@pytest.mark.parametrize(("k", "targets"), [(3, TARGETS), (3, 1e4), (6, 0.01), (6, 1.9)])
def test_without_a_surface_it_equals_the_cone_program(k, targets):
    channels = random_channels(n=0, k=k)
    rows = channels.effective() / np.sqrt(channels.noise_power)[:, None]
    beams = cp.Variable((4, k), complex=True)
    constraints = []
    for user, target in enumerate(np.broadcast_to(targets, k)):
        received = rows[user] @ beams
        rest = cp.hstack([received[np.arange(k) != user], np.ones(1)])
        constraints.append(cp.norm(rest) * np.sqrt(target) <= cp.real(received[user]))
    optimum = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), constraints).solve(cp.CLARABEL) ** 2
    design = il.least_power(channels, "downlink", targets)
    assert design.power == close_to(optimum, rel=1e-5) and (design.snr >= targets).all()
    assert il.certified_gap_db(channels, design) < 0.1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Practical()])
def test_it_just_meets_the_targets_and_inverts_max_min(mode, surface):
    channels = random_channels()
    design = il.least_power(channels, mode, TARGETS, surface=surface)
    assert design.phi == close_to(surface.project(design.phi))
    assert 1 <= (design.snr / TARGETS).min() < 1 + 1e-6
    inverse = il.design(channels, mode, design.power, surface=surface, objective=il.MaxMin(TARGETS))
    assert 0.99 < (inverse.snr / TARGETS).min() < 1.01


@pytest.mark.parametrize(("mode", "k"), [("multicast", 6), ("downlink", 3), ("downlink", 6)])
def test_the_gap_is_power_that_no_design_can_save(mode, k):
    channels = random_channels(1, k=k)
    design = il.least_power(channels, mode, 1.5)
    saving = il.certified_gap_db(channels, design)
    least = design.power / 10 ** (saving / 10)
    assert (
        0 < saving < np.inf
        and 0.998 < il.design_bound(channels, mode, least, tol=1e-5).value / 1.5 <= 1 + 1e-4
    )


def test_a_gap_in_power_is_wider_than_that_in_sinr():
    channels = random_channels(1, k=6)
    design = il.least_power(channels, "downlink", 1.5)
    in_sinr = db(il.design_bound(channels, "downlink", design.power).value / 1.5)
    assert il.certified_gap_db(channels, design) > in_sinr


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@pytest.mark.parametrize("mode", MODES)
def test_units_do_not_matter(mode, scale):
    c = random_channels()
    scaled = changed(c, G=c.G * scale, f=c.f * scale)
    assert il.least_power(scaled, mode, 3).power * scale**2 == close_to(
        il.least_power(c, mode, 3).power, rel=1e-2
    )


def test_targets_out_of_reach_say_whether_that_is_proved():
    c = random_channels()
    dead = changed(c, h=c.h * [[1], [0], [1]], f=c.f * [[1], [0], [1]])
    line_of_sight = changed(c, G=np.outer(c.G[:, 0], c.G[0]), f=None)
    partly_blocked = changed(line_of_sight, f=c.f * [[0], [1], [0]])
    nearly_blocked = changed(line_of_sight, f=c.f * 1e-9)
    for channels, mode, targets, message in [
        (dead, "multicast", 1, "that is proved: no path reaches user 1"),
        (random_channels(k=6), "downlink", 2, "that is proved: .* is 4, and must be under 4"),
        (line_of_sight, "downlink", 0.6, "that is proved: .* under 1,"),
        (partly_blocked, "downlink", 1.5, r"that is proved: .* over the users \[0, 2\] is 1.2, .* under 1,"),
        (nearly_blocked, "downlink", 1.5, "at any power up to .* W, and that is proved"),
    ]:
        with pytest.raises(il.UnreachableTargets, match=message) as caught:
            il.least_power(channels, mode, targets)
        assert caught.value.proved and np.isfinite(caught.value.power) == (channels is nearly_blocked)
    assert il.least_power(partly_blocked, "downlink", [0.9, 50, 0.9]).min_snr >= 0.9
    assert il.least_power(line_of_sight, "downlink", 0.49).min_snr >= 0.49


@pytest.mark.parametrize(
    ("targets", "message"),
    [(-1, "negative"), (np.nan, "NaN"), ([1, 2], "wrong shape"), (0, "all zero"), ([1, 0, 1], "positive")],
)
def test_bad_targets_are_named(targets, message):
    with pytest.raises(ValueError, match=f"targets.*{message}") as caught:
        il.least_power(random_channels(), "downlink", targets)
    assert not isinstance(caught.value, il.UnreachableTargets)


def test_a_failed_search_without_a_proof_says_so():
    c = random_channels()
    twins = changed(c, h=c.h[[0, 0, 1]], f=c.f[[0, 0, 1]])
    with pytest.raises(il.UnreachableTargets, match="no design was found .* not proved") as caught:
        il.least_power(twins, "downlink", [1.5, 1.5, 0.1])
    again = pickle.loads(pickle.dumps(caught.value))
    assert not again.proved and again.power == caught.value.power < np.inf


def test_a_surface_that_only_absorbs_reaches_nobody_behind_it():
    channels = il.Scenario(n_elements=4, n_antennas=2, n_users=2, direct_path=False).draw()
    for mode in MODES:
        with pytest.raises(il.UnreachableTargets, match="no path reaches user 0"):
            il.least_power(channels, mode, 1, surface=il.States([0]))
