"""An ascent for downlink at high SINR, where the surface must null strong interference.

A user's log SINR has the term -log(1 + ||y||^2) in its interference y. When y could be huge and must be tiny,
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
from irslab.solvers.core._ascents import Ascent, Manifold, SurfaceAscent
from irslab.solvers.core._data import ProblemData
from irslab.solvers.kernels._fixed_beams import Softening
from irslab.solvers.kernels._products import split

# Interference whose stiffness is over the first number is softened until its stiffness is the second.
_HARD_STIFFNESS = 300
_EASY_STIFFNESS = 5

_FIRST_TOL = 1e-2  # of the first round, which only finds the first multipliers

# A user's softness rises by this factor if its softened interference is over the next number times the noise,
# or if a round leaves more than the last share of its residual's power.
_STIFFENING = 10
_LOUD = 0.3
_SLOW = 0.25

_IDLE_ROW = 0.02  # the offsets do not follow turns of a row of V that has under about this share of its power

# The last ascent only cancels what interference is left. It need not balance the users, so it can be rough.
_POLISHING_TOL_FACTOR = 10
_POLISHING_EVALUATIONS = 200


def surface_ascent(
    data: ProblemData, V: Array, manifold: Manifold, after: Ascent | None = None
) -> SurfaceAscent:
    """An ascent from V for fixed beams, which softens the interference if that pays. Multicast has none."""
    can_null = data.n_elements > data.n_users * (data.n_streams - 1)
    if can_null and data.stiffness > _HARD_STIFFNESS:
        return NullingAscent(data, V, manifold, _EASY_STIFFNESS / data.stiffness, after)
    return SurfaceAscent(data, V, manifold, after)


class NullingAscent(SurfaceAscent):
    """The offsets u and the interference's multipliers are (rank, K, J), like `ProblemData.amplitudes`."""

    def __init__(
        self, data: ProblemData, V: Array, manifold: Manifold, softness: float, after: Ascent | None = None
    ) -> None:
        super().__init__(data, V, manifold, after)
        self.residuals = np.full(data.n_users, np.inf)
        self.round_tol = _FIRST_TOL
        self.polished: SurfaceAscent | None = None
        multipliers = np.zeros((len(V), *data.D.shape), complex)
        if isinstance(after, NullingAscent):
            multipliers[: after.rank] = after._multipliers()
            self._begin_round(V, multipliers, after.softness)
        else:
            self._begin_round(V, multipliers, np.full(data.n_users, softness))

    def _begin_round(self, V: Array, multipliers: Array, softness: Array) -> None:
        """Set the offsets at which the softened term and the true one both have these slopes."""
        self.softness = softness
        soft, true = _with_slope(multipliers, softness), _with_slope(multipliers, 1.0)
        self.offsets = soft - true
        gram = V @ V.conj().T
        self.inverse = np.linalg.solve(gram + _IDLE_ROW * np.trace(gram).real * np.eye(len(V)), V).conj()
        U = self.offsets.transpose(2, 0, 1).reshape(-1, len(softness))
        self.softening = Softening(np.sqrt(softness), split(U), split(self.inverse))
        self.users["correction"] = (1 + softness * _power(soft)) / (1 + _power(true))  # equal SINRs there
        self._begin()

    def _leak(self) -> Array:
        """Interference stiffens only as many directions as it has rows, and L-BFGS finds those itself."""
        return self.data.leak * (self.softness * self.data.D.size / self.size)[:, None]

    def run(self, tol: float, max_evaluations: int) -> bool:
        self.polished = None
        while super().run(max(tol, self.round_tol), max_evaluations):
            if self._next_round(tol):
                continue
            self.polished = SurfaceAscent(self.data, self.factor(), self.manifold, after=self)
            self.polished.lbfgs.x[:] = self.lbfgs.x  # exactly here, also at the edge of a disc
            self.polished.run(tol * _POLISHING_TOL_FACTOR, self.evaluations + _POLISHING_EVALUATIONS)
            self.progress["evaluations"] = self.polished.evaluations
            return True
        return False

    def _next_round(self, tol: float) -> bool:
        """Update the offsets and the softness. Returns False instead if the interference has settled."""
        y, shifted = self._interference()
        multipliers = self._multipliers()
        residuals = self.softness * _power(y - _with_slope(multipliers, 1.0))
        softened = self.softness < 1
        resolution = 10 * len(residuals) * max(tol, self.round_tol) ** 2  # what a round can tell from zero
        unsettled = softened & (residuals > resolution)
        if not unsettled.any() and self.round_tol <= tol:
            return False
        loud = unsettled & (self.softness * _power(shifted) > _LOUD)
        slow = unsettled & (residuals > _SLOW * self.residuals)
        softness = np.where(loud | slow, np.minimum(self.softness * _STIFFENING, 1), self.softness)
        self.residuals = np.where(loud | slow, np.inf, residuals)
        deserved = 0.1 * residuals[softened].max(initial=0) ** 0.5  # no finer than the offsets are known
        self.round_tol = min(deserved, self.round_tol if unsettled.any() else self.round_tol / 2)
        self._begin_round(self._seen_factor(), multipliers * ~loud[:, None], softness)
        return True

    def _seen_factor(self) -> Array:
        """V with each amplitude set by its phase, on a `Practical` surface. Otherwise V itself."""
        return self.factor() * self.elements.amplitude[0]

    def _interference(self) -> tuple[Array, Array]:
        """At the last point: y, and y + u."""
        V = self._seen_factor()
        y = self.data.amplitudes(V) * ~self.data.wanted
        R = V @ self.inverse.T
        return y, y + self.offsets + np.tensordot((R - R.conj().T) / 2, self.offsets, 1)

    def _multipliers(self) -> Array:
        """Half the slope of log(1 + s ||y + u||^2) in y, at the last point."""
        _, shifted = self._interference()
        return shifted * (self.softness / (1 + self.softness * _power(shifted)))[:, None]

    @property
    def value(self) -> float:
        return float(self.data.values(self.phi())[0])

    def best_factor(self) -> Array:
        return super().best_factor() if self.polished is None else self.polished.best_factor()

    def settled_amplitudes(self, Y: Array) -> Array:
        softened = ~self.data.wanted & (self.softness < 1)[:, None]
        return np.where(softened, _with_slope(self._multipliers(), 1.0), Y)


def _power(amplitudes: Array) -> Array:
    """(K,): the total power of these amplitudes at each user."""
    return squared(amplitudes).sum(axis=(0, 2))


def _with_slope(multipliers: Array, softness: Array | float) -> Array:
    """The least y with s y / (1 + s ||y||^2) = multipliers."""
    discriminant = np.maximum(1 - 4 * _power(multipliers) / softness, 0)
    return multipliers * (2 / softness / (1 + np.sqrt(discriminant)))[:, None]
