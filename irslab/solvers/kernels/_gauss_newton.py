"""Balanced steps for downlink at a high SINR. Read `_balancing` first, whose symbols these are.

There interference couples the elements, and a diagonal curvature makes the steps crawl. So these steps keep
the interference's whole curvature (Gauss and Newton). Let R hold the slopes of the interfering amplitudes'
real and imaginary parts, each scaled by its share of the curvature. It has P = 2 K (J - 1) rows. The metric
Diag(d) / t gains the term R^T R. Scale all rows by d^-1/2, and let L L^T = I / t + R R^T. Then by Woodbury's
identity,

    Q = S S^T - X X^T,  where X^T = L^-1 R S^T,    and    delta = t (S^T lambda - R^T L^-T X^T lambda).

So R is kept under S, as more rows of one array, and a step is a mixture of all those rows.
"""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels import _balancing as plain
from irslab.solvers.kernels._balancing import Model, Point, Streams, evaluate, move
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._dual import back_substitute, cholesky, forward_substitute, solve_dual

# In R, each multiplier is raised by this over K, so that a step does not flood a user who is ahead.
_MULTIPLIER_FLOOR = 0.02

# With a better metric, steps may be longer than the plain ones. They also go on to a finer tolerance.
_LONGEST = 4.0
_TOL_SHARE = 0.05

_CORRECTIONS = 2  # of a step that falls short: so many of the interference, and as many of the balance

# Where noise plus interference stays over this, R overstates the curvature, and the steps stop too early.
_LOUDEST_REST = 5.0


