"""What every reader returns, and the limits that the readers share.

A reader lists a file's variables with their shapes, and reads the numbers of one only when it is asked to. So
a huge or unreadable variable does no harm to a user who wants the others.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array

# The limit on a file, and on one array as complex doubles. A small compressed file can unpack to far more
# than the machine's memory.
MAX_BYTES = 2**31
MAX_DEPTH = 16  # levels of structs and cells inside each other; deeper ones are ignored, to end recursion
_MAX_LISTED = 4  # shapes shown in an error message, to keep it on one line


class Refusal(ValueError):
    """A reason for not reading a file. It is worded to follow the file's name, as in "is empty"."""


class Variable(NamedTuple):
    """A numeric array in a file: its shape, and a function that reads it."""

    shape: tuple[int, ...]
    read: Callable[[], Array]
    cell_axes: int = 0  # leading axes that come from cells or struct arrays, and so count users or draws
    entries: "tuple[Variable | None, ...]" = ()  # of a cell or struct array, in MATLAB's linear order


Variables = dict[str, Variable]  # by full name, such as "link.G" for the field of a struct


def check_bytes(count: float, limit: int = MAX_BYTES) -> None:
    if count > limit:
        raise Refusal(
            f"needs {count / 2**20:,.0f} MiB, over the limit of {limit // 2**20:,} MiB. Split it into parts."
        )


def check_shape(shape: Sequence[int]) -> None:
    """Refuse an array that would be too large once it is converted to complex doubles."""
    check_bytes(np.dtype(complex).itemsize * math.prod(shape))


def refused(shape: tuple[int, ...], reason: str) -> Variable:
    """A variable that appears in the listing, but raises a `Refusal` if it is read."""

    def read() -> Array:
        raise Refusal(reason)

    return Variable(shape, read)


def merge(fields: Iterable[Variables]) -> Variables:
    """Several listings as one."""
    return {name: variable for field in fields for name, variable in field.items()}


def stack(shape: Sequence[int], items: Sequence[Variables]) -> Variables:
    """The listing of a cell or struct array of this shape, from the listings of its entries.

    The entries come column by column, as MATLAB orders them. Each name in them becomes one array, whose first
    axes are those of the cell array.
    """
    if len(items) == 1:
        return items[0]
    return {name: _join(name, shape, [item.get(name) for item in items]) for name in merge(items)}


def _join(name: str, shape: Sequence[int], entries: Sequence[Variable | None]) -> Variable:
    """One variable from the entries of a cell array. An entry of None is one that holds no numbers.

    Entries that differ in shape cannot form an array, but the user may still ask for them one at a time.
    """
    outer = _squeezed(shape)
    numeric = [entry for entry in entries if entry is not None]
    shapes = {_squeezed(entry.shape) for entry in numeric}
    if len(numeric) < len(entries) or len(shapes) > 1:
        reason = f"has entries of {name} that differ in shape or kind: {sorted(shapes)[:_MAX_LISTED]}"
        return refused(outer, reason)._replace(entries=tuple(entries))
    full = outer + shapes.pop()

    def read() -> Array:
        check_shape(full)
        row_by_row = np.arange(len(numeric)).reshape(outer, order="F").flat
        return np.array([numeric[i].read().squeeze() for i in row_by_row]).reshape(full)

    return Variable(full, read, len(outer) + numeric[0].cell_axes, tuple(entries))


def _squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(n for n in shape if n != 1)
