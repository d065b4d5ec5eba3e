"""The search for free beams: its candidates, its starts, and `design`'s method "auto"."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Self

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import Stream, gaussian, squared
from irslab.model._problems import Downlink, MaxMin, Multicast, Problem, problem_with
from irslab.model._surfaces import Surface, unit
from irslab.solvers.core._ascents import JointAscent, Manifold, aligned_start
from irslab.solvers.core._beams import balanced, beams_by, from_uplink, problem_for, uplink_powers
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import ProblemData, Task, at_least_half, lift
from irslab.solvers.core._limits import check_joint_size
from irslab.solvers.core._results import Outcome, Start, status_of
from irslab.solvers.kernels._products import TINY, join, split
from irslab.solvers.kernels._tabu import Walk
from irslab.solvers.search._restarts import ANCHORING_DIRECT_PATH, Candidate, Search, area_start
from irslab.solvers.search._strategies import strategy_for
from irslab.solvers.search._tabu import walk_for_downlink, walk_for_fixed_beams, walk_for_multicast

# The first multicast beam is designed with the surface turned down to this amplitude. It is then on, for
# users who have no other path, but too weak to outweigh the direct paths.
_FIRST_AMPLITUDE = 0.01

# With more users, beams that follow each move of tabu search cost too much, and are held fixed instead.
_MOST_FOLLOWED_USERS = 128

# If one direction has this share of the power of the users' channels, they all want nearly the same multicast
# beam. With at least the second number of users, tabu search then does better by holding that beam. Such
# steps are cheaper, so it takes the third number of them.
_ONE_BEAM_SHARE = 0.95
_LEAST_HELD_USERS = 3
_HELD_BEAM_STEPS = 2200

_ANTENNAS_PER_USER = 2  # with fewer than this, a multicast beam has local optima of its own

# For the sum rate, a user is being starved if its power, over its weight, is under this share of the highest.
# Restarts spread the logarithms of the users' powers by the second number, so that they starve other users.
_STARVING_POWER = 0.5
_POWER_SPREAD = 1.5


@dataclass(eq=False, kw_only=True)
class FreeBeams(Candidate):
    """transmit: the variables that stand for the beams, as `JointAscent` describes them."""

    task: Task
    transmit: Array

    has_free_beams = True

    @classmethod
    @abstractmethod
    def start(cls, task: Task, search: Search, index: int) -> Self:
        """The start of this number, in an endless series that has the most promising first."""

    @classmethod
    def begun_at(cls, task: Task, search: Search, phi: Array, beams: Array) -> Self:
        """The candidate for a given design. In downlink, its beams' powers stand in for the uplink's."""
        logits = np.log(squared(beams).sum(axis=0)[task.served] + TINY)
        return cls(task=task, search=search, phi=phi, transmit=logits)

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The channels with this candidate's beams."""

    @cached_property
    def data(self) -> ProblemData:
        return ProblemData.of(self.problem, self.task.objective)

    def _measure(self) -> float:
        return self.task.value(self.problem, self.phi)

    def ascend(self, manifold: Manifold, rough: bool = False) -> Self:
        ascent = JointAscent(self.task, lift(self.phi), self.transmit, manifold)
        end = ascent.run_to_end(self.search.tol, self.search.max_evaluations)
        self.search.evaluations += end.evaluations
        found = replace(self, phi=end.phi, transmit=ascent.best_transmit(), reached=end.value)
        found.converged, found.pulls_inwards = end.converged, end.pulls_inwards
        return found

    def beams_follow_moves(self) -> bool:
        return len(self.task.weights) <= _MOST_FOLLOWED_USERS

    def walk(self, walk: Walk, share: float) -> Self:
        """A beam that follows prices moves as if each user kept its phase. A held one uses the true SNRs."""
        transmit = self.transmit
        if not self.beams_follow_moves():
            walk_for_fixed_beams(self.data, walk, self.search, share)
        elif self.task.mode == "downlink":
            transmit = walk_for_downlink(self.task, transmit, walk, self.search, share)
        elif len(self.task.weights) >= _LEAST_HELD_USERS and self._users_want_one_beam():
            walk_for_fixed_beams(self.data, walk, self.search, share, _HELD_BEAM_STEPS)
        else:
            transmit = walk_for_multicast(self.task, transmit, walk, self.search, share)
        return replace(self, phi=walk.alphabet[walk.best_letters], transmit=transmit, reached=None)

    def _users_want_one_beam(self) -> bool:
        rows = self.task.channels.effective(self.phi)[self.task.served]
        powers = np.linalg.svdvals(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)) ** 2
        return bool(powers[0] > _ONE_BEAM_SHARE * powers.sum())

    def refit(self, manifold: Manifold) -> Self:
        held = manifold._replace(free=np.zeros(len(self.phi), bool))
        return replace(self, transmit=self.ascend(held).transmit, reached=None)

    def is_rugged(self) -> bool:
        """Free beams leave no user far ahead of the others, so all users count."""
        c, served = self.task.channels, self.task.served
        beams = self.problem._streams
        direct = np.vecdot(beams.T, c.f)
        reflected = np.vecdot((c.G @ beams).T, c.h * self.phi)
        return at_least_half((np.abs(direct) < ANCHORING_DIRECT_PATH * np.abs(reflected))[served])


