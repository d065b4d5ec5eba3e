"""Balanced steps: max-min for fixed beams, with the users' multipliers found exactly in every step.

This is sequential quadratic programming (SQP). Let e_k = log(SNR_k / weight_k), and let J be its Jacobian in
the elements' angles. A step delta maximises

    min_k (e_k + J_k delta) - delta^T D delta / 2t,

where the diagonal D estimates each element's curvature, and t is a step length. Like a step of the paper's
SCA, that is a convex problem. Its dual has only K variables, the users' multipliers:

    minimise  lambda . e + (t / 2) lambda^T Q lambda  over lambda >= 0 with sum 1,  where Q = J D^-1 J^T.

Then delta = t D^-1 J^T lambda. The dual's value less min_k e_k is the gain that the step predicts. It is zero
exactly where the KKT conditions hold. Every iterate is feasible, and better than the one before.

A *point* is (4, N + 1): each element's cosine and sine, its amplitude, and its depth. The amplitude and the
depth lie on a unit circle. So one angle turns the phase, and a second one, if there is any, sets the
amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import TINY, Split, add, adjoint, forward, reflect
from irslab.solvers.kernels._spheres import normalise_whole

# D has this share of the users' separate pulls on an element, so that it is not zero where those cancel.
_CURVATURE_FLOOR = 0.1
_LEAST_CURVATURE = 1e-14  # where no user sees an element at all

# t falls by the first factor after a step that gains nothing. After a success it grows by the second, up to
# the longest length.
_SHRINK = 0.35
_GROWTH = 1.5
_LONGEST = 1.5
_LONGEST_FOR_BEAM = 1.9

# An element on the edge of its disc has no gradient inwards, so it starts at least this far in (squared).
LEAST_DEPTH = 1e-2

# What is left to gain is several times what the next step predicts. So the steps go on until that is under
# this share of the tolerance.
_TOL_SHARE = 0.3

# Q is singular with twin users, or with more users than angles. Its diagonal rises by this share, which
# makes the dual's solution unique.
_RIDGE = 1e-10

_FIRST_SUPPORT = 64  # the most users whose first multiplier is positive


class Receivers(NamedTuple):
    """What each of the K users receives, and wants."""

    A: Split  # each path's channel to each user. For multicast it includes the beam, and so has the rows b_k.
    own: Array  # the stream that each user wants
    weights: Array


class Streams(NamedTuple):
    """What downlink has besides, as in `ascend_downlink`. Multicast has None in its place."""

    C: Split
    leak: Array


@kernel
def first_multipliers(K: int) -> Array:
    """Equal multipliers. With very many users most start at zero, since a large support is slow to shrink."""
    multipliers = np.zeros(K)
    for k in range(min(K, _FIRST_SUPPORT)):
        multipliers[k] = 1 / min(K, _FIRST_SUPPORT)
    return multipliers


@kernel
def _best_on_support(Q: Array, t: float, e: Array, least: float, support: Array) -> Array:
    """The dual's minimum over the multipliers of these users, which sum to 1 but may be negative.

    It is M^-1 (nu - e) for M = t Q + 1, with the nu that gives the right sum. Adding 1 to every entry changes
    the dual by a constant, and keeps M regular at an optimum, where Q lambda = 0.
    """
    size = len(support)
    L = np.empty((size, size))  # M's Cholesky factor, with the inverse of each diagonal entry in its place
    a, b = np.empty(size), np.empty(size)  # these become M^-1 e and M^-1 1
    for i in range(size):
        for j in range(i + 1):
            entry = total = t * Q[support[i], support[j]] + 1
            for m in range(j):
                total -= L[i, m] * L[j, m]
            L[i, j] = total * L[j, j] if j < i else 1 / math.sqrt(max(total, 0.0) + _RIDGE * entry)
        a_i, b_i = e[support[i]] - least, 1.0
        for j in range(i):
            a_i, b_i = a_i - L[i, j] * a[j], b_i - L[i, j] * b[j]
        a[i], b[i] = a_i * L[i, i], b_i * L[i, i]
    ab = bb = 0.0
    for i in range(size):
        ab, bb = ab + a[i] * b[i], bb + b[i] * b[i]
    for i in range(size):
        a[i] = b[i] * (1 + ab) / bb - a[i]
    for i in range(size - 1, -1, -1):
        a[i] *= L[i, i]
        for j in range(i):
            a[j] -= L[i, j] * a[i]
    return a


@kernel
def solve_dual(Q: Array, t: float, e: Array, least: float, multipliers: Array) -> float:
    """Minimise lambda . e + (t / 2) lambda^T Q lambda from `multipliers`, in place.

    Returns that minimum less `least`, which is the gain that the step predicts over that level.

    This is an active-set method. The *support* is the users whose multipliers may be positive. Move towards
    the best point on the support, and drop a user whose multiplier reaches zero on the way. Once there, add
    the user whom the step would leave lowest, if it is under those in the support.
    """
    K = len(e)
    support = np.empty(K, np.intp)
    entering = -1
    value = math.inf
    for _ in range(4 * K + 4):  # a safeguard against cycling
        size = 0
        for k in range(K):
            if multipliers[k] > 0 or k == entering:
                support[size] = k
                size += 1
        target = _best_on_support(Q, t, e, least, support[:size])
        share, leaving = 1.0, -1
        for i in range(size):
            now = multipliers[support[i]]
            if target[i] < 0 and now < share * (now - target[i]):
                share, leaving = now / (now - target[i]), i
        for i in range(size):
            now = multipliers[support[i]]
            multipliers[support[i]] = 0.0 if i == leaving else max(now + share * (target[i] - now), 0.0)
        entering = -1
        if leaving >= 0:
            continue

        value = mean = 0.0
        lowest = math.inf
        for k in range(K):
            rise = 0.0  # J_k delta
            for l in range(K):
                rise += t * Q[k, l] * multipliers[l]
            value += multipliers[k] * (e[k] - least + rise / 2)
            mean += multipliers[k] * (e[k] + rise)
            if multipliers[k] == 0 and e[k] + rise < lowest:
                lowest, entering = e[k] + rise, k
        if not lowest < mean - _RIDGE:
            break
    return value


@kernel
def _evaluate(users: Receivers, streams: Streams | None, point: Array) -> tuple[Array, float, Split, Array]:
    """Each e_k, their minimum, their gradients (K, J) in the amplitudes, and each noise plus interference."""
    V = np.empty((2, 1, point.shape[1]))
    for n in range(point.shape[1]):
        V[0, 0, n], V[1, 0, n] = point[0, n] * point[2, n], point[1, n] * point[2, n]
    Y = forward(users.A, V if streams is None else reflect(streams.C, V))
    _, J, K = Y.shape
    e, rest, dY = np.empty(K), np.empty(K), np.empty((2, K, J))
    least = math.inf
    for k in range(K):
        own = users.own[k]
        signal = Y[0, own, k] * Y[0, own, k] + Y[1, own, k] * Y[1, own, k] + TINY
        rest[k] = 1.0
        for j in range(J):
            rest[k] += (Y[0, j, k] * Y[0, j, k] + Y[1, j, k] * Y[1, j, k]) * (j != own)
        e[k] = math.log(signal / (rest[k] * users.weights[k]) + TINY)
        least = min(least, e[k])
        for j in range(J):
            factor = 2 / signal if j == own else -2 / rest[k]
            dY[0, k, j], dY[1, k, j] = factor * Y[0, j, k], factor * Y[1, j, k]
    return e, least, dY, rest


@kernel
def _downlink_rows(A: Split, C: Split, dY: Split, N: int) -> Split:
    """Row k is the conjugate of e_k's gradient in [phi; 1]. Only the first N + 1 columns count."""
    rows = adjoint(C, dY)
    for k in range(A.shape[1]):
        for n in range(A.shape[2]):
            re, im = rows[0, k, n], -rows[1, k, n]
            rows[0, k, n], rows[1, k, n] = (
                A[0, k, n] * re - A[1, k, n] * im,
                A[0, k, n] * im + A[1, k, n] * re,
            )
        for n in range(N + 1, A.shape[2]):  # the direct paths share the constant
            rows[0, k, N] += rows[0, k, n]
            rows[1, k, N] += rows[1, k, n]
    return rows


