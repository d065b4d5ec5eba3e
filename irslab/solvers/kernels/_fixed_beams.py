"""The optimiser's loops for fixed beams: each goes from the variables to the users, and back to the gradient.

In every loop V (rank, N + 1) is [phi; 1] at rank one, and a factor of the relaxation at a higher rank.
Y holds the amplitudes that the users receive.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._lbfgs import Lbfgs, next_point, next_round
from irslab.solvers.kernels._products import Split, adjoint, forward, receive, receive_back
from irslab.solvers.kernels._spheres import (
    Elements,
    column_dots,
    normalise,
    normalise_back,
    place_elements,
    place_elements_back,
)
from irslab.solvers.kernels._users import Users, score_amplitudes

_WIDEST_LOG = 200.0  # the log size in u of a user who is far ahead runs off towards minus infinity


@kernel
def ascend_multicast(B: Split, elements: Elements, lbfgs: Lbfgs) -> None:
    """User k receives row k of B times each row of V."""
    no_curvature = np.zeros(B.shape[2])
    while next_round(lbfgs):
        while next_point(lbfgs):
            V = place_elements(elements)
            dY, _ = score_amplitudes(forward(B, V), V.shape[1], lbfgs.users, lbfgs.score)
            place_elements_back(elements, adjoint(B, dY), no_curvature)


class Softening(NamedTuple):
    """How `core._nulling` changes the interference that an ascent sees. Its docstring has the reasons."""

    root_softness: Array  # (K,), or empty if the interference is seen as it is
    U: Split  # (2, J rank, K): the offsets, laid out like Y
    inverse: Split  # (2, rank, N + 1): the pseudo-inverse of V when the offsets were set


@kernel
def _skew_part(R: Split) -> Split:
    """(R - R^H) / 2. This map is its own adjoint."""
    skew = np.empty(R.shape)
    for c in range(R.shape[1]):
        for b in range(R.shape[1]):
            skew[0, c, b] = (R[0, c, b] - R[0, b, c]) / 2
            skew[1, c, b] = (R[1, c, b] + R[1, b, c]) / 2
    return skew


@kernel
def _soften(softening: Softening, users: Users, V: Split, Y: Split) -> None:
    """Replace each user's interference y by sqrt(s) (y + (I + R) U), where R says how far V has turned."""
    root_softness, U, inverse = softening
    R = _skew_part(forward(inverse, V))
    rank = V.shape[1]
    for p in range(Y.shape[1]):
        stream, c = p // rank, p % rank
        for k in range(Y.shape[2]):
            if stream != users[k].own:
                re, im = Y[0, p, k] + U[0, p, k], Y[1, p, k] + U[1, p, k]
                for b in range(rank):
                    ur, ui = U[0, stream * rank + b, k], U[1, stream * rank + b, k]
                    re += R[0, c, b] * ur - R[1, c, b] * ui
                    im += R[0, c, b] * ui + R[1, c, b] * ur
                Y[0, p, k], Y[1, p, k] = root_softness[k] * re, root_softness[k] * im


@kernel
def _soften_back(softening: Softening, users: Users, dY: Split) -> Split:
    """Replace dY by the gradient in Y before it was softened. Returns the gradient in V by way of R."""
    root_softness, U, inverse = softening
    rank = inverse.shape[1]
    dR = np.zeros((2, rank, rank))
    for p in range(dY.shape[1]):
        stream, c = p // rank, p % rank
        for k in range(dY.shape[2]):
            if stream != users[k].own:
                re, im = root_softness[k] * dY[0, p, k], root_softness[k] * dY[1, p, k]
                dY[0, p, k], dY[1, p, k] = re, im
                for b in range(rank):
                    ur, ui = U[0, stream * rank + b, k], U[1, stream * rank + b, k]
                    dR[0, c, b] += re * ur + im * ui
                    dR[1, c, b] += im * ur - re * ui
    return adjoint(inverse, _skew_part(dR))


@kernel
def interference_curvature(leak: Array, multipliers: Array, rest: Array) -> Array:
    """(N + 1,): the curvature that interference adds to the loss, in each element's own coordinates."""
    curvature = np.zeros(leak.shape[1])
    for k in range(len(rest)):
        weight = 2 * multipliers[k] / rest[k]
        for n in range(len(curvature)):
            curvature[n] += weight * leak[k, n]
    return curvature


@kernel
def ascend_downlink(
    A: Split, C: Split, leak: Array, softening: Softening, elements: Elements, lbfgs: Lbfgs
) -> None:
    """Row j of C is stream j on each path, and row k of A is each path's channel to user k.

    leak: (K, N + 1), the interference that each element alone would cause each user.
    """
    is_softened = len(softening.root_softness) > 0
    while next_round(lbfgs):
        while next_point(lbfgs):
            V = place_elements(elements)
            Y = receive(A, C, V)
            if is_softened:
                _soften(softening, lbfgs.users, V, Y)
            dY, rest = score_amplitudes(Y, V.shape[1], lbfgs.users, lbfgs.score)
            if is_softened:
                turning = _soften_back(softening, lbfgs.users, dY)
            dV = receive_back(A, C, V, dY)
            if is_softened:
                dV += turning
            place_elements_back(elements, dV, interference_curvature(leak, lbfgs.users["slope"], rest))


@kernel
def span_factor(B: Split, x: Array) -> tuple[Split, Array, Array]:
    """V from the span variables x (1 + 2 rank, K): it is u conj(B), with its columns at unit length.

    Column k of u is exp(x[0, k]) times the direction x[1:, k]. Returns V, those sizes, and the factors
    by which V's columns were scaled.
    """
    rank, K = len(x) // 2, x.shape[1]
    normalise(x[1:])
    sizes = np.empty(K)
    u = np.empty((2 * rank, K))
    for k in range(K):
        sizes[k] = math.exp(min(max(x[0, k], -_WIDEST_LOG), _WIDEST_LOG))
        for c in range(2 * rank):
            u[c, k] = sizes[k] * x[1 + c, k]
    V = adjoint(B, u.reshape((2, rank, K)))
    return V, sizes, normalise(V.reshape((2 * rank, B.shape[2])))


@kernel
def ascend_in_span(B: Split, x: Array, gradient: Array, lbfgs: Lbfgs) -> None:
    """Multicast in the variables of `span_factor`. x and its gradient are views of the optimiser's."""
    rank, K = len(x) // 2, x.shape[1]
    flat = (2 * rank, B.shape[2])
    while next_round(lbfgs):
        while next_point(lbfgs):
            V, sizes, factors = span_factor(B, x)
            dY, _ = score_amplitudes(forward(B, V), rank, lbfgs.users, lbfgs.score)
            dV = adjoint(B, dY)
            normalise_back(V.reshape(flat), factors, dV.reshape(flat))
            du = forward(B, dV).reshape((2 * rank, K))
            radial = column_dots(du, x[1:])
            for k in range(K):
                gradient[0, k] = sizes[k] * radial[k]
                for c in range(2 * rank):
                    gradient[1 + c, k] = sizes[k] * (du[c, k] - radial[k] * x[1 + c, k])
