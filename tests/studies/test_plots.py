import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import irslab as il
from irslab import classroom
from irslab.classroom._run import Run

SCENARIO = il.Scenario(n_elements=2, n_antennas=2, n_users=1)
GRID = {"n_elements": [2, 4], "power_dbm": [0, 10, 20]}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def product(trial):
    return trial.channels.n_elements * trial.power * (1 + trial.seed[1])


def run(methods=product, grid=GRID, n_draws=3):
    return il.sweep(methods, SCENARIO, grid=grid, n_draws=n_draws, progress=False)


def test_by_puts_its_values_in_one_panel():
    (ax,) = il.plot(run(), by="power_dbm").axes
    assert [line.get_label() for line in ax.lines] == [f"power_dbm = {p}" for p in (0, 10, 20)]
    for line, watts in zip(ax.lines, [1e-3, 1e-2, 1e-1]):
        np.testing.assert_allclose(line.get_ydata(), il.to_db(2 * watts * np.array([2, 4])))


@pytest.mark.parametrize("kind", ["mean", "cdf"])
def test_curves_differ_in_grey(kind):
    results = run(dict.fromkeys("abc", product)).sel(n_elements=[2])
    (ax,) = il.plot(results, by="power_dbm", kind=kind).axes
    looks = {(line.get_marker(), line.get_linestyle(), line.get_fillstyle()) for line in ax.lines}
    assert len(looks) == len(ax.lines) == 9


def test_a_cdf_counts_every_draw_also_one_without_a_value_in_db():
    figure = il.plot(run(lambda t: [100, 0, 10, 1][t.seed[1]], {}, 4), kind="cdf")
    x, y = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(x, [np.nan, np.nan, 0, 10, 20])
    np.testing.assert_allclose(y, [0, 0.25, 0.5, 0.75, 1])
    assert figure.axes[0].get_xlabel() == "min SNR (dB)" and figure.legends


def test_a_cdf_leaves_a_failed_draw_out_for_all_methods():
    with pytest.warns(UserWarning, match="failed"):
        results = run({"a": lambda t: 1 / t.seed[1], "b": product}, {})
    with pytest.raises(ValueError, match="drop_failed"):
        il.plot(results, kind="cdf")
    lines = il.plot(results, kind="cdf", drop_failed=True).axes[0].lines
    assert [list(line.get_ydata()) for line in lines] == [[0, 0.5, 1]] * 2


@pytest.mark.parametrize("grid", [{"targets": [1, 100]}, {"targets_db": [0, 20]}])
def test_targets_are_drawn_in_db(grid):
    results, (name,) = run(grid=grid), grid
    (ax,) = il.plot(results, along=name).axes
    assert ax.get_xlabel() == "SNR target (dB)" and list(ax.lines[0].get_xdata()) == [0, 20]
    assert "targets_db = 20" in il.plot(results, by=name).axes[0].lines[1].get_label()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pdf"}, "kind"),
        ({"by": "n_element"}, "n_elements"),
        ({"by": "draw", "kind": "cdf"}, "grid parameter"),
        ({"by": "power_dbm", "along": "power_dbm"}, "different"),
        ({"kind": "cdf", "along": "power_dbm"}, "in place of along"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        il.plot(run(), **options)


@pytest.mark.parametrize("grid", [{}, GRID])
def test_tables_name_only_the_built_in_methods(grid, tmp_path, monkeypatch):
    summary = il.summarize(run({"no_surface": "no_surface", "admm": product}, grid))
    shown = []
    monkeypatch.setattr("irslab.classroom._show.display", lambda data, raw: shown.append(data["text/plain"]))
    for table in summary, summary["mean"], summary[["mean", "low"]].round(2):
        classroom.show(table)
        assert "No surface" in shown[-1] and "admm" in shown[-1] and "no_surface" not in shown[-1]
    Run("study", str(tmp_path), "").save_table(summary, "summary")
    saved = pd.read_csv(next(tmp_path.glob("*/summary.csv")))
    assert dict(zip(saved.algorithm, saved.method)) == {"no_surface": "No surface", "admm": "admm"}
    assert list(summary.index.unique("algorithm")) == ["no_surface", "admm"]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_with_by_a_method_keeps_its_look_and_the_legend_names_each_thing_once():
    results = run(
        ["auto", "admm"], {"n_elements": [2, 4], "surface": [il.Discrete(1), il.Discrete(2), il.Ideal()]}
    )
    figure = il.plot(results, by="surface", labels={"admm": "$ours", il.Ideal(): "Any", "absent": ""})
    assert legend(figure) == ["auto", r"\$ours", "1 bit", "2 bits", "Any"]
    lines = figure.axes[0].lines
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 2
    assert [line.get_linestyle() for line in lines] == ["-", "--", ":"] * 2


def test_intervals_can_be_left_out():
    for intervals in True, False:
        (band,) = il.plot(run().sel(power_dbm=0), intervals=intervals).axes[0].collections
        assert any(len(path.vertices) for path in band.get_paths()) == intervals


@pytest.mark.parametrize(
    ("ratios", "scale"), [([1e-3, 1], "log"), ([0, 1e-3, 1], "linear"), ([0.01, 1], "linear")]
)
def test_three_decades_get_a_log_axis(ratios, scale):
    assert il.plot(run(grid={"error_ratio": ratios})).axes[0].get_xscale() == scale


def test_a_method_of_zeros_is_named_in_a_cdf(tmp_path):
    figure = il.plot(run({"a": product, "b": lambda t: 0.0}, {}), kind="cdf")
    figure.savefig(tmp_path / "cdf.png")
    assert legend(figure) == ["a", "b (zero, so no value in dB)"]


def test_fixed_beams_are_marked_only_beside_a_method_with_its_own(tmp_path, monkeypatch):
    def kept(trial):
        return il.solve(trial.problem).phi

    def changed(trial):
        return il.design(trial.channels, trial.mode, trial.power)

    small = il.Scenario(n_elements=4, n_antennas=2, n_users=2)
    for _ in "first", "resumed":
        results = il.sweep(["bound", kept, changed], small, n_draws=2, checkpoint=tmp_path, progress=False)
        assert legend(il.plot(results, kind="cdf")) == [
            "Upper bound (fixed beams)",
            "kept (fixed beams)",
            "changed",
        ]
        assert il.summarize(results).fixed_beams.tolist() == [True, True, False]
    assert "fixed_beams" not in il.summarize(results.sel(algorithm=["bound", "kept"]))
    shown = []
    monkeypatch.setattr("irslab.classroom._show.display", lambda data, raw: shown.append(data["text/plain"]))
    classroom.show(il.summarize(run(["bound", "joint"], {}))["mean"])
    classroom.show({"a": ["x", "y"]})
    assert "Upper bound (fixed beams)" in shown[0] and shown[0].count("fixed") == 1
    assert shown[1].split() == ["a", "x", "y"]
