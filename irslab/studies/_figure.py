"""Draw the results of a sweep as a figure for a journal, in the style that all of irslab's plots share.

The label, colour, marker and dashes of one method's curve are together called its look. The named colours are
from Okabe and Ito's palette for colour-blind readers. Markers and dashes tell curves apart in grey print.

Importing this module loads Matplotlib, so `plot` imports it only when it is called.
"""

import itertools
import math
import re
import textwrap
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._surfaces import Practical

if TYPE_CHECKING:
    from pandas import DataFrame

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]

# The looks of the built-in methods and of the notebooks' curves: label, colour, marker and dashes. The labels
# of the built-in methods also name rows in the CSV files that notebooks save, so programs may depend on them.
_METHODS: dict[str, tuple[str, str, str, Any]] = {
    "bound": ("Upper bound", "black", "", (0, (5, 2))),
    "joint_bound": ("Joint bound", "black", "", (0, (4, 1, 1, 1))),
    "exact": ("Global optimum", "black", "+", "-"),
    "auto": ("auto", RED, "D", "-"),
    "joint": ("Joint design", RED, "D", "-"),
    "admm": ("ADMM", BLUE, "o", "-"),
    "alternating": ("Alternation", BLUE, "o", "--"),
    "admm_projected": ("ADMM, projected", SKY, "x", ":"),
    "scheme1": ("SDR, Scheme 1", GREEN, "^", "-."),
    "scheme2": ("SDR, Scheme 2", ORANGE, "v", "--"),
    "scs": ("Bound by CVXPY and SCS", PURPLE, "P", ":"),
    "printed": ("Paper's ADMM in NumPy", GREY, "s", "--"),
    "cvxpy_sca": ("SCA by CVXPY", "#882255", "X", "-."),
    "pymanopt": ("pymanopt", "#999933", "*", ":"),
    "rounded": ("Projected after design", GREY, "s", "--"),
    "no_surface": ("No surface", GREY, ".", ":"),
    "theory": ("theory", "black", "", (0, (1, 1))),
    "least_power": ("Least power", RED, "D", "-"),
    "random_phases": ("Random phases", GREEN, "s", "-."),
    "no_surface_optimised": ("No surface, best beams", GREY, "x", "--"),
    "zero_forcing": ("Zero forcing", SKY, "<", "--"),
    "maximum_ratio": ("Maximum ratio", ORANGE, ">", ":"),
    "wmmse": ("WMMSE", PURPLE, "p", "-."),
}

# Spare looks, for methods with other names. The numbers of markers and of dash patterns have no common
# factor, so cycling through both lists gives all 36 pairs before any pair repeats.
_SPARE_COLORS = ["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733"]
_SPARE_MARKERS = ["*", "^", "X", "P", "v", "d", "h", "o", "+"]
_SPARE_DASHES = [(0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (2, 2)), (0, (6, 1, 2, 1))]

FIXED_BEAMS_NOTE = " (fixed beams)"
UNPROVED_NOTE = " (not always proved)"

