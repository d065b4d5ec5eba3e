"""The axis letter L, whose paths or taps are summed."""

import numpy as np
import pytest
from helpers import close_to

import irslab as il

AXES = {"G": "NML", "h": "KNL", "f": "KML"}


def paths(count, *shape):
    """A list of `count` complex arrays, one per path."""
    rng = np.random.default_rng([count, *shape])
    return [rng.normal(size=shape) + 1j * rng.normal(size=shape) for _ in range(count)]


@pytest.fixture
def load(tmp_path):
    def save_and_load(arrays, axes, **options):
        np.savez(tmp_path / "taps.npz", **arrays)
        return il.load_channels(tmp_path / "taps.npz", axes=axes, noise_power=1, **options)

    return save_and_load


@pytest.mark.parametrize("stored", [np.asarray, np.squeeze], ids=["whole", "squeezed"])
@pytest.mark.parametrize("users", [1, 3])
@pytest.mark.parametrize("counts", [(5, 5, 5), (2, 7, 3), (1, 6, 2), (3, 1, 1)])
def test_each_link_sums_its_own_paths(load, counts, users, stored):
    G, h, f = paths(counts[0], 8, 4), paths(counts[1], users, 8), paths(counts[2], users, 4)
    arrays = {name: stored(np.stack(link, axis=-1)) for name, link in zip("Ghf", (G, h, f))}
    (c,) = load(arrays, AXES, conjugate=("h", "f"))
    assert c.G == close_to(sum(G))
    assert c.h == close_to(sum(h).conj()) and c.f == close_to(sum(f).conj())


def test_a_link_without_paths_is_blocked(load):
    (c,) = load({"G": np.ones((8, 4, 2)), "h": np.ones((3, 8, 5)), "f": np.ones((3, 4, 0))}, AXES)
    assert (c.G == 2).all() and (c.h == 5).all() and not c.f.any()


def test_paths_beside_draws_and_parts(load):
    """One G serves all draws, h has its parts along an axis, and f has no axis of paths."""
    G, h, (f,) = paths(6, 8, 4), paths(5, 6, 3, 8), paths(1, 6, 3, 4)
    taps = np.stack(h, axis=2)
    arrays = {"G": np.stack(G), "h": np.stack([taps.real, taps.imag], axis=-1), "f": f}
    draws = load(arrays, {"G": "lnm", "h": "TKLNP"})
    assert len(draws) == 6
    for t, c in enumerate(draws):
        assert c.G == close_to(sum(G)) and c.h == close_to(sum(h)[t]) and (c.f == f[t]).all()


def test_cascaded_paths(load):
    G, (h,) = paths(5, 8, 4), paths(1, 3, 8)
    H = np.stack([h.conj()[:, :, None] * path for path in G], axis=-1)
    (c,) = load({"H": H}, {"H": "KNML"}, cascaded="H", f=None)
    assert c.effective(np.ones(8)) == close_to(h.conj() @ sum(G))


def test_paths_are_never_guessed(load):
    arrays = {"G": np.ones((8, 4, 2)), "h": np.ones((3, 8, 5)), "f": np.ones((3, 4, 6))}
    with pytest.raises(ValueError, match="paths or taps must be named in `axes`, with the letter L"):
        load(arrays, None)
    with pytest.raises(ValueError, match="may use each of T, N, M, L, P once, found 'NLL'"):
        load(arrays, AXES | {"G": "NLL"})


def test_a_dropped_axis_that_may_be_paths_or_antennas(load):
    arrays = {"G": np.ones((8, 4)), "h": np.ones((8, 6)), "f": np.ones(4)}
    with pytest.raises(ValueError, match="allow 2 readings"):
        load(arrays, AXES)
    (c,) = load(arrays, {"G": "NM", "h": "NL", "f": "M"})
    assert c.G.shape == (8, 4) and (c.h == 6).all()
