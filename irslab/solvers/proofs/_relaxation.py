"""Solve a semidefinite relaxation in a thin factor V of its matrix Psi, until its gap closes.

A factor of low rank is much quicker than the matrix, and reaches the same optimum once its rank is high
enough (Burer and Monteiro). Every point of the run, converged or not, gives a certificate: numbers that prove
an upper bound. The gap is the distance from the tightest of those to the value that the factor attains.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import Stream, gaussian, generator, squared
from irslab.solvers.core._ascents import FactorAscent, SpanAscent
from irslab.solvers.core._results import Status

ROUNDING = 1e-13  # the relative error allowed for in a sum or an eigenvalue
MARGIN = 1e-10  # added to every bound, so that a check in other arithmetic still passes


# The optimiser's tolerance is this share of the gap that is asked for. Each refinement tightens it by a
# factor between the next two, down to what double precision can show.
_INNER_SHARE = 0.4
_LEAST_TIGHTENING = 5
_MOST_TIGHTENING = 50
_FINEST_TOL = 1e-12

_ROUGH_TOL = 1e-3  # a run to this tolerance is enough to show whether the rank must grow

_TURN = 10  # evaluations, when several relaxations take turns

_ROW_IN_USE = 1e-4  # a row of V is in use if its eigenvalue is over this share of the largest

# The rank is too low if a refinement leaves this share of the gap, or a gap of this many inner tolerances.
_STUCK_GAP = 0.7
_WIDE_GAP = 30

# New rows start at this size along the certificate's top eigenvector, with this much noise.
NEW_ROW_SIZE = 0.2
_NEW_ROW_NOISE = 0.02

A = TypeVar("A", bound=FactorAscent | SpanAscent)


class Certificate(NamedTuple):
    """The fields of that name in `Bound`."""

    value: float
    user_weights: Array
    element_weights: Array
    user_vectors: Array | None = None
    directions: Array | None = None


class Assessment(NamedTuple):
    """What one point of the relaxation shows."""

    certificate: Certificate
    attained: float
    escape: Array  # (N + 1,): the direction along which one more row would help most


class Relaxation(NamedTuple):
    factor: Array  # (rank, N + 1): Psi = factor^T conj(factor), plus a diagonal that no user sees
    attained: float
    certificate: Certificate
    status: Status

    def unboosted(self, boost: float) -> "Relaxation":
        """The result for amplitudes that are `boost` times lower. It holds since noise alone then matters."""
        value, user_weights, d, z, _ = self.certificate
        if boost == 1:
            return self
        if z is not None:
            z = np.where(np.eye(len(z), dtype=bool), z, z / boost)
        certificate = Certificate(value / boost / boost, user_weights, d / boost / boost, z)
        return self._replace(certificate=certificate, attained=self.attained / boost / boost)


class Relaxed(ABC, Generic[A]):
    """A relaxed problem: how to climb it, and how to certify a point of it."""

    max_rank: int  # some optimum has no higher rank
    interferes = False  # if so, the factor that attains most may not be the last one
    starts_roughly = False  # whether a fine first run would be costly, and perhaps at too low a rank

    @abstractmethod
    def simple_certificate(self) -> Certificate:
        """A loose bound that needs no solver, and always holds."""

    @abstractmethod
    def first_ascent(self, rng: np.random.Generator) -> A: ...

    @abstractmethod
    def next_ascent(self, V: Array, after: A, rng: np.random.Generator) -> A:
        """An ascent from V, which may be wider than the factor of `after`."""

    @abstractmethod
    def assess(self, ascent: A, V: Array) -> Assessment:
        """What the ascent's last point, whose factor is V, attains and proves."""

    def next_pause(self, ascent: A) -> int:
        """The count of evaluations at which a long run next stops for a certificate.

        The gap often closes before the optimiser's own stopping rule is met.
        """
        return 200 + int(1.2 * ascent.evaluations)

    def must_hand_over(self, ascent: A, converged: bool) -> bool:
        """Whether the ascent only led the way, and has done what it can."""
        return False