# With `by`, each value has dashes of its own. Where no line is drawn, the filling of the marker shows it.
_VALUE_DASHES = ["-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (8, 1, 2, 1))]
_VALUE_FILLS = ["full", "none", "left", "right", "top", "bottom"]

# Matplotlib's settings (its rcParams) for every figure.
SETTINGS: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.figsize": (7.0, 3.2),
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "image.cmap": "cividis",
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def _literal(text: str) -> str:
    """Escape text so that Matplotlib shows it as typed.

    Otherwise `$` starts a formula, and a legend leaves out a label that is empty or begins with `_`.
    """
    text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") or not text else text


def look_of(name: str, spare: int) -> dict[str, Any]:
    """Keywords for `Axes.plot`: the method's own look, or if it has none, the spare look numbered `spare`."""
    if name not in _METHODS:
        return _spare_look(_literal(name), spare)
    return dict(zip(["label", "color", "marker", "linestyle"], _METHODS[name]))


class _Curve(NamedTuple):
    """One curve of a panel: the values of the index that select its rows of the table, and its look."""

    where: dict[str, Any]
    look: dict[str, Any]


def _method_curves(names: Iterable[str], kinds: dict[Any, list[str]], labels: dict[Any, str]) -> list[_Curve]:
    """A curve for each method of one figure. No two share both marker and dashes, until the spares run out.

    kinds: a summary's attributes. A name that is not "named" is the user's, and is shown as typed.
    labels: the user's names for the legend.
    """
    spares = itertools.count()
    found: list[_Curve] = []
    for name in names:
        look = look_of(str(name), 0)
        if name in labels or name not in kinds["named"]:
            look["label"] = _literal(labels.get(name, str(name)))
        if name in kinds.get("fixed", []) and name not in labels:
            look["label"] += FIXED_BEAMS_NOTE
        if name in kinds.get("unproved", []):
            look["label"] += UNPROVED_NOTE
        if name not in _METHODS or _in_grey(look) in [_in_grey(curve.look) for curve in found]:
            look = _spare_look(look["label"], next(spares))
        found.append(_Curve({"algorithm": name}, look))
    return found


def _in_grey(look: dict[str, Any]) -> tuple[Any, Any]:
    """What remains of a look when it is printed without colour."""
    return look["marker"], look["linestyle"]


def _spare_look(label: str, number: int) -> dict[str, Any]:
    return {
        "label": label,
        "color": _SPARE_COLORS[number % len(_SPARE_COLORS)],
        "marker": _SPARE_MARKERS[number % len(_SPARE_MARKERS)],
        "linestyle": _SPARE_DASHES[number % len(_SPARE_DASHES)],
    }


# Sizes in inches. The two widths are those of IEEE's journals, and the rest suit the fonts in `SETTINGS`.
_ONE_COLUMN = 3.5
_TWO_COLUMNS = 7.16
_PANEL_HEIGHT = 2.6
_LEGEND_ROW_HEIGHT = 0.18
_LETTER_WIDTH = 0.065  # the mean width of a letter in the legend
_HANDLE_WIDTH = 0.6  # of a legend's sample line, with its margins
_MAX_PANELS_ACROSS = 3  # more would be too narrow to read at the width of a page


class PaperFigure(Figure):
    """A figure that applies `SETTINGS` when it is saved, which is when Matplotlib picks the font format."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with rc_context(SETTINGS):
            super().savefig(*args, **options)


def draw_table(
    table: "DataFrame",
    measure: str,
    kinds: dict[Any, list[str]],
    labels: dict[Any, str],
    along: str | None,
    by: str | None,
    ax: Axes | None,
) -> Figure:
    """Draw a table of means, or the distributions in a table of draws.

    Each combination of the grid parameters other than `along` and `by` gets its own panel.

    Args:
        table: the result of `summarize`, or a column "value" whose index also has the level "draw".
        measure: the name of the quantity in the table, which selects the label and the scale of its axis.
        kinds: the names that stand for built-in methods ("named"), and those to mark as for "fixed" beams or
            as "unproved".
        labels: the user's names for methods and for grid values.
        along: the grid parameter on the x axis, or None for the default.
        by: a grid parameter whose values share one panel, or None.
        ax: the axes to draw on, or None to make a new figure.
    """
    if "targets" in table.index.names and _is_numeric(table.index.unique("targets").to_numpy()):
        table = table.rename(index=to_db, level="targets").rename_axis(index={"targets": "targets_db"})
        along, by = ("targets_db" if name == "targets" else name for name in (along, by))
    grid = {str(n): table.index.unique(n).to_numpy() for n in table.index.names if n != "algorithm"}
    is_cdf = grid.pop("draw", None) is not None
    scale = SCALES.get(measure, _Scale(_literal(measure)))
    methods = table["value" if is_cdf else "mean"].dropna().index.unique("algorithm")
    curves = _method_curves(methods, kinds, labels)
    for where, look in curves:
        if scale.db_offset is not None and _rows(table, where)["value" if is_cdf else "mean"].max() == 0:
            look["label"] += " (zero, so no value in dB)"
    if along is not None and along == by:
        raise ValueError(f"along and by must name different grid parameters, found {by!r} for both")
    values = [] if by is None else grid.pop(check.choice("grid parameter", by, grid)).tolist()
    if not is_cdf:
        along = _longest(grid) if along is None else check.choice("grid parameter", along, grid)
    key: list[Line2D] = []  # the entries of the legend, if they are not the curves themselves
    if by is not None:
        has_lines = is_cdf or (along is not None and _is_numeric(grid[along]) and len(grid[along]) > 1)
        curves, key = _split(curves, by, {value: _setting(by, value, labels) for value in values}, has_lines)
    draw = _draw_distributions if is_cdf else partial(_draw_means, along=along, labels=labels)
    others = {name: values.tolist() for name, values in grid.items() if name != along}
    panels = [dict(zip(others, values)) for values in itertools.product(*others.values())]
    if ax is not None:
        if len(panels) > 1:
            raise ValueError(f"ax holds one panel. Choose one value of {', '.join(others)} with results.sel.")
        draw(ax, table, curves, scale)
        return ax.figure  # type: ignore[return-value]
    figure = _new_figure(len(panels))
    with rc_context(SETTINGS):  # which leaves the caller's own settings as they were
        for target, panel in zip(figure.axes, panels):
            draw(target, _rows(table, panel), curves, scale)
            target.set_title(
                "\n".join(
                    _brief(_setting(name, value, labels), _TITLE_WIDTH) for name, value in panel.items()
                )
            )
            if not target.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                target.set_ylabel("")
        if is_cdf or along is not None:
            _add_legend(figure, key or list(figure.axes[0].lines))
    return figure


def _split(
    methods: list[_Curve], by: str, names: dict[Any, str], has_lines: bool
) -> tuple[list[_Curve], list[Line2D]]:
    """A curve for each method at each value of `by`, and a legend's entries, which name each of those once.

    A method keeps its colour and its marker, unless another has taken that marker. The value sets the dashes,
    or without lines, the marker's filling. `names` has the name of each value.
    """
    spares = itertools.cycle(m for m in _SPARE_MARKERS if all(m != look["marker"] for _, look in methods))
    cycle: Any = _VALUE_DASHES if has_lines else _VALUE_FILLS
    values: list[dict[str, Any]] = [
        {"label": _brief(name, _LEGEND_WIDTH), "linestyle" if has_lines else "fillstyle": own}
        for name, own in zip(names.values(), itertools.cycle(cycle))
    ]
    curves: list[_Curve] = []
    key: list[Line2D] = []
    for where, look in methods:
        if look["marker"] in [entry.get_marker() for entry in key]:
            look = look | {"marker": next(spares, look["marker"])}
        key.append(Line2D([], [], **look))
        key[-1].set_linestyle("" if look["marker"] else "-")
        for value, own in zip(names, values):
            label = f"{look['label']}, {own['label']}" if methods[1:] else own["label"]
            curves.append(_Curve(where | {by: value}, look | own | {"label": label}))
    return curves, key + [
        Line2D([], [], color=GREY, marker="" if has_lines else "s", **own) for own in values
    ]


def _rows(table: "DataFrame", where: dict[str, Any]) -> "DataFrame":
    """The rows at which the named levels of the index have these values."""
    for name, value in where.items():
        table = table[table.index.get_level_values(name).isin([value])]
    return table


def _new_figure(n_panels: int) -> Figure:
    """An empty figure of a journal's width, with its panels in rows that share their y axis."""
    from matplotlib import pyplot  # imported here, because callers of `look_of` need no figure windows

    n_rows = math.ceil(n_panels / _MAX_PANELS_ACROSS)
    n_columns = math.ceil(n_panels / n_rows)
    width = _ONE_COLUMN if n_panels == 1 else _TWO_COLUMNS
    size = (width, n_rows * _PANEL_HEIGHT)
    # Jupyter turns on the display of figures when the first figure is made. If that happened inside
    # `rc_context`, leaving the context would turn it off again, and the notebook would show no later figure.
    figure = pyplot.figure(None, size, SETTINGS["figure.dpi"], layout="constrained", FigureClass=PaperFigure)
    with rc_context(SETTINGS):
        for spare in figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()[n_panels:]:
            spare.remove()
    return figure


def _add_legend(figure: Figure, handles: list[Line2D]) -> None:
    """Put the legend above the panels, where it hides no curve, and make the figure taller to hold it."""
    labels = [str(handle.get_label()) for handle in handles]
    entry_width = _HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, labels))
    n_columns = max(int(figure.get_figwidth() / entry_width), 1)
    n_rows = math.ceil(len(labels) / n_columns)
    figure.set_figheight(figure.get_figheight() + n_rows * _LEGEND_ROW_HEIGHT)
    figure.legend(handles, labels, loc="outside upper center", ncols=n_columns, handlelength=3)


