import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import irslab as il
from irslab import classroom
from irslab.classroom._run import Run
from irslab.studies._figure import _METHODS
from irslab.studies._methods import NAMED
from irslab.studies._sweep import _OWN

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
    assert [line.get_label() for line in ax.lines] == [f"transmit power = {p} dBm" for p in (0, 10, 20)]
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
    assert "SNR target = 20" in il.plot(results, by=name).axes[0].lines[1].get_label()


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
        (bars,) = il.plot(run().sel(power_dbm=0), intervals=intervals).axes[0].collections
        assert any(len(segment) for segment in bars.get_segments()) == intervals


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1e-3, 1], "log"),
        ([1, 2, 4, 8, 128], "log"),
        ([0, 0.001, 0.01, 0.1], "symlog"),
        ([300, 0, 3, 30], "symlog"),
        ([0.01, 1], "linear"),
        ([0, 1], "linear"),
        ([0, 25, 50, 100, 200], "linear"),
        ([-1, 0, 1], "linear"),
    ],
)
def test_the_scale_of_the_x_axis_keeps_the_points_apart(values, scale):
    figure = il.plot(run().sel(power_dbm=0, n_elements=[2] * len(values)).assign_coords(n_elements=values))
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert ax.get_xscale() == scale and list(ax.lines[0].get_xdata()) == sorted(values)
    shares = (ax.transData - ax.transAxes).transform(ax.lines[0].get_xydata())[:, 0]
    assert np.diff([0, *shares, 1]).min() > 0.03


@pytest.mark.parametrize(
    "grid",
    [
        {"power_dbm": [0, 0.1, 10, 30]},
        {"irs_position": [(x, 30) for x in (0, 0.5, 20, 60)]},
        {"n_elements": [10, 11, 40, 100]},
        {"n_elements": [4, 8, 16, 256]},
    ],
)
def test_close_values_leave_decibels_metres_and_narrow_grids_on_a_linear_axis(grid):
    assert il.plot(run(grid=grid)).axes[0].get_xscale() == "linear"


def test_close_values_keep_the_ticks_that_the_caller_chose():
    _, ax = plt.subplots()
    ax.set_xticks([1, 64, 128])
    il.plot(run(grid={"n_elements": [1, 2, 64, 128]}), ax=ax)
    assert ax.get_xscale() == "linear" and list(ax.get_xticks()) == [1, 64, 128]


@pytest.mark.parametrize("name", ["user_area", "user_positions"])
def test_a_grid_of_several_pairs_has_categories_that_show_every_number(name):
    (ax,) = il.plot(run(grid={name: [((0, 5), (0, y)) for y in (5, 9)]})).axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["((0, 5), (0, 5))", "((0, 5), (0, 9))"]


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


def as_if(names, grid=GRID):
    """Results that stand for these methods, without running any of them."""
    results = run({f"method {number}": product for number in range(len(names))}, grid)
    return results.assign_coords(algorithm=list(names))


SIZES = {"n_elements": [2, 4]}
SEVEN = ["bound", "mine", "admm_projected", "scheme1", "joint", "random_phases", "no_surface_optimised"]
LONG = "Proposed alternating optimisation, with prior"


def test_a_renamed_method_is_still_marked_for_fixed_beams():
    labels = {"auto": "Proposed", "joint": "Joint"}
    few = il.plot(as_if(["auto", "admm", "joint"]), labels=labels)
    assert legend(few) == ["Proposed (fixed beams)", "ADMM (fixed beams)", "Joint"]
    many = il.plot(as_if(["auto", "admm", "bound", "joint", "wmmse"]), labels=labels)
    assert legend(many) == ["Proposed†", "ADMM†", "Upper bound†", "Joint", "WMMSE", "† fixed beams"]


def test_every_look_is_unlike_the_others():
    looks = [classroom.style(name) for name in _METHODS]
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(looks)  # in grey
    assert len({(look["color"], look["linestyle"]) for look in looks}) == len(looks)  # without markers
    assert len({classroom.style(name)["marker"] for name in NAMED}) == len(NAMED)  # with `by`


@pytest.mark.parametrize("by", [None, "power_dbm"])
def test_a_built_in_method_looks_the_same_in_any_company(by):
    names = [*"abcdefgh", "theory", *reversed(NAMED)]
    lines = il.plot(as_if(names).sel(power_dbm=[0]), by=by).axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(names)
    for name, line in zip(names, lines, strict=True):
        if name in NAMED:
            (alone,) = plt.plot([], [], **classroom.style(name))
            assert (line.get_color(), line.get_marker()) == (alone.get_color(), alone.get_marker())
            assert by or line.get_linestyle() == alone.get_linestyle()


