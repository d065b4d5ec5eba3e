"""Layouts of antennas and surface elements, and the channels that a ray tracer's paths give them.

Lengths are in wavelengths. A layout says how elements are arranged; their number comes from elsewhere.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array

# Two axes count as perpendicular up to this cosine, so that they may be typed with rounded digits.
_MAX_COSINE = 1e-6


class Layout(ABC):
    @abstractmethod
    def positions(self, count: int) -> Array:
        """(count, 3) in wavelengths, with the first element at the origin."""

    def response(self, count: int, directions: ArrayLike) -> Array:
        """(P, count): exp(2 pi j position . u) for P directions u, (P, 3), that point away from the array."""
        u = check.array("directions", directions, ("P", 3), real=True)
        if not u.any(axis=1).all():
            raise ValueError("directions must not be zero")
        u = u / np.linalg.norm(u, axis=1, keepdims=True)
        return np.exp(2j * np.pi * u @ self.positions(count).T)


def _direction(name: str, value: ArrayLike) -> tuple[float, ...]:
    vector = check.array(name, value, (3,), real=True)
    if not vector.any():
        raise ValueError(f"{name} must not be zero")
    return tuple((vector / np.linalg.norm(vector)).tolist())


@dataclass(frozen=True, kw_only=True)
class LinearArray(Layout):
    """Elements `spacing` wavelengths apart along `axis`."""

    axis: tuple[float, ...] = (1.0, 0.0, 0.0)
    spacing: float = 0.5

    def __post_init__(self) -> None:
        vars(self).update(
            axis=_direction("axis", self.axis),
            spacing=check.positive("spacing", self.spacing),
        )

    def positions(self, count: int) -> Array:
        count = check.integer("count", count)
        return self.spacing * np.outer(np.arange(count), self.axis)


@dataclass(frozen=True, kw_only=True)
class PlanarArray(Layout):
    """Rows along `axis`, stacked along `up`, numbered row by row.

    `columns` is the length of a row. By default the rectangle is as near square as the count allows.
    """

    columns: int | None = None
    axis: tuple[float, ...] = (1.0, 0.0, 0.0)
    up: tuple[float, ...] = (0.0, 0.0, 1.0)
    spacing: float = 0.5

    def __post_init__(self) -> None:
        vars(self).update(
            columns=None if self.columns is None else check.integer("columns", self.columns, 1),
            axis=_direction("axis", self.axis),
            up=_direction("up", self.up),
            spacing=check.positive("spacing", self.spacing),
        )
        if abs(np.dot(self.axis, self.up)) > _MAX_COSINE:
            raise ValueError(f"axis and up must be perpendicular, found {self.axis} and {self.up}")

    def shape(self, count: int) -> tuple[int, int]:
        """(rows, columns), so that `phi.reshape(shape)` is the surface as it hangs."""
        count = check.integer("count", count)
        divisors = [r for r in range(1, math.isqrt(count) + 1) if count % r == 0]
        rows = max(divisors, default=1)
        columns = self.columns or max(count // rows, 1)
        if count % columns:
            raise ValueError(f"{count} elements do not fill rows of columns={columns}")
        return count // columns, columns

    def positions(self, count: int) -> Array:
        row, column = np.divmod(np.arange(count), self.shape(count)[1])
        return self.spacing * (np.outer(column, self.axis) + np.outer(row, self.up))


def check_layout(name: str, value: object) -> None:
    check.instance(name, value, Layout, "LinearArray(...) or PlanarArray(...)")


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """The P paths of one link. P may be 0.

    gain: (P,) complex amplitudes, phase included. They hold between the first elements of the two ends, or
        between their centres if `channels_from_paths` is given `origin="centre"`.
    departure_deg, arrival_deg: (P, 2) azimuth and elevation in degrees. Azimuth turns from +x to +y, and
        elevation rises from the xy plane. Each points from its own end along the path, so an arrival
        points back to where the wave comes from. A user has one antenna, and needs no arrival.
    """

    gain: Array
    departure_deg: Array
    arrival_deg: Array | None

    def __init__(
        self, gain: ArrayLike, departure_deg: ArrayLike, arrival_deg: ArrayLike | None = None
    ) -> None:
        gain = check.array("gain", gain, ("P",))
        departure_deg = _angles("departure_deg", departure_deg, len(gain))
        if arrival_deg is not None:
            arrival_deg = _angles("arrival_deg", arrival_deg, len(gain))
        vars(self).update(gain=gain, arrival_deg=arrival_deg, departure_deg=departure_deg)


def _angles(name: str, value: ArrayLike, n_paths: int) -> Array:
    if np.size(value) == 0:
        value = np.zeros((0, 2))
    angles = check.array(name, value, (n_paths, 2), real=True)
    if np.abs(angles[:, 1]).max(initial=0) > 90:
        raise ValueError(f"{name} has an elevation outside -90 to 90; a zenith angle z is 90 - z")
    return angles


def directions(angles_deg: Array) -> Array:
    """(P, 3) unit vectors from (P, 2) azimuths and elevations."""
    azimuth, elevation = np.radians(angles_deg).T
    x = np.cos(elevation) * np.cos(azimuth)
    y = np.cos(elevation) * np.sin(azimuth)
    z = np.sin(elevation)
    return np.stack([x, y, z], axis=1)


def channels_from_paths(
    bs_irs: Paths,
    irs_users: Sequence[Paths],
    bs_users: Sequence[Paths] | None,
    *,
    n_elements: int,
    n_antennas: int,
    irs_array: Layout,
    bs_array: Layout,
    noise_power: ArrayLike,
    origin: str = "first",
) -> Channels:
    """Sum each link's paths as plane waves at the carrier.

    bs_irs: the paths from the base station to the surface, with their angles of arrival.
    irs_users, bs_users: for each user, the paths from the surface and from the base station. Pass the gains
        as the waves experience them, not conjugated. `bs_users=None` is a blocked direct path.
    noise_power: watts, as a number or (K,).
    origin: the point of each array to which the gains refer. "first" is its first element, and "centre" is
        the mean position of its elements, as in Sionna RT. The wrong choice turns each path by a phase that
        depends on its direction, so that the paths add up wrongly although each has the right power.
    """
    n = check.integer("n_elements", n_elements)
    m = check.integer("n_antennas", n_antennas, 1)
    check_layout("irs_array", irs_array)
    check_layout("bs_array", bs_array)
    check.choice("origin", origin, ("first", "centre"))
    check.instance("bs_irs", bs_irs, Paths, "Paths")
    if bs_irs.arrival_deg is None:
        raise ValueError("bs_irs needs arrival_deg, the angles at the surface")

    def response(layout: Layout, count: int, angles_deg: Array) -> Array:
        """(P, count): each element's response to each path, relative to the response at `origin`."""
        u = directions(angles_deg)
        point = layout.positions(count).mean(axis=0) if origin == "centre" and count else np.zeros(3)
        return layout.response(count, u) * np.exp(-2j * np.pi * u @ point)[:, None]

    def rows(name: str, links: Sequence[Paths], layout: Layout, count: int) -> Array:
        """(K, count), conjugated because the users receive through h^H and f^H."""
        if not isinstance(links, Sequence) or not links or not all(isinstance(link, Paths) for link in links):
            raise TypeError(f"{name} must be a list with one Paths for each user")
        return np.conj([link.gain @ response(layout, count, link.departure_deg) for link in links])

    h = rows("irs_users", irs_users, irs_array, n)
    f = None if bs_users is None else rows("bs_users", bs_users, bs_array, m)
    if f is not None and len(f) != len(h):
        raise ValueError(f"irs_users lists {len(h)} users, but bs_users lists {len(f)}")
    arriving = response(irs_array, n, bs_irs.arrival_deg).T * bs_irs.gain
    departing = response(bs_array, m, bs_irs.departure_deg)
    return Channels(arriving @ departing, h, f, noise_power)
