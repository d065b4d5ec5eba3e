"""The direct method: the multiplier method on the problem itself, from one or more starts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import Discrete, Ideal, Practical, Surface, UnitModulus, unit
from irslab.solvers._core import SpanAscent, SurfaceAscent, aligned_start
from irslab.solvers._discrete import one_user_optimum, search_alphabet
from irslab.solvers._forms import Forms, lift
from irslab.solvers._relaxation import relax
from irslab.solvers._results import Outcome, status_of
from irslab.solvers._sdr import principal_rows, recover


def default_restarts(surface: Surface, n_elements: int, n_users: int) -> int:
    """Local optima differ most, and cost least, on a small surface that many users share."""
    if isinstance(surface, Discrete) and n_elements <= 32:
        return 24
    return 8 if n_users > 1 and n_elements <= min(8 * n_users, 64) else 0


def starts_agree(levels: list[float], n_elements: int) -> bool:
    """Whether the default restarts may stop: three starts reached one level. On a tiny surface, a better
    optimum can hide behind that agreement, and starts cost little."""
    return n_elements > 16 and len(levels) == 3 and min(levels) > 0.999 * max(levels)


def starts_on_grid(surface: Surface, n_elements: int) -> bool:
    """Whether a restart should skip the continuous ascent, which would only lead back to the same place."""
    return isinstance(surface, Discrete) and surface.bits <= 3 and n_elements <= 32


def best_turn(forms: Forms, phi: Array, surface: Surface) -> Array:
    """Phi at the common phase that projection harms least, where that phase is free to choose."""
    if not forms.turns_freely(phi):
        return phi
    period = 2 * np.pi / (2**surface.bits if isinstance(surface, Discrete) else 1)
    turns = np.exp(1j * period * (np.arange(32) / 32 - 0.5))
    return phi * max(turns, key=lambda turn: forms.min_snr(surface.project(phi * turn))[0])


def round_gradually(phi: Array, surface: Discrete, ascend: Callable[[Array, Array], Array]) -> Array:
    """Fix the elements nearest their states first; `ascend(phi, free)` makes up for it with the rest."""
    free = np.ones(len(phi), bool)
    while (left := int(free.sum()) // 2) > len(phi) // 50:
        nearest = surface.project(phi)
        free[np.argsort(np.where(free, np.abs(phi - nearest), -1))[:-left]] = False
        phi = ascend(np.where(free, phi, nearest), free)
    return surface.project(phi)


class Climber:
    """Local ascents on one problem. Keeps their cost, and whether the last one converged."""

    def __init__(self, forms: Forms, rng: np.random.Generator, tol: float, max_evaluations: int) -> None:
        self.forms, self.rng, self.tol, self.max_evaluations = forms, rng, tol, max_evaluations
        self.stages, self.evaluations, self.converged = forms.softenings(), 0, True
        self.lead: SpanAscent | None = None  # hands its user weights to the next ascent

    def first_point(self, start: Array | None, surface: Surface) -> Array:
        forms, rng = self.forms, self.rng
        if start is not None and not forms.is_silent(start):
            # A slight twist lets the ascent leave a saddle point, as any real start on real channels is.
            return Ideal().project(start) * np.exp(1e-3j * rng.standard_normal(len(start)))
        if forms.n_streams == 1 and forms.n_users > 1 and forms.n_elements >= max(1500, 100 * forms.n_users):
            self.lead = SpanAscent(forms, rng)
            self.lead.run(self.tol, min(300, self.max_evaluations // 2 + 1))
            return self.lead.phi()
        v = aligned_start(forms, 1, rng, faint=isinstance(surface, Ideal))[0]
        return v[:-1] * v[-1].conj()

    def ascend(self, phi: Array, rough: bool = False, **shape: Any) -> SurfaceAscent:
        ascent = None
        for share, forms in self.stages[-1:] if rough else self.stages:
            ascent = SurfaceAscent(
                forms, lift(phi) if ascent is None else ascent.factor(), after=ascent or self.lead, **shape
            )
            tol = max(self.tol, 1e-3) if rough or share < 1 else self.tol
            converged = ascent.run(tol, min(self.max_evaluations, 300) if rough else self.max_evaluations)
        assert ascent is not None
        self.lead = None
        self.evaluations += ascent.evaluations
        self.converged = self.converged if rough else converged
        return ascent

    def climb(self, start: Array, surface: Surface, moves: int | None) -> Array:
        """A local optimum on the surface, from `start`."""
        forms, ideal = self.forms, isinstance(surface, Ideal)
        if ideal and (forms.n_streams > 1 or np.abs(start).min() < 0.99):
            return self.ascend(start, inside=True).phi()
        ascent = self.ascend(unit(start))
        phi = ascent.phi()
        if isinstance(surface, Discrete | Practical):
            phi = best_turn(forms, phi, surface)
        if isinstance(surface, Discrete):
            gradual = round_gradually(phi, surface, lambda phi, free: self.ascend(phi, True, free=free).phi())
            return search_alphabet(forms, surface, forms.best(gradual, surface.project(phi)), self.rng, moves)
        if isinstance(surface, Practical):  # the search lets elements jump the curve's faint side
            jumped = search_alphabet(
                forms, surface, self.ascend(phi, True, curve=surface).phi(), self.rng, moves
            )
            return forms.best(surface.project(phi), self.ascend(jumped, curve=surface).phi())
        if ideal and ascent.pulls_inwards():  # rare for multicast, unless K is near N
            return forms.best(phi, self.ascend(phi, inside=True).phi())
        return phi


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

    restarts: by default none, but 8 or 24 where local optima differ most (see docs/interface.md). Those
        stop early if three starts agree.
    restart_from: "random" phases, or the best of a batch of samples from the "relaxation".
    tol: the relative gap between the active users' SNRs at which an ascent stops.
    max_evaluations: the most gradients in one ascent.
    moves: on `Discrete` and `Practical`, the length of the tabu search from each start; by default 5 N,
        and fewer on large problems.
    history: keep "objective", the min SNR reached from each start.
    """
    restarts = None if restarts is None else check.integer("restarts", restarts)
    check.choice("restart_from", restart_from, ["random", "relaxation"])
    tol, history = check.number("tol", tol, 1e-12, 0.5), check.flag("history", history)
    max_evaluations = check.integer("max_evaluations", max_evaluations, 1)
    moves = None if moves is None else check.integer("moves", moves, 1)
    if moves and not isinstance(surface, Discrete | Practical):
        raise ValueError(f"moves applies to Discrete and Practical surfaces, not to {surface}")
    if forms is None:
        return None
    if isinstance(surface, Discrete) and forms.D.size == 1:
        phi = one_user_optimum(forms, surface)
        return Outcome(phi, "converged", {"objective": forms.min_snr(phi)} if history else {})
    climber = Climber(forms, rng, tol, max_evaluations)
    best = climber.climb(climber.first_point(start, surface), surface, moves)
    n, may_stop = forms.n_elements, restarts is None and restart_from == "random"
    if restarts is None:
        # With few bits and no direct path to anchor the users' phases, good optima lie far apart.
        adrift = (
            isinstance(surface, Discrete) and surface.bits <= 2 and n <= 1000 and forms.turns_freely(best)
        )
        least = 8 if adrift or restart_from == "relaxation" else 0
        restarts = max(default_restarts(surface, n, forms.n_users), least)
    top = forms.min_snr(best)[0] if restarts or history else 0.0
    converged, levels = climber.converged, [top]
    for point in _restarts(forms, restart_from, restarts, rng):
        if starts_on_grid(surface, n):
            phi = search_alphabet(forms, surface, point, rng, moves)
        else:
            phi = climber.climb(point, surface, moves)
        levels.append(forms.min_snr(phi)[0])
        if levels[-1] > top:
            best, top, converged = phi, levels[-1], climber.converged
        if may_stop and starts_agree(levels, n):
            break
    kept = {"objective": np.array(levels)} if history else {}
    return Outcome(
        best, status_of(converged), kept, {"evaluations": climber.evaluations, "starts": len(levels)}
    )


def rounding(
    forms: Forms | None, surface: Surface, start: Array | None, rng: np.random.Generator
) -> Outcome | None:
    """The baseline for real hardware: design for a surface with any phase, and project onto the real one."""
    if not isinstance(surface, Discrete | Practical):
        raise ValueError(f"method='rounding' needs a Discrete or Practical surface, found {surface}")
    outcome = auto(forms, UnitModulus(), start, rng)
    return outcome and outcome._replace(phi=surface.project(outcome.phi))


def _restarts(forms: Forms, source: str, count: int, rng: np.random.Generator) -> Iterator[Array]:
    factor = principal_rows(relax(forms, 1e-3).factor) if count and source == "relaxation" else None
    for index in range(count):
        if factor is None:  # every fourth is faint: the optimum may lie inside the discs
            yield unit(gaussian(rng, forms.n_elements)) * (0.1 if index % 4 == 3 else 1)
        else:
            yield recover(forms, Ideal(), factor, 32, rng)
