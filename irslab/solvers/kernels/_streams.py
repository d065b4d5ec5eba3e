"""The relaxations that see only the length of each user's channel: `proofs._matched` and `proofs._streams`.

The second of those files explains the symbols.
"""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._lbfgs import Lbfgs, next_point, next_round
from irslab.solvers.kernels._products import TINY, Split, receive, receive_back
from irslab.solvers.kernels._spheres import Elements, place_elements, place_elements_back
from irslab.solvers.kernels._users import Score, Users, score_amplitudes

_LEAST_GAIN = 1e-100  # of a user whom the leftover channel does not reach, so that it can be divided by

# The objective is sought between these values, which hold it for any weights and SNRs that are allowed.
# So many halvings of their ratio's logarithm leave only rounding.
LOWEST_VALUE, HIGHEST_VALUE = 1e-40, 1e100
_HALVINGS = 60


@kernel
def _least_power(rho: Array, weights: Array, value: float, streams: int, y: Array) -> tuple[float, float]:
    """The least sum_k g_k y_k^2 / rho_k, for the SINRs g = value * weights. Sets y.

    With c = g / (1 + g), the free streams take the shares 1 - y_k of the users, as far as
    sum_k c_k (1 - y_k) <= streams allows. The best y is min(1, nu rho / (1 + g)), as in water-filling.
    Also returns the slope of that power in log(value).
    """
    K = len(rho)
    for k in range(K):
        y[k] = 0.0
    nu = 0.0
    for _ in range(K):  # each pass but the last raises some y_k to 1
        excess, rate = -float(streams), TINY
        for k in range(K):
            g = value * weights[k]
            if y[k] < 1:
                excess += g / (1 + g)
                rate += g / (1 + g) * rho[k] / (1 + g)
        nu = max(excess / rate, nu)
        is_settled = True
        for k in range(K):
            if y[k] < 1:
                y[k] = min(nu * rho[k] / (1 + value * weights[k]), 1.0)
                is_settled &= y[k] < 1
        if is_settled:
            break
    power = slope = 0.0
    for k in range(K):
        g = value * weights[k]
        power += g * y[k] * y[k] / rho[k]
        slope += 2 * nu * g / (1 + g) / (1 + g) * (1 - y[k])
    return power, power + slope


@kernel
def _score_leftover(Y: Split, streams: int, users: Users, score: Score) -> Split:
    """Find the highest value whose least power is 1, and return the gradient of -log(value) in Y.

    Column k of Y is user k's leftover channel. Its squared length rho_k is kept as the user's `snr`. The
    user's `slope` is then its share of the power, g_k y_k^2 / rho_k, up to a common factor.
    """
    _, P, K = Y.shape
    rho, weights, y = np.empty(K), np.empty(K), np.empty(K)
    for k in range(K):
        rho[k], weights[k] = _LEAST_GAIN, users[k].weight
        for p in range(P):
            rho[k] += Y[0, p, k] * Y[0, p, k] + Y[1, p, k] * Y[1, p, k]
    low, high = LOWEST_VALUE, HIGHEST_VALUE
    for halving in range(_HALVINGS + 1):  # the last pass is at `high`, where some y_k is sure to be positive
        value = math.sqrt(low * high) if halving < _HALVINGS else high
        power, slope = _least_power(rho, weights, value, streams, y)
        low, high = (value, high) if power < 1 else (low, value)
    score.log_value = math.log(value)
    score.loss = -score.log_value

    dY = np.empty(Y.shape)
    for k in range(K):
        users[k].snr = rho[k]
        users[k].slope = value * weights[k] * y[k] * y[k] / rho[k] / (slope + TINY)
        for p in range(P):
            factor = -2 * users[k].slope / rho[k]
            dY[0, p, k], dY[1, p, k] = factor * Y[0, p, k], factor * Y[1, p, k]
    return dY


@kernel
def ascend_lengths(
    user_side: Split, antenna_side: Split, streams: int, elements: Elements, lbfgs: Lbfgs
) -> None:
    """Raise the squared lengths rho_k of the users' channels, which are the columns of Y.

    With no free streams the objective is the least rho_k / weight_k. With some, it is `_score_leftover`'s.
    """
    no_curvature = np.zeros(len(elements.free))
    while next_round(lbfgs):
        while next_point(lbfgs):
            V = place_elements(elements)
            Y = receive(user_side, antenna_side, V)
            if streams:
                dY = _score_leftover(Y, streams, lbfgs.users, lbfgs.score)
            else:
                dY, _ = score_amplitudes(Y, Y.shape[1], lbfgs.users, lbfgs.score)
            dV = receive_back(user_side, antenna_side, V, dY)
            place_elements_back(elements, dV, no_curvature)
