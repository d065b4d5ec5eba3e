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
from irslab.model._surfaces import Discrete, Ideal, Practical, States, Surface, UnitModulus, unit
from irslab.solvers.core import _covers
from irslab.solvers.core._ascents import CIRCLE, DISC, ROUGH_TOL, Manifold
from irslab.solvers.core._data import ProblemData
from irslab.solvers.search._restarts import Candidate, Found, SomeCandidate, best_of, climb_from_starts
from irslab.solvers.search._tabu import begin_walk

_COMMON_PHASES = 32  # how many are tried before a design is projected onto a real surface
_BATCH_ENTRIES = 2**13  # up to this N K they are tried all at once, and past it in batches, to save memory

# Gradual rounding halves the free elements until this share is left, and rounds those at once.
_LAST_ROUNDED_SHARE = 1 / 50

# A finite surface this small gets more starts. With this few values they skip the continuous ascent, which
# would only lead back to the same place.
_SMALL_FINITE_SURFACE = 32
_SMALL_FINITE_RESTARTS = 24
_MOST_DIRECT_VALUES = 8

# With fixed beams, this few bits, and no direct path to fix the users' phases, good optima lie far apart.
# Past this many elements, the restarts cost more than they bring.
_COARSE_BITS = 2
_COARSE_RESTARTS = 8
_LARGEST_COARSE_SURFACE = 1000

# Tabu search on a curve uses this many of its points, and this share of the usual steps: the gradient does
# the fine work there.
_CURVE_POINTS = 16
_CURVE_SHARE = 0.1

# With free beams, each start gets this share of the usual steps of tabu search, and the best then gets all.
# A surface that is not small has at most this many restarts. Past the last number of elements, the search
# alone is too short to make up for rounding, which is then gradual.
_SCOUTING_SHARE = 0.25
_MOST_SCOUTED_RESTARTS = 6
_LARGEST_ROUNDED_AT_ONCE = 256

# A downlink design that needs no restart takes this share of that last walk. The rest gained under 0.01 dB.
_SINGLE_BASIN_SHARE = 0.4

# In downlink, the gradients that a fine ascent needs grow with N. Past this size, the design that will be
# rounded is made to the rough tolerance, at which they hardly grow.
_LARGEST_SOLVED_FINELY = 8000