# With few draws, a confidence interval may reach below zero, which has no value in dB. Its lower end is
# therefore drawn at no less than this fraction of the mean, which is 10 dB below it.
_BAND_FLOOR = 0.1
_BAND_OPACITY = 0.12  # faint enough that overlapping bands hide no curve
_DODGE = 0.5  # on an axis of categories, the methods are spread over this share of a category's width
_TITLE_WIDTH = 32  # characters per line of a panel's title, so that three titles fit side by side
_LEGEND_WIDTH = 40  # characters per line of a grid value in the legend
_MARKER_SPACING = 0.15  # between a distribution's markers, as a share of the panel's diagonal
_LOG_SPAN = 999.9  # a positive grid that spans three decades, but for rounding, gets a logarithmic axis
_TICK_WIDTH = 22  # characters per line of a tick's label


class _Scale(NamedTuple):
    """How a quantity is shown on its axis."""

    label: str
    db_offset: float | None = None  # added to the value in dB, so 30 gives dBm from watts; None is linear


SCALES = {
    "min_snr": _Scale("min SNR (dB)", 0),
    "weighted_min_snr": _Scale("weighted min SNR (dB)", 0),
    "sum_rate": _Scale("sum rate (bit/s/Hz)"),
    "weighted_sum_rate": _Scale("weighted sum rate (bit/s/Hz)"),
    "power": _Scale("transmit power (dBm)", 30),
    "outage": _Scale("fraction of users in outage"),
    "seconds": _Scale("time (s)"),
}
_AXIS_LABELS = {
    "n_elements": "number of elements N",
    "n_antennas": "number of antennas M",
    "bits": "bits per element",
    "n_users": "number of users K",
    "power_dbm": "transmit power (dBm)",
    "noise_dbm": "noise power (dBm)",
    "targets": "SNR targets (linear)",  # each grid value is a list with one target per user
    "targets_db": "SNR target (dB)",
}


