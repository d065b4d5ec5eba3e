"""Joint design on a few values, against exhaustive search and against pricing each move from scratch."""

import _thread
import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from helpers import MODES, close_to, cn, db, designed, random_channels, usual_scenario

import irslab as il
from irslab.solvers.kernels import _joint_tabu
from irslab.solvers.search import _tabu

STATES = np.array([0.95, 0.5j, -0.8 + 0.1j])
ONE_BIT = il.Discrete(1)
MAX_MIN = il.MaxMin()


def blocked(n, m=4, k=3, noise_dbm=-80):
    return il.Scenario(n_elements=n, n_antennas=m, n_users=k, direct_path=False, noise_dbm=noise_dbm)


def settings(values, n):
    return np.array(list(itertools.product(values, repeat=n)))


def best_downlink(channels, power, values, objective=MAX_MIN):
    def value(phi):
        beams = il.downlink_beams(channels, power, phi, objective=objective)
        return objective.value(il.Downlink(channels, beams).snr(phi))

    return max(map(value, settings(values, channels.n_elements)))


@pytest.mark.parametrize("kind", ["multicast", "max-min", "sum rate"])
@pytest.mark.parametrize(("m", "k", "gain"), [(4, 3, 1), (2, 5, 1), (4, 3, 1e3), (2, 5, 1e3)])
def test_each_price_is_that_of_inverting_again(kind, m, k, gain):
    rng = np.random.default_rng(0)
    H, G, F, t = gain * cn(rng, k, 6), cn(rng, 6, m), gain * cn(rng, k, m), cn(rng, k)
    q, multipliers, weights = rng.uniform(0.1, 0.5, (3, k))
    letters, offsets = rng.integers(0, 3, 6), np.array([1, 2])

    def state(letters):
        C = (H * STATES[letters]) @ G + F
        E = np.sqrt(q)[:, None] * C
        return C, np.linalg.inv(np.eye(k) + E @ E.conj().T)

    C, Psi = state(letters)
    links = _joint_tabu.Links(H, G.conj().T.copy(), np.linalg.norm(G, axis=1) ** 2, C)
    walk = _tabu.begin_walk(STATES, letters)
    inverse = _joint_tabu.invert(C, np.sqrt(q))
    fall = _joint_tabu.falls(links, walk, inverse, t.conj()[None] if kind == "multicast" else None)
    if kind == "multicast":
        prices = -fall[:, 0]
    elif kind == "max-min":
        prices = -_joint_tabu.max_min_gains(fall, inverse.Psi, _joint_tabu._sinrs(inverse), multipliers)
    else:
        prices = -_joint_tabu.sum_rate_gains(fall, inverse.Psi, weights)
    for (row, offset), n in itertools.product(enumerate(offsets), range(6)):
        after = state((letters + offset * (np.arange(6) == n)) % 3)[1]
        old, new = Psi.diagonal().real, after.diagonal().real
        expected = {
            "multicast": (t.conj() @ (after - Psi) @ t).real,
            "max-min": multipliers @ ((1 / old - 1) / (1 / new - 1)),
            "sum rate": -weights @ (2 * (old - new) / (old + new)),
        }
        assert prices[row, n] == close_to(expected[kind], rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "surface", "values"),
    [
        (blocked(6), ONE_BIT, [1, -1]),
        (blocked(9), ONE_BIT, [1, -1]),
        (blocked(6), il.States(STATES), STATES.conj()),
        (blocked(8, noise_dbm=-140), ONE_BIT, [1, -1]),
        (blocked(8, m=2, k=4), ONE_BIT, [1, -1]),
    ],
)
def test_downlink_comes_close_to_exhaustive_search(scenario, surface, values):
    losses = [
        db(best_downlink(c, 0.01, values) / il.design(c, "downlink", 0.01, surface=surface).min_snr)
        for c in map(scenario.draw, range(10))
    ]
    assert min(losses) > -1e-6 and np.mean(losses) <= 0.05 and max(losses) <= 0.6


@pytest.mark.parametrize("objective", [il.MaxMin([1, 4, 0.5]), il.SumRate([1, 2, 1])])
def test_other_objectives_come_close_to_exhaustive_search(objective):
    for channels in map(blocked(6).draw, range(4)):
        found = il.design(channels, "downlink", 0.01, surface=ONE_BIT, objective=objective)
        assert objective.value(found.snr) > 0.98 * best_downlink(channels, 0.01, [1, -1], objective)


@pytest.mark.parametrize("mode", MODES)
def test_one_user_with_many_antennas_gets_the_optimum(mode):
    phis = settings([1, -1], 14)
    exact = 0
    for c in map(blocked(14, m=16, k=1).draw, range(20)):
        best = (np.abs((phis * c.h[0].conj()) @ c.G) ** 2).sum(axis=1).max() / c.noise_power[0]
        exact += il.design(c, mode, 1, surface=ONE_BIT).min_snr == close_to(best)
    assert exact >= 19


