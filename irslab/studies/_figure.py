"""Draw the results of a sweep as a figure for a journal, in the style that all of irslab's plots share.

The label, colour, marker and dashes of one method's curve are together called its look. The named colours are
from Okabe and Ito's palette for colour-blind readers. Markers and dashes tell curves apart in grey print.

Importing this module loads Matplotlib, so `plot` imports it only when it is called.
"""

import ast
import itertools
import math
import re
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import ScaledTranslation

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
# No two share both marker and dashes, or both colour and dashes. Each method of `sweep` also has a marker of
# its own, because `by` takes over the dashes. The marker (n, 1, 0) is a star, and (n, 2, 0) an asterisk.
_METHODS: dict[str, tuple[str, str, Any, Any]] = {
    "bound": ("Upper bound", "black", "", (0, (5, 2))),
    "joint_bound": ("Joint bound", "black", "2", (0, (4, 1, 1, 1))),
    "exact": ("Global optimum", "black", (6, 1, 0), "-"),
    "auto": ("auto", RED, "D", "-"),
    "joint": ("Joint design", "#882255", "P", "-"),
    "admm": ("ADMM", BLUE, "o", "-"),
    "alternating": ("Alternation", BLUE, "X", "--"),
    "admm_projected": ("ADMM, projected", SKY, "x", ":"),
    "scheme1": ("SDR, Scheme 1", GREEN, "^", "-."),
    "scheme2": ("SDR, Scheme 2", ORANGE, "v", "--"),
    "scs": ("Bound by CVXPY and SCS", PURPLE, "P", ":"),
    "printed": ("Paper's ADMM in NumPy", GREY, "s", "--"),
    "cvxpy_sca": ("SCA by CVXPY", "#882255", "X", "-."),
    "pymanopt": ("pymanopt", "#999933", "*", ":"),
    "rounded": ("Projected after design", GREY, "H", "-."),
    "no_surface": ("No surface", GREY, ".", ":"),
    "theory": ("theory", "black", "", (0, (1, 1))),
    "least_power": ("Least power", "#A50F15", "d", "-"),
    "random_phases": ("Random phases", "#999933", "s", "-."),
    "no_surface_optimised": ("No surface, best beams", GREY, (6, 2, 0), (0, (8, 2))),
    "zero_forcing": ("Zero forcing", SKY, "<", "--"),
    "maximum_ratio": ("Maximum ratio", ORANGE, ">", ":"),
    "wmmse": ("WMMSE", PURPLE, "p", "-."),
}
_KEYWORDS = ["label", "color", "marker", "linestyle"]  # Matplotlib's names for the parts of a look

# Spare looks, for the user's methods. No method of `sweep` has any of these colours, markers or dashes. The
# numbers of markers and of dashes have no common factor, so all 36 pairs come before any pair repeats.
_SPARE_COLORS = ["#332288", "#8C510A", "#44AA99", "#AA4499", "#117733", "#EE6677"]
_SPARE_MARKERS: list[Any] = ["*", (4, 1, 0), "h", "4", (3, 1, 0), (4, 1, 45), "3", (3, 1, 180), "1"]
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
    return dict(zip(_KEYWORDS, _METHODS[name])) if name in _METHODS else _spare_look(name, spare)


def _spare_look(name: str, number: int) -> dict[str, Any]:
    parts = [choices[number % len(choices)] for choices in (_SPARE_COLORS, _SPARE_MARKERS, _SPARE_DASHES)]
    return dict(zip(_KEYWORDS, [_literal(name), *parts]))


class _Curve(NamedTuple):
    """One curve of a panel: the values of the index that select its rows of the table, and its look."""

    where: dict[str, Any]
    look: dict[str, Any]


def _method_curves(names: Iterable[str], kinds: dict[Any, list[str]], labels: dict[Any, str]) -> list[_Curve]:
    """A curve for each method of one figure.

    kinds: a summary's attributes. A name that is not "named" is the user's. It is shown as typed, and gets
        the next spare look.
    labels: the user's names for the legend.
    """
    spares = itertools.count()
    found: list[_Curve] = []
    for name in names:
        look = look_of(name, 0) if name in kinds["named"] else _spare_look(str(name), next(spares))
        if name in labels:
            look["label"] = _literal(labels[name])
        if name in kinds.get("fixed", []):
            look["label"] += FIXED_BEAMS_NOTE
        if name in kinds.get("unproved", []):
            look["label"] += UNPROVED_NOTE
        found.append(_Curve({"algorithm": name}, look))
    return found


