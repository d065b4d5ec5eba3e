"""Split complex arrays, and the matrix products in which every solver spends most of its time.

`forward` and `adjoint` run along the long axis, that of the elements, in their innermost loop. They work on
several rows at once, so that each value that is loaded is used more than once. Where the rows do not fill the
last block, that block repeats the last row.
"""

from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel

Split = Array  # a complex matrix, as real numbers of shape (2, rows, columns)

TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, away from zero

_LARGE_PRODUCT = 250_000  # multiplications, past which BLAS makes better use of the processor's caches


def split(values: Array, dtype: type = float) -> Split:
    result: Array = np.empty((2, *values.shape), dtype)
    result[0], result[1] = values.real, values.imag
    return result


def join(parts: Split) -> Array:
    values = np.empty(parts.shape[1:], complex)
    values.real, values.imag = parts[0], parts[1]
    return values


@kernel
def squared(values: Any) -> Any:
    """|values|^2, of a complex number or of each entry of an array."""
    return values.real * values.real + values.imag * values.imag


@kernel
def forward(A: Split, Z: Split) -> Split:
    """Y = Z A^T, which is (P, K), for A (K, N) and Z (P, N)."""
    _, K, N = A.shape
    P = Z.shape[1]
    Y = np.empty((2, P, K))
    for p in range(0, P - 1, 2):
        q = p + 1
        for k in range(0, K, 2):
            l = min(k + 1, K - 1)
            r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = 0.0
            for n in range(N):
                ar, ai, br, bi = A[0, k, n], A[1, k, n], A[0, l, n], A[1, l, n]
                yr, yi, zr, zi = Z[0, p, n], Z[1, p, n], Z[0, q, n], Z[1, q, n]
                r0, i0 = r0 + ar * yr - ai * yi, i0 + ar * yi + ai * yr
                r1, i1 = r1 + br * yr - bi * yi, i1 + br * yi + bi * yr
                r2, i2 = r2 + ar * zr - ai * zi, i2 + ar * zi + ai * zr
                r3, i3 = r3 + br * zr - bi * zi, i3 + br * zi + bi * zr
            Y[0, p, k], Y[1, p, k], Y[0, p, l], Y[1, p, l] = r0, i0, r1, i1
            Y[0, q, k], Y[1, q, k], Y[0, q, l], Y[1, q, l] = r2, i2, r3, i3
    if P % 2:
        p = P - 1
        for k in range(0, K, 3):
            l, m = min(k + 1, K - 1), min(k + 2, K - 1)
            r0 = i0 = r1 = i1 = r2 = i2 = 0.0
            for n in range(N):
                zr, zi = Z[0, p, n], Z[1, p, n]
                ar, ai, br, bi = A[0, k, n], A[1, k, n], A[0, l, n], A[1, l, n]
                cr, ci = A[0, m, n], A[1, m, n]
                r0, i0 = r0 + ar * zr - ai * zi, i0 + ar * zi + ai * zr
                r1, i1 = r1 + br * zr - bi * zi, i1 + br * zi + bi * zr
                r2, i2 = r2 + cr * zr - ci * zi, i2 + cr * zi + ci * zr
            Y[0, p, k], Y[1, p, k], Y[0, p, l], Y[1, p, l], Y[0, p, m], Y[1, p, m] = r0, i0, r1, i1, r2, i2
    return Y


@kernel
def adjoint(A: Split, Y: Split) -> Split:
    """Z = Y conj(A), the adjoint of `forward`. It turns the gradient in Y into the gradient in Z."""
    _, K, N = A.shape
    Z = np.zeros((2, Y.shape[1], N))
    for p in range(Y.shape[1]):
        for k in range(0, K, 4):
            l, m, o = min(k + 1, K - 1), min(k + 2, K - 1), min(k + 3, K - 1)
            r0, i0 = Y[0, p, k], Y[1, p, k]
            r1, i1 = Y[0, p, l] * (l > k), Y[1, p, l] * (l > k)
            r2, i2 = Y[0, p, m] * (m > l), Y[1, p, m] * (m > l)
            r3, i3 = Y[0, p, o] * (o > m), Y[1, p, o] * (o > m)
            for n in range(N):
                ar, ai, br, bi = A[0, k, n], A[1, k, n], A[0, l, n], A[1, l, n]
                cr, ci, dr, di = A[0, m, n], A[1, m, n], A[0, o, n], A[1, o, n]
                Z[0, p, n] += ar * r0 + ai * i0 + br * r1 + bi * i1 + cr * r2 + ci * i2 + dr * r3 + di * i3
                Z[1, p, n] += ar * i0 - ai * r0 + br * i1 - bi * r1 + cr * i2 - ci * r2 + dr * i3 - di * r3
    return Z


