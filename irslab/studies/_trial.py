"""A trial: one draw of the channels at one point of a sweep's grid.

A sweep runs every method on every trial. One method on one trial is called a run. The three classes here
describe a trial at different stages:

- A `Question` says what is to be optimised. It needs no channels, so a sweep checks it before any work.
- A `Job` is the recipe for a trial, and is what a sweep sends to a worker.
- A `Trial` holds the channels themselves, and is what a method receives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels, estimate_channels
from irslab.model._checks import Array
from irslab.model._problems import MaxMin, Objective, Problem, check_objective, check_targets, problem_with
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._design import downlink_beams
from irslab.solvers.core._beams import problem_for
from irslab.solvers.core._data import checked_task
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.kernels._compiling import clock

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
        plain = "min_snr" if isinstance(self.objective, MaxMin) else "sum_rate"
        return plain if is_unweighted(self.objective) else f"weighted_{plain}"


def is_unweighted(objective: Objective) -> bool:
    """Whether every user has the weight 1."""
    return objective.weights is None or set(objective.weights) == {1.0}


@dataclass(frozen=True, eq=False)
class Trial:
    """One draw of the channels at one grid point, which `sweep` passes to each method.

    Attributes:
        channels: The `Channels` that the method may use. If the sweep has an `error_ratio`, these are
            estimates, and the method's design is scored on the true channels.
        mode: "multicast" or "downlink".
        power: The total transmit power, in watts.
        seed: The pair (the sweep's seed, the number of the draw). Use it to seed any randomness of your own.
        point: A dict of the grid's values at this point.
        beams_for: What the beams of `problem` are designed for. "direct" means the direct links alone, and
            "identity" means a surface on which every phi_n is 1.
        objective: What to maximise at that power. The beams of `problem` are designed for this objective.
        targets: The (K,) linear SNR targets to meet with the least power, or None.
        surface: The values that each element may take.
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
    _truth: Channels | None = field(default=None, repr=False)  # None unless `channels` are estimates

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
        """The `Multicast` or `Downlink` with fixed beams, which is the same for every method.

        The beams are designed as `beams_for` says. The time that this takes is not charged to any method.
        """
        return self._timed_problem[0]

    @property
    def _true_channels(self) -> Channels:
        """The channels on which designs are scored and bounds are computed."""
        return self._truth or self.channels

    @property
    def _true_problem(self) -> Problem:
        """The beams of `problem`, which may have been designed on estimates, over the true channels."""
        return problem_with(self._true_channels, self.problem._beams)

    @cached_property
    def _timed_problem(self) -> tuple[Problem, float]:
        """The problem, and the seconds that its beams took. They are designed on first use."""
        began = clock()
        phi = np.ones(self.channels.n_elements, complex) if self.beams_for == "identity" else None
        if not isinstance(self.objective, MaxMin):
            beams = downlink_beams(self.channels, self.power, phi, objective=self.objective)
            return problem_with(self.channels, beams), clock() - began
        task = checked_task(self.channels, self.mode, self.power, self.seed, self.objective)
        with one_thread:
            return problem_for(task, phi), clock() - began

    def _clock(self) -> float:
        """A clock in seconds that stands still while the beams of `problem` are designed.

        All methods share those beams, so their cost must not fall on whichever method asks first.
        """
        designed = "_timed_problem" in vars(self)  # where `cached_property` keeps its value
        shared = self._timed_problem[1] if designed else 0.0
        return clock() - shared


Method = Callable[[Trial], Any]  # takes a trial, and returns any answer that `score` accepts
Source = Callable[..., Channels]  # a user's channel model, which is called as source(seed, **point)


Key = tuple[int, int]  # identifies a trial: the index of its grid point, and the number of its draw


@dataclass(frozen=True)
class Job:
    """The recipe for one trial, and the methods to run on it.

    source: the scenario to draw from, with the grid point's values in place, or the channels themselves.
        If the sweep's source is a function, this is its keyword arguments. The function itself travels to the
        workers with the methods, and so with the user's modules that it needs.
    power: the transmit power in watts.
    seed: the seed of the whole sweep.
    asked: the `objective`, `targets` and `surface`, by those names.
    error_ratio: the normalised mean square error of the channels that the methods see.
    labels: the labels of the methods to run. A resumed sweep may need only some of its methods.
    """

    key: Key
    source: Scenario | Channels | dict[str, Any]
    mode: str
    power: float
    seed: int
    point: dict[str, Any]
    beams_for: str
    asked: dict[str, Any]
    error_ratio: float
    labels: Sequence[str] = ()

    def __str__(self) -> str:
        """The trial, as an error names it."""
        point = ", ".join(f"{name}={value!r}" for name, value in self.point.items())
        return f"draw {self.key[1]} at {point}" if point else f"draw {self.key[1]}"

    def channels(self, function: Source | None) -> Channels:
        """The true channels, drawn unless they were given. `function` is the source, if that is one."""
        seed = (self.seed, self.key[1])
        if not isinstance(self.source, dict):
            return self.source if isinstance(self.source, Channels) else self.source.draw(seed)
        assert function is not None
        call = f"the source, called with the seed {seed} and the parameters {self.source},"
        try:
            channels = function(seed, **self.source)
        except Exception as error:
            raise ValueError(f"{call} raised {type(error).__name__}: {error}") from error
        if not isinstance(channels, Channels):
            raise TypeError(f"{call} must return Channels, and returned {type(channels).__name__}")
        return channels

    def trial(self, function: Source | None) -> Trial:
        """Build the trial. Under an error ratio it shows estimates, and holds the truth for the scoring."""
        seed = (self.seed, self.key[1])
        channels = self.channels(function)
        truth = channels if self.error_ratio else None
        seen = estimate_channels(truth, self.error_ratio, seed) if truth else channels
        point = dict(self.point)
        return Trial(seen, self.mode, self.power, seed, point, self.beams_for, **self.asked, _truth=truth)
