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

# With direct paths over this share of the reflected ones, local optima were seen to differ by 0.03 dB at
# most.
ANCHORING_DIRECT_PATH = 0.7

# Past this many elements, local optima were seen to differ by about 0.1 dB at most.
_LARGEST_RUGGED = {"multicast": 1500, "downlink": 512}
_RUGGED_RESTARTS = 6
# With a fixed multicast beam a start is cheap, and twelve hold the worst loss seen near 0.1 dB.
_RUGGED_FIXED_MULTICAST_RESTARTS = 12

# Local optima differ most, and cost least, on a small surface that many users share.
_SMALL_SURFACE = 64
_ELEMENTS_PER_USER = 8
_SMALL_RESTARTS = 8
_SMALL_RUGGED_RESTARTS = 20

# If the first few starts reach the same value, the search ends. On a tiny surface it does not, since a better
# optimum can hide there in a narrow basin.
_STARTS_THAT_AGREE = 3
_RUGGED_STARTS_THAT_AGREE = 5
_AGREEMENT = 1e-3
_TINY_SURFACE = 16

_ON_THE_CIRCLE = 0.99  # a start whose mean squared amplitude is under this is taken to lie inside the discs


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

    def __post_init__(self) -> None:
        self.restarts = None if self.restarts is None else check.integer("restarts", self.restarts)
        self.tol = check.number("tol", self.tol, 1e-12, 0.5)
        self.max_evaluations = check.integer("max_evaluations", self.max_evaluations, 1)
        self.moves = None if self.moves is None else check.integer("moves", self.moves, 1)

    @cached_property
    def rng(self) -> np.random.Generator:
        """It is made only if it is needed, since that takes as long as a small ascent."""
        return generator(self.seed, self.stream)


@dataclass(eq=False, kw_only=True)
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
        """The local optimum that an ascent on the manifold reaches from here. `rough` lets it stop early."""

    @abstractmethod
    def walk(self, alphabet: Array, letters: Array, share: float) -> Self:
        """The best point that tabu search meets from `alphabet[letters]`, in a share of its usual steps."""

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
        """Whether a free multicast beam serves so many users that it has local optima of its own."""
        return False


SomeCandidate = TypeVar("SomeCandidate", bound=Candidate)


def best_of(*candidates: SomeCandidate) -> SomeCandidate:
    """The candidate with the highest objective; the first, if several are equal."""
    return max(candidates, key=lambda candidate: candidate.value)


def climb_from_starts(
    first: SomeCandidate,
    later: Iterator[SomeCandidate],
    climb: Callable[[SomeCandidate], SomeCandidate],
    least_restarts: int,
    most_restarts: int | None = None,
) -> tuple[SomeCandidate, list[float]]:
    """The best of the local optimum `first` and those that `climb` finds from the later starts.

    Also returns the objective at each of them. Unless the caller has fixed the number of restarts, there may
    be `least_restarts` of them, which is what the surface asks for, or more if the problem is rugged. The
    surface may also limit those to `most_restarts`.
    """
    restarts, enough = first.search.restarts, None
    if restarts is None:
        restarts, rugged = _default_restarts(first)
        restarts = max(min(restarts, most_restarts or restarts), least_restarts)
        if len(first.phi) > _TINY_SURFACE:
            enough = _RUGGED_STARTS_THAT_AGREE if rugged else _STARTS_THAT_AGREE
    best = first
    values = [first.value]
    for _ in range(restarts):
        found = climb(next(later))
        best = best_of(best, found)
        values.append(found.value)
        if len(values) == enough and min(values) > (1 - _AGREEMENT) * max(values):
            break
    return best, values


def _default_restarts(first: Candidate) -> tuple[int, bool]:
    """How many restarts can pay, given the first local optimum; and whether the problem is rugged."""
    n_elements = len(first.phi)
    mode, n_users = first.search.mode, first.search.n_users
    if n_users == 1 or n_elements > _LARGEST_RUGGED[mode]:
        return 0, False
    rugged = first.is_rugged()
    free_multicast_beam = first.has_free_beams and mode == "multicast"
    if n_elements <= _SMALL_SURFACE and (free_multicast_beam or n_elements <= _ELEMENTS_PER_USER * n_users):
        return (_SMALL_RUGGED_RESTARTS if rugged else _SMALL_RESTARTS), rugged
    if rugged and mode == "multicast" and not first.has_free_beams:
        return _RUGGED_FIXED_MULTICAST_RESTARTS, rugged
    return (_RUGGED_RESTARTS if rugged or first.beam_is_crowded() else 0), rugged