# Sizes in inches. The two widths are those of IEEE's journals, and the rest suit the fonts in `SETTINGS`.
_ONE_COLUMN = 3.5
_TWO_COLUMNS = 7.16
_PANEL_HEIGHT = 2.6
_MAX_PANELS_ACROSS = 3  # more would be too narrow to read at the width of a page

# A legend is set tightly, so that two columns of labels fit a journal's column. The font's size is in points,
# and the other lengths are multiples of it. This font at 7 points is about as large as Times at 8.
_LEGEND: dict[str, Any] = {"fontsize": 7, "handlelength": 3, "labelspacing": 0.3, "columnspacing": 1}
_FEW_LABELS = 4  # more labels than this leave no room to repeat the note on fixed beams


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
    axes = {name: _x_axis(name, values, labels) for name, values in grid.items()}
    if not is_cdf:  # by default, take the parameter with the most values, preferring one that gives a curve
        longest = max(axes, key=lambda name: (not axes[name].ticks, len(grid[name])), default=None)
        along = longest if along is None else check.choice("grid parameter", along, grid)
    key: list[Line2D] = []  # the entries of the legend, if they are not the curves themselves
    if by is not None:
        has_lines = is_cdf or (along is not None and not axes[along].ticks)
        curves, key = _split(curves, by, {value: _setting(by, value, labels) for value in values}, has_lines)
    draw = _draw_distributions if is_cdf else partial(_draw_means, axis=axes[along] if along else None)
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
            target.set_title("\n".join(_setting(name, value, labels) for name, value in panel.items()))
            if not target.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                target.set_ylabel("")
        if is_cdf or along is not None:
            _add_legend(figure, key or list(figure.axes[0].lines))
    return figure


def _split(
    methods: list[_Curve], by: str, names: dict[Any, str], has_lines: bool
) -> tuple[list[_Curve], list[Line2D]]:
    """A curve for each method at each value of `by`, and a legend's entries, which name each of those once.

    A method keeps its colour and its marker. The value sets the dashes, or without lines, the marker's
    filling. `names` has the name of each value.
    """
    keyword, choices = ("linestyle", _VALUE_DASHES) if has_lines else ("fillstyle", _VALUE_FILLS)
    values: Any = [{"label": name, keyword: v} for name, v in zip(names.values(), itertools.cycle(choices))]
    curves: list[_Curve] = []
    key: list[Line2D] = []
    for where, look in methods:
        key.append(Line2D([], [], **look))
        key[-1].set_linestyle("" if look["marker"] else "-")
        for value, own in zip(names, values):
            label = f"{look['label']}, {own['label']}" if methods[1:] else own["label"]
            curves.append(_Curve(where | {by: value}, look | own | {"label": label}))
    key += [Line2D([], [], color=GREY, marker="" if has_lines else "s", **own) for own in values]
    return curves, key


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


def _shortened(labels: list[str]) -> list[str]:
    """The labels, wrapped. If they are many, a dagger marks fixed beams, and a footnote follows the last."""
    if len(labels) > _FEW_LABELS and any(FIXED_BEAMS_NOTE in label for label in labels):
        labels = [label.replace(FIXED_BEAMS_NOTE, "†") for label in labels] + ["† fixed beams"]
    return [_wrap(label) for label in labels]


def _add_legend(figure: Figure, handles: list[Line2D]) -> None:
    """Put the legend above the panels, where it hides no curve, and make the figure taller to hold it."""
    labels = _shortened([str(handle.get_label()) for handle in handles])
    handles = [*handles, Line2D([], [], linestyle="")][: len(labels)]  # a footnote has no sample line
    for n_rows in range(1, len(labels) + 1):  # take the fewest rows with which it is narrow enough
        n_columns = math.ceil(len(labels) / n_rows)
        legend = figure.legend(handles, labels, loc="outside upper center", ncols=n_columns, **_LEGEND)
        box = legend.get_window_extent()  # in pixels
        if box.width <= figure.bbox.width or n_columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


# With few draws, a confidence interval may reach below zero, which has no value in dB. Its lower end is
# therefore drawn at no less than this fraction of the mean, which is 10 dB below it.
_INTERVAL_FLOOR = 0.1
_DODGE = 0.5  # on an axis of categories, the methods are spread over this share of a category's width
_BAR_WIDTH = 0.8  # points; an interval's bar is thinner than its curve
_BAR_GAP = 0.03  # inches between the bars of neighbouring curves, which is nearly three bars' widths
_BARS_SPREAD = 0.18  # inches that all the bars at one grid value may take, to stay within the axes
_TEXT_WIDTH = 32  # characters per line of a title or a label, so that three titles fit side by side
_wrap = partial(textwrap.fill, width=_TEXT_WIDTH, break_long_words=False)
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "size": 7}  # long ticks
_MARKER_SPACING = 0.15  # between a distribution's markers, as a share of the panel's diagonal
_LOG_SPAN = 999.9  # a positive grid that spans three decades, but for rounding, gets a logarithmic axis
_MARKER_WIDTH = 0.02  # as a share of the x axis; grid values that are closer than this overlap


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

