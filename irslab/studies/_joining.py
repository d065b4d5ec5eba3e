"""Joining the results of several sweeps into one dataset, for `load_results`.

Each file becomes a long table with one row per run. The settings in which the files differ become columns,
like those of a grid; `_dimensions.py` says which of them are dimensions. The tables are then concatenated
once, and xarray unfolds the result. Merging the datasets themselves would align each with all the others, in
a time that grows with their square.

A join lists its sweeps in the attribute `joined`, each with its own attributes and its place in the join. To
be joined again, it is first taken apart into those sweeps. So joining in stages equals joining at once.
"""

import json
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irslab.model._checks import refuse_over
from irslab.studies._checkpoint import FUNCTION, coordinate, plain
from irslab.studies._dimensions import Layout, Sweep, labels, lay_out
from irslab.studies._scores import COMPARED, MAX_RUNS, TOLERANCE

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

_DRAW = ["seed", "draw_of_seed"]  # together they identify a draw
_SWEEP = "the sweep's number"  # a column of the table of all runs, under a name that no parameter can have
_SUMMARY = "draws mean standard_error low high unfinished fixed_beams".split()  # the columns of `summarize`


def join(datasets: dict[Path, "Dataset"]) -> "Dataset":
    """One dataset from those of several files."""
    sweeps = [sweep for file, dataset in datasets.items() for sweep in _sweeps_in(file, dataset)]
    methods = _methods(sweeps)
    _check_sources(sweeps)
    variables = {str(name) for dataset in datasets.values() for name in dataset.data_vars}
    taken = {"algorithm", "draw", *_DRAW, *_SUMMARY, *variables}
    for place_all in False, True:
        layout = lay_out(sweeps, taken, place_all)
        runs = _all_runs(sweeps, layout)
        conflict = _conflict(runs, layout, sweeps)
        if not conflict:
            break
    else:
        raise ValueError(f"{conflict}. A method or irslab has changed between them, so leave one out.")
    results = _unfolded(runs, layout)

    values = [dataset.get("objective_value", dataset.status) for dataset in datasets.values()]
    measures = {variable.attrs.get("measure", "min_snr") for variable in values}
    results.objective_value.attrs["measure"] = measures.pop() if len(measures) == 1 else "mixed"
    grid = {name: results[name].values.tolist() for name in layout.dims}
    results.attrs = _shared_attributes([dataset.attrs for dataset in datasets.values()])
    results.attrs["parameters"] = json.dumps(sweeps[0].settings | {"methods": methods, "grid": grid})
    results.attrs["joined"] = json.dumps(_record(sweeps, runs, layout))
    return results


def _sweeps_in(file: Path, dataset: "Dataset") -> list[Sweep]:
    """The sweep whose results a file holds, or if it is a join, each sweep that still has runs in it."""
    record = json.loads(dataset.attrs.get("joined", "{}"))
    dataset = dataset.drop_vars(record.get("coords", []), errors="ignore")
    selected = [name for name, values in dataset.coords.items() if not values.ndim]
    grid = [str(name) for name in [*dataset.dims, *selected] if name not in ("algorithm", "draw", *_DRAW)]
    runs = _table(dataset)
    sweeps = []
    for entry in record["sweeps"] if record and set(record["dims"]) <= set(grid) else []:
        place = entry["place"]
        is_there = np.all([runs[name].to_numpy() == label for name, label in place.items()], axis=0)
        own = runs[is_there].drop(columns=place.keys() - {"seed"})
        sweeps.append(Sweep(file, entry["attrs"], [name for name in grid if name not in place], own))
    if len({row for sweep in sweeps for row in sweep.runs.index}) == len(runs):
        return [sweep for sweep in sweeps if len(sweep.runs)]
    whole = Sweep(file, dataset.attrs, grid, runs)
    if record.get("coords") or ("seed" in dataset.coords and set(grid) - set(whole.options)):
        warnings.warn(
            f"{file} is a join from release 0.4.0, or its dimensions were edited, so the settings of its "
            "first file are taken for all its runs. Join the original files instead, if you have them.",
            stacklevel=4,
        )
    return [whole]


