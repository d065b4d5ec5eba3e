"""An ascent for downlink at high SINR, where the surface must null strong interference.

User k's level has the term -log(1 + ||y||^2) in its interference y. When y could be huge and must be tiny,
the optimum lies along a narrow, curved valley, in which steps stay short. The method of multipliers widens
it: the ascent sees 1 + s ||y + u||^2, with a softness s < 1. After each round the offset u moves so that this
has the true term's slope at the y that the round predicts. A user whose y does not settle gets a higher s; at
s = 1 the offset is zero, and the term is the true one. At last a short ascent on the true problem steps down
to the valley's floor.

The true problem is blind to a common phase of V, or a rotation of its rows. A fixed u would reward such
turns, and the ascent would crawl after them. So u turns with V: it is (I + R) U, where R is the skew
part of V pinv(V at the round's start).
"""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.core._ascent import Ascent, Shape
from irslab.solvers.core._fixed_ascents import SurfaceAscent
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._links import Link
from irslab.solvers.kernels._arrays import join, split
from irslab.solvers.kernels._products import PLUS, add, adjoint, forward
from irslab.solvers.kernels._softening import skew_part, soften, soften_back


class NullingAscent(SurfaceAscent):
    """Offsets and multipliers are (rank, K, J), as `Forms.amplitudes` is."""

    def __init__(self, forms: Forms, V: Array, shape: Shape, after: Ascent | None = None) -> None:
        self.root_softness = np.empty(forms.n_users)
        self.split_offsets = np.empty((2, forms.n_streams * len(V), forms.n_users))
        self.inverse = np.empty((2, *V.shape))
        self.soft_leak = np.empty_like(forms.leak)
        super().__init__(forms, V, shape, after)
        self.residuals = np.full(forms.n_users, np.inf)
        self.round_tol = tuning.FIRST_NULLING_TOL
        self.polished: SurfaceAscent | None = None
        multipliers = np.zeros((len(V), *forms.D.shape), complex)
        softness = np.full(forms.n_users, forms.first_softness)
        if isinstance(after, NullingAscent):
            multipliers[: after.rank] = after.multipliers()
            softness = after.softness
        self._begin_round(V, multipliers, softness)

    def links(self) -> list[Link]:
        R = np.empty((2, self.rank, self.rank))
        turned = np.empty_like(self.dV)
        turning = Link(
            [forward.on(self.inverse, self.V, R), skew_part.on(R)],
            [skew_part.on(R), adjoint.on(self.inverse, R, turned), add.on(self.dV, turned, PLUS, self.dV)],
        )
        arguments = self.received, self.root_softness, self.split_offsets, R
        softening = Link([soften.on(*arguments)], [soften_back.on(*arguments)])
        return [turning, *self.interfering_links(self.soft_leak), softening]

    def run(self, tol: float, max_evaluations: int) -> bool:
        self.polished = None
        while super().run(max(tol, self.round_tol), max_evaluations):
            if self._next_round(tol):
                continue
            self.polished = SurfaceAscent(self.forms, self.factor(), self.shape, after=self)
            self.polished.take_point(self)
            self.polished.run(
                tol * tuning.POLISHING_TOL_FACTOR, self.evaluations + tuning.POLISHING_EVALUATIONS
            )
            self.count_as_own(self.polished)
            return True
        return False

    def _next_round(self, tol: float) -> bool:
        """Update the offsets and the softness, unless the interference has settled."""
        leak = self._leak()
        multipliers = self.multipliers()
        residuals = self.softness * _power(leak - _with_slope(multipliers, 1.0))
        softened = self.softness < 1
        resolved = tuning.nulling_residual(max(tol, self.round_tol), len(residuals))
        unsettled = softened & (residuals > resolved)
        loud = unsettled & (self.softness * _power(leak + self._turned_offsets()) > tuning.LOUD_INTERFERENCE)
        slow = unsettled & (residuals > tuning.SLOW_NULLING * self.residuals)
        if not unsettled.any() and self.round_tol <= tol:
            return False
        softness = np.where(loud | slow, np.minimum(self.softness * tuning.STIFFENING, 1), self.softness)
        self.residuals = np.where(loud | slow, np.inf, residuals)
        loosest = self.round_tol if unsettled.any() else self.round_tol / 2  # so that the rounds end
        self.round_tol = min(loosest, tuning.nulling_tol(residuals[softened].max(initial=0)))
        self._begin_round(self.visible_factor(), multipliers * ~loud[:, None], softness)
        return True

    @property
    def level(self) -> float:
        return float(self.forms.level(self.phi())[0])

    def finished_factor(self) -> Array:
        return super().finished_factor() if self.polished is None else self.polished.finished_factor()

    def _leak(self) -> Array:
        return self.forms.amplitudes(self.visible_factor()) * ~self.forms.wanted

    def _turned_offsets(self) -> Array:
        R = self.visible_factor() @ join(self.inverse).T
        return self.offsets + np.tensordot((R - R.conj().T) / 2, self.offsets, 1)

    def multipliers(self) -> Array:
        """Half the slope of log(1 + s ||y + u||^2) in y, at the last point."""
        shifted = self._leak() + self._turned_offsets()
        return shifted * (self.softness / (1 + self.softness * _power(shifted)))[:, None]

    def settled_amplitudes(self) -> Array:
        Y = self.forms.amplitudes(self.visible_factor())
        softened = ~self.forms.wanted & (self.softness < 1)[:, None]
        return np.where(softened, _with_slope(self.multipliers(), 1.0), Y)

    def _level_offsets(self, multipliers: Array) -> Array:
        """By how much the true level lies under the softened one, where both have these slopes."""
        true = np.log1p(_power(_with_slope(multipliers, 1.0)))
        return true - np.log1p(self.softness * _power(_with_slope(multipliers, self.softness)))

    def _begin_round(self, V: Array, multipliers: Array, softness: Array) -> None:
        self.softness = softness
        self.offsets = _with_slope(multipliers, softness) - _with_slope(multipliers, 1.0)
        rows = V @ V.conj().T
        damping = tuning.IDLE_ROW * np.trace(rows).real * np.eye(len(V))
        self.inverse[:] = split(np.linalg.solve(rows + damping, V).conj())
        self.root_softness[:] = np.sqrt(softness)
        # Interference stiffens only as many directions as it has rows, and L-BFGS finds those itself.
        stiff_share = self.forms.D.size / self.size
        self.soft_leak[:] = self.forms.leak * (softness * stiff_share)[:, None]
        self.split_offsets[:] = split(self.offsets.transpose(2, 0, 1).reshape(-1, len(softness)))
        self.received.handicap[:] = self._level_offsets(multipliers)
        self.go_on_afresh()


def _power(amplitudes: Array) -> Array:
    """(K,)."""
    return squared(amplitudes).sum(axis=(0, 2))


def _with_slope(multipliers: Array, softness: Array | float) -> Array:
    """The least y with s y / (1 + s ||y||^2) = multipliers."""
    discriminant = np.maximum(1 - 4 * _power(multipliers) / softness, 0)
    return multipliers * (2 / softness / (1 + np.sqrt(discriminant)))[:, None]
