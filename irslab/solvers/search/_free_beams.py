"""The search for free beams: its points, its starts, and `design`'s method "auto"."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import ClassVar, Self

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import gaussian, generator, squared
from irslab.model._problems import Downlink, Multicast, Problem
from irslab.model._surfaces import Surface, unit
from irslab.solvers.core._ascent import Shape
from irslab.solvers.core._fixed_ascents import aligned_start
from irslab.solvers.core._forms import Forms, lift
from irslab.solvers.core._joint_ascents import BeamAndSurfaceAscent, UplinkAscent
from irslab.solvers.core._limits import check_joint_size
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.core._task import Task
from irslab.solvers.core._tuning import ANCHORING_DIRECT_PATH
from irslab.solvers.kernels._arrays import join, split
from irslab.solvers.paper._beams import problem_for
from irslab.solvers.paper._downlink_beams import from_uplink
from irslab.solvers.search import _tuning as tuning
from irslab.solvers.search._point import Effort, Point, best_of
from irslab.solvers.search._restarts import search
from irslab.solvers.search.surfaces import strategy_for

_STREAM = 103


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeBeams(Point):
    """transmit: the variables that stand for the beams in `ascent_class`."""

    task: Task
    transmit: Array

    ascent_class: ClassVar[type[BeamAndSurfaceAscent | UplinkAscent]]
    tabu_rounds = tuning.JOINT_TABU_ROUNDS
    tabu_effort = tuning.JOINT_TABU_EFFORT

    @classmethod
    @abstractmethod
    def starts(cls, task: Task, effort: Effort) -> Iterator[Self]: ...

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The channels with this point's beams."""

    @cached_property
    def forms(self) -> Forms:
        return Forms.of(self.problem, self.task.objective)

    @property
    def n_users(self) -> int:
        return self.task.channels.n_users

    @property
    def has_interference(self) -> bool:
        return self.task.mode == "downlink"

    def measure(self) -> float:
        return self.task.level(self.problem, self.phi)

    def ascend(self, shape: Shape, rough: bool = False) -> Self:
        V = lift(self.phi)
        ascent = self.effort.ascent(
            V, shape, lambda: self.ascent_class(self.task, V, self.transmit, shape), self.transmit
        )
        converged = ascent.run(self.effort.tol, self.effort.max_evaluations)
        self.effort.evaluations += ascent.evaluations
        return replace(
            self,
            phi=ascent.phi(),
            transmit=ascent.transmit(),
            converged=converged,
            pulls_inwards=ascent.pulls_inwards(),
            reached=ascent.level,
        )

    def is_rugged(self) -> bool:
        """As for fixed beams, but free ones leave no user far ahead, so all count."""
        c = self.task.channels
        beams = self.problem._streams
        direct = np.abs(np.vecdot(beams.T, c.f))
        reflected = np.abs(np.vecdot((c.G @ beams).T, c.h * self.phi))
        weak = (direct < ANCHORING_DIRECT_PATH * reflected)[self.task.served]
        return bool(2 * np.count_nonzero(weak) >= len(weak))

    def refit(self, shape: Shape) -> Self:
        held = shape._replace(free=np.zeros(len(self.phi), bool))
        return self.ascend(held).at(self.phi)

    def with_other_beams(self, shape: Shape) -> Self:
        """The same phi, with the better of these beams and ones that are designed afresh."""
        return self


class FreeMulticastBeam(FreeBeams):
    ascent_class = BeamAndSurfaceAscent
    has_free_multicast_beam = True

    @classmethod
    def starts(cls, task: Task, effort: Effort) -> Iterator[Self]:
        """Mixtures of matched filters, but for a relaxed beam in the second. The first two align phi."""
        rng = effort.rng
        for index, (phi, rows, gains) in enumerate(_random_surfaces(task, rng)):
            needs = np.sqrt(task.goal.weights) / gains
            mixture = unit(gaussian(rng, len(rows))) * (needs / np.sqrt((needs**2 * gains).max()))
            beam = _relaxed_beam(task, None) if index == 1 else split(mixture[None] @ rows)
            point = cls(task=task, effort=effort, phi=phi, transmit=beam)
            yield point.at(aligned_start(point.forms, 1, rng)[0, :-1]) if index < 2 else point

    @cached_property
    def problem(self) -> Problem:
        beam = join(self.transmit)[0].conj()
        return Multicast(self.task.channels, beam * np.sqrt(self.task.power) / np.linalg.norm(beam))

    def with_other_beams(self, shape: Shape) -> Self:
        afresh = replace(self, transmit=_relaxed_beam(self.task, self.phi), reached=None)
        return best_of(self, afresh.refit(shape))

    def beam_is_crowded(self) -> bool:
        return self.task.channels.n_antennas < tuning.ANTENNAS_PER_USER * self.n_users


