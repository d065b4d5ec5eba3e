import pickle

import numpy as np
import pytest
from helpers import changed, close_to, cn, random_channels

import irslab as il


def test_snrs_are_the_printed_equations():
    c, rng = random_channels(), np.random.default_rng(1)
    phi, beams = cn(rng, 8), cn(rng, 4, 3)
    for k in range(3):
        row = c.h[k].conj() @ np.diag(phi).conj().T @ c.G + c.f[k].conj()
        power, noise = np.abs(row @ beams) ** 2, c.noise_power[k]
        assert il.Multicast(c, beams[:, 0]).snr(phi)[k] == close_to(power[0] / noise)
        assert il.Downlink(c, beams).snr(phi)[k] == close_to(power[k] / (noise + power.sum() - power[k]))
        assert c.effective(phi)[k] == close_to(row)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"G": np.ones(8)}, r"G has the wrong shape: expected \(N, M\), found \(8,\)"),
        ({"h": np.ones((8, 3))}, r"h has the wrong shape: expected \(K, 8\), found \(8, 3\)"),
        ({"f": np.ones((4, 3))}, r"f has the wrong shape: expected \(3, 4\), found \(4, 3\)"),
        ({"h": np.ones((0, 8))}, "K >= 1"),
        ({"G": np.full((8, 4), np.nan)}, "G must be finite, found NaN"),
        ({"f": np.full((3, 4), np.inf)}, "f must be finite, found infinity"),
        ({"noise_power": -40}, "noise_power must be positive"),
        ({"noise_power": [1, 0, 1]}, "noise_power must be positive"),
        ({"noise_power": [1, 1]}, r"noise_power has the wrong shape: expected \(3,\)"),
        ({"noise_power": 1j}, "noise_power must hold real numbers"),
        ({"G": None}, "need G=None and h=None together"),
        ({"h": None}, "need G=None and h=None together"),
        ({"G": None, "h": None, "f": None}, "f must not be None"),
        ({"G": None, "h": None, "f": np.ones(3)}, r"f has the wrong shape: expected \(K, M\)"),
        ({"G": None, "h": None, "f": np.ones((3, 0))}, "M >= 1 antennas, found K=3, M=0"),
        ({"G": "G.mat"}, "G must hold numbers"),
        ({"G": [[1, 2], [3]]}, "G must be a rectangular array"),
    ],
)
def test_bad_channels_name_the_cause(arrays, message):
    with pytest.raises((ValueError, TypeError), match=message):
        changed(random_channels(), **arrays)


def test_channels_without_a_surface():
    f = cn(np.random.default_rng(0), 3, 4)
    bare = il.Channels(None, None, f, 2.0)
    assert bare == il.Channels(np.empty((0, 4)), np.empty((3, 0)), f, 2.0) == pickle.loads(pickle.dumps(bare))
    assert il.Multicast(bare, np.ones(4)).snr([]) == close_to(np.abs(f.sum(axis=1)) ** 2 / 2)


def test_channels_are_immutable_copies():
    G = np.ones((2, 2), complex)
    channels = il.Channels(G, G, None, 1.0)
    G[0, 0] = 5
    for c in channels, pickle.loads(pickle.dumps(channels)):
        assert c.G[0, 0] == 1 and not c.f.any() and c == channels
        with pytest.raises(ValueError, match="read-only"):
            c.G[0, 0] = 2
        with pytest.raises(AttributeError):
            c.G = G


def test_bad_beams_and_phi():
    c = random_channels()
    with pytest.raises(ValueError, match=r"beams has the wrong shape: expected \(4, 3\), found \(3, 4\)"):
        il.Downlink(c, np.ones((3, 4)))
    with pytest.raises(ValueError, match="power must be positive"):
        il.Multicast(c, np.zeros(4))
    with pytest.raises(ValueError, match=r"phi has the wrong shape: expected \(8,\)"):
        il.Multicast(c, np.ones(4)).snr(np.ones(9))
    with pytest.raises(TypeError, match="one Channels.*found list"):
        il.Multicast([c], np.ones(4))


def test_units():
    assert il.dbm_to_watts([30, 10, -40]) == close_to([1, 1e-2, 1e-7])
    assert il.to_db([100, 0]).tolist() == [20, -np.inf]
