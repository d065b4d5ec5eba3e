import numpy as np
import pytest
from helpers import cn
from scipy.io import savemat

import irslab as il

DIRECT = cn(np.random.default_rng(0), 5, 3, 4)  # draws, users and antennas
NO_SURFACE = {"G": None, "h": None, "f": "H"}


def test_direct_channels_alone_are_read(tmp_path):
    noise = np.arange(1.0, 16).reshape(5, 3)
    savemat(tmp_path / "a.mat", {"H": DIRECT.T, "noise_power": noise.T})
    draws = il.load_channels(tmp_path / "a.mat", **NO_SURFACE, axes={"f": "MKT"}, conjugate="f")
    assert draws == [
        il.Channels(np.empty((0, 4)), np.empty((3, 0)), *pair) for pair in zip(DIRECT.conj(), noise)
    ]


def test_users_and_antennas_are_not_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", H=DIRECT[0])
    with pytest.raises(ValueError, match=r"2 readings(.|\n)*'f': 'KM'}  # N=0, M=4, K=3"):
        il.load_channels(tmp_path / "a.npz", **NO_SURFACE, noise_power=1)


@pytest.mark.parametrize("names", [{"G": None}, {"h": None}, NO_SURFACE | {"f": None}])
def test_half_a_surface_or_no_link_is_refused(names):
    with pytest.raises(ValueError, match="need G=None and h=None"):
        il.load_channels("a.npz", **names)
