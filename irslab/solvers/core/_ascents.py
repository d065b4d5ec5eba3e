"""Ascents. An *ascent* is one run of the optimiser, which raises the objective to a local optimum.

`balanced_steps` is one optimiser. The classes are for the other, the multiplier method. Each lays out the
variables of one model as a flat vector, and runs that model's compiled loop.
A run can pause and resume, so that Ctrl-C is noticed, and so that a relaxation can be checked on the way.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.model._problems import MaxMin, Objective
from irslab.model._surfaces import Practical, unit
from irslab.solvers.core._data import ProblemData, Task, lift, unlift
from irslab.solvers.kernels._balancing import LEAST_DEPTH, Model, Streams, balance_surface
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._fixed_beams import (
    Softening,
    ascend_downlink,
    ascend_in_span,
    ascend_multicast,
    span_factor,
)
from irslab.solvers.kernels._free_beams import ascend_joint_downlink, ascend_joint_multicast
from irslab.solvers.kernels._gauss_newton import balance_stiff_surface
from irslab.solvers.kernels._lbfgs import PROGRESS, Lbfgs, Part
from irslab.solvers.kernels._products import Split, join
from irslab.solvers.kernels._spheres import Elements
from irslab.solvers.kernels._users import SCORE, USER, Users

# The soft minimum's first sharpness t. Lower values need more rounds; higher ones make the first round stiff.
_SHARPNESS = 5.0

# The optimiser stops at steps that gain about tol^2, which the max-min gap needs. The sum rate is itself
# within that gain of its optimum, so its tolerance can be this much wider.
_SUM_RATE_TOL_FACTOR = 15

ROUGH_TOL = 1e-3  # of an ascent that only prepares the next stage

_MEMORY = 12  # slots for the pairs of vectors that L-BFGS keeps, of which one is its workspace

# Noise on a start. It separates the rows of a factor.
START_NOISE = 0.3

# The starting amplitude of a surface that may cause interference: there it disturbs the beams least.
LOW_AMPLITUDE = 0.1

_SPAN_STEP = 3  # the span variables' preconditioner is this many times K / t for a user's log size

_EMPTY = np.empty(0)


class End(NamedTuple):
    """Where an ascent has ended."""

    phi: Array
    value: float  # the objective
    evaluations: int
    converged: bool
    pulls_inwards: bool  # whether some elements would gain from amplitudes under 1


class Ascent(ABC):
    """A run of the multiplier method from the flat vector x, for an objective with these weights.

    after: an earlier ascent, whose multipliers and count of evaluations carry over.
    """

    users: Users
    flops: float  # of one evaluation

    def __init__(self, x: Array, objective: Objective, weights: Array, after: "Ascent | None" = None) -> None:
        self.users = np.zeros(len(weights), USER)
        self.users["weight"] = weights
        self.users["correction"] = 1
        self.score = np.zeros(1, SCORE)[0]
        self.score["is_max_min"] = isinstance(objective, MaxMin)
        self.progress = np.zeros(1, PROGRESS)[0]
        self.progress["multiple"] = 1
        if after is not None:
            self.users["log_multiplier"] = after.users["log_multiplier"]
            self.progress["evaluations"] = after.evaluations
        self.lbfgs = Lbfgs(
            x=x,
            gradient=np.zeros(x.size),
            scale=np.zeros(x.size),
            best=x.copy(),
            base=np.empty((3, x.size)),
            pairs=np.empty((2, _MEMORY, x.size), np.float32),
            products=np.empty((2, _MEMORY)),
            progress=self.progress,
            score=self.score,
            users=self.users,
        )
        self._begin()

    def _begin(self) -> None:
        """Make the next run begin by evaluating x, as it must at first and whenever the model has changed."""
        self.progress["has_begun"] = self.progress["out_of_range"] = False
        self.progress["best_log_value"] = -math.inf
        self.progress["last_gap"] = math.inf
        self.score["sharpness"] = _SHARPNESS if self.score["is_max_min"] else 1.0

    def _part(self, first: int, shape: tuple[int, ...]) -> Part:
        """The variables from this index on, as an array of that shape."""
        return Part(*(flat[first : first + math.prod(shape)].reshape(shape) for flat in self.lbfgs[:3]))

    @abstractmethod
    def _resume(self) -> None:
        """Call the model's compiled loop, which returns when it has converged or must pause."""

    def run(self, tol: float, max_evaluations: int) -> bool:
        """Continue until converged (True), or else until `max_evaluations` have been spent in all.

        There is always one evaluation, so that the point is feasible and the users' slopes belong to it.
        """
        progress = self.progress
        progress["tol"] = tol if self.score["is_max_min"] else tol * _SUM_RATE_TOL_FACTOR
        chunk = steps_per_call(self.flops + 8 * self.lbfgs.pairs.size)
        while True:
            progress["pause_at"] = min(self.evaluations + chunk, max_evaluations)
            self._resume()
            if progress["converged"] or progress["out_of_range"] or self.evaluations >= max_evaluations:
                return bool(progress["converged"])

    @property
    def value(self) -> float:
        """The objective at the best point."""
        return math.exp(self.progress["best_log_value"])

    @property
    def evaluations(self) -> int:
        return int(self.progress["evaluations"])


