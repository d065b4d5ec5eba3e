"""The front doors that choose transmit beams: with the surface, or for a given setting of it."""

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
from irslab.model._problems import MaxMin, Objective, Problem, SumRate, check_targets, problem_with
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._bounds import design_bound
from irslab.solvers._solve import select
from irslab.solvers.core import _beams
from irslab.solvers.core._data import Task, checked_task
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Outcome, Solution, Start, measure, phi_of
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._alternation import alternating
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
    start: Solution | ArrayLike | None = None,
    **options: Any,
) -> Solution:
    """Choose the transmit beams and phi, the (N,) setting of the surface, together.

    Both methods find local optima. `certified_gap_db(channels, solution)` proves how far a max-min design can
    be from the global optimum.

    Args:
        channels: One `Channels`.
        mode: "multicast" sends the same message to every user, and "downlink" sends each user its own.
        power: The total transmit power, in watts.
        method: "auto" or "alternating". Each is described below.
        surface: The values that each element may take: `Ideal()`, `UnitModulus()`, `Discrete(bits)`,
            `States(reflections)` or `Practical()`.
        seed: A non-negative integer, or a tuple of them. The same seed gives the same answer.
        objective: What to maximise. The default, `MaxMin()`, is the worst user's SNR. `SumRate()` is for
            downlink, with the method "auto".
        start: An earlier `Solution`, or an (N,) phi, at which the search begins. The result is never worse
            than it is on these channels, at this power and projected onto this surface. With `restarts=0`
            it is only refined, which is the quick way to follow a user who moves.
        **options: The options of the chosen method, which are listed below with their defaults.

    Returns:
        A `Solution`. Its `beams` are (M,) for multicast and (M, K) for downlink. Its `phi` is the setting,
        `snr` holds the (K,) linear SNRs, `min_snr_db` is the worst of them in dB, and `status` says how the
        method ended.

    Raises:
        ValueError: If the mode, the method or an option is unknown, if the objective does not suit the mode
            or the method, or if the problem is over the library's size limits.

    **The method "auto"** improves the beams and the surface at the same time, from one or more starting
    points, and keeps the best result.

    - `restarts=None`: The number of starting points after the first, so 0 means a single start. By default
      there are 0 to 24, depending on the size, the surface and the strength of the direct paths.
    - `tol=3e-4`: The relative tolerance. An ascent stops when the SNRs of the users who limit the objective
      agree to about this fraction. As in `solve`, a few-bit downlink with over 8,000 elements raises it to
      1e-3, but only if there are also over 128 users.
    - `max_evaluations=20000`: The number of gradient evaluations after which an ascent stops, once it has
      finished its current step.

    **The method "alternating"** is the paper's. Each round optimises the surface for the current beams by the
    method "admm" of `solve`, and then the beams for that surface. The solution's `history["objective"]` holds
    the value after each round.

    - `rounds=10`: The number of rounds.
    """
    began = clock()
    function = select(_METHODS, method, options)
    check_surface(surface)
    task = checked_task(channels, mode, power, seed, objective).on(surface)
    working, boost = task.in_range()
    given = None if start is None else _checked_start(start, working, surface)
    problem, outcome = function(working, surface, given, **options)
    if given and working.value(given.problem, given.phi) > working.value(problem, outcome.phi):
        problem, outcome = given.problem, outcome._replace(phi=given.phi)
    if boost != 1:
        problem = problem_with(channels, problem._beams / boost)
    return measure(problem, outcome.finished(task.reachable, boost), method, surface, objective, began)


def _checked_start(start: Solution | ArrayLike, task: Task, surface: Surface) -> Start | None:
    """The start on the surface, with its own beams if they suit the task, or else with the best ones.

    A start at which the objective is zero leaves no gradient to follow, and is ignored.
    """
    c = task.channels
    phi = surface.project(phi_of("start", start, c.n_elements))
    shape = (c.n_antennas,) if task.mode == "multicast" else (c.n_antennas, c.n_users)
    if isinstance(start, Solution) and start.beams.shape == shape:
        beams = start.beams * np.sqrt(task.power / start.power)
    elif task.mode == "multicast":
        beams = _designed_beam(task, phi)
    else:
        beams = downlink_beams(c, task.power, phi, objective=task.objective)
    problem = problem_with(c, beams)
    return Start(phi, problem) if task.value(problem, phi) > 0 else None


@one_thread
def least_power(
    channels: Channels, mode: str, targets: ArrayLike, *, surface: Surface = Ideal(), seed: Seed = 0
) -> Solution:
    """Choose the beams and phi that give every user its target SNR, with as little power as possible.

    The result is a local optimum. `certified_gap_db(channels, solution)` is the most power, in dB, that any
    other design could save.

    Args:
        channels: One `Channels`.
        mode: "multicast" or "downlink".
        targets: The linear SNR targets, as one number for all users or (K,). For downlink they are SINRs.
        surface: The values that each element may take, as for `design`.
        seed: A non-negative integer, or a tuple of them. The same seed gives the same answer.

    Returns:
        A `Solution`, whose `power` is the transmit power in watts.

    Raises:
        UnreachableTargets: If no design is found. The error says whether it is proved that none exists.
    """
    began = clock()
    check_channels(channels)
    check_surface(surface)
    objective = MaxMin(check_targets(targets, channels.n_users))
    task = checked_task(channels, mode, 1.0, seed, objective).on(surface)
    refuse_unreachable(task)
    try:
        problem, outcome = lower_power(task, surface)
    except UnreachableTargets as failure:
        raise _with_proof(failure, task, surface) from None
    return measure(problem, outcome.finished(task.reachable, 1.0), "least_power", surface, objective, began)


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


