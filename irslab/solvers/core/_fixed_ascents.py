"""Ascents in the surface for fixed beams, and in the multicast beam for a fixed surface."""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.model._surfaces import unit
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.core._ascent import CIRCLE, Ascent, FactorAscent, Shape
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._goals import Goal
from irslab.solvers.core._links import Link, chain, paths, reception, scoring, streams
from irslab.solvers.kernels._arrays import join, split
from irslab.solvers.kernels._jit import Program
from irslab.solvers.kernels._links import interference_curvature


class SurfaceAscent(FactorAscent):
    """Optimise the surface, or its relaxation, for fixed beams."""

    def __init__(self, forms: Forms, V: Array, shape: Shape = CIRCLE, after: Ascent | None = None) -> None:
        super().__init__(V, forms.goal, shape, after)
        self.forms = forms
        self.received = reception(forms.n_streams, self.rank, forms.own)
        self.model = Program(
            *chain(self.surface, *self.links(), scoring(self.received, self.goal, self.users))
        )
        self.flops = 16 * forms.n_users * forms.n_streams * self.size * self.rank

    def links(self) -> list[Link]:
        """From V to the users' amplitudes."""
        if self.forms.n_streams == 1:
            return [paths(self.forms.split_signal, self.V, self.received.Y, self.dV)]
        return self.interfering_links(self.forms.leak)

    def interfering_links(self, leak: Array) -> list[Link]:
        """`leak` is what each element alone would leak to each user, for the preconditioner."""
        A, C = self.forms.split_paths
        Z = np.empty((2, self.forms.n_streams * self.rank, C.shape[2]))
        curvature = interference_curvature.on(
            leak, self.users.share, self.received.power, self.points.stiffness
        )
        return [Link([], [curvature]), streams(C, self.V, Z, self.dV), paths(A, Z, self.received.Y, Z)]

    def settled_amplitudes(self) -> Array:
        """(rank, K, J): the amplitudes for which the last point is most nearly stationary."""
        return self.forms.amplitudes(self.factor())


def aligned_start(forms: Forms, rank: int, rng: np.random.Generator, inside: bool = False) -> Array:
    """(rank, N + 1): phases that add to each user's direct path, weak users first, with some noise.

    With `inside`, a surface that causes interference starts at a low amplitude.
    """
    rows = forms.signal
    weights = unit(rows[:, -1].conj()) * (forms.goal.weights / forms.gains)
    V = unit(weights @ rows).conj() + tuning.START_NOISE * gaussian(rng, rank, rows.shape[1])
    V = unit(V) if rank == 1 else V * squared(V).sum(axis=0) ** -0.5
    if inside and forms.n_streams > 1:
        V[:, :-1] *= tuning.LOW_AMPLITUDE
    return V


class BeamAscent(Ascent):
    """Maximise min_k ||V a_k||^2 over V (rank, M) of unit Frobenius norm, for the rows a_k of A."""

    def __init__(self, A: Array, V: Array, goal: Goal) -> None:
        x = split(V)
        super().__init__(x, goal)
        received = reception(1, len(V), np.zeros(len(A), np.intp))
        link = paths(
            split(A), self.state.x.reshape(x.shape), received.Y, self.state.gradient.reshape(x.shape)
        )
        self.model = Program(*chain(self.one_sphere(), link, scoring(received, goal, self.users)))
        self.flops = 16 * A.size * len(V)
        self._shape = x.shape

    def factor(self) -> Array:
        return join(self.state.best.reshape(self._shape))
