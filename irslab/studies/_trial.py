"""One draw at one grid point: what a sweep's methods are given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import Downlink, MaxMin, Objective, Problem, SumRate
from irslab.model._surfaces import Ideal, Surface
from irslab.solvers._design import downlink_beams
from irslab.solvers.core._data import Task
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._beams import problem_for
from irslab.studies._question import Question

BEAMS_FOR = ["direct", "identity"]  # the surfaces for which fixed beams can be designed


@dataclass(frozen=True, eq=False)
class Trial:
    """What a sweep hands to each method.

    power: watts. seed: (the sweep's seed, the draw); use it for any randomness of your own.
    point: the grid's values here.
    beams_for: what the beams of `problem` are designed for: the "direct" links alone, or the "identity"
        surface, whose every phi_n is 1.
    objective: what to maximise at that power. The beams of `problem` are designed for it too.
    targets: None, or (K,) linear SNRs to meet with the least power.
    surface: the values that phi may take.
    """

    channels: Channels
    mode: str
    power: float
    seed: tuple[int, int]
    point: dict[str, Any]
    beams_for: str = "direct"
    objective: Objective = MaxMin()
    targets: Array | None = None
    surface: Surface = Ideal()

    def __post_init__(self) -> None:
        check.choice("beams_for", self.beams_for, BEAMS_FOR)
        vars(self)["targets"] = self._question.targets

    @cached_property
    def _question(self) -> Question:
        c = self.channels
        return Question(self.mode, c.n_users, c.n_antennas, self.objective, self.targets, self.surface)

    @property
    def problem(self) -> Problem:
        """`Multicast` or `Downlink`, with beams designed as `beams_for` says; one for all methods."""
        return self._timed_problem[0]

    @cached_property
    def _timed_problem(self) -> tuple[Problem, float]:
        """The problem, and the seconds that its beams took. They are designed only if a method asks."""
        began = clock()
        phi = np.ones(self.channels.n_elements, complex) if self.beams_for == "identity" else None
        problem: Problem
        if isinstance(self.objective, SumRate):
            beams = downlink_beams(self.channels, self.power, phi, objective=self.objective)
            problem = Downlink(self.channels, beams)
        else:
            problem = problem_for(Task(self.channels, self.mode, self.power, self.seed, self.objective), phi)
        return problem, clock() - began

    def _clock(self) -> float:
        """Seconds, less those spent on `problem`: all methods share it, so none is charged for it."""
        designed = "_timed_problem" in vars(self)  # where `cached_property` keeps its value
        shared = self._timed_problem[1] if designed else 0.0
        return clock() - shared


Method = Callable[[Trial], Any]
