"""What one element of the surface can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array


class Surface(ABC):
    """The set of values that each phi_n may take."""

    @abstractmethod
    def project(self, phi: ArrayLike) -> Array:
        """What this surface makes of `phi`, element by element. Feasible values stay as they are."""


@dataclass(frozen=True)
class Ideal(Surface):
    """Any phase, and any amplitude up to 1."""

    def project(self, phi: ArrayLike) -> Array:
        phi = check.array("phi", phi)
        return phi / np.maximum(np.abs(phi), 1.0)


@dataclass(frozen=True)
class UnitModulus(Surface):
    """Any phase, at amplitude 1."""

    def project(self, phi: ArrayLike) -> Array:
        return unit(check.array("phi", phi))


def unit(values: Array) -> Array:
    """values / |values|, and 1 where there is no phase to keep."""
    size = np.abs(values)
    if size.min(initial=1) > 1e-300:
        return values * (1 / size)
    return np.divide(values, size, out=np.ones(values.shape, complex), where=size > 1e-300)


def check_surface(surface: object) -> None:
    check.instance("surface", surface, Surface, "a surface such as Ideal() or UnitModulus()")
