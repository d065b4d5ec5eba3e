"""The search for the least power that meets SNR targets.

The task's objective is max-min with the targets as weights. So a design meets them if its value is 1 or more.
"""

from dataclasses import replace

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared, to_db
from irslab.model._problems import Downlink, Multicast, Problem
from irslab.model._surfaces import Surface
from irslab.solvers.core._beams import least_beams
from irslab.solvers.core._data import Task
from irslab.solvers.core._results import Outcome, Start
from irslab.solvers.proofs._least_power import UnreachableTargets
from irslab.solvers.search._free_beams import joint

_MARGIN = 1 + 1e-9  # on the targets, so that rounding leaves no user short

# Until a design meets the targets, the power rises by this factor, at most this often. More power has stopped
# helping if a step closes less than the last share of what is still missing.
_POWER_STEP = 100
_POWER_RAISES = 8
_SATURATED = 1e-4

# Then the power falls until a new design saves less than this share. The count of rounds is a safeguard.
_DESIGN_TOL = 1e-3
_ROUNDS = 30


def lower_power(task: Task, surface: Surface) -> tuple[Problem, Outcome]:
    """A design that just meets the targets.

    A multicast design is the same at every power, and is only rescaled. A downlink design is made at one
    power; then its phi gives the least power that it needs, at which the next design is made.
    """
    typical = task.power * (task.weights / task.gains()).sum()  # with random phases and no interference
    task = replace(task, power=float(typical))
    problem, outcome = joint(task, surface)
    if task.mode == "multicast":
        shortfall = _MARGIN / task.value(problem, outcome.phi)
        return Multicast(task.channels, problem._beams * np.sqrt(shortfall)), outcome

    problem, outcome = _in_reach(task, surface, problem, outcome)
    problem = _least_beams(task, problem, outcome.phi)
    for _ in range(_ROUNDS):
        task = replace(task, power=float(squared(problem._streams).sum()))
        designed, candidate = joint(task, surface, Start(outcome.phi, problem))
        if task.value(designed, candidate.phi) > _MARGIN:
            outcome = candidate
            problem = _least_beams(task, designed, outcome.phi)
        if squared(problem._streams).sum() > task.power * (1 - _DESIGN_TOL):
            return problem, outcome
    return problem, outcome._replace(status="iteration_limit")


def _in_reach(task: Task, surface: Surface, problem: Problem, outcome: Outcome) -> tuple[Problem, Outcome]:
    """Raise the power until a design meets the targets, or more power has stopped helping."""
    value = task.value(problem, outcome.phi)
    for _ in range(_POWER_RAISES):
        if value > _MARGIN:
            break
        task = replace(task, power=task.power * _POWER_STEP)
        problem, outcome = joint(task, surface, Start(outcome.phi, problem))
        previous, value = value, task.value(problem, outcome.phi)
        if value - previous < _SATURATED * (1 - value):
            break
    if value <= _MARGIN:
        raise UnreachableTargets(
            "no design was found that meets the targets, though it is not proved that none exists. "
            f"At {task.power:.3g} W, interference leaves the best one {-to_db(value):.3g} dB short.",
            proved=False,
            power=task.power,
        )
    return problem, outcome


def _least_beams(task: Task, problem: Problem, phi: Array) -> Problem:
    """The beams of least power for phi, with which the problem's beams meet the targets."""
    c = task.channels
    rows = c.effective(phi) / np.sqrt(c.noise_power)[:, None]
    return Downlink(c, least_beams(rows, task.weights * _MARGIN, problem._streams))
