"""A quick screen of SDR's Gaussian samples, in single precision. One or two users rule out most samples."""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import Split

_TINY = np.float32(1e-30)
_SLACK = 5e-5  # how far a sum is trusted: some hundred times its rounding error in single precision


@kernel
def screen(factor: Split, mix: Split, rows: Split, scales: Array, order: Array, best: Array) -> Array:
    """A mask of the samples that may be the best.

    Sample s is v = the phases of mix[s] @ factor, and user k receives the amplitude scales[k] |rows[k] @ v|.
    The entries of each row sum to 1 in modulus. The last two arguments carry over to the next call:
    order: the users, with those who often rule a sample out first.
    best: (1,), a least amplitude that some sample is sure to reach.
    """
    _, rank, size = factor.shape
    v = np.zeros((2, size), np.float32)
    kept = np.zeros(mix.shape[1], np.bool_)
    for s in range(mix.shape[1]):
        for c in range(rank):
            mr, mi = mix[0, s, c], mix[1, s, c]
            keep = np.float32(c > 0)  # the first row replaces the last sample
            for n in range(size):
                re, im = factor[0, c, n], factor[1, c, n]
                v[0, n] = keep * v[0, n] + mr * re - mi * im
                v[1, n] = keep * v[1, n] + mr * im + mi * re
        for n in range(size):
            re, im = v[0, n], v[1, n]
            inverse = np.float32(1) / np.sqrt(re * re + im * im + _TINY)
            v[0, n], v[1, n] = re * inverse, im * inverse

        least = math.inf
        dropped = False
        for position in range(len(order)):
            k = order[position]
            re = im = np.float32(0)
            for n in range(size):
                re += rows[0, k, n] * v[0, n] - rows[1, k, n] * v[1, n]
                im += rows[0, k, n] * v[1, n] + rows[1, k, n] * v[0, n]
            amplitude = math.sqrt(re * re + im * im)
            least = min(least, scales[k] * (amplitude - _SLACK))
            dropped = scales[k] * (amplitude + _SLACK) < best[0]
            if dropped:
                ahead = position // 2
                order[position], order[ahead] = order[ahead], k
                break
        if not dropped:
            best[0] = max(best[0], least)
            kept[s] = True
    return kept
