"""The search: its candidates, the loop over its starts, and the rule for how many starts it takes.

Strong direct paths fix the phase at which each user should receive, and leave a single basin. Where the
surface outweighs them, the users' phases are free, and local optima can lie 2 dB apart. We call such a
problem *rugged*, and give it more starts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Stream, generator
from irslab.solvers.core._ascents import Manifold
from irslab.solvers.core._data import ProblemData
from irslab.solvers.kernels._tabu import Walk

# With direct paths over this share of the reflected ones, local optima were seen to differ by 0.03 dB at
# most.
ANCHORING_DIRECT_PATH = 0.7

# Past this many elements, local optima were seen to differ by about 0.1 dB at most.
_LARGEST_RUGGED = {"multicast": 1500, "downlink": 512}

# Local optima differ most on a small surface, if many users share it or the multicast beam is free.
_SMALL_SURFACE = 64
_ELEMENTS_PER_USER = 8

# A problem that is rugged, small or crowded gets the first number of restarts. Where starts are cheap it gets
# the second, which holds the worst loss seen near 0.1 dB.
_RESTARTS = 6
_CHEAP_RESTARTS = 12

# With more users than antennas, the sum rate has a local optimum for each choice of whom to serve. On a small
# surface this many restarts gain about 0.1 bit/s/Hz over 6, which is more than three bits lose.
_CHOOSING_RESTARTS = 24

# If the first few starts reach the same value, the search ends. On a tiny surface it does not, since a better
# optimum can hide there in a narrow basin.
_STARTS_THAT_AGREE = 3
_RUGGED_STARTS_THAT_AGREE = 5
_AGREEMENT = 1e-3
_TINY_SURFACE = 16

_ON_THE_CIRCLE = 0.99  # a start whose mean squared amplitude is under this is taken to lie inside the discs

# `area_start` needs this many users, whose paths turn this evenly from each element to the next. A linear
# surface has 1 in line of sight, and about 0.93 at a Rician factor of 10. A planar one has far less.
_LEAST_AREA_USERS = 20
_LEAST_COHERENCE = 0.9

# That start beat twelve restarts, by 0.2 dB on average, on an area of this many beamwidths with no gap
# between users over the second number, and whose users' gains differed by a factor under the third.
# Elsewhere it only beat a single start.
_WIDE_AREA = 12
_WIDEST_GAP = 0.75
_EVEN_GAINS = 4


@dataclass
class Search:
    """What the candidates of one search share: the problem's kind, the options, and the work done."""

    mode: str
    n_users: int
    seed: Seed
    restarts: int | None
    tol: float
    max_evaluations: int
    moves: int | None = None
    stream: int = Stream.SOLVE  # which of the seed's series of random numbers to use
    evaluations: int = 0
    covers_area: bool = False  # whether `area_start` found an area that is wide, dense and even

    def __post_init__(self) -> None:
        self.restarts = None if self.restarts is None else check.integer("restarts", self.restarts)
        self.tol = check.number("tol", self.tol, 1e-12, 0.5)
        self.max_evaluations = check.integer("max_evaluations", self.max_evaluations, 1)
        self.moves = None if self.moves is None else check.integer("moves", self.moves, 1)

    @cached_property
    def rng(self) -> np.random.Generator:
        """It is made only if it is needed, since that takes as long as a small ascent."""
        return generator(self.seed, self.stream)


@dataclass(eq=False)
class Candidate(ABC):
    """A phi with the beams that go with it. Its methods return new candidates."""

    search: Search
    phi: Array
    # What the ascent that led here reported.
    converged: bool = True
    pulls_inwards: bool = False
    reached: float | None = None

    has_free_beams: ClassVar[bool]

    def at(self, phi: Array) -> Self:
        """The candidate with another phi."""
        return replace(self, phi=phi, reached=None)

    @property
    def value(self) -> float:
        """The objective."""
        if self.reached is None:
            self.reached = self._measure()
        return self.reached

    def _measure(self) -> float:
        return float(self.data.values(self.phi)[0])

    @property
    @abstractmethod
    def data(self) -> ProblemData:
        """The problem in phi alone, with the beams held as they are here."""

    @abstractmethod
    def ascend(self, manifold: Manifold, rough: bool = False) -> Self:
        """The local optimum that an ascent on the manifold reaches from here.

        `rough` lets it stop early. Free beams ignore that, since their tolerance is nearly as rough already.
        """

    @abstractmethod
    def walk(self, walk: Walk, share: float) -> Self:
        """The best point that tabu search meets on this walk, in a share of its usual steps."""

    def refit(self, manifold: Manifold) -> Self:
        """The same phi, which lies on the manifold, with the beams adapted to it if they are free."""
        return self

    def starts_inside(self) -> bool:
        """Whether an ascent over the discs should skip the quicker one on their edges."""
        return bool(np.vdot(self.phi, self.phi).real < _ON_THE_CIRCLE * len(self.phi))

    def beams_follow_moves(self) -> bool:
        """Whether `walk` prices each move with the beams adapted to it."""
        return False

    @abstractmethod
    def is_rugged(self) -> bool:
        """Whether this local optimum shows that others may lie far above it."""

    def beam_is_crowded(self) -> bool:
        """Whether free beams have so many users that they have local optima of their own."""
        return False


