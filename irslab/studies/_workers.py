"""Where a sweep's jobs run: in this process, on this machine's cores, or on a Dask cluster."""

import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import cloudpickle

from irslab.solvers._compile import compile_all
from irslab.studies._build import this_build
from irslab.studies._shipping import batch_runner, own_modules, packed

_WATCH_INTERVAL = 0.5  # seconds between a local worker's looks at its caller

# On a cluster, jobs travel in batches to spare the scheduler.
_MIN_BATCHES = 500  # batches grow only while there are this many, to keep every worker busy
_MAX_BATCH_SIZE = 10  # a lost worker then costs little, and results reach the checkpoint steadily
_MAX_PENDING = 2000  # batches submitted at once, which bounds the memory that they take


def on_this_machine(
    work: Callable[[Any], Any], jobs: Iterator[Any], n_jobs: int
) -> Generator[Any, None, None]:
    """Results as they finish."""
    if n_jobs == 1:
        yield from map(work, jobs)
        return
    from joblib import Parallel, delayed, parallel_config

    compile_all()  # once here, or else every worker would compile at once, in silence
    start = {"initializer": _start_worker, "initargs": (os.getpid(), _surroundings())}
    with parallel_config("loky", inner_max_num_threads=1, **start):
        parallel = Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(map(delayed(work), jobs))


def _surroundings() -> int:
    """A hash of what a worker takes from its caller only once, as it starts."""
    edits = [(file, file.stat().st_mtime_ns) for file in own_modules() if file.exists()]
    return hash((frozenset(os.environ.items()), tuple(sys.argv), os.getcwd(), frozenset(edits)))


def _start_worker(caller: int, surroundings: int) -> None:
    """joblib reuses its workers only while these arguments stay the same, so none runs outdated code."""
    threading.Thread(target=_end_with, args=(caller,), daemon=True).start()


def _end_with(caller: int) -> None:
    """A caller that is killed cannot stop its workers, so each watches for that."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(caller)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_INTERVAL)
    os._exit(1)


def on_a_cluster(
    work: Callable[[Any], Any], jobs: Iterator[Any], count: int, client: Any
) -> Generator[Any, None, None]:
    """Results as they finish. Dask runs a lost worker's batches again elsewhere."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError('a cluster needs Dask: run pip install ".[cluster]" in the irslab folder') from None
    if not isinstance(client, str | Client):
        raise TypeError(
            f"client must be a Dask Client or a scheduler's address, found {type(client).__name__}"
        )
    size = min(max(count // _MIN_BATCHES, 1), _MAX_BATCH_SIZE)
    run_batch = batch_runner(this_build())
    pickles = packed(work)
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(Client(client, set_as_default=False))
        running = as_completed(loop=client.loop)
        pending: set[Any] = set()
        stack.callback(lambda: client.cancel(list(pending)))
        while True:
            while len(pending) < _MAX_PENDING:
                batch = list(islice(jobs, size))
                if not batch:
                    break
                future = client.submit(run_batch, pickles, cloudpickle.dumps(batch), pure=False)
                pending.add(future)
                running.add(future)
            if not pending:
                return
            future = next(running)
            pending.remove(future)
            yield from future.result()
