"""`plot`: a sweep as a figure. Matplotlib is loaded only when it is called."""

import itertools
import re
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.studies._looks import literal, looks
from irslab.studies._results import check_dataset, summarize

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_FLOOR = 0.1  # of the mean, in dB plots: a band of few draws may reach past zero
_BAND_OPACITY = 0.12
_DODGE = 0.5  # the share of a category's width over which its methods are spread
_TITLE_WIDTH = 32  # characters to a line
_TICK_WIDTH = 22


class _Scale(NamedTuple):
    label: str
    db_offset: float | None = None  # None is a linear scale


_SCALES = {
    "min_snr": _Scale("mean min SNR (dB)", 0),
    "weighted_min_snr": _Scale("mean min SNR / weight (dB)", 0),
    "sum_rate": _Scale("mean sum rate (bit/s/Hz)"),
    "weighted_sum_rate": _Scale("mean weighted sum rate (bit/s/Hz)"),
    "power": _Scale("mean transmit power (dBm)", 30),
    "seconds": _Scale("mean time (s)"),
}
_AXIS_LABELS = {
    "n_elements": "elements N",
    "n_antennas": "antennas M",
    "n_users": "users K",
    "power_dbm": "transmit power (dBm)",
    "noise_dbm": "noise power (dBm)",
    "targets": "SNR targets (linear)",
}


def plot(
    results: "xarray.Dataset",
    quantity: str | None = None,
    *,
    along: str | None = None,
    ax: "Axes | None" = None,
    drop_failed: bool = False,
) -> "Figure":
    """Each method's mean, with its 95% confidence interval. Save the figure with its `savefig`.

    quantity: as for `summarize`; by default what the sweep optimised. SNRs and powers are averaged, and then
        shown in dB. A method that has no such value is left out.
    along: the grid parameter on the x axis; by default the numeric one with the most values. Every
        combination of the others gets a panel. Without a grid, the methods stand side by side.
    ax: draw one panel there, and leave the legend to the caller.
    drop_failed: as for `summarize`.
    """
    from irslab.studies._figure import paper_figure

    check_dataset(results)
    if "algorithm" not in results.dims:
        results = results.expand_dims("algorithm")
    if quantity is None:
        quantity = "objective_value" if _measure(results, "objective_value") in _SCALES else "min_snr"
    summary = summarize(results, drop_failed, quantity=quantity)
    scale = _SCALES.get(_measure(results, quantity), _Scale(f"mean {literal(quantity)}"))
    names = list(summary["mean"].dropna().index.unique("algorithm"))
    if not names:
        raise ValueError(f"no method in these results has a value of {quantity}")
    grid = {str(name): results[name].values for name in summary.index.names if name != "algorithm"}
    along = _longest(grid) if along is None else check.choice("grid parameter", along, grid)
    others = {name: values.tolist() for name, values in grid.items() if name != along}
    panels = [dict(zip(others, values)) for values in itertools.product(*others.values())]
    styles = looks(names)

    def draw(target: "Axes", panel: dict[str, Any]) -> None:
        rows = summary
        for name, value in panel.items():
            rows = rows.xs(value, level=name)
        _draw_panel(target, rows, along, styles, scale)

    if ax is not None:
        if len(panels) > 1:
            raise ValueError(f"ax holds one panel. Choose one value of {', '.join(others)} with results.sel.")
        draw(ax, panels[0])
        return ax.figure  # type: ignore[return-value]
    with paper_figure(len(panels), legend=along is not None) as figure:
        for target, panel in zip(figure.axes, panels):
            draw(target, panel)
            lines = [_brief(f"{name} = {value}", _TITLE_WIDTH) for name, value in panel.items()]
            target.set_title("\n".join(lines))
    return figure


def _brief(text: str, width: int) -> str:
    """A grid value as a label: long decimals are rounded, and long lines broken."""
    text = re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.4g}", text)
    return literal(textwrap.fill(text, width, break_long_words=False))


def _measure(results: "xarray.Dataset", quantity: str) -> str:
    return results[quantity].attrs.get("measure", quantity) if quantity in results else quantity


def _is_numeric(values: Array) -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _longest(grid: dict[str, Array]) -> str | None:
    def merit(name: str) -> tuple[bool, int]:
        count = len(grid[name])
        return _is_numeric(grid[name]) and count > 1, count

    return max(grid, key=merit, default=None)


def _interval(rows: "pandas.DataFrame", scale: _Scale) -> Array:
    """The rows' means, and the ends of their intervals, on the scale. NaN is what cannot be drawn."""
    mean, low, high = rows[["mean", "low", "high"]].to_numpy(float).T
    if scale.db_offset is None:
        return np.array([mean, low, high])
    values = np.array([mean, np.maximum(low, mean * _BAND_FLOOR), high])
    shown = np.full(values.shape, np.nan)
    positive = values > 0
    shown[positive] = to_db(values[positive]) + scale.db_offset
    return shown


def _draw_panel(
    ax: "Axes", summary: "pandas.DataFrame", along: str | None, styles: dict[str, Any], scale: _Scale
) -> None:
    methods = summary.index.get_level_values("algorithm")
    for place, (name, look) in enumerate(styles.items()):
        rows = summary[methods == name]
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
            shift = _DODGE * ((place + 0.5) / len(styles) - 0.5)
            _draw_points(ax, np.arange(len(x)) + shift, interval, look)
            _name_ticks(ax, [_brief(str(value), _TICK_WIDTH) for value in x])
    if along is None:
        _name_ticks(ax, [look["label"] for look in styles.values()])
    else:
        ax.set_xlabel(_AXIS_LABELS.get(along, literal(along)))
    ax.set_ylabel(scale.label)


def _draw_curve(ax: "Axes", x: Array, interval: Array, look: dict[str, Any]) -> None:
    from matplotlib.ticker import AutoLocator

    order = np.argsort(x)
    mean, low, high = interval[:, order]
    ax.plot(x[order], mean, **look)
    ax.fill_between(x[order], low, high, color=look["color"], alpha=_BAND_OPACITY, linewidth=0)
    locator = ax.xaxis.get_major_locator()
    if x.dtype.kind in "iu" and isinstance(locator, AutoLocator):  # ticks that the caller chose stay
        locator.set_params(integer=True)


def _draw_points(ax: "Axes", x: Array, interval: Array, look: dict[str, Any]) -> None:
    mean, low, high = interval
    unjoined: dict[str, Any] = look | {"linestyle": "", "marker": look["marker"] or "_"}
    ax.plot(x, mean, **unjoined)
    ax.vlines(x, low, high, color=look["color"], linewidth=0.8)


def _name_ticks(ax: "Axes", labels: list[str]) -> None:
    ax.set_xticks(range(len(labels)), labels, rotation=25, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(labels) - 0.5)
