"""The dual of a balanced step: a small quadratic program in the users' multipliers."""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel

# Q is singular with twin users, or with more users than angles. Its diagonal rises by this share, which
# makes the dual's solution unique.
_RIDGE = 1e-10


@kernel
def cholesky(L: Array) -> Array:
    """Replace a matrix's lower triangle by its factor L, but with the inverse of each diagonal entry."""
    for i in range(len(L)):
        for j in range(i + 1):
            total = L[i, j]
            for m in range(j):
                total -= L[i, m] * L[j, m]
            L[i, j] = total * L[j, j] if j < i else 1 / math.sqrt(max(total, 0.0) + _RIDGE * L[i, i])
    return L


@kernel
def forward_substitute(L: Array, b: Array) -> None:
    """Replace b by L^-1 b."""
    for i in range(len(L)):
        total = b[i]
        for j in range(i):
            total -= L[i, j] * b[j]
        b[i] = total * L[i, i]


@kernel
def back_substitute(L: Array, b: Array) -> None:
    """Replace b by L^-T b."""
    for i in range(len(L) - 1, -1, -1):
        b[i] = entry = b[i] * L[i, i]
        for j in range(i):
            b[j] -= L[i, j] * entry


@kernel
def _best_on_support(Q: Array, t: float, e: Array, least: float, support: Array) -> Array:
    """The dual's minimum over the multipliers of these users, which sum to 1 but may be negative.

    It is (t Q + 1)^-1 (nu - e), with the nu that gives the right sum. Adding 1 to every entry changes
    the dual by a constant, and keeps the matrix regular at an optimum, where Q lambda = 0.
    """
    size = len(support)
    matrix, a, b = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        a[i], b[i] = e[support[i]] - least, 1.0
        for j in range(i + 1):
            matrix[i, j] = t * Q[support[i], support[j]] + 1
    L = cholesky(matrix)
    forward_substitute(L, a)
    forward_substitute(L, b)
    ab = bb = 0.0
    for i in range(size):
        ab, bb = ab + a[i] * b[i], bb + b[i] * b[i]
    for i in range(size):
        a[i] = b[i] * (1 + ab) / bb - a[i]
    back_substitute(L, a)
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
            rise = 0.0  # S_k delta
            for l in range(K):
                rise += t * Q[k, l] * multipliers[l]
            value += multipliers[k] * (e[k] - least + rise / 2)
            mean += multipliers[k] * (e[k] + rise)
            if multipliers[k] == 0 and e[k] + rise < lowest:
                lowest, entering = e[k] + rise, k
        if not lowest < mean - _RIDGE:
            break
    return value