@kernel
def reflect(C: Split, V: Split) -> Split:
    """What each stream sends towards the users, when the surface is set to each row of V.

    C[j, n] is the wave of stream j on path n. The first N paths go by way of the elements, and are multiplied
    by V[c, n]. The others are direct, and are multiplied by V's last entry, which stands for the constant 1.
    The result has the row j * rank + c for stream j and row c of V.
    """
    rank, N = V.shape[1], V.shape[2] - 1
    Z = np.empty((2, C.shape[1] * rank, C.shape[2]))
    for j in range(C.shape[1]):
        for c in range(rank):
            p = j * rank + c
            for n in range(N):
                cr, ci, vr, vi = C[0, j, n], C[1, j, n], V[0, c, n], V[1, c, n]
                Z[0, p, n], Z[1, p, n] = cr * vr - ci * vi, cr * vi + ci * vr
            vr, vi = V[0, c, N], V[1, c, N]
            for n in range(N, C.shape[2]):
                cr, ci = C[0, j, n], C[1, j, n]
                Z[0, p, n], Z[1, p, n] = cr * vr - ci * vi, cr * vi + ci * vr
    return Z


@kernel
def reflect_back(C: Split, V: Split, dZ: Split) -> Split:
    """The gradient in V."""
    rank, N = V.shape[1], V.shape[2] - 1
    dV = np.zeros(V.shape)
    for j in range(C.shape[1]):
        for c in range(rank):
            p = j * rank + c
            for n in range(N):
                cr, ci, zr, zi = C[0, j, n], C[1, j, n], dZ[0, p, n], dZ[1, p, n]
                dV[0, c, n] += cr * zr + ci * zi
                dV[1, c, n] += cr * zi - ci * zr
            for n in range(N, C.shape[2]):
                cr, ci, zr, zi = C[0, j, n], C[1, j, n], dZ[0, p, n], dZ[1, p, n]
                dV[0, c, N] += cr * zr + ci * zi
                dV[1, c, N] += cr * zi - ci * zr
    return dV


@kernel
def path_rows(A: Split, C: Split, dY: Split) -> Split:
    """(K, paths): entry (k, n) is sum_j conj(dY[k, j]) A[k, n] C[j, n].

    If path n's coefficient changes by delta, a function of user k's amplitudes with the gradient dY[k]
    changes by Re(delta row).
    """
    rows = adjoint(C, dY)
    for k in range(A.shape[1]):
        for n in range(A.shape[2]):
            re, im = rows[0, k, n], -rows[1, k, n]
            rows[0, k, n] = A[0, k, n] * re - A[1, k, n] * im
            rows[1, k, n] = A[0, k, n] * im + A[1, k, n] * re
    return rows


@kernel
def receive(A: Split, C: Split, V: Split) -> Split:
    """Y: what the users receive of each row of `reflect`. A large product goes to BLAS, as a real one."""
    Z = reflect(C, V)
    (_, K, N), P = A.shape, Z.shape[1]
    if K * N * P < _LARGE_PRODUCT:
        return forward(A, Z)
    parts = Z.reshape((2 * P, N)) @ A.reshape((2 * K, N)).T
    Y = np.empty((2, P, K))
    for p in range(P):
        for k in range(K):
            Y[0, p, k], Y[1, p, k] = parts[p, k] - parts[P + p, K + k], parts[p, K + k] + parts[P + p, k]
    return Y


@kernel
def receive_back(A: Split, C: Split, V: Split, dY: Split) -> Split:
    """The gradient in V."""
    (_, K, N), P = A.shape, dY.shape[1]
    if K * N * P < _LARGE_PRODUCT:
        return reflect_back(C, V, adjoint(A, dY))
    parts = np.empty((2 * P, 2 * K))
    for p in range(P):
        for k in range(K):
            parts[p, k], parts[p, K + k] = dY[0, p, k], dY[1, p, k]
            parts[P + p, k], parts[P + p, K + k] = dY[1, p, k], -dY[0, p, k]
    return reflect_back(C, V, (parts @ A.reshape((2 * K, N))).reshape((2, P, N)))
