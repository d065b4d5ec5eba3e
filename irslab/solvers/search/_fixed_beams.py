"""The search for fixed beams: its points, its starts, and `solve`'s methods "auto" and "rounding"."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from typing import Self

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import gaussian
from irslab.model._surfaces import Ideal, Surface, UnitModulus, unit
from irslab.solvers.core._ascent import Ascent, FactorAscent, Shape
from irslab.solvers.core._fixed_ascents import SurfaceAscent, aligned_start
from irslab.solvers.core._forms import Forms, lift
from irslab.solvers.core._nulling import NullingAscent
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.core._span import SpanAscent
from irslab.solvers.paper._sdr import principal_rows, recover
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.solvers.search import _tuning as tuning
from irslab.solvers.search._point import Effort, Point
from irslab.solvers.search._restarts import Plan, search
from irslab.solvers.search.surfaces import strategy_for
from irslab.solvers.search.surfaces._strategy import Strategy


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedBeams(Point):
    """lead: an ascent whose user weights the next one starts from."""

    fixed: Forms
    lead: Ascent | None = None

    @property
    def forms(self) -> Forms:
        return self.fixed

    @property
    def n_users(self) -> int:
        return self.forms.n_users

    @property
    def has_interference(self) -> bool:
        return self.forms.n_streams > 1

    def measure(self) -> float:
        return float(self.forms.level(self.phi)[0])

    def ascend(self, shape: Shape, rough: bool = False) -> Self:
        effort = self.effort
        V = lift(self.phi)
        ascent: FactorAscent
        if self.forms.first_softness < 1 and not rough:
            ascent = NullingAscent(self.forms, V, shape)
        elif self.lead is not None:
            ascent = SurfaceAscent(self.forms, V, shape, self.lead)
        else:
            ascent = effort.ascent(V, shape, lambda: SurfaceAscent(self.forms, V, shape))
        if rough:
            ascent.run(
                max(effort.tol, tuning.ROUGH_TOL), min(effort.max_evaluations, tuning.ROUGH_EVALUATIONS)
            )
            converged = self.converged
        else:
            converged = ascent.run(effort.tol, effort.max_evaluations)
        effort.evaluations += ascent.evaluations
        return replace(
            self,
            phi=ascent.phi(),
            converged=converged,
            pulls_inwards=ascent.pulls_inwards(),
            reached=ascent.level,
            lead=None,
        )

    def is_rugged(self) -> bool:
        return self.forms.surface_dominates(self.phi)

    def starts_inside(self) -> bool:
        """Interference is often best met with amplitudes under 1."""
        return self.forms.n_streams > 1 or np.abs(self.phi).min() < tuning.ON_THE_CIRCLE


def _first_start(forms: Forms, start: Array | None, inside: bool, effort: Effort) -> FixedBeams:
    rng = effort.rng
    if start is not None and not forms.is_silent(start):
        twist = np.exp(1j * tuning.START_TWIST * rng.standard_normal(len(start)))
        return FixedBeams(fixed=forms, effort=effort, phi=Ideal().project(start) * twist)
    if forms.suits_span:
        lead = SpanAscent(forms, 1, rng)
        lead.run(effort.tol, min(tuning.ROUGH_EVALUATIONS, effort.max_evaluations // 2 + 1))
        return FixedBeams(fixed=forms, effort=effort, phi=lead.phi(), lead=lead)
    v = aligned_start(forms, 1, rng, inside)[0]
    return FixedBeams(fixed=forms, effort=effort, phi=v[:-1] * v[-1].conj())


def _random_starts(first: FixedBeams) -> Iterator[FixedBeams]:
    for index in count(1):
        amplitude = 1 if index % tuning.LOW_START_PERIOD else tuning.LOW_START_AMPLITUDE
        phases = unit(gaussian(first.effort.rng, len(first.phi)))
        yield replace(first, phi=amplitude * phases, lead=None)


def _relaxed_starts(first: FixedBeams, strategy: Strategy) -> Iterator[FixedBeams]:
    """Each is the best of a batch of samples from the relaxation, whose bound it carries."""
    effort = first.effort
    budget = tuning.relaxation_budget(effort.evaluations)
    relaxation = relax(FixedBeamsRelaxed(first.forms), tuning.RELAXED_START_TOL, budget)
    factor = principal_rows(relaxation.factor)
    surface = strategy.surface if strategy.is_finite else Ideal()
    samples = tuning.ROUNDED_START_SAMPLES if strategy.is_finite else tuning.RELAXED_START_SAMPLES
    while True:
        phi = recover(first.forms, surface, factor, samples, effort.rng)
        yield replace(first, phi=phi, lead=None, ceiling=relaxation.certificate.value)


def _later_starts(first: FixedBeams, strategy: Strategy, source: str, plan: Plan) -> Iterator[FixedBeams]:
    """On a rugged problem both kinds take turns: relaxed starts are better, and random ones differ more."""
    if source == "relaxation":
        first.forms.goal.require_max_min("restart_from='relaxation'")
        return _relaxed_starts(first, strategy)
    forms = first.forms
    if plan.rugged and forms.goal.is_max_min and tuning.relaxation_pays(forms.n_elements, forms.n_streams):
        return chain.from_iterable(zip(_relaxed_starts(first, strategy), _random_starts(first)))
    return _random_starts(first)


def auto(
    forms: Forms | None,
    surface: Surface,
    start: Array | None,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    restart_from: str = "random",
    tol: float = 3e-5,
    max_evaluations: int = 20_000,
    moves: int | None = None,
    history: bool = False,
) -> Outcome | None:
    """Climb from the start and from `restarts` more points, and keep the best.

    restarts: by default as many as can pay (see docs/interface.md); 0 is one ascent.
    restart_from: "random" phases, or the best of a batch of samples from the "relaxation". Where the direct
        paths are weak, default restarts use both.
    tol: the relative gap between the active users' SNRs at which an ascent stops.
    max_evaluations: the most gradients in one ascent.
    moves: on `Discrete` and `Practical`, the length of the tabu search from each start; by default 5 N,
        and fewer on large problems.
    history: keep "objective", the min SNR reached from each start.
    """
    restarts = None if restarts is None else check.integer("restarts", restarts)
    check.choice("restart_from", restart_from, ["random", "relaxation"])
    history = check.flag("history", history)
    effort = Effort(tol, max_evaluations, rng, moves)
    strategy = strategy_for(surface)
    if moves and surface.has_unit_circle:
        raise ValueError(f"moves applies to Discrete and Practical surfaces, not to {surface}")
    if forms is None:
        return None
    exact = strategy.exact_optimum(forms)
    if exact is not None:
        return Outcome(exact, "converged", {"objective": forms.level(exact)} if history else {})

    first = _first_start(forms, start, strategy.shape.inside, effort)
    if restarts is None and restart_from == "relaxation":
        restarts = max(tuning.RELAXED_RESTARTS, strategy.restarts(first))
    best, levels = search(strategy, first, partial(_later_starts, first, strategy, restart_from), restarts)
    kept = {"objective": np.array(levels or [best.level])} if history else {}
    info = {"evaluations": effort.evaluations, "starts": max(len(levels), 1)}
    return Outcome(best.phi, status_of(best.converged), kept, info)


def rounding(
    forms: Forms | None, surface: Surface, start: Array | None, rng: np.random.Generator
) -> Outcome | None:
    """The baseline for real hardware: design for a surface with any phase, and project onto the real one."""
    if surface.has_unit_circle:
        raise ValueError(f"method='rounding' needs a Discrete or Practical surface, found {surface}")
    outcome = auto(forms, UnitModulus(), start, rng)
    return outcome and outcome._replace(phi=surface.project(outcome.phi))
