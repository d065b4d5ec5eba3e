"""A trial: one draw of the channels at one point of a sweep's grid.

A sweep runs every method on every trial. One method on one trial is called a run. The three classes here
describe a trial at different stages:

- A `Question` says what is to be optimised. It needs no channels, so a sweep checks it before any work.
- A `Job` is the recipe for a trial, and is what a sweep sends to a worker.
- A `Trial` holds the channels themselves, and is what a method receives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import (
    Downlink,
    MaxMin,
    Objective,
    Problem,
    SumRate,
    check_objective,
    check_targets,
)
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._design import downlink_beams
from irslab.solvers.core._data import Task
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._beams import problem_for

BEAMS_FOR = ["direct", "identity"]  # the choices of what a trial's fixed beams are designed for


@dataclass(frozen=True, eq=False)
class Question:
    """What a sweep asks at one grid point: to maximise an objective, or to meet targets with least power.

    Building a question checks that the objective, the targets and the surface suit the mode and the number of
    users. Afterwards `targets` is None or the (K,) linear SNR targets.
    """

    mode: str
    n_users: int
    n_antennas: int
    objective: Objective
    targets: Any
    surface: Surface

    def __post_init__(self) -> None:
        check_objective(self.objective, self.mode, self.n_users)
        check_surface(self.surface)
        if self.targets is None:
            return
        vars(self)["targets"] = check_targets(self.targets, self.n_users)
        if self.objective != MaxMin():
            raise ValueError(f"targets ask for the least power, so they cannot go with {self.objective}")

    @property
    def measure(self) -> str:
        """The name of the quantity that answers the question. The results store it as `objective_value`."""
        if self.targets is not None:
            return "power"
        plain = "sum_rate" if isinstance(self.objective, SumRate) else "min_snr"
        return plain if is_unweighted(self.objective) else f"weighted_{plain}"


def is_unweighted(objective: Objective) -> bool:
    """Whether every user has the weight 1."""
    return objective.weights is None or set(objective.weights) == {1.0}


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
        """What this trial asks of a method."""
        c = self.channels
        return Question(self.mode, c.n_users, c.n_antennas, self.objective, self.targets, self.surface)

    @property
    def problem(self) -> Problem:
        """`Multicast` or `Downlink`, with beams designed as `beams_for` says; one for all methods."""
        return self._timed_problem[0]

    @cached_property
    def _timed_problem(self) -> tuple[Problem, float]:
        """The problem, and the seconds that its beams took. They are designed on first use."""
        began = clock()
        phi = np.ones(self.channels.n_elements, complex) if self.beams_for == "identity" else None
        if isinstance(self.objective, SumRate):
            beams = downlink_beams(self.channels, self.power, phi, objective=self.objective)
            return Downlink(self.channels, beams), clock() - began
        task = Task(self.channels, self.mode, self.power, self.seed, self.objective)
        return problem_for(task, phi), clock() - began

    def _clock(self) -> float:
        """A clock in seconds that stands still while the beams of `problem` are designed.

        All methods share those beams, so their cost must not fall on whichever method asks first.
        """
        designed = "_timed_problem" in vars(self)  # where `cached_property` keeps its value
        shared = self._timed_problem[1] if designed else 0.0
        return clock() - shared


Method = Callable[[Trial], Any]  # takes a trial, and returns any answer that `score` accepts


Key = tuple[int, int]  # identifies a trial: the index of its grid point, and the number of its draw


@dataclass(frozen=True)
class Job:
    """The recipe for one trial, and the methods to run on it.

    source: the scenario to draw from, with the grid point's values in place, or the channels themselves.
    power: the transmit power in watts.
    seed: the seed of the whole sweep.
    asked: the `objective`, `targets` and `surface`, by those names.
    labels: the labels of the methods to run. A resumed sweep may need only some of its methods.
    """

    key: Key
    source: Scenario | Channels
    mode: str
    power: float
    seed: int
    point: dict[str, Any]
    beams_for: str
    asked: dict[str, Any]
    labels: Sequence[str] = ()

    def trial(self) -> Trial:
        """Draw the channels, unless they were given, and build the trial."""
        seed = (self.seed, self.key[1])
        channels = self.source if isinstance(self.source, Channels) else self.source.draw(seed)
        return Trial(channels, self.mode, self.power, seed, dict(self.point), self.beams_for, **self.asked)