def _table(dataset: "Dataset") -> "DataFrame":
    """A file's runs, one in each row. Each has its seed and its number under that seed."""
    table = dataset.to_dataframe().reset_index()
    if "draw_of_seed" not in table:  # or else the file was joined before
        table = table.assign(seed=dataset.attrs["seed"], draw_of_seed=table.draw)
    if "objective_value" not in table:  # format version 1
        table["objective_value"] = table.min_snr
    return table[table.status != "missing"].drop(columns="draw")


def _methods(sweeps: list[Sweep]) -> dict[str, str]:
    """What each label stands for, which must be the same in every file."""
    first: dict[str, tuple[str, Path]] = {}
    for sweep in sweeps:
        for label, method in sweep.settings["methods"].items():
            known, where = first.setdefault(label, (method, sweep.file))
            if known != method:
                raise ValueError(
                    f"the label {label!r} stands for {known} in {where}, and for {method} in {sweep.file}"
                )
    return {label: method for label, (method, _) in first.items()}


def _check_sources(sweeps: list[Sweep]) -> None:
    """Refuse a scenario beside another kind of source, and one list of channels under two seeds."""
    first: dict[str, tuple[int, Path]] = {}
    for sweep in sweeps:
        file, settings = sweep.file, sweep.settings
        if (settings["scenario"] is None) != (sweeps[0].settings["scenario"] is None):
            raise ValueError(f"only one of {sweeps[0].file} and {file} draws its channels from a Scenario")
        seed, where = first.setdefault(settings["channels"], (settings["seed"], file))
        if seed != settings["seed"] and settings["channels"] not in (None, FUNCTION):
            raise ValueError(f"{where} and {file} differ in their seeds, but hold the same list of channels")


def _all_runs(sweeps: list[Sweep], layout: Layout) -> "DataFrame":
    """The runs of all the sweeps, with a column for each setting that differs."""
    import pandas as pd

    gridded = [name for name in layout.dims if name not in layout.columns]
    tables = []
    for number, sweep in enumerate(sweeps):
        fixed = {name: coordinate(*sweep.values(name)) for name in gridded if name not in sweep.grid}
        tables.append(sweep.runs.assign(**fixed, **{_SWEEP: number}))
    runs = pd.concat(tables, ignore_index=True)
    runs["seed"] = runs.seed.astype(object)
    for name in "seed", *gridded:
        written = runs[name].unique().tolist()
        meant = list(map(int, written)) if name == "seed" else written
        runs[name] = runs[name].map(dict(zip(written, labels(meant))))
    return runs.assign(**{name: np.array(column)[runs[_SWEEP]] for name, column in layout.columns.items()})


def _conflict(runs: "DataFrame", layout: Layout, sweeps: list[Sweep]) -> str:
    """The first run for which two files have different results, in words; empty if there is none."""
    keys = ["algorithm", *layout.dims, *_DRAW]
    runs = runs[runs.status != "failed"]
    compared = [name for name in COMPARED if name in runs]
    first = runs.groupby(keys)[[*compared, _SWEEP]].transform("first")
    for name in compared:
        differs = (runs[name] - first[name]).abs() > TOLERANCE * first[name].abs()
        if differs.any():
            run, earlier = runs[differs].iloc[0], first[differs].iloc[0]
            files = " and ".join(str(sweeps[int(row[_SWEEP])].file) for row in (earlier, run))
            where = ", ".join(f"{key}={run[key]}" for key in keys)
            return f"{files} conflict: at {where}, their {name} is {earlier[name]:.8g} and {run[name]:.8g}"
    return ""