# The grid parameters in words. Any other name, such as "mode" or a user's own, is shown as typed.
_LINKS = {"bs_irs": "BS–IRS", "irs_user": "IRS–user", "bs_user": "BS–user"}
_AXIS_LABELS = {
    "n_elements": "number of elements N",
    "n_antennas": "number of antennas M",
    "bits": "bits per element",
    "n_users": "number of users K",
    "power_dbm": "transmit power (dBm)",
    "noise_dbm": "noise power (dBm)",
    "targets": "SNR targets (linear)",  # each grid value is a list with one target per user
    "targets_db": "SNR target (dB)",
    "error_ratio": "channel estimation NMSE",
    "beams_for": "fixed beams",
    "direct_path": "direct path",
    "reference_loss_db": "path loss at 1 m (dB)",
    "wavelength": "wavelength (m)",
    **{f"user_{what}": f"user {what} (m)" for what in ("area", "positions")},
    **{f"{node}_position": f"{node.upper()} position (m)" for node in ("bs", "irs")},
    **{f"{node}_array": f"{node.upper()} layout" for node in ("bs", "irs")},
    **{f"exponent_{link}": f"{ends} path loss exponent" for link, ends in _LINKS.items()},
    **{f"rician_{link}": f"{ends} Rician factor (linear)" for link, ends in _LINKS.items()},
    **{f"loss_{link}_db": f"{ends} extra loss (dB)" for link, ends in _LINKS.items()},
}

# Grid values that have a phrase of their own. The key is the value, or the pair (parameter, value).
_PHRASES: dict[Any, str] = {
    "Ideal()": "ideal surface",
    "UnitModulus()": "continuous phases",
    repr(Practical()): "practical surface",
    **{f"Discrete(bits={bits})": f"{bits} bit{'s' * (bits > 1)}" for bits in range(1, 17)},
    "MaxMin(weights=None)": "max-min SNR",
    ("beams_for", "direct"): "beams for direct links",
    ("beams_for", "identity"): "beams for φ = 1",
    ("direct_path", True): "with direct path",
    ("direct_path", False): "no direct path",
}
_NUMPY_NUMBER = re.compile(r"np\.\w+\((.*?)\)")  # as in the repr of a tuple, "(np.float64(5.0), 30)"


def _setting(name: str, value: Any, labels: dict[Any, str], is_tick: bool = False) -> str:
    """A grid parameter's value in words, such as "1 bit", "downlink" or "transmit power = 10 dBm".

    The label of a tick leaves out the parameter's name, which its axis shows.
    """
    text = _NUMPY_NUMBER.sub(r"\1", str(value))
    if name in ("objective", "surface", "bs_array", "irs_array") and "(" in text:
        # Spell out the repr of one of our classes: "SumRate(weights=None)" becomes "sum rate".
        text = re.sub(r"(?<=[a-z])(?=[A-Z(])", " ", text.removesuffix("(weights=None)")).lower()
    if not is_tick and name not in ("mode", "objective", "surface"):
        # A unit moves from the name to the value, and "(linear)" is dropped.
        text = re.sub(r" \((?:(dBm?|m)|linear)\)(.*)", r"\2 \1", f"{_AXIS_LABELS.get(name, name)} = {text}")
    text = _PHRASES.get(f"Discrete(bits={value})" if name == "bits" else value, text)
    text = labels.get(value, _PHRASES.get((name, value), text))
    text = re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.4g}", text)  # round long decimals
    return _literal(_wrap(text))


def _is_numeric(values: Array) -> bool:
    """Whether these grid values can be placed on a number line."""
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


class _Axis(NamedTuple):
    """The x axis of a plot of means."""

    label: str
    x: Array  # the place of each grid value
    ticks: list[str] | None = None  # the names of the values, if they are categories, which no line joins


