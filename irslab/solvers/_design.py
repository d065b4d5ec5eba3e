"""`design`: transmit beams and surface together."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable
from typing import Any

from irslab.model._channels import Channels
from irslab.model._helpers import Seed
from irslab.model._problems import MaxMin, Objective, Problem, beams_of, problem_with
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._solve import measure, select
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Outcome, Solution
from irslab.solvers.core._task import checked_task
from irslab.solvers.kernels._cache import clock
from irslab.solvers.paper._alternation import alternating
from irslab.solvers.search._free_beams import joint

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
    surface: `Ideal()`, `UnitModulus()`, `Discrete(bits)` or `Practical()`.
    seed: an integer, or a tuple of them. The same seed gives the same answer.

    Options of "auto":
        restarts=None: starts after the first; by default as many as can pay. 0 is one ascent.
        tol=3e-4: the relative gap between the worst users' SNRs at which an ascent stops.
        max_evaluations=20000: the most gradients in one ascent.
    Options of "alternating":
        rounds=10: turns of the surface and the beams.

    Returns a `Solution`:
        beams, power: (M,) for multicast and (M, K) for downlink, and their watts.
        phi, reflection, states: the setting, its physical conjugate, and on `Discrete` the integers.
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
        outcome = outcome.unboosted(boost)
    if not task.reachable.all():
        outcome = outcome._replace(status="unreachable_user")
    elif channels.n_elements == 0:
        outcome = outcome._replace(status="no_surface")
    return measure(problem, outcome, method, surface, objective, began)
