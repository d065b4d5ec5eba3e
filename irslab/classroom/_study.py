"""What the batch notebooks share: curves with confidence bands, and verdicts on claims."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from irslab.classroom._show import show
from irslab.studies._results import plot


def plot_means(ax: Axes, results: Any, along: str) -> None:
    """Each method's mean min SNR in dB against a grid parameter, with its 95% confidence band."""
    label = ax.get_xlabel()
    plot(results, "min_snr", along=along, ax=ax)
    ax.set_xlabel(label)  # the caller names this axis


def _verdict(holds: bool | None) -> str:
    if holds is None:
        return "not tested"
    return "holds" if holds else "does not hold"


def show_claims(claims: dict[str, tuple[bool | None, str]]) -> pd.DataFrame:
    """Show and return a table of claims, each given as (whether it holds, or None; the evidence)."""
    rows = [(claim, _verdict(holds), evidence) for claim, (holds, evidence) in claims.items()]
    table = pd.DataFrame(rows, columns=["claim", "verdict", "evidence"])
    show(table)
    return table
