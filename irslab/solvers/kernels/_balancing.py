"""Balanced steps: max-min for fixed beams, with the users' multipliers found exactly in every step.

This is sequential quadratic programming (SQP). Let e_k = log(SNR_k / weight_k), and let S hold the *slopes*
of e in the elements' angles. A step delta maximises

    min_k (e_k + S_k delta) - delta^T Diag(d) delta / 2t,

where d estimates each element's curvature, and t is a step length. Like a step of the paper's SCA, that is a
convex problem. Its dual has only K variables, the users' multipliers:

    minimise  lambda . e + (t / 2) lambda^T Q lambda  over lambda >= 0 with sum 1,

where Q = S Diag(d)^-1 S^T. Then delta = t Diag(d)^-1 S^T lambda. The dual's value less min_k e_k is the gain
that the step predicts. It is zero exactly where the KKT conditions hold. Every iterate is feasible, and
better than the one before.

Start reading at `balance_surface`, which is that loop. `_gauss_newton` has another for a high SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._dual import solve_dual
from irslab.solvers.kernels._fixed_beams import interference_curvature
from irslab.solvers.kernels._products import TINY, Split, forward, path_rows, reflect

# d has this share of the users' separate pulls on an element, so that it is not zero where those cancel.
_CURVATURE_FLOOR = 0.1
_LEAST_CURVATURE = 1e-14  # where no user sees an element at all

# t falls by the first factor after a step that gains nothing. After a success it grows by the second, up to
# the longest length.
SHRINK = 0.35
GROWTH = 1.5
_LONGEST = 1.5

# An element on the edge of its disc has no gradient inwards, so it starts at least this far in (squared).
LEAST_DEPTH = 1e-2

# What is left to gain is several times what the next step predicts. So the steps go on until that is under
# this share of the tolerance.
_TOL_SHARE = 0.3


class Model(NamedTuple):
    """What the users receive and want, and how the elements may move."""

    A: Split  # each path's channel to each user. Multicast's one beam is folded in, which makes it B.
    own: Array  # the stream that each user wants
    weights: Array  # (K,): the objective's
    free: Array  # (N + 1,): 1 for each element that may move, and else 0
    inside: bool  # whether amplitudes may fall under 1


class Streams(NamedTuple):
    """What downlink has besides. Multicast passes None, and numba then compiles none of the code for it."""

    C: Split  # each stream's wave on each path
    leak: Array  # (K, N + 1): the interference that each element alone would cause each user


class Point(NamedTuple):
    """A setting of the surface, and how the users fare there.

    Each element has a phase, an amplitude and a *depth*. The last two lie on a unit circle. So one angle
    turns the phase, and a second one, if the model has any, sets the amplitude.
    """

    elements: Array  # (4, N + 1): the cosine and sine of each phase, the amplitude, and the depth
    e: Array  # (K,)
    least: float  # min_k e_k
    de_dY: Split  # (K, J): the gradient of e_k in the amplitude of each stream at user k
    rest: Array  # (K,): noise plus interference


@kernel
def elements_of(phi: Array, inside: bool) -> Array:
    N = len(phi)
    elements = np.empty((4, N + 1))
    for n in range(N + 1):
        v = phi[n] if n < N else 1 + 0j
        size = math.sqrt(v.real**2 + v.imag**2)
        elements[0, n], elements[1, n] = (v.real / size, v.imag / size) if size > 0 else (1.0, 0.0)
        elements[3, n] = math.sqrt(max(1 - size * size, LEAST_DEPTH)) if inside and n < N else 0.0
        elements[2, n] = math.sqrt(1 - elements[3, n] ** 2)
    return elements


@kernel
def phi_at(elements: Array) -> Array:
    """The setting, turned so that the last entry, which multiplies the direct paths, is 1 again."""
    N = elements.shape[1] - 1
    back = complex(elements[0, N], -elements[1, N])
    phi = np.empty(N, np.complex128)
    for n in range(N):
        phi[n] = complex(elements[0, n], elements[1, n]) * back * elements[2, n]
    return phi


@kernel
def evaluate(model: Model, streams: Streams | None, elements: Array) -> Point:
    V = np.empty((2, 1, elements.shape[1]))
    for n in range(elements.shape[1]):
        V[0, 0, n], V[1, 0, n] = elements[0, n] * elements[2, n], elements[1, n] * elements[2, n]
    Y = forward(model.A, V if streams is None else reflect(streams.C, V))
    _, J, K = Y.shape
    e, rest, de_dY = np.empty(K), np.empty(K), np.empty((2, K, J))
    least = math.inf
    for k in range(K):
        own = model.own[k]
        signal = Y[0, own, k] * Y[0, own, k] + Y[1, own, k] * Y[1, own, k] + TINY
        rest[k] = 1.0
        for j in range(J):
            rest[k] += (Y[0, j, k] * Y[0, j, k] + Y[1, j, k] * Y[1, j, k]) * (j != own)
        e[k] = math.log(signal / (rest[k] * model.weights[k]) + TINY)
        least = min(least, e[k])
        for j in range(J):
            factor = 2 / signal if j == own else -2 / rest[k]
            de_dY[0, k, j], de_dY[1, k, j] = factor * Y[0, j, k], factor * Y[1, j, k]
    return Point(elements, e, least, de_dY, rest)


@kernel
def _downlink_rows(A: Split, C: Split, de_dY: Split, N: int) -> Split:
    """Row k is the conjugate of e_k's gradient in [phi; 1]. Only the first N + 1 columns count."""
    rows = path_rows(A, C, de_dY)
    for k in range(A.shape[1]):
        for n in range(N + 1, A.shape[2]):  # the direct paths share the constant
            rows[0, k, N] += rows[0, k, n]
            rows[1, k, N] += rows[1, k, n]
    return rows


