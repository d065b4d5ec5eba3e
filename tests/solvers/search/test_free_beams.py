import numpy as np
import pytest
from helpers import MODES, close_to, cn, db, designed, random_channels

import irslab as il


@pytest.mark.parametrize(("mode", "draws", "gain"), [("multicast", 20, 0.5), ("downlink", 6, 0.25)])
def test_joint_design_beats_alternation(mode, draws, gain):
    gains = []
    for seed in range(draws):
        c = il.Scenario().draw(seed)
        joint = il.design(c, mode, 0.01)
        assert np.linalg.norm(joint.beams) ** 2 == close_to(0.01) and joint.status == "converged"
        gains.append(db(joint.min_snr / il.design(c, mode, 0.01, "alternating").min_snr))
    assert np.mean(gains) > gain


@pytest.mark.parametrize("mode", MODES)
def test_one_user_with_a_line_of_sight_reaches_the_closed_form(mode):
    rng = np.random.default_rng(0)
    a, b, h = cn(rng, 30), cn(rng, 4), cn(rng, 1, 30)
    optimum = 2 * np.abs(a * h).sum() ** 2 * np.linalg.norm(b) ** 2
    assert il.design(il.Channels(np.outer(a, b), h, None, 1), mode, 2.0).min_snr == close_to(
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
