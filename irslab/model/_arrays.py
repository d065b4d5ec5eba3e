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
        """The position of each element, with the first at the origin.

        Args:
            count: The number of elements.

        Returns:
            A (count, 3) array of x, y and z coordinates, in wavelengths.
        """

    def response(self, count: int, directions: ArrayLike) -> Array:
        """The array response (steering vector) for each of P directions.

        Args:
            count: The number of elements.
            directions: (P, 3) vectors that point away from the array. They need not have unit length.

        Returns:
            A (P, count) complex array. For a unit direction u and an element at the position r, in
            wavelengths, the entry is `exp(2 pi j r . u)`.
        """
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
    """A uniform linear array, for the base station's antennas or the surface's elements.

    A layout says only how the elements are arranged. Their number comes from the `Scenario`, or the call of
    `channels_from_paths`, that uses the layout. Each argument is also a read-only attribute.

    Args:
        axis: The direction (x, y, z) of the line of elements. It is stored with unit length.
        spacing: The distance between neighbouring elements, in wavelengths.
    """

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
    """A uniform rectangular array, whose elements are numbered row by row.

    The number of elements comes from the `Scenario`, or the call of `channels_from_paths`, that uses the
    layout. Each argument is also a read-only attribute.

    Args:
        columns: The number of elements in a row. By default the rectangle is as nearly square as the number
            of elements allows.
        axis: The direction (x, y, z) along a row. It is stored with unit length.
        up: The direction from one row to the next, which must be perpendicular to `axis`.
        spacing: The distance between neighbouring elements, and between rows, in wavelengths.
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
        """The numbers of rows and columns, so that `phi.reshape(shape)` has the layout of the surface.

        Args:
            count: The number of elements.

        Returns:
            The pair (rows, columns).

        Raises:
            ValueError: If `count` is not a multiple of `columns`.
        """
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
    """The P propagation paths of one link, as a ray tracer reports them. P may be 0.

    Each direction is an azimuth and an elevation, in degrees. The azimuth turns from +x towards +y, and the
    elevation rises from the xy plane, between -90 and 90. A direction points from its own end of the link
    along the path, so a direction of arrival points back to where the wave comes from. Each argument is also
    a read-only attribute.

    Args:
        gain: The (P,) complex amplitude gains, linear and with their phases. They hold between the first
            elements of the arrays at the two ends, or between the arrays' centres if `channels_from_paths` is
            given `origin="centre"`.
        departure_deg: The (P, 2) directions of departure.
        arrival_deg: The (P, 2) directions of arrival. A link that ends at a user does not need them, because
            users have a single antenna.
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
    """Build channels from a ray tracer's paths, by summing them as plane waves at the carrier frequency.

    Give the gains as the waves experience them, without conjugating them.

    Args:
        bs_irs: The `Paths` from the base station to the surface, with their directions of arrival.
        irs_users: A list with one `Paths` per user, from the surface to that user.
        bs_users: A list with one `Paths` per user, from the base station to that user. None means that the
            direct paths are blocked.
        n_elements: The number N of elements of the surface.
        n_antennas: The number M of antennas at the base station.
        irs_array: The layout of the surface, a `LinearArray` or a `PlanarArray`.
        bs_array: The layout of the base station's antennas.
        noise_power: The noise power in watts, as one number or (K,).
        origin: The point of each array to which the gains refer. "first" is its first element, and "centre"
            is the mean position of its elements, as in Sionna RT. The wrong choice shifts the phase of each
            path by an amount that depends on its direction, so that the paths add up wrongly although each
            has the right power.

    Returns:
        One `Channels`.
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
