"""Joining the results of several sweeps into one dataset, for `load_results`.

Each file becomes a long table with one row per run. The settings in which the files differ become columns,
like those of a grid. The tables are then concatenated once, and xarray unfolds the result into dimensions.
Merging the datasets themselves would align each with all the others, in a time that grows with their square.
"""

import json
import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irslab.model._checks import refuse_over
from irslab.studies._checkpoint import FUNCTION, completed, coordinate
from irslab.studies._scores import COMPARED, MAX_RUNS, TOLERANCE

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

# Settings and notebook parameters that say which runs to compute, or where, and change no run's result.
_NOT_SETTINGS = "methods grid seed n_draws slow_draws n_jobs scheduler resume output_dir".split()
_DRAW = ["seed", "draw_of_seed"]  # together they identify a draw

Columns = dict[str, list[Any]]  # the value of each setting in each file


def join(parts: dict[Path, "Dataset"]) -> "Dataset":
    """One dataset from those of several files."""
    import pandas as pd

    files = list(parts)
    settings = [completed(json.loads(part.attrs["parameters"])) for part in parts.values()]
    methods = _methods(files, settings)
    _check_sources(files, settings)
    grids = [_grid(part) for part in parts.values()]
    added = _differing(list(parts.values()), settings, grids)
    axes = list(dict.fromkeys([*added, *(name for grid in grids for name in grid)]))

    tables = []
    for number, part in enumerate(parts.values()):
        fixed = {name: added[name][number] for name in axes if name not in grids[number]}
        tables.append(_table(part).assign(**fixed, file=str(files[number])))
    runs = pd.concat(tables, ignore_index=True)
    for name in axes:
        if len({isinstance(label, str) for label in runs[name].unique()}) > 1:
            runs[name] = runs[name].map(str)  # a coordinate cannot mix text and numbers
    results = _unfolded(_without_repeats(runs, ["algorithm", *axes, *_DRAW]), axes)

    measures = {
        part.get("objective_value", part.status).attrs.get("measure", "min_snr") for part in parts.values()
    }
    results.objective_value.attrs["measure"] = measures.pop() if len(measures) == 1 else "mixed"
    grid = {name: results[name].values.tolist() for name in axes}
    results.attrs["parameters"] = json.dumps(settings[0] | {"methods": methods, "grid": grid})
    beams = [item for part in parts.values() for item in json.loads(part.attrs.get("beams", "{}")).items()]
    results.attrs["beams"] = json.dumps(dict(sorted(beams)))  # "own" sorts after "fixed", and so prevails
    if notes := [line for part in parts.values() for line in part.attrs.get("notes", "").splitlines()]:
        results.attrs["notes"] = "\n".join(dict.fromkeys(notes))
    return results


def _methods(files: list[Path], settings: list[dict[str, Any]]) -> dict[str, str]:
    """What each label stands for, which must be the same in every file."""
    first: dict[str, tuple[str, Path]] = {}
    for file, setting in zip(files, settings):
        for label, method in setting["methods"].items():
            known, where = first.setdefault(label, (method, file))
            if known != method:
                raise ValueError(
                    f"the label {label!r} stands for {known} in {where}, and for {method} in {file}"
                )
    return {label: method for label, (method, _) in first.items()}


def _check_sources(files: list[Path], settings: list[dict[str, Any]]) -> None:
    """Refuse a scenario beside another kind of source, and one list of channels under two seeds."""
    first: dict[str, tuple[int, Path]] = {}
    for file, setting in zip(files, settings):
        if (setting["scenario"] is None) != (settings[0]["scenario"] is None):
            raise ValueError(f"only one of {files[0]} and {file} draws its channels from a Scenario")
        seed, where = first.setdefault(setting["channels"], (setting["seed"], file))
        if seed != setting["seed"] and setting["channels"] not in (None, FUNCTION):
            raise ValueError(f"{where} and {file} differ in their seeds, but hold the same list of channels")


def _grid(part: "Dataset") -> dict[str, list[Any]]:
    """The values of each grid parameter, also of one from which the user has selected a single value."""
    names = [str(name) for name in part.coords if name not in ("algorithm", "draw", *_DRAW)]
    return {name: np.atleast_1d(part[name]).tolist() for name in names}


