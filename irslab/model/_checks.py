"""Checks of arguments and of sizes. Each message names the argument and what was wrong with it.

docs/limits.md lists the size limits.
"""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _fits(found: tuple[int, ...], shape: Sequence[int | str]) -> bool:
    if len(found) != len(shape):
        return False
    return all(not isinstance(wanted, int) or wanted == length for wanted, length in zip(shape, found))


def _has_masked_entries(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_masked_entries, value))
    return isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)


def array(name: str, value: Any, shape: Sequence[int | str] | None = None, *, real: bool = False) -> Array:
    """A finite, read-only, double-precision copy. A letter in `shape` stands for any length."""
    if _has_masked_entries(value):
        raise ValueError(f"{name} has masked entries, whose hidden values would be used. Fill or drop them.")
    try:
        raw = np.asarray(value)
    except MemoryError:
        raise
    except Exception as error:  # an array-like's own conversion may raise anything
        if isinstance(error, ValueError) and "inhomogeneous" in str(error):
            raise ValueError(f"{name} must be a rectangular array, but its rows differ in length") from None
        raise TypeError(f"{name}, a {type(value).__name__}, will not convert to an array: {error}") from error
    if raw.dtype.kind not in ("iuf" if real else "iufc"):
        found = repr(value) if raw.ndim == 0 else f"an array of {raw.dtype}"
        raise TypeError(f"{name} must hold {'real ' if real else ''}numbers, found {found}")
    if shape is not None and not _fits(raw.shape, shape):
        expected = ", ".join(map(str, shape)) + ("," if len(shape) == 1 else "")
        raise ValueError(f"{name} has the wrong shape: expected ({expected}), found {raw.shape}")
    result = np.array(raw, dtype=float if real else complex, order="C")
    if not np.isfinite(result.ravel().view(float)).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(result))[0])
        fault = "NaN" if np.isnan(result[index]) else "infinity"
        raise ValueError(f"{name} must be finite, found {fault}" + (f" at index {index}" if index else ""))
    result.flags.writeable = False
    return result


def per_user(name: str, value: Any, n_users: int) -> Array:
    """(K,) real numbers, from one number for all users or one number for each."""
    given = array(name, value, real=True)
    return array(name, given if given.ndim else np.full(n_users, given), (n_users,), real=True)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number in [low, high]."""
    if type(value) is float and low < value < high:  # the usual case, decided quickly
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0 and not _has_masked_entries(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):  # the last is slow
        raise TypeError(f"{name} must be a real number, found {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, found {value}")
    if not low <= float(value) <= high:
        span = f"at least {low:,.12g}" if high == math.inf else f"between {low:,.12g} and {high:,.12g}"
        raise ValueError(f"{name} must be {span}, found {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, found {value}")
    return float(value)


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """A whole number in [low, high]; 1e3 counts as one."""
    if type(value) is int and low <= value <= high:  # the usual case, decided quickly
        return value
    if value is None or isinstance(value, str):
        raise TypeError(f"{name} must be a whole number, found {value!r}")
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, found {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, found {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of `options`; the error suggests the nearest."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise ValueError(f"unknown {name} {value!r}.{hint} Choose from: {', '.join(options) or '(none)'}")


def distinct(where: str, names: list[str]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{where} sets {repeated[0]} twice")


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"{name} must be {example}, found {found}")


MAX_ELEMENTS = 1_000_000
MAX_USERS = 1_000
MAX_ANTENNAS = 4_096
MAX_ENTRIES = 3e7  # of one complex array: half a gigabyte, of which a draw or a solver holds a few

TILE = "Group neighbouring elements into tiles that share one coefficient."


def refuse_over(what: str, found: float, limit: float, alternative: str) -> None:
    if found > limit:
        raise ValueError(f"{what} is {found:,.0f}, over the limit of {limit:,.0f}. {alternative}")


def check_drawable(n_elements: int, n_antennas: int, n_users: int) -> None:
    """Channels may be drawn for more users and antennas than the solvers take, so long as they fit."""
    smaller = "Model a smaller network."
    refuse_over("The number of elements N", n_elements, MAX_ELEMENTS, TILE)
    refuse_over("The number of antennas M", n_antennas, MAX_ELEMENTS, smaller)
    refuse_over("The number of users K", n_users, MAX_ELEMENTS, smaller)
    refuse_over("N x M", n_elements * n_antennas, MAX_ENTRIES, TILE)
    refuse_over("N x K", n_elements * n_users, MAX_ENTRIES, TILE)
    refuse_over("K x M", n_users * n_antennas, MAX_ENTRIES, smaller)
