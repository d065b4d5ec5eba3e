import numpy as np
import pytest
from helpers import close_to

import irslab as il

SIZES = {
    "n_elements": 3,
    "n_antennas": 2,
    "irs_array": il.LinearArray(),
    "bs_array": il.LinearArray(),
    "noise_power": 1,
}


def test_paths_add_as_plane_waves():
    hop = il.Paths([2j], [(0, 0)], [(60, 0)])
    user = il.Paths([1, 1j], [(90, 0), (0, 60)])
    c = il.channels_from_paths(hop, [user], [il.Paths([], [])], **SIZES)
    assert c.G == close_to(2j * np.outer([1, 1j, -1], [1, -1]))
    assert c.h[0].conj() == close_to(1 + 1j * np.array([1, 1j, -1]))
    assert not c.f.any()


def test_bad_paths():
    one = il.Paths([1], [(0, 0)])
    with pytest.raises(ValueError, match=r"departure_deg has the wrong shape: expected \(2, 2\)"):
        il.Paths([1, 2], [(0, 0)])
    with pytest.raises(ValueError, match="zenith"):
        il.Paths([1], [(0, 120)])
    with pytest.raises(ValueError, match="bs_irs needs arrival_deg"):
        il.channels_from_paths(one, [one], None, **SIZES)
    with pytest.raises(ValueError, match="irs_users lists 1 users, but bs_users lists 2"):
        il.channels_from_paths(il.Paths([1], [(0, 0)], [(0, 0)]), [one], [one, one], **SIZES)


def test_planar_shapes():
    assert il.PlanarArray().shape(200) == (10, 20) and il.PlanarArray(columns=4).shape(12) == (3, 4)
    with pytest.raises(ValueError, match="10 elements do not fill rows of columns=4"):
        il.Scenario(n_elements=10, irs_array=il.PlanarArray(columns=4))


@pytest.mark.parametrize("origin", ["first", "centre"])
def test_gains_refer_to_the_origin(origin):
    """The reference is a sum over the exact distances from each element to far points along the paths."""
    rng = np.random.default_rng(0)
    surface = np.array([(0, 0.4 * column, 0.4 * row) for row in range(2) for column in range(3)])
    station = np.array([(0.5 * i, 0, 0) for i in range(4)])
    if origin == "centre":
        surface, station = surface - (0, 0.4, 0.2), station - (0.75, 0, 0)

    def link(n_paths):
        gain = rng.normal(size=n_paths) + 1j * rng.normal(size=n_paths)
        return il.Paths(gain, *rng.uniform((-180, -90), (180, 90), size=(2, n_paths, 2)))

    def waves(places, angles_deg, far=1e8):
        azimuth, elevation = np.radians(angles_deg)
        point = far * np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
        return np.exp(-2j * np.pi * (np.linalg.norm(point - places, axis=1) - far))

    hop, reflected, direct = link(3), [link(2), link(4)], [link(1), link(5)]
    c = il.channels_from_paths(
        hop,
        reflected,
        direct,
        n_elements=6,
        n_antennas=4,
        irs_array=il.PlanarArray(columns=3, axis=(0, 1, 0), spacing=0.4),
        bs_array=il.LinearArray(),
        noise_power=1,
        **({} if origin == "first" else {"origin": origin}),
    )
    paths = zip(hop.gain, hop.arrival_deg, hop.departure_deg)
    G = sum(gain * np.outer(waves(surface, into), waves(station, out)) for gain, into, out in paths)
    assert c.G == close_to(G, abs=1e-5)
    for rows, links, places in (c.h, reflected, surface), (c.f, direct, station):
        for row, user in zip(rows, links):
            expected = sum(gain * waves(places, out) for gain, out in zip(user.gain, user.departure_deg))
            assert row.conj() == close_to(expected, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_centre_without_a_surface_or_without_paths():
    one, none = il.Paths([1], [(0, 0)], [(0, 0)]), il.Paths([], [])
    c = il.channels_from_paths(one, [one, one], [one, none], **SIZES | {"n_elements": 0}, origin="centre")
    assert c.n_elements == 0 and c.f.conj() == close_to(np.array([[-1j, 1j], [0, 0]]))


def test_unknown_origin():
    one = il.Paths([1], [(0, 0)], [(0, 0)])
    with pytest.raises(ValueError, match="unknown origin 'center'. Did you mean 'centre'"):
        il.channels_from_paths(one, [one], None, **SIZES, origin="center")
