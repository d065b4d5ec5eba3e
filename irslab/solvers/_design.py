"""`design`: transmit beams and surface together."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._problems import Problem, check_channels
from irslab.model._random import Seed, check_seed
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._joint import Task, joint
from irslab.solvers._linalg import one_thread
from irslab.solvers._results import Outcome, Solution, status_of
from irslab.solvers._solve import measure, select, solve


def _alternating(task: Task, *, rounds: int = 10) -> tuple[Problem, Outcome]:
    """The paper's way: ADMM for the beams, then beams for the surface, for `rounds` rounds.

    A new beam that is worse than the old one, as a randomised multicast beam can be, is not taken; so
    "objective" in the history never falls. It has converged if the last round gained under 0.1%.
    """
    rounds = check.integer("rounds", rounds, 1)
    problem, phi, levels = task.problem(None), None, [0.0]
    for index in range(rounds if task.channels.n_elements else 1):
        phi = solve(problem, "admm", task.surface, phi, task.seed).phi
        fresh = task.problem(
            phi, (*task.seed, index) if isinstance(task.seed, Sequence) else (task.seed, index)
        )
        old, new = task.served(problem, phi), task.served(fresh, phi)
        problem = fresh if new > old else problem
        levels.append(max(old, new))
    assert phi is not None
    return problem, Outcome(
        phi, status_of(levels[-1] < 1.001 * levels[-2]), {"objective": np.array(levels[1:])}
    )


_METHODS: dict[str, Callable[..., tuple[Problem, Outcome]]] = {"auto": joint, "alternating": _alternating}


@one_thread
def design(
    channels: Channels,
    mode: str,
    power: float,
    method: str = "auto",
    surface: Surface = Ideal(),
    seed: Seed = 0,
    **options: Any,
) -> Solution:
    """Choose the transmit beams and phi to maximise the worst user's SNR at total `power` (watts).

    mode: "multicast" or "downlink".
    method: "auto" optimises both at once; "alternating" takes turns, as the paper does.
    The solution's `beams` are (M,) for multicast and (M, K) for downlink.
    """
    began = time.perf_counter()
    function = select(_METHODS, method, options)
    check_channels(channels)
    check_surface(surface)
    check.choice("mode", mode, ["multicast", "downlink"])
    task = Task(channels, mode, check.positive("power", power), surface, check_seed(seed))
    problem, outcome = function(task, **options)
    if not task.reachable.all():
        outcome = outcome._replace(status="unreachable_user")
    elif channels.n_elements == 0:
        outcome = outcome._replace(status="no_surface")
    return measure(problem, outcome, method, surface, began)