@kernel
def set_slopes(
    model: Model, streams: Streams | None, point: Point, multipliers: Array, S: Array
) -> tuple[Array, float]:
    """Fill the first K rows of S (rows, angles, N + 1). Returns d, and the elements' total inward pull.

    User k's *pull* on element n is a complex number. Its real part is e_k's slope in the amplitude, and minus
    its imaginary part is the slope in the phase. d is about the size of the pulls' sum under the multipliers.
    """
    elements, de_dY, size = point.elements, point.de_dY, S.shape[2]
    rows = model.A if streams is None else _downlink_rows(model.A, streams.C, de_dY, size - 1)
    total = np.zeros((3, size))  # under the multipliers: the pull's two parts, and the sum of its squares
    for k in range(len(multipliers)):
        # Downlink's rows have the factor conj(de_dY) already. Multicast's are B, which gets it here.
        cr, ci = (de_dY[0, k, 0], -de_dY[1, k, 0]) if streams is None else (1.0, 0.0)
        weight = multipliers[k]
        for n in range(size):
            re = rows[0, k, n] * elements[0, n] - rows[1, k, n] * elements[1, n]
            im = rows[0, k, n] * elements[1, n] + rows[1, k, n] * elements[0, n]
            re, im = cr * re - ci * im, cr * im + ci * re
            S[k, 0, n] = -im
            if model.inside:
                S[k, 1, n] = re * elements[3, n]
            total[0, n] += weight * re
            total[1, n] += weight * im
            total[2, n] += weight * weight * (re * re + im * im)
    d, inward = np.empty(size), 0.0
    for n in range(size):
        pull = math.sqrt(total[0, n] * total[0, n] + total[1, n] * total[1, n])
        d[n] = pull + _CURVATURE_FLOOR * math.sqrt(total[2, n]) + _LEAST_CURVATURE
        inward += max(-total[0, n], 0.0) * (n < size - 1)
    return d, inward


@kernel
def _gram(S: Array) -> Array:
    """S S^T, in blocks of 2 by 4 so that each value that is loaded is used more than once.

    At these sizes BLAS was measured to take much longer.
    """
    K = len(S)
    Q = np.empty((K, K))
    for a in range(0, K, 2):
        b = min(a + 1, K - 1)
        for k in range(0, b + 1, 4):
            l, m, o = min(k + 1, K - 1), min(k + 2, K - 1), min(k + 3, K - 1)
            ak = al = am = ao = bk = bl = bm = bo = 0.0
            for n in range(S.shape[1]):
                x, y, sk, sl, sm, so = S[a, n], S[b, n], S[k, n], S[l, n], S[m, n], S[o, n]
                ak, al, am, ao = ak + x * sk, al + x * sl, am + x * sm, ao + x * so
                bk, bl, bm, bo = bk + y * sk, bl + y * sl, bm + y * sm, bo + y * so
            Q[a, k], Q[a, l], Q[a, m], Q[a, o] = ak, al, am, ao
            Q[b, k], Q[b, l], Q[b, m], Q[b, o] = bk, bl, bm, bo
    for a in range(K):
        for k in range(a):
            Q[k, a] = Q[a, k]
    return Q