class Manifold(NamedTuple):
    """The set on which the elements move. By default that is the unit circle.

    inside: each element has a coordinate that no user sees, so that its amplitude may fall under 1.
    real: the factor stays real.
    curve: the amplitude follows the phase, as on that surface.
    free: (N,) mask of the elements that may move; by default all.
    """

    inside: bool = False
    real: bool = False
    curve: Practical | None = None
    free: Array | None = None

    def mobility(self, n_elements: int) -> Array:
        """(N + 1,): 1 for each entry of [phi; 1] that may move, and 0 for the others.

        Moving the last entry turns all elements at once. That is barred by a curve, and by any held element.
        """
        mobility = np.empty(n_elements + 1)
        mobility[:-1] = 1 if self.free is None else self.free
        mobility[-1] = self.free is None and self.curve is None
        return mobility


CIRCLE = Manifold()
DISC = Manifold(inside=True)


class FactorAscent(Ascent):
    """An ascent in a matrix V (rank, N + 1), whose columns have unit length, and in any transmit variables.

    Usually V is the one row [phi; 1], of which the last entry may turn too, since a common phase changes no
    SNR. With more rows, V is a *factor* of the semidefinite relaxation's matrix: Psi = V^T conj(V).
    """

    def __init__(
        self,
        problem: ProblemData | Task,
        V: Array,
        manifold: Manifold,
        after: Ascent | None,
        transmit: Array = _EMPTY,
    ) -> None:
        self.rank, self.size = V.shape
        self.manifold = manifold
        coordinates = _coordinates(V, manifold)
        x = np.concatenate([coordinates, transmit], axis=None)
        super().__init__(x, problem.objective, problem.weights, after)
        self.transmit = self._part(coordinates.size, transmit.shape)

        free = manifold.mobility(self.size - 1)
        shape = _EMPTY
        if curve := manifold.curve:
            shape = np.array([curve.beta_min, curve.exponent, np.cos(curve.offset), np.sin(curve.offset)])
        amplitude = np.zeros((2, self.size))
        amplitude[0] = 1
        points, gradient, scale = self._part(0, coordinates.shape)
        self.elements = Elements(
            points, gradient, scale, self._V_in(x), manifold.real, free, shape, amplitude, np.empty(self.size)
        )

    def _V_in(self, flat: Array) -> Split:
        return flat[: 2 * self.rank * self.size].reshape(2, self.rank, self.size)

    def factor(self) -> Array:
        """V at the last point, which is the one that the users' slopes belong to."""
        return join(self.elements.V)

    def best_factor(self) -> Array:
        """V at the point with the highest objective."""
        return join(self._V_in(self.lbfgs.best))

    def phi(self) -> Array:
        """The best point of an ascent of rank one."""
        phi = unlift(self.best_factor()[0])
        return phi if self.manifold.curve is None else self.manifold.curve.project(phi)

    def best_transmit(self) -> Array:
        return self.lbfgs.best[self.elements.x.size :].reshape(self.transmit.x.shape)

    def run_to_end(self, tol: float, max_evaluations: int) -> End:
        """A whole ascent of rank one."""
        converged = self.run(tol, max_evaluations)
        pulls_inwards = bool(self.elements.radial[:-1].max(initial=0) > 0)
        return End(self.phi(), self.value, self.evaluations, converged, pulls_inwards)


def _coordinates(V: Array, manifold: Manifold) -> Array:
    """(2 rank or 2 rank + 1, N + 1): each column of V as a point on or near a real unit sphere."""
    if len(V) == 1 and not (manifold.inside or V.all()):  # zero has no nearest point on the circle
        V = unit(V)
    rows = [V.real, np.zeros(V.shape) if manifold.real else V.imag]
    if manifold.inside:
        depth = np.zeros((1, V.shape[1]))  # the constant has none
        least = LEAST_DEPTH * (1 if manifold.free is None else manifold.free)
        depth[0, :-1] = np.sqrt(np.maximum(1 - squared(V[:, :-1]).sum(axis=0), least))
        rows.append(depth)
    return np.concatenate(rows)


def balanced_steps(data: ProblemData, phi: Array, manifold: Manifold, tol: float, budget: int) -> End:
    """A whole ascent by balanced steps. It is for max-min, off any curve. `budget` counts evaluations."""
    A, streams = data.split_B, None
    if data.n_streams > 1:
        A, C = data.split_sides
        streams = Streams(C, data.leak)
    model = Model(A, data.own, data.weights, manifold.mobility(len(phi)), manifold.inside)
    loop = balance_stiff_surface if data.is_stiff else balance_surface
    return End(*call(loop, model, streams, phi, tol, budget))


