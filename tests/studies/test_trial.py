from helpers import close_to

import irslab as il
from irslab.studies import _trial


def test_the_shared_beams_are_designed_once_and_charged_to_no_method(monkeypatch):
    calls = []
    design_beams = _trial.problem_for

    def slow(*args):
        calls.append(args)
        return design_beams(*args)

    monkeypatch.setattr(_trial, "problem_for", slow)
    monkeypatch.setattr(_trial, "clock", lambda: float(len(calls)))  # only designing the beams takes time
    scenario = il.Scenario(n_elements=2, n_antennas=2, n_users=2)
    results = il.sweep({"a": "no_surface", "b": "no_surface"}, scenario, n_draws=1, progress=False)
    assert len(calls) == 1
    assert (results.seconds == 0).all()


def test_the_joint_bound_is_design_bound_on_the_trial():
    channels = il.Scenario(n_elements=6, n_antennas=3, n_users=2).draw(0)
    modes = ["multicast", "downlink"]
    results = il.sweep(
        ["joint", "joint_bound"], [channels], grid={"mode": modes}, power_dbm=20, progress=False
    )
    for mode in modes:
        reached, bound = results.min_snr.sel(mode=mode).values.ravel()
        assert bound == close_to(il.design_bound(channels, mode, 0.1).value, rel=1e-3, abs=0)
        assert reached <= bound
