import cvxpy as cp
import numpy as np
import pytest
from helpers import MODES, bisect, changed, close_to, db, designed, random_channels

import irslab as il


@pytest.mark.parametrize(("m", "k", "power"), [(4, 3, 1), (2, 5, 10), (1, 2, 100), (3, 3, 1e3), (4, 1, 1e-2)])
def test_schubert_boche_equals_bisection_over_cone_programs(m, k, power):
    c, phi = random_channels(m=m, k=k), np.exp(1j * np.arange(8))
    beams = il.downlink_beams(c, power, phi)
    snr = il.Downlink(c, beams).snr(phi)
    rows = c.effective(phi) * np.sqrt(power / c.noise_power)[:, None]
    B, margin, root = cp.Variable((m, k), complex=True), cp.Variable(), cp.Parameter(nonneg=True)
    cones = [
        cp.real(rows[i] @ B[:, i]) - margin
        >= root * cp.norm(cp.hstack([cp.multiply(np.arange(k) != i, rows[i] @ B), 1]))
        for i in range(k)
    ]
    program = cp.Problem(cp.Maximize(margin), [*cones, cp.norm(cp.vec(B, order="F")) <= 1])

    def feasible(level):
        root.value = np.sqrt(level)
        return program.solve(cp.CLARABEL) >= 0

    assert snr == close_to(bisect(feasible, 0, 2 * snr.max(), 18), rel=1e-4)
    assert np.linalg.norm(beams) ** 2 == close_to(power)


@pytest.mark.parametrize("power", [1e-12, 1, 1e8])
@pytest.mark.parametrize("k", [2, 4, 9])
def test_downlink_sinrs_balance_with_users_far_apart(power, k):
    c = random_channels(k=k)
    snr = designed(changed(c, f=c.f * np.logspace(-3, 2, k)[:, None]), "downlink", power).snr()
    assert snr.max() / snr.min() == close_to(1, rel=1e-6)


@pytest.mark.parametrize(("k", "loss_db"), [(1, 1e-3), (2, 1e-2), (8, 2.0)])
def test_multicast_beam_is_near_its_sdp(k, loss_db):
    c = random_channels(k=k)
    X, level = cp.Variable((4, 4), hermitian=True), cp.Variable()
    users = [cp.real(f.conj() @ X @ f) >= level * noise for f, noise in zip(c.f, c.noise_power)]
    optimum = cp.Problem(cp.Maximize(level), [X >> 0, cp.real(cp.trace(X)) == 2, *users]).solve(cp.CLARABEL)
    beam = il.multicast_beam(c, 2.0)
    assert np.linalg.norm(beam) ** 2 == close_to(2)
    assert -1e-5 < db(optimum / il.Multicast(c, beam).snr().min()) < loss_db


@pytest.mark.parametrize("function", [il.multicast_beam, il.downlink_beams])
@pytest.mark.parametrize("power", [0, -1, np.nan, np.inf, "1"])
def test_bad_power(function, power):
    with pytest.raises((ValueError, TypeError), match="power must be"):
        function(random_channels(), power)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus()])
def test_alternation_never_loses_ground(mode, surface):
    c = random_channels(n=16, k=6)
    solution = il.design(c, mode, 1.0, "alternating", surface)
    levels = solution.history["objective"]
    assert (np.diff(levels) >= -1e-12).all() and levels[-1] == close_to(solution.min_snr)
    assert solution.min_snr > il.solve(designed(c, mode), "admm", surface).min_snr
    assert np.linalg.norm(solution.beams) == close_to(1)


@pytest.mark.parametrize("mode", ["multicast", "downlink"])
def test_without_direct_links_no_user_is_left_in_a_null(mode):
    channels = il.Channels(np.ones((2, 1)), [[1, -1], [1, 1]], None, 1)
    best = {"multicast": 2, "downlink": 0.5}[mode]  # phi = (1, j) gives both users a gain of 2
    solution = il.design(channels, mode, 1.0, "alternating")
    assert solution.status != "unreachable_user" and solution.min_snr == close_to(best, rel=0.05)


def test_a_beam_does_not_depend_on_the_calls_before_it():
    channels = random_channels(m=8, k=15)
    first, again, other, last = (il.multicast_beam(channels, 1, seed=seed) for seed in (0, 0, 1, 0))
    assert np.array_equal(first, again) and np.array_equal(first, last) and not np.allclose(first, other)


def test_effective_channels_made_in_pieces_are_the_same(monkeypatch):
    channels, phi = random_channels(k=5), np.exp(1j * np.arange(8))
    monkeypatch.setattr("irslab.model._channels._PRODUCTS_PER_PIECE", 40)
    expected = channels.h.conj() @ np.diag(phi.conj()) @ channels.G + channels.f.conj()
    assert channels.effective(phi) == close_to(expected)
