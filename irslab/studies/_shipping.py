"""Sending a sweep's code to its workers, so that they run what the caller has imported.

A pickle usually holds only a function's name, and the worker imports that from a file. On a cluster the file
may be missing, and anywhere it may have been edited since the caller imported it. The user's own modules then
travel *by value*: the pickle holds their code.

Some things can travel only by name, such as a function under `lru_cache`. So a worker that has imported one
of the user's modules checks that it read the same text as the caller.

That check has three gaps. It covers only the modules that the caller has imported. It can miss an update to a
module that a worker had imported before its first sweep. And if Python writes no .pyc files, it misses an
edit that is made between the caller's import of a module and its first sweep with workers.
"""

import os
import pickle
import struct
import sys
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from irslab.solvers.search._strategies import strategy_for
from irslab.studies._checkpoint import source_digest

_CLOCK_SLACK = 2.0  # seconds by which the times of a file and of a process may be rounded


def installed_folders() -> tuple[str, ...]:
    """The standard library's folder, and each folder of installed packages on the import path.

    The path is searched, since Python's own record of them omits PYTHONPATH, .pth files and links.
    """
    own = Path.cwd(), Path(sys.argv[0]).resolve().parent  # even if packages were installed there too
    packages = [f for f in map(Path, sys.path) if f.name.endswith("-packages")]
    packages += [f for f in map(Path, sys.path) if f.resolve() not in own and any(f.glob("*.dist-info"))]
    folders = [Path(os.__file__).parent, *packages]
    return tuple(os.path.join(os.path.abspath(folder), "") for folder in folders)


def own_modules() -> dict[Path, ModuleType]:
    """The user's own modules by their files: those that are loaded, but neither installed nor irslab's."""
    found = {}
    installed = installed_folders()
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or module.__name__ != name:  # a lazy proxy, or a second name
            continue
        file = vars(module).get("__file__") or ""
        is_exempt = name.partition(".")[0] in ("irslab", "__main__")
        if file.endswith(".py") and not file.startswith(installed) and not is_exempt:
            found[Path(file)] = module
    return found


def _imported_text(name: str) -> str | None:
    """A hash of the text from which this process imported a module; None if it has no such module.

    The hash is taken once and kept on the module's `__spec__`, which a reload replaces. It is empty if the
    file had been edited before then.
    """
    spec: Any = getattr(sys.modules.get(name), "__spec__", None)
    if spec and spec.origin and not hasattr(spec, "irslab_source") and os.path.isfile(spec.origin):
        spec.irslab_source = "" if _is_edited(spec) else source_digest([Path(spec.origin)])
    return getattr(spec, "irslab_source", None)


def _is_edited(spec: Any) -> bool:
    """Whether a file has changed since Python wrote its .pyc, which records its time and size (PEP 552)."""
    if sys.dont_write_bytecode or type(spec.loader) is not SourceFileLoader:
        return False
    with suppress(OSError, struct.error):
        flags, *recorded = struct.unpack_from("<4xIII", Path(spec.cached).read_bytes())
        now = os.stat(spec.origin)
        is_rewritten_on_import = not flags and os.access(Path(spec.cached).parent, os.W_OK)
        return is_rewritten_on_import and recorded != [int(now.st_mtime), now.st_size]
    return False


def _may_be_edited(file: Path) -> bool:
    """Whether a file has been written or removed since this process began."""
    import psutil

    return not file.exists() or file.stat().st_mtime > psutil.Process().create_time() - _CLOCK_SLACK


class Parcel(NamedTuple):
    """The function that runs a sweep's jobs, as a worker receives it."""

    sweep: str  # differs from one sweep to the next
    by_value: bytes  # empty if the user's modules need not or cannot travel
    by_name: bytes
    texts: tuple[tuple[str, str], ...]  # the `_imported_text` of each of the caller's own modules
    is_local: bool

    def stale(self) -> list[str]:
        """The caller's modules that this process has imported from another text."""
        return [name for name, text in self.texts if _imported_text(name) not in (None, text)]

    def run(self, jobs: bytes, worker: str) -> list[Any]:
        """Run these pickled jobs. `worker` is what an error calls this process."""
        try:
            work, batch = _unpacked(self), pickle.loads(jobs)
        except Exception as error:
            problem = f"{worker} cannot load the sweep's code ({type(error).__name__}: {error})"
            raise ImportError(f"{problem}. Install that module there.") from error
        finished = [work(job) for job in batch]  # this comes first, since it may import modules
        if stale := self.stale():
            advice = "Reload any that you have edited since you imported them, or restart Python."
            if not self.is_local:
                advice += " Then put your files on the worker, and restart it."
            raise RuntimeError(f"{worker} has another copy of your modules {stale}. {advice}")
        return finished


@lru_cache(maxsize=1)
def _unpacked(parcel: Parcel) -> Callable[[Any], Any]:
    """The function in a parcel. A worker unpacks it once for each sweep."""
    if parcel.by_value and parcel.is_local:
        with suppress(Exception):  # importing the modules sets up what they need, such as a library's options
            pickle.loads(parcel.by_name)
        # Any module may hold on to a stale one, so all are forgotten. What is imported again is checked.
        if parcel.stale():
            for name, _ in parcel.texts:
                sys.modules.pop(name, None)
    with suppress(Exception):
        return pickle.loads(parcel.by_value)
    return pickle.loads(parcel.by_name)


def ship(work: Callable[[Any], Any], is_local: bool) -> tuple[Parcel, Callable[[Any], bytes]]:
    """The caller's side: the parcel for a function, and the function that pickles its jobs.

    Local workers import the user's modules if none can have been edited. That is the more faithful way, since
    the functions of a module that travels by value no longer share their variables with it.
    """
    modules = own_modules()
    names = [module.__name__ for module in modules.values()]
    texts = tuple((name, text) for name in names if (text := _imported_text(name)) is not None)
    parcel = Parcel(uuid.uuid4().hex, b"", cloudpickle.dumps(work), texts, is_local)
    if not is_local or any(map(_may_be_edited, modules)):
        # A module that registers a surface's strategy must be imported. One that the user has already asked
        # cloudpickle to send by value is left so.
        strategies = {kind.__module__ for kind in strategy_for.registry}
        left = strategies | cloudpickle.list_registry_pickle_by_value()
        pack = partial(_by_value, [module for module in modules.values() if module.__name__ not in left])
        with suppress(Exception):  # a module may hold a lock or an open file
            return parcel._replace(by_value=pack(work)), pack
    return parcel, cloudpickle.dumps


def _by_value(modules: list[ModuleType], value: Any) -> bytes:
    """A pickle in which these modules travel by value."""
    with ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)
