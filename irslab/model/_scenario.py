"""Random channels from a geometry."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._arrays import Layout, LinearArray, check_layout
from irslab.model._channels import Channels
from irslab.model._checks import Array, check_drawable
from irslab.model._helpers import Seed, Stream, dbm_to_watts, gaussian, generator

_PAPER_USERS = 15


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A model of geometry, path loss and fading, from which random channels are drawn.

    The defaults are those of the paper's Section V. In the names, "bs" is the base station and "irs" is the
    surface. A position is (x, y) or (x, y, z) in metres, and z is 0 if it is left out. A link of d metres has
    the mean power gain `10^(-loss / 10) d^(-exponent)`, where the loss in dB is `reference_loss_db` plus that
    link's own extra loss.

    A link's Rician factor is the power of its line of sight divided by its scattered power, as a linear
    ratio. 0 gives Rayleigh fading, and `numpy.inf` a pure line of sight. The line of sight is a plane wave,
    and the scattering is independent from element to element.

    Each argument is also a read-only attribute. `dataclasses.replace` makes a copy with other values.

    Args:
        n_elements: The number N of elements of the surface. 0 means that there is no surface.
        n_antennas: The number M of antennas at the base station.
        n_users: The number K of users. By default it is 15, or the number of `user_positions` if given.
        noise_dbm: The noise power at each user, in dBm.
        bs_position: The position of the base station.
        irs_position: The position of the surface.
        user_area: The region in which each draw places the users, uniformly at random. It is ((lowest x,
            highest x), (lowest y, highest y)) in metres, with an optional third pair for z.
        user_positions: Fixed positions of the users, (K, 2) or (K, 3), in place of `user_area`.
        exponent_bs_irs: The path loss exponent from the base station to the surface.
        exponent_irs_user: The path loss exponent from the surface to the users.
        exponent_bs_user: The path loss exponent from the base station to the users.
        reference_loss_db: The path loss of every link at 1 m, in dB. A loss is positive: where a paper writes
            a path loss of -30 dB at 1 m, pass 30. A negative value gives a warning.
        rician_bs_irs: The Rician factor from the base station to the surface.
        rician_irs_user: The Rician factor from the surface to the users.
        rician_bs_user: The Rician factor from the base station to the users.
        bs_array: The layout of the base station's antennas, a `LinearArray` or a `PlanarArray`. It affects
            only the lines of sight.
        irs_array: The layout of the surface's elements. It affects only the lines of sight.
        wavelength: The carrier's wavelength, in metres. It affects only the phase of each line of sight.
        direct_path: False blocks the links from the base station to the users.
        loss_bs_irs_db: An extra loss from the base station to the surface, in dB. The loss through a wall is
            positive, and the gain of an antenna is negative.
        loss_irs_user_db: An extra loss from the surface to the users, in dB.
        loss_bs_user_db: An extra loss from the base station to the users, in dB.

    Raises:
        ValueError: If a value is out of range, the sizes are over the library's limits, or the number of
            elements or antennas does not fill its layout.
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
    loss_bs_irs_db: float = 0.0
    loss_irs_user_db: float = 0.0
    loss_bs_user_db: float = 0.0

    def __post_init__(self) -> None:
        fields: dict[str, Any] = vars(self)

        def settle(test: Callable[..., Any], *names: str, **limits: float) -> None:
            """Replace each of these fields by its checked value."""
            fields.update({name: test(name, fields[name], **limits) for name in names})

        if self.user_positions is not None:
            fields["user_positions"] = _points("user_positions", self.user_positions, "K")
        if self.n_users is None:
            fields["n_users"] = _PAPER_USERS if self.user_positions is None else len(self.user_positions)
        settle(check.integer, "n_elements")
        settle(check.integer, "n_antennas", "n_users", low=1)
        check_drawable(self.n_elements, self.n_antennas, self.n_users)
        settle(check.number, "noise_dbm", "reference_loss_db", low=-300, high=300)
        settle(check.number, "loss_bs_irs_db", "loss_irs_user_db", "loss_bs_user_db", low=-300, high=300)
        if self.reference_loss_db < 0:
            warnings.warn(
                f"reference_loss_db is {self.reference_loss_db:g}, which is a gain. Where a paper writes "
                "a path loss of -30 dB at 1 m, pass reference_loss_db=30.",
                stacklevel=3,
            )
        settle(check.number, "exponent_bs_irs", "exponent_irs_user", "exponent_bs_user", low=0)
        settle(_rician, "rician_bs_irs", "rician_irs_user", "rician_bs_user")
        settle(_points, "bs_position", "irs_position")
        settle(_area, "user_area")
        settle(check.positive, "wavelength")
        settle(check.flag, "direct_path")
        for name, count in ("bs_array", self.n_antennas), ("irs_array", self.n_elements):
            check_layout(name, fields[name])
            fields[name].positions(count)  # raises if the count does not fill the layout
        if self.user_positions is not None and len(self.user_positions) != self.n_users:
            raise ValueError(f"n_users is {self.n_users}, but user_positions has {len(self.user_positions)}")
        if (_in_space(self.bs_position) == _in_space(self.irs_position)).all():
            raise ValueError("bs_position and irs_position are the same point")

    def positions(self, seed: Seed = 0) -> Array:
        """The positions of the users in `draw(seed)`.

        Args:
            seed: The seed of the draw.

        Returns:
            A (K, 3) array of x, y and z coordinates, in metres.
        """
        if self.user_positions is not None:
            return _in_space(self.user_positions)
        low, high = _in_space(np.transpose(self.user_area))
        shares = np.zeros((self.n_users, 3))
        shares[:, :2] = generator(seed, Stream.USERS).random((self.n_users, 2))
        if high[2] > low[2]:
            shares[:, 2] = generator(seed, Stream.HEIGHTS).random(self.n_users)
        return low + (high - low) * shares

    def draw(self, seed: Seed = 0) -> Channels:
        """Draw one realisation of the channels.

        Each link has its own stream of random numbers. For a given seed, the users' positions and the direct
        links therefore stay the same when only the number of elements changes.

        Args:
            seed: A non-negative integer, or a tuple of them such as (study, draw). With the same version
                of NumPy, the same seed gives the same channels.

        Returns:
            One `Channels`.
        """
        n, m, k = self.n_elements, self.n_antennas, self.n_users
        users = self.positions(seed)
        bs = _in_space(self.bs_position)
        irs = _in_space(self.irs_position)
        bs_to_irs = (irs - bs)[None]
        irs_to_users = users - irs
        bs_to_users = users - bs
        for name, offsets in ("bs_position", bs_to_users), ("irs_position", irs_to_users):
            if not offsets.any(axis=1).all():
                raise ValueError(f"a user stands at {name}, where the path gain is infinite")

        # Rayleigh fading.
        G = gaussian(generator(seed, Stream.BS_IRS), n, m)
        h = gaussian(generator(seed, Stream.IRS_USER), n, k).T
        f = gaussian(generator(seed, Stream.BS_USER), k, m)

        # Lines of sight. Those to the users are conjugated, since they receive through h^H and f^H.
        if self.rician_bs_irs:
            response = self.irs_array.response(n, -bs_to_irs).T * self.bs_array.response(m, bs_to_irs)
            sight = self._delayed(response, bs_to_irs)
            G = _rician_mix(sight, G, self.rician_bs_irs)
        if self.rician_irs_user:
            sight = self._delayed(self.irs_array.response(n, irs_to_users), irs_to_users)
            h = _rician_mix(sight.conj(), h, self.rician_irs_user)
        if self.rician_bs_user:
            sight = self._delayed(self.bs_array.response(m, bs_to_users), bs_to_users)
            f = _rician_mix(sight.conj(), f, self.rician_bs_user)

        # Path loss.
        G = self._attenuated(G, bs_to_irs, self.exponent_bs_irs, self.loss_bs_irs_db)
        h = self._attenuated(h, irs_to_users, self.exponent_irs_user, self.loss_irs_user_db)
        f = self._attenuated(f, bs_to_users, self.exponent_bs_user, self.loss_bs_user_db)
        return Channels(G, h, f if self.direct_path else None, dbm_to_watts(self.noise_dbm))

    def _delayed(self, response: Array, offsets: Array) -> Array:
        """An array response, with the phase that the carrier turns through along `offsets` (metres)."""
        distance = np.linalg.norm(offsets, axis=1, keepdims=True)
        return response * np.exp(-2j * np.pi * distance / self.wavelength)

    def _attenuated(self, fading: Array, offsets: Array, exponent: float, loss_db: float) -> Array:
        """Scale fading of unit power, perhaps in place, to the mean power gain along `offsets` (metres)."""
        distance = np.linalg.norm(offsets, axis=1, keepdims=True)
        parts = np.ascontiguousarray(fading).view(float)  # real products are quicker than complex ones
        parts *= distance ** (-exponent / 2)
        parts *= 10 ** (-(self.reference_loss_db + loss_db) / 20)
        return parts.view(complex)


def _rician_mix(sight: Array, scatter: Array, factor: float) -> Array:
    """sqrt(factor / (1 + factor)) sight + sqrt(1 / (1 + factor)) scatter, also for an infinite factor."""
    return sight / math.sqrt(1 + 1 / factor) + scatter / math.sqrt(1 + factor)


def _in_space(points: Any) -> Array:
    """Points with three coordinates: z is 0 where it was left out."""
    points = np.asarray(points)
    padding = np.zeros((*points.shape[:-1], 3 - points.shape[-1]))
    return np.concatenate([points, padding], axis=-1)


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
