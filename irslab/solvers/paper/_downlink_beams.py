"""Downlink beams of unit total power, for (K, M) effective channels `rows` at unit power and noise."""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core._goals import Goal
from irslab.solvers.paper import _tuning as tuning


def balanced(rows: Array, weights: Array) -> Array:
    """Schubert and Boche's beams, which maximise min_k SINR_k / weights_k globally."""
    uplink = weights / squared(rows).sum(axis=1)
    uplink /= uplink.sum()
    level = 0.0
    for _ in range(tuning.BALANCING_STEPS):
        filters = _mmse_filters(rows, uplink)
        gains = squared(rows @ filters)
        previous = level
        uplink, level = _balance(gains.T, weights)
        if level < previous * (1 + tuning.BALANCING_TOL):
            break
    return filters * np.sqrt(_balance(gains, weights)[0])


def from_uplink(rows: Array, uplink: Array) -> Array:
    """The beams that give every user the SINR that it has in the dual uplink, at those powers."""
    beams = np.zeros(rows.shape[::-1], complex)
    on = uplink > tuning.STARVED * uplink.max()
    filters = _mmse_filters(rows[on], uplink[on])
    gains = squared(rows[on] @ filters)
    interference = uplink[on] @ (gains * ~np.eye(len(gains), dtype=bool))
    sinr = uplink[on] * gains.diagonal() / (1 + interference)
    beams[:, on] = filters * np.sqrt(_balance(gains, sinr)[0])
    return beams


def zero_forcing(rows: Array, goal: Goal) -> Array:
    """No interference. The powers are the best for the goal: balanced, or water-filling."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rank = np.linalg.matrix_rank(rows / lengths)
    if rank < len(rows):
        raise ValueError(
            f"zero forcing needs independent channels, and so K <= M, but those of the {len(rows)} users "
            f"span {rank} dimensions. Use method='auto' or 'wmmse'."
        )
    directions = _unit_columns(np.linalg.pinv(rows / lengths))
    gains = squared(rows @ directions).diagonal()
    powers = goal.weights / gains if goal.is_max_min else _water_filling(gains, goal.weights)
    return directions * np.sqrt(powers / powers.sum())


def maximum_ratio(rows: Array, goal: Goal) -> Array:
    """Each beam along its user's channel. The powers are balanced for max-min, and else equal."""
    directions = _unit_columns(rows.conj().T)
    if goal.is_max_min:
        return directions * np.sqrt(_balance(squared(rows @ directions), goal.weights)[0])
    return directions / np.sqrt(len(rows))


def wmmse(rows: Array, goal: Goal) -> Array:
    """Weighted minimum mean square error beams (Christensen et al., Shi et al.), for the weighted sum rate.

    From regularised zero forcing, each round takes the users' MMSE receivers u_k and errors e_k, and then the
    beams that minimise sum_k weights_k / e_k times the errors. No round lowers the sum rate.
    """
    users = len(rows)
    beams = _mmse_filters(rows, np.full(users, 1 / users)) / np.sqrt(users)
    rate = 0.0
    for _ in range(tuning.WMMSE_ROUNDS):
        received = rows @ beams
        signal = squared(received.diagonal())
        rest = 1 + squared(received).sum(axis=1, where=~np.eye(users, dtype=bool))
        previous, rate = rate, goal.weights @ np.log1p(signal / rest)
        if rate < previous * (1 + tuning.WMMSE_TOL):
            break
        u = received.diagonal() / (signal + rest)
        weights = goal.weights * (1 + signal / rest)
        powers = weights * squared(u)
        covariance = (rows.conj().T * powers) @ rows + powers.sum() * np.eye(rows.shape[1])
        beams = np.linalg.lstsq(covariance, rows.conj().T * (weights * u))[0]
        beams /= np.linalg.norm(beams)
    return beams


def _unit_columns(matrix: Array) -> Array:
    return matrix / np.linalg.norm(matrix, axis=0)


def _mmse_filters(rows: Array, uplink: Array) -> Array:
    """The dual uplink's receivers, at unit length. Through the SVD they stay accurate at any SINR."""
    left, values, right = np.linalg.svd(rows * np.sqrt(uplink)[:, None], full_matrices=False)
    return _unit_columns((right.conj().T * (values / (1 + values**2))) @ left.conj().T)


def _water_filling(gains: Array, weights: Array) -> Array:
    """Powers p_k = max(weights_k level - 1 / gains_k, 0) that sum to 1."""
    on = np.ones(len(gains), bool)
    while True:
        level = (1 + (1 / gains[on]).sum()) / weights[on].sum()
        powers = np.where(on, weights * level - 1 / gains, 0)
        if on.sum() == 1:
            return 1.0 * on
        if powers[on].min() > 0:
            return powers
        on[np.where(on, weights * gains, np.inf).argmin()] = False


def _balance(gains: Array, weights: Array) -> tuple[Array, float]:
    """Powers that sum to 1 and equalise SINR_k / weights_k, and that level.

    `gains[k, j]` is from stream j to user k. The powers are the Perron vector of a positive matrix. Repeated
    squaring finds it without subtraction, so small entries keep their digits however far apart the users are.
    """
    coupling = (gains * ~np.eye(len(gains), dtype=bool) + 1) * (weights / gains.diagonal())[:, None]
    powers = np.ones(len(gains))
    matrix = coupling / coupling.max()
    for _ in range(tuning.PERRON_SQUARINGS):
        matrix = matrix @ matrix
        matrix /= matrix.max()
        powers = matrix @ powers
        powers /= powers.sum()
        levels = powers / (coupling @ powers)
        if levels.max() < levels.min() * (1 + tuning.PERRON_TOL):
            break
    return powers, float(levels.min())
