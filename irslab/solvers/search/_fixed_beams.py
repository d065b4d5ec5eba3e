"""The search for fixed beams: its candidates, its starts, and `solve`'s methods "auto" and "rounding"."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, gaussian
from irslab.model._problems import MaxMin, require_max_min
from irslab.model._surfaces import Ideal, Surface, UnitModulus, unit
from irslab.solvers.core import _ascents
from irslab.solvers.core._ascents import Ascent, End, Manifold, SpanAscent, SurfaceAscent
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import ProblemData, at_least_half, lift
from irslab.solvers.core._nulling import surface_ascent
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._setup import weak_direct_paths
from irslab.solvers.kernels._tabu import Walk
from irslab.solvers.paper._sdr import principal_rows, recover
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.solvers.search._restarts import ANCHORING_DIRECT_PATH, Candidate, Search, area_start, best_of
from irslab.solvers.search._strategies import FiniteStrategy, Strategy, strategy_for
from irslab.solvers.search._tabu import walk_for_fixed_beams

# An ascent that only prepares the next stage stops at `ROUGH_TOL`, or after this many gradients.
_ROUGH_EVALUATIONS = 300

# On real-valued channels any real start is a saddle point. So the caller's start is turned by about the first
# angle, in radians, and our own by up to the second.
_START_TWIST = 0.03
_ALIGNED_TWIST = 0.2

_LOW_START_PERIOD = 4  # every fourth random start has a low amplitude, as the optimum may lie in the discs
_NEARLY_WORST = 2  # users within this factor of the worst SNR decide whether a max-min problem is rugged

# Starts from the relaxation: their default number, the gap to which it is solved, and the samples of which
# each start is the best.
_RELAXED_RESTARTS = 8
_RELAXED_TOL = 1e-3
_RELAXED_SAMPLES = 1000

# Balanced steps need about 15 evaluations on an easy problem, and 150 at a high SINR. After this many, the
# multiplier method takes over. Their limits are explained in `balancing_pays`.
_BALANCED_EVALUATIONS = 200
_STIFF_BALANCED_EVALUATIONS = 400
_MOST_BALANCED_USERS = 64
_MOST_BALANCED_PRODUCTS = 1e7
_MOST_BALANCED_STIFFNESS = 2000
_CHEAP_INTERFERENCE_ROWS = 24  # those of four users


def balancing_pays(data: ProblemData, manifold: Manifold) -> bool:
    """The rule for using balanced steps (`kernels._balancing`) in place of the multiplier method.

    They are for max-min, with each amplitude either fixed or free. A step costs N K^2 products, and with very
    many users it ends on slightly lower optima. On a very large multicast surface it crawls.

    Stiff interference adds 2 K (K - 1) rows to each step. The multiplier method needs more gradients the
    stiffer the problem is, so the rows were measured to pay if they are fewer than the stiffness. They do not
    if the streams cannot be told apart, or so far above the noise that `core._nulling` does better.

    The relaxations and joint design never use balanced steps. There each would cost three or four gradients,
    which outweighs the iterations that it saves.
    """
    if not isinstance(data.objective, MaxMin) or manifold.curve is not None:
        return False
    extra_rows = 2 * data.n_users * (data.n_streams - 1) * data.is_stiff
    products = data.n_elements * (data.n_users + extra_rows) ** 2
    if data.n_users > _MOST_BALANCED_USERS or products > _MOST_BALANCED_PRODUCTS:
        return False
    if not extra_rows:
        return not data.is_large_multicast
    rows_pay = extra_rows <= max(_CHEAP_INTERFERENCE_ROWS, data.stiffness)
    return rows_pay and data.stiffness <= _MOST_BALANCED_STIFFNESS and data.streams_are_independent


@dataclass(eq=False, kw_only=True)
class FixedBeams(Candidate):
    """lead: an ascent that led here, whose multipliers the next one starts from."""

    fixed: ProblemData
    lead: Ascent | None = None

    has_free_beams = False

    @property
    def data(self) -> ProblemData:
        return self.fixed

    def ascend(self, manifold: Manifold, rough: bool = False) -> Self:
        """By balanced steps where they pay. The multiplier method does the rest, and any that they leave."""
        data, search, phi = self.data, self.search, self.phi
        tol, budget = search.tol, search.max_evaluations
        if rough:
            tol, budget = max(tol, _ascents.ROUGH_TOL), min(budget, _ROUGH_EVALUATIONS)
        if balancing_pays(data, manifold):
            most = _STIFF_BALANCED_EVALUATIONS if data.is_stiff else _BALANCED_EVALUATIONS
            end = _ascents.balanced_steps(data, phi, manifold, tol, min(budget, most))
            if end.converged or rough or end.evaluations >= budget:
                return self._moved_to(end, rough)
            search.evaluations += end.evaluations
            phi, budget = end.phi, budget - end.evaluations
        ascent = (SurfaceAscent if rough else surface_ascent)(data, lift(phi), manifold, self.lead)
        return self._moved_to(ascent.run_to_end(tol, budget), rough)

    def _moved_to(self, end: End, rough: bool) -> Self:
        self.search.evaluations += end.evaluations
        converged = self.converged if rough else end.converged  # a rough ascent only prepares the next stage
        return type(self)(self.search, end.phi, converged, end.pulls_inwards, end.value, fixed=self.fixed)

    def walk(self, walk: Walk, share: float) -> Self:
        walk_for_fixed_beams(self.data, walk, self.search, share)
        return self.at(walk.alphabet[walk.best_letters])

    def starts_inside(self) -> bool:
        """Interference is often best met with amplitudes under 1."""
        return self.data.n_streams > 1 or super().starts_inside()

    def is_rugged(self) -> bool:
        """Only the users who decide the objective count."""
        data = self.data
        is_weak = call(weak_direct_paths, data.split_B, self.phi, ANCHORING_DIRECT_PATH)
        if not any(is_weak.tolist()):  # the usual case, which needs no SNRs
            return False
        return at_least_half(is_weak[data.deciding_users(data.snr(self.phi)[0], _NEARLY_WORST)])


def _first_start(data: ProblemData, start: Array | None, inside: bool, search: Search) -> FixedBeams:
    if start is not None and not data.is_silent(start):
        twist = np.exp(1j * _START_TWIST * search.rng.standard_normal(len(start)))
        return FixedBeams(search, Ideal().project(start) * twist, fixed=data)
    if data.is_large_multicast:
        lead = SpanAscent(data, 1, search.rng)
        lead.run(search.tol, min(_ROUGH_EVALUATIONS, search.max_evaluations // 2 + 1))
        return area_start(FixedBeams(search, lead.phi(), fixed=data, lead=lead))
    phi = data.aligned_phases(_ALIGNED_TWIST)
    if inside and data.n_streams > 1:
        phi *= _ascents.LOW_AMPLITUDE
    return area_start(FixedBeams(search, phi, fixed=data))


def _random_starts(first: FixedBeams) -> Iterator[FixedBeams]:
    for index in count(1):
        amplitude = 1 if index % _LOW_START_PERIOD else _ascents.LOW_AMPLITUDE
        yield replace(first, phi=amplitude * unit(gaussian(first.search.rng, len(first.phi))), lead=None)


def _relaxed_starts(first: FixedBeams, strategy: Strategy) -> Iterator[FixedBeams]:
    """Each start is the best of a batch of samples from the relaxation."""
    require_max_min(first.data.objective, "restart_from='relaxation'")
    budget = 200 + 2 * first.search.evaluations  # at high SINR it would take many more gradients
    factor = principal_rows(relax(FixedBeamsRelaxed(first.data), _RELAXED_TOL, budget).factor)
    surface = strategy.surface if isinstance(strategy, FiniteStrategy) else Ideal()
    while True:
        phi = recover(first.data, surface, factor, _RELAXED_SAMPLES, first.search.rng)
        yield replace(first, phi=phi, lead=None)


def auto(
    data: ProblemData,
    surface: Surface,
    start: Array | None,
    seed: Seed,
    *,
    restarts: int | None = None,
    restart_from: str = "random",
    tol: float = 3e-5,
    max_evaluations: int = 20_000,
    moves: int | None = None,
    history: bool = False,
) -> Outcome | None:
    """Climb from a first start and from some restarts, and keep the best. `solve` describes the options.

    If phi = 1 beats them all, it is one more start. Downlink beams that were designed for it have nulls that
    only it keeps, and tabu search does not find so narrow an optimum.
    """
    check.choice("restart_from", restart_from, ["random", "relaxation"])
    history = check.flag("history", history)
    mode = "multicast" if data.n_streams == 1 else "downlink"
    search = Search(mode, data.n_users, seed, restarts, tol, max_evaluations, moves)
    cover, strategy = strategy_for(surface).centred()
    if moves and surface.has_unit_circle:
        raise ValueError(f"moves applies to Discrete and Practical surfaces, not to {surface}")
    if data.is_trivial:
        return None
    # The objective at phi = 1 without interference is quick to find, and usually rules that setting out.
    most_at_ones = data.values_at((data.split_B.sum(axis=2) ** 2).sum(axis=0))
    if cover is not DISCS:
        data = data.substituted(cover.centre, cover.radii)
        start = None if start is None else cover.to_psi(start)
    exact = strategy.exact_optimum(data)
    if exact is not None:
        kept = {"objective": data.values(exact)} if history else {}
        return Outcome(cover.to_phi(exact, surface), "converged", kept)

    first = _first_start(data, start, strategy.manifold.inside, search)
    if restart_from == "relaxation" and restarts is None:
        search.restarts = max(_RELAXED_RESTARTS, strategy.restarts(first))
    later = _random_starts(first) if restart_from == "random" else _relaxed_starts(first, strategy)
    best, values = strategy.best_from(first, later)
    if most_at_ones > best.value:
        untouched = best.at(cover.to_psi(surface.project(np.ones(data.n_elements))))
        if untouched.value > best.value:
            best = best_of(strategy.climb(untouched), untouched)
            values.append(best.value)
    kept = {"objective": np.array(values)} if history else {}
    info = {"evaluations": search.evaluations, "starts": len(values)}
    return Outcome(cover.to_phi(best.phi, surface), status_of(best.converged, search.tol), kept, info)


def rounding(data: ProblemData, surface: Surface, start: Array | None, seed: Seed) -> Outcome | None:
    """The baseline for real hardware: design for a surface with any phase, and project onto the real one."""
    if surface.has_unit_circle:
        raise ValueError(f"method='rounding' needs a Discrete or Practical surface, found {surface}")
    outcome = auto(data, UnitModulus(), start, seed)
    return outcome and outcome._replace(phi=surface.project(outcome.phi))
