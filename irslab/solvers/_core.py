"""Set up and drive the compiled optimiser. Everything that climbs a max-min objective goes through here."""

from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import Practical, unit
from irslab.solvers._forms import Forms, squared
from irslab.solvers.kernels import _lbfgs
from irslab.solvers.kernels._jit import join, split, steps_per_call
from irslab.solvers.kernels._objective import Link, OneStream, Streams, Users
from irslab.solvers.kernels._shapes import Curve, Rows, Span

_SHARPNESS = 5.0
_NO_STREAMS = np.ones((1, 0))  # the C of a link whose one stream is folded into A


class Ascent:
    """A resumable run of the multiplier method from the flat starting point `x`."""

    model: Any
    flops: float  # of one evaluation

    def __init__(self, x: Array, n_users: int) -> None:
        size = x.size
        memory = 12 if size < 20_000 else 5  # a history that outgrows the cache costs more than it saves
        self.users = Users(np.zeros(n_users), np.zeros(n_users), np.zeros(n_users), np.array([_SHARPNESS]))
        self.state = _lbfgs.State(
            x=x.flatten(),
            gradient=np.zeros(size),
            scale=np.zeros(size),
            best=x.flatten(),
            work=np.empty((3, size)),
            pairs=np.empty((2, memory, size), np.float32),
            products=np.empty((2, memory)),
            numbers=np.array([-np.inf, np.inf, 1.0, 0.0, 0.0, 0.0, 0.0]),
        )

    def rows(self, planes: int, size: int, offset: int = 0) -> Rows:
        """View part of the flat vectors as `size` points on spheres in `planes` dimensions."""
        x, gradient, scale = (
            v[offset : offset + planes * size].reshape(planes, size) for v in self.state[:3]
        )
        return Rows(x, gradient, scale, np.zeros(size), np.ones(size), np.empty((2, size)))

    @property
    def evaluations(self) -> int:
        return int(self.state.numbers[_lbfgs.EVALUATIONS])

    def run(self, tol: float, max_evaluations: int) -> bool:
        """Continue until converged (True) or `max_evaluations` have been spent in all (False)."""
        chunk = steps_per_call(self.flops + 8 * self.state.pairs.size)
        while (left := max_evaluations - self.evaluations) > 0:
            if _lbfgs.optimise(self.model, self.users, self.state, tol, min(chunk, left)):
                return True
        return False


def make_link(A: Array, C: Array, V: Array, dV: Array, own: Array) -> Link:
    products = len(C) * V.shape[1]
    Z, Y = np.empty((2, products, C.shape[1])), np.empty((2, products, len(A)))
    return Link(split(A), split(C), V, dV, Z, Y, own, np.empty((2, len(A))))


class SurfaceAscent(Ascent):
    """Optimise V (rank, N + 1), whose columns have unit norm. Rank one is the problem itself."""

    def __init__(self, forms: Forms, V: Array, **shape: Any) -> None:
        V, dV = self.lay_out(V, forms.n_users, np.empty(0), **shape)
        if forms.n_streams == 1:
            self.model = OneStream(self.shape, make_link(forms.signal, _NO_STREAMS, V, dV, forms.own))
        else:
            A, C = np.hstack([forms.H, forms.D]), np.hstack([forms.C, np.eye(forms.n_streams)])
            self.model = Streams(
                self.shape, make_link(A, C, V, dV, forms.own), forms.leak, self._rows.stiffness
            )
        self.flops = 16 * forms.n_users * forms.n_streams * self.size * self.rank

    def lay_out(
        self,
        V: Array,
        n_users: int,
        extra: Array,
        inside: bool = False,
        curve: Practical | None = None,
        free: Array | None = None,
        after: Ascent | None = None,
    ) -> tuple[Array, Array]:
        """Start from V, followed by `extra` variables. Returns the split V and gradient that the link uses.

        inside: give each element a coordinate that no user sees, so that its amplitude may fall under 1.
        curve: the amplitude follows the phase, as on that surface.
        free: (N,) mask of the elements that may move.
        after: an earlier run, whose user weights and count of evaluations carry over.
        """
        self.rank, self.size = rank, size = V.shape
        planes = [V.real, V.imag]
        if inside:  # where it may move, not quite zero, or no gradient could move it
            least = np.append(np.full(size - 1, 1e-2) if free is None else 1e-2 * free, 0)
            planes.append(np.sqrt(np.maximum(1 - squared(V).sum(axis=0, keepdims=True), least)))
            planes[-1][0, -1] = 0
        x = np.concatenate(planes)
        Ascent.__init__(self, np.append(x, extra), n_users)
        if after is not None:
            self.users.log_weight[:] = after.users.log_weight
            self.state.numbers[_lbfgs.EVALUATIONS] = after.evaluations
        self._rows, self._curve = self.rows(len(x), size), curve
        self.shape: Rows | Curve = self._rows
        V, dV = (v[: 2 * rank].reshape(2, rank, size) for v in (self._rows.x, self._rows.gradient))
        if free is not None or curve is not None:  # a common phase is then no longer free to choose
            self._rows.free[:] = np.append(np.ones(size - 1) if free is None else free, 0)
        if curve is not None:
            V, turn = np.empty_like(V), np.exp(1j * curve.offset)
            self.shape = Curve(
                self._rows, V, np.empty((2, size)), curve.beta_min, curve.exponent, turn.real, turn.imag
            )
        return V, dV

    def factor(self, best: bool = False) -> Array:
        """V at the last point, which matches the user weights, or at the best point."""
        x = self.state.best if best else self.state.x
        return join(x[: 2 * self.rank * self.size].reshape(2, self.rank, self.size))

    def phi(self) -> Array:
        """The best point of a rank-one run."""
        v = self.factor(best=True)[0]
        phi = v[:-1] * v[-1].conj()
        return phi if self._curve is None else self._curve.project(phi)

    def pulls_inwards(self) -> bool:
        """Whether, at the last point, some element would gain from an amplitude under 1."""
        return bool(self._rows.work[0, :-1].max(initial=0) > 0)


