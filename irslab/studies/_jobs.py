"""The work that is sent to a worker: some of the methods, on one trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from irslab.model._channels import Channels
from irslab.model._helpers import dbm_to_watts
from irslab.model._scenario import Scenario
from irslab.solvers.core._linalg import one_thread
from irslab.studies._build import this_build
from irslab.studies._methods import NAMED
from irslab.studies._scores import Record, score
from irslab.studies._trial import Method, Trial

_MAX_ERROR_LENGTH = 500  # characters: an error is stored for every run that it fails

Key = tuple[int, int]  # the grid point's index, and the draw
Plan = Mapping[Key, Sequence[str]]  # the labels of the methods to run on each trial
Runs = dict[str, dict[Key, Record]]  # by the method's label


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs for one trial. `asked` holds its objective, targets and surface."""

    key: Key
    source: Scenario | Channels
    mode: str
    power_dbm: float
    seed: int
    point: dict[str, Any]
    beams_for: str
    asked: dict[str, Any]
    labels: Sequence[str] = ()


@one_thread
def run_job(job: Job, methods: Mapping[str, Method | str]) -> tuple[Key, dict[str, Record]]:
    """A record for each of the job's labels. An exception becomes a failed record, and the rest still run."""
    _, draw = job.key
    seed = (job.seed, draw)
    channels = job.source if isinstance(job.source, Channels) else job.source.draw(seed)
    power = float(dbm_to_watts(job.power_dbm))
    trial = Trial(channels, job.mode, power, seed, dict(job.point), job.beams_for, **job.asked)
    return job.key, {label: _run_method(methods[label], trial) for label in job.labels}


def _run_method(method: Method | str, trial: Trial) -> Record:
    began = trial._clock()
    try:
        function = NAMED[method].run if isinstance(method, str) else method
        record = score(function(trial), trial)
    except Exception as error:
        record = Record(status="failed", error=_storable(error))
    return record._replace(seconds=trial._clock() - began, build=this_build())


def _storable(error: Exception) -> str:
    """The error as text that a netCDF file can hold: valid UTF-8, without NUL."""
    text = f"{type(error).__name__}: {error}".replace("\0", "")
    return text[:_MAX_ERROR_LENGTH].encode(errors="replace").decode()
