"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from irslab.model._checks import Array

# Reassociation lets sums vectorise; NaN and infinity keep their meaning.
_OPTIONS: Any = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# Whatever a kernel calls must be inlined. A call could bind to any loaded copy of the callee, and copies sum
# in different orders, so the last digits would depend on what the process had compiled or loaded before.
_CALLEE: Any = _OPTIONS | {"forceinline": True}

# numba does not notice when a callee in another file changes, so cache names carry a hash of all kernels.
_STAMP = hashlib.sha256(
    b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

_FLOPS_PER_CALL = 2e8


class _ForgivingCache:
    """A numba cache for which a full disk, a lost permission or a damaged file only means compiling again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, types: Any, context: Any) -> Any:
        try:
            found = self._cache.load_overload(types, context)
        except Exception:
            return None
        # Two processes that save different specialisations at once can leave one under the other's name.
        return found if found is not None and found.signature.args == tuple(types) else None

    def save_overload(self, *args: Any) -> None:
        try:
            self._cache.save_overload(*args)
        except Exception:
            return


def kernel(function: Callable[..., Any], options: Any = _OPTIONS) -> Any:
    """Compile on first use, with a cache on disk where one can be written."""
    function.__qualname__ += "_" + _STAMP[:8]
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(nogil=True, **options)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled


def shared(function: Callable[..., Any]) -> Any:
    """A kernel that other kernels call, compiled once for them all."""
    return kernel(function, _CALLEE)


def part(function: Callable[..., Any]) -> Any:
    """A piece of a kernel. It needs no entry from Python and no cache of its own, so it compiles sooner."""
    return register_jitable(**_CALLEE)(function)


def by_type(choices: dict[type, Callable[..., Any]]) -> Any:
    """A piece of a kernel that is chosen at compile time, by the named tuple that is its first argument.

    Passing functions as arguments would do the same, but numba cannot cache that.
    """

    def choose(*args: Any) -> Any:
        return choices[type(args[0])](*args)

    overload(choose, jit_options=_CALLEE, strict=False)(lambda *args: choices[args[0].instance_class])
    return choose


def steps_per_call(flops_per_step: float) -> int:
    """How many steps a kernel may take before it hands back to Python: some tens of milliseconds."""
    return max(1, int(_FLOPS_PER_CALL / (flops_per_step + 1e4)))


def split(values: Array) -> Array:
    result = np.empty((2, *values.shape))
    result[0], result[1] = values.real, values.imag
    return result


def join(parts: Array) -> Array:
    return parts[0] + 1j * parts[1]
