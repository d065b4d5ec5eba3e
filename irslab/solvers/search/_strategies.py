"""What each surface needs from the solvers: one `Strategy` for each kind of surface.

A strategy says how to *climb*: how to get from a start to a local optimum on its surface, by ascents,
rounding and tabu search. It works on candidates, and so serves fixed and free beams alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._problems import MaxMin
from irslab.model._surfaces import Discrete, Ideal, Practical, States, Surface, UnitModulus, unit
from irslab.solvers.core._ascents import CIRCLE, DISC, Manifold
from irslab.solvers.core._covers import (
    CIRCLES,
    DISCS,
    SIGN_PAIRS,
    SIGNS,
    Cover,
    covers_of_states,
    enclosing_disc,
)
from irslab.solvers.core._data import ProblemData, lift
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._products import split
from irslab.solvers.kernels._tabu import TabuProblem, Walk, take_steps
from irslab.solvers.search._restarts import Candidate, SomeCandidate, best_of, climb_from_starts

_COMMON_PHASES = 32  # how many are tried before a design is projected onto a real surface

# Gradual rounding halves the free elements until this share is left, and rounds those at once.
_LAST_ROUNDED_SHARE = 1 / 50

# A finite surface this small gets more starts. With this few bits they skip the continuous ascent, which
# would only lead back to the same place.
_SMALL_FINITE_SURFACE = 32
_SMALL_FINITE_RESTARTS = 24
_BITS_FOR_DIRECT_SEARCH = 3

# With this few bits, and no direct path to fix the users' phases, good optima lie far apart. Past this many
# elements, the restarts cost more than they bring.
_COARSE_BITS = 2
_COARSE_RESTARTS = 8
_LARGEST_COARSE_SURFACE = 1000

# Tabu search on a curve uses this many of its points, and this share of the usual steps: the gradient does
# the fine work there.
_CURVE_POINTS = 16
_CURVE_SHARE = 0.1

# With free beams, tabu search takes turns with the beams this often, each time with this share of the steps.
_JOINT_TURNS = 3
_JOINT_SHARE = 0.25

_TANGENT_STEP = 1e-6  # radians on each side of a point, for the tangent of a curve by central differences


class Strategy(ABC):
    """How to optimise on one surface, and what the bounds and the KKT check need to know about it."""

    manifold = CIRCLE  # the set on which an ascent holds this surface's values
    period = 2 * np.pi  # the least common phase that maps the surface's values onto themselves

    def __init__(self, surface: Any) -> None:
        self.surface = surface

    @abstractmethod
    def climb(self, start: SomeCandidate) -> SomeCandidate:
        """A local optimum on the surface, from a start anywhere in the unit discs."""

    def climb_again(self, start: SomeCandidate) -> SomeCandidate:
        """The same for a restart, which may take another route."""
        return self.climb(start)

    def restarts(self, first: Candidate) -> int:
        """The restarts that this surface calls for by itself, given the first local optimum."""
        return 0

    def best_from(
        self, start: SomeCandidate, later: Iterator[SomeCandidate]
    ) -> tuple[SomeCandidate, list[float]]:
        """The whole search: the best local optimum from these starts, and the objective from each start."""
        first = self.climb(start)
        return climb_from_starts(first, later, self.climb_again, self.restarts(first))

    def centred(self) -> tuple[Cover, "Strategy"]:
        """A cover in whose variables psi to search, and the strategy for those. Usually psi is phi."""
        return DISCS, self

    def exact_optimum(self, data: ProblemData) -> Array | None:
        """The global optimum for fixed beams, where a quick way to it is known."""
        return None

    def covers(self) -> list[Cover]:
        """Sets that hold this surface's values, and may give a tighter bound than the unit discs."""
        return []

    def normal(self, phi: Array) -> Array:
        """The outward unit normal of the surface's set at each element, for the KKT conditions."""
        return unit(phi)

    def _unit_modulus_design(self, start: SomeCandidate) -> SomeCandidate:
        """A local optimum on the circle, at the common phase that projection onto the surface harms least."""
        found = start.ascend(CIRCLE)
        if not len(found.phi) or not found.data.direct_paths_are_weak(found.phi):
            return found
        angles = self.period * (np.arange(_COMMON_PHASES) / _COMMON_PHASES - 0.5)
        turned = np.exp(1j * angles)[:, None] * found.phi
        return found.at(max(turned, key=lambda phi: found.data.values(self.surface.project(phi))[0]))

    def _projected(self, candidate: SomeCandidate) -> SomeCandidate:
        return candidate.at(self.surface.project(candidate.phi)).refit(self.manifold)


@singledispatch
def strategy_for(surface: Surface) -> Strategy:
    raise TypeError(f"{type(surface).__name__} has no strategy: register one, as docs/extending.md shows")


