"""The library's look, for the plots that a notebook draws itself."""

import zlib
from typing import Any

import matplotlib as mpl
from cycler import cycler

from irslab.model import _checks as check
from irslab.studies._figure import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SETTINGS, SKY, look_of


def style(method: str, **changes: Any) -> dict[str, Any]:
    """A method's label, colour, marker and dashes, as keywords for `Axes.plot`. Any name will do."""
    check.instance("method", method, str, "text")
    return look_of(method, spare=zlib.crc32(method.encode(errors="replace"))) | changes


def use_style() -> None:
    dashes = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))]
    colors = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]
    mpl.rcParams.update(SETTINGS | {"axes.prop_cycle": cycler(color=colors, linestyle=dashes)})
