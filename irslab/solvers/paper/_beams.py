"""Transmit beams for a fixed surface."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, gaussian, generator, squared
from irslab.model._problems import Downlink, MaxMin, Multicast, Objective, Problem, check_objective
from irslab.model._surfaces import unit
from irslab.solvers.core._fixed_ascents import BeamAscent
from irslab.solvers.core._goals import Goal, MaxMinGoal, goal_for
from irslab.solvers.core._limits import check_size
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._range import amplitude_boost, peak
from irslab.solvers.core._task import Task
from irslab.solvers.paper import _tuning as tuning
from irslab.solvers.paper._downlink_beams import balanced

_BEAM_STREAM = 101
_STAND_IN_STREAM = 104


def problem_for(task: Task, phi: Array | None, seed: Seed | None = None) -> Problem:
    """The problem whose transmit beams are designed for phi, by max-min."""
    if task.mode == "downlink":
        return Downlink(task.channels, beams_by(lambda rows, goal: balanced(rows, goal.weights), task, phi))
    seed = task.seed if seed is None else seed
    beam = multicast_beam(task.channels, task.power, phi, seed=seed, objective=task.objective)
    return Multicast(task.channels, beam)


def _stand_in(channels: Channels) -> Array:
    """Random phases, since a regular pattern can have a null on a user: the fairest of a few sets."""
    rng = generator(0, _STAND_IN_STREAM)
    phis = unit(gaussian(rng, tuning.STAND_IN_SURFACES, channels.n_elements))
    gains = np.array([squared(channels.effective(phi)).sum(axis=1) for phi in phis]) / channels.noise_power
    return phis[gains.min(axis=1, where=gains > 0, initial=np.inf).argmax()]


def _rows(channels: Channels, phi: ArrayLike | None, objective: Objective) -> tuple[Array, Array]:
    """Effective channels at unit noise, of the users that have any and count, and the mask of those users."""
    check_size(channels)
    needs_surface = ~channels.f.any(axis=1) & channels.h.any(axis=1)
    if phi is None and needs_surface.any():
        phi = _stand_in(channels)
    rows = channels.effective(phi) / np.sqrt(channels.noise_power)[:, None]
    keep = np.count_nonzero(rows, axis=1) > 0
    keep &= objective.weights_for(channels.n_users) > 0
    return rows[keep], keep


@one_thread
def multicast_beam(
    channels: Channels,
    power: float,
    phi: ArrayLike | None = None,
    *,
    seed: Seed = 0,
    n_samples: int = 1000,
    objective: Objective = MaxMin(),
) -> Array:
    """The (M,) max-min multicast beam of Sidiropoulos, Davidson and Luo, with squared norm `power` (watts).

    Solves the semidefinite relaxation in factored form, then keeps the best of its principal eigenvector
    and `n_samples` Gaussian samples. `phi=None` designs for the direct links alone; if some user has no
    direct link, a fixed surface of random phases stands in. Users with no channel at all are ignored.
    """
    power = check.positive("power", power)
    n_samples = check.integer("n_samples", n_samples, 0, 1e6)
    rng = generator(seed, _BEAM_STREAM)
    check_channels(channels)
    check_objective(objective, "multicast", channels.n_users)
    rows, served = _rows(channels, phi, objective)
    if not len(rows):
        return np.full(channels.n_antennas, np.sqrt(power / channels.n_antennas), complex)
    rows /= np.sqrt(goal_for(objective, served).weights)[:, None]
    rows *= amplitude_boost(peak(rows))
    basis, triangle = np.linalg.qr(rows.conj().T)  # the beam lies in the span of the channels
    A = triangle.conj().T
    ascent = BeamAscent(A, _matched_filters(A, rng), MaxMinGoal(np.ones(len(A))))
    ascent.run(tuning.BEAM_TOL, tuning.BEAM_EVALUATIONS)
    _, values, directions = np.linalg.svd(ascent.factor(), full_matrices=False)
    # Sampling through the Hermitian square root makes the result independent of how X was factored.
    mix = gaussian(rng, n_samples + 1, A.shape[1]) @ (directions.conj().T * values)
    mix[0] = np.arange(len(values)) == 0  # the principal eigenvector
    worst = squared((A @ directions.T) @ mix.T).min(axis=0) / squared(mix).sum(axis=1)
    beam = basis @ (mix[worst.argmax()] @ directions)
    return beam * (np.sqrt(power) / np.linalg.norm(beam))


def _matched_filters(A: Array, rng: np.random.Generator) -> Array:
    """Random mixtures of the users' matched filters."""
    rank = tuning.beam_rank(*A.shape)
    V = gaussian(rng, rank, len(A)) @ (A.conj() / squared(A).sum(axis=1, keepdims=True))
    return V / np.linalg.norm(V)


def beams_by(rule: Callable[[Array, Goal], Array], task: Task, phi: ArrayLike | None) -> Array:
    """The (M, K) downlink beams that a rule of `_downlink_beams` gives, for the users who count."""
    c = task.channels
    rows, served = _rows(c, phi, task.objective)
    beams = np.zeros((c.n_antennas, c.n_users), complex)
    if not len(rows):
        return beams + np.sqrt(task.power / beams.size)
    rows = rows * np.sqrt(task.power)
    rows *= amplitude_boost(peak(rows))
    beams[:, served] = rule(rows, goal_for(task.objective, served)) * np.sqrt(task.power)
    return beams
