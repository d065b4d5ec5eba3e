"""Measurements for the speed notebook. Each holds BLAS to one thread."""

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

# A quick call is repeated, so that its median is steady; a slow one is timed once.
_TIMING_SECONDS = 0.1
_MAX_TIMINGS = 9
_FLOPS_PER_TIMING = 2e8  # enough work that the cost of calling from Python does not show


def _timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result and the median time, of as many calls as fit in `_TIMING_SECONDS`."""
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
    score: Callable[[Any], float] | None = None,
) -> pd.DataFrame:
    """Mean warm time and mean min SNR of each contender on the same cases, taking turns case by case.

    A contender returns a phi, a `Solution`, a `Bound` or a min SNR. One that is not installed is "skipped".
    `losses` adds each contender's mean and worst loss, in dB, to the best contender of each case.
    `score` maps a result to a number, such as its sum rate, whose mean is then shown in place of the min SNR.
    """
    rows = []
    skipped = set()
    with threadpool_limits(1):
        for index, case in enumerate(progress_bar(cases, unit="case", leave=False)):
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
    runs = pd.DataFrame(rows, columns=["case", "method", "ms", "min_snr_db"])
    table = runs.groupby("method")[["ms", "min_snr_db"]].mean()
    if losses:
        loss = runs.groupby("case").min_snr_db.transform("max") - runs.min_snr_db
        table["mean loss (dB)"] = loss.groupby(runs.method).mean().round(4)
        table["worst loss (dB)"] = loss.groupby(runs.method).max().round(4)
    table = table.reindex(list(contenders))
    if score:
        table = table.rename(columns=lambda name: name.replace("min_snr_db", "score").replace(" (dB)", ""))
    return table.assign(draws=["skipped" if name in skipped else len(cases) for name in table.index])


def _min_snr(case: Any, result: Any) -> float:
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
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | env
    command = [sys.executable, "-c", _PRELUDE + script, json.dumps(arguments, default=int)]
    return json.loads(subprocess.check_output(command, env=env))


def fresh_process(n_elements: int, cached: bool = True) -> dict[str, float]:
    """What a new process spends on importing, on a first multicast solve and on its bound.

    `cached=False` gives it an empty compilation cache, as a new install has. Memory is read on Linux only.
    """
    with tempfile.TemporaryDirectory() as empty:
        env = {} if cached else {"NUMBA_CACHE_DIR": empty}
        values = _in_a_new_process(_SOLVE, {"n_elements": n_elements}, **env)
    return dict(zip(["import (s)", "first solve (s)", "bound (s)", "peak memory (MB)"], values))


def fresh_sweep(n_draws: int, n_jobs: int) -> dict[str, float]:
    """What a new process spends on a checkpointed and saved sweep of the paper's scenario, after a warm-up.

    The time includes starting the workers. The memory is the caller's alone, and is read on Linux only.
    """
    values = _in_a_new_process(_SWEEP, {"n_draws": n_draws, "n_jobs": n_jobs})
    return dict(zip(["time (s)", "peak memory (MB)", "of which for the draws (MB)"], values))


def kernel_rates(n_users: int, n_elements: int, columns: int) -> dict[str, float]:
    """GFLOP/s of the kernels' two products, and of BLAS on the same, each called from a compiled loop."""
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