@kernel
def _gram(J: Array) -> Array:
    """J J^T, in blocks of 2 by 4 so that each value that is loaded is used more than once."""
    K = len(J)
    Q = np.empty((K, K))
    for a in range(0, K, 2):
        b = min(a + 1, K - 1)
        for k in range(0, b + 1, 4):
            l, m, o = min(k + 1, K - 1), min(k + 2, K - 1), min(k + 3, K - 1)
            ak = al = am = ao = bk = bl = bm = bo = 0.0
            for n in range(J.shape[1]):
                x, y, jk, jl, jm, jo = J[a, n], J[b, n], J[k, n], J[l, n], J[m, n], J[o, n]
                ak, al, am, ao = ak + x * jk, al + x * jl, am + x * jm, ao + x * jo
                bk, bl, bm, bo = bk + y * jk, bl + y * jl, bm + y * jm, bo + y * jo
            Q[a, k], Q[a, l], Q[a, m], Q[a, o] = ak, al, am, ao
            Q[b, k], Q[b, l], Q[b, m], Q[b, o] = bk, bl, bm, bo
    for a in range(K):
        for k in range(a):
            Q[k, a] = Q[a, k]
    return Q


@kernel
def _linearise(
    users: Receivers,
    streams: Streams | None,
    point: Array,
    dY: Split,
    rest: Array,
    multipliers: Array,
    free: Array,
    inside: bool,
) -> tuple[Array, Array, Array, Array]:
    """J D^-1/2, as (K, angles, N + 1); D^-1/2; the outward pull on each element under the multipliers; and Q.

    User k's *pull* on element n is a complex number a_kn. Its real part is e_k's slope in the amplitude, and
    minus its imaginary part is the slope in the phase.
    """
    K, size = len(rest), point.shape[1]
    rows = users.A if streams is None else _downlink_rows(users.A, streams.C, dY, size - 1)
    J = np.empty((K, 1 + inside, size))
    total = np.zeros((3, size))  # under the multipliers: the pull's two parts, and the sum of its squares
    for k in range(K):
        cr, ci = (dY[0, k, 0], -dY[1, k, 0]) if streams is None else (1.0, 0.0)
        weight = multipliers[k]
        for n in range(size):
            re = rows[0, k, n] * point[0, n] - rows[1, k, n] * point[1, n]
            im = rows[0, k, n] * point[1, n] + rows[1, k, n] * point[0, n]
            re, im = cr * re - ci * im, cr * im + ci * re
            J[k, 0, n] = -im
            if inside:
                J[k, 1, n] = re * point[3, n]
            total[0, n] += weight * re
            total[1, n] += weight * im
            total[2, n] += weight * weight * (re * re + im * im)

    scale = np.zeros(size)  # first the interference's part of D
    if streams is not None:
        for k in range(K):
            weight = 2 * multipliers[k] / rest[k]
            for n in range(size):
                scale[n] += weight * streams.leak[k, n]
    for n in range(size):
        pull = math.sqrt(total[0, n] * total[0, n] + total[1, n] * total[1, n])
        D = scale[n] + pull + _CURVATURE_FLOOR * math.sqrt(total[2, n]) + _LEAST_CURVATURE
        scale[n] = free[n] / math.sqrt(D)
    for k in range(K):
        for angle in range(J.shape[1]):
            for n in range(size):
                J[k, angle, n] *= scale[n]
    return J, scale, total[0], _gram(J.reshape((K, J[0].size)))


