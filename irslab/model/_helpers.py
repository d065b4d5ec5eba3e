"""Small helpers that every layer uses: decibels, random streams, and a table for notebooks.

Powers are in watts and SNRs are linear, unless a name says otherwise.
"""

import math
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum, unique
from html import escape
from typing import Any

import numpy as np

from irslab.model._checks import Array, integer


def dbm_to_watts(dbm: Any) -> Any:
    """Convert a power from dBm to watts.

    Args:
        dbm: A number or an array, in dBm. For example, 10 dBm is 0.01 W.

    Returns:
        The power in watts, with the same shape.
    """
    return np.power(10.0, np.subtract(dbm, 30.0) / 10)


def to_db(ratio: Any) -> Any:
    """Convert a linear power ratio, such as an SNR, to decibels.

    Args:
        ratio: A number or an array.

    Returns:
        `10 log10(ratio)`, with the same shape. Zero gives minus infinity.
    """
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


Seed = int | Sequence[int]


def squared(values: Array) -> Array:
    """|values|^2, entry by entry."""
    return values.real**2 + values.imag**2


def check_seed(value: Any) -> Seed:
    """A non-negative integer, or a sequence of them such as (study, draw)."""
    if isinstance(value, tuple | list) and value:
        return tuple(integer("seed", part) for part in value)
    return integer("seed", value)


@unique
class Stream(IntEnum):
    """The uses of a seed, each of which has an independent stream of random numbers.

    These numbers are part of what a seed means: changing one changes every user's results.
    """

    USERS = 0
    BS_IRS = 1
    IRS_USER = 2
    BS_USER = 3
    HEIGHTS = 4
    RANDOM_PHASES = 40
    ESTIMATION_ERROR = 50
    SOLVE = 100
    MULTICAST_BEAM = 101
    RELAXATION = 102
    DESIGN = 103
    STAND_IN_SURFACE = 104
    PAN_CHANNELS = 105


def generator(seed: Seed, stream: int) -> np.random.Generator:
    """One of a seed's independent random streams."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(check_seed(seed), spawn_key=(stream,))))


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    """CN(0, 1) entries. A longer first axis keeps the earlier entries."""
    parts = rng.standard_normal((*shape, 2))  # real and imaginary, side by side
    parts *= math.sqrt(0.5)
    return parts.view(complex)[..., 0]


class Tabular:
    """An object that a notebook shows as a table of one row."""

    def _facts(self) -> dict[str, Any]:
        """The table's columns: a heading and a value for each."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        cells = {
            name: f"{value:.5g}" if isinstance(value, float) else str(value)
            for name, value in self._facts().items()
        }
        head = "".join(f"<th>{escape(name)}</th>" for name in ["", *cells])
        body = "".join(f"<td>{escape(text)}</td>" for text in cells.values())
        body = f"<th>{type(self).__name__}</th>{body}"
        return f"<table><thead><tr>{head}</tr></thead><tbody><tr>{body}</tr></tbody></table>"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the end. It could leave a package half imported, and unusable until a restart."""
    asked: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT):
            before = signal.signal(signal.SIGINT, lambda number, frame: asked.append(number))
            stack.callback(signal.signal, signal.SIGINT, before)
        yield
    if asked:
        signal.raise_signal(signal.SIGINT)
