import numpy as np
import pytest
from helpers import MODES, cn, db, designed, random_channels, random_problem

import irslab as il
from irslab.solvers._core import BeamAscent, SurfaceAscent
from irslab.solvers._forms import Forms
from irslab.solvers._joint import JointAscent, Task
from irslab.solvers.kernels._lbfgs import evaluate


def assert_gradient(ascent):
    """The kernels' source runs as plain Python here, against central differences."""
    x, rng = ascent.state.x, np.random.default_rng(0)
    ascent.users.log_weight[:] = rng.standard_normal(len(ascent.users.level))
    evaluate(ascent.model, ascent.users)
    point, gradient = x.copy(), ascent.state.gradient.copy()

    def value(step):
        x[:] = point + step
        return evaluate(ascent.model, ascent.users)

    differences = [(value(1e-6 * e) - value(-1e-6 * e)) / 2e-6 for e in np.eye(len(x))]
    assert np.abs(gradient).max() > 1e-3 and gradient == pytest.approx(differences, abs=1e-7)


SHAPES = [{}, {"inside": True}, {"curve": il.Practical()}]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("rank", "shape"), [(1, SHAPES[0]), (1, SHAPES[1]), (1, SHAPES[2]), (3, SHAPES[1])])
def test_surface_gradients(mode, rank, shape):
    V = 0.4 * cn(np.random.default_rng(1), rank, 6)
    assert_gradient(SurfaceAscent(Forms.of(random_problem(mode, n=5)), V, **shape))


def test_beam_gradient():
    rng = np.random.default_rng(1)
    assert_gradient(BeamAscent(cn(rng, 5, 4), cn(rng, 2, 4)))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("k", [3, 6])
def test_joint_gradients(mode, shape, k):
    rng, task = np.random.default_rng(1), Task(random_channels(n=5, k=k), mode, 2.0, il.Ideal(), 0)
    extra = rng.standard_normal((2, 4) if mode == "multicast" else k)
    assert_gradient(JointAscent(task, 0.5 * cn(rng, 5), extra, **shape))


@pytest.mark.parametrize(("mode", "draws", "gain"), [("multicast", 20, 0.5), ("downlink", 6, 0.25)])
def test_joint_design_beats_alternation(mode, draws, gain):
    gains = []
    for seed in range(draws):
        c = il.Scenario().draw(seed)
        joint = il.design(c, mode, 0.01)
        assert np.linalg.norm(joint.beams) ** 2 == pytest.approx(0.01) and joint.status == "converged"
        gains.append(db(joint.min_snr / il.design(c, mode, 0.01, "alternating").min_snr))
    assert np.mean(gains) > gain


@pytest.mark.parametrize("mode", MODES)
def test_one_user_with_a_line_of_sight_reaches_the_closed_form(mode):
    rng = np.random.default_rng(0)
    a, b, h = cn(rng, 30), cn(rng, 4), cn(rng, 1, 30)
    optimum = 2 * np.abs(a * h).sum() ** 2 * np.linalg.norm(b) ** 2
    assert il.design(il.Channels(np.outer(a, b), h, None, 1), mode, 2.0).min_snr == pytest.approx(
        optimum, rel=1e-5
    )


@pytest.mark.parametrize("power", [1e-6, 1e4])
@pytest.mark.parametrize("mode", MODES)
def test_a_design_cannot_be_improved_by_either_half(mode, power):
    c = il.Scenario(n_elements=80, n_antennas=8, n_users=6).draw(0)
    joint = il.design(c, mode, power)
    problem = (il.Multicast if mode == "multicast" else il.Downlink)(c, joint.beams)
    assert db(il.solve(problem, start=joint.phi).min_snr / joint.min_snr) < 0.01
    assert db(designed(c, mode, power, joint.phi).snr(joint.phi).min() / joint.min_snr) < 0.01


def test_bad_designs():
    c = random_channels()
    for arguments, message in [
        ((c, "broadcast", 1), "unknown mode"),
        ((c, "downlink", 0), "power must be positive"),
        ((c, "downlink", 1, "admm"), "unknown method"),
    ]:
        with pytest.raises(ValueError, match=message):
            il.design(*arguments)
