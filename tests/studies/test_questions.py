import io
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, close_to

import irslab as il
from irslab.classroom import plot_means, style

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)


def run(methods, source=SMALL, **options):
    return il.sweep(methods, source, **{"n_draws": 2, "mode": "downlink", "progress": False} | options)


def test_one_user_without_a_surface_has_the_closed_form():
    channels = il.Scenario(n_elements=4, n_antennas=3, n_users=1).draw(0)
    gain = np.linalg.norm(channels.f) ** 2 / channels.noise_power[0]
    rate = run("no_surface_optimised", [channels], n_draws=1, objective=il.SumRate([2]))
    assert rate.sum_rate.item() == close_to(np.log2(1 + 0.01 * gain))
    assert rate.objective_value.item() == close_to(2 * np.log2(1 + 0.01 * gain))
    lean = run("no_surface_optimised", [channels], n_draws=1, targets=5)
    assert lean.power.item() == close_to(5 / gain, rel=1e-6, abs=0)


def test_the_baselines_share_their_phases_so_optimised_beams_win():
    found = run(["random_phases", "zero_forcing", "maximum_ratio", "wmmse"], surface=il.Discrete(1))
    assert (found.min_snr[0] >= found.min_snr[1:] * (1 - 1e-6)).all()
    np.testing.assert_allclose(found.power, 0.01)


def test_a_weighted_bound_is_compared_in_the_objective_only():
    found = run(["auto", "admm", "scheme1", "bound"], objective=il.MaxMin([1, 4]))
    assert (found.objective_value[:3] <= found.objective_value[3]).all()
    assert found.min_snr[3].isnull().all()
    assert il.summarize(found, quantity="sum_rate").draws.tolist() == [2, 2, 2, 0]


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("joint", {"objective": il.MaxMin([1, 2]), "grid": {"n_users": [2, 3]}}, "weights"),
        ("joint", {"grid": {"targets": [1, [1, 2, 3]]}}, "targets"),
        ("joint", {"targets": -1}, "targets"),
        ("joint", {"targets": 1, "objective": il.SumRate()}, "targets"),
        ("joint", {"surface": "ideal"}, "surface"),
        ("least_power", {}, "'least_power' needs targets"),
        ("auto", {"targets": 1}, "'auto'"),
        ("bound", {"objective": il.SumRate()}, "'bound'"),
        ("zero_forcing", {"grid": {"n_users": [2, 4]}}, "'zero_forcing'"),
    ],
)
def test_a_bad_question_is_named_before_any_work(method, options, message):
    calls = []
    with pytest.raises((ValueError, TypeError), match=message):
        run({"first": calls.append, "second": method}, **options)
    assert calls == []


def test_a_design_off_the_surface_or_short_of_the_targets_fails():
    methods = {"off": lambda t: np.full(6, 1j), "short": lambda t: il.solve(t.problem, surface=t.surface)}
    with pytest.warns(UserWarning, match="4 of 4"):
        found = run(methods, targets=1e6, surface=il.Discrete(1))
    assert "phi is not feasible on Discrete" in found.error[0, 0].item()
    assert "misses a target" in found.error[1, 0].item()


def stored_sweep(**options):
    grid = {"targets": [2, [1, 3]], "surface": [il.Ideal(), il.Discrete(2)]}
    return run(["least_power", "random_phases"], grid=grid, **options)


@pytest.mark.filterwarnings("ignore:.*computed by irslab")
def test_version_2_results_and_checkpoints_open(tmp_path):
    fixtures = ROOT / "tests" / "fixtures"
    stored = il.load_results(fixtures / "results_v2.nc")
    assert stored.targets.values.tolist() == ["2", "[1, 3]"]
    np.testing.assert_allclose(stored.min_snr.sel(targets="2", surface="Discrete(bits=2)"), 2, rtol=1e-6)
    shutil.copytree(fixtures / "checkpoint_v2", tmp_path / "c")
    resumed = stored_sweep(checkpoint=tmp_path / "c")
    assert resumed.outage.isnull().all()  # version 2 stored none
    xr.testing.assert_equal(resumed.drop_vars("outage"), stored)


def test_a_checkpoint_refuses_another_objective(tmp_path):
    run("no_surface", checkpoint=tmp_path)
    with pytest.raises(ValueError, match="objective was MaxMin"):
        run("no_surface", checkpoint=tmp_path, objective=il.SumRate())


@pytest.mark.parametrize("grid", [{}, {"n_elements": [4, 2]}, {"n_elements": [2, 4], "n_users": [1, 2]}])
def test_any_name_is_plotted_as_text(grid):
    figure = il.plot(run({"_mine": lambda t: 10.0, r"$\bad$": lambda t: 100.0}, grid=grid))
    assert [line.get_ydata()[0] for line in figure.axes[-1].lines] == close_to([10, 20])
    assert len({line.get_marker() for line in figure.axes[0].lines}) == 2
    assert not grid or len(figure.legends[0].texts) == 2
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert b"/Type3" not in pdf.getvalue()
    plt.close(figure)


def test_the_classroom_takes_a_users_name():
    figure, ax = plt.subplots()
    plot_means(ax, run({"mine": "no_surface"}, grid={"n_elements": [2, 4]}), "n_elements")
    assert ax.lines[0].get_label() == style("mine")["label"] == "mine"
    plt.close(figure)
