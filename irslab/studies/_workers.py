"""Running a sweep's jobs: in this process, on this machine's cores, or on a Dask cluster.

`run_job` does the work, wherever it is called. The rest of the file delivers jobs to workers. `_shipping`
makes sure that a worker runs the same code as the caller, which is the process that called `sweep`.
"""

import os
import pickle
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from irslab.model import _checks as check
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.kernels._compiling import listeners
from irslab.studies._checkpoint import fingerprint, this_build, this_environment
from irslab.studies._methods import NAMED
from irslab.studies._scores import Record, mismatch, score, unpaired, whose_beams
from irslab.studies._shipping import Parcel, installed_folders, own_modules, ship
from irslab.studies._trial import Job, Key, Method, Source, Trial

_MAX_ERROR_LENGTH = 500  # characters kept of an error message, which is stored with every run that it fails
_WATCH_INTERVAL = 0.5  # seconds between a local worker's checks that its caller is still alive
_POLL_INTERVAL = 0.01  # seconds between looks for a cluster's finished batches
_PATIENCE = 5.0  # seconds without a finished batch, after which the cluster's workers are counted
# Python's record of warnings belongs to the whole process, so only one thread at a time may take it over.
_RECORDING = threading.Lock()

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
            answer = NAMED[method].run(trial) if isinstance(method, str) else unpaired(method(trial), trial)
            record = score(answer, trial)._replace(seconds=trial._clock() - began)  # before the check below
            if callable(method):
                record = record._replace(mismatch=mismatch(answer, trial), beams=whose_beams(answer, trial))
        except Exception as error:
            text = _storable(f"{type(error).__name__}: {error}") + _storable(_place_of(error))
            record = Record(seconds=trial._clock() - began, status="failed", error=text)
    warning = _storable(f"warned with {raised[0].category.__name__}: {raised[0].message}") if raised else ""
    record = record._replace(build=this_build(), environment=this_environment())
    return record._replace(warning=warning, fingerprint=mark)


def _storable(text: str) -> str:
    """The text, shortened and fit for a netCDF file, which holds only valid UTF-8 with no NUL character."""
    return text.replace("\0", "")[:_MAX_ERROR_LENGTH].encode(errors="replace").decode()


def _place_of(error: Exception) -> str:
    """The last line of the user's own code that led to the error, in brackets; empty if there is none."""
    # Generated code has a name such as "<string>", and NumPy's compiled code has a relative path.
    libraries = (os.path.join(Path(__file__).parents[1], ""), "<", "numpy/", *installed_folders())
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

    start = {"initializer": _start_worker, "initargs": (os.getpid(), _surroundings())}
    with parallel_config("loky", inner_max_num_threads=1, **start):
        parallel = Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    parcel, pack = ship(work, is_local=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        run = partial(_run_here, parcel, folder, partial(_announce, folder, list(listeners)))
        tasks = (delayed(run)(pack([job]), str(job)) for job in jobs)
        try:
            yield from parallel(tasks)
        except BrokenProcessPool as error:
            running = sorted(note.read_text("utf-8") for note in Path(folder).glob("*.trial"))
            if not running:
                raise
            raise _worker_died(running) from error


def _run_here(parcel: Parcel, folder: str, announce: Callable[[bool], None], jobs: bytes, trial: str) -> Any:
    """Run one job in a local worker. Meanwhile a note in the folder names its trial, in case it crashes."""
    note = Path(folder, f"{os.getpid()}.trial")
    note.write_text(trial, "utf-8", errors="replace")
    listeners.append(announce)
    try:
        (finished,) = parcel.run(jobs, "a worker")
    finally:
        listeners.remove(announce)
    note.unlink(missing_ok=True)
    return finished


def _announce(folder: str, callers: list[Callable[[bool], None]], can_keep: bool) -> None:
    """Each worker compiles what it needs. The first to do so tells the caller's listeners."""
    with suppress(OSError):
        Path(folder, "announced").touch(exist_ok=False)
        for listener in callers:
            listener(can_keep)


def _worker_died(trials: Iterable[object]) -> RuntimeError:
    return RuntimeError(
        "a worker's process ended, as it does when a method crashes or runs out of memory. "
        f"These trials were running: {'; '.join(map(str, trials))}."
    )


def _surroundings() -> int:
    """A hash of what a worker inherits only when it starts: environment, arguments, folder and modules."""
    edits = [(file, file.stat().st_mtime_ns) for file in own_modules() if file.exists()]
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
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise ImportError('a cluster needs Dask: run pip install ".[cluster]" in the irslab folder') from None
    if not isinstance(client, str):
        check.instance("client", client, Client, "a Dask Client or a scheduler's address")
    size = min(max(count // _MIN_BATCHES, 1), _MAX_BATCH_SIZE)
    run_batch = _batch_runner(this_build())
    parcel, pack = ship(work, is_local=False)
    sealed = pickle.dumps(parcel)
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(Client(client, set_as_default=False))
        running = as_completed(loop=client.loop)
        pending: dict[Any, list[Job]] = {}
        stack.callback(lambda: client.cancel(list(pending)))
        while True:
            while len(pending) < _MAX_PENDING and (batch := list(islice(jobs, size))):
                future = client.submit(run_batch, sealed, pack(batch), pure=False)
                pending[future] = batch
                running.add(future)
            if not pending:
                return
            _wait_for_a_batch(running, client)
            future = next(running)
            try:
                yield from future.result()
            except KilledWorker as error:
                raise _worker_died(_failed_jobs(pending, client)) from error
            del pending[future]


def _failed_jobs(pending: dict[Any, list[Job]], client: Any) -> list[Job]:
    """The jobs of every batch that has failed. A worker's death fails all that it held, guilty or not.

    The scheduler is asked, because the news of the other batches may not have arrived yet.
    """
    failed = client.run_on_scheduler(
        lambda dask_scheduler: {key for key, task in dask_scheduler.tasks.items() if task.state == "erred"}
    )
    return [job for future, batch in pending.items() if future.key in failed for job in batch]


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


def _batch_runner(build: str) -> Callable[[bytes, bytes], list[Any]]:
    """The function that Dask calls for each batch. It refuses a worker whose irslab is not this `build`.

    Dask hangs on a task that it cannot unpickle. So the work and the jobs travel as bytes, which are
    unpickled only after that check. The function is nested and reads no global names, so that it is pickled
    whole and runs even on a worker without irslab.
    """

    def run_batch(parcel: bytes, batch: bytes) -> list[Any]:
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
        return pickle.loads(parcel).run(batch, worker)

    return run_batch
