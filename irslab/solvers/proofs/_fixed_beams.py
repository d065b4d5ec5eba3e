"""The relaxation for fixed beams, and how any point of it gives a valid upper bound.

Take user weights lambda and element weights d, both summing to 1. Let S be the lambda-weighted form of the
users' signals, each over its weight in the objective, and I that of their interference. For every feasible
v = [phi; 1], v^H Diag(d) v <= 1, so

    min_k SNR_k  <=  v^H S v / (1 + v^H I v)  <=  v^H S v / v^H (Diag(d) + I) v  <=  gamma,

the top generalised eigenvalue of (S, Diag(d) + I). Then (gamma, lambda, gamma d) is the certificate.
S has rank K, so no N x N matrix is needed. Stationarity gives the d that makes the bound tight.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core._ascents import Manifold, SpanAscent, SurfaceAscent, aligned_start
from irslab.solvers.core._covers import DISCS, Cover
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._limits import check_interference_size
from irslab.solvers.core._linalg import gram_triangle
from irslab.solvers.core._nulling import surface_ascent
from irslab.solvers.proofs._relaxation import (
    MARGIN,
    ROUNDING,
    Assessment,
    Certificate,
    Relaxed,
    first_rank,
    in_phase_weights,
    real_rows,
)

_LOW_WEIGHT = 1e-3  # a weight of free sign, under this share of its usual size, is shifted before dividing
_LEAST_REACH = 1e-6  # of an element that no user sees, as a share of the mean

# A little weight on every element keeps the certificate's matrix positive definite. These are tried in turn.
_WEIGHT_FLOORS = (1e-7, 1e-5, 1e-3, 1e-1)

# An ascent in the users' span cannot add rows, and stalls with too few, so it gets some more. It is usually
# done in 40 to 80 evaluations at any N. After the last number it hands over to an ascent in the factor.
_SPARE_SPAN_ROWS = 3
_FIRST_SPAN_PAUSE = 40
_SPAN_EVALUATIONS = 200

Climb = SurfaceAscent | SpanAscent


class FixedBeamsRelaxed(Relaxed[Climb]):
    """The relaxation over a cover. `data` is the problem in the cover's own variables."""

    def __init__(self, data: ProblemData, cover: Cover = DISCS) -> None:
        check_interference_size(data.n_elements, data.n_streams, "Use solve(method='auto') without a bound.")
        self.data = data
        self.cover = cover
        self.interferes = data.n_streams > 1
        self.manifold = Manifold(inside=self.interferes and not cover.on_edge, real=cover.real)
        self.starts_roughly = data.is_stiff
        self.signal = data.B / np.sqrt(data.weights)[:, None]
        # With an unseen coordinate to take up each element's slack, the signals' rank is enough.
        signal_rank = data.n_users * (1 + cover.real) + self.interferes
        size = data.n_elements + 1
        self.max_rank = size if self.interferes and cover.on_edge else min(signal_rank, size)

    def simple_certificate(self) -> Certificate:
        """The weakest user alone, with all paths in phase and no interference."""
        sizes = np.abs(self.signal)
        weakest = sizes.sum(axis=1).argmin()
        d = in_phase_weights(sizes[weakest])
        return Certificate(float(d.sum() * (1 + MARGIN)), 1.0 * (np.arange(len(sizes)) == weakest), d)

    def first_ascent(self, rng: np.random.Generator) -> Climb:
        data = self.data
        rank = first_rank(data.n_elements, data.n_users) * (1 + self.cover.real)  # a complex row is two real
        if self.manifold.inside:  # for downlink over the discs, rank one is usually enough
            rank = 1
        if data.is_large_multicast and not self.cover.real:
            return SpanAscent(data, min(rank + _SPARE_SPAN_ROWS, self.max_rank), rng)
        V = aligned_start(data, min(rank, self.max_rank), rng, self.manifold.inside)
        return surface_ascent(data, V, self.manifold)

    def next_ascent(self, V: Array, after: Climb, rng: np.random.Generator) -> Climb:
        return surface_ascent(self.data, V, self.manifold, after)

    def next_pause(self, ascent: Climb) -> int:
        if isinstance(ascent, SpanAscent):
            return max(_FIRST_SPAN_PAUSE, int(1.3 * ascent.evaluations))
        return super().next_pause(ascent)

    def must_hand_over(self, ascent: Climb, converged: bool) -> bool:
        done = converged or ascent.progress["out_of_range"] or ascent.evaluations >= _SPAN_EVALUATIONS
        return done and isinstance(ascent, SpanAscent)

    def assess(self, ascent: Climb, V: Array) -> Assessment:
        data = self.data
        Y = best = data.amplitudes(V)
        if isinstance(ascent, SurfaceAscent) and self.interferes:
            Y, best = ascent.settled_amplitudes(Y), data.amplitudes(ascent.best_factor())
        attained = float(data.values_at(np.divide(*data.relaxed_powers(best))))

        # lambda comes from the users' slopes, and d from stationarity.
        signal, rest = data.relaxed_powers(Y)
        signal = signal / data.weights
        weights = ascent.users["slope"] * (signal.min() / signal)
        weights /= weights.sum()
        gamma = (weights @ signal) / (weights @ rest)
        signs = np.where(data.wanted, 1 / (gamma * data.weights[:, None]), -1.0)
        slope = data.adjoint(Y * (weights[:, None] * signs))
        if self.interferes:
            d = (V.conj() * slope).real.sum(axis=0)
        else:
            d = np.sqrt(squared(slope.real if self.cover.real else slope).sum(axis=0))

        S, W = self._weighted_rows(weights)
        for trial, low in self._trial_weights(d, np.sqrt(squared(S).sum(axis=0))):
            top = _top_eigenpair(S, W, trial, low)
            if top is not None:
                eigenvalue, escape = top
                margin = MARGIN + ROUNDING * np.abs(trial).sum()
                value = float(eigenvalue * (1 + 2 * margin))
                certificate = Certificate(value, weights, trial * (eigenvalue * (1 + margin)))
                return Assessment(certificate, attained, escape)
        return Assessment(self.simple_certificate(), attained, np.ones(len(d)))

    @cached_property
    def interference_rows(self) -> Array:
        """(K (J - 1), N + 1): the row of every other stream at each user."""
        return self.data.rows()[~self.data.wanted]

    def _weighted_rows(self, weights: Array) -> tuple[Array, Array]:
        """Rows whose forms are S and I."""
        root = np.sqrt(weights)[:, None]
        S = root * self.signal
        if not self.interferes:
            return real_rows(S) if self.cover.real else S, S[:0]
        W = self.interference_rows * np.repeat(root, self.data.n_streams - 1, axis=0)
        return (real_rows(S), real_rows(W)) if self.cover.real else (S, W)

    def _trial_weights(self, d: Array, reach: Array) -> Iterator[tuple[Array, Array]]:
        """d raised ever further, and at last the elements' reach alone. Each sums to 1.

        With each come the indices of its low weights. Where |v_n| = 1, they may be negative.
        """
        reach = np.maximum(reach / reach.sum(), _LEAST_REACH / len(d))
        free_sign = np.full(len(d), self.cover.on_edge and self.interferes)
        free_sign[-1] = True
        usual = np.append(np.full(len(d) - 1, 1 / len(d)), 1)
        for floor in _WEIGHT_FLOORS:
            trial = np.where(
                free_sign, d + floor * np.maximum(reach, 1 / len(d)), np.maximum(d, floor * reach)
            )
            if trial.sum() > ROUNDING * np.abs(trial).sum():
                trial /= trial.sum()
                yield trial, np.flatnonzero(free_sign & (trial < _LOW_WEIGHT * usual))
        yield reach / reach.sum(), np.arange(0)


