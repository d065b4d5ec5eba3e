"""Measurements for the speed notebook. Each holds BLAS to one thread, so that methods are compared fairly."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, to_db
from irslab.solvers.core._results import Bound, Solution
from irslab.solvers.kernels._products import adjoint, forward, split
from irslab.studies._progress import progress_bar

# A call is repeated until it has taken this long in all, or has run this many times. A quick call then has a
# steady median, and a slow one is timed only once.
_TIMING_SECONDS = 0.1
_MAX_TIMINGS = 9
_FLOPS_PER_TIMING = 2e8  # enough work that the cost of calling from Python does not show


def _timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """Call a function repeatedly. Return its last result, and the median seconds that one call took."""
    times: list[float] = []
    while sum(times) < _TIMING_SECONDS and len(times) < _MAX_TIMINGS:
        began = time.perf_counter()
        result = function(*args)
        times.append(time.perf_counter() - began)
    return result, float(np.median(times))


def race(
    cases: Sequence[Any],
    contenders: Mapping[str, Callable[[Any], Any]],
    *,
    losses: bool = False,
    relative: bool = False,
    score: Callable[[Any], float] | None = None,
    progress: str = "Timing the methods",
) -> pd.DataFrame:
    """Time several methods on the same cases, and compare the quality of their answers.

    The methods take turns on each case, so that a change in the machine's load affects them alike. Each is
    called once before it is timed, which leaves out the time to import and to compile.

    Args:
        cases: the inputs, usually problems.
        contenders: maps each method's name to a function of one case. It returns an (N,) phi, a `Solution`, a
            `Bound`, or a linear min SNR. A method that raises ImportError is skipped.
        losses: whether to add each method's mean and worst loss, in dB, to the best method on each case.
        relative: whether to set each method against the first. It adds "time / first"; its mean lead in
            quality, as "dB over first" or "score over first"; and its least lead on any case, as "worst over
            first".
        score: maps a result to a number, such as its sum rate, to use in place of the min SNR in dB.
        progress: the label of the progress bar.

    Returns:
        A DataFrame with one row per method. "ms" is its mean time in milliseconds, "min_snr_db" or "score" is
        its mean quality, and "draws" is the number of cases, or "skipped".
    """
    rows = []
    skipped = set()
    with threadpool_limits(1):
        for index, case in enumerate(progress_bar(progress, cases, unit="case", leave=False)):
            for name, contender in contenders.items():
                try:
                    if index == 0:  # compile and import outside the clock
                        contender(case)
                    if name not in skipped:
                        result, seconds = _timed(contender, case)
                        quality = score(result) if score else to_db(_min_snr(case, result))
                        rows.append((index, name, 1e3 * seconds, quality))
                except ImportError:
                    skipped.add(name)
    column, unit = ("score", "") if score else ("min_snr_db", " (dB)")
    runs = pd.DataFrame(rows, columns=["case", "method", "ms", column])
    table = runs.groupby("method")[["ms", column]].mean().reindex(list(contenders))
    if relative:
        by_case = runs.pivot(index="case", columns="method", values=column).reindex(columns=table.index)
        lead = by_case.sub(by_case.iloc[:, 0], axis=0)
        table["time / first"] = table.ms / table.ms.iloc[0]
        table["score over first" if score else "dB over first"] = lead.mean().round(4)
        table["worst over first"] = lead.min().round(4)
    if losses:
        loss = runs.groupby("case")[column].transform("max") - runs[column]
        table[f"mean loss{unit}"] = loss.groupby(runs.method).mean().round(4)
        table[f"worst loss{unit}"] = loss.groupby(runs.method).max().round(4)
    return table.assign(draws=["skipped" if name in skipped else len(cases) for name in table.index])


def _min_snr(case: Any, result: Any) -> float:
    """The linear min SNR of any kind of result that a contender may return."""
    if isinstance(result, Solution):
        return result.min_snr
    if isinstance(result, Bound):
        return result.value
    return float(case.snr(result).min() if np.ndim(result) else result)


# Scripts for a new process. Each prints a JSON list; `peak()` is the most memory used so far, in MB.
_PRELUDE = """
import json, pathlib, re, sys, time
def peak():
    status = pathlib.Path("/proc/self/status")
    found = status.exists() and re.search(r"VmHWM:\\s*(\\d+)", status.read_text())
    return int(found[1]) / 1024 if found else float("nan")
