"""The driver of the compiled optimiser, and the variables that describe a surface to it."""

from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._surfaces import Practical, unit
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.core._goals import Goal
from irslab.solvers.core._links import Link
from irslab.solvers.kernels import _lbfgs
from irslab.solvers.kernels._arrays import join
from irslab.solvers.kernels._jit import Program, steps_per_call
from irslab.solvers.kernels._shapes import (
    Curve,
    Rows,
    follow_curve,
    follow_curve_back,
    make_tangent,
    make_vector_tangent,
    normalise,
    normalise_vector,
)
from irslab.solvers.kernels._users import SHARPNESS, Users

NO_VARIABLES = np.empty(0)


def new_users(goal: Goal) -> Users:
    count = len(goal.weights)
    return Users(
        level=np.zeros(count),
        priority=goal.priority,
        log_weight=np.zeros(count),
        share=np.zeros(count),
        summary=np.array([0.0, 0.0, 0.0, goal.sharpness]),
    )


class Ascent:
    """A resumable run of the multiplier method from the flat starting point `x`. A subclass sets the model.

    after: an earlier run, whose user weights and count of evaluations carry over.
    """

    users: Users
    model: Program  # reads x, and writes the users' levels, the objective and its gradient
    flops: float  # of one evaluation

    def __init__(self, x: Array, goal: Goal, after: "Ascent | None" = None) -> None:
        memory = tuning.lbfgs_memory(x.size)
        self.goal = goal
        self.users = new_users(goal)
        if after is not None:
            self.users.log_weight[:] = after.users.log_weight
        vectors = np.zeros((7, x.size))
        vectors[0] = vectors[3] = x.ravel()
        self.state = _lbfgs.State(
            x=vectors[0],
            gradient=vectors[1],
            scale=vectors[2],
            best=vectors[3],
            work=vectors[4:],
            pairs=np.empty((2, memory, x.size), np.float32),
            products=np.empty((2, memory)),
            numbers=_lbfgs.first_numbers(0 if after is None else after.evaluations),
        )

    def restart(self, x: Array) -> None:
        """Begin a new run from x. That is much quicker than laying out a new ascent."""
        self.state.x[:] = self.state.best[:] = x
        self.state.numbers[:] = _lbfgs.first_numbers(0)
        self.users.log_weight[:] = 0
        self.users.summary[SHARPNESS] = self.goal.sharpness

    def one_sphere(self, offset: int = 0) -> Link:
        """Hold the variables from `offset` on to unit length together."""
        x, gradient, scale = (flat[offset:] for flat in self.state[:3])
        return Link([normalise_vector.on(x)], [make_vector_tangent.on(x, gradient, scale)])

    @property
    def level(self) -> float:
        """The objective at the best point."""
        return self.goal.from_merit(self.state.numbers[_lbfgs.BEST])

    @property
    def evaluations(self) -> int:
        return int(self.state.numbers[_lbfgs.EVALUATIONS])

    def run(self, tol: float, max_evaluations: int) -> bool:
        """Continue until converged (True), or else until `max_evaluations` have been spent in all.

        There is always one evaluation, so that the point is feasible and the user weights belong to it.
        """
        numbers = self.state.numbers
        numbers[_lbfgs.TOL] = self.goal.kernel_tol(tol)
        chunk = steps_per_call(self.flops + 8 * self.state.pairs.size)
        while True:
            numbers[_lbfgs.STOP] = min(self.evaluations + chunk, max_evaluations)
            converged = _lbfgs.optimise(self.model.code, self.users, self.state)
            if converged or self.evaluations >= max_evaluations or self.out_of_range:
                return bool(converged)

    def take_point(self, other: "Ascent") -> None:
        """Start exactly where an ascent in the same variables stands."""
        self.state.x[:] = other.state.x

    def count_as_own(self, later: "Ascent") -> None:
        """Add the evaluations of an ascent that went on from this one."""
        self.state.numbers[_lbfgs.EVALUATIONS] = later.evaluations

    def go_on_afresh(self) -> None:
        """Go on from the last point after the model's numbers have changed."""
        self.state.numbers[_lbfgs.BEST] = -np.inf
        self.state.numbers[_lbfgs.LAST_GAP] = np.inf
        self.users.summary[SHARPNESS] = self.goal.sharpness

    @property
    def out_of_range(self) -> bool:
        """Whether the gradient was not finite, which ends a run."""
        return bool(self.state.numbers[_lbfgs.STOP] < 0)


class Shape(NamedTuple):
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


CIRCLE = Shape()
DISC = Shape(inside=True)


