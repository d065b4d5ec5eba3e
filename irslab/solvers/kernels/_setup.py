"""The arithmetic that comes before the first step. As separate NumPy calls, it would outlast a small solve."""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel, part
from irslab.solvers.kernels._products import Split, adjoint

_LARGEST_TURN = 0.2  # radians
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # the fractional parts of its multiples spread evenly over 0 to 1


@kernel
def at_unit_noise(h: Array, C: Array, D: Array, noise_power: Array) -> tuple[Array, Array, Split, Array]:
    """Divide the channels by the noise's amplitude. D is changed in place.

    Returns `ProblemData`'s H, its `signal` both whole and split, and its `gains`.
    """
    K, N = h.shape
    H, signal = np.empty((K, N), np.complex128), np.empty((K, N + 1), np.complex128)
    parts, gains = np.empty((2, K, N + 1)), np.empty(K)
    for k in range(K):
        own = k % len(C)
        scale = 1 / math.sqrt(noise_power[k])
        for j in range(len(C)):
            D[k, j] *= scale
        for n in range(N):
            H[k, n] = complex(h[k, n].real * scale, h[k, n].imag * scale)
            signal[k, n] = H[k, n] * C[own, n]
        signal[k, N] = D[k, own]
        gain = 0.0
        for n in range(N + 1):
            parts[0, k, n], parts[1, k, n] = re, im = signal[k, n].real, signal[k, n].imag
            gain += re * re + im * im
        gains[k] = gain
    return H, signal, parts, gains


@part
def _unit(value: complex) -> complex:
    size = math.sqrt(value.real * value.real + value.imag * value.imag)
    return complex(value.real / size, value.imag / size) if size > 0 else 1 + 0j


@kernel
def aligned_phases(B: Split, weights: Array, gains: Array) -> Array:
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
        turn = _LARGEST_TURN * (2 * (spread - math.floor(spread)) - 1)
        phi[n] = _unit(_unit(complex(total[0, 0, n], total[1, 0, n])) * complex(1, turn))
    return phi