@kernel
def scale_rows(S: Array, d: Array, free: Array) -> tuple[Array, Array]:
    """Multiply each row of S by d^-1/2, or by 0 where an element is held. Returns that scale, and S S^T."""
    scale = np.empty(len(d))
    for n in range(len(d)):
        scale[n] = free[n] / math.sqrt(d[n])
    for k in range(len(S)):
        for angle in range(S.shape[1]):
            for n in range(len(d)):
                S[k, angle, n] *= scale[n]
    return scale, _gram(S.reshape((len(S), S[0].size)))


@kernel
def move(elements: Array, S: Array, scale: Array, t: float, mixture: Array) -> Array:
    """Step along the tangents by t times this mixture of rows, and return to the nearest feasible point."""
    size = elements.shape[1]
    delta = np.zeros((2, size))
    for k in range(len(S)):
        weight = t * mixture[k]
        for angle in range(S.shape[1]):
            for n in range(size):
                delta[angle, n] += weight * S[k, angle, n]
    moved = np.empty(elements.shape)
    for n in range(size):
        cos, sin, amplitude, depth = elements[0, n], elements[1, n], elements[2, n], elements[3, n]
        turn, rise = delta[0, n] * scale[n], delta[1, n] * scale[n]
        along, depth = amplitude + rise * depth + 1e-100, depth - rise * amplitude  # so `along` is not 0
        amplitude = math.sqrt(along * along + turn * turn)
        length = math.sqrt(amplitude * amplitude + depth * depth)
        moved[0, n] = (cos * along - sin * turn) / amplitude
        moved[1, n] = (sin * along + cos * turn) / amplitude
        moved[2, n], moved[3, n] = amplitude / length, depth / length
    return moved


@kernel
def correct_balance(Q: Array, t: float, point: Point, trial: Point, multipliers: Array) -> None:
    """The second-order correction: solve the dual again, with what the linear model missed added to e."""
    e = np.empty(len(Q))
    for k in range(len(Q)):
        e[k] = trial.e[k]
        for l in range(len(Q)):
            e[k] -= t * Q[k, l] * multipliers[l]
    solve_dual(Q, t, e, point.least, multipliers)


@kernel
def balance_surface(
    model: Model, streams: Streams | None, phi: Array, tol: float, max_evaluations: int
) -> tuple[Array, float, int, bool, bool]:
    """Take balanced steps from phi. Returns the fields of `core._ascents.End`."""
    point = evaluate(model, streams, elements_of(phi, model.inside))
    multipliers = np.full(len(point.e), 1 / len(point.e))
    S = np.empty((len(point.e), 1 + model.inside, len(phi) + 1))
    evaluations, t, has_moved = 1, 1.0, True
    while True:
        # Linearise: S, d and Q.
        if has_moved:
            d, inward = set_slopes(model, streams, point, multipliers, S)
            if streams is not None:
                d += interference_curvature(streams.leak, multipliers, point.rest)
            scale, Q = scale_rows(S, d, model.free)

        # Solve the dual for lambda, and stop if the step has too little to gain.
        predicted = solve_dual(Q, t, point.e, point.least, multipliers)
        converged = predicted < _TOL_SHARE * tol * t
        if converged or evaluations >= max_evaluations:
            return phi_at(point.elements), math.exp(point.least), evaluations, converged, inward > tol

        # Try delta. If it gains under half of what it predicts, correct lambda and try once more.
        trial = evaluate(model, streams, move(point.elements, S, scale, t, multipliers))
        evaluations += 1
        if trial.least - point.least < predicted / 2:
            correct_balance(Q, t, point, trial, multipliers)
            trial = evaluate(model, streams, move(point.elements, S, scale, t, multipliers))
            evaluations += 1

        # Accept it and lengthen the next step, or else shorten this one.
        has_moved = trial.least > point.least
        if has_moved:
            point, t = trial, min(GROWTH * t, _LONGEST)
        else:
            t *= SHRINK