class FactorAscent(Ascent):
    """An ascent in V (rank, N + 1), whose columns have unit norm, and then in any transmit variables.

    Rank one is the problem itself, with V = [phi; 1] up to a common phase. A higher rank relaxes it.
    A subclass's model begins with `self.surface`, which sets `self.V` and takes its gradient `self.dV`.
    """

    def __init__(
        self, V: Array, goal: Goal, shape: Shape, after: Ascent | None, transmit: Array = NO_VARIABLES
    ) -> None:
        self.rank, self.size = V.shape
        self.shape = shape
        super().__init__(_variables(V, shape, transmit), goal, after)
        self.offset = self.state.x.size - transmit.size
        self._transmit_shape = transmit.shape
        seen = self.rank if shape.real else 2 * self.rank
        self.points = self._points(2 * self.rank + shape.inside, seen)
        self._hold(shape)

        self.V = self._factor_part(self.state.x)
        self.dV = self._factor_part(self.state.gradient)
        self.surface = Link(
            [normalise.on(self.points.x, self.points.work[0])], [make_tangent.on(self.points)]
        )
        if shape.curve is not None:
            self.V = np.empty_like(self.V)
            curve = _curve(shape.curve, self.points.x)
            self.surface.there.append(follow_curve.on(curve, self.V))
            self.surface.back.insert(0, follow_curve_back.on(curve, self.points.gradient))

    def restart_at(self, V: Array, shape: Shape, transmit: Array = NO_VARIABLES) -> None:
        """`shape` may differ from the first in its free elements alone."""
        self.restart(_variables(V, shape, transmit))
        self.points.free[:] = 1
        self._hold(shape)

    def _points(self, planes: int, seen: int) -> Rows:
        """View the first part of the flat vectors as N + 1 points on spheres."""
        x, gradient, scale = (flat[: self.offset].reshape(planes, self.size) for flat in self.state[:3])
        work = np.zeros((4, self.size))
        work[1] = 1
        return Rows(x, gradient, gradient[:seen], scale, stiffness=work[0], free=work[1], work=work[2:])

    def _hold(self, shape: Shape) -> None:
        if shape.free is not None or shape.curve is not None:
            self.points.free[-1] = 0  # a common phase is no longer free to choose
        if shape.free is not None:
            self.points.free[:-1] = shape.free

    def _factor_part(self, flat: Array) -> Array:
        return flat[: 2 * self.rank * self.size].reshape(2, self.rank, self.size)

    def factor(self) -> Array:
        """V at the last point, which matches the user weights."""
        return join(self._factor_part(self.state.x))

    def finished_factor(self) -> Array:
        """V at the best point."""
        return join(self._factor_part(self.state.best))

    def visible_factor(self) -> Array:
        """The same as the users see it. It differs on a curve."""
        return join(self.V)

    def phi(self) -> Array:
        """The best point of a rank-one run."""
        v = self.finished_factor()[0]
        phi = v[:-1] * v[-1].conj()
        return phi if self.shape.curve is None else self.shape.curve.project(phi)

    def transmit(self, best: bool = True) -> Array:
        """The transmit variables, at the best point or the last."""
        flat = self.state.best if best else self.state.x
        return flat[self.offset :].reshape(self._transmit_shape).copy()

    def pulls_inwards(self) -> bool:
        """Whether, at the last point, some element would gain from an amplitude under 1."""
        radial_gradient = self.points.work[0, :-1]
        return bool(radial_gradient.max(initial=0) > 0)


def _variables(V: Array, shape: Shape, transmit: Array) -> Array:
    if len(V) == 1 and not (shape.inside or V.all()):  # zero has no nearest point on the circle
        V = unit(V)
    planes = [V.real, np.zeros(V.shape) if shape.real else V.imag]
    if shape.inside:
        planes.append(_depth(V, shape.free))
    return np.concatenate([*planes, transmit], axis=None)


def _depth(V: Array, free: Array | None) -> Array:
    """(1, N + 1): the unseen coordinate that brings each column to unit norm. The constant has none."""
    least = tuning.LEAST_DEPTH * (1 if free is None else free)
    depth = np.zeros((1, V.shape[1]))
    depth[0, :-1] = np.sqrt(np.maximum(1 - squared(V[:, :-1]).sum(axis=0), least))
    return depth


def _curve(surface: Practical, x: Array) -> Curve:
    parameters = [surface.beta_min, surface.exponent, np.cos(surface.offset), np.sin(surface.offset)]
    return Curve(x, np.array(parameters), np.empty_like(x))
