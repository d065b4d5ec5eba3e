"""The arithmetic around the steps. As separate NumPy calls, it would outlast a small solve."""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import Split, adjoint

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # the fractional parts of its multiples spread evenly over 0 to 1


@kernel
def signal_rows(incident: Array, h: Array, f: Array, noise_power: Array, beams: Array) -> tuple[Array, ...]:
    """`ProblemData`'s scale, C, D, split_B and gains, for the (M, J) beams and incident = G beams."""
    (K, N), (M, J) = h.shape, beams.shape
    C = np.empty((J, N), np.complex128)
    for j in range(J):
        for n in range(N):
            C[j, n] = incident[n, j].conjugate()
    scale, D, B, gains = np.empty(K), np.zeros((K, J), np.complex128), np.empty((2, K, N + 1)), np.empty(K)
    for k in range(K):
        own = k % J
        scale[k] = factor = 1 / math.sqrt(noise_power[k])
        for m in range(M):
            for j in range(J):
                D[k, j] += factor * f[k, m] * beams[m, j].conjugate()
        B[0, k, N], B[1, k, N] = D[k, own].real, D[k, own].imag
        for n in range(N):
            path = h[k, n] * C[own, n]
            B[0, k, n], B[1, k, n] = factor * path.real, factor * path.imag
        gain = 0.0
        for n in range(N + 1):
            gain += B[0, k, n] * B[0, k, n] + B[1, k, n] * B[1, k, n]
        gains[k] = gain
    return scale, C, D, B, gains


@kernel
def weak_direct_paths(B: Split, phi: Array, share: float) -> Array:
    """A mask of the users whose direct path has at most this share of the amplitude that phi reflects."""
    K, N = B.shape[1], len(phi)
    is_weak = np.empty(K, np.bool_)
    for k in range(K):
        re = im = 0.0
        for n in range(N):
            re += B[0, k, n] * phi[n].real - B[1, k, n] * phi[n].imag
            im += B[0, k, n] * phi[n].imag + B[1, k, n] * phi[n].real
        is_weak[k] = B[0, k, N] ** 2 + B[1, k, N] ** 2 <= share**2 * (re * re + im * im)
    return is_weak


@kernel
def _unit(value: complex) -> complex:
    size = math.sqrt(value.real * value.real + value.imag * value.imag)
    return complex(value.real / size, value.imag / size) if size > 0 else 1 + 0j


@kernel
def aligned_phases(B: Split, weights: Array, gains: Array, largest_turn: float) -> Array:
    """(N,): a phi whose reflections add to the users' direct paths, favouring the users who need it most.

    Each phase is then turned a little, by an amount that looks random. Otherwise real-valued channels would
    give a real phi, which is a saddle point.
    """
    _, K, size = B.shape
    mixture = np.empty((2, 1, K))
    for k in range(K):
        direct = _unit(complex(B[0, k, size - 1], B[1, k, size - 1])) * (weights[k] / gains[k])
        mixture[0, 0, k], mixture[1, 0, k] = direct.real, direct.imag
    total = adjoint(B, mixture)
    phi = np.empty(size - 1, np.complex128)
    for n in range(size - 1):
        spread = (n * n + 1) * _GOLDEN_RATIO
        turn = largest_turn * (2 * (spread - math.floor(spread)) - 1)
        phi[n] = _unit(_unit(complex(total[0, 0, n], total[1, 0, n])) * complex(1, turn))
    return phi
