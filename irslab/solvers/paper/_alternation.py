"""The paper's joint design, in Section V: optimise the surface and the beams in turn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irslab.model import _checks as check
from irslab.model._problems import Problem, require_max_min
from irslab.model._surfaces import Surface
from irslab.solvers.core._beams import problem_for
from irslab.solvers.core._data import ProblemData, Task
from irslab.solvers.core._results import Outcome, Start, run_method
from irslab.solvers.paper._admm import admm

_ALTERNATION_TOL = 1e-3  # alternation has converged if its last round gained less than this


def alternating(
    task: Task, surface: Surface, start: Start | None = None, *, rounds: int = 10
) -> tuple[Problem, Outcome]:
    """In each round, ADMM designs the surface for the beams, and then the beams are designed for it.

    A randomised multicast beam can be worse than the old one. It is then not taken, so that "objective" in
    the history never falls. The status "converged" means that neither half can improve the design alone.
    """
    rounds = check.integer("rounds", rounds, 1)
    require_max_min(task.objective, "method='alternating'")
    seed = tuple(task.seed) if isinstance(task.seed, Sequence) else (task.seed,)
    phi, problem = start or (None, problem_for(task, None))
    values = [0.0]
    for index in range(rounds if task.channels.n_elements else 1):
        phi, status, *_ = run_method(admm, ProblemData.of(problem, task.objective), surface, phi, task.seed)
        redesigned = problem_for(replace(task, seed=(*seed, index)), phi)
        old_value, new_value = task.value(problem, phi), task.value(redesigned, phi)
        if new_value > old_value:
            problem = redesigned
        values.append(max(old_value, new_value))
    assert phi is not None
    if not values[-1] < values[-2] * (1 + _ALTERNATION_TOL):
        status = "iteration_limit"
    return problem, Outcome(phi, status, {"objective": np.array(values[1:])})
