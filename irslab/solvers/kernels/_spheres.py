"""The sets on which the optimiser moves. Each is a product of unit spheres.

An element's variables are one point on a sphere. For unit modulus that is the circle: two coordinates, the
real and the imaginary part. For |phi_n| <= 1 there is a third coordinate, which no user sees. A relaxation of
rank r has 2r coordinates. On a `Practical` surface the point on the circle gives the phase, and the phase
gives the amplitude. A multicast beam of unit power is one point on a single large sphere.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._lbfgs import Part
from irslab.solvers.kernels._products import TINY, Split

# The preconditioner adds this share of the mean curvature, so that an idle element takes no huge step.
_CURVATURE_FLOOR = 0.1
_LEAST_CURVATURE = 1e-14  # where no user sees the surface at all
_MOST_SINGLE = 1e37  # the preconditioner needs few digits, and single precision divides sooner
_LEAST_HEIGHT = 1e-12  # at the curve's lowest point, where an exponent under 1 has no slope


class Elements(NamedTuple):
    """The surface's variables: N + 1 points on spheres, of which the last stands for the constant 1."""

    x: Array  # (coordinates, N + 1). This and the next three are views of the optimiser's flat vectors.
    gradient: Array
    scale: Array
    V: Split  # (2, rank, N + 1): the coordinates that the users see
    is_real: bool  # whether V's imaginary part is held at zero
    free: Array  # (N + 1,): 1, or 0 to hold an element where it is
    curve: Array  # a `Practical` surface's beta_min, exponent, and offset's cosine and sine; or else empty
    amplitude: Array  # (2, N + 1): on that curve, each amplitude and its slope in the sine
    radial: Array  # (N + 1,): the loss's slope outwards from each sphere, at the last point


@kernel
def column_dots(a: Array, b: Array) -> Array:
    """The inner product of each column of a with that column of b."""
    dots = np.zeros(a.shape[1])
    for c in range(len(a)):
        for n in range(len(dots)):
            dots[n] += a[c, n] * b[c, n]
    return dots


@kernel
def normalise(x: Array) -> Array:
    """Scale each column to unit length, in place. Returns the factors by which it scaled them."""
    coordinates, size = x.shape
    factors = column_dots(x, x)
    for n in range(size):
        factors[n] = 1 / math.sqrt(factors[n] + TINY)
    for c in range(coordinates):
        for n in range(size):
            x[c, n] *= factors[n]
    return factors


@kernel
def normalise_back(x: Array, factors: Array, g: Array) -> None:
    """Replace the gradient g in the normalised x by the gradient in x as it was before."""
    radial = column_dots(g, x)
    for c in range(len(x)):
        for n in range(len(radial)):
            g[c, n] = (g[c, n] - radial[n] * x[c, n]) * factors[n]


@kernel
def place_elements(elements: Elements) -> Split:
    """Put each element back on its sphere. Returns V, with the amplitudes of the curve if there is one."""
    x, curve, amplitude = elements.x, elements.curve, elements.amplitude
    normalise(x)
    if not len(curve):
        return elements.V
    beta_min, exponent, cos_offset, sin_offset = curve[0], curve[1], curve[2], curve[3]
    V = np.empty(elements.V.shape)
    for n in range(x.shape[1] - 1):
        sine = -x[1, n] * cos_offset - x[0, n] * sin_offset  # the physical phase is minus the angle of x
        height = max((1 + sine) / 2, _LEAST_HEIGHT)
        rise = (1 - beta_min) * height**exponent
        amplitude[0, n] = beta_min + rise
        amplitude[1, n] = exponent * rise / (2 * height)
    for n in range(x.shape[1]):
        V[0, 0, n], V[1, 0, n] = amplitude[0, n] * x[0, n], amplitude[0, n] * x[1, n]
    return V


@kernel
def place_elements_back(elements: Elements, dV: Split, curvature: Array) -> None:
    """Set the gradient along the spheres, and the preconditioner. dV is overwritten.

    On a sphere, the curvature at an optimum is the length of the full gradient. Dividing by that leaves
    L-BFGS a Hessian that is nearly the identity plus a term of low rank.
    curvature: (N + 1,), any more curvature that the model knows of.
    """
    x, gradient, scale, V, is_real, free, curve, amplitude, radial = elements
    _, rank, size = V.shape
    if len(curve):
        for n in range(size):
            outwards = (dV[0, 0, n] * x[0, n] + dV[1, 0, n] * x[1, n]) * amplitude[1, n]
            dV[0, 0, n] = amplitude[0, n] * dV[0, 0, n] - outwards * curve[3]
            dV[1, 0, n] = amplitude[0, n] * dV[1, 0, n] - outwards * curve[2]
    seen = rank if is_real else 2 * rank
    g = dV.reshape((2 * rank, size))

    length = np.zeros(size)  # of each element's gradient
    for n in range(size):
        radial[n] = 0.0
    for c in range(seen):
        for n in range(size):
            radial[n] += g[c, n] * x[c, n]
            length[n] += g[c, n] * g[c, n]
    total = 0.0
    for n in range(size):
        length[n] = np.sqrt(np.float32(min(length[n], _MOST_SINGLE)))
        total += length[n]
    floor = _CURVATURE_FLOOR * (total - length[size - 1]) / size + _LEAST_CURVATURE
    for n in range(size):
        scale[0, n] = np.float32(free[n]) / np.float32(min(length[n] + floor + curvature[n], _MOST_SINGLE))
    for c in range(len(x)):
        for n in range(size):
            gradient[c, n] = (g[c, n] if c < seen else 0.0) - radial[n] * x[c, n]
    for c in range(1, len(x)):
        for n in range(size):
            scale[c, n] = scale[0, n]


@kernel
def place_beam_back(beam: Part, du: Split) -> None:
    """Set the gradient along the beam's sphere, and the preconditioner, as for the elements."""
    u, g, gradient, scale = beam.x.ravel(), du.ravel(), beam.gradient.ravel(), beam.scale.ravel()
    radial = total = 0.0
    for n in range(len(u)):
        radial += g[n] * u[n]
        total += g[n] * g[n]
    for n in range(len(u)):
        gradient[n] = g[n] - radial * u[n]
        scale[n] = 1 / (math.sqrt(total) + _LEAST_CURVATURE)