arguments = json.loads(sys.argv[1])
"""
_SOLVE = """
clock = [time.perf_counter()]
import irslab as il
clock.append(time.perf_counter())
channels = il.Scenario(**arguments).draw(0)
problem = il.Multicast(channels, il.multicast_beam(channels, 0.01))
il.solve(problem)
clock.append(time.perf_counter())
il.upper_bound(problem)
clock.append(time.perf_counter())
print(json.dumps([after - before for before, after in zip(clock, clock[1:])] + [peak()]))
"""
_SWEEP = """
import tempfile
import irslab as il
def study(**options):
    with tempfile.TemporaryDirectory() as folder:
        results = il.sweep(["auto", "admm", "bound"], checkpoint=folder + "/parts", progress=False, **options)
        il.save_results(results, folder + "/results.nc")
study(n_draws=2)
began, before = time.perf_counter(), peak()
study(**arguments)
print(json.dumps([time.perf_counter() - began, peak(), peak() - before]))
"""


def _in_a_new_process(script: str, arguments: dict[str, int], **env: str) -> list[float]:
    """Run one of the scripts above with these extra environment variables, and return the list it prints."""
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | env
    command = [sys.executable, "-c", _PRELUDE + script, json.dumps(arguments, default=int)]
    return json.loads(subprocess.check_output(command, env=env))


def fresh_process(n_elements: int, cached: bool = True) -> dict[str, float]:
    """Measure what a new Python process spends on importing irslab, a first multicast solve, and its bound.

    Args:
        n_elements: N. The rest of the scenario is the paper's.
        cached: False gives the process an empty cache of compiled code, as a new installation has.

    Returns:
        The three times in seconds, and the peak memory in MB, which is NaN except on Linux.
    """
    with tempfile.TemporaryDirectory() as empty:
        env = {} if cached else {"NUMBA_CACHE_DIR": empty}
        values = _in_a_new_process(_SOLVE, {"n_elements": n_elements}, **env)
    return dict(zip(["import (s)", "first solve (s)", "bound (s)", "peak memory (MB)"], values))


def fresh_sweep(n_draws: int, n_jobs: int) -> dict[str, float]:
    """Measure a sweep of the paper's scenario in a new Python process, with a checkpoint and saved results.

    A sweep of two draws runs first, so that importing and compiling are left out. Starting the workers
    counts.

    Args:
        n_draws: the number of draws of the channels.
        n_jobs: the number of worker processes, as in `sweep`.

    Returns:
        The time in seconds, the peak memory in MB, and how much the timed sweep added to that peak. The
        memory leaves out the workers, and is NaN except on Linux.
    """
    values = _in_a_new_process(_SWEEP, {"n_draws": n_draws, "n_jobs": n_jobs})
    return dict(zip(["time (s)", "peak memory (MB)", "of which for the draws (MB)"], values))


def kernel_rates(n_users: int, n_elements: int, columns: int) -> dict[str, float]:
    """Measure the speed of the two matrix products in the compiled solvers, and of BLAS on the same products.

    The forward product is Y = Z A^T, and the adjoint is Z = Y conj(A). Each is called from a compiled loop.

    Args:
        n_users: K, the number of rows of the complex matrix A.
        n_elements: N, the number of columns of A.
        columns: the number of vectors that A multiplies at once, which are the rows of Z.

    Returns:
        GFLOP/s under the keys "forward", "BLAS forward", "adjoint" and "BLAS adjoint".
    """
    rng = np.random.default_rng(0)
    A = gaussian(rng, n_users, n_elements)
    Z = gaussian(rng, columns, n_elements)
    Y = Z @ A.T
    flops = 8 * A.size * columns  # a complex multiply-add is 8 real operations
    repeats = max(1, int(_FLOPS_PER_TIMING / flops))
    first = 0 if columns == 1 else slice(None)  # one column is a matrix-vector product for BLAS
    calls: dict[str, tuple[Any, ...]] = {
        "forward": (_repeat, forward, split(A), split(Z)),
        "BLAS forward": (_repeat_dot, Z[first], A.T, Y.copy()[first]),
        "adjoint": (_repeat, adjoint, split(A), split(Y)),
        "BLAS adjoint": (_repeat_dot, Y[first], A.conj(), Z.copy()[first]),
    }
    with threadpool_limits(1):
        for call in calls.values():
            _timed(*call, 1)  # compile outside the clock
        seconds = {name: _timed(*call, repeats)[1] for name, call in calls.items()}
    return {name: 1e-9 * flops * repeats / seconds[name] for name in calls}


@numba.njit
def _repeat_dot(left: Array, right: Array, out: Array, count: int) -> None:
    for _ in range(count):
        np.dot(left, right, out)


@numba.njit
def _repeat(product: Any, left: Array, right: Array, count: int) -> None:
    for _ in range(count):
        product(left, right)
