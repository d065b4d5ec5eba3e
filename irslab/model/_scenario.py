"""Random channels from a geometry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._random import Seed, gaussian, generator
from irslab.model._units import dbm_to_watts

# Stream numbers are part of what a seed means: changing one changes every user's draws.
_USERS, _BS_IRS, _IRS_USER, _BS_USER = range(4)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Geometry, path loss and fading. The defaults are those of the paper's Section V.

    Positions are metres. Users fall uniformly in `user_area`, ((x low, x high), (y low, y high)).
    A link of length d has mean power gain d^-exponent, and independent Rayleigh fading.
    """

    n_elements: int = 200
    n_antennas: int = 30
    n_users: int = 15
    noise_dbm: float = -40.0
    bs_position: tuple[float, ...] = (-50.0, 0.0)
    irs_position: tuple[float, ...] = (0.0, 30.0)
    user_area: tuple[tuple[float, float], ...] = ((-20.0, 20.0), (-20.0, 20.0))
    exponent_bs_irs: float = 3.0
    exponent_irs_user: float = 2.0
    exponent_bs_user: float = 3.0

    def __post_init__(self) -> None:
        fields: dict[str, Any] = vars(self)
        for name, low in [("n_elements", 0), ("n_antennas", 1), ("n_users", 1)]:
            fields[name] = check.integer(name, fields[name], low)
        fields["noise_dbm"] = check.number("noise_dbm", self.noise_dbm)
        for name in ["exponent_bs_irs", "exponent_irs_user", "exponent_bs_user"]:
            fields[name] = check.number(name, fields[name], 0)
        for name in ["bs_position", "irs_position"]:
            fields[name] = tuple(check.array(name, fields[name], (2,), real=True).tolist())
        area = check.array("user_area", self.user_area, (2, 2), real=True)
        if (area[:, 0] > area[:, 1]).any():
            raise ValueError(f"user_area must list (low, high) for each axis, found {self.user_area}")
        fields["user_area"] = tuple(map(tuple, area.tolist()))
        if self.bs_position == self.irs_position:
            raise ValueError("bs_position and irs_position are the same point")

    def positions(self, seed: Seed = 0) -> Array:
        """(K, 2): where the users of `draw(seed)` stand."""
        low, high = np.transpose(self.user_area)
        return low + (high - low) * generator(seed, _USERS).random((self.n_users, 2))

    def draw(self, seed: Seed = 0) -> Channels:
        """One realisation. `seed` is an integer, or a tuple of them such as (study, draw).

        Each link has its own random stream, so users and direct links stay the same as N varies.
        """
        users = self.positions(seed)

        def link(stream: int, offsets: Array, exponent: float, *shape: int) -> Array:
            return gaussian(generator(seed, stream), *shape) * np.linalg.norm(offsets, axis=-1) ** (
                -exponent / 2
            )

        n, m, k = self.n_elements, self.n_antennas, self.n_users
        G = link(_BS_IRS, np.subtract(self.irs_position, self.bs_position), self.exponent_bs_irs, n, m)
        h = link(_IRS_USER, users - self.irs_position, self.exponent_irs_user, n, k).T
        f = link(_BS_USER, (users - self.bs_position)[:, None], self.exponent_bs_user, k, m)
        return Channels(G, h, f, dbm_to_watts(self.noise_dbm))