@kernel
def _move(point: Array, J: Array, scale: Array, t: float, multipliers: Array) -> Array:
    """Step along the tangents by delta = t D^-1 J^T lambda, and return to the nearest feasible point."""
    size = point.shape[1]
    delta = np.zeros((2, size))
    for k in range(len(J)):
        weight = t * multipliers[k]
        for angle in range(J.shape[1]):
            for n in range(size):
                delta[angle, n] += weight * J[k, angle, n]
    moved = np.empty(point.shape)
    for n in range(size):
        cos, sin, amplitude, depth = point[0, n], point[1, n], point[2, n], point[3, n]
        turn, lift = delta[0, n] * scale[n], delta[1, n] * scale[n]
        along, depth = amplitude + lift * depth + 1e-100, depth - lift * amplitude
        amplitude = math.sqrt(along * along + turn * turn)
        length = math.sqrt(amplitude * amplitude + depth * depth)
        moved[0, n], moved[1, n] = (
            (cos * along - sin * turn) / amplitude,
            (sin * along + cos * turn) / amplitude,
        )
        moved[2, n], moved[3, n] = amplitude / length, depth / length
    return moved


@kernel
def balance_surface(
    users: Receivers,
    streams: Streams | None,
    phi: Array,
    inside: bool,
    free: Array,
    tol: float,
    max_evaluations: int,
) -> tuple[Array, float, int, bool, bool]:
    """Take balanced steps from phi, until one predicts a gain well under tol t.

    inside: amplitudes may fall under 1. free: (N + 1,), 1 for each element that may move, and else 0.
    Returns the fields of `core._ascents.Balanced`.
    """
    N, K = len(phi), len(users.own)
    point = np.empty((4, N + 1))
    for n in range(N + 1):
        v = phi[n] if n < N else 1 + 0j
        size = math.sqrt(v.real**2 + v.imag**2)
        point[0, n], point[1, n] = (v.real / size, v.imag / size) if size > 0 else (1.0, 0.0)
        point[3, n] = math.sqrt(max(1 - size * size, LEAST_DEPTH)) if inside and n < N else 0.0
        point[2, n] = math.sqrt(1 - point[3, n] ** 2)
    multipliers = first_multipliers(K)

    e, least, dY, rest = _evaluate(users, streams, point)
    J, scale, outward, Q = _linearise(users, streams, point, dY, rest, multipliers, free, inside)
    evaluations, t = 1, 1.0
    while True:
        predicted = solve_dual(Q, t, e, least, multipliers)
        converged = predicted < _TOL_SHARE * tol * t
        if converged or evaluations >= max_evaluations:
            break

        # Try the step.
        trial = _move(point, J, scale, t, multipliers)
        new_e, new_least, dY, rest = _evaluate(users, streams, trial)
        evaluations += 1

        # If it fell short, add to e what the linear model missed, and try again: the second-order correction.
        if new_least - least < predicted / 2:
            for k in range(K):
                for l in range(K):
                    new_e[k] -= t * Q[k, l] * multipliers[l]
            solve_dual(Q, t, new_e, least, multipliers)
            trial = _move(point, J, scale, t, multipliers)
            new_e, new_least, dY, rest = _evaluate(users, streams, trial)
            evaluations += 1

        # Accept it, or shrink the next one.
        if new_least > least:
            point, e, least = trial, new_e, new_least
            J, scale, outward, Q = _linearise(users, streams, point, dY, rest, multipliers, free, inside)
            t = min(_GROWTH * t, _LONGEST)
        else:
            t *= _SHRINK

    found = np.empty(N, np.complex128)
    inward = 0.0
    for n in range(N):
        found[n] = complex(point[0, n], point[1, n]) * complex(point[0, N], -point[1, N]) * point[2, n]
        inward += max(-outward[n], 0.0)
    return found, math.exp(least), evaluations, converged, inward > tol


