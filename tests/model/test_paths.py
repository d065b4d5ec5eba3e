import numpy as np
import pytest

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
    assert c.G == pytest.approx(2j * np.outer([1, 1j, -1], [1, -1]))
    assert c.h[0].conj() == pytest.approx(1 + 1j * np.array([1, 1j, -1]))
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
