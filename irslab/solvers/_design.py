"""`design`: transmit beams and surface together."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import Downlink, Multicast, Problem, check_channels
from irslab.model._random import Seed, check_seed
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._beams import downlink_beams, multicast_beam
from irslab.solvers._forms import Forms
from irslab.solvers._linalg import one_thread
from irslab.solvers._results import Outcome, Solution, status_of
from irslab.solvers._solve import measure, select, solve


@dataclass(frozen=True)
class Task:
    """The arguments of `design`, checked."""

    channels: Channels
    mode: str
    power: float
    surface: Surface
    seed: Seed

    def problem(self, phi: Array | None) -> Problem:
        """The problem whose transmit beams are designed for phi."""
        if self.mode == "multicast":
            return Multicast(self.channels, multicast_beam(self.channels, self.power, phi, seed=self.seed))
        return Downlink(self.channels, downlink_beams(self.channels, self.power, phi))


def served(problem: Problem, phi: Array) -> float:
    """The min SNR among the users that any surface could reach."""
    snr = problem.snr(phi)[Forms.of(problem).reachable]
    return float(snr.min()) if len(snr) else 0.0


def _alternating(task: Task, *, rounds: int = 10, tol: float = 1e-4) -> tuple[Problem, Outcome]:
    """The paper's way: beams for the surface, then ADMM for the beams, for up to `rounds` rounds.

    It stops early when a round gains under `tol` relatively. A new beam that is worse than the old one, as a
    randomised multicast beam can be, is not taken; so "objective" in the history never falls.
    """
    rounds, tol = check.integer("rounds", rounds, 1), check.number("tol", tol, 0, 1)
    problem, phi, converged = task.problem(None), None, False
    levels: list[float] = []
    while len(levels) < rounds and not converged:
        phi = solve(problem, "admm", task.surface, phi, task.seed).phi
        problem = max(problem, task.problem(phi), key=lambda p: served(p, phi))
        levels.append(served(problem, phi))
        converged = len(levels) > 1 and levels[-1] < levels[-2] * (1 + tol)
    assert phi is not None
    return problem, Outcome(
        phi, status_of(converged), {"objective": np.array(levels)}, {"rounds": len(levels)}
    )


_METHODS: dict[str, Callable[..., tuple[Problem, Outcome]]] = {
    "auto": _alternating,
    "alternating": _alternating,
}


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
    if not Forms.of(problem).reachable.all():
        outcome = outcome._replace(status="unreachable_user")
    elif channels.n_elements == 0:
        outcome = outcome._replace(status="no_surface")
    return measure(problem, outcome, method, surface, began)