def aligned_start(forms: Forms, rank: int, rng: np.random.Generator, faint: bool = False) -> Array:
    """(rank, N + 1): phases that add to each user's direct path, weak users first.

    Some noise separates the columns, and lifts real-valued channels off their saddle point. With `faint`,
    a surface that causes interference starts at a low amplitude, where it disturbs the beams least.
    """
    rows = forms.signal
    weights = unit(rows[:, -1].conj()) / np.einsum("kn,kn->k", rows.view(float), rows.view(float))
    V = unit(weights @ rows).conj() + 0.3 * gaussian(rng, rank, rows.shape[1])
    V *= squared(V).sum(axis=0) ** -0.5
    if faint and forms.n_streams > 1:
        V[:, :-1] *= 0.1
    return V


class SpanAscent(Ascent):
    """Multicast in 2 K variables: phi is the phase of a combination of the users' own best settings.

    On a very large surface the objective is nearly flat in the phases at which the users receive. Those
    directions are curved in phi, where steps along them stay short, and straight in these variables.
    """

    def __init__(self, forms: Forms, rng: np.random.Generator) -> None:
        B, (users, size) = forms.signal, forms.signal.shape
        gains = np.einsum("kn,kn->k", B.view(float), B.view(float))
        super().__init__(
            np.array([np.log(gains.min() / gains), np.angle(B[:, -1]) + 0.3 * rng.standard_normal(users)]),
            users,
        )
        logs, (V, dV) = self.rows(2, users), np.empty((2, 2, 1, size))
        logs.scale[0], logs.scale[1] = 3 * users / _SHARPNESS, np.sqrt(size * users)
        link = make_link(B, _NO_STREAMS, V, dV, forms.own)
        self.model = OneStream(Span(logs, link.A, np.empty((2, 2, 1, users)), V, dV, np.empty(size)), link)
        self.flops, self._B = 32 * B.size, B

    def phi(self) -> Array:
        v = unit(np.exp(join(self.state.best.reshape(2, -1))).conj() @ self._B).conj()
        return v[:-1] * v[-1].conj()


class BeamAscent(Ascent):
    """Maximise min_k ||V a_k||^2 over V (rank, M) of unit Frobenius norm, for the rows a_k of A."""

    def __init__(self, A: Array, V: Array) -> None:
        x = split(V)
        super().__init__(x, len(A))
        rows = self.rows(x.size, 1)
        views = rows.x.reshape(x.shape), rows.gradient.reshape(x.shape)
        self.model = OneStream(rows, make_link(A, _NO_STREAMS, *views, np.zeros(len(A), np.intp)))
        self.flops = 16 * A.size * len(V)

    def factor(self) -> Array:
        return join(self.state.best.reshape(self.model.link.V.shape))