@pytest.mark.parametrize("mode", MODES)
def test_a_further_400_steps_gain_little(mode, monkeypatch):
    draws = [usual_scenario(64, 4, 4).draw(seed) for seed in range(20)]
    found = [il.design(c, mode, 1, surface=ONE_BIT) for c in draws]
    monkeypatch.setattr(_tabu, "_USUAL_JOINT_STEPS", 400)
    longer = [
        il.design(c, mode, 1, surface=ONE_BIT, seed=1, start=s, restarts=0) for c, s in zip(draws, found)
    ]
    assert np.mean([db(after.min_snr / before.min_snr) for before, after in zip(found, longer)]) <= 0.03


def test_an_interrupt_ends_an_endless_walk(monkeypatch):
    il.design(random_channels(), "downlink", 1, surface=ONE_BIT)
    monkeypatch.setattr(_tabu, "_LEAST_STEPS", 10**12)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, _thread.interrupt_main).start()
        il.design(random_channels(), "downlink", 1, surface=ONE_BIT)


@pytest.mark.parametrize("surface", [il.Ideal(), ONE_BIT, il.States(STATES), il.Practical()])
@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("multicast", {"restarts": 0}),
        ("downlink", {"restarts": 0}),
        ("downlink", {"restarts": 0, "objective": il.SumRate()}),
        ("multicast", {"method": "alternating", "rounds": 1}),
    ],
)
def test_a_start_is_never_made_worse(mode, options, surface):
    objective = options.get("objective", il.MaxMin())
    channels = blocked(24).draw(0)
    best = il.design(channels, mode, 0.01, surface=surface, objective=objective, restarts=30)
    for c in channels, il.estimate_channels(channels, 0.01):
        before = (il.Multicast if mode == "multicast" else il.Downlink)(c, best.beams).snr(best.phi)
        after = il.design(c, mode, 0.01, surface=surface, seed=5, start=best, **options)
        assert objective.value(after.snr) >= objective.value(before) * (1 - 1e-9)
        assert after.power == close_to(0.01) and after.phi == close_to(surface.project(after.phi))


@pytest.mark.parametrize("mode", MODES)
def test_a_start_may_be_a_phi_or_of_another_kind(mode):
    channels = blocked(24).draw(0)
    other = il.design(channels, MODES[mode == "multicast"], 1)
    for start in other, other.phi:
        found = il.design(channels, mode, 0.01, start=start, restarts=0)
        assert found.min_snr >= designed(channels, mode, 0.01, other.phi).snr(other.phi).min()
    assert il.design(channels, mode, 0.01, start=np.zeros(24), restarts=0).min_snr > 0
    with pytest.raises(ValueError, match="start"):
        il.design(channels, mode, 0.01, start=np.ones(5))


def test_the_auto_beam_beats_sampling_and_stays_under_the_bound():
    gains = []
    for seed in range(5):
        c = random_channels(seed, n=0, m=8, k=15)
        sampled, auto = (il.Multicast(c, il.multicast_beam(c, 2, method=m)) for m in ("sdr", "auto"))
        assert np.linalg.norm(auto.beam) ** 2 == close_to(2)
        assert auto.snr().min() <= il.design_bound(c, "multicast", 2).value
        gains.append(db(auto.snr().min() / sampled.snr().min()))
    assert min(gains) > 0 and np.mean(gains) > 1


def test_the_auto_beam_is_for_the_given_surface_and_weights():
    c, phi, objective = random_channels(k=2), np.exp(1j * np.arange(8)), il.MaxMin([1, 5])
    beams = [il.multicast_beam(c, 1, phi, method=m, objective=objective) for m in ("sdr", "auto")]
    exact, auto = (objective.value(il.Multicast(c, beam).snr(phi)) for beam in beams)
    assert auto == close_to(exact, rel=1e-3)  # the relaxation is tight for two users
    with pytest.raises(ValueError, match="method"):
        il.multicast_beam(c, 1, method="best")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.UnitModulus(), ONE_BIT, il.States([0.9, -0.8])])
def test_the_search_begins_at_the_start(mode, surface):
    """A start that is slightly spoilt is repaired, which merely keeping it could not do."""
    losses = []
    for seed in range(6):
        channels = il.Scenario(n_elements=48, n_antennas=4, n_users=8, direct_path=False).draw(seed)
        best = il.design(channels, mode, 0.01, surface=surface, restarts=30)
        phi = best.phi.copy()
        phi[0] = phi[np.abs(phi - phi[0]).argmax()]
        repaired, afresh = (
            il.design(channels, mode, 0.01, surface=surface, seed=1, restarts=0, start=start)
            for start in (replace(best, phi=phi), None)
        )
        losses.append(db(best.min_snr / np.array([repaired.min_snr, afresh.min_snr])))
    repaired, afresh = np.mean(losses, axis=0)
    assert repaired < afresh / 4 and afresh > 0.01


@pytest.mark.parametrize("mode", MODES)
def test_a_surface_that_only_absorbs_leaves_the_direct_paths(mode):
    channels = random_channels()
    bare = il.Channels(None, None, channels.f, channels.noise_power)
    found = il.design(channels, mode, 1, surface=il.States([0]))
    assert not found.phi.any() and found.min_snr == close_to(il.design(bare, mode, 1).min_snr, rel=1e-3)
