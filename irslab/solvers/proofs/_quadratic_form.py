"""What three bounds on joint design share: each limits a quadratic form in v = [phi; 1].

The effective channels E are linear in v. So for any vectors z_k, sum_k ||z_k^H E||^2 is a form v^H Q v. No
entry of v is over 1 in size, so the form is at most sum(d) whenever Diag(d) >= Q. The bounds differ in their
z_k, and in what that limit then says about the SNRs.
"""

import numpy as np
from scipy.linalg import eigh

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.solvers.core._ascents import Ascent, FactorAscent, Manifold
from irslab.solvers.core._covers import DISCS, Cover
from irslab.solvers.core._data import Task
from irslab.solvers.core._linalg import gram
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._products import split
from irslab.solvers.kernels._streams import ascend_lengths
from irslab.solvers.proofs._relaxation import MARGIN, Certificate, Relaxed, in_phase_weights, real_rows

_FIRST_RANK = 3  # a row of the factor costs M times as much as with fixed beams, so it starts thin


class QuadraticFormRelaxed(Relaxed[FactorAscent]):
    """`task` has the channels of the cover's own variables."""

    def __init__(self, task: Task, cover: Cover = DISCS) -> None:
        self.task = task
        self.manifold = Manifold(real=cover.real)
        self.H, self.F = np.hsplit(task.user_side, [task.channels.n_elements])
        self.G_conj = task.channels.G.conj()
        self.antenna_side = task.antenna_side
        self.max_rank = min(len(self.G_conj) + 1, self.F.size * (1 + cover.real))
        # (K, N + 1): the length of each user's channel by way of each element, and then directly.
        reflected = np.abs(self.H) * np.linalg.norm(self.G_conj, axis=1)
        self.path_sizes = np.column_stack([reflected, np.linalg.norm(self.F, axis=1)])

    def simple_certificate(self) -> Certificate:
        """The weakest user alone, with all paths in phase and all the power."""
        weakest = (self.path_sizes.sum(axis=1) ** 2 / self.task.weights).argmin()
        weights = 1.0 * (np.arange(len(self.H)) == weakest)
        d = in_phase_weights(self.path_sizes[weakest])
        value = d.sum() * (1 + MARGIN) / self.task.weights[weakest]
        return Certificate(float(value), weights, d, np.diag(weights + 0j))

    def first_factor(self, rng: np.random.Generator) -> Array:
        return gaussian(rng, min(_FIRST_RANK, self.max_rank), len(self.G_conj) + 1)

    def channels_at(self, V: Array) -> Array:
        """(K, rank M): the effective channels under each row of V, side by side."""
        return np.hstack([(self.H * v[:-1]) @ self.G_conj + v[-1] * self.F for v in V])

    def element_weights(self, z: Array, V: Array) -> tuple[Array, Array]:
        """A d with Diag(d) >= Q, for the columns z_k of z; and the direction in which that is tightest.

        If V maximises the form, then stationarity gives the least such d. Any other must be scaled up.
        """
        zH, zF = z.conj().T @ self.H, z.conj().T @ self.F
        rows = np.concatenate([zH[:, None] * self.G_conj.T, zF[..., None]], axis=2).reshape(zF.size, -1)
        # Q is rows^H rows, since those give each entry of z_k^H E as a function of v.
        diagonal = np.append(squared(zH).sum(axis=0) * squared(self.G_conj).sum(axis=1), squared(zF).sum())
        if not diagonal.any():
            return diagonal, np.ones(len(diagonal))
        slope = (V @ rows.T).conj() @ rows
        d = np.linalg.norm(slope.real if self.manifold.real else slope, axis=0)
        d = np.maximum(d, diagonal) + MARGIN * diagonal.mean()  # Diag(d) >= Q needs as much
        rows /= np.sqrt(d)
        top, escape = _top_eigenpair(real_rows(rows) if self.manifold.real else rows)
        return d * (top * (1 + MARGIN)), escape / np.sqrt(d)


class LengthsRelaxed(QuadraticFormRelaxed):
    """A relaxation whose objective depends only on the length of each user's row of E."""

    streams = 0  # that are given away; see `_streams`

    def first_ascent(self, rng: np.random.Generator) -> FactorAscent:
        return LengthsAscent(self, self.first_factor(rng))

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        return LengthsAscent(self, V, after)


class LengthsAscent(FactorAscent):
    """With free streams its objective is smooth, like the sum rate, and so needs no multipliers."""

    def __init__(self, relaxed: LengthsRelaxed, V: Array, after: Ascent | None = None) -> None:
        super().__init__(relaxed.task, V, relaxed.manifold, after)
        self.score["is_max_min"] = not relaxed.streams
        self.model = relaxed.task.split_sides[0], split(relaxed.antenna_side), relaxed.streams
        self.flops = 16 * relaxed.F.size * V.size

    def _resume(self) -> None:
        call(ascend_lengths, *self.model, self.elements, self.lbfgs)


def _top_eigenpair(rows: Array) -> tuple[float, Array]:
    """The top eigenvalue of rows^H rows and its eigenvector, through the smaller Gram matrix."""
    wide = len(rows) < rows.shape[1]
    product = gram(rows, wide)
    last = len(product) - 1
    values, vectors = eigh(product, subset_by_index=(last, last), check_finite=False)
    if not len(values):  # LAPACK can miss an eigenvalue that is repeated
        values, vectors = np.linalg.eigh(product)
    return float(values[-1]), rows.conj().T @ vectors[:, -1] if wide else vectors[:, -1]
