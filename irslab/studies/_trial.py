"""One draw at one grid point: what a sweep's methods are given, and how their answers are scored."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._problems import Downlink, Multicast, Problem
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Ideal, UnitModulus
from irslab.model._units import dbm_to_watts
from irslab.solvers._design import design
from irslab.solvers._joint import Task
from irslab.solvers._linalg import one_thread
from irslab.solvers._relaxation import upper_bound
from irslab.solvers._results import Bound, Solution
from irslab.solvers._solve import solve


@dataclass(frozen=True, eq=False)
class Trial:
    """What a sweep hands to each method.

    power: watts. seed: (the sweep's seed, the draw); use it for any randomness of your own.
    point: the grid's values here.
    """

    channels: Channels
    mode: str
    power: float
    seed: tuple[int, int]
    point: dict[str, Any]

    @cached_property
    def problem(self) -> Problem:
        """`Multicast` or `Downlink`, with beams designed for the direct links; one for all methods."""
        began = time.perf_counter()
        problem = Task(self.channels, self.mode, self.power, Ideal(), self.seed).problem(None)
        vars(self)["_beam_seconds"] = time.perf_counter() - began
        return problem


Method = Callable[[Trial], Any]
Record = tuple[float, float, str, str]  # min SNR, seconds, status, error

NAMED: dict[str, Method] = {
    "auto": lambda t: solve(t.problem, seed=t.seed),
    "admm": lambda t: solve(t.problem, "admm", seed=t.seed),
    "admm_projected": lambda t: solve(t.problem, "admm", UnitModulus(), seed=t.seed),
    "scheme1": lambda t: solve(t.problem, "sdr", seed=t.seed),
    "scheme2": lambda t: solve(t.problem, "sdr", recovery="eigenvector"),
    "bound": lambda t: upper_bound(t.problem),
    "no_surface": lambda t: t.problem.snr().min(),
    "alternating": lambda t: design(t.channels, t.mode, t.power, "alternating", seed=t.seed),
    "joint": lambda t: design(t.channels, t.mode, t.power, seed=t.seed),
}


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs for one trial."""

    key: tuple[int, int]  # the grid point's index, and the draw
    source: Scenario | Channels
    mode: str
    power_dbm: float
    seed: int
    point: dict[str, Any]


@one_thread
def run_job(job: Job, methods: Mapping[str, Method | str]) -> tuple[tuple[int, int], list[Record]]:
    """One record for each method. An exception becomes a failed record, and the other methods still run."""
    seed, records = (job.seed, job.key[1]), []
    channels = job.source if isinstance(job.source, Channels) else job.source.draw(seed)
    trial = Trial(channels, job.mode, float(dbm_to_watts(job.power_dbm)), seed, dict(job.point))
    for method in methods.values():
        began = time.perf_counter()
        try:
            answer = (NAMED[method] if isinstance(method, str) else method)(trial)
            (level, status), error = _score(answer, trial), ""
        except Exception as fault:
            text = f"{type(fault).__name__}: {fault}".replace("\0", "")[:500]
            level, status, error = math.nan, "failed", text.encode(errors="replace").decode()
        seconds = time.perf_counter() - began - vars(trial).pop("_beam_seconds", 0.0)
        records.append((level, seconds, status, error))
    return job.key, records


def _score(answer: Any, trial: Trial) -> tuple[float, str]:
    if isinstance(answer, Bound):
        return answer.value, answer.status
    if isinstance(answer, Solution):  # scored on the true channels, also if it was designed on estimates
        kind = Multicast if answer.beams.ndim == 1 else Downlink
        return float(kind(trial.channels, answer.beams).snr(answer.phi).min()), answer.status
    if np.ndim(answer) == 0:
        return check.number("the method's result", answer), "returned"
    if (largest := np.abs(answer).max(initial=0)) > 1 + 1e-6:
        raise ValueError(f"the method's phi has an amplitude of {largest:.6g}, over 1")
    return float(trial.problem.snr(answer).min()), "returned"