def test_intervals_stand_side_by_side_and_lines_stay_in_place():
    results = as_if(["bound", "auto", "admm"]).sel(power_dbm=[0, 10])
    figure = il.plot(results, along="n_elements", by="power_dbm")
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert all(list(line.get_xdata()) == [2, 4] for line in ax.lines)
    pixels = [bars.get_transform().transform(bars.get_segments()[0])[0, 0] for bars in ax.collections]
    assert len(pixels) == 6 and pixels[0] > ax.bbox.x0
    assert np.diff(pixels).min() * 72 / figure.dpi > 2 * ax.collections[0].get_linewidth()[0]
    high = il.summarize(results).high["bound", 2, 0]
    assert ax.collections[0].get_segments()[0][1, 1] == pytest.approx(il.to_db(high))


@pytest.mark.parametrize("names", [SEVEN, ["mine", "joint"]])
@pytest.mark.parametrize("labels", [{}, {"mine": LONG}, {"bound": LONG}])
@pytest.mark.parametrize(("grid", "kind"), [(SIZES, "mean"), ({}, "mean"), ({}, "cdf")])
def test_many_or_long_labels_fit_a_column(names, labels, grid, kind):
    figure = il.plot(as_if(names, grid), labels=labels, kind=kind)
    figure.draw_without_rendering()
    assert figure.get_figwidth() == 3.5
    for artist in *figure.legends, figure.axes[0].xaxis, figure.axes[0].yaxis.label:
        box = artist.get_tightbbox()
        assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)
    assert all(each.get_window_extent().height < figure.bbox.height / 4 for each in figure.legends)


def test_every_name_that_a_grid_may_hold_is_put_in_words():
    results = run(grid=SIZES)
    for name in [field.name for field in dataclasses.fields(il.Scenario)] + _OWN:
        renamed = results.rename(n_elements=name)
        texts = [il.plot(renamed).axes[0].get_xlabel(), *legend(il.plot(renamed, by=name, kind="cdf"))]
        assert "_" not in "".join(texts), name
        plt.close("all")
    assert il.plot(results.rename(n_elements="my_gain")).axes[0].get_xlabel() == "my_gain"


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("mode", ["multicast", "downlink"], ["multicast", "downlink"]),
        ("objective", [repr(il.MaxMin()), repr(il.SumRate())], ["max-min SNR", "sum rate"]),
        ("beams_for", ["direct", "identity"], ["beams for direct links", "beams for φ = 1"]),
        ("direct_path", [True, False], ["with direct path", "no direct path"]),
        ("rician_bs_irs", [0, 10], ["BS–IRS Rician factor = 0", "BS–IRS Rician factor = 10"]),
        ("noise_dbm", [-80, -70], ["noise power = -80 dBm", "noise power = -70 dBm"]),
        ("my_case", ["direct", "LoS"], ["my_case = direct", "my_case = LoS"]),
    ],
)
def test_titles_and_legends_are_in_words(name, values, words):
    results = run().sel(power_dbm=[0, 10]).rename(power_dbm=name).assign_coords({name: values})
    assert [ax.get_title() for ax in il.plot(results, along="n_elements").axes] == words
    assert legend(il.plot(results, by=name))[1:] == words


@pytest.mark.parametrize(
    ("grid", "label"),
    [
        ({"irs_position": [(40, 30), (0, 30), (10, 30)]}, "x of IRS position (m)"),
        ({"bs_position": [(-50, y, 5) for y in np.array([0.0, 10, 40])]}, "y of BS position (m)"),
        ({"user_positions": [[(x, 2)] for x in (0, 10, 40)]}, "x of user positions (m)"),
    ],
)
def test_positions_that_differ_in_one_coordinate_get_a_numeric_axis(grid, label):
    (ax,) = il.plot(run(grid=grid | SIZES), by="n_elements").axes
    assert ax.get_xlabel() == label
    assert list(ax.lines[0].get_xdata()) == [0, 10, 40] and ax.lines[0].get_linestyle() == "-"


@pytest.mark.parametrize(
    ("positions", "labels", "ticks"),
    [
        ([(0, 30), (5, 20)], {}, ["(0, 30)", "(5, 20)"]),
        ([(0, 30), (0, 30, 5)], {}, ["(0, 30)", "(0, 30, 5)"]),
        ([(0, 30), (5, 30)], {(0, 30): "near", (5, 30): "far"}, ["near", "far"]),
    ],
)
def test_other_positions_are_categories(positions, labels, ticks):
    (ax,) = il.plot(run(grid={"irs_position": positions}), labels=labels).axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ticks