def _unfolded(runs: "DataFrame", layout: Layout) -> "Dataset":
    """The runs over the dimensions (algorithm, *layout.dims, draw). Numbers are sorted; text keeps its order.

    Where a run is repeated, each variable comes from the first repeat that has it, and failed ones come last.
    """
    import xarray

    runs = runs.assign(draw=runs.groupby(_DRAW).ngroup())
    dims = ["algorithm", *layout.dims, "draw"]
    order = {name: np.array(runs[name].unique().tolist()) for name in dims}
    order = {name: found if found.dtype.kind == "U" else np.sort(found) for name, found in order.items()}
    size = math.prod(map(len, order.values()))
    refuse_over(f"The joined results' size over {dims}", size, MAX_RUNS, "Join fewer kinds of run.")

    coords = dict.fromkeys(_DRAW, "draw") | layout.coords
    ranked = runs.iloc[np.argsort(runs.status == "failed", kind="stable")]
    results = xarray.Dataset(coords=order)
    for name, values in ranked.drop(columns=[*coords, *layout.unplaced, _SWEEP]).set_index(dims).items():
        values = values.iloc[np.argsort(values.isna().to_numpy(), kind="stable")]
        results[name] = values[~values.index.duplicated()].to_xarray().reindex(order).assign_coords(order)
        if results[name].dtype.kind not in "biufc":
            results[name] = results[name].astype(object).fillna("missing" if name == "status" else "")
    for name, dim in coords.items():
        along = runs.groupby(dim)[name].first().reindex(order[dim])
        results.coords[name] = dim, np.array(along.tolist())
    return results


def _shared_attributes(each: list[dict[str, Any]]) -> dict[str, Any]:
    """The attributes on which the files agree, and all the files' versions, kinds of beams and notes."""
    shared = {k: v for k, v in each[0].items() if all(plain(attrs.get(k)) == plain(v) for attrs in each)}
    shared.pop("format_version", None)  # the join has this release's
    versions: dict[str, set[str]] = {}
    for attrs in each:
        for package, found in json.loads(attrs.get("versions", "{}")).items():
            versions.setdefault(package, set()).update(found.split(", "))
    shared["versions"] = json.dumps({package: ", ".join(sorted(v)) for package, v in versions.items()})
    beams = [item for attrs in each for item in json.loads(attrs.get("beams", "{}")).items()]
    shared["beams"] = json.dumps(dict(sorted(beams)))  # "own" sorts after "fixed", and so prevails
    if notes := [line for attrs in each for line in attrs.get("notes", "").splitlines()]:
        shared["notes"] = "\n".join(dict.fromkeys(notes))
    return shared


def _record(sweeps: list[Sweep], runs: "DataFrame", layout: Layout) -> dict[str, Any]:
    """The attribute `joined`, from which `_sweeps_in` takes a join apart again."""
    entries = []
    for number, own in runs.groupby(_SWEEP):
        sweep = sweeps[number]
        fixed = [name for name in ["seed", *layout.dims] if name not in sweep.grid]
        for place in own[fixed].drop_duplicates().to_dict("records"):
            entries.append({"attrs": plain(sweep.attrs), "place": place})
    mixed = [name for name, dim in layout.coords.items() if dim == "draw"]
    mean = ["algorithm", *layout.dims]
    for name in layout.unplaced:  # which mixes nothing if all the runs of a mean were made under one value
        n_runs = runs.drop_duplicates([*mean, *_DRAW]).groupby(mean).size()
        by_value = runs.drop_duplicates([*mean, *_DRAW, name]).groupby([*mean, name]).size()
        if (by_value.groupby(mean).max() < n_runs).any():
            mixed.append(name)
    return {"dims": layout.dims, "coords": list(layout.coords), "mixed": mixed, "sweeps": entries}


def warn_of_mixing(results: "Dataset") -> None:
    """Name the settings that differ among the draws of one mean."""
    if mixed := json.loads(results.attrs.get("joined", "{}")).get("mixed"):
        text = f"The draws differ in {', '.join(mixed)} as well as in their seed, so means will mix them."
        if mixed[0] in results.coords:
            text += f" To keep one value, use results.sel(draw=results[{mixed[0]!r}] == value)."
        warnings.warn(text, stacklevel=3)
