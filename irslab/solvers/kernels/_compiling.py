"""The decorator `kernel`, which is numba's `njit` with a safe cache; and the account of time spent compiling.

Nothing here is about beamforming.
"""

import hashlib
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event

# Reordering a sum lets the processor vectorise it. NaN and infinity keep their meaning, as in NumPy.
_OPTIONS: Any = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}

_FLOPS_PER_CALL = 2e8  # some tens of milliseconds, which is then the longest that Ctrl-C has to wait
_FLOPS_PER_STEP = 1e4  # what even the smallest step costs

kernels: dict[str, Any] = {}  # every kernel, by its module and name
uncached: set[str] = set()  # those for which numba found no folder that it can write

# Each of these is called before a kernel is compiled, with whether the result can be kept.
listeners: list[Callable[[bool], None]] = []

_waited = threading.local()


def kernel(function: Callable[..., Any], is_part: bool = False) -> Any:
    """Compile a function on its first call, and keep the result on disk. Define its callees before it.

    numba copies constants and callees into the compiled code, and its cache does not notice when they change.
    So the function gets a private copy of the globals that it uses, and a digest of those in the name under
    which it is cached. Whatever is edited or reloaded later, that name stands for this code alone.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    code = function.__code__
    used = {name: function.__globals__[name] for name in code.co_names if name in function.__globals__}
    frozen = FunctionType(code, used | {"__name__": function.__module__})
    frozen.__qualname__ = f"{function.__name__}_{_digest(code, used, is_part)}"

    name = f"{function.__module__}.{function.__name__}"
    if name in kernels and kernels[name].__qualname__ != frozen.__qualname__:
        warnings.warn(
            f"{function.__module__} was edited and reloaded, but kernels that were defined earlier keep "
            "their old code. Restart Python to run the edit everywhere.",
            stacklevel=1,
        )
    try:
        kernels[name] = numba.njit(frozen, cache=True, forceinline=is_part, **_OPTIONS)
    except RuntimeError:
        kernels[name] = numba.njit(frozen, forceinline=is_part, **_OPTIONS)
        uncached.add(name)
    return kernels[name]


def part(function: Callable[..., Any]) -> Any:
    """A kernel that other kernels call. The compiler copies it into each of them.

    Otherwise they would share whichever compiled copy the process had loaded first. Copies may add up a sum
    in different orders, so the last digits of a result would depend on what had run before.
    """
    return kernel(function, is_part=True)


def _digest(code: Any, used: dict[str, Any], is_part: bool) -> str:
    """A named tuple counts by its fields, a callee by its name with its digest, a number by its value."""
    meanings = [getattr(value, "_fields", getattr(value, "__qualname__", value)) for value in used.values()]
    fields = code.co_code, code.co_consts, code.co_names, code.co_varnames
    context = repr((fields, meanings, sorted(_OPTIONS["fastmath"]), is_part))
    return hashlib.sha256(context.encode()).hexdigest()[:12]


def call(function: Any, *arguments: Any, attempt: int = 0) -> Any:
    """Call a kernel from Python. A damaged cache file or a full disk then costs only time."""
    try:
        return function(*arguments)
    except SystemError as error:  # what numba makes of a Ctrl-C that comes while it hands back an array
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None
    except (pickle.UnpicklingError, EOFError):
        for each in kernels.values():
            each.recompile()  # this also empties its cache
        return function(*arguments)
    except OSError:  # a kernel that could not be saved stays in memory, so each attempt gets one further
        if attempt > len(kernels):
            raise
        return call(function, *arguments, attempt=attempt + 1)


def record_type(**fields: type) -> np.dtype:
    """A NumPy record with these fields. It is how a kernel keeps named numbers from one call to the next."""
    return np.dtype((np.record, list(fields.items())))


def steps_per_call(flops_per_step: float) -> int:
    """How many steps a kernel may take before it returns to Python, where Ctrl-C is noticed."""
    return max(1, int(_FLOPS_PER_CALL / (flops_per_step + _FLOPS_PER_STEP)))


def seconds_waited() -> float:
    """How long this thread has spent compiling kernels, or loading them from the cache."""
    return getattr(_waited, "seconds", 0.0)


def clock() -> float:
    """Seconds, on a clock that stands still while numba works. All reported times are read from it."""
    return time.perf_counter() - seconds_waited()


class _CountWaits(event.Listener):
    """numba holds its compiler lock while it compiles or loads, and takes it again for each callee."""

    def on_start(self, started: Any) -> None:
        vars(_waited).setdefault("starts", []).append(clock())

    def on_end(self, ended: Any) -> None:
        _waited.seconds = time.perf_counter() - _waited.starts.pop()


class _Announce(event.Listener):
    """numba sends this event only when it did not find the function in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in kernels.values():
            for listener in listeners:
                listener(not uncached)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compiler_lock", _CountWaits())
event.register("numba:compile", _Announce())
