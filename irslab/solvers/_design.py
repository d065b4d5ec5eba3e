"""The front doors that choose transmit beams: `design`, `least_power` and `downlink_beams`."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, to_db
from irslab.model._problems import MaxMin, Objective, Problem, SumRate, beams_of, check_targets, problem_with
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._bounds import design_bound
from irslab.solvers._solve import measure, select
from irslab.solvers.core._data import Task, checked_task
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Outcome, Solution
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._beams import alternating, balanced, beams_by, maximum_ratio, wmmse, zero_forcing
from irslab.solvers.proofs._least_power import UnreachableTargets, refuse_unreachable
from irslab.solvers.search._free_beams import joint
from irslab.solvers.search._power import lower_power

_METHODS: dict[str, Callable[..., tuple[Problem, Outcome]]] = {"auto": joint, "alternating": alternating}


@one_thread
def design(
    channels: Channels,
    mode: str,
    power: float,
    method: str = "auto",
    surface: Surface = Ideal(),
    seed: Seed = 0,
    *,
    objective: Objective = MaxMin(),
    **options: Any,
) -> Solution:
    """Choose the transmit beams and phi together, at total `power` (watts).

    mode: "multicast" or "downlink".
    method: "auto" optimises both at once; "alternating" takes turns, as the paper does.
    objective: `MaxMin(weights)`, by default the worst user's SNR; or, for downlink, `SumRate(weights)`.
    surface: `Ideal()`, `UnitModulus()`, `Discrete(bits)`, `States(reflections)` or `Practical()`.
    seed: an integer, or a tuple of them. The same seed gives the same answer.

    Options of "auto":
        restarts=None: starts after the first; 0 is one start. By default there are 0 to 24, depending on the
            size, the surface and the strength of the direct paths.
        tol=3e-4: an ascent stops when the SNRs of the users who matter agree to about this share.
        max_evaluations=20000: the gradients after which an ascent stops, once its step is done.
    Options of "alternating":
        rounds=10: turns of the surface and the beams.

    Returns a `Solution`:
        beams, power: (M,) for multicast and (M, K) for downlink, and their watts.
        phi, reflection, states: the setting, its physical conjugate, and on a finite surface the integers.
        snr, rates: (K,), linear and in bit/s/Hz. min_snr, min_snr_db: the worst user's.
        status: "converged", "iteration_limit", "no_surface" or "unreachable_user".
        history, info, seconds: how the run went.
    `certified_gap_db(channels, solution)` proves how far a max-min design can be from the best.
    """
    began = clock()
    function = select(_METHODS, method, options)
    check_surface(surface)
    task = checked_task(channels, mode, power, seed, objective)
    working, boost = task.in_range()
    problem, outcome = function(working, surface, **options)
    if boost != 1:
        problem = problem_with(channels, beams_of(problem) / boost)
    return measure(problem, outcome.finished(task.reachable, boost), method, surface, objective, began)


@one_thread
def least_power(
    channels: Channels, mode: str, targets: ArrayLike, *, surface: Surface = Ideal(), seed: Seed = 0
) -> Solution:
    """The beams and phi of the least power found that give every user its target.

    targets: linear SNRs, one number or (K,).
    The solution's `power` is in watts, and `certified_gap_db(channels, solution)` is the most that any other
    design could save. If no design is found, it raises `UnreachableTargets`, a ValueError that says whether
    it is proved that none exists.
    """
    began = clock()
    check_channels(channels)
    check_surface(surface)
    task = checked_task(channels, mode, 1.0, seed, MaxMin(check_targets(targets, channels.n_users)))
    refuse_unreachable(task)
    try:
        problem, outcome = lower_power(task, surface)
    except UnreachableTargets as failure:
        raise _with_proof(failure, task, surface) from None
    return measure(
        problem, outcome.finished(task.reachable, 1.0), "least_power", surface, task.objective, began
    )


def _with_proof(failure: UnreachableTargets, task: Task, surface: Surface) -> UnreachableTargets:
    """The search's failure, made a proof if the bound at its last power is under the targets."""
    try:
        bound = design_bound(
            task.channels, task.mode, failure.power, surface=surface, objective=task.objective
        )
    except ValueError:  # past the bound's size limits
        return failure
    if bound.value >= 1:
        return failure
    return UnreachableTargets(
        f"the targets are out of reach at any power up to {failure.power:.3g} W, and that is proved: there, "
        f"every design is at least {-to_db(bound.value):.3g} dB short. More power had stopped helping.",
        power=failure.power,
    )


def _sum_rate_beams(rows: Array, weights: Array) -> Array:
    """The rule for the best sum rate: a joint design for these effective channels, with no surface."""
    users, antennas = rows.shape
    no_surface = Channels(np.empty((0, antennas)), np.empty((users, 0)), rows.conj(), 1.0)
    problem, _ = joint(Task(no_surface, "downlink", 1.0, 0, SumRate(weights)), Ideal())
    return problem._streams


@one_thread
def downlink_beams(
    channels: Channels,
    power: float,
    phi: ArrayLike | None = None,
    *,
    method: str = "auto",
    objective: Objective = MaxMin(),
) -> Array:
    """(M, K) beams of total `power` (watts), for a given surface.

    phi: None designs for the direct links alone; if some user has no direct link, a fixed surface of random
        phases stands in. A user with no channel at all gets no power.
    method: "auto" is the best for the objective. For `MaxMin` that is Schubert and Boche's balancing, which
        is globally optimal, also with more users than antennas. The baselines are "zero_forcing",
        "maximum_ratio" and "wmmse". The last always raises the sum rate, under the objective's weights.
    """
    max_min = isinstance(objective, MaxMin)
    rules: dict[str, Callable[[Array, Array], Array]] = {
        "auto": balanced if max_min else _sum_rate_beams,
        "zero_forcing": partial(zero_forcing, max_min=max_min),
        "maximum_ratio": partial(maximum_ratio, max_min=max_min),
        "wmmse": wmmse,
    }
    rule = rules[check.choice("method", method, rules)]
    return beams_by(rule, checked_task(channels, "downlink", power, 0, objective), phi)
