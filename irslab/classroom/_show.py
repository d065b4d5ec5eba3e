"""Sentences and tables that are computed, so that they agree with the numbers beside them."""

from typing import Any

import pandas as pd
from IPython.display import display


def say(text: str) -> None:
    """Show Markdown. Put text that comes from a user, such as a file name, through `show` instead."""
    display({"text/markdown": text, "text/plain": text.replace("**", "")}, raw=True)


def show(table: Any, digits: int = 4) -> None:
    """Show a DataFrame, or whatever makes one, as a compact table. Text in it stays text."""
    table = pd.DataFrame(table)

    def number(value: float) -> str:
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"  # no "-0"

    options: dict[str, Any] = {
        "float_format": number,
        "na_rep": "",
        "index": not isinstance(table.index, pd.RangeIndex),
    }
    table = table.rename_axis(index=[None] * table.index.nlevels)
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(border=0, **options).replace("$", "<span>$</span>")  # or MathJax would pair them
        display({"text/html": html, "text/plain": table.to_string(**options)}, raw=True)