class FreeDownlinkBeams(FreeBeams):
    ascent_class = UplinkAscent

    @classmethod
    def starts(cls, task: Task, effort: Effort) -> Iterator[Self]:
        for phi, _, gains in _random_surfaces(task, effort.rng):
            yield cls(task=task, effort=effort, phi=phi, transmit=np.log(task.goal.weights / gains))

    @cached_property
    def problem(self) -> Problem:
        return problem_for(self.task, self.phi)

    def refit(self, shape: Shape) -> Self:
        """The best beams for any phi are known, and `problem` has them."""
        return self


class FreeRateBeams(FreeBeams):
    """Downlink beams for the sum rate. The uplink powers decide them, and with them who is served."""

    ascent_class = UplinkAscent

    @classmethod
    def starts(cls, task: Task, effort: Effort) -> Iterator[Self]:
        """Powers in proportion to the weights at first; later starts favour users at random."""
        rng = effort.rng
        log_weights = np.log(task.goal.weights)
        for index in count():
            phi = np.exp(2j * np.pi * rng.random(task.channels.n_elements))
            favour = tuning.POWER_SPREAD * rng.standard_normal(len(log_weights)) if index else 0
            yield cls(task=task, effort=effort, phi=phi, transmit=log_weights + favour)

    @cached_property
    def problem(self) -> Problem:
        task = self.task
        c = task.channels
        rows = (c.effective(self.phi) * np.sqrt(task.power / c.noise_power)[:, None])[task.served]
        uplink = np.exp(self.transmit - self.transmit.max())
        beams = np.zeros((c.n_antennas, c.n_users), complex)
        beams[:, task.served] = from_uplink(rows, uplink / uplink.sum()) * np.sqrt(task.power)
        return Downlink(c, beams)

    def is_rugged(self) -> bool:
        """It also is where it pays to starve someone, as there is then a choice of whom."""
        favour = self.transmit - np.log(self.task.goal.weights)
        return bool(favour.min() - favour.max() < np.log(tuning.STARVING_POWER)) or super().is_rugged()


def _random_surfaces(task: Task, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
    """Random phases, with the users' effective channels and gains. The first leans on the direct paths."""
    c = task.channels
    for index in count():
        phi = unit(gaussian(rng, c.n_elements))
        amplitude = 1 if index else tuning.FIRST_BEAM_AMPLITUDE
        rows = (c.effective(amplitude * phi) / np.sqrt(c.noise_power)[:, None])[task.served]
        yield phi, rows, np.maximum(squared(rows).sum(axis=1), 1e-300)


def _relaxed_beam(task: Task, phi: Array | None) -> Array:
    """Sidiropoulos's multicast beam for phi, as transmit variables."""
    beam = problem_for(task, phi)._streams.T
    return split(beam.conj() / np.sqrt(task.power))


def _kind(task: Task) -> type[FreeBeams]:
    if task.mode == "multicast":
        return FreeMulticastBeam
    return FreeDownlinkBeams if task.goal.is_max_min else FreeRateBeams


def joint(
    task: Task,
    surface: Surface,
    start: Array | None = None,
    *,
    restarts: int | None = None,
    tol: float = 3e-4,
    max_evaluations: int = 20_000,
) -> tuple[Problem, Outcome]:
    """Climb in the beams and the surface together. The options are those of `solve(method="auto")`.

    start: a phi that takes the first start's place.
    """
    restarts = None if restarts is None else check.integer("restarts", restarts)
    effort = Effort(tol, max_evaluations, generator(task.seed, _STREAM))
    strategy = strategy_for(surface)
    n_elements = task.channels.n_elements
    check_joint_size(task.channels, task.mode)
    kind = _kind(task)
    if not task.served.any() or (kind is FreeDownlinkBeams and not n_elements):
        phi = surface.project(np.ones(n_elements))
        return problem_for(task, phi), Outcome(phi, "converged")

    starts = kind.starts(task, effort)
    first = next(starts) if start is None else next(starts).at(start)
    best, levels = search(strategy, first, lambda plan: starts, restarts)
    if levels or strategy.is_finite:
        best = best.with_other_beams(strategy.shape)
    info = {"evaluations": effort.evaluations, "starts": max(len(levels), 1)}
    return best.problem, Outcome(best.phi, status_of(best.converged), info=info)