SomeCandidate = TypeVar("SomeCandidate", bound=Candidate)
Found = tuple[SomeCandidate, list[float]]  # the best candidate, and the objective from each start


def best_of(*candidates: SomeCandidate) -> SomeCandidate:
    """The candidate with the highest objective; the first, if several are equal."""
    return max(candidates, key=lambda candidate: candidate.value)


def area_start(usual: SomeCandidate) -> SomeCandidate:
    """The start that steers successive elements at successive users if it suits, and otherwise the usual one.

    It suits multicast to many users, who are reached mainly by a linear surface in line of sight, and who
    leave no beamwidth between them empty. Other starts then end with a dip in the pattern.

    From one element to the next, a user's path turns by a step that all users share, and by a step of its
    own, which is its direction. The start undoes the shared step, and each of the users' own steps in turn.
    """
    search, N = usual.search, len(usual.phi)
    is_crowd = search.mode == "multicast" and search.n_users >= _LEAST_AREA_USERS and N > _TINY_SURFACE
    if not is_crowd or not usual.data.direct_paths_are_weak(usual.phi):
        return usual
    steps = usual.data.B[:, 1:N] * usual.data.B[:, : N - 1].conj()
    shared = np.angle(steps.sum(axis=0))
    own = np.angle(steps @ np.exp(-1j * shared))
    is_coherent = np.abs(np.exp(-1j * own) @ steps) >= _LEAST_COHERENCE * np.abs(steps).sum(axis=0)
    gaps = np.diff(np.sort(own)) * N / (2 * np.pi)  # between neighbouring users, in beamwidths
    if not is_coherent.all() or gaps.max() > 1:
        return usual
    gains = np.abs(steps).sum(axis=1) / usual.data.weights
    is_even = gains.max() < _EVEN_GAINS * gains.min()
    search.covers_area = is_even and gaps.sum() > _WIDE_AREA and gaps.max() < _WIDEST_GAP
    turns = shared + np.quantile(own, np.linspace(0, 1, N - 1))
    return usual.at(np.exp(-1j * np.append(0, np.cumsum(turns))))


def climb_from_starts(
    first: SomeCandidate,
    later: Iterator[SomeCandidate],
    climb: Callable[[SomeCandidate], SomeCandidate],
    least_restarts: int,
    most_restarts: int = _CHOOSING_RESTARTS,
) -> Found[SomeCandidate]:
    """The best of the local optimum `first` and those that `climb` finds from the later starts.

    Unless the caller has fixed the number of restarts, the problem asks for up to `most_restarts`, and the
    surface for `least_restarts`. The larger number counts.
    """
    search, enough = first.search, None  # if so many first starts agree, the search ends
    restarts = search.restarts
    if restarts is None:
        has_many_optima = search.n_users > 1 and len(first.phi) <= _LARGEST_RUGGED[search.mode]
        is_rugged = has_many_optima and first.is_rugged()
        asked = _default_restarts(first, is_rugged) if has_many_optima else 0
        restarts = max(min(asked, most_restarts), least_restarts)
        if len(first.phi) > _TINY_SURFACE:
            enough = _RUGGED_STARTS_THAT_AGREE if is_rugged else _STARTS_THAT_AGREE
    best = first
    values = [first.value]
    for _ in range(restarts):
        found = climb(next(later))
        best = best_of(best, found)
        values.append(found.value)
        if len(values) == enough and min(values) > (1 - _AGREEMENT) * max(values):
            break
    return best, values


def _default_restarts(first: Candidate, is_rugged: bool) -> int:
    """How many restarts can pay. Starts are cheap on a small surface, and with a fixed multicast beam."""
    N, is_multicast = len(first.phi), first.search.mode == "multicast"
    if N <= _SMALL_SURFACE and not is_multicast and first.beam_is_crowded():
        return _CHOOSING_RESTARTS
    is_shared = N <= _ELEMENTS_PER_USER * first.search.n_users or (is_multicast and first.has_free_beams)
    if (N <= _SMALL_SURFACE and is_shared) or (is_rugged and is_multicast and not first.has_free_beams):
        return _CHEAP_RESTARTS
    return _RESTARTS if is_rugged or first.beam_is_crowded() else 0
