"""Simple sets that stand in for a surface's values, in the search and in the bounds.

A *cover* is a set that contains a surface's values, and whose relaxation is known. It writes phi in terms of
new variables psi. Putting that into the channels gives a problem of the same kind in psi, which lies in the
unit discs, on the unit circle, or at +1 and -1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._surfaces import Practical, States, Surface
from irslab.solvers.core._linalg import scipy_optimize

_CURVE_CELLS = 2**14  # a curve's enclosing disc is proved on this many, which adds about 2e-4 to its radius
_RADIUS_MARGIN = 1e-8  # so that a check in other arithmetic still passes


class Cover(NamedTuple):
    """A set that contains a surface's values.

    name: as `Bound.relaxation` gives it.
    on_edge: |psi_n| = 1, so that a certificate's element weights may have either sign.
    real: psi is real.
    """

    name: str
    centre: complex = 0j
    radius: complex = 1.0
    on_edge: bool = False
    real: bool = False

    @property
    def radii(self) -> list[complex]:
        """phi = centre + sum_i radii_i psi_i, for the blocks psi_i of N entries. Only sign pairs have two."""
        return [(1 + 1j) / 2, (1 - 1j) / 2] if self.name == "sign_pairs" else [self.radius]

    def to_psi(self, phi: Array) -> Array:
        return (phi - self.centre) / self.radius

    def to_phi(self, psi: Array, surface: Surface) -> Array:
        """The phi that psi stands for, without any rounding error: it is exactly on the surface."""
        if self is DISCS:
            return psi
        return surface.project(self.centre + np.dot(self.radii, np.split(psi, len(self.radii))))

    def substituted(self, c: Channels) -> Channels:
        """The channels that psi sees."""
        if self in (DISCS, CIRCLES, SIGNS):
            return c
        h = np.hstack([radius * c.h for radius in self.radii])
        direct = c.f + self.centre * (c.h @ c.G.conj())
        return Channels(np.vstack([c.G] * len(self.radii)), h, direct, c.noise_power)


DISCS = Cover("discs")
CIRCLES = Cover("circles", on_edge=True)
SIGNS = Cover("signs", on_edge=True, real=True)
SIGN_PAIRS = Cover("sign_pairs", on_edge=True, real=True)

MATCHED = ("signs", "two_states")  # over these covers, a multicast design is bounded by matched beams


@lru_cache
def enclosing_disc(surface: Practical) -> Cover:
    """Nearly the smallest disc around the curve, with a radius that is proved and not only sampled.

    The curve is symmetric about its strongest phase, so the centre c lies there. With s the sine in its
    formula, a point of amplitude a(s) is at the squared distance a^2 + c^2 - 2 a c s. In a cell of s, where a
    is monotone, that is largest at the least s and at one end of a's range.
    """
    theta = np.linspace(-np.pi / 2, np.pi / 2, _CURVE_CELLS // 2 + 1)
    amplitude = surface.amplitude(theta + surface.offset)
    ends = np.array([amplitude[:-1], amplitude[1:]])
    least_sine = np.sin(theta[:-1])

    def radius(c: float) -> float:
        return float(np.sqrt((ends**2 + c**2 - 2 * ends * c * least_sine).max()))

    c = scipy_optimize().minimize_scalar(radius, bounds=(0, 1)).x
    centre = c * np.exp(-1j * (surface.offset + np.pi / 2))  # phi is the conjugate of the reflection
    return Cover("enclosing_disc", complex(centre), radius(c) + _RADIUS_MARGIN)


@lru_cache
def covers_of_states(surface: States) -> list[Cover]:
    """Nearly the smallest disc around the states. Two states are also exactly centre + radius (+1 or -1)."""
    values = np.conj(surface.reflections)

    def radius(centre: Array) -> float:
        return float(np.abs(values - complex(*centre)).max())

    mean = values.mean()
    centre = scipy_optimize().minimize(radius, [mean.real, mean.imag], method="Nelder-Mead").x
    disc = Cover("enclosing_disc", complex(*centre), radius(centre) + _RADIUS_MARGIN)
    if len(values) != 2:
        return [disc]
    return [disc, Cover("two_states", values.mean(), (values[0] - values[1]) / 2, on_edge=True, real=True)]
