"""A sweep names an answer to another question, the line that failed, and each method as it was labelled."""

from importlib import metadata

import matplotlib.pyplot as plt
import numpy as np
import pytest

import irslab as il
from irslab.classroom import style

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMALL = il.Scenario(n_elements=16, n_antennas=4, n_users=3)


def run(methods, **options):
    return il.sweep(methods, SMALL, n_draws=2, progress=False, **options)


def weak(trial):
    return il.Multicast(trial.channels, trial.problem.beam / 2)


@pytest.mark.parametrize(
    "method, options, message",
    [
        (lambda t: il.design(t.channels, t.mode, 100 * t.power), {}, "1 W, where the trial has 0.01 W"),
        (lambda t: il.solve(weak(t)), {}, "0.0025 W, where the trial has 0.01 W"),
        (lambda t: il.design(t.channels, "multicast", t.power), {"mode": "downlink"}, "for multicast, where"),
        (lambda t: il.solve(t.problem), {"objective": il.MaxMin([1, 2, 3])}, "where the sweep asks for"),
        (lambda t: il.solve(t.problem), {"mode": "downlink", "objective": il.SumRate()}, "asks for SumRate"),
        (lambda t: il.upper_bound(t.problem, surface=il.Discrete(1)), {}, r"Discrete\(bits=1\) .* Ideal"),
        (lambda t: il.upper_bound(weak(t)), {}, "not proved for the trial's channels, beams"),
        (lambda t: il.design_bound(SMALL.draw(9), t.mode, t.power), {}, "not proved"),
        (lambda t: il.design_bound(il.Scenario(n_elements=2).draw(0), t.mode, t.power), {}, "not proved"),
        (lambda t: il.design_bound(t.channels, t.mode, t.power / 2), {}, "Bound for a power of 0.005 W"),
        (lambda t: il.design_bound(t.channels, "downlink", t.power), {}, "Bound for downlink, where"),
    ],
)
def test_an_answer_to_another_question_is_kept_with_one_warning(method, options, message):
    with pytest.warns(UserWarning, match=f"'mine' returned .*{message}") as caught:
        results = run({"mine": method}, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert results.min_snr.notnull().all() and "'mine' returned" in results.notes


@pytest.mark.parametrize("mode", ["multicast", "downlink"])
@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Practical()])
def test_fair_answers_pass_in_silence(mode, surface):
    methods = {
        "solve": lambda t: il.solve(t.problem, surface=t.surface, objective=il.MaxMin([2, 2, 2])),
        "bound": lambda t: il.upper_bound(t.problem, surface=t.surface),
        "loose": lambda t: il.upper_bound(t.problem),
        "joint": lambda t: il.design_bound(t.channels, t.mode, t.power, surface=t.surface),
    }
    assert "notes" not in run(methods, mode=mode, surface=surface).attrs


def test_under_targets_any_power_is_fair():
    run([lambda t: il.least_power(t.channels, t.mode, t.targets)], targets=[1, 2, 3])


def test_labels_appear_as_typed(tmp_path):
    methods = {"theory": "no_surface", "admm": lambda t: 1.0, "scs": "no_surface", "no_surface": "no_surface"}
    il.save_results(run(methods, grid={"power_dbm": [0, 5]}), tmp_path / "a.nc")
    results = il.load_results(tmp_path / "a.nc")
    figure = il.plot(results)
    assert figure.axes[0].get_legend_handles_labels()[1] == ["theory", "admm", "scs", "No surface"]
    assert list(il.summarize(results).index.unique("algorithm")) == list(methods)
    assert style("theory")["label"] == "theory"
    plt.close(figure)


def singular(trial):
    return np.linalg.inv(np.zeros((2, 2)))


def test_a_method_that_always_fails_is_shown_by_its_line():
    with pytest.warns(UserWarning, match="in singular, at .*test_fairness.py"):
        results = run({"mine": lambda t: singular(t), "other": "no_surface"})
    line = f"line {singular.__code__.co_firstlineno + 1}: return np.linalg.inv"
    for drop_failed in False, True:
        with pytest.raises(ValueError, match=line) as caught:
            il.plot(results, drop_failed=drop_failed)
        assert "drop_failed" not in str(caught.value)


def test_a_missing_package_does_not_fail_a_finished_sweep(monkeypatch, tmp_path):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: version("absent" if name == "cvxpy" else name))
    results = run("no_surface")
    il.save_results(results, tmp_path / "a.nc")
    assert "cvxpy" not in results.versions and "numpy" in results.versions
