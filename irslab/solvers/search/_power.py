"""The search for the least power. The task's objective has the targets as weights, so level 1 meets them."""

from dataclasses import replace

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared, to_db
from irslab.model._problems import Downlink, Multicast, Problem, beams_of
from irslab.model._surfaces import Surface
from irslab.solvers.core._results import Outcome
from irslab.solvers.core._task import Task
from irslab.solvers.paper._beams import problem_for
from irslab.solvers.search import _tuning as tuning
from irslab.solvers.search._free_beams import joint

_MARGIN = 1 + 1e-9  # on the targets, so that rounding leaves no user short


def typical_power(task: Task) -> float:
    """What the users would need without interference, from a surface of random phases."""
    c = task.channels
    gains = squared(c.h) @ squared(c.G).sum(axis=1) + squared(c.f).sum(axis=1)
    return float((task.goal.weights * c.noise_power / gains).sum())


def lower_power(task: Task, surface: Surface) -> tuple[Problem, Outcome]:
    """A design that just meets the targets. `task.power` is a first guess.

    A multicast design is the same at every power, and is only rescaled. A downlink design is made at one
    power; then its phi gives the least power that it needs, at which the next design is made.
    """
    problem, outcome = joint(task, surface)
    if task.mode == "multicast":
        shortfall = _MARGIN / task.level(problem, outcome.phi)
        return Multicast(task.channels, beams_of(problem) * np.sqrt(shortfall)), outcome

    task, outcome = _within_reach(task, surface, problem, outcome)
    problem = _least_beams(task, outcome.phi)
    for _ in range(tuning.POWER_ROUNDS):
        task = replace(task, power=float(squared(problem._streams).sum()))
        designed, candidate = joint(task, surface, start=outcome.phi)
        level = task.level(designed, candidate.phi)
        if level > _MARGIN:
            outcome = candidate
            problem = _least_beams(task, outcome.phi)
        if squared(problem._streams).sum() > task.power * (1 - tuning.POWER_TOL):
            return problem, outcome
    return problem, outcome._replace(status="iteration_limit")


def _within_reach(task: Task, surface: Surface, problem: Problem, outcome: Outcome) -> tuple[Task, Outcome]:
    """Raise the power until a design meets the targets, or more power has stopped helping."""
    level = task.level(problem, outcome.phi)
    for _ in range(tuning.POWER_RAISES):
        if level > _MARGIN:
            break
        task = replace(task, power=task.power * tuning.POWER_STEP)
        problem, outcome = joint(task, surface, start=outcome.phi)
        previous, level = level, task.level(problem, outcome.phi)
        if level - previous < tuning.SATURATED * (1 - level):
            break
    if level <= _MARGIN:
        raise ValueError(
            "no design was found that meets the targets, though it is not proved that none exists. "
            f"At {task.power:.3g} W, interference leaves the best one {-to_db(level):.3g} dB short."
        )
    return task, outcome


def _least_beams(task: Task, phi: Array) -> Problem:
    """The beams of least power for phi, which meets the targets at `task.power`.

    Take the directions of the balanced beams, and solve the linear equations for the powers that just meet
    the targets. Balancing again at their sum improves the directions (Schubert and Boche).
    """
    c = task.channels
    rows = c.effective(phi) / np.sqrt(c.noise_power)[:, None]
    for _ in range(tuning.POWER_ROUNDS):
        beams = problem_for(task, phi)._streams
        gains = squared(rows @ beams)
        own = np.eye(c.n_users, dtype=bool)
        equations = np.where(own, gains / (task.goal.weights * _MARGIN), -gains)
        beams = beams * np.sqrt(np.linalg.solve(equations, np.ones(c.n_users)))
        power = float(squared(beams).sum())
        if power > task.power * (1 - tuning.LEAST_BEAMS_TOL):
            break
        task = replace(task, power=power)
    return Downlink(c, beams)