_SURFACES = {
    "Ideal()": "ideal surface",
    "UnitModulus()": "continuous phases",
    repr(Practical()): "practical surface",
    **{f"Discrete(bits={bits})": f"{bits} bit{'s' * (bits > 1)}" for bits in range(1, 17)},
}


def _setting(name: str, value: Any, labels: dict[Any, str]) -> str:
    """A grid parameter's value in words, such as "1 bit" or "n_users = 4"."""
    surface = f"Discrete(bits={value})" if name == "bits" else value
    return labels.get(value, _SURFACES.get(surface, f"{name} = {value}"))


def _brief(text: str, width: int) -> str:
    """A grid value as a label, with long decimals rounded and lines broken at `width` characters."""
    text = re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.4g}", text)
    return _literal(textwrap.fill(text, width, break_long_words=False))


def _is_numeric(values: Array) -> bool:
    """Whether these grid values can be placed on a number line."""
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _longest(grid: dict[str, Array]) -> str | None:
    """The default x axis: the grid parameter with the most values, preferring one that gives a curve."""

    def merit(name: str) -> tuple[bool, int]:
        count = len(grid[name])
        return _is_numeric(grid[name]) and count > 1, count

    return max(grid, key=merit, default=None)


def _shown(values: Array, scale: _Scale) -> Array:
    """The values on the scale of their axis. In dB, zero or less becomes NaN, which Matplotlib omits."""
    if scale.db_offset is None:
        return values
    return 10 * np.log10(np.where(values > 0, values, np.nan)) + scale.db_offset


