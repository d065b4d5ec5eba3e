"""The semidefinite relaxation, solved in factored form Psi = V V^H, and the upper bound that it gives."""

import time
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


def relax(forms: Forms, tol: float = 1e-4, max_evaluations: int = 50_000) -> Relaxation:
    """Tighten the optimiser, and add columns when that stops helping, until the gap closes."""
    check_interference_size(forms, "Use solve(method='auto') without a bound")
    rng, size = generator(0, _STREAM), forms.n_elements + 1
    interference = forms.n_streams > 1
    if interference:  # rank one is usually enough, and fixed beams favour a faint surface
        V = aligned_start(forms, 1, rng)
        V[:, :-1] *= 0.1
    else:
        V = aligned_start(forms, min(int(np.sqrt(forms.n_users)) + 1, forms.n_users, size), rng)
    max_rank = min(forms.n_users + 1, size)
    ascent, inner = SurfaceAscent(forms, V, inside=interference), tol / 5
    tightest, attained, last_gap = None, -1.0, np.inf
    while True:
        converged = ascent.run(inner, max_evaluations)
        V = ascent.factor()
        found = certify(forms, V, ascent.users.share)
        if tightest is None or found.value < tightest.value:
            tightest = found
        if found.attained > attained:
            attained, factor = found.attained, V
        if attained >= tightest.value * (1 - tol):
            return Relaxation(factor, attained, tightest, "converged")
        if not converged or inner < 1e-12:
            return Relaxation(factor, attained, tightest, "inaccurate" if converged else "iteration_limit")
        gap = 1 - found.attained / found.value
        if len(V) < max_rank and (gap > 0.7 * last_gap or gap > 300 * inner):
            extra = gaussian(rng, min(1 + len(V) // 3, max_rank - len(V)), size) * 0.02
            extra[0] += found.escape * (0.2 / np.sqrt(squared(found.escape).mean()))
            V = np.vstack([V, extra])
            V /= np.sqrt(squared(V).sum(axis=0) + (1 - squared(V[: -len(extra)]).sum(axis=0)))
            previous, ascent = ascent, SurfaceAscent(forms, V, inside=interference)
            ascent.inherit(previous)
            inner, last_gap = inner / 2, np.inf
        else:
            inner, last_gap = inner / 5, gap


@one_thread
def upper_bound(problem: Problem, tol: float = 1e-4, *, max_evaluations: int = 50_000) -> Bound:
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