@strategy_for.register(UnitModulus)
class UnitModulusStrategy(Strategy):
    def climb(self, start: SomeCandidate) -> SomeCandidate:
        return start.ascend(CIRCLE)

    def covers(self) -> list[Cover]:
        return [CIRCLES]


@strategy_for.register(Ideal)
class IdealStrategy(Strategy):
    """Ascents are quicker on the circle, where most optima lie. They enter the discs only if that pays."""

    manifold = DISC

    def climb(self, start: SomeCandidate) -> SomeCandidate:
        if start.starts_inside():
            return start.ascend(DISC)
        on_edge = start.ascend(CIRCLE)
        return best_of(on_edge, on_edge.ascend(DISC)) if on_edge.pulls_inwards else on_edge


@strategy_for.register(Practical)
class PracticalStrategy(Strategy):
    """Ascend along the curve, and let tabu search jump over its lossy side, which no gradient would cross."""

    def __init__(self, surface: Practical) -> None:
        super().__init__(surface)
        self.manifold = Manifold(curve=surface)

    def climb(self, start: SomeCandidate) -> SomeCandidate:
        alphabet = self.surface.project(np.exp(2j * np.pi * np.arange(_CURVE_POINTS) / _CURVE_POINTS))
        on_circle = self._unit_modulus_design(start)
        rounded = self._projected(on_circle)
        found = rounded.at(on_circle.phi).ascend(self.manifold, rough=True).refit(self.manifold)
        best = best_of(rounded, found)
        for _ in range(_JOINT_TURNS if start.has_free_beams else 1):
            jumped = _tabu_search(found, alphabet, _nearest_phase(found.phi, _CURVE_POINTS), _CURVE_SHARE)
            found = jumped.ascend(self.manifold).refit(self.manifold)
            best = best_of(best, found)
        return best

    def covers(self) -> list[Cover]:
        return [enclosing_disc(self.surface)]

    def normal(self, phi: Array) -> Array:
        """A quarter turn from the curve's tangent."""
        step = np.exp(1j * _TANGENT_STEP)
        tangent = self.surface.project(unit(phi) * step) - self.surface.project(unit(phi) / step)
        return unit(-1j * tangent)


class FiniteStrategy(Strategy):
    """For finitely many values: design on the circle, round gradually, and finish by tabu search."""

    @property
    @abstractmethod
    def alphabet(self) -> Array:
        """The surface's values, in order of phase."""

    def letters(self, phi: Array) -> Array:
        """For each element, the index of the nearest value."""
        return np.abs(phi[:, None] - self.alphabet).argmin(axis=1)

    def climb(self, start: SomeCandidate) -> SomeCandidate:
        on_circle = self._unit_modulus_design(start)
        at_once = self._projected(on_circle)
        gradually = self._projected(self._round_gradually(at_once.at(on_circle.phi)))
        return self._walk(best_of(gradually, at_once))

    def climb_again(self, start: SomeCandidate) -> SomeCandidate:
        """A start that is already on the surface would lose its worth in a continuous ascent."""
        on_surface = np.array_equal(self.surface.project(start.phi), start.phi)
        return self._walk(start) if on_surface else self.climb(start)

    def restarts(self, first: Candidate) -> int:
        return _SMALL_FINITE_RESTARTS if len(first.phi) <= _SMALL_FINITE_SURFACE else 0

    def normal(self, phi: Array) -> Array:
        name = type(self.surface).__name__
        raise ValueError(f"KKT conditions need a continuous surface. For {name}, use certified_gap_db.")

    def _round_gradually(self, candidate: SomeCandidate) -> SomeCandidate:
        """Fix the half of the free elements that lie nearest their values; the rest make up for it."""
        n_elements = len(candidate.phi)
        free = np.ones(n_elements, bool)
        n_free = n_elements // 2
        while n_free > n_elements * _LAST_ROUNDED_SHARE:
            phi = candidate.phi
            nearest = self.surface.project(phi)
            distance = np.where(free, np.abs(phi - nearest), -1)
            free[np.argsort(distance)[:-n_free]] = False
            candidate = candidate.at(np.where(free, phi, nearest)).ascend(Manifold(free=free), rough=True)
            n_free //= 2
        return candidate

    def _walk(self, candidate: SomeCandidate) -> SomeCandidate:
        """Take turns between tabu search and the beams, from a candidate on the surface."""
        best = candidate
        for _ in range(_JOINT_TURNS if candidate.has_free_beams else 1):
            moved = _tabu_search(candidate, self.alphabet, self.letters(candidate.phi))
            if np.array_equal(moved.phi, candidate.phi):
                break
            candidate = moved.refit(self.manifold)
            best = best_of(best, candidate)
        return best


