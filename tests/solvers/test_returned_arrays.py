"""An array that a function returns is the caller's own: it may be changed, and no later call notices."""

import numpy as np
import pytest
from helpers import changed, random_channels

import irslab as il
from irslab.classroom import printed_admm

C = random_channels()
SILENT = changed(C, h=0 * C.h, f=None)
PHI = np.ones(C.n_elements, complex)
PROBLEM = il.Multicast(C, np.ones(C.n_antennas))
SURFACES = [il.Ideal(), il.UnitModulus(), il.Discrete(2), il.States([1, -1]), il.Practical()]

CALLS = {
    **{f"multicast {m}": lambda m=m: il.multicast_beam(C, 1.0, PHI, method=m) for m in ("sdr", "auto")},
    "multicast, no channel": lambda: il.multicast_beam(SILENT, 1.0, method="auto"),
    **{
        f"downlink {m}": lambda m=m: il.downlink_beams(C, 1.0, method=m)
        for m in ("auto", "zero_forcing", "maximum_ratio", "wmmse")
    },
    "downlink sum rate": lambda: il.downlink_beams(C, 1.0, objective=il.SumRate()),
    **{f"project {s}": lambda s=s: s.project(PHI) for s in SURFACES},
    "states": lambda: il.Discrete(2).states(PHI),
    "effective": lambda: C.effective(PHI),
    "effective, no surface": C.effective,
    "snr": PROBLEM.snr,
    "alpha": lambda: PROBLEM.alpha,
    "beta": lambda: PROBLEM.beta,
    "weights": lambda: il.MaxMin([1, 2]).weights_for(2),
    "to_db": lambda: il.to_db(C.noise_power),
    "dbm_to_watts": lambda: il.dbm_to_watts(C.noise_power),
    "users": il.Scenario().positions,
    "fixed users": il.Scenario(n_users=2, user_positions=[(10, 2), (10, 3)]).positions,
    "linear array": lambda: il.LinearArray().positions(4),
    "planar array": lambda: il.PlanarArray(columns=2).positions(4),
    "response": lambda: il.LinearArray().response(4, [[1, 0, 0]]),
    "printed_admm": lambda: printed_admm(PROBLEM, 0, start=PHI),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_returned_array_may_be_changed(name):
    result = CALLS[name]()
    before = result.copy()
    result += 1
    assert np.array_equal(CALLS[name](), before)
