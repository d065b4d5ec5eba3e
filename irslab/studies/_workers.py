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
import traceback
import warnings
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
from irslab.studies._checkpoint import fingerprint, source_digest, this_build, this_environment
from irslab.studies._methods import NAMED
from irslab.studies._scores import Record, mismatch, score
from irslab.studies._trial import Job, Key, Method, Source, Trial

_MAX_ERROR_LENGTH = 500  # characters kept of an error message, which is stored with every run that it fails
_WATCH_INTERVAL = 0.5  # seconds between a local worker's checks that its caller is still alive
_POLL_INTERVAL = 0.01  # seconds between looks for a cluster's finished batches
_PATIENCE = 5.0  # seconds without a finished batch, after which the cluster's workers are counted
# Python's record of warnings belongs to the whole process, so only one thread at a time may take it over.
_RECORDING = threading.Lock()

# The folders of the standard library and of installed packages.
_LIBRARIES = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
_INSTALLED = tuple(os.path.join(folder, "") for folder in _LIBRARIES if folder != sys.prefix)

# On a cluster, jobs travel in batches, because the scheduler spends time on every task that it is given.
_MIN_BATCHES = 500  # batches hold several jobs only if this many batches remain to keep all workers busy
_MAX_BATCH_SIZE = 10  # jobs; a lost worker then costs little, and results reach the checkpoint steadily
_MAX_PENDING = 2000  # batches submitted at one time, which bounds the memory that they take

Work = Callable[[Job], Any]  # `run_job`, with its methods and any source function filled in
# Each trial's records by method, as they come.
Finished = Generator[tuple[Key, dict[str, Record]], None, None]


@one_thread
def run_job(job: Job, methods: Mapping[str, Any], function: Source | None) -> tuple[Key, dict[str, Record]]:
    """Run the job's methods on its trial. One that raises gets a failed record, and the others still run.

    `function` is the sweep's source, if that is a function. An error in it stops the sweep.
    """
    trial = job.trial(function)
    mark = "" if function is None else fingerprint(trial._true_channels)
    return job.key, {label: _run_method(methods[label], trial, mark) for label in job.labels}


def _run_method(method: Method | str, trial: Trial, mark: str) -> Record:
    """Run, score and time one method. Its first warning goes into the record, which reaches the caller.

    `mark` is the fingerprint of the trial's channels, which is stored with the run.
    """
    raised: list[warnings.WarningMessage] = []
    with ExitStack() as stack:
        if _RECORDING.acquire(blocking=False):
            stack.callback(_RECORDING.release)
            raised = stack.enter_context(warnings.catch_warnings(record=True))
        began = trial._clock()
        try:
            answer = NAMED[method].run(trial) if isinstance(method, str) else method(trial)
            record = score(answer, trial)._replace(seconds=trial._clock() - began)  # before the check below
            record = record._replace(mismatch=mismatch(answer, trial) if callable(method) else "")
        except Exception as error:
            text = _storable(f"{type(error).__name__}: {error}") + _storable(_place_of(error))
            record = Record(seconds=trial._clock() - began, status="failed", error=text)
    warning = _storable(f"warned with {raised[0].category.__name__}: {raised[0].message}") if raised else ""
    return record._replace(
        build=this_build(), environment=this_environment(), warning=warning, fingerprint=mark
    )


def _storable(text: str) -> str:
    """The text, shortened and fit for a netCDF file, which holds only valid UTF-8 with no NUL character."""
    return text.replace("\0", "")[:_MAX_ERROR_LENGTH].encode(errors="replace").decode()


def _place_of(error: Exception) -> str:
    """The last line of the user's own code that led to the error, in brackets; empty if there is none."""
    # Generated code has a name such as "<string>", and NumPy's compiled code has a relative path.
    libraries = (os.path.join(Path(__file__).parents[1], ""), "<", "numpy/", *_INSTALLED)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(libraries):
            return f" (in {frame.name}, at {frame.filename}, line {frame.lineno}: {frame.line})"
    return ""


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

    If a worker is lost, Dask runs its batches again elsewhere. If none is left, the sweep warns and waits,
    since a cluster's queue may yet start another. If the sweep stops early, the batches that are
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
            _wait_for_a_batch(running, client)
            future = next(running)
            pending.remove(future)
            yield from future.result()


def _wait_for_a_batch(running: Any, client: Any) -> None:
    """Return when a batch has finished, or with a warning when the cluster is found to have no workers."""
    due = time.monotonic() + _PATIENCE
    while not running.has_ready():
        time.sleep(_POLL_INTERVAL)
        if time.monotonic() > due:
            due += _PATIENCE
            if not client.nthreads():
                warnings.warn("the Dask cluster has no workers. The sweep waits for one.", stacklevel=5)
                return


def is_stale(name: str, source: str) -> bool:
    """Whether this worker has imported the module from other text than that whose hash is `source`.

    The hash of the worker's file is taken once and kept on the module's `__spec__`, which a reload replaces.
    So it follows the code that is loaded, and not later edits of the file.
    """
    spec: Any = getattr(sys.modules.get(name), "__spec__", None)
    if spec and spec.origin and not hasattr(spec, "irslab_source") and os.path.isfile(spec.origin):
        spec.irslab_source = source_digest([Path(spec.origin)])
    return getattr(spec, "irslab_source", source) != source


def _own_modules() -> dict[Path, ModuleType]:
    """The user's own modules by their files: those that are loaded, but neither installed nor irslab's."""
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or module.__name__ != name:  # a lazy proxy, or a second name
            continue
        file = vars(module).get("__file__") or ""
        is_exempt = name.partition(".")[0] in ("irslab", "__main__")
        if file.endswith(".py") and not file.startswith(_INSTALLED) and not is_exempt:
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

    It also refuses a worker that has imported another copy of one of the user's modules. Some things, such as
    a function under `lru_cache`, are pickled only by name, so the worker takes them from its own copy. That
    check follows the work, which may import modules as it runs.
    """
    sources = {m.__name__: source_digest([file]) for file, m in _own_modules().items() if file.exists()}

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
                finished = [work(job) for job in jobs]
                is_stale = importlib.import_module("irslab.studies._workers").is_stale
                if stale := [name for name in sources if is_stale(name, sources[name])]:
                    advice = "Put the caller's files there, and restart it."
                    raise RuntimeError(f"{worker} has another copy of your modules {stale}. {advice}")
                return finished
        raise ImportError(f"{worker} cannot load the sweep's code ({cause}). Install that module there.")

    return run_batch
