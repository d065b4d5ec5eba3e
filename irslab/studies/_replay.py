"""The replay: deciding whether stored runs may be kept, by running a few of them again and comparing.

Comparing source code would not work. A new comment changes the source and not the results, while an edited
helper function or data file changes the results and not the method's own source.

A stored run may differ from its replay for five reasons:

- The source function gives other channels, as the runs' fingerprints show. The sweep is refused, even if the
  source only lacks a seed, since a method that is added would not see the same draws as the others.
- The user has edited the method. The sweep is refused, since it would mix two methods under one label.
- Another processor or numerical library computed it. The run is kept, with a warning, if the difference is
  small enough for that to explain; see `_agrees`.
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
from irslab.studies._scores import COMPARED, TOLERANCE, Record, Runs
from irslab.studies._trial import Key
from irslab.studies._workers import Finished

# In another environment rounding differs, so a solver may stop elsewhere or reach another local optimum.
# These relative differences are too large for that to explain.
_FAR_ON_MOST = 0.2  # about 1 dB, on more than half of the replayed draws
_FAR_ON_ONE = 0.75  # 6 dB, on any one of them
# The fewest runs replayed for each group, if so many are stored. One might agree by chance.
_MIN_DRAWS = 3
_MAX_POINTS = 32  # a larger grid is replayed at only this many points, so that resuming stays quick
# How many more times a function that differs is run, to see whether it is random. With one repeat, a random
# function that has few possible values would often agree with itself by chance.
_REPEATS = 2
_CALLER = 4  # the `stacklevel` at which a warning from `_report` points to the user's call of `sweep`

Plan = Mapping[Key, Sequence[str]]  # the labels of the methods to run on each trial
Compute = Callable[[Plan], Finished]
Group = tuple[str, str, str]  # stored runs with the same label, build and environment


class Finding(NamedTuple):
    """What the replay showed of one group of stored runs."""

    label: str
    build: str
    change: str  # the first difference, in words; empty if the replay agrees
    cause: str  # of that difference: "source", "randomness", "environment" or "code"; or empty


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
    """Run a sample of the stored runs again, and return a finding for each group."""
    groups: dict[Group, list[Key]] = defaultdict(list)
    for label, runs in stored.items():
        for key, record in runs.items():
            groups[label, record.build, record.environment].append(key)
    samples = {group: _sample(keys) for group, keys in groups.items()}
    now = _run(samples, compute)
    changes = {group: _change(stored[group[0]], now[group[0]], keys) for group, keys in samples.items()}
    suspects = {group: samples[group] for group in samples if changes[group] and callable(methods[group[0]])}
    random: set[str] = set()
    for _ in range(_REPEATS):
        again = _run(suspects, compute)
        random |= {label for label, runs in again.items() if not _agrees(now[label], runs, list(runs))}
    findings = []
    for (label, build, _), keys, change in zip(samples, samples.values(), changes.values()):
        is_explained = build == this_build() and _agrees(stored[label], now[label], keys)
        cause = "randomness" if label in random else "environment" if is_explained else "code"
        if redrawn := [key for key in keys if stored[label][key].fingerprint != now[label][key].fingerprint]:
            change, cause = f"saw other channels on draw {redrawn[0][1]}", "source"
        findings.append(Finding(label, build, change, cause if change else ""))
    return findings


def _outdated(findings: list[Finding]) -> set[str]:
    """The labels of the methods whose stored runs are out of date.

    If one method shows that another build gave different results, none of that build's runs is trusted.
    """
    changed = [finding for finding in findings if finding.cause in ("code", "source")]
    builds = {finding.build for finding in changed} - {this_build()}
    return {finding.label for finding in findings if finding in changed or finding.build in builds}


def _report(findings: list[Finding], methods: Mapping[str, Any], folder: Path) -> None:
    """Refuse a source or a method that the user has changed, and warn of any other doubt about kept runs.

    A difference is known to be the user's edit only if the build is the same. Otherwise it may come from an
    upgrade of irslab, which should not cost anyone a finished study.
    """
    if redrawn := [finding for finding in findings if finding.cause == "source"]:
        raise ValueError(
            f"the checkpoint {folder} holds results for other channels than the source gives now: "
            f"{_listed(redrawn)}. The source was edited, or does not take all its randomness from its seed. "
            'Pass recompute="changed" to sweep, to compute them again, or name a new folder.'
        )
    changed = [finding for finding in findings if finding.cause == "code"]
    if edited := [f for f in changed if f.build == this_build() and callable(methods[f.label])]:
        raise ValueError(
            f"the checkpoint {folder} holds other results than the methods give now: {_listed(edited)}. "
            f"{_advice(edited)}, or name a new folder."
        )
    if random := sorted({finding.label for finding in findings if finding.cause == "randomness"}):
        warnings.warn(
            f"{', '.join(map(repr, random))} gives other results each time, so the draws kept from {folder} "
            "cannot be checked against it. Seed its randomness from trial.seed.",
            stacklevel=_CALLER,
        )
    if moved := [finding for finding in findings if finding.cause == "environment"]:
        text = f"{folder} holds draws from another processor or other libraries, and {_listed(moved)}"
        warnings.warn(f"{text}. That can explain it, so they are kept. {_advice(moved)}.", stacklevel=_CALLER)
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
    labels = list(dict.fromkeys(finding.label for finding in findings))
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


def _run(samples: Mapping[Group, list[Key]], compute: Compute) -> Runs:
    """Compute the sampled trials of each group. Methods that share a trial share one job."""
    plan: dict[Key, list[str]] = defaultdict(list)
    for (label, _, _), keys in samples.items():
        for key in keys:
            plan[key].append(label)
    runs: Runs = defaultdict(dict)
    for key, records in compute(plan):
        for label, record in records.items():
            runs[label][key] = record
    return runs


def _agrees(old: dict[Key, Record], new: dict[Key, Record], keys: Collection[Key]) -> bool:
    """Whether the same method could have given both sets of records.

    Two runs in the same environment must be equal but for rounding. Runs in different environments need only
    be near each other, and a minority of them may have reached quite another local optimum.
    """
    moved = {key for key in keys if old[key].environment != new[key].environment}
    if _change(old, new, set(keys) - moved) or _change(old, new, moved, _FAR_ON_ONE):
        return False
    return sum(bool(_change(old, new, [key], _FAR_ON_MOST)) for key in moved) <= len(moved) / 2


def _change(
    old: dict[Key, Record], new: dict[Key, Record], keys: Collection[Key], tol: float = TOLERANCE
) -> str:
    """The first difference between old and new records on these trials, in words; empty if there is none."""
    for key in keys:
        _, draw = key
        if new[key].error and not old[key].error:
            return f"now fails on draw {draw}, with {new[key].error}"
        if old[key].error and not new[key].error:
            return f"no longer fails on draw {draw}"
        for name in COMPARED:
            was = getattr(old[key], name)
            now = getattr(new[key], name)
            if not math.isnan(was) and not math.isclose(was, now, rel_tol=tol):  # NaN: no stored value
                return f"gave a {name} of {was:.8g} on draw {draw}, and now gives {now:.8g}"
    return ""