def _x_axis(name: str, values: Array, labels: dict[Any, str]) -> _Axis:
    """The axis of a grid parameter. It is numeric for numbers, and for positions that differ in one number.

    All other values are categories, as are a lone number, areas, the positions of several users, and
    positions that the user has named in `labels`.
    """
    label = _AXIS_LABELS.get(name, _literal(name))
    if _is_numeric(values):
        return _Axis(label, values, None if len(values) > 1 else [f"{values[0]:g}"])
    with suppress(ValueError, SyntaxError, TypeError):  # raised unless the values are such positions
        points = np.array([ast.literal_eval(_NUMPY_NUMBER.sub(r"\1", text)) for text in values], float)
        ((*user, coordinate),) = np.argwhere(np.ptp(points, axis=0))
        if not any(value in labels for value in values) and points[0].size == points.shape[-1]:
            part = "xyz"[coordinate] if "position" in name else f"entry {coordinate + 1}"
            return _Axis(f"{part} of {label}", points[(..., *user, coordinate)])
    return _Axis(label, np.arange(len(values)), [_setting(name, value, labels, True) for value in values])


def _shown(values: Array, scale: _Scale) -> Array:
    """The values on the scale of their axis. In dB, zero or less becomes NaN, which Matplotlib omits."""
    if scale.db_offset is None:
        return values
    return 10 * np.log10(np.where(values > 0, values, np.nan)) + scale.db_offset


def _interval(rows: "DataFrame", scale: _Scale) -> Array:
    """The means and the low and high ends of their intervals, as (3, rows), on the scale of the y axis."""
    mean, low, high = rows[["mean", "low", "high"]].to_numpy(float).T
    if scale.db_offset is not None:
        low = np.maximum(low, mean * _INTERVAL_FLOOR)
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


def _draw_means(ax: Axes, rows: "DataFrame", curves: list[_Curve], scale: _Scale, axis: _Axis | None) -> None:
    """Draw the means of one panel, each with a vertical bar for its confidence interval.

    The bars at one grid value stand side by side, in the order of the curves. Points move with their bars.
    Lines do not, because a line that was moved sideways could seem to cross its bound.
    """
    for place, (where, look) in enumerate(curves):
        mean, low, high = _interval(_rows(rows, where), scale)
        offset = place - (len(curves) - 1) / 2
        if axis is None or axis.ticks:
            x = np.array([place]) if axis is None else axis.x + offset * _DODGE / len(curves)
            unjoined: dict[str, Any] = look | {"linestyle": "", "marker": look["marker"] or "_"}
            ax.plot(x, mean, **unjoined)
            ax.vlines(x, low, high, look["color"], linewidth=_BAR_WIDTH)
        else:
            ax.plot(np.sort(axis.x), mean[np.argsort(axis.x)], **look)
            # With `by`, several curves have one colour, so their bars need the dashes too.
            dashes: Any = look["linestyle"] if len(where) > 1 else "-"
            bars = ax.vlines(axis.x, low, high, look["color"], dashes, linewidth=_BAR_WIDTH)
            inches = offset * min(_BAR_GAP, _BARS_SPREAD / len(curves))
            bars.set_transform(ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans))
    if axis is None:
        names = _shortened([curve.look["label"] for curve in curves])
        axis = _Axis("".join(names[len(curves) :]), np.arange(len(curves)), names[: len(curves)])
    ax.set(xlabel=axis.label, ylabel=f"mean {scale.label}")
    if axis.ticks:
        ax.set_xticks(axis.x, axis.ticks, **_SLANTED if len("".join(axis.ticks)) > _TEXT_WIDTH else {})
        ax.set_xlim(axis.x[0] - 0.5, axis.x[-1] + 0.5)
    else:
        _scale_x_axis(ax, np.sort(axis.x))


def _scale_x_axis(ax: Axes, x: Array) -> None:
    """Make the axis logarithmic if the sorted values x span three decades, or span two and would overlap.

    The second rule is not for dB or metres, or an axis whose ticks the caller has chosen. If x begins with
    zero, it leaves the axis linear up to the decade of the next value.
    """
    is_free = isinstance(ax.xaxis.get_major_locator(), AutoLocator)
    if x[0] >= 0:
        least = x[x > 0][0]
        overlaps = x[-1] >= _LOG_SPAN / 10 * least and np.diff(x).min() < _MARKER_WIDTH * np.ptp(x)
        needs_room = overlaps and is_free and not re.search(r"\((dBm?|m)\)", ax.get_xlabel())
        if x[0] > 0 and (needs_room or x[-1] >= _LOG_SPAN * x[0]):
            ax.set_xscale("log")
        elif needs_room:
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
    if x.dtype.kind in "iu" and is_free and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True)
