"""Compiling kernels with numba, keeping them safely on disk, and accounting for the time that this takes.

Nothing here is about beamforming. `@kernel` marks a function for numba, and `call` runs it from Python.

numba's cache has two weaknesses. It does not notice when a constant or a callee changes. And when it keeps
several versions of a function under one name, a full disk or a race can leave it serving the wrong one. So
each version is kept under a name of its own: a digest of this folder's source, as it was imported, and of
the arguments' types and the machine.
"""

import hashlib
import inspect
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import event

# Reordering a sum lets the processor vectorise it. NaN and infinity keep their meaning, as in NumPy.
_OPTIONS: Any = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}

_FLOPS_PER_CALL = 2e8  # some tens of milliseconds, which is then the longest that Ctrl-C has to wait
_FLOPS_PER_STEP = 1e4  # what even the smallest step costs

_CONFIG: Any = numba.config

uncached: set[str] = set()  # the kernels that could not be kept on disk
distrust_cache = threading.Event()  # while this is set, kernels are compiled afresh

# Each of these is called before a kernel is compiled, with whether the result can be kept.
listeners: list[Callable[[bool], None]] = []

_defined: set[tuple[str, str]] = set()  # the module and name of every kernel
_is_edited = threading.Event()  # once an edited kernel has been reloaded, no name can be trusted
_latest: dict[Any, Any] = {}  # the version that `call` used last, by the kernel and its arguments' classes
_waited = threading.local()


def _digest(*values: Any) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:12]


def _source() -> str:
    return _digest(*map(Path.read_bytes, sorted(Path(__file__).parent.glob("[!.]*.py"))))


_IMPORTED_SOURCE = _source()


class _Globals(dict[str, Any]):
    """A module's variables as they are now, which no later patch can change. New ones are still found."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__(module)
        self.module = module

    def __missing__(self, name: str) -> Any:
        return self.module[name]


def _copy(function: Any, variables: dict[str, Any]) -> Any:
    return FunctionType(function.__code__, variables, None, function.__defaults__, function.__closure__)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function for numba, as `numba.njit` does.

    The compiler copies a kernel into each kernel that calls it. Otherwise they would share whichever copy was
    loaded first, and the last digits of a result would depend on what had run before.
    """
    if _CONFIG.DISABLE_JIT:
        return function
    name = function.__module__, function.__qualname__
    if name in _defined and _source() != _IMPORTED_SOURCE:
        _is_edited.set()
        warnings.warn(
            f"{function.__module__} was edited and reloaded, but kernels that were defined earlier keep "
            "their old code. Restart Python to run the edit everywhere.",
            stacklevel=1,
        )
    _defined.add(name)
    return numba.njit(_copy(function, _Globals(function.__globals__)), forceinline=True, **_OPTIONS)


def call(function: Any, *arguments: Any) -> Any:
    """Call a kernel from Python. On first use it is loaded from the disk, or compiled and kept there."""
    key = function, *map(type, arguments)
    try:
        try:
            return _latest[key](*arguments)
        except (KeyError, TypeError):  # numba refuses an array of another type or layout, and runs nothing
            with off_the_clock():
                version = _version(function, arguments)
            if version is _latest.get(key):  # so it did run, and the error is its own
                raise
        _latest[key] = version
        return version(*arguments)
    except SystemError as error:  # what numba makes of a Ctrl-C that comes while it hands back an array
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


def _version(function: Any, arguments: tuple[Any, ...]) -> Any:
    """What runs a kernel on such arguments. It is kept on disk only if the digest covers its source."""
    if _CONFIG.DISABLE_JIT or _is_edited.is_set() or not _is_ours(function):
        return function
    bound = inspect.signature(function.py_func).bind(*arguments)
    bound.apply_defaults()
    compiled = _cached(function.py_func, tuple(numba.typeof(bound.args)))
    defaults = bound.args[len(arguments) :]
    return (lambda *given: compiled(*given, *defaults)) if defaults else compiled


def _is_ours(function: Any) -> bool:
    return str(function.__module__).startswith(f"{__package__}.")


@cache
def _cached(function: Any, signature: tuple[Any, ...]) -> Any:
    """The function, compiled for this signature alone. A damaged file or a full disk costs only time."""
    copy = _copy(function, function.__globals__)
    copy.__qualname__ += "_" + _digest(_IMPORTED_SOURCE, str(signature), *_machine())
    if not distrust_cache.is_set():
        with suppress(Exception):  # a damaged file can raise almost anything
            loaded = numba.njit(signature, cache=True, **_OPTIONS)(copy)
            if loaded.signatures == [signature]:
                return loaded
    try:
        numba.njit(copy, cache=True, **_OPTIONS).recompile()  # this drops whatever was kept under its name
        return numba.njit(signature, cache=True, **_OPTIONS)(copy)
    except (OSError, RuntimeError):  # the disk is full, or numba found no folder that it can write
        uncached.add(copy.__qualname__)
        return numba.njit(signature, **_OPTIONS)(copy)


def _machine() -> list[Any]:
    """What compiled code depends on, apart from its source. numba itself keeps Python's versions apart."""
    llvm = llvmlite.binding
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # some systems do not report their features
        processor.append(llvm.get_host_cpu_features().flatten())
    settings = [_CONFIG.CPU_NAME, _CONFIG.CPU_FEATURES, _CONFIG.ENABLE_AVX]
    return [*processor, *settings, numba.__version__, llvmlite.__version__]


def cache_folder() -> str:
    """Where numba keeps the kernels. It takes the first of these places that it can write."""
    for folder in filter(None, [_CONFIG.CACHE_DIR, Path(__file__).with_name("__pycache__")]):
        with suppress(OSError), tempfile.TemporaryFile(dir=folder):
            return os.fspath(folder)
    return "the folder numba within your own cache folder"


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


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop the clock for work that is done once in a process, such as importing a large package."""
    _WAITS.on_start()
    try:
        yield
    finally:
        _WAITS.on_end()


class _CountWaits(event.Listener):
    """numba holds its compiler lock while it compiles or loads, and takes it again for each callee."""

    def on_start(self, started: Any = None) -> None:
        vars(_waited).setdefault("starts", []).append(clock())

    def on_end(self, ended: Any = None) -> None:
        _waited.seconds = time.perf_counter() - _waited.starts.pop()


class _Announce(event.Listener):
    """numba sends this event only when it did not find the function in its cache."""

    def on_start(self, started: Any) -> None:
        if _is_ours(started.data["dispatcher"]):
            for listener in listeners:
                listener(not uncached)

    def on_end(self, ended: Any) -> None:
        """numba requires this method, though there is nothing to announce."""


_WAITS = _CountWaits()
event.register("numba:compiler_lock", _WAITS)
event.register("numba:compile", _Announce())
