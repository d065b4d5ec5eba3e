"""Transmit beams for a fixed surface.

A downlink *rule* takes the users' (K, M) effective channels `rows`, at unit power and noise, and returns
(M, K) beams of unit total power.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Stream, gaussian, generator, squared
from irslab.model._problems import Downlink, Multicast, Problem
from irslab.model._surfaces import unit
from irslab.solvers.core._ascents import JointAscent
from irslab.solvers.core._data import Task, amplitude_boost, peak
from irslab.solvers.core._limits import check_size
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._free_beams import perron_powers
from irslab.solvers.kernels._products import join, split

_STAND_IN_SURFACES = 8  # sets of random phases that are tried when some user has no direct link

# The relaxed multicast beam is solved to about 0.001 dB, which is finer than sampling from it can show.
_BEAM_TOL = 1e-4
_BEAM_STEPS = 2_000
USUAL_SAMPLES = 1000

# Schubert and Boche's iteration converges superlinearly. It stops when the powers move by less than this
# share, which leaves the objective within about its square of the optimum. The count is a safeguard.
_BALANCING_TOL = 1e-4
_BALANCING_STEPS = 200

_LEAST_POWER = 1e-100  # of a user in the dual uplink, so that it can be divided by
_STARVED = 1e-24  # a user whose uplink power is under this share of the largest gets no beam

# WMMSE stops at a round that gains less than this. At high SINR it crawls, and the count ends it.
_WMMSE_TOL = 1e-7
_WMMSE_ROUNDS = 1000


def problem_for(task: Task, phi: Array | None) -> Problem:
    """The problem whose transmit beams are designed for phi, by max-min."""
    if task.mode == "downlink":
        return Downlink(task.channels, beams_by(balanced, task, phi))
    return Multicast(task.channels, sampled_beam(task, phi))


def without_surface(rows: Array, noise_power: ArrayLike = 1.0) -> Channels:
    """Channels that have these effective channels as their direct links, and no elements."""
    return Channels(None, None, rows.conj(), noise_power)


def _stand_in(channels: Channels) -> Array:
    """The fairest of a few sets of random phases. A regular pattern could have a null on some user."""
    rng = generator(0, Stream.STAND_IN_SURFACE)
    phis = unit(gaussian(rng, _STAND_IN_SURFACES, channels.n_elements))
    gains = np.array([squared(channels.effective(phi)).sum(axis=1) for phi in phis]) / channels.noise_power
    return phis[gains.min(axis=1, where=gains > 0, initial=np.inf).argmax()]


def effective_rows(task: Task, phi: ArrayLike | None) -> tuple[Array, Array]:
    """The effective channels at unit noise, and a mask of their users: those who have any, and count."""
    channels = task.channels
    check_size(channels)
    if phi is None and (~channels.f.any(axis=1) & channels.h.any(axis=1)).any():
        phi = _stand_in(channels)
    rows = channels.effective(phi) / np.sqrt(channels.noise_power)[:, None]
    keep = rows.any(axis=1) & (task.objective.weights_for(channels.n_users) > 0)
    return rows[keep], keep


def sampled_beam(task: Task, phi: ArrayLike | None, n_samples: int = USUAL_SAMPLES) -> Array:
    """The (M,) multicast beam for phi that is the best of some samples from the semidefinite relaxation."""
    c = task.channels
    rows, served = effective_rows(task, phi)
    if not len(rows):
        return np.full(c.n_antennas, np.sqrt(task.power / c.n_antennas), complex)
    rows /= np.sqrt(task.objective.weights_for(c.n_users)[served])[:, None]
    rows *= amplitude_boost(peak(rows))
    basis, triangle = np.linalg.qr(rows.conj().T)  # the beam lies in the span of the channels
    E = triangle.conj().T
    draw = _kept_random_numbers if n_samples <= USUAL_SAMPLES else _random_numbers
    mixtures, samples = draw(task.seed, len(E), E.shape[1], n_samples)
    _, values, directions = np.linalg.svd(_relaxed_beam(E, mixtures), full_matrices=False)
    # Sampling through the Hermitian square root makes the result independent of how X was factored.
    mix = samples @ (directions.conj().T * values)
    mix[0] = np.arange(len(values)) == 0  # the principal eigenvector
    worst = squared((E @ directions.T) @ mix.T).min(axis=0) / np.vecdot(mix, mix).real
    beam = basis @ (mix[worst.argmax()] @ directions)
    return beam * (np.sqrt(task.power) / np.linalg.norm(beam))


def _random_numbers(seed: Seed, n_users: int, size: int, n_samples: int) -> tuple[Array, Array]:
    """The mixtures from which the relaxed beam starts, and the Gaussian samples. Neither may be changed.

    Some optimum has a rank of at most sqrt(K). One more row avoids local optima.
    """
    rng = generator(seed, Stream.MULTICAST_BEAM)
    rank = min(math.isqrt(n_users) + 1, n_users, size)
    return gaussian(rng, rank, n_users), gaussian(rng, n_samples + 1, size)


# A Monte Carlo loop often gives every beam the same seed, and drawing the samples is half of a beam's time.
_kept_random_numbers = lru_cache(maxsize=1)(_random_numbers)


def _relaxed_beam(E: Array, mixtures: Array) -> Array:
    """The factor u (rank, M) of unit length that maximises min_k ||u E_k||^2, for the rows E_k of E.

    That is the relaxation of a joint design with no elements. It starts from these (rank, K) mixtures of the
    users' matched filters.
    """
    u = mixtures @ (E.conj() / squared(E).sum(axis=1, keepdims=True))
    task = Task(without_surface(E.conj()), "multicast", 1.0, 0)
    ascent = JointAscent(task, np.ones((len(u), 1), complex), split(u), relaxed=True)
    ascent.run(_BEAM_TOL, _BEAM_STEPS)
    return join(ascent.best_transmit())


def beams_by(
    rule: Callable[[Array, Array], Array], task: Task, phi: ArrayLike | None, weights: Array | None = None
) -> Array:
    """The (M, K) downlink beams that a rule gives for phi. Users who do not count get none.

    weights: (K,), for the rule's second argument; by default the objective's.
    """
    c = task.channels
    rows, served = effective_rows(task, phi)
    beams = np.zeros((c.n_antennas, c.n_users), complex)
    if not len(rows):
        return beams + np.sqrt(task.power / beams.size)
    rows = rows * np.sqrt(task.power)
    rows *= amplitude_boost(peak(rows))
    weights = task.objective.weights_for(c.n_users) if weights is None else weights
    beams[:, served] = rule(rows, weights[served]) * np.sqrt(task.power)
    return beams


def balanced(rows: Array, weights: Array, uplink: Array | None = None) -> Array:
    """Schubert and Boche's beams, which maximise min_k SINR_k / weights_k globally.

    They alternate in the dual uplink between the best receivers for the powers, and the best powers for
    those.
    uplink: a guess at those powers.
    """
    if uplink is None or len(uplink) != len(rows):
        uplink = weights / squared(rows).sum(axis=1)
    uplink = uplink / uplink.sum()
    for _ in range(_BALANCING_STEPS):
        filters = _mmse_filters(rows, uplink)
        gains = squared(rows @ filters)
        previous, uplink = uplink, _equalising_powers(gains.T, weights)
        if (np.abs(uplink - previous) <= _BALANCING_TOL * uplink).all():
            break
    return filters * np.sqrt(_equalising_powers(gains, weights))


def least_beams(rows: Array, targets: Array, beams: Array) -> Array:
    """Schubert and Boche's beams of least power for SINR targets, from any `beams` that meet them.

    For fixed directions, the dual uplink's powers that just meet the targets solve linear equations. The MMSE
    receivers for those powers are better directions. The downlink's powers solve the transposed equations.
    rows: the effective channels at unit noise.
    """
    filters = _unit_columns(beams)
    own = np.eye(len(rows), dtype=bool)
    power = np.inf
    for _ in range(_BALANCING_STEPS):
        gains = squared(rows @ filters)
        equations = np.where(own, gains / targets, -gains)
        uplink = np.linalg.solve(equations.T, np.ones(len(rows)))
        if not uplink.sum() < power * (1 - _BALANCING_TOL**2):
            break
        power = uplink.sum()
        filters = _mmse_filters(rows, uplink)
    return filters * np.sqrt(np.linalg.solve(equations, np.ones(len(rows))))


def uplink_powers(logits: Array) -> Array:
    """The powers in the dual uplink that these logarithms stand for. They sum to 1, and none is zero."""
    powers = np.exp(logits - logits.max()) + _LEAST_POWER
    return powers / powers.sum()


def from_uplink(rows: Array, uplink: Array) -> Array:
    """The beams that give every user the SINR that it has in the dual uplink, at those powers."""
    beams = np.zeros(rows.shape[::-1], complex)
    on = uplink > _STARVED * uplink.max()
    filters = _mmse_filters(rows[on], uplink[on])
    gains = squared(rows[on] @ filters)
    interference = uplink[on] @ (gains * ~np.eye(len(gains), dtype=bool))
    sinr = uplink[on] * gains.diagonal() / (1 + interference)
    beams[:, on] = filters * np.sqrt(_equalising_powers(gains, sinr))
    return beams


def zero_forcing(rows: Array, weights: Array, max_min: bool) -> Array:
    """Beams that cause no interference. Their powers are balanced for max-min, and else water-filled."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rank = np.linalg.matrix_rank(rows / lengths)
    if rank < len(rows):
        raise ValueError(
            f"zero forcing needs independent channels, and so K <= M, but those of the {len(rows)} users "
            f"span {rank} dimensions. Use method='auto' or 'wmmse'."
        )
    directions = _unit_columns(np.linalg.pinv(rows / lengths))
    gains = squared(rows @ directions).diagonal()
    powers = weights / gains if max_min else _water_filling(gains, weights)
    return directions * np.sqrt(powers / powers.sum())