@strategy_for.register(Discrete)
class DiscreteStrategy(FiniteStrategy):
    """2^bits evenly spaced phases."""

    def __init__(self, surface: Discrete) -> None:
        super().__init__(surface)
        self.count = 2**surface.bits
        self.period = 2 * np.pi / self.count

    @cached_property
    def alphabet(self) -> Array:
        return self.surface.project(np.exp(1j * self.period * np.arange(self.count)))

    def letters(self, phi: Array) -> Array:
        return _nearest_phase(phi, self.count)

    def climb_again(self, start: SomeCandidate) -> SomeCandidate:
        if len(start.phi) <= _SMALL_FINITE_SURFACE and self.surface.bits <= _BITS_FOR_DIRECT_SEARCH:
            return self._walk(self._projected(start))
        return super().climb_again(start)

    def restarts(self, first: Candidate) -> int:
        coarse = self.surface.bits <= _COARSE_BITS and 0 < len(first.phi) <= _LARGEST_COARSE_SURFACE
        unanchored = coarse and first.data.direct_paths_are_weak(first.phi)
        return max(super().restarts(first), _COARSE_RESTARTS if unanchored else 0)

    def covers(self) -> list[Cover]:
        return [{1: SIGNS, 2: SIGN_PAIRS}.get(self.surface.bits, CIRCLES)]

    def exact_optimum(self, data: ProblemData) -> Array | None:
        """For one user, in O(N log N).

        For a given direction of the sum, each term picks the state nearest to it. Letting the direct path
        pick a state too makes the problem repeat every 2 pi / L, and within that sector each term changes
        its choice once. So sort those N + 1 angles, and try the N + 1 sums.
        """
        if data.D.size > 1:
            return None
        terms = data.signal[0]
        step = self.period
        states, past = np.divmod(-np.angle(terms), step)
        order = np.argsort(-past)
        turned = terms * np.exp(1j * step * states)
        sums = turned.sum() + np.cumsum(turned[order]) * (np.exp(1j * step) - 1)
        states[order[: np.abs(sums).argmax() + 1]] += 1
        return self.surface.project(np.exp(1j * step * (states[:-1] - states[-1])))


@strategy_for.register(States)
class StatesStrategy(FiniteStrategy):
    """Measured states need not surround zero. So the search counts their centre as a direct path."""

    @cached_property
    def alphabet(self) -> Array:
        return np.array(sorted(np.conj(self.surface.reflections), key=np.angle))

    def covers(self) -> list[Cover]:
        return covers_of_states(self.surface)

    def centred(self) -> tuple[Cover, Strategy]:
        cover = self.covers()[-1]
        if cover.real:
            return cover, DiscreteStrategy(Discrete(1))
        return cover, StatesStrategy(States(np.conj(cover.to_psi(self.alphabet))))


def _nearest_phase(phi: Array, count: int) -> Array:
    """For each element, the l whose phase 2 pi l / count is nearest."""
    return np.rint(np.angle(phi) * count / (2 * np.pi)).astype(np.intp) % count


def _tabu_search(
    candidate: SomeCandidate, alphabet: Array, letters: Array, share: float = 1.0
) -> SomeCandidate:
    """The best point that tabu search meets from `alphabet[letters]`, for the candidate's beams.

    share: of the usual number of steps.
    """
    N = len(letters)
    if not N or len(alphabet) == 1:
        return candidate
    data, search = candidate.data, candidate.search
    strides = 2 ** np.arange(len(alphabet).bit_length() - 1)  # a move goes 1, 2, 4, ... letters either way
    offsets = np.unique(np.append(strides, len(alphabet) - strides))
    channels = split(data.H), split(data.C), data.own, data.split_signal, data.leak
    problem = TabuProblem(
        *channels, isinstance(data.objective, MaxMin), data.weights, split(alphabet), offsets
    )
    Y = split(data.amplitudes(lift(alphabet[letters]))[0])
    walk = Walk(letters.copy(), Y, np.zeros(N, np.intp), letters.copy(), best_value=np.array([-1.0]))

    # Little is found after five steps per element, or 400 on a small surface. Take about a second at most.
    flops = data.H.size * (25 * len(offsets) + 8 * data.n_streams)
    usual = min(max(5 * N, 400), 2e9 / flops) * (_JOINT_SHARE if candidate.has_free_beams else 1)
    steps = search.moves or max(10, int(share * usual))
    longest = min(N - 1, 4 + N // 8, 40)  # shorter tenures cycle, and longer ones wander
    chunk = steps_per_call(flops)
    for done in range(0, steps, chunk):
        tenures = search.rng.integers(min(1, longest), longest + 1, min(chunk, steps - done), np.intp)
        call(take_steps, problem, walk, tenures)
    return candidate.at(alphabet[walk.best_letters])