def _differing(
    parts: list["Dataset"], settings: list[dict[str, Any]], grids: list[dict[str, Any]]
) -> Columns:
    """The settings that are to be dimensions, apart from those that every file has in its grid."""
    flat = [setting | (setting["scenario"] or {}) for setting in settings]
    names = [name for name in flat[0] if name not in ("scenario", *_NOT_SETTINGS)]
    gridded = Counter(name for grid in grids for name in grid)  # in how many files
    of_sweep = {name: [_label(each.get(name)) for each in flat] for name in [*names, *gridded]}
    of_sweep = {
        name: labels
        for name, labels in of_sweep.items()
        if (gridded[name] < len(parts) if name in gridded else len(set(labels)) > 1)
    }

    # A notebook's parameter stands for any setting that follows from it, as `bits` does for the surface.
    of_notebook = _differing_parameters(parts, settings, grids)
    fields = [
        name for name in of_sweep if name in (settings[0]["scenario"] or ()) and name not in of_notebook
    ]
    if len(fields) < len(set(of_notebook.get("scenario", ()))):  # few enough to have been varied one by one
        del of_notebook["scenario"]
    own = {name: labels for name, labels in of_notebook.items() if name not in (*names, *gridded)}
    for name, labels in list(of_sweep.items()):
        follows = any(len(set(zip(cause, labels))) == len(set(cause)) for cause in own.values())
        if follows and name not in (*of_notebook, *gridded):
            del of_sweep[name]
    return own | of_sweep


def _differing_parameters(
    parts: list["Dataset"], settings: list[dict[str, Any]], grids: list[dict[str, Any]]
) -> Columns:
    """The notebook parameters in which the files differ, but for those that only select runs."""
    given = [json.loads(part.attrs.get("notebook", "{}")) for part in parts]
    selectors = [[s["seed"], s["n_draws"], *s["methods"], *grid.values()] for s, grid in zip(settings, grids)]
    found = {}
    for name in [
        name for name in given[0] if name not in _NOT_SETTINGS and all(name in each for each in given)
    ]:
        labels = [_label(each[name]) for each in given]
        if len(set(labels)) > 1 and not all(each[name] in chosen for each, chosen in zip(given, selectors)):
            found[name] = labels
    if "surface" in found:  # whose labels then give the bits, where those apply
        found.pop("bits", None)
    return found


def _label(value: Any) -> Any:
    return coordinate(dict(sorted(value.items())) if isinstance(value, dict) else value)


def _table(part: "Dataset") -> "DataFrame":
    """A file's runs, one in each row. Each has its seed and its number under that seed."""
    table = part.to_dataframe().reset_index()
    if "draw_of_seed" not in table:  # or else the file was joined before
        table = table.assign(seed=int(part.attrs["seed"]), draw_of_seed=table.draw)
    if "objective_value" not in table:  # format version 1
        table["objective_value"] = table.min_snr
    return table[table.status != "missing"].drop(columns="draw")


def _without_repeats(runs: "DataFrame", keys: list[str]) -> "DataFrame":
    """One row for each run. Repeats must agree, but one that failed gives way to one that did not."""
    ranked = runs.iloc[np.argsort(runs.status == "failed", kind="stable")]
    compared = [name for name in COMPARED if name in runs]
    first = ranked.groupby(keys)[[*compared, "file"]].transform("first")
    for name in compared:
        differs = (ranked[name] - first[name]).abs() > TOLERANCE * first[name].abs()
        if differs.any():
            run, earlier = ranked[differs].iloc[0], first[differs].iloc[0]
            where = ", ".join(f"{key}={run[key]}" for key in keys)
            raise ValueError(
                f"{earlier.file} and {run.file} conflict: at {where}, their {name} is {earlier[name]:.8g} "
                f"and {run[name]:.8g}. A method or irslab has changed between them, so leave one of them out."
            )
    return ranked.drop_duplicates(keys).sort_index().drop(columns="file")


def _unfolded(runs: "DataFrame", axes: list[str]) -> "Dataset":
    """The runs over the dimensions (algorithm, *axes, draw). Numbers are sorted; text keeps its order."""
    runs = runs.assign(draw=runs.groupby(_DRAW).ngroup())
    draws = runs.groupby("draw")[_DRAW].first()
    order = {name: np.array(runs[name].unique().tolist()) for name in ["algorithm", *axes, "draw"]}
    order = {name: labels if labels.dtype.kind == "U" else np.sort(labels) for name, labels in order.items()}
    size = math.prod(map(len, order.values()))
    refuse_over(f"The joined results' size over {list(order)}", size, MAX_RUNS, "Join fewer kinds of run.")

    results = runs.drop(columns=_DRAW).set_index(list(order)).to_xarray().reindex(order)
    for name, variable in results.data_vars.items():
        if variable.dtype.kind not in "biuf":
            results[name] = variable.astype(object).fillna("missing" if name == "status" else "")
    return results.assign_coords(order | {name: ("draw", draws[name].to_numpy()) for name in _DRAW})
