"""Solve a semidefinite relaxation in factored form, Psi = V V^H, raising the rank until its gap closes.

Every point of the run, converged or not, gives a certificate. The tightest one is kept.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, generator, squared
from irslab.solvers.core._ascent import FactorAscent
from irslab.solvers.core._results import Status
from irslab.solvers.core._span import SpanAscent
from irslab.solvers.proofs import _tuning as tuning

ROUNDING = 1e-13  # the relative error allowed for in a sum or an eigenvalue
MARGIN = 1e-10  # added to every bound, so that a check in other arithmetic still passes

_STREAM = 102

A = TypeVar("A", bound=FactorAscent | SpanAscent)


class Certificate(NamedTuple):
    """The fields of that name in `Bound`."""

    value: float
    user_weights: Array
    element_weights: Array
    user_vectors: Array | None = None

    def scaled(self, factor: float) -> "Certificate":
        """The certificate at `factor` times the power. It holds where noise alone matters."""
        vectors = self.user_vectors
        if vectors is not None:
            vectors = np.where(np.eye(len(vectors), dtype=bool), vectors, vectors * factor**0.5)
        return Certificate(self.value * factor, self.user_weights, self.element_weights * factor, vectors)


class Assessment(NamedTuple):
    """What one point of the relaxation shows."""

    certificate: Certificate
    attained: float
    escape: Array  # (N + 1,): the direction along which one more column would help most


class Relaxation(NamedTuple):
    factor: Array  # (rank, N + 1): Psi = factor^T conj(factor), plus a diagonal that no user sees
    attained: float
    certificate: Certificate
    status: Status


class Relaxed(ABC, Generic[A]):
    """A relaxed problem: how to climb it, and how to certify a point of it."""

    max_rank: int  # some optimum has no more columns
    interferes = False  # if so, the factor that attains most may not be the last one
    first_tol = 0.0  # the first run is no finer than this

    @abstractmethod
    def simple_certificate(self) -> Certificate:
        """A loose bound that needs no solver, and always holds."""

    @abstractmethod
    def first_ascent(self, rng: np.random.Generator) -> A: ...

    @abstractmethod
    def next_ascent(self, V: Array, after: A, rng: np.random.Generator) -> A:
        """An ascent from V, which may be wider than the factor of `after`."""

    @abstractmethod
    def assess(self, ascent: A) -> Assessment: ...

    def next_pause(self, ascent: A) -> int:
        """The count of evaluations at which a long run next stops for a certificate."""
        return tuning.next_pause(ascent.evaluations)

    def must_hand_over(self, ascent: A, converged: bool) -> bool:
        """Whether the ascent only led the way, and has done what it can."""
        return False


def relax(problem: Relaxed[Any], tol: float = 1e-4, max_evaluations: int = 20_000) -> Relaxation:
    """Solve to a relative gap of `tol`, keeping the best point and the best bound met.

    While the gap stays open, tighten the optimiser, or add columns when all are in use.
    """
    rng = generator(0, _STREAM)
    ascent = problem.first_ascent(rng)
    tightest = None
    simple = cache(problem.simple_certificate)
    attained = -1.0
    wanted = tol * tuning.INNER_SHARE
    inner = max(wanted, problem.first_tol)
    last_gap = np.inf
    while True:
        converged = ascent.run(inner, min(max_evaluations, problem.next_pause(ascent)))
        found = problem.assess(ascent)
        V = ascent.factor()
        if tightest is None or found.certificate.value < tightest.value:
            tightest = found.certificate
        if not found.attained >= tightest.value * (1 - tol):
            tightest = min(simple(), tightest, key=lambda certificate: certificate.value)
        if not found.attained <= attained:
            attained = found.attained
            factor = ascent.finished_factor() if problem.interferes else V
        if attained >= tightest.value * (1 - tol):
            return Relaxation(factor, attained, tightest, "converged")
        if ascent.evaluations >= max_evaluations:
            return Relaxation(factor, attained, tightest, "iteration_limit")
        if problem.must_hand_over(ascent, converged):
            ascent = problem.next_ascent(V, ascent, rng)
            continue
        if inner < tuning.FINEST_TOL or ascent.out_of_range:
            return Relaxation(factor, attained, tightest, "inaccurate")
        if not converged:
            continue

        gap = 1 - found.attained / found.certificate.value
        room = problem.max_rank - len(V)
        stuck = gap > tuning.STUCK_GAP * last_gap or gap > tuning.WIDE_GAP * inner
        if room > 0 and stuck and _all_in_use(V):
            wider = _widened(V, min(tuning.added_columns(len(V)), room), found.escape, rng)
            ascent = problem.next_ascent(wider, ascent, rng)
            last_gap = np.inf
        else:
            inner = min(inner / tuning.LEAST_TIGHTENING, max(wanted, inner / tuning.MOST_TIGHTENING))
            last_gap = gap


def _all_in_use(V: Array) -> bool:
    spectrum = np.linalg.eigvalsh(V @ V.conj().T)
    return bool(spectrum[0] > tuning.COLUMN_IN_USE * spectrum[-1])


def _widened(V: Array, count: int, escape: Array, rng: np.random.Generator) -> Array:
    """V with `count` small new columns, the first along `escape`."""
    added = gaussian(rng, count, V.shape[1]) * tuning.NEW_COLUMN_NOISE
    added[0] += escape * (tuning.NEW_COLUMN_SIZE / (np.sqrt(squared(escape).mean()) or 1))
    return np.vstack([V, added]) / np.sqrt(1 + squared(added).sum(axis=0))


def real_rows(rows: Array) -> Array:
    """Rows whose form is the real part of that of `rows`: all that a real vector sees of it."""
    return np.vstack([rows.real, rows.imag])


def in_phase_weights(sizes: Array) -> Array:
    """d with |b v|^2 <= sum_n d_n |v_n|^2 whenever |b_n| <= sizes_n, by Cauchy and Schwarz."""
    return sizes * sizes.sum() * (1 + MARGIN)