def _top_eigenpair(S: Array, W: Array, d: Array, low: Array) -> tuple[float, Array] | None:
    """The top eigenpair of (S^H S, Diag(d) + W^H W), or None if the second is not positive definite."""
    n_signals = len(S)
    if len(low):  # shift them up, with one more row of S for each; Woodbury's identity undoes that below
        shift = 1 / len(low) - 2 * d[low]
        shift_rows = np.zeros((len(low), len(d)))
        shift_rows[np.arange(len(low)), low] = np.sqrt(shift)
        S = np.vstack([S, shift_rows])
        d = d.copy()
        d[low] += shift
    scale = d**-0.5
    S = S * scale

    inner = np.zeros((len(S), len(S)))
    if len(W):
        # s (1 + W^H W)^-1 s^H is the least ||s - z W||^2 + ||z||^2, so an inexact z only loosens the bound.
        W = W * scale
        Z = _least_squares(S, W)
        S = S - Z @ W
        inner = Z @ Z.conj().T
    product = inner + S @ S.conj().T

    own, added = slice(n_signals), slice(n_signals, None)
    if len(low):
        try:
            left = cho_factor((1 - ROUNDING) * np.eye(len(low)) - product[added, added], check_finite=False)
        except LinAlgError:
            return None
        back = cho_solve(left, product[added, own], check_finite=False).conj().T
        S = S[own] + back @ S[added]
        product = product[own, own] + back @ product[added, own]
    if not np.isfinite(product).all():
        return None
    values, vectors = np.linalg.eigh(product)
    return float(values[-1]), (S.conj().T @ vectors[:, -1]) * scale


def _least_squares(S: Array, W: Array) -> Array:
    """S W^H (I + W W^H)^-1, by the smaller Gram matrix; or zero if rounding has made that indefinite."""
    is_wide = len(W) < W.shape[1]
    matrix = gram_triangle(W, of_rows=is_wide)
    matrix.flat[:: len(matrix) + 1] += 1
    try:
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return np.zeros((len(S), len(W)), S.dtype)
    if is_wide:
        return cho_solve(factor, (W @ S.conj().T).conj(), check_finite=False).T
    return (W @ cho_solve(factor, S.T, check_finite=False).conj()).conj().T
