"""The sentences, tables and plots with which a notebook presents its results.

Conclusions are computed and then shown, so that they always agree with the numbers beside them. Each output
also has a plain-text form, which `irslab run` prints in the terminal.
"""

import zlib
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from IPython.display import display
from matplotlib.axes import Axes

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._problems import MaxMin, Problem
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import ProblemData, checked_task
from irslab.solvers.core._limits import check_joint_bound_size
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.paper._sdr import principal_rows
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._free_beams import JointDownlinkRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.solvers.proofs._streams import StreamsRelaxed, direction_choices
from irslab.studies._figure import FIXED_BEAMS_NOTE, PALETTE, SETTINGS, look_of
from irslab.studies._results import plot


def say(text: str) -> None:
    """Show a sentence or a paragraph as the output of a cell.

    Args:
        text: Markdown. Text that comes from a user, such as a file name, belongs in `show`, which does not
            interpret it.
    """
    display({"text/markdown": text, "text/plain": text.replace("**", "")}, raw=True)


def readable_names(table: pd.DataFrame | pd.Series) -> dict[str, str]:
    """The readable names of the built-in methods, by label, if the table came from `summarize`.

    Any other table gives none, since a label such as "admm" may there stand for a method of the user's own.
    """
    named = table.attrs.get("named", []) if "algorithm" in table.index.names else []
    return {name: style(name)["label"] for name in named}


def show(table: Any, digits: int = 4) -> None:
    """Show a compact table as the output of a cell. Text in it is never interpreted as HTML or as a formula.

    Args:
        table: A DataFrame, or anything that `pandas.DataFrame` accepts, such as a dict of columns. Its index
            is shown unless it only counts the rows. In a table from `summarize`, built-in methods get the
            readable names that they have in figures.
        digits: The number of significant digits. A number with more digits than that before the point is
            written in full, if it is below 10^9.
    """
    names = readable_names(table) if isinstance(table, pd.DataFrame | pd.Series) else {}
    fixed = table.attrs.get("fixed", []) if names else []
    table = pd.DataFrame(table)
    has_index = not isinstance(table.index, pd.RangeIndex)
    if names:
        names |= {name: names.get(name, name) + FIXED_BEAMS_NOTE for name in fixed}
        table = table.rename(index=names, level="algorithm").drop(columns="fixed_beams", errors="ignore")

    def number(value: float) -> str:
        # Adding 0.0 turns a negative zero into a plain one.
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"

    options: dict[str, Any] = {"float_format": number, "na_rep": "", "index": has_index}
    table = table.rename_axis(index=[None] * table.index.nlevels)
    with pd.option_context("display.max_colwidth", None):
        # MathJax would take the text between two bare dollar signs for a formula.
        html = table.to_html(border=0, **options).replace("$", "<span>$</span>")
        display({"text/html": html, "text/plain": table.to_string(**options)}, raw=True)


def plot_means(ax: Axes, results: Any, along: str) -> None:
    """Plot each method's mean min SNR, in dB, against a grid parameter, with its 95% confidence interval.

    Args:
        ax: The Matplotlib axes to draw on. The label of their x axis is kept.
        results: The dataset that `sweep` returned.
        along: The name of the grid parameter for the x axis.
    """
    label = ax.get_xlabel()
    plot(results, "min_snr", along=along, ax=ax)
    ax.set_xlabel(label)


def _verdict(holds: bool | None) -> str:
    if holds is None:
        return "not tested"
    return "holds" if holds else "does not hold"


def show_claims(claims: dict[str, tuple[bool | None, str]]) -> pd.DataFrame:
    """Show a table that says whether each claim holds in this run, and return it.

    Args:
        claims: A dict that maps each claim to a pair. The first item is whether the claim holds, or None if
            it was not tested. The second is the evidence, as text.

    Returns:
        A DataFrame with the columns "claim", "verdict" and "evidence".
    """
    rows = [(claim, _verdict(holds), evidence) for claim, (holds, evidence) in claims.items()]
    table = pd.DataFrame(rows, columns=["claim", "verdict", "evidence"])
    show(table)
    return table


def style(method: str, **changes: Any) -> dict[str, Any]:
    """The label, colour, marker and dashes that `irslab.plot` gives a method.

    Args:
        method: A method's name, such as "admm". Any other name gets a spare style, which depends only on the
            name. The notebooks' own curves, such as "scs", have labels too; pass `label=` to choose another.
        **changes: Keywords to add or replace, such as `marker=""`.

    Returns:
        A dict of keywords for Matplotlib's `Axes.plot`.
    """
    check.instance("method", method, str, "text")
    return look_of(method, spare=zlib.crc32(method.encode(errors="replace"))) | changes


def use_style() -> None:
    """Apply the library's Matplotlib settings. Lines differ in dashes as well as colour, to print in grey."""
    dashes = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))]
    mpl.rcParams.update(SETTINGS | {"axes.prop_cycle": cycler(color=PALETTE, linestyle=dashes)})


@one_thread
def relaxation_spectrum(problem: Problem) -> Array:
    """The eigenvalues of the semidefinite relaxation's solution Psi, which show how far it is from rank one.

    Args:
        problem: A `Multicast` or `Downlink` with at least one element, in which a signal can reach every
            user.

    Returns:
        The eigenvalues as fractions of their sum, largest first. Psi is the matrix that
        `solve(problem, "sdr")` finds, and there are as many eigenvalues as that solution's `info["rank"]`.

    Raises:
        ValueError: If there is no surface, or no signal can reach some user.
    """
    data = ProblemData.of(problem)
    if not data.n_elements or not all(data.reachable):
        raise ValueError("the relaxation needs a surface, and a signal that can reach every user")
    factor, *_ = relax(FixedBeamsRelaxed(data))
    values = squared(principal_rows(factor)).sum(axis=1)
    return np.asarray(values / values.sum())


@one_thread
def downlink_design_bounds(channels: Channels, power: float) -> dict[str, float]:
    """Compute both upper bounds on a downlink design's min SINR, of which `design_bound` returns the lower.

    Args:
        channels: One `Channels`.
        power: The total transmit power, in watts.

    Returns:
        A dict of the two linear bounds, with the keys "uplink duality" and "counting streams". The second is
        infinite if there is only one user or one antenna.

    Raises:
        ValueError: If no signal can reach some user, or the channels are over the size limits of
            `design_bound`.
    """
    task = checked_task(channels, "downlink", power, 0, MaxMin())
    check_joint_bound_size(channels, "downlink")
    if not task.reachable.all():
        raise ValueError("the bounds need a signal that can reach every user")
    counts = [StreamsRelaxed(task, DISCS, U) for U in direction_choices(channels.G, channels.n_users)]
    duality, *counted = (relax(r, 1e-3).certificate.value for r in [JointDownlinkRelaxed(task), *counts])
    return {"uplink duality": duality, "counting streams": min(counted, default=np.inf)}