def _interval(rows: "DataFrame", scale: _Scale) -> Array:
    """The means and the low and high ends of their intervals, as (3, rows), on the scale of the y axis."""
    mean, low, high = rows[["mean", "low", "high"]].to_numpy(float).T
    if scale.db_offset is not None:
        low = np.maximum(low, mean * _BAND_FLOOR)
    return _shown(np.array([mean, low, high]), scale)


def _draw_distributions(ax: Axes, draws: "DataFrame", curves: list[_Curve], scale: _Scale) -> None:
    """Draw each curve as a staircase from 0 to 1, which rises by an equal step at each draw's value."""
    for where, look in curves:
        values = np.sort(_rows(draws, where)["value"].dropna())
        x = _shown(np.append(values[:1], values), scale)
        # Matplotlib cannot space markers along a line that has no point.
        spacing = _MARKER_SPACING if np.isfinite(x).any() else None
        ax.step(x, np.linspace(0, 1, len(x)), where="post", markevery=spacing, **look)
    ax.set(xlabel=scale.label, ylabel="cumulative fraction of draws")


def _draw_means(
    ax: Axes,
    summary: "DataFrame",
    curves: list[_Curve],
    scale: _Scale,
    along: str | None,
    labels: dict[Any, str],
) -> None:
    """Draw the means of one panel: as lines if the x axis is numeric, and otherwise as points."""
    for place, (where, look) in enumerate(curves):
        rows = _rows(summary, where)
        interval = _interval(rows, scale)
        if along is None:
            _draw_points(ax, np.array([place]), interval, look)
            continue
        x = rows.index.get_level_values(along).to_numpy()
        if _is_numeric(x) and len(x) > 1:
            _draw_curve(ax, x, interval, look)
        elif _is_numeric(x):
            _draw_points(ax, x, interval, look)
        else:
            shift = _DODGE * ((place + 0.5) / len(curves) - 0.5)
            _draw_points(ax, np.arange(len(x)) + shift, interval, look)
            _name_ticks(
                ax, [_brief(labels.get(value, _SURFACES.get(value, str(value))), _TICK_WIDTH) for value in x]
            )
    if along is None:
        _name_ticks(ax, [curve.look["label"] for curve in curves])
    else:
        ax.set_xlabel(_AXIS_LABELS.get(along, _literal(along)))
    ax.set_ylabel(f"mean {scale.label}")


def _draw_curve(ax: Axes, x: Array, interval: Array, look: dict[str, Any]) -> None:
    """A line through the means, in a shaded band that shows the confidence interval."""
    order = np.argsort(x)
    mean, low, high = interval[:, order]
    ax.plot(x[order], mean, **look)
    ax.fill_between(x[order], low, high, color=look["color"], alpha=_BAND_OPACITY, linewidth=0)
    if x.min() > 0 and x.max() >= _LOG_SPAN * x.min():
        ax.set_xscale("log")
    locator = ax.xaxis.get_major_locator()
    if x.dtype.kind in "iu" and isinstance(locator, AutoLocator):  # keep any ticks that the caller chose
        locator.set_params(integer=True)


def _draw_points(ax: Axes, x: Array, interval: Array, look: dict[str, Any]) -> None:
    """A marker at each mean, on a vertical bar that shows the confidence interval."""
    mean, low, high = interval
    unjoined: dict[str, Any] = look | {"linestyle": "", "marker": look["marker"] or "_"}
    ax.plot(x, mean, **unjoined)
    ax.vlines(x, low, high, color=look["color"], linewidth=0.8)


def _name_ticks(ax: Axes, labels: list[str]) -> None:
    """Make the x axis one of categories, with these labels at 0, 1, 2 and so on."""
    ax.set_xticks(range(len(labels)), labels, rotation=25, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(labels) - 0.5)
