"""The semidefinite relaxation, solved in factored form Psi = V V^H, and the upper bound that it gives."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._problems import Problem
from irslab.model._random import gaussian, generator
from irslab.solvers._certificate import Certificate, certify
from irslab.solvers._core import SurfaceAscent, aligned_start
from irslab.solvers._forms import Forms, squared
from irslab.solvers._limits import check_interference_size
from irslab.solvers._linalg import one_thread
from irslab.solvers._results import Bound, Status

_STREAM = 102


class Relaxation(NamedTuple):
    factor: Array  # (rank, N + 1): Psi = factor^T conj(factor), plus a diagonal that no user sees
    attained: float
    certificate: Certificate
    status: Status


def relax(forms: Forms, tol: float = 1e-4, max_evaluations: int = 20_000) -> Relaxation:
    """Solve the relaxation to a relative gap of `tol`, keeping the best point and the best bound met."""
    check_interference_size(forms, "Use solve(method='auto') without a bound")
    rng = generator(0, _STREAM)
    # Downlink is usually tight. For multicast the optimal rank grows slowly with N, and too few columns
    # cost more time than too many.
    rank = (
        1 if forms.n_streams > 1 else min(max(int(forms.n_elements**0.23) + 1, 3 + forms.n_users // 15), 16)
    )
    ascent, V = None, aligned_start(forms, min(rank, forms.n_users, forms.n_elements + 1), rng, faint=True)
    tightest, attained, factor = None, -1.0, V
    for share, softened in forms.softenings():
        first = SurfaceAscent(softened, V, inside=forms.n_streams > 1, after=ascent)
        for ascent, found in _refinements(softened, first, tol if share == 1 else 1e-2, max_evaluations, rng):
            V = ascent.factor()
            # Less power means less interference for its signal, so a softened bound holds when scaled back.
            if tightest is None or found.value / share < tightest.value:
                tightest = found._replace(
                    value=found.value / share, element_weights=found.element_weights / share
                )
            if share == 1 and found.attained > attained:
                attained, factor = found.attained, V
            if attained >= tightest.value * (1 - tol):
                return Relaxation(factor, attained, tightest, "converged")
    assert tightest is not None and ascent is not None
    spent = ascent.evaluations >= max_evaluations
    return Relaxation(factor, attained, tightest, "iteration_limit" if spent else "inaccurate")


def _refinements(
    forms: Forms, ascent: SurfaceAscent, tol: float, max_evaluations: int, rng: np.random.Generator
) -> Iterator[tuple[SurfaceAscent, Certificate]]:
    """Tighten the optimiser, or add columns when all are in use and the gap stays, until the gap is `tol`."""
    inner, last_gap = max(tol / 5, 1e-3 * (forms.n_streams > 1)), np.inf
    while True:
        # A long run pauses for a look: the gap often closes well before the optimiser is content.
        converged = ascent.run(inner, min(max_evaluations, 200 + int(1.2 * ascent.evaluations)))
        V = ascent.factor()
        found = certify(forms, V, ascent.users.share)
        yield ascent, found
        gap = 1 - found.attained / found.value
        if gap <= tol or ascent.evaluations >= max_evaluations or inner < 1e-12:
            return
        if not converged:
            continue
        room = min(forms.n_users + (forms.n_streams > 1), ascent.size) - len(V)
        spectrum = np.linalg.eigvalsh(V @ V.conj().T)
        if room > 0 and spectrum[0] > 1e-4 * spectrum[-1] and (gap > 0.7 * last_gap or gap > 30 * inner):
            extra = gaussian(rng, min(1 + len(V) // 3, room), ascent.size) * 0.02
            extra[0] += found.escape * (0.2 / np.sqrt(squared(found.escape).mean()))
            V = np.vstack([V, extra]) / np.sqrt(1 + squared(extra).sum(axis=0))
            ascent, last_gap = SurfaceAscent(forms, V, inside=forms.n_streams > 1, after=ascent), np.inf
        else:
            inner, last_gap = min(inner / 5, max(tol / 5, inner / 50)), gap


@one_thread
def upper_bound(problem: Problem, tol: float = 1e-4, *, max_evaluations: int = 20_000) -> Bound:
    """A proved upper bound on the min SNR of any phi with |phi_n| <= 1, and so for every surface.

    It is the optimum of the semidefinite relaxation, to the relative tolerance `tol`. The bound holds
    however early the solver stops; `status` says whether the tolerance was reached.
    """
    began = time.perf_counter()
    tol = check.number("tol", tol, 1e-9, 0.5)
    max_evaluations = check.integer("max_evaluations", max_evaluations, 1)
    forms = Forms.of(problem)
    if not forms.reachable.all():  # that user's signal form is zero, which proves a bound of zero
        weights = ~forms.reachable / (~forms.reachable).sum()
        return Bound(
            0.0, weights, np.zeros(forms.n_elements + 1), 0.0, "converged", time.perf_counter() - began
        )
    _, attained, proof, status = relax(forms, tol, max_evaluations)
    seconds = time.perf_counter() - began
    return Bound(proof.value, proof.user_weights, proof.element_weights, attained, status, seconds)
