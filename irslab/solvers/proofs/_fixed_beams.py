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
from irslab.solvers.core._ascent import Shape
from irslab.solvers.core._fixed_ascents import SurfaceAscent, aligned_start
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._limits import check_interference_size
from irslab.solvers.core._linalg import gram_triangle
from irslab.solvers.core._nulling import NullingAscent
from irslab.solvers.core._span import SpanAscent
from irslab.solvers.proofs import _tuning as tuning
from irslab.solvers.proofs._covers import DISCS, Cover
from irslab.solvers.proofs._relaxation import (
    MARGIN,
    ROUNDING,
    Assessment,
    Certificate,
    Relaxed,
    in_phase_weights,
    real_rows,
)

_LOW_WEIGHT = 1e-3  # a weight of free sign, under this share of its usual size, is shifted before dividing
_LEAST_REACH = 1e-6  # of an element that no user sees, as a share of the mean

Climb = SurfaceAscent | SpanAscent


class FixedBeamsRelaxed(Relaxed[Climb]):
    """`forms` are those of the cover's own variables."""

    def __init__(self, forms: Forms, cover: Cover = DISCS) -> None:
        check_interference_size(
            forms.n_elements, forms.n_streams, "Use solve(method='auto') without a bound."
        )
        self.forms = forms
        self.cover = cover
        self.ascent_class = NullingAscent if forms.first_softness < 1 else SurfaceAscent
        self.interferes = forms.n_streams > 1
        self.shape = Shape(inside=self.interferes and not cover.on_edge, real=cover.real)
        self.first_tol = tuning.FIRST_DOWNLINK_TOL if self.interferes and not forms.is_anchored else 0.0
        self.signal = forms.signal / np.sqrt(forms.goal.weights)[:, None]
        # With an unseen coordinate to take up each element's slack, the signals' rank is enough.
        signal_rank = forms.n_users * (1 + cover.real) + self.interferes
        size = forms.n_elements + 1
        self.max_rank = size if self.interferes and cover.on_edge else min(signal_rank, size)

    def simple_certificate(self) -> Certificate:
        """The weakest user alone, with all paths in phase and no interference."""
        sizes = np.abs(self.signal)
        weakest = sizes.sum(axis=1).argmin()
        d = in_phase_weights(sizes[weakest])
        return Certificate(float(d.sum() * (1 + MARGIN)), 1.0 * (np.arange(len(sizes)) == weakest), d)

    def first_ascent(self, rng: np.random.Generator) -> Climb:
        forms = self.forms
        rank = tuning.first_rank(
            forms.n_elements, forms.n_users, tight=self.shape.inside, real=self.cover.real
        )
        if forms.suits_span and not self.cover.real:
            return SpanAscent(forms, min(tuning.span_rank(rank), self.max_rank), rng)
        V = aligned_start(forms, min(rank, self.max_rank), rng, self.shape.inside)
        return self.ascent_class(forms, V, self.shape)

    def next_ascent(self, V: Array, after: Climb, rng: np.random.Generator) -> Climb:
        return self.ascent_class(self.forms, V, self.shape, after)

    def next_pause(self, ascent: Climb) -> int:
        if isinstance(ascent, SpanAscent):
            return tuning.next_span_pause(ascent.evaluations)
        return super().next_pause(ascent)

    def must_hand_over(self, ascent: Climb, converged: bool) -> bool:
        done = converged or ascent.out_of_range or ascent.evaluations >= tuning.SPAN_EVALUATIONS
        return done and isinstance(ascent, SpanAscent)

    def assess(self, ascent: Climb) -> Assessment:
        forms = self.forms
        Y = ascent.settled_amplitudes()
        finished = forms.amplitudes(ascent.finished_factor()) if self.interferes else Y
        attained = float(forms.goal.value(np.divide(*forms.relaxed_powers(finished))))
        signal, rest = forms.relaxed_powers(Y)
        signal = signal / forms.goal.weights
        weights = ascent.users.share * (signal.min() / signal)
        weights /= weights.sum()
        level = (weights @ signal) / (weights @ rest)
        signs = np.where(forms.wanted, 1 / (level * forms.goal.weights[:, None]), -1.0)
        slope = forms.adjoint(Y * (weights[:, None] * signs))
        if self.interferes:
            d = (ascent.factor().conj() * slope).real.sum(axis=0)
        else:
            d = np.sqrt(squared(slope.real if self.cover.real else slope).sum(axis=0))

        S, W = self._weighted_rows(weights)
        gram = self._interference_form(weights, W) if len(W) >= len(d) else None
        for trial, low in self._trial_weights(d, np.sqrt(squared(S).sum(axis=0))):
            top = _top_eigenpair(S, W, gram, trial, low)
            if top is not None:
                gamma, escape = top
                margin = MARGIN + ROUNDING * np.abs(trial).sum()
                value = float(gamma * (1 + 2 * margin))
                return Assessment(
                    Certificate(value, weights, trial * (gamma * (1 + margin))), attained, escape
                )
        return Assessment(self.simple_certificate(), attained, np.ones(len(d)))

    @cached_property
    def interference_rows(self) -> Array:
        """(K (J - 1), N + 1): the row of every other stream at each user."""
        forms = self.forms
        others = np.nonzero(~forms.wanted)[1].reshape(forms.n_users, -1)
        A = np.hstack([forms.H, np.ones((forms.n_users, 1))])
        rows = np.hstack([forms.C, np.ones((forms.n_streams, 1))])[others]
        rows *= A[:, None]
        rows[..., -1] = np.take_along_axis(forms.D, others, axis=1)
        return rows.reshape(-1, A.shape[1])

    def _weighted_rows(self, weights: Array) -> tuple[Array, Array]:
        """Rows whose forms are S and I."""
        root = np.sqrt(weights)[:, None]
        S = root * self.signal
        if not self.interferes:
            return real_rows(S) if self.cover.real else S, S[:0]
        W = self.interference_rows * np.repeat(root, self.forms.n_streams - 1, axis=0)
        return (real_rows(S), real_rows(W)) if self.cover.real else (S, W)

    def _interference_form(self, weights: Array, W: Array) -> Array:
        """The upper triangle of conj(W^H W). The form of all streams is a quick elementwise product."""
        forms = self.forms
        root = np.sqrt(weights)[:, None]
        size = W.shape[1]
        gram = np.zeros((size, size), W.dtype, order="F")
        if forms.n_elements:
            surface = gram_triangle(root * forms.H, of_rows=False)
            surface *= gram_triangle(forms.C, of_rows=False)
            surface -= gram_triangle(root * forms.signal[:, :-1], of_rows=False)
            gram[:-1, :-1] = surface.real if self.cover.real else surface
        gram[:, -1] = W[:, -1].conj() @ W
        return gram

    def _trial_weights(self, d: Array, reach: Array) -> Iterator[tuple[Array, Array]]:
        """d raised ever further, and at last the elements' reach alone. Each sums to 1.

        With each come the indices of its low weights. Where |v_n| = 1, they may be negative.
        """
        reach = np.maximum(reach / reach.sum(), _LEAST_REACH / len(d))
        free_sign = np.full(len(d), self.cover.on_edge and self.interferes)
        free_sign[-1] = True
        usual = np.append(np.full(len(d) - 1, 1 / len(d)), 1)
        for floor in tuning.WEIGHT_FLOORS:
            trial = np.where(
                free_sign, d + floor * np.maximum(reach, 1 / len(d)), np.maximum(d, floor * reach)
            )
            if trial.sum() > ROUNDING * np.abs(trial).sum():
                trial /= trial.sum()
                yield trial, np.flatnonzero(free_sign & (trial < _LOW_WEIGHT * usual))
        yield reach / reach.sum(), np.arange(0)


def _top_eigenpair(
    S: Array, W: Array, gram: Array | None, d: Array, low: Array
) -> tuple[float, Array] | None:
    """The top eigenpair of (S^H S, Diag(d) + W^H W), or None if the second is not positive definite.

    gram: `_interference_form`, unless W has fewer rows than columns.
    """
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
        Z = _least_squares(S, W, gram, scale)
        S = S - (Z @ W) * scale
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


def _least_squares(S: Array, W: Array, gram: Array | None, scale: Array) -> Array:
    """S W^H (I + W W^H)^-1 for W times `scale`; or zero if rounding has made that matrix indefinite."""
    if gram is None:
        matrix = gram_triangle(W * scale, of_rows=True)
    else:
        matrix = gram * scale
        matrix *= scale[:, None]
    matrix.flat[:: len(matrix) + 1] += 1
    try:
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return np.zeros((len(S), len(W)), S.dtype)
    if gram is None:
        return cho_solve(factor, (W @ (S * scale).conj().T).conj(), check_finite=False).T
    solved = cho_solve(factor, S.T, check_finite=False) * scale[:, None]
    return (W @ solved.conj()).conj().T