@kernel
def _interference(own: Array, point: Point) -> Array:
    """(P,): the real and imaginary parts of the interfering amplitudes, in the order of R's rows."""
    _, K, J = point.de_dY.shape
    y = np.empty(2 * K * (J - 1))
    for p in range(len(y) // 2):
        k, j = divmod(p, J - 1)
        j += j >= own[k]
        factor = -point.rest[k] / 2  # since the gradient in an interfering amplitude y is -2 y / rest
        y[2 * p], y[2 * p + 1] = factor * point.de_dY[0, k, j], factor * point.de_dY[1, k, j]
    return y


@kernel
def _set_interference_slopes(model: Model, C: Array, point: Point, multipliers: Array, R: Array) -> Array:
    """Fill R. Returns the (P,) shares by which its rows are scaled."""
    A, elements, K, N = model.A, point.elements, len(point.e), R.shape[2] - 1
    shares = np.empty(len(R))
    path = np.empty((2, N + 1))  # from stream j to user k, by way of each element and then directly
    for p in range(len(R) // 2):
        k, j = divmod(p, C.shape[1] - 1)
        j += j >= model.own[k]
        for n in range(N):
            path[0, n] = A[0, k, n] * C[0, j, n] - A[1, k, n] * C[1, j, n]
            path[1, n] = A[0, k, n] * C[1, j, n] + A[1, k, n] * C[0, j, n]
        path[0, N], path[1, N] = A[0, k, N + j], A[1, k, N + j]
        share = math.sqrt(2 * (multipliers[k] + _MULTIPLIER_FLOOR / K) / point.rest[k])
        shares[2 * p] = shares[2 * p + 1] = share
        real, imag = R[2 * p], R[2 * p + 1]
        for n in range(N + 1):
            re = share * (path[0, n] * elements[0, n] - path[1, n] * elements[1, n])
            im = share * (path[0, n] * elements[1, n] + path[1, n] * elements[0, n])
            real[0, n], imag[0, n] = -im, re
            if len(real) > 1:
                real[1, n], imag[1, n] = re * elements[3, n], im * elements[3, n]
    return shares


@kernel
def _eliminate(gram: Array, K: int, t: float) -> tuple[Array, Array, Array]:
    """Q, L and X, from the Gram matrix of [S; R]."""
    P = len(gram) - K
    Q, L, X = np.empty((K, K)), np.empty((P, P)), np.empty((K, P))
    for p in range(P):
        for q in range(p + 1):
            L[p, q] = gram[K + p, K + q]
        L[p, p] += 1 / t
    cholesky(L)
    for k in range(K):
        for p in range(P):
            X[k, p] = gram[k, K + p]
        forward_substitute(L, X[k])
        for l in range(k + 1):
            total = gram[k, l]
            for p in range(P):
                total -= X[k, p] * X[l, p]
            Q[k, l] = Q[l, k] = total
    return Q, L, X


@kernel
def _mixture(L: Array, X: Array, t: float, multipliers: Array, missed: Array) -> Array:
    """The factors on the rows of [S; R] whose sum is the step, over t. It also cancels `missed`."""
    K = len(multipliers)
    mixture = np.empty(K + len(L))
    for p in range(len(L)):
        mixture[K + p] = -missed[p] / t
    forward_substitute(L, mixture[K:])
    for k in range(K):
        mixture[k] = multipliers[k]
        for p in range(len(L)):
            mixture[K + p] -= multipliers[k] * X[k, p]
    back_substitute(L, mixture[K:])
    return mixture


@kernel
def _missed_interference(before: Array, after: Array, shares: Array, gram: Array, step: Array) -> Array:
    """(P,): how far the interference's change is from what R predicted, for this mixture of the rows."""
    K, missed = len(step) - len(shares), np.empty(len(shares))
    for p in range(len(missed)):
        missed[p] = shares[p] * (after[p] - before[p])
        for row in range(len(step)):
            missed[p] -= gram[K + p, row] * step[row]
    return missed


@kernel
def balance_stiff_surface(
    model: Model, streams: Streams, phi: Array, tol: float, max_evaluations: int
) -> tuple[Array, float, int, bool, bool]:
    """As `balance_surface`, with the metric that this file describes."""
    K, J = len(model.own), streams.C.shape[1]
    point = evaluate(model, streams, plain.elements_of(phi, model.inside))
    multipliers = np.full(K, 1 / K)
    rows = np.empty((K + 2 * K * (J - 1), 1 + model.inside, len(phi) + 1))  # S, and under it R
    evaluations, t, has_moved = 1, 1.0, True
    while True:
        # Linearise: S, R and d. Q also depends on t.
        if has_moved:
            d, inward = plain.set_slopes(model, streams, point, multipliers, rows)
            shares = _set_interference_slopes(model, streams.C, point, multipliers, rows[K:])
            scale, gram = plain.scale_rows(rows, d, model.free)
        Q, L, X = _eliminate(gram, K, t)

        # Solve the dual for lambda, and stop if the step has too little to gain.
        predicted = solve_dual(Q, t, point.e, point.least, multipliers)
        is_flat = predicted < _TOL_SHARE * tol * t
        if is_flat or evaluations >= max_evaluations:
            converged = is_flat and point.rest.max() < _LOUDEST_REST
            return plain.phi_at(point.elements), math.exp(point.least), evaluations, converged, inward > tol

        # Try delta. While it gains under half of what it predicts, correct it in two ways by turns.
        mixture = _mixture(L, X, t, multipliers, np.zeros(len(shares)))
        trial = evaluate(model, streams, move(point.elements, rows, scale, t, mixture))
        evaluations += 1
        for _ in range(_CORRECTIONS):
            if trial.least - point.least >= predicted / 2:
                break
            before, after = _interference(model.own, point), _interference(model.own, trial)
            missed = _missed_interference(before, after, shares, gram, t * mixture)
            mixture = _mixture(L, X, t, multipliers, missed)
            trial = evaluate(model, streams, move(point.elements, rows, scale, t, mixture))
            evaluations += 1

            if trial.least - point.least >= predicted / 2:
                break
            plain.correct_balance(Q, t, point, trial, multipliers)
            mixture = _mixture(L, X, t, multipliers, missed)
            trial = evaluate(model, streams, move(point.elements, rows, scale, t, mixture))
            evaluations += 1

        # Accept it and lengthen the next step, or else shorten this one.
        has_moved = trial.least > point.least
        if has_moved:
            point, t = trial, min(plain.GROWTH * t, _LONGEST)
        else:
            t *= plain.SHRINK