class _Run:
    """The solving of one relaxation, which keeps the best point and the tightest bound that it meets.

    It alternates between climbing and certifying. While the gap stays open, it tightens the optimiser, or
    adds rows to the factor when all are in use. `result` is None until it has ended.
    """

    def __init__(self, problem: Relaxed[Any], tol: float, max_evaluations: int) -> None:
        self.problem = problem
        self.tol = tol
        self.max_evaluations = max_evaluations
        self.rng = generator(0, Stream.RELAXATION)
        self.inner_tol = max(tol * _INNER_SHARE, _ROUGH_TOL if problem.starts_roughly else 0)
        self.last_gap = np.inf
        self.attained = -1.0
        self.tightest = Certificate(np.inf, np.empty(0), np.empty(0))
        self.result: Relaxation | None = None
        self.ascent = problem.first_ascent(self.rng)
        self.pause = problem.next_pause(self.ascent)  # the count of evaluations at which to certify
        self.converged = False  # the ascent, to the inner tolerance

    @property
    def least_provable(self) -> float:
        """No relaxation can prove less than a value that it has attained."""
        return self.result.certificate.value if self.result else self.ascent.value

    def advance(self, evaluations: int) -> None:
        """Climb for at most so many evaluations; or, if the ascent has stopped, certify its point."""
        ascent, pause = self.ascent, min(self.pause, self.max_evaluations)
        if not (self.converged or ascent.progress["out_of_range"] or ascent.evaluations >= pause):
            self.converged = ascent.run(self.inner_tol, min(pause, ascent.evaluations + evaluations))
            return
        V = ascent.factor()
        found = self._certify(V)
        if self._is_closed():
            self._end("converged")
        elif ascent.evaluations >= self.max_evaluations:
            self._end("iteration_limit")
        elif self.problem.must_hand_over(ascent, self.converged):
            self.ascent = self.problem.next_ascent(V, ascent, self.rng)
        elif self.inner_tol < _FINEST_TOL or ascent.progress["out_of_range"]:
            self._end("inaccurate")
        elif self.converged:
            self._widen_or_tighten(V, found)
        self.pause, self.converged = self.problem.next_pause(self.ascent), False

    def _certify(self, V: Array) -> Assessment:
        found = self.problem.assess(self.ascent, V)
        if not found.attained <= self.attained:
            self.attained = found.attained
            self.factor = self.ascent.best_factor() if self.problem.interferes else V
        self.tightest = min(self.tightest, found.certificate, key=lambda proof: proof.value)
        if not self._is_closed():
            self.tightest = min(self._simple, self.tightest, key=lambda proof: proof.value)
        return found

    @cached_property
    def _simple(self) -> Certificate:
        return self.problem.simple_certificate()

    def _is_closed(self) -> bool:
        return self.attained >= self.tightest.value * (1 - self.tol)

    def _end(self, status: Status) -> None:
        self.result = Relaxation(self.factor, self.attained, self.tightest, status)

    def _widen_or_tighten(self, V: Array, found: Assessment) -> None:
        """The ascent has converged and the gap is open, so its rank is too low or its tolerance too loose."""
        gap = 1 - found.attained / found.certificate.value
        is_stuck = gap > _STUCK_GAP * self.last_gap or gap > _WIDE_GAP * self.inner_tol
        count = min(1 + len(V) // 3, self.problem.max_rank - len(V))  # so that few runs reach any rank
        if count > 0 and is_stuck and _all_in_use(V):
            wider = _widened(V, count, found.escape, self.rng)
            self.ascent = self.problem.next_ascent(wider, self.ascent, self.rng)
            self.last_gap = np.inf
        else:
            wanted = max(self.tol * _INNER_SHARE, self.inner_tol / _MOST_TIGHTENING)
            self.inner_tol = min(self.inner_tol / _LEAST_TIGHTENING, wanted)
            self.last_gap = gap


def relax(problem: Relaxed[Any], tol: float = 1e-4, max_evaluations: int = 20_000) -> Relaxation:
    """Solve a relaxation to a relative gap of `tol`, or until the evaluations are spent."""
    run = _Run(problem, tol, max_evaluations)
    while run.result is None:
        run.advance(max_evaluations)
    return run.result


def tightest_of(problems: list[Relaxed[Any]], tol: float, max_evaluations: int) -> tuple[int, Relaxation]:
    """The relaxation that gives the lowest bound, and its index. The others are not finished.

    The one that could still prove least takes the next turn, until that is a finished one.
    """
    runs = [_Run(problem, tol, max_evaluations) for problem in problems]
    while True:
        run = min(runs, key=lambda run: run.least_provable)
        if run.result:
            return runs.index(run), run.result
        run.advance(_TURN)


def _all_in_use(V: Array) -> bool:
    spectrum = np.linalg.eigvalsh(V @ V.conj().T)
    return bool(spectrum[0] > _ROW_IN_USE * spectrum[-1])


def _widened(V: Array, count: int, escape: Array, rng: np.random.Generator) -> Array:
    """V with `count` small new rows, the first along `escape`."""
    added = gaussian(rng, count, V.shape[1]) * _NEW_ROW_NOISE
    added[0] += escape * (NEW_ROW_SIZE / (np.sqrt(squared(escape).mean()) or 1))
    return np.vstack([V, added]) / np.sqrt(1 + squared(added).sum(axis=0))


def first_rank(n_elements: int, n_users: int) -> int:
    """The rank to begin with, where rank one is seldom enough.

    The optimal rank grows slowly with N and K, and too low a rank costs more time than too high a one. This
    rule is a fit to the paper's scenario, from N = 50 to 100,000.
    """
    return min(max(int(n_elements**0.23) + 1, 3 + n_users // 15), 16)


def real_rows(rows: Array) -> Array:
    """Rows whose form is the real part of that of `rows`: all that a real vector sees of it."""
    return np.vstack([rows.real, rows.imag])


def in_phase_weights(sizes: Array) -> Array:
    """d with |b v|^2 <= sum_n d_n |v_n|^2 whenever |b_n| <= sizes_n, by Cauchy and Schwarz."""
    return sizes * sizes.sum() * (1 + MARGIN)
