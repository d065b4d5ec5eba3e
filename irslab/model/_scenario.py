"""Random channels from a geometry."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._arrays import Layout, LinearArray, check_layout
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._random import Seed, gaussian, generator
from irslab.model._units import dbm_to_watts

# Stream numbers are part of what a seed means: changing one changes every user's draws.
_USERS, _BS_IRS, _IRS_USER, _BS_USER, _HEIGHTS = range(5)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Geometry, path loss and fading. The defaults are those of the paper's Section V.

    n_users: 15, unless `user_positions` says otherwise.
    bs_position, irs_position: metres, (x, y) or (x, y, z); z is 0 if left out.
    user_area: users fall uniformly in ((x low, x high), (y low, y high)), with an optional pair for z.
    user_positions: (K, 2) or (K, 3), in place of `user_area`.
    exponent_*, reference_loss_db: a link of d metres has mean power gain 10^(-loss / 10) d^-exponent.
    rician_*: the line of sight's power over the scattered power, linear. 0 is Rayleigh fading, and
        infinity a pure line of sight. Scattering is independent from element to element.
    bs_array, irs_array, wavelength (metres): these shape the line of sight, a plane wave.
    direct_path: False blocks the links from the base station to the users.
    """

    n_elements: int = 200
    n_antennas: int = 30
    n_users: int = None  # type: ignore[assignment]
    noise_dbm: float = -40.0
    bs_position: tuple[float, ...] = (-50.0, 0.0)
    irs_position: tuple[float, ...] = (0.0, 30.0)
    user_area: tuple[tuple[float, float], ...] = ((-20.0, 20.0), (-20.0, 20.0))
    user_positions: Any = None
    exponent_bs_irs: float = 3.0
    exponent_irs_user: float = 2.0
    exponent_bs_user: float = 3.0
    reference_loss_db: float = 0.0
    rician_bs_irs: float = 0.0
    rician_irs_user: float = 0.0
    rician_bs_user: float = 0.0
    bs_array: Layout = LinearArray(axis=(0, 1, 0))
    irs_array: Layout = LinearArray(axis=(1, 0, 0))
    wavelength: float = 0.1
    direct_path: bool = True

    def __post_init__(self) -> None:
        fields: dict[str, Any] = vars(self)

        def settle(test: Callable[..., Any], *names: str, **limits: float) -> None:
            fields.update({name: test(name, fields[name], **limits) for name in names})

        if self.user_positions is not None:
            fields["user_positions"] = _points("user_positions", self.user_positions, "K")
        if self.n_users is None:
            fields["n_users"] = 15 if self.user_positions is None else len(self.user_positions)
        settle(check.integer, "n_elements")
        settle(check.integer, "n_antennas", "n_users", low=1)
        settle(check.number, "noise_dbm", "reference_loss_db", low=-300, high=300)
        settle(check.number, "exponent_bs_irs", "exponent_irs_user", "exponent_bs_user", low=0)
        settle(_rician, "rician_bs_irs", "rician_irs_user", "rician_bs_user")
        settle(_points, "bs_position", "irs_position")
        settle(_area, "user_area")
        settle(check.positive, "wavelength")
        settle(check.flag, "direct_path")
        for name, count in ("bs_array", self.n_antennas), ("irs_array", self.n_elements):
            check_layout(name, fields[name])
            fields[name].positions(count)
        if self.user_positions is not None and len(self.user_positions) != self.n_users:
            raise ValueError(
                f"n_users is {self.n_users}, but user_positions lists {len(self.user_positions)}"
            )
        if (_in_space(self.bs_position) == _in_space(self.irs_position)).all():
            raise ValueError("bs_position and irs_position are the same point")

    def positions(self, seed: Seed = 0) -> Array:
        """(K, 3): where the users of `draw(seed)` stand."""
        if self.user_positions is not None:
            return _in_space(self.user_positions)
        low, high = _in_space(np.transpose(self.user_area))
        ground, height = (
            generator(seed, s).random((self.n_users, n)) for s, n in [(_USERS, 2), (_HEIGHTS, 1)]
        )
        return low + (high - low) * np.hstack([ground, height])

    def draw(self, seed: Seed = 0) -> Channels:
        """One realisation. `seed` is an integer, or a tuple of them such as (study, draw).

        Each link has its own random stream, so users and direct links stay the same as N varies.
        """
        n, m, k = self.n_elements, self.n_antennas, self.n_users
        users, bs, irs = self.positions(seed), _in_space(self.bs_position), _in_space(self.irs_position)
        for name, place in ("bs_position", bs), ("irs_position", irs):
            if (users == place).all(axis=1).any():
                raise ValueError(f"a user stands at {name}, where the path gain is infinite")
        hop, reflected, direct = (irs - bs)[None], users - irs, users - bs

        def link(name: str, scatter: Array, offsets: Array, response: Callable[[], Array]) -> Array:
            distance, factor = np.linalg.norm(offsets, axis=1, keepdims=True), getattr(self, f"rician_{name}")
            if factor:
                sight = response() * np.exp(-2j * np.pi * distance / self.wavelength)
                sight = sight if name == "bs_irs" else sight.conj()  # the users receive through h^H and f^H
                scatter = sight / math.sqrt(1 + 1 / factor) + scatter / math.sqrt(1 + factor)
            return (
                scatter
                * distance ** (-getattr(self, f"exponent_{name}") / 2)
                * 10 ** (-self.reference_loss_db / 20)
            )

        at_bs, at_irs = self.bs_array.response, self.irs_array.response
        G = link(
            "bs_irs", gaussian(generator(seed, _BS_IRS), n, m), hop, lambda: at_irs(n, -hop).T * at_bs(m, hop)
        )
        h = link(
            "irs_user", gaussian(generator(seed, _IRS_USER), n, k).T, reflected, lambda: at_irs(n, reflected)
        )
        f = link("bs_user", gaussian(generator(seed, _BS_USER), k, m), direct, lambda: at_bs(m, direct))
        return Channels(G, h, f if self.direct_path else None, dbm_to_watts(self.noise_dbm))


def _in_space(points: Any) -> Array:
    points = np.asarray(points)
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def _points(name: str, value: Any, *rows: str) -> tuple[Any, ...]:
    points = check.array(name, value, (*rows, "2 or 3"), real=True)
    if points.shape[-1] not in (2, 3):
        raise ValueError(f"{name} has the wrong shape: expected 2 or 3 coordinates, found {points.shape}")
    return tuple(map(tuple, points.tolist())) if rows else tuple(points.tolist())


def _area(name: str, value: Any) -> tuple[Any, ...]:
    area = check.array(name, value, ("2 or 3", 2), real=True)
    if len(area) not in (2, 3) or (area[:, 0] > area[:, 1]).any():
        raise ValueError(f"{name} must list (low, high) for each of 2 or 3 axes, found {value}")
    return tuple(map(tuple, area.tolist()))


def _rician(name: str, value: Any) -> float:
    return math.inf if isinstance(value, float) and value == math.inf else check.number(name, value, 0)
