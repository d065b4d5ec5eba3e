"""From what the users receive to the loss that the optimiser minimises, and that loss's slope in each SNR.

Both losses are built on logarithms, so that the optimiser's tolerances do not depend on the units.
"""

import math
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel, record_type
from irslab.solvers.kernels._products import TINY, Split

_LEAST_EXPONENT = -60.0  # keeps a user's slope from underflowing, which processors handle slowly

# The objective's terms for one user, and how that user fares at the last point that was evaluated.
USER = record_type(
    weight=float,  # the objective's own weight
    own=int,  # the stream that the user wants
    correction=float,  # a factor on the SNR; it is 1 unless the interference is softened
    snr=float,
    log_multiplier=float,
    slope=float,  # how fast the loss falls as log SNR rises
)

SCORE = record_type(
    is_max_min=bool,  # or else the objective is the sum rate
    sharpness=float,  # the t of the soft minimum
    loss=float,  # the smooth function that the optimiser minimises
    log_value=float,  # the logarithm of the true objective
    gap=float,  # for max-min, how far the multipliers are from complementary slackness
)

Users = Array  # K records of the type `USER`
Score = Any  # one record of the type `SCORE`


@kernel
def _soft_minimum(users: Users, score: Score) -> None:
    """The loss (1/t) log sum_k w_k exp(-t e_k), with multipliers w_k and e_k = log(SNR_k / weight_k).

    The users' slopes are positive and sum to 1. The mean of e_k under them exceeds the least e_k by the gap,
    which is zero when only the worst users have any slope.
    """
    K, t = len(users), score.sharpness
    e = np.empty(K)
    least = math.inf
    top = -math.inf
    for k in range(K):
        e[k] = math.log(users[k].snr / users[k].weight + TINY)
        least = min(least, e[k])
        top = max(top, users[k].log_multiplier - t * e[k])
    total = 0.0
    for k in range(K):
        users[k].slope = math.exp(max(users[k].log_multiplier - t * e[k] - top, _LEAST_EXPONENT))
        total += users[k].slope
    score.gap = 0.0
    for k in range(K):
        users[k].slope /= total
        score.gap += users[k].slope * (e[k] - least)
    score.loss = (top + math.log(total)) / t
    score.log_value = least


@kernel
def score_snrs(users: Users, score: Score) -> None:
    """Set the loss and its slopes from the users' SNRs.

    For the sum rate the loss is -log sum_k weight_k log2(1 + SNR_k). It is smooth, so it needs no
    multipliers.
    """
    if score.is_max_min:
        _soft_minimum(users, score)
        return
    total = TINY
    for k in range(len(users)):
        total += users[k].weight * math.log1p(users[k].snr)
    for k in range(len(users)):
        users[k].slope = users[k].weight * users[k].snr / (1 + users[k].snr) / total
    score.log_value = math.log(total / math.log(2))
    score.loss = -score.log_value


@kernel
def score_amplitudes(Y: Split, rank: int, users: Users, score: Score) -> tuple[Split, Array]:
    """Set the SNRs and the loss. Returns the gradient in Y, and each user's noise plus interference.

    Y[j * rank + c, k] is the amplitude of stream j at user k, for row c of the surface's factor.
    """
    _, P, K = Y.shape
    signal = np.empty(K)
    rest = np.empty(K)
    for k in range(K):
        first = users[k].own * rank
        signal[k], rest[k] = TINY, 1.0
        for p in range(P):
            power = Y[0, p, k] * Y[0, p, k] + Y[1, p, k] * Y[1, p, k]
            if first <= p < first + rank:
                signal[k] += power
            else:
                rest[k] += power
        users[k].snr = users[k].correction * signal[k] / rest[k]
    score_snrs(users, score)

    dY = np.empty(Y.shape)
    for k in range(K):
        first = users[k].own * rank
        wanted = -2 * users[k].slope / signal[k]
        unwanted = 2 * users[k].slope / rest[k]
        for p in range(P):
            factor = wanted if first <= p < first + rank else unwanted
            dY[0, p, k], dY[1, p, k] = factor * Y[0, p, k], factor * Y[1, p, k]
    return dY, rest
