"""A digest of a user's function, so that a checkpoint notices when the function has changed.

It covers the code and the values that the code reads: defaults, closures, globals, and the user's other
functions and classes. File names and line numbers are left out, so a restarted notebook still matches.
"""

import hashlib
import inspect
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = [*(sysconfig.get_path(name) for name in ("stdlib", "purelib")), str(Path(__file__).parents[1])]


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value, ()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:24]


def _is_library(value: Any) -> bool:
    try:
        file = inspect.getfile(value)
    except (TypeError, OSError):
        return getattr(value, "__module__", "") != "__main__"
    return file.startswith((*_LIBRARIES, "<frozen")) or "site-packages" in file


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _pieces(value: Any, path: tuple[int, ...]) -> Iterator[str | bytes]:
    yield type(value).__name__
    if id(value) in path or len(path) > 60:
        return
    parts: Any = ()
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, list | tuple):
        parts = (len(value), *value)
    elif isinstance(value, Mapping):
        parts = list(value.items())
    elif isinstance(value, set | frozenset):
        parts = sorted(map(fingerprint, value))
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, ModuleType):
        yield value.__name__ if _is_library(value) else Path(inspect.getfile(value)).read_bytes()
    elif isinstance(value, partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, MethodType):
        parts = value.__func__, value.__self__
    elif isinstance(value, FunctionType) and not _is_library(value):
        names = sorted(_global_names(value.__code__) & value.__globals__.keys())
        cells = [cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)]
        parts = (
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            cells,
            [value.__globals__[n] for n in names],
        )
    elif isinstance(value, type) and not _is_library(value):
        members = vars(value).items()
        parts = (
            value.__bases__,
            [item for item in members if item[0][0] != "_" or isinstance(item[1], FunctionType)],
        )
    elif isinstance(value, FunctionType | type):
        yield value.__qualname__
        parts = [getattr(value, "__wrapped__", None)]
    elif isinstance(value, property):
        parts = [value.fget]
    elif hasattr(value, "__wrapped__"):  # as numba, caches and decorators leave
        parts = [value.__wrapped__]
    else:
        try:  # whatever pickle would store
            reduced = value.__reduce_ex__(4)
            parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        except Exception:  # a lock, an open file: only its type counts
            pass
    for part in parts:
        yield from _pieces(part, (*path, id(value)))