@one_thread
def multicast_beam(
    channels: Channels,
    power: float,
    phi: ArrayLike | None = None,
    *,
    method: str = "sdr",
    seed: Seed = 0,
    n_samples: int = _beams.USUAL_SAMPLES,
    objective: Objective = MaxMin(),
) -> Array:
    """Design the max-min multicast beam for a given setting of the surface.

    Users who have no channel at all are ignored.

    Args:
        channels: One `Channels`.
        power: The transmit power, in watts.
        phi: The (N,) setting of the surface. None designs the beam for the direct links alone. If some user
            then has no direct link, it is designed for a fixed surface of random phases instead.
        method: "sdr" to reproduce the paper, or "auto" for the best beam. Each is described below.
        seed: A non-negative integer, or a tuple of them. The same seed gives the same beam.
        n_samples: The number of Gaussian samples for "sdr", from 0 to 1,000,000.
        objective: `MaxMin()`, with or without weights.

    Returns:
        The (M,) beam, whose squared norm is `power`.

    The methods are:

    - "sdr" is the paper's, after Sidiropoulos, Davidson and Luo. It solves the semidefinite relaxation, and
      keeps the best among the solution's principal eigenvector and some Gaussian samples. That is nearly
      optimal for a few users, but loses a decibel or more with 15, and far more with hundreds.
    - "auto" is the beam that `design` finds if the surface is held fixed. It climbs to a local optimum from
      several starts, and takes longer.
    """
    task = checked_task(channels, "multicast", power, seed, objective)
    n_samples = check.integer("n_samples", n_samples, 0, 1e6)
    if check.choice("method", method, ["sdr", "auto"]) == "auto":
        return _designed_beam(task, phi)
    return _beams.sampled_beam(task, phi, n_samples)


def _designed_beam(task: Task, phi: ArrayLike | None) -> Array:
    """The multicast beam of a joint design for phi's effective channels, with no surface."""
    rows, served = _beams.effective_rows(task, phi)
    if not len(rows):
        return _beams.sampled_beam(task, phi)
    objective = MaxMin(task.objective.weights_for(len(served))[served])
    channels = _beams.without_surface(rows)
    solution = design(channels, "multicast", task.power, seed=task.seed, objective=objective)
    return solution.beams.copy()  # a solution's arrays are read-only


def _sum_rate_beams(rows: Array, weights: Array) -> Array:
    """The rule for the best sum rate: a joint design for these effective channels, with no surface."""
    problem, _ = joint(Task(_beams.without_surface(rows), "downlink", 1.0, 0, SumRate(weights)), Ideal())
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
    """Design one transmit beam per user, for a given setting of the surface.

    A user who has no channel at all gets no power.

    Args:
        channels: One `Channels`.
        power: The total transmit power, in watts.
        phi: The (N,) setting of the surface. None designs the beams for the direct links alone. If some user
            then has no direct link, they are designed for a fixed surface of random phases instead.
        method: "auto", or one of the three baselines below.
        objective: `MaxMin()` or `SumRate()`, with or without weights.

    Returns:
        The (M, K) beams, in which column k serves user k.

    Raises:
        ValueError: If the method is "zero_forcing" and the users' channels are not linearly independent, as
            when K > M.

    The methods are:

    - "auto" is the library's best for the objective. For `MaxMin` that is Schubert and Boche's SINR
      balancing, which is globally optimal, even with more users than antennas. For `SumRate` it finds a local
      optimum.
    - "zero_forcing" causes no interference. For `MaxMin` the powers balance the SINRs, and for `SumRate` they
      come from water-filling.
    - "maximum_ratio" points each beam along its user's channel. For `MaxMin` the powers balance the SINRs,
      and for `SumRate` they are equal.
    - "wmmse" is the weighted minimum mean square error method. It maximises the sum rate with the objective's
      weights, even if the objective is `MaxMin`.
    """
    max_min = isinstance(objective, MaxMin)
    rules: dict[str, Callable[[Array, Array], Array]] = {
        "auto": _beams.balanced if max_min else _sum_rate_beams,
        "zero_forcing": partial(_beams.zero_forcing, max_min=max_min),
        "maximum_ratio": partial(_beams.maximum_ratio, max_min=max_min),
        "wmmse": _beams.wmmse,
    }
    rule = rules[check.choice("method", method, rules)]
    return _beams.beams_by(rule, checked_task(channels, "downlink", power, 0, objective), phi)
