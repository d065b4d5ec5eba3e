import numpy as np
import pytest
from helpers import MODES, close_to, cn, designed, random_channels, random_problem

import irslab as il
from irslab import MaxMin, SumRate
from irslab.solvers.core._ascents import (
    CIRCLE,
    DISC,
    Ascent,
    FactorAscent,
    JointAscent,
    Manifold,
    SpanAscent,
    SurfaceAscent,
)
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import ProblemData, Task
from irslab.solvers.core._nulling import NullingAscent
from irslab.solvers.proofs._quadratic_form import LengthsAscent
from irslab.solvers.proofs._streams import StreamsRelaxed


def assert_gradient(ascent):
    """The compiled model's gradient, against central differences of its loss."""
    x, rng = ascent.lbfgs.x, np.random.default_rng(0)
    ascent.users["log_multiplier"] = rng.standard_normal(len(ascent.users))

    def loss(point):
        x[:] = point
        ascent._begin()
        Ascent.run(ascent, 1e-3, max_evaluations=0)  # one evaluation, and no step
        return ascent.score["loss"]

    loss(x)
    point, gradient = x.copy(), ascent.lbfgs.gradient.copy()
    differences = [(loss(point + 1e-6 * e) - loss(point - 1e-6 * e)) / 2e-6 for e in np.eye(len(x))]
    if isinstance(ascent, FactorAscent) and ascent.manifold.real:  # the imaginary parts are held
        size = ascent.rank * ascent.size
        differences[size : 2 * size] = np.zeros(size)
    assert np.abs(gradient).max() > 1e-3 and gradient == close_to(differences, abs=1e-7)


CURVE = Manifold(curve=il.Practical())
MANIFOLDS = pytest.mark.parametrize(
    ("rank", "manifold"), [(1, CIRCLE), (1, DISC), (1, CURVE), (3, DISC), (3, Manifold(real=True))]
)


def factor(rank, size=6):
    return 0.4 * cn(np.random.default_rng(1), rank, size)


@MANIFOLDS
@pytest.mark.parametrize(
    ("mode", "objective"),
    [*((mode, MaxMin([1, 2, 0.5])) for mode in MODES), ("downlink", SumRate([1, 0, 3]))],
)
def test_surface_gradients(mode, objective, rank, manifold):
    assert_gradient(
        SurfaceAscent(ProblemData.of(random_problem(mode, n=5), objective), factor(rank), manifold)
    )


@MANIFOLDS
def test_nulling_gradients(rank, manifold):
    data = ProblemData.of(designed(random_channels(n=7), "downlink", 1e4))
    ascent = NullingAscent(data, factor(rank, 8), manifold, 0.1)
    multipliers = 0.002 * cn(np.random.default_rng(3), rank, 3, 3) * ~data.wanted
    ascent._begin_round(factor(rank, 8), multipliers, np.array([1e-3, 3e-3, 1e-2]))
    assert_gradient(ascent)


@pytest.mark.parametrize("power", [0.3, 100])
def test_leftover_gradient(power):
    task = Task(random_channels(n=5, k=4), "downlink", power, 0, MaxMin([1, 2, 0.5, 1]))
    assert_gradient(LengthsAscent(StreamsRelaxed(task, DISCS, np.eye(4, 1)), factor(3)))


@pytest.mark.parametrize("rank", [1, 3])
def test_span_gradient(rank):
    assert_gradient(SpanAscent(ProblemData.of(random_problem("multicast")), rank, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("relaxed", "rank", "manifold"),
    [
        *((False, 1, manifold) for manifold in (CIRCLE, DISC, CURVE)),
        (True, 3, CIRCLE),
    ],
)
def test_joint_multicast_gradients(relaxed, rank, manifold):
    task = Task(random_channels(n=5), "multicast", 2.0, 0, MaxMin([1, 2, 0.5]))
    beam = np.random.default_rng(2).standard_normal((2, rank, 4))
    assert_gradient(JointAscent(task, factor(rank), beam, manifold, relaxed=relaxed))


@MANIFOLDS
@pytest.mark.parametrize("k", [3, 6])
@pytest.mark.parametrize("objective", [MaxMin, SumRate])
def test_joint_downlink_gradients(objective, k, rank, manifold):
    task = Task(random_channels(n=5, k=k), "downlink", 2.0, 0, objective(1 + np.arange(k)))
    assert_gradient(JointAscent(task, factor(rank), np.random.default_rng(2).standard_normal(k), manifold))
