"""What one element of the surface can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array

_ROUNDING = 1e-12  # two states this close are the same, and an amplitude may pass 1 by as much
_FEASIBLE = 1e-5  # a phi that was stored in single precision, or with six digits, misses its set by less


class Surface(ABC):
    """The set of values that each phi_n may take.

    Attributes:
        has_unit_circle: Whether the surface allows every phase at amplitude 1.
    """

    # Whether every phase is allowed at amplitude 1, so that a unit-modulus design needs no projection.
    has_unit_circle = False
    _reflects = True  # whether it has any value but zero

    @abstractmethod
    def project(self, phi: ArrayLike) -> Array:
        """Map each entry of phi to a value that this surface allows. Allowed values stay as they are.

        Args:
            phi: Complex values, usually (N,).

        Returns:
            An array of the same shape. The description of the class says how each value is chosen.
        """

    def _distance(self, phi: Array) -> float:
        """The furthest that projection moves any element of phi. It is zero if phi is feasible."""
        return float(np.abs(phi - self.project(phi)).max(initial=0))


@dataclass(frozen=True)
class Ideal(Surface):
    """A surface whose elements take any phase, and any amplitude up to 1.

    This is the default surface, and the one that the paper optimises over. Projection keeps the phase, and
    reduces an amplitude over 1 to 1.
    """

    has_unit_circle = True

    def project(self, phi: ArrayLike) -> Array:
        phi = check.array("phi", phi)
        return phi / np.maximum(np.abs(phi), 1.0)


@dataclass(frozen=True)
class UnitModulus(Surface):
    """A surface whose elements take any phase, always at amplitude 1.

    Projection keeps the phase and sets the amplitude to 1. It maps zero to 1.
    """

    has_unit_circle = True

    def project(self, phi: ArrayLike) -> Array:
        return unit(check.array("phi", phi))


@dataclass(frozen=True)
class Discrete(Surface):
    """A surface whose elements have amplitude 1, and one of `2^bits` equally spaced phases.

    The phases are `2 pi l / 2^bits` for the integers l from 0 to `2^bits - 1`. Projection rounds each phase
    to the nearest of these.

    Args:
        bits: The number of control bits per element, from 1 to 16. It is also a read-only attribute.
    """

    bits: int

    def __post_init__(self) -> None:
        vars(self)["bits"] = check.integer("bits", self.bits, 1, 16)

    def states(self, phi: ArrayLike) -> Array:
        """The integers that a controller needs in order to set the surface to phi.

        Args:
            phi: Complex values, usually (N,). Each phase is rounded to the nearest allowed one.

        Returns:
            For each entry, the integer l for which the physical reflection coefficient `conj(phi)` is
            `exp(2 pi j l / 2^bits)`.
        """
        turns = -np.angle(check.array("phi", phi)) / (2 * np.pi)
        return np.rint(turns * 2**self.bits).astype(np.int64) % 2**self.bits

    def project(self, phi: ArrayLike) -> Array:
        return np.exp(-2j * np.pi * np.arange(2**self.bits) / 2**self.bits)[self.states(phi)]


@dataclass(frozen=True, init=False)
class States(Surface):
    """A surface whose elements each take one of a few given states, such as measured ones.

    Projection picks the nearest state in the complex plane.

    Args:
        reflections: The physical reflection coefficient of each state, which is `conj(phi)`. They are
            distinct complex numbers, with linear amplitudes of at most 1. `Solution.states` indexes them in
            this order. The attribute `reflections` keeps them as a tuple.

    Raises:
        ValueError: If there is no state, a state is repeated, or an amplitude is over 1.
    """

    reflections: tuple[complex, ...]

    def __init__(self, reflections: ArrayLike) -> None:
        values = check.array("reflections", reflections, ("L",))
        if not len(values):
            raise ValueError("reflections is empty: give the reflection coefficient of each state")
        if np.abs(values).max() > 1 + _ROUNDING:
            raise ValueError(
                f"reflections has an amplifying state: number {np.abs(values).argmax()} has the amplitude "
                f"{np.abs(values).max():.6g}, over 1. Amplitudes are linear, not decibels."
            )
        for first, second in np.argwhere(np.triu(np.abs(values[:, None] - values) < _ROUNDING, 1)):
            raise ValueError(f"reflections has a repeated state: numbers {first} and {second} are the same")
        vars(self)["reflections"] = tuple(values.tolist())

    @property
    def _reflects(self) -> bool:  # type: ignore[override]
        return any(self.reflections)

    def states(self, phi: ArrayLike) -> Array:
        """The integers that a controller needs in order to set the surface to phi.

        Args:
            phi: Complex values, usually (N,).

        Returns:
            For each entry, the index in `reflections` of the state that is nearest to `conj(phi)`.
        """
        return np.abs(check.array("phi", phi).conj()[..., None] - self.reflections).argmin(axis=-1)

    def project(self, phi: ArrayLike) -> Array:
        return np.conj(self.reflections)[self.states(phi)]


@dataclass(frozen=True)
class Practical(Surface):
    """A surface whose elements take any phase, at an amplitude that depends on that phase.

    This is the model of Abeywickrama et al. At the physical phase theta, which is the angle of `conj(phi)`,
    the amplitude is::

        (1 - beta_min) ((sin(theta - offset) + 1) / 2)^exponent + beta_min

    Projection keeps the phase and takes the amplitude of that phase, as the hardware would if it were given
    an ideal design. Each argument is also a read-only attribute.

    Args:
        beta_min: The smallest amplitude, linear, from 0 to 1.
        offset: The shift of the curve, in radians. The amplitude is smallest at `theta = offset - pi / 2`.
            The default is 0.43 pi.
        exponent: The steepness of the curve, 0 or more. 0 gives amplitude 1 at every phase.
    """

    beta_min: float = 0.2
    offset: float = 0.43 * np.pi
    exponent: float = 1.6

    def __post_init__(self) -> None:
        vars(self).update(
            beta_min=check.number("beta_min", self.beta_min, 0, 1),
            offset=check.number("offset", self.offset),
            exponent=check.number("exponent", self.exponent, 0),
        )

    def amplitude(self, theta: ArrayLike) -> Array:
        """The amplitude of an element at a given phase.

        Args:
            theta: The physical phase in radians, as a number or an array.

        Returns:
            The linear amplitude, between `beta_min` and 1, with the same shape.
        """
        height = (np.sin(np.subtract(theta, self.offset)) + 1) / 2
        return (1 - self.beta_min) * height**self.exponent + self.beta_min

    def project(self, phi: ArrayLike) -> Array:
        phi = check.array("phi", phi)
        theta = np.where(phi == 0, self.offset - np.pi / 2, -np.angle(phi))  # zero gets the least amplitude
        return self.amplitude(theta) * np.exp(-1j * theta)


def unit(values: Array) -> Array:
    """values / |values|, and 1 where there is no phase to keep."""
    size = np.abs(values)
    if size.min(initial=1) > 1e-300:
        return values * (1 / size)
    return np.divide(values, size, out=np.ones(values.shape, complex), where=size > 1e-300)


def check_feasible(name: str, phi: Array, surface: Surface) -> None:
    """Refuse a phi that the surface cannot take, give or take the rounding of another program."""
    distance = surface._distance(phi)
    if distance > _FEASIBLE:
        raise ValueError(f"{name} is not feasible on {surface}: an element lies {distance:.3g} off it")


def check_surface(surface: object) -> None:
    check.instance("surface", surface, Surface, "a surface such as Ideal() or Discrete(2)")