class FreeMulticastBeam(FreeBeams):
    @classmethod
    def start(cls, task: Task, search: Search, index: int) -> Self:
        """Random phases, and a random mixture of the users' matched filters as u, the conjugate beam.

        The first start then aligns phi with that beam.
        """
        c, rng = task.channels, search.rng
        phi = unit(gaussian(rng, c.n_elements))
        rows = c.effective(phi if index else _FIRST_AMPLITUDE * phi) / np.sqrt(c.noise_power)[:, None]
        rows = rows[task.served]
        gains = np.maximum(squared(rows).sum(axis=1), TINY)
        needs = np.sqrt(task.weights) / gains
        mixture = unit(gaussian(rng, len(rows))) * (needs / np.sqrt((needs**2 * gains).max()))
        u = mixture @ rows
        start = cls(task=task, search=search, phi=phi, transmit=split(u[None]))
        return start if index else start.at(aligned_start(start.data, 1, rng)[0, :-1])

    @classmethod
    def begun_at(cls, task: Task, search: Search, phi: Array, beams: Array) -> Self:
        return cls(task=task, search=search, phi=phi, transmit=split(beams.T.conj() / np.linalg.norm(beams)))

    @cached_property
    def problem(self) -> Problem:
        beam = join(self.transmit)[0].conj()
        return Multicast(self.task.channels, beam * np.sqrt(self.task.power) / np.linalg.norm(beam))

    def beam_is_crowded(self) -> bool:
        return self.task.channels.n_antennas < _ANTENNAS_PER_USER * self.search.n_users


class FreeDownlinkBeams(FreeBeams):
    """Downlink beams for max-min. For any phi the best ones are known, and `problem` has them."""

    @classmethod
    def start(cls, task: Task, search: Search, index: int) -> Self:
        """Random phases, with the powers that the users would need without interference."""
        logits = np.log(task.weights / np.maximum(task.gains(), TINY))
        phi = unit(gaussian(search.rng, task.channels.n_elements))
        return cls(task=task, search=search, phi=phi, transmit=logits)

    @cached_property
    def problem(self) -> Problem:
        rule = partial(balanced, uplink=uplink_powers(self.transmit))
        return Downlink(self.task.channels, beams_by(rule, self.task, self.phi))

    def refit(self, manifold: Manifold) -> Self:
        return self


class FreeRateBeams(FreeBeams):
    """Downlink beams for the sum rate. The uplink powers decide them, and with them who is served."""

    @classmethod
    def start(cls, task: Task, search: Search, index: int) -> Self:
        """Random phases. The powers follow the weights at first; later starts favour users at random."""
        phi = np.exp(2j * np.pi * search.rng.random(task.channels.n_elements))
        favour = _POWER_SPREAD * search.rng.standard_normal(len(task.weights)) if index else 0
        return cls(task=task, search=search, phi=phi, transmit=np.log(task.weights) + favour)

    @cached_property
    def problem(self) -> Problem:
        uplink = np.zeros(len(self.task.served))
        uplink[self.task.served] = uplink_powers(self.transmit)
        return Downlink(self.task.channels, beams_by(from_uplink, self.task, self.phi, uplink))

    def is_rugged(self) -> bool:
        """It is also rugged if it pays to starve some user, as there is then a choice of whom."""
        favour = self.transmit - np.log(self.task.weights)
        return bool(favour.min() - favour.max() < np.log(_STARVING_POWER)) or super().is_rugged()

    def beam_is_crowded(self) -> bool:
        return self.task.channels.n_antennas < len(self.task.weights)


def joint(
    task: Task,
    surface: Surface,
    start: Start | None = None,
    *,
    restarts: int | None = None,
    tol: float = 3e-4,
    max_evaluations: int = 20_000,
) -> tuple[Problem, Outcome]:
    """Climb in the beams and the surface together. `design` describes the options.

    start: takes the place of the first start.
    """
    c = task.channels
    search = Search(task.mode, c.n_users, task.seed, restarts, tol, max_evaluations, stream=Stream.DESIGN)
    cover, strategy = strategy_for(surface).centred()
    check_joint_size(c, task.mode)
    kind: type[FreeBeams] = FreeMulticastBeam
    if task.mode == "downlink":
        kind = FreeDownlinkBeams if isinstance(task.objective, MaxMin) else FreeRateBeams
    if not task.served.any() or (kind is FreeDownlinkBeams and not c.n_elements):
        phi = surface.project(np.ones(c.n_elements))
        return problem_for(task, phi), Outcome(phi, "converged")

    covered = task if cover is DISCS else replace(task, channels=cover.substituted(c))
    if start is None:
        first = area_start(kind.start(covered, search, 0))
    else:
        first = kind.begun_at(covered, search, cover.to_psi(start.phi), start.problem._streams)
    best, values = strategy.best_from(first, (kind.start(covered, search, index) for index in count(1)))
    info = {"evaluations": search.evaluations, "starts": len(values)}
    problem = best.problem if cover is DISCS else problem_with(c, best.problem._beams)
    return problem, Outcome(cover.to_phi(best.phi, surface), status_of(best.converged, search.tol), info=info)