def aligned_start(data: ProblemData, rank: int, rng: np.random.Generator, inside: bool = False) -> Array:
    """(rank, N + 1): a random start. Each row is `aligned_phases`, with noise of its own.

    With `inside`, a surface that causes interference starts at a low amplitude.
    """
    aligned = lift(data.aligned_phases(turn=0.0))
    V = aligned + START_NOISE * gaussian(rng, rank, aligned.size)
    V /= np.sqrt(squared(V).sum(axis=0))
    if inside and data.n_streams > 1:
        V[:, :-1] *= LOW_AMPLITUDE
    return V


class SurfaceAscent(FactorAscent):
    """The surface, or its relaxation, for fixed beams."""

    softening = Softening(_EMPTY, np.empty((2, 0, 0)), np.empty((2, 0, 0)))  # none; see `NullingAscent`

    def __init__(
        self, data: ProblemData, V: Array, manifold: Manifold = CIRCLE, after: Ascent | None = None
    ) -> None:
        super().__init__(data, V, manifold, after)
        self.data = data
        self.users["own"] = data.own
        self.flops = 16 * data.D.size * V.size

    def _resume(self) -> None:
        state = self.elements, self.lbfgs
        if self.data.n_streams == 1:
            call(ascend_multicast, self.data.split_B, *state)
        else:
            call(ascend_downlink, *self.data.split_sides, self._leak(), self.softening, *state)

    def _leak(self) -> Array:
        """The interference from which the preconditioner is built."""
        return self.data.leak

    def settled_amplitudes(self, Y: Array) -> Array:
        """The amplitudes for which the last point is most nearly stationary, given its true ones, Y."""
        return Y


class SpanAscent(Ascent):
    """Multicast on a very large surface, in variables whose number does not grow with it.

    At any optimum of multicast or its relaxation, V is a combination u (rank, K) of the users' own best
    settings, with its columns then scaled to unit length. So u can serve as the variables. On a very large
    surface the objective is nearly flat in the phases at which the users receive. Those directions are curved
    in V, where steps along them stay short, and straight in u.
    """

    def __init__(self, data: ProblemData, rank: int, rng: np.random.Generator) -> None:
        needs = data.weights / data.gains
        directions = START_NOISE * gaussian(rng, rank, data.n_users)
        directions[0] += unit(data.B[:, -1])
        x = np.vstack([np.log(needs / needs.max()), directions.real, directions.imag])
        super().__init__(x.ravel(), data.objective, data.weights)
        self.data = data
        self.x, self.gradient, scale = self._part(0, x.shape)
        scale[0] = _SPAN_STEP * data.n_users / _SHARPNESS
        scale[1:] = np.sqrt(data.B.size)
        self.flops = 32 * data.B.size * rank

    def _resume(self) -> None:
        call(ascend_in_span, self.data.split_B, self.x, self.gradient, self.lbfgs)

    def _factor_at(self, x: Array) -> Array:
        V, _, _ = call(span_factor, self.data.split_B, x.reshape(self.x.shape).copy())
        return join(V)

    def factor(self) -> Array:
        """V at the last point, which is the one that the users' slopes belong to."""
        return self._factor_at(self.x)

    def phi(self) -> Array:
        """The best point of an ascent of rank one."""
        return unlift(self._factor_at(self.lbfgs.best)[0])


class JointAscent(FactorAscent):
    """The surface and the transmit side at once.

    For multicast, `transmit` is (2, rank, M): the conjugate beam at unit power, split. With `relaxed`, the
    beam and the wave that leaves the surface are factors of the same rank.
    For downlink, `transmit` is (K,): the logits of the powers in the dual uplink. A factor of rank r sets r
    copies of the effective channels side by side, which is the relaxation.
    """

    def __init__(
        self,
        task: Task,
        V: Array,
        transmit: Array,
        manifold: Manifold = CIRCLE,
        after: Ascent | None = None,
        relaxed: bool = False,
    ) -> None:
        super().__init__(task, V, manifold, after, transmit)
        self.task = task
        self.relaxed = relaxed
        K, M = len(task.weights), task.channels.n_antennas
        if task.mode == "multicast":
            self.flops = 16 * (K + M) * (self.size + M) * self.rank
        else:
            self.flops = 16 * K * (self.size + M + 2 * K) * M * self.rank + 8 * K**3

    def _resume(self) -> None:
        sides = self.task.split_sides
        state = self.elements, self.lbfgs
        if self.task.mode == "multicast":
            call(ascend_joint_multicast, *sides, self.relaxed, self.transmit, *state)
        else:
            call(ascend_joint_downlink, *sides, self.transmit, *state)
