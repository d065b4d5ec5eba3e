"""The direct method: the multiplier method on the problem itself, from one or more starts."""

from collections.abc import Iterator

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import Ideal, Surface, unit
from irslab.solvers._core import SurfaceAscent, aligned_start
from irslab.solvers._forms import Forms, lift
from irslab.solvers._relaxation import relax
from irslab.solvers._results import Outcome, status_of
from irslab.solvers._sdr import principal_rows, recover


class Climber:
    """Local ascents on one problem, with a count of their cost."""

    def __init__(self, forms: Forms, tol: float, max_evaluations: int) -> None:
        self.forms, self.tol, self.max_evaluations, self.evaluations = forms, tol, max_evaluations, 0
        self.stages = forms.softenings()

    def run(self, phi: Array, inside: bool) -> tuple[SurfaceAscent, bool]:
        ascent, V = None, lift(phi)
        for share, forms in self.stages:
            ascent = SurfaceAscent(forms, V if ascent is None else ascent.factor(), inside, after=ascent)
            converged = ascent.run(self.tol if share == 1 else max(self.tol, 1e-3), self.max_evaluations)
        assert ascent is not None
        self.evaluations += ascent.evaluations
        return ascent, converged

    def climb(self, phi: Array, surface: Surface) -> tuple[Array, bool]:
        """A local optimum on the surface near phi, and whether the ascent converged."""
        inside = isinstance(surface, Ideal) and bool(self.forms.n_streams > 1 or np.abs(phi).min() < 0.99)
        ascent, converged = self.run(phi if inside else unit(phi), inside)
        phi = ascent.phi()
        if isinstance(surface, Ideal) and not inside and ascent.pulls_inwards():  # rare, unless K is near N
            ascent, converged = self.run(phi, inside=True)
            phi = self.forms.best(phi, ascent.phi())
        return phi, converged


def auto(
    forms: Forms | None,
    surface: Surface,
    start: Array | None,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    restart_from: str = "random",
    tol: float = 1e-4,
    max_evaluations: int = 20_000,
    history: bool = False,
) -> Outcome | None:
    """Climb from the start and from `restarts` more points, and keep the best.

    restarts: by default none, except that small problems with many users for their elements, where local
        optima differ most and cost least, get 8.
    restart_from: "random" phases, or the best of a batch of samples from the "relaxation".
    tol: the relative gap between the active users' SNRs at which an ascent stops.
    max_evaluations: the most gradients in one ascent.
    history: keep "objective", the min SNR reached from each start.
    """
    restarts = None if restarts is None else check.integer("restarts", restarts)
    check.choice("restart_from", restart_from, ["random", "relaxation"])
    tol, history = check.number("tol", tol, 1e-12, 0.5), check.flag("history", history)
    max_evaluations = check.integer("max_evaluations", max_evaluations, 1)
    if forms is None:
        return None
    if restarts is None:
        crowded = forms.n_elements <= min(8 * forms.n_users, 64) and forms.n_users > 1
        restarts = 8 if crowded or restart_from == "relaxation" else 0
    factor = principal_rows(relax(forms, 1e-3).factor) if restarts and restart_from == "relaxation" else None
    climber, levels = Climber(forms, tol, max_evaluations), []
    for point in _starts(forms, surface, start, rng, restarts, factor):
        phi, converged = climber.climb(point, surface)
        levels.append(forms.min_snr(phi)[0] if restarts or history else 0.0)
        if levels[-1] >= max(levels):
            best = phi, converged
    kept = {"objective": np.array(levels)} if history else {}
    return Outcome(
        best[0], status_of(best[1]), kept, {"evaluations": climber.evaluations, "starts": len(levels)}
    )


def _starts(
    forms: Forms,
    surface: Surface,
    start: Array | None,
    rng: np.random.Generator,
    count: int,
    factor: Array | None,
) -> Iterator[Array]:
    if start is not None and not forms.is_silent(start):
        # A slight twist lets the ascent leave a saddle point, as any real start on real channels is.
        yield Ideal().project(start) * np.exp(1e-3j * rng.standard_normal(len(start)))
    else:
        v = aligned_start(forms, 1, rng, faint=isinstance(surface, Ideal))[0]
        yield v[:-1] * v[-1].conj()
    for index in range(count):
        if factor is None:  # every fourth is faint: the optimum may lie inside the discs
            yield unit(gaussian(rng, forms.n_elements)) * (0.1 if index % 4 == 3 else 1)
        else:
            yield recover(forms, Ideal(), factor, 32, rng)