@kernel
def balance_beam(
    A: Split, gram: Split, u: Split, multipliers: Array, tol: float, steps: int
) -> tuple[Split, bool]:
    """Balanced steps for the relaxed multicast beam u (rank, M), where user k's SNR is ||u a_k||^2.

    The a_k are the rows of A, and `gram` is A A^H. Returns u, and whether it converged. Here u is one point
    on one sphere, where D is 2. Q then follows from the amplitudes Y alone, and J is never formed.
    """
    rank, K = u.shape[1], A.shape[1]
    trial, Y = u, np.empty((2, rank, K))
    e, Q = np.empty(K), np.empty((K, K))
    least, t = -math.inf, 1 / _GROWTH
    for _ in range(steps):
        normalise_whole(trial)
        new_Y = forward(A, trial)
        snr = np.zeros(K)
        new_least = math.inf
        for k in range(K):
            for c in range(rank):
                snr[k] += new_Y[0, c, k] * new_Y[0, c, k] + new_Y[1, c, k] * new_Y[1, c, k]
            new_least = min(new_least, math.log(snr[k] + TINY))
        if new_least > least:
            u, Y, least = trial, new_Y, new_least
            for k in range(K):
                e[k] = math.log(snr[k] + TINY)
                for c in range(rank):  # Y now holds half of each e_k's gradient in it
                    Y[0, c, k], Y[1, c, k] = Y[0, c, k] / (snr[k] + TINY), Y[1, c, k] / (snr[k] + TINY)
                for l in range(k + 1):
                    re = im = 0.0
                    for c in range(rank):
                        re += Y[0, c, k] * Y[0, c, l] + Y[1, c, k] * Y[1, c, l]
                        im += Y[1, c, k] * Y[0, c, l] - Y[0, c, k] * Y[1, c, l]
                    Q[k, l] = Q[l, k] = 2 * (re * gram[0, k, l] + im * gram[1, k, l] - 1)
            t = min(_GROWTH * t, _LONGEST_FOR_BEAM)
        else:
            t *= _SHRINK
        if solve_dual(Q, t, e, least, multipliers) < tol * t:
            return u, True
        pull = np.empty(Y.shape)
        for k in range(K):
            for c in range(rank):
                pull[0, c, k], pull[1, c, k] = (
                    t * multipliers[k] * Y[0, c, k],
                    t * multipliers[k] * Y[1, c, k],
                )
        trial = add(adjoint(A, pull), 1 - t, u)
    return u, False