_ON_THE_SURFACE = 1e-9  # a phi this near its projection is on the surface, but for a change of variables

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

    def restarts(self, first: Candidate) -> int:
        """The restarts that this surface calls for by itself, given the first local optimum."""
        return 0

    def best_from(self, start: SomeCandidate, later: Iterator[SomeCandidate]) -> Found[SomeCandidate]:
        """The whole search: the best local optimum from these starts, and the objective from each start."""
        first = self.climb(start)
        if start.search.covers_area and self.surface.has_unit_circle:  # hardware limits would spoil it
            return climb_from_starts(first, later, self.climb, 0, most_restarts=0)
        return climb_from_starts(first, later, self.climb, self.restarts(first))

    def centred(self) -> tuple[_covers.Cover, "Strategy"]:
        """A cover in whose variables psi to search, and the strategy for those. Usually psi is phi."""
        return _covers.DISCS, self

    def exact_optimum(self, data: ProblemData) -> Array | None:
        """The global optimum for fixed beams, where a quick way to it is known."""
        return None

    def covers(self) -> list[_covers.Cover]:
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
        turns = np.exp(1j * angles)
        batches = np.array_split(turns, min(1 + found.data.H.size // _BATCH_ENTRIES, len(turns)))
        values = [found.data.values(self.surface.project(np.outer(batch, found.phi))) for batch in batches]
        return found.at(turns[np.concatenate(values).argmax()] * found.phi)

    def _projected(self, candidate: SomeCandidate) -> SomeCandidate:
        return candidate.at(self.surface.project(candidate.phi)).refit(self.manifold)


@singledispatch
def strategy_for(surface: Surface) -> Strategy:
    raise TypeError(f"{type(surface).__name__} has no strategy: register one, as docs/extending.md shows")


@strategy_for.register(UnitModulus)
class UnitModulusStrategy(Strategy):
    def climb(self, start: SomeCandidate) -> SomeCandidate:
        return start.ascend(CIRCLE)

    def covers(self) -> list[_covers.Cover]:
        return [_covers.CIRCLES]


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
        if not len(found.phi):
            return found
        jumped = found.walk(begin_walk(alphabet, _nearest_phase(found.phi, _CURVE_POINTS)), _CURVE_SHARE)
        return best_of(rounded, found, jumped.ascend(self.manifold).refit(self.manifold))

    def covers(self) -> list[_covers.Cover]:
        return [_covers.enclosing_disc(self.surface)]

    def normal(self, phi: Array) -> Array:
        """A quarter turn from the curve's tangent."""
        step = np.exp(1j * _TANGENT_STEP)
        tangent = self.surface.project(unit(phi) * step) - self.surface.project(unit(phi) / step)
        return unit(-1j * tangent)


class FiniteStrategy(Strategy):
    """For finitely many values: design on the circle, round, and improve the result by tabu search.

    There are two recipes. `_with_fixed_beams` can afford a whole walk from every start. With beams that
    follow each move a step costs more, so `_with_free_beams` only scouts from each start, and then walks
    from the best.
    """

    @property
    @abstractmethod
    def alphabet(self) -> Array:
        """The surface's values, in order of phase."""

    def letters(self, phi: Array) -> Array:
        """For each element, the index of the nearest value."""
        return np.abs(phi[:, None] - self.alphabet).argmin(axis=1)

    def best_from(self, start: SomeCandidate, later: Iterator[SomeCandidate]) -> Found[SomeCandidate]:
        recipe = self._with_free_beams if start.beams_follow_moves() else self._with_fixed_beams
        return recipe(start, later)

    def _with_fixed_beams(self, start: SomeCandidate, later: Iterator[SomeCandidate]) -> Found[SomeCandidate]:
        def restart(start: SomeCandidate) -> SomeCandidate:
            return self._walk(self._projected(start), 1) if self._skips_ascent(start) else self.climb(start)

        if start.search.mode == "downlink" and len(start.phi) > _LARGEST_SOLVED_FINELY:
            start.search.tol = max(start.search.tol, ROUGH_TOL)
        first = self.climb(start)
        return climb_from_starts(first, later, restart, self.restarts(first))

    def climb(self, start: SomeCandidate) -> SomeCandidate:
        return self._walk(start if self._holds(start) else self._rounded_design(start, gradually=True), 1)

    def _with_free_beams(self, start: SomeCandidate, later: Iterator[SomeCandidate]) -> Found[SomeCandidate]:
        def rounded(start: SomeCandidate) -> SomeCandidate:
            return self._rounded_design(start, gradually=len(start.phi) > _LARGEST_ROUNDED_AT_ONCE)

        def restart(start: SomeCandidate) -> SomeCandidate:
            on_surface = self._projected(start) if self._skips_ascent(start) else rounded(start)
            return self._walk(on_surface, _SCOUTING_SHARE)

        first = self._walk(start if self._holds(start) else rounded(start), _SCOUTING_SHARE)
        least = _SMALL_FINITE_RESTARTS if len(start.phi) <= _SMALL_FINITE_SURFACE else 0
        best, values = climb_from_starts(first, later, restart, least, _MOST_SCOUTED_RESTARTS)
        share = 2 / len(self.alphabet)  # the finer the values, the less is left
        if len(values) == 1 and start.search.mode == "downlink":
            share *= _SINGLE_BASIN_SHARE
        return self._walk(best, share), values

    def _holds(self, candidate: Candidate) -> bool:
        """Whether it is on the surface already. It would then lose its worth in a continuous ascent."""
        return bool(self.surface._distance(candidate.phi) < _ON_THE_SURFACE)

    def _skips_ascent(self, restart: Candidate) -> bool:
        return len(restart.phi) <= _SMALL_FINITE_SURFACE and len(self.alphabet) <= _MOST_DIRECT_VALUES

    def _rounded_design(self, start: SomeCandidate, gradually: bool) -> SomeCandidate:
        """A design on the circle, rounded at once; or gradually, if that is asked for and does better."""
        on_circle = self._unit_modulus_design(start)
        at_once = self._projected(on_circle)
        if not gradually:
            return at_once
        return best_of(self._projected(self._round_gradually(at_once.at(on_circle.phi))), at_once)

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

    def _walk(self, candidate: SomeCandidate, share: float) -> SomeCandidate:
        """Tabu search from a candidate on the surface, for this share of its usual steps."""
        if not len(candidate.phi) or len(self.alphabet) == 1:
            return candidate
        moved = candidate.walk(begin_walk(self.alphabet, self.letters(candidate.phi)), share)
        return best_of(candidate, moved.refit(self.manifold))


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

    def restarts(self, first: Candidate) -> int:
        coarse = self.surface.bits <= _COARSE_BITS and 0 < len(first.phi) <= _LARGEST_COARSE_SURFACE
        unanchored = coarse and first.data.direct_paths_are_weak(first.phi)
        return max(super().restarts(first), _COARSE_RESTARTS if unanchored else 0)

    def covers(self) -> list[_covers.Cover]:
        return [{1: _covers.SIGNS, 2: _covers.SIGN_PAIRS}.get(self.surface.bits, _covers.CIRCLES)]

    def exact_optimum(self, data: ProblemData) -> Array | None:
        """For one user, in O(N log N).

        For a given direction of the sum, each term picks the state nearest to it. Letting the direct path
        pick a state too makes the problem repeat every 2 pi / L, and within that sector each term changes
        its choice once. So sort those N + 1 angles, and try the N + 1 sums.
        """
        if data.D.size > 1:
            return None
        terms = data.B[0]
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

    def covers(self) -> list[_covers.Cover]:
        return _covers.covers_of_states(self.surface)

    def centred(self) -> tuple[_covers.Cover, Strategy]:
        cover = self.covers()[-1]
        if cover.real:
            return cover, DiscreteStrategy(Discrete(1))
        return cover, StatesStrategy(States(np.conj(cover.to_psi(self.alphabet))))


def _nearest_phase(phi: Array, count: int) -> Array:
    """For each element, the l whose phase 2 pi l / count is nearest."""
    return np.rint(np.angle(phi) * count / (2 * np.pi)).astype(np.intp) % count
