"""Running a sweep's jobs: in this process, on this machine's cores, or on a Dask cluster.

`run_job` does the work, wherever it is called. The rest of the file delivers jobs to workers, and makes sure
that a worker runs the same code as the caller, which is the process that called `sweep`. A worker may lack
the user's modules, hold an earlier copy of them, or have another version of irslab.
"""

import os
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from irslab.model import _checks as check
from irslab.solvers._compile import compile_all
from irslab.solvers.core._linalg import one_thread
from irslab.studies._checkpoint import this_build
from irslab.studies._methods import NAMED
from irslab.studies._scores import Record, score
from irslab.studies._trial import Job, Key, Method, Trial

_MAX_ERROR_LENGTH = 500  # characters kept of an error message, which is stored with every run that it fails
_WATCH_INTERVAL = 0.5  # seconds between a local worker's checks that its caller is still alive

# On a cluster, jobs travel in batches, because the scheduler spends time on every task that it is given.
_MIN_BATCHES = 500  # batches hold several jobs only if this many batches remain to keep all workers busy
_MAX_BATCH_SIZE = 10  # jobs; a lost worker then costs little, and results reach the checkpoint steadily
_MAX_PENDING = 2000  # batches submitted at one time, which bounds the memory that they take

Work = Callable[[Job], Any]  # `run_job`, with its methods filled in
Finished = Generator[
    tuple[Key, dict[str, Record]], None, None
]  # each trial's records by method, as they come


@one_thread
def run_job(job: Job, methods: Mapping[str, Method | str]) -> tuple[Key, dict[str, Record]]:
    """Run the job's methods on its trial. One that raises gets a failed record, and the others still run."""
    trial = job.trial()
    return job.key, {label: _run_method(methods[label], trial) for label in job.labels}


def _run_method(method: Method | str, trial: Trial) -> Record:
    """Run, score and time one method."""
    began = trial._clock()
    try:
        function = NAMED[method].run if isinstance(method, str) else method
        record = score(function(trial), trial)
    except Exception as error:
        # A netCDF file can hold only text that is valid UTF-8 and has no NUL character.
        text = f"{type(error).__name__}: {error}".replace("\0", "")[:_MAX_ERROR_LENGTH]
        record = Record(status="failed", error=text.encode(errors="replace").decode())
    return record._replace(seconds=trial._clock() - began, build=this_build())


def on_this_machine(work: Work, jobs: Iterator[Job], n_jobs: int) -> Finished:
    """Run the jobs in `n_jobs` processes, and yield their results in the order in which they finish."""
    if n_jobs == 1:
        yield from map(work, jobs)
        return
    from joblib import Parallel, delayed, parallel_config

    compile_all()  # compile here, or every worker would do so at once with no notice to the user
    start = {"initializer": _start_worker, "initargs": (os.getpid(), _surroundings())}
    with parallel_config("loky", inner_max_num_threads=1, **start):
        parallel = Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(map(delayed(work), jobs))


def _surroundings() -> int:
    """A hash of what a worker inherits only when it starts: environment, arguments, folder and modules."""
    edits = [(file, file.stat().st_mtime_ns) for file in _own_modules() if file.exists()]
    return hash((frozenset(os.environ.items()), tuple(sys.argv), os.getcwd(), frozenset(edits)))


def _start_worker(caller: int, surroundings: int) -> None:
    """Runs once in each new local worker.

    `surroundings` is deliberately unused. joblib keeps its workers between sweeps only while these arguments
    stay the same, so after the user edits a module, the next sweep gets fresh workers.
    """
    threading.Thread(target=_end_with, args=(caller,), daemon=True).start()


def _end_with(caller: int) -> None:
    """End this worker when the process `caller` ends, since a killed caller cannot stop its workers."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(caller)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_INTERVAL)
    os._exit(1)


def on_a_cluster(work: Work, jobs: Iterator[Job], count: int, client: Any) -> Finished:
    """Run `count` jobs on a Dask cluster, and yield their results in the order in which they finish.

    If a worker is lost, Dask runs its batches again elsewhere. If the sweep stops early, the batches that are
    still pending are cancelled.
    """
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError('a cluster needs Dask: run pip install ".[cluster]" in the irslab folder') from None
    if not isinstance(client, str):
        check.instance("client", client, Client, "a Dask Client or a scheduler's address")
    size = min(max(count // _MIN_BATCHES, 1), _MAX_BATCH_SIZE)
    run_batch = _batch_runner(this_build())
    pickles = _packed(work)
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(Client(client, set_as_default=False))
        running = as_completed(loop=client.loop)
        pending: set[Any] = set()
        stack.callback(lambda: client.cancel(list(pending)))
        while True:
            while len(pending) < _MAX_PENDING and (batch := list(islice(jobs, size))):
                future = client.submit(run_batch, pickles, cloudpickle.dumps(batch), pure=False)
                pending.add(future)
                running.add(future)
            if not pending:
                return
            future = next(running)
            pending.remove(future)
            yield from future.result()


def _own_modules() -> dict[Path, ModuleType]:
    """The user's own modules by their files: those that are loaded, but neither installed nor irslab's."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    installed = tuple(os.path.join(folder, "") for folder in folders if folder != sys.prefix)
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or module.__name__ != name:  # a lazy proxy, or a second name
            continue
        file = vars(module).get("__file__") or ""
        is_exempt = name.partition(".")[0] in ("irslab", "__main__")
        if file.endswith(".py") and not file.startswith(installed) and not is_exempt:
            found[Path(file)] = module
    return found


def _packed(work: Work) -> list[bytes]:
    """Up to two pickles of `work`, for a worker to try in turn.

    The first contains the code of the user's own modules, so the worker does not need their files. The second
    only names those modules, and works if the worker can import them.
    """
    pickles = []
    with ExitStack() as stack, suppress(Exception):  # a module may hold an unpicklable lock or file
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in _own_modules().values():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickles.append(cloudpickle.dumps(work))
    return [*pickles, cloudpickle.dumps(work)]


def _batch_runner(build: str) -> Callable[[list[bytes], bytes], list[Any]]:
    """The function that Dask calls for each batch. It refuses a worker whose irslab is not this `build`.

    Dask hangs on a task that it cannot unpickle. So the work and the jobs travel as bytes, which are
    unpickled only after that check. The function is nested and reads no global names, so that it is pickled
    whole and runs even on a worker without irslab.
    """

    def run_batch(pickles: list[bytes], batch: bytes) -> list[Any]:
        import importlib
        import pickle
        import socket

        worker = f"the Dask worker on {socket.gethostname()}"
        try:
            # Every release from 0.2.0 on answers to this module name; see irslab/_moved.py.
            found = "irslab " + importlib.import_module("irslab.studies._build").this_build()
        except ImportError:
            found = "irslab 0.1.0 or none"
        if found != f"irslab {build}":
            raise RuntimeError(
                f"{worker} has {found}, and the caller has {build}. Install the same there, and restart it."
            )
        for choice in pickles:
            try:
                work = pickle.loads(choice)
                jobs = pickle.loads(batch)
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            else:
                return [work(job) for job in jobs]
        raise ImportError(f"{worker} cannot load the sweep's code ({cause}). Install that module there.")

    return run_batch
