"""Set up and drive the compiled optimiser. Everything that climbs a max-min objective goes through here."""

from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import unit
from irslab.solvers._forms import Forms, squared
from irslab.solvers.kernels import _lbfgs
from irslab.solvers.kernels._jit import join, split, steps_per_call
from irslab.solvers.kernels._objective import Link, Passive, Rows, Transmit, Users

_MEMORY = 12
_SHARPNESS = 10.0


class Ascent:
    """A resumable run of the multiplier method from the flat starting point `x`."""

    model: Any
    flops: float  # of one evaluation

    def __init__(self, x: Array, n_users: int) -> None:
        size = x.size
        self.users = Users(np.zeros(n_users), np.zeros(n_users), np.zeros(n_users), np.array([_SHARPNESS]))
        self.state = _lbfgs.State(
            x=x.flatten(),
            gradient=np.zeros(size),
            scale=np.zeros(size),
            best=x.flatten(),
            work=np.empty((3, size)),
            pairs=np.empty((2, _MEMORY, size), np.float32),
            products=np.empty((2, _MEMORY)),
            numbers=np.array([-np.inf, np.inf, 1.0, 0.0, 0.0]),
        )

    def inherit(self, other: "Ascent") -> None:
        """Start from another run's user weights and count of evaluations."""
        self.users.log_weight[:] = other.users.log_weight
        self.state.numbers[_lbfgs.EVALUATIONS] = other.evaluations

    def rows(self, planes: int, size: int, offset: int = 0) -> Rows:
        """View part of the flat vectors as `size` points on spheres in `planes` dimensions."""
        x, gradient, scale = (
            v[offset : offset + planes * size].reshape(planes, size) for v in self.state[:3]
        )
        return Rows(x, gradient, scale, np.zeros(size), np.empty((2, size)))

    @property
    def evaluations(self) -> int:
        return int(self.state.numbers[_lbfgs.EVALUATIONS])

    def run(self, tol: float, max_evaluations: int) -> bool:
        """Continue until converged (True) or `max_evaluations` have been spent in all (False)."""
        chunk = steps_per_call(self.flops + 16 * _MEMORY * self.state.x.size)
        while (left := max_evaluations - self.evaluations) > 0:
            if _lbfgs.optimise(self.model, self.users, self.state, tol, min(chunk, left)):
                return True
        return False


def make_link(A: Array, C: Array, V: Array, dV: Array, own: Array) -> Link:
    products = len(C) * V.shape[1]
    Z, Y = np.empty((2, products, A.shape[1])), np.empty((2, products, len(A)))
    return Link(split(A), split(C), V, dV, Z, Y, own, np.empty((2, len(A))))


class SurfaceAscent(Ascent):
    """Optimise V (rank, N + 1), whose columns have unit norm. Rank one is the problem itself.

    With `inside`, each element gains a coordinate that no user sees, so its amplitude may fall under 1.
    """

    def __init__(self, forms: Forms, V: Array, inside: bool = False) -> None:
        self.rank, self.size = rank, size = V.shape
        planes = [V.real, V.imag]
        if inside:  # not quite zero, or the gradient could never move it
            planes.append(np.sqrt(np.maximum(1 - squared(V).sum(axis=0, keepdims=True), 1e-2)))
            planes[-1][0, -1] = 0
        x = np.concatenate(planes)
        super().__init__(x, forms.n_users)
        rows = self.rows(len(x), size)
        views = (v[: 2 * rank].reshape(2, rank, size) for v in (rows.x, rows.gradient))
        if forms.n_streams == 1:
            A, C, leak = forms.signal, np.ones((1, 1)), np.empty((0, size))
        else:
            A, C, leak = (
                np.hstack([forms.H, forms.D]),
                np.hstack([forms.C, np.eye(forms.n_streams)]),
                forms.leak,
            )
        self.model = Passive(rows, make_link(A, C, next(views), next(views), forms.own), leak)
        self.flops = 16 * A.size * len(C) * rank

    def factor(self, best: bool = False) -> Array:
        """V at the last point, which matches the user weights, or at the best point."""
        x = self.state.best if best else self.state.x
        return join(x[: 2 * self.rank * self.size].reshape(2, self.rank, self.size))


def aligned_start(forms: Forms, rank: int, rng: np.random.Generator) -> Array:
    """(rank, N + 1): phases that add to each user's direct path, weak users first.

    Some noise separates the columns, and lifts real-valued channels off their saddle point.
    """
    rows = forms.signal
    weights = unit(rows[:, -1]) / squared(rows).sum(axis=1)
    V = unit(weights @ rows.conj()) + 0.3 * gaussian(rng, rank, rows.shape[1])
    return V / np.sqrt(squared(V).sum(axis=0))


class BeamAscent(Ascent):
    """Maximise min_k ||V a_k||^2 over V (rank, M) of unit Frobenius norm, for the rows a_k of A."""

    def __init__(self, A: Array, V: Array) -> None:
        x = split(V)
        super().__init__(x, len(A))
        rows = self.rows(x.size, 1)
        views = rows.x.reshape(x.shape), rows.gradient.reshape(x.shape)
        self.model = Transmit(rows, make_link(A, np.ones((1, 1)), *views, np.zeros(len(A), np.intp)))
        self.flops = 16 * A.size * len(V)

    def factor(self) -> Array:
        return join(self.state.best.reshape(self.model.link.V.shape))