def maximum_ratio(rows: Array, weights: Array, max_min: bool) -> Array:
    """Each beam along its user's channel. The powers are balanced for max-min, and else equal."""
    directions = _unit_columns(rows.conj().T)
    if max_min:
        return directions * np.sqrt(_equalising_powers(squared(rows @ directions), weights))
    return directions / np.sqrt(len(rows))


def wmmse(rows: Array, weights: Array) -> Array:
    """Weighted minimum mean square error beams (Christensen et al., Shi et al.), for the weighted sum rate.

    They start from regularised zero forcing. No round lowers the sum rate.
    """
    users = len(rows)
    beams = _mmse_filters(rows, np.full(users, 1 / users)) / np.sqrt(users)
    previous = 0.0
    for _ in range(_WMMSE_ROUNDS):
        rate, covariance, wanted = wmmse_equations(rows, weights, beams)
        if rate < previous * (1 + _WMMSE_TOL):
            break
        previous = rate
        beams = np.linalg.lstsq(covariance, wanted)[0]  # at an extreme SINR, the covariance is singular
        beams /= np.linalg.norm(beams)
    return beams


def wmmse_equations(rows: Array, weights: Array, beams: Array) -> tuple[float, Array, Array]:
    """The sum rate of these (M, K) beams of unit power, in nats; and the linear equations for the next ones.

    A round takes the users' MMSE receivers u_k and errors e_k, and then the beams that minimise the sum of
    weights_k / e_k times the errors. The power limit is folded into the noise, so it needs no multiplier.
    """
    received = rows @ beams
    signal = squared(received.diagonal())
    rest = 1 + squared(received).sum(axis=1, where=~np.eye(len(rows), dtype=bool))
    u = received.diagonal() / (signal + rest)
    error_weights = weights * (1 + signal / rest)
    powers = error_weights * squared(u)
    covariance = (rows.conj().T * powers) @ rows + powers.sum() * np.eye(len(beams))
    return weights @ np.log1p(signal / rest), covariance, rows.conj().T * (error_weights * u)


def _unit_columns(matrix: Array) -> Array:
    return matrix / np.sqrt(np.vecdot(matrix.T, matrix.T).real)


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


def _equalising_powers(gains: Array, weights: Array) -> Array:
    """`perron_powers`, on copies that have the memory layout for which it is compiled."""
    return call(perron_powers, gains.copy(), weights.copy())
