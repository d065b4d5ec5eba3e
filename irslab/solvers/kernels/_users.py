"""From what the users receive to the loss that the optimiser minimises, and that loss's slope in each SNR.

Both losses are built on logarithms, so that the optimiser's tolerances do not depend on the units.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import TINY, Split

_LEAST_EXPONENT = -60.0  # keeps a user's slope from underflowing, which processors handle slowly

SCORE = np.dtype(
    (
        np.record,
        [
            ("loss", float),  # the smooth function that the optimiser minimises
            ("log_value", float),  # the logarithm of the true objective
            ("gap", float),  # for max-min, how far the multipliers are from complementary slackness
            ("sharpness", float),  # the t of the soft minimum
        ],
    )
)


class Users(NamedTuple):
    """The objective, and how the users fare at the last point that was evaluated. Each array is (K,)."""

    is_max_min: bool  # or else the objective is the sum rate
    weights: Array  # the objective's own weights
    own: Array  # the stream that each user wants
    correction: Array  # a factor on each SNR; it is 1 unless the interference is softened
    snr: Array
    log_multipliers: Array
    slopes: Array  # minus the slope of the loss in log SNR_k
    score: Any  # a `SCORE` record


@kernel
def _soft_minimum(users: Users) -> None:
    """The loss (1/t) log sum_k w_k exp(-t e_k), with multipliers w_k and e_k = log(SNR_k / weight_k).

    Its slopes are positive and sum to 1. The mean of e_k under them exceeds the least e_k by the gap, which
    is zero when only the worst users have any slope.
    """
    slopes, t = users.slopes, users.score.sharpness
    K = len(slopes)
    e = np.empty(K)
    least = math.inf
    top = -math.inf
    for k in range(K):
        e[k] = math.log(users.snr[k] / users.weights[k] + TINY)
        least = min(least, e[k])
        top = max(top, users.log_multipliers[k] - t * e[k])
    total = 0.0
    for k in range(K):
        slopes[k] = math.exp(max(users.log_multipliers[k] - t * e[k] - top, _LEAST_EXPONENT))
        total += slopes[k]
    gap = 0.0
    for k in range(K):
        slopes[k] /= total
        gap += slopes[k] * (e[k] - least)
    users.score.loss = (top + math.log(total)) / t
    users.score.log_value = least
    users.score.gap = gap


@kernel
def _sum_rate(users: Users) -> None:
    """The loss -log sum_k weight_k log2(1 + SNR_k). It is smooth, so it needs no multipliers."""
    weights, snr = users.weights, users.snr
    total = TINY
    for k in range(len(snr)):
        total += weights[k] * math.log1p(snr[k])
    for k in range(len(snr)):
        users.slopes[k] = weights[k] * snr[k] / (1 + snr[k]) / total
    users.score.log_value = math.log(total / math.log(2))
    users.score.loss = -users.score.log_value


@kernel
def score_snrs(users: Users) -> None:
    """Set the loss and its slopes from `users.snr`."""
    if users.is_max_min:
        _soft_minimum(users)
    else:
        _sum_rate(users)


@kernel
def score_amplitudes(Y: Split, rank: int, users: Users) -> tuple[Split, Array]:
    """Set the SNRs and the loss. Returns the gradient in Y, and each user's noise plus interference.

    Y[j * rank + c, k] is the amplitude of stream j at user k, for row c of the surface's factor.
    """
    _, P, K = Y.shape
    signal = np.empty(K)
    rest = np.empty(K)
    for k in range(K):
        first = users.own[k] * rank
        signal[k], rest[k] = TINY, 1.0
        for p in range(P):
            power = Y[0, p, k] * Y[0, p, k] + Y[1, p, k] * Y[1, p, k]
            if first <= p < first + rank:
                signal[k] += power
            else:
                rest[k] += power
        users.snr[k] = users.correction[k] * signal[k] / rest[k]
    score_snrs(users)

    dY = np.empty(Y.shape)
    for k in range(K):
        first = users.own[k] * rank
        wanted = -2 * users.slopes[k] / signal[k]
        unwanted = 2 * users.slopes[k] / rest[k]
        for p in range(P):
            factor = wanted if first <= p < first + rank else unwanted
            dY[0, p, k], dY[1, p, k] = factor * Y[0, p, k], factor * Y[1, p, k]
    return dY, rest
