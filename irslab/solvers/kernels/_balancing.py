"""Balanced steps: max-min for fixed beams, with the users' multipliers found exactly in every step.

This is sequential quadratic programming (SQP). Let e_k = log(SNR_k / weight_k), and let J be its Jacobian in
the elements' angles. A step delta maximises

    min_k (e_k + J_k delta) - delta^T D delta / 2t,

where the diagonal D estimates each element's curvature, and t is a step length. Like a step of the paper's
SCA, that is a convex problem. Its dual has only K variables, the users' multipliers:

    minimise  lambda . e + (t / 2) lambda^T Q lambda  over lambda >= 0 with sum 1,  where Q = J D^-1 J^T.

Then delta = t D^-1 J^T lambda. The dual's value less min_k e_k is the gain that the step predicts. It is zero
exactly where the KKT conditions hold. Every iterate is feasible, and better than the one before.

At a high SINR, interference couples the elements, and a diagonal makes the steps crawl. They then keep its
*whole* curvature (Gauss and Newton). Let R be the Jacobian of the interfering amplitudes' real and imaginary
parts, scaled by their share of the curvature. It has P = 2 K (K - 1) rows. The metric D / t becomes
D / t + R^T R. By Woodbury's identity, with all rows scaled by D^-1/2 and L L^T = I / t + R R^T,

    Q = J J^T - B^T B,  where B = L^-1 R J^T,    and    delta = t (J^T lambda - R^T L^-T B lambda).

So R is kept under J, as more rows of one Jacobian. Otherwise P is 0.

A *point* is (4, N + 1): each element's cosine and sine, its amplitude, and its depth. The amplitude and the
depth lie on a unit circle. So one angle turns the phase, and a second one, if there is any, sets the
amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._dual import (
    back_substitute,
    cholesky,
    first_multipliers,
    forward_substitute,
    solve_dual,
)
from irslab.solvers.kernels._products import TINY, Split, add, adjoint, forward, reflect
from irslab.solvers.kernels._spheres import normalise_whole

# D has this share of the users' separate pulls on an element, so that it is not zero where those cancel.
_CURVATURE_FLOOR = 0.1
_LEAST_CURVATURE = 1e-14  # where no user sees an element at all

# In R, each multiplier is raised by this over K, so that a step does not flood a user who is ahead.
_MULTIPLIER_FLOOR = 0.02

# t falls by the first factor after a step that gains nothing. After a success it grows by the second, up to
# the longest length.
_SHRINK = 0.35
_GROWTH = 1.5
_LONGEST = 1.5
_LONGEST_FOR_BEAM = 1.9
_LONGEST_WHOLE = 4.0

# The most trial points of a step: its own, and those of its corrections.
_ATTEMPTS = 2
_ATTEMPTS_WHOLE = 5

# Where noise plus interference stays over this, R overstates the curvature, and the steps stop too early.
_LOUDEST_REST = 5.0

# An element on the edge of its disc has no gradient inwards, so it starts at least this far in (squared).
LEAST_DEPTH = 1e-2

# What is left to gain is several times what the next step predicts. So the steps go on until that is under
# this share of the tolerance.
_TOL_SHARE = 0.3
_TOL_SHARE_WHOLE = 0.05


class Receivers(NamedTuple):
    """What each of the K users receives, and wants."""

    A: Split  # each path's channel to each user. For multicast it includes the beam, and so has the rows b_k.
    own: Array  # the stream that each user wants
    weights: Array


class Streams(NamedTuple):
    """What downlink has besides, as in `ascend_downlink`. Multicast has None in its place."""

    C: Split
    leak: Array
    is_whole: bool  # whether the steps keep the interference's whole curvature, and ignore `leak`


@kernel
def _evaluate(users: Receivers, streams: Streams | None, point: Array) -> tuple[Array, float, Split, Array]:
    """Each e_k, their minimum, their gradients (K, J) in the amplitudes, and each noise plus interference.

    The gradient in an interfering amplitude y is -2 y / rest.
    """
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
def _interference(users: Receivers, dY: Split, rest: Array, size: int) -> Array:
    """The real and imaginary parts of the interfering amplitudes, in the order of R's `size` rows."""
    y = np.empty(size)
    for p in range(size // 2):
        k, j = divmod(p, dY.shape[2] - 1)
        j += j >= users.own[k]
        y[2 * p], y[2 * p + 1] = -dY[0, k, j] * rest[k] / 2, -dY[1, k, j] * rest[k] / 2
    return y


@kernel
def _add_interference_rows(users: Receivers, C: Split, point: Array, shares: Array, J: Array) -> None:
    """Fill the rows R of the Jacobian, which follow the K users' own."""
    A, K, N = users.A, len(users.own), point.shape[1] - 1
    path = np.empty((2, N + 1))  # from stream j to user k, by way of each element and then directly
    for p in range(len(shares) // 2):
        k, j = divmod(p, C.shape[1] - 1)
        j += j >= users.own[k]
        for n in range(N):
            path[0, n] = A[0, k, n] * C[0, j, n] - A[1, k, n] * C[1, j, n]
            path[1, n] = A[0, k, n] * C[1, j, n] + A[1, k, n] * C[0, j, n]
        path[0, N], path[1, N] = A[0, k, N + j], A[1, k, N + j]
        real, imag, share = J[K + 2 * p], J[K + 2 * p + 1], shares[2 * p]
        for n in range(N + 1):
            re = share * (path[0, n] * point[0, n] - path[1, n] * point[1, n])
            im = share * (path[0, n] * point[1, n] + path[1, n] * point[0, n])
            real[0, n], imag[0, n] = -im, re
            if len(real) > 1:
                real[1, n], imag[1, n] = re * point[3, n], im * point[3, n]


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
    shares: Array,
) -> tuple[Array, Array, Array, Array]:
    """[J; R] D^-1/2, as (K + P, angles, N + 1); D^-1/2; the outward pull on each element under the
    multipliers; and the Gram matrix of those rows. It also sets `shares`, the (P,) factors on R's rows.

    User k's *pull* on element n is a complex number a_kn. Its real part is e_k's slope in the amplitude, and
    minus its imaginary part is the slope in the phase.
    """
    K, size = len(rest), point.shape[1]
    rows = users.A if streams is None else _downlink_rows(users.A, streams.C, dY, size - 1)
    J = np.empty((K + len(shares), 1 + inside, size))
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
        for p in range(len(shares)):
            k = p * K // len(shares)
            shares[p] = math.sqrt(2 * (multipliers[k] + _MULTIPLIER_FLOOR / K) / rest[k])
        _add_interference_rows(users, streams.C, point, shares, J)
        for k in range(0 if streams.is_whole else K):
            weight = 2 * multipliers[k] / rest[k]
            for n in range(size):
                scale[n] += weight * streams.leak[k, n]
    for n in range(size):
        pull = math.sqrt(total[0, n] * total[0, n] + total[1, n] * total[1, n])
        D = scale[n] + pull + _CURVATURE_FLOOR * math.sqrt(total[2, n]) + _LEAST_CURVATURE
        scale[n] = free[n] / math.sqrt(D)
    for k in range(len(J)):
        for angle in range(J.shape[1]):
            for n in range(size):
                J[k, angle, n] *= scale[n]
    return J, scale, total[0], _gram(J.reshape((len(J), J[0].size)))


@kernel
def _eliminate(gram: Array, K: int, t: float) -> tuple[Array, Array, Array]:
    """Q, L and B^T, from the Gram matrix of [J; R]."""
    P = len(gram) - K
    Q, L, BT = np.empty((K, K)), np.empty((P, P)), np.empty((K, P))
    for p in range(P):
        for q in range(p + 1):
            L[p, q] = gram[K + p, K + q]
        L[p, p] += 1 / t
    cholesky(L)
    for k in range(K):
        for p in range(P):
            BT[k, p] = gram[k, K + p]
        forward_substitute(L, BT[k])
        for l in range(k + 1):
            total = gram[k, l]
            for p in range(P):
                total -= BT[k, p] * BT[l, p]
            Q[k, l] = Q[l, k] = total
    return Q, L, BT


@kernel
def _mixture(L: Array, BT: Array, t: float, multipliers: Array, missed: Array) -> Array:
    """The factors on the rows of [J; R] whose sum is the step, over t. It also cancels `missed`."""
    K = len(multipliers)
    mixture = np.empty(K + len(L))
    for p in range(len(L)):
        mixture[K + p] = -missed[p] / t
    forward_substitute(L, mixture[K:])
    for k in range(K):
        mixture[k] = multipliers[k]
        for p in range(len(L)):
            mixture[K + p] -= multipliers[k] * BT[k, p]
    back_substitute(L, mixture[K:])
    return mixture


@kernel
def _move(point: Array, J: Array, scale: Array, t: float, mixture: Array) -> Array:
    """Step along the tangents by t times this mixture of rows, and return to the nearest feasible point."""
    size = point.shape[1]
    delta = np.zeros((2, size))
    for k in range(len(J)):
        weight = t * mixture[k]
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

    P = 0 if streams is None else streams.is_whole * 2 * K * (streams.C.shape[1] - 1)
    tol_share = _TOL_SHARE_WHOLE if P else _TOL_SHARE
    attempts, longest = (_ATTEMPTS_WHOLE, _LONGEST_WHOLE) if P else (_ATTEMPTS, _LONGEST)
    shares = np.empty(P)

    e, least, dY, rest = _evaluate(users, streams, point)
    evaluations, t, has_moved = 1, 1.0, True
    while True:
        if has_moved:
            J, scale, outward, gram = _linearise(
                users, streams, point, dY, rest, multipliers, free, inside, shares
            )
        Q = gram
        if streams is not None:
            Q, L, BT = _eliminate(gram, K, t)
            missed = np.zeros(P)
            if has_moved:
                y = _interference(users, dY, rest, P)
        predicted = solve_dual(Q, t, e, least, multipliers)
        converged = predicted < tol_share * tol * t
        if converged or evaluations >= max_evaluations:
            break

        # Try the step. While it falls short, allow for what the linear model missed, and try again: that is
        # the second-order correction. With R, it mends the interference and the balance in turn.
        for attempt in range(attempts):
            mixture = multipliers if streams is None else _mixture(L, BT, t, multipliers, missed)
            trial = _move(point, J, scale, t, mixture)
            new_e, new_least, dY, rest = _evaluate(users, streams, trial)
            evaluations += 1
            if new_least - least >= predicted / 2 or attempt == attempts - 1:
                break
            if streams is not None:
                if P and attempt % 2 == 0:
                    new_y = _interference(users, dY, rest, P)
                    for p in range(P):
                        missed[p] = shares[p] * (new_y[p] - y[p])
                        for q in range(K + P):
                            missed[p] -= t * gram[K + p, q] * mixture[q]
                    continue
            for k in range(K):
                for l in range(K):
                    new_e[k] -= t * Q[k, l] * multipliers[l]
            solve_dual(Q, t, new_e, least, multipliers)

        # Accept it, or shrink the next one.
        has_moved = new_least > least
        if has_moved:
            point, e, least = trial, new_e, new_least
            t = min(_GROWTH * t, longest)
        else:
            t *= _SHRINK

    for k in range(K if P else 0):
        converged = converged and rest[k] < _LOUDEST_REST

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
