"""Multicast on a very large surface, in variables whose number does not grow with it."""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian
from irslab.model._surfaces import unit
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.core._ascent import Ascent
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._links import Link, chain, paths, reception, scoring
from irslab.solvers.kernels._arrays import join
from irslab.solvers.kernels._jit import Program
from irslab.solvers.kernels._products import adjoint, forward
from irslab.solvers.kernels._shapes import Span, combine, combine_back, normalise, normalise_back


class SpanAscent(Ascent):
    """V is a combination u (rank, K) of the users' own best settings, with its columns at unit length.

    On a very large surface the objective is nearly flat in the phases at which the users receive. Those
    directions are curved in V, where steps along them stay short, and straight in u.
    """

    def __init__(self, forms: Forms, rank: int, rng: np.random.Generator) -> None:
        B = forms.split_signal
        _, users, size = B.shape
        needs = forms.goal.weights / forms.gains
        directions = tuning.START_NOISE * gaussian(rng, rank, users)
        directions[0] += unit(forms.signal[:, -1])
        super().__init__(
            np.vstack([np.log(needs / needs.max()), directions.real, directions.imag]), forms.goal
        )
        x, gradient, scale = (flat.reshape(-1, users) for flat in self.state[:3])
        scale[0] = tuning.SPAN_STEP * users / tuning.SHARPNESS
        scale[1:] = np.sqrt(size * users)

        u, du = np.empty((2, 2, rank, users))
        V, dV = np.empty((2, 2, rank, size))
        planes, slopes = V.reshape(-1, size), dV.reshape(-1, size)
        inverse_length, radial = np.empty((2, size))
        span = Span(log_size=x[0], direction=x[1:], u=u.reshape(-1, users))
        received = reception(1, rank, forms.own)
        calls = chain(
            Link([normalise.on(span.direction, np.empty(users))], []),
            Link(
                [combine.on(span)], [combine_back.on(span, du.reshape(-1, users), gradient[0], gradient[1:])]
            ),
            Link([adjoint.on(B, u, V)], [forward.on(B, dV, du)]),
            Link(
                [normalise.on(planes, inverse_length)],
                [normalise_back.on(planes, inverse_length, slopes, radial)],
            ),
            paths(B, V, received.Y, dV),
            scoring(received, self.goal, self.users),
        )
        self.model = Program(*calls)
        self.flops = 16 * B.size * rank
        self.forms = forms
        self._V = V

    def factor(self) -> Array:
        """V at the last point, which matches the user weights."""
        return join(self._V)

    def settled_amplitudes(self) -> Array:
        return self.forms.amplitudes(self.factor())

    def finished_factor(self) -> Array:
        return self.factor()

    def phi(self) -> Array:
        """The best point of a rank-one run."""
        best = self.state.best.reshape(3, -1)
        u = np.exp(best[0] - best[0].max()) * join(best[1:])
        v = unit(u.conj() @ self.forms.signal).conj()
        return v[:-1] * v[-1].conj()
