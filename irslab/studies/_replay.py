"""The replay: deciding whether stored runs may be kept, by running a few of them again and comparing.

Comparing source code would not work. A new comment changes the source and not the results, while an edited
helper function or data file changes the results and not the method's own source.

A stored run may differ from its replay for three reasons:

- The user has edited the method. The sweep is refused, since it would mix two methods under one label.
- Another build of irslab computed it. The run is kept, with a warning.
- The method draws random numbers without a seed. The run is kept, with a warning.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irslab.studies._checkpoint import Checkpoint, this_build
from irslab.studies._scores import Record, Runs
from irslab.studies._trial import Key
from irslab.studies._workers import Finished

_TOLERANCE = 1e-6  # the relative difference that counts: above rounding, and far below what a figure shows
# The fewest runs replayed for each method and build, if so many are stored. One might agree by chance.
_MIN_DRAWS = 3
_MAX_POINTS = 32  # a larger grid is replayed at only this many points, so that resuming stays quick
# How many more times a function that differs is run, to see whether it is random. With one repeat, a random
# function that has few possible values would often agree with itself by chance.
_REPEATS = 2
_COMPARED = ["min_snr", "sum_rate", "power", "objective_value"]
_CALLER = 4  # the `stacklevel` at which a warning from `_report` points to the user's call of `sweep`

Plan = Mapping[Key, Sequence[str]]  # the labels of the methods to run on each trial
Compute = Callable[[Plan], Finished]


class Finding(NamedTuple):
    """What the replay showed of the runs that one build stored for one method."""

    label: str
    build: str
    change: str  # the first difference, in words; empty if the replay agrees
    is_random: bool  # whether the method also disagrees with itself when it is run again


def resumable(
    store: Checkpoint, stored: Runs, methods: Mapping[str, Any], recompute: set[str] | None, compute: Compute
) -> Runs:
    """The stored runs that the sweep may keep. The other methods begin a new generation in `store`.

    recompute: the labels of the methods to compute again, or None for those that the replay finds changed.
    compute: runs a plan on the sweep's own workers.
    """
    wanted = {label: stored[label] for label in methods if label in stored and label not in (recompute or ())}
    findings = _replay(wanted, methods, compute)
    again = _outdated(findings) if recompute is None else recompute
    if again and recompute is None:
        text = f"{store.folder} holds results that are not current, so {sorted(again)} are computed again"
        warnings.warn(text, stacklevel=_CALLER - 1)
    _report([finding for finding in findings if finding.label not in again], methods, store.folder)
    for label in again:
        store.start_again(label)
    return {label: runs for label, runs in wanted.items() if label not in again}


def _replay(stored: Runs, methods: Mapping[str, Any], compute: Compute) -> list[Finding]:
    """Run a sample of the stored runs again, and return a finding for each method and build."""
    groups: dict[tuple[str, str], list[Key]] = defaultdict(list)
    for label, runs in stored.items():
        for key, record in runs.items():
            groups[label, record.build].append(key)
    samples = {group: _sample(keys) for group, keys in groups.items()}
    now = _run(samples, compute)
    changes = {(label, b): _change(stored[label], now[label], keys) for (label, b), keys in samples.items()}
    suspects = {
        group: keys for group, keys in samples.items() if changes[group] and callable(methods[group[0]])
    }
    random: set[str] = set()
    for _ in range(_REPEATS):
        again = _run(suspects, compute)
        random |= {label for label, runs in again.items() if _change(now[label], runs, list(runs))}
    return [Finding(label, build, change, label in random) for (label, build), change in changes.items()]


def _outdated(findings: list[Finding]) -> set[str]:
    """The labels of the methods whose stored runs are out of date.

    If one method shows that another build gave different results, none of that build's runs is trusted.
    """
    changed = [finding for finding in findings if finding.change and not finding.is_random]
    builds = {finding.build for finding in changed} - {this_build()}
    return {finding.label for finding in findings if finding in changed or finding.build in builds}


def _report(findings: list[Finding], methods: Mapping[str, Any], folder: Path) -> None:
    """Refuse a user's function that has changed, and warn of any other doubt about the runs that are kept.

    A difference is known to be the user's edit only if the build is the same. Otherwise it may come from an
    upgrade of irslab, which should not cost anyone a finished study.
    """
    changed = [finding for finding in findings if finding.change and not finding.is_random]
    if edited := [f for f in changed if f.build == this_build() and callable(methods[f.label])]:
        raise ValueError(
            f"the checkpoint {folder} holds other results than the methods give now: {_listed(edited)}. "
            f"{_advice(edited)}, or name a new folder."
        )
    if random := sorted({finding.label for finding in findings if finding.is_random}):
        warnings.warn(
            f"{', '.join(map(repr, random))} gives other results each time, so the draws kept from {folder} "
            "cannot be checked against it. Seed its randomness from trial.seed.",
            stacklevel=_CALLER,
        )
    for build in sorted({finding.build for finding in findings}):
        holds = f"{folder} holds draws computed by irslab {build}"
        kept = "They are kept, and `build` in the results marks them."
        if differing := [finding for finding in changed if finding.build == build]:
            text = f"{holds}, which are not current: {_listed(differing)}. {kept} {_advice(differing)}."
            warnings.warn(text, stacklevel=_CALLER)
        elif build != this_build():
            warnings.warn(f"{holds}. A replay of some found no change. {kept}", stacklevel=_CALLER)


def _listed(findings: list[Finding]) -> str:
    return "; ".join(f"{finding.label!r} {finding.change}" for finding in findings)


def _advice(findings: list[Finding]) -> str:
    labels = [finding.label for finding in findings]
    return f"Pass recompute={labels} to sweep, to compute these again and keep the rest"


def _sample(keys: list[Key]) -> list[Key]:
    """The trials to replay: at least one draw at each sampled grid point, and different draws among them."""
    draws: dict[int, list[int]] = defaultdict(list)
    for point, draw in sorted(keys):
        draws[point].append(draw)
    points = _spread(list(draws), _MAX_POINTS)
    each = math.ceil(_MIN_DRAWS / len(points))
    sample = []
    for turn, point in enumerate(points):
        start = turn % len(draws[point])
        rotated = draws[point][start:] + draws[point][:start]
        sample += [(point, draw) for draw in _spread(rotated, each)]
    return sample


def _spread(values: list[int], count: int) -> list[int]:
    """Up to `count` of the values, evenly spaced from the first to the last."""
    places = np.linspace(0, len(values) - 1, min(count, len(values)))
    return [values[round(place)] for place in places]


def _run(samples: Mapping[tuple[str, str], list[Key]], compute: Compute) -> Runs:
    """Compute the sampled trials of each (label, build). Methods that share a trial share one job."""
    plan: dict[Key, list[str]] = defaultdict(list)
    for (label, _), keys in samples.items():
        for key in keys:
            plan[key].append(label)
    runs: Runs = defaultdict(dict)
    for key, records in compute(plan):
        for label, record in records.items():
            runs[label][key] = record
    return runs


def _change(old: dict[Key, Record], new: dict[Key, Record], keys: Collection[Key]) -> str:
    """The first difference between old and new records on these trials, in words; empty if there is none."""
    for key in keys:
        _, draw = key
        if new[key].error and not old[key].error:
            return f"now fails on draw {draw}, with {new[key].error}"
        if old[key].error and not new[key].error:
            return f"no longer fails on draw {draw}"
        for name in _COMPARED:
            was = getattr(old[key], name)
            now = getattr(new[key], name)
            if not math.isnan(was) and not math.isclose(was, now, rel_tol=_TOLERANCE):  # NaN: no stored value
                return f"gave a {name} of {was:.8g} on draw {draw}, and now gives {now:.8g}"
    return ""
