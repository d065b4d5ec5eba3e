"""A sweep's results: the dataset, its summary and plot, and its files.

xarray, pandas and Matplotlib are slow to load, so each function imports them when it is called.
"""

import glob
import json
import math
import os
import platform
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irslab._version import __version__
from irslab.files._output import PathLike, atomic, check_version, suffix_of, write_mat, write_table
from irslab.model import _checks as check
from irslab.model._helpers import uninterrupted
from irslab.studies._checkpoint import coordinate, this_environment
from irslab.studies._joining import join, warn_of_mixing
from irslab.studies._methods import FIXED_BEAMS, NAMED
from irslab.studies._scores import Record, Runs

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = "irslab sweep"
FORMAT_VERSION = 2
_MATLAB_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_QUANTILE = 0.975  # of Student's t, for a two-sided 95% interval


@uninterrupted()
def as_dataset(
    done: Runs, grid: dict[str, list[Any]], n_draws: int, attrs: dict[str, Any]
) -> "xarray.Dataset":
    """The records as one variable for each field that is a result, over (algorithm, *grid, draw)."""
    import xarray

    coords: dict[str, Any] = {"algorithm": list(done), **grid, "draw": np.arange(n_draws)}
    shape = [len(labels) for labels in coords.values()]
    keys = list(np.ndindex(math.prod(shape[1:-1]), n_draws))
    columns = np.array([runs[key] for runs in done.values() for key in keys], dtype=object).T
    variables = {
        name: (list(coords), column.reshape(shape).astype(float if kind is float else object))
        for (name, kind), column in zip(Record.__annotations__.items(), columns)
        if name not in ("environment", "mismatch", "warning", "fingerprint", "beams")
    }
    # A method that has chosen its own beams in any run is not one for fixed beams; "own" sorts last.
    beams = {label: max(record.beams for record in runs.values()) for label, runs in done.items()}
    if any(beams.values()):
        attrs = attrs | {"beams": json.dumps({label: kind for label, kind in beams.items() if kind})}
    return xarray.Dataset(variables, coords, _provenance() | attrs)


def _provenance() -> dict[str, Any]:
    """The attributes that record the format and the package versions. netCDF cannot store a dict."""
    versions = {"irslab": __version__, "python": platform.python_version()}
    for name in "numpy", "scipy", "numba", "xarray", "cvxpy", "scs":
        with suppress(Exception):  # a missing or damaged package must not cost anyone a finished sweep
            versions[name] = metadata.version(name)
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": json.dumps(versions)}


def add_notes(results: "xarray.Dataset", done: Runs) -> None:
    """Put what a reader of these results should know in their attribute `notes`, one sentence on each line.

    A method's mismatches and its own warnings are also reported to the caller, each once for the method.
    """
    notes = []
    n_draws = results.sizes["draw"]  # a checkpoint may hold more draws than were asked for
    used = {label: [runs[key] for key in sorted(runs) if key[1] < n_draws] for label, runs in done.items()}
    for label, records in used.items():
        for texts in [r.mismatch for r in records if r.mismatch], [r.warning for r in records if r.warning]:
            if texts:
                notes.append(f"In {len(texts)} of {len(records)} runs, {label!r} {texts[0]}.")
                warnings.warn(f"{notes[-1]} The results are kept.", stacklevel=3)
    counts = Counter(r.environment for records in used.values() for r in records if r.environment)
    if set(counts) - {this_environment()}:
        notes += [f"{count} runs were computed on {where}." for where, count in counts.items()]
    if notes:
        results.attrs["notes"] = "\n".join(notes)


def _failures(results: "xarray.Dataset") -> str:
    """A sentence that counts the failed and the missing runs, and describes the first; empty if none."""
    reports = []
    for status, verb in ("failed", "failed"), ("missing", "are missing"):
        found = np.asarray(results.get("status") == status)  # the user may have dropped that variable
        if found.any():
            first = results.isel(dict(zip(results.status.dims, np.argwhere(found)[0])))
            where = ", ".join(f"{name}={value.item()!r}" for name, value in first.coords.items())
            cause = f", with {first.error.item()}" if status == "failed" else ""
            reports.append(f"{found.sum()} of {found.size} runs {verb}, the first at {where}{cause}")
    return ". ".join(reports)


def warn_of_failures(results: "xarray.Dataset") -> None:
    if report := _failures(results):
        warnings.warn(f"{report}. Their values are NaN; see `status` and `error`.", stacklevel=3)


def _usable(results: "xarray.Dataset", drop_failed: bool, quantity: str) -> "xarray.Dataset":
    """Check the arguments of `summarize`, and return the results with NaN in the draws that it leaves out."""
    _check_dataset(results)
    numeric = [str(name) for name, values in results.data_vars.items() if values.dtype.kind in "iuf"]
    check.choice("quantity", quantity, numeric)
    results = results if "algorithm" in results.dims else results.expand_dims("algorithm")
    is_missing = results.status == "missing"
    # A method that was not run at all at a grid point costs the others no draw there.
    keep = (((results.status != "failed") & ~is_missing) | is_missing.all("draw")).all("algorithm")
    if not check.flag("drop_failed", drop_failed) and (report := _failures(results)):
        mend = "No draw is left on which every method ran, so mend that error first"
        advice = "Pass drop_failed=True to leave those draws out" if keep.any() else mend
        raise ValueError(f"{report}. {advice}.")
    return results.where(keep)


def summarize(
    results: "xarray.Dataset", drop_failed: bool = False, *, quantity: str = "min_snr"
) -> "pandas.DataFrame":
    """Average a sweep's results over the draws, for each method and grid point.

    Args:
        results: The dataset that `sweep` or `load_results` returned.
        drop_failed: If True, a draw in which any method failed or is missing is left out for every method,
            so that the methods are still compared on the same draws.
        quantity: The variable to average: "min_snr" (linear), "sum_rate" (bit/s/Hz), "power" (watts),
            "objective_value", "outage", "seconds", or a variable that you have added. Runs that have no such
            value are not counted; for example, a bound has no sum rate.

    Returns:
        A `pandas.DataFrame` with one row per method and grid point, and the columns listed below.

    Raises:
        ValueError: If any run failed or is missing, and `drop_failed` is False.

    The columns are:

    - `draws`: The number of draws that were averaged.
    - `mean` and `standard_error`: The mean of the quantity, and the standard error of that mean.
    - `low` and `high`: The ends of the 95% confidence interval of the mean, from Student's t distribution.
    - `unfinished`: The number of runs that stopped before they reached their tolerance.
    - `seconds`: The median time per run.
    - `fixed_beams`: Whether the method is known to keep the trial's beams. This column is there only if some
      methods do and others choose their own. A bound for fixed beams does not limit those others.
    - In joined results, a column for each setting that shares a dimension with another.

    The index holds the methods' labels as they were given to `sweep`. The table's `attrs["named"]` lists the
    labels that stand for built-in methods, which `classroom.show` and `plot` replace by readable names.
    """
    import xarray
    from scipy.special import stdtrit

    results = _usable(results, drop_failed, quantity)
    values = results[quantity]
    count = values.count("draw")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # one draw has no standard error
        mean = values.mean("draw")
        error = values.std("draw", ddof=1) / count**0.5
        seconds = results.seconds.median("draw")
    margin = error * stdtrit(count - 1, _QUANTILE)
    unfinished = results.status.isin(["iteration_limit", "inaccurate"]).sum("draw")
    columns = {
        "draws": count,
        "mean": mean,
        "standard_error": error,
        "low": mean - margin,
        "high": mean + margin,
        "unfinished": unfinished,
        "seconds": seconds,
    }
    summary = xarray.Dataset(columns).to_dataframe(list(mean.dims))
    # A label stands for a built-in method only if the user did not give it to some other method.
    methods = json.loads(results.attrs.get("parameters", "{}")).get("methods", {})
    summary.attrs["named"] = [name for name in NAMED if methods.get(name, name) == name]
    beams = {name: "fixed" if name in FIXED_BEAMS else "own" for name in NAMED}
    own = json.loads(results.attrs.get("beams", "{}"))
    rows = summary.index.get_level_values("algorithm")
    stopped = rows[summary.unfinished > 0].unique()
    summary.attrs["unproved"] = [label for label in stopped if methods.get(label, label) == "exact"]
    kinds = [own.get(label) or beams.get(methods.get(label, label)) for label in rows]
    if {"fixed", "own"} <= set(kinds):
        summary["fixed_beams"] = [kind == "fixed" for kind in kinds]
        summary.attrs["fixed"] = list(rows[summary.fixed_beams].unique())
    return summary


def plot(
    results: "xarray.Dataset",
    quantity: str | None = None,
    *,
    along: str | None = None,
    ax: "Axes | None" = None,
    drop_failed: bool = False,
    by: str | None = None,
    kind: str = "mean",
    labels: Mapping[Any, str] | None = None,
    intervals: bool = True,
) -> "Figure":
    """Plot each method's mean, or its distribution, over the draws of a sweep.

    A built-in method that is labelled with its own name gets a readable one, such as "ADMM", and always has
    the same colour, marker and dashes. Other labels appear as you typed them, and get spare looks, of which
    36 differ in grey print. If some methods choose their own beams, the legend marks those that do not with
    "(fixed beams)", or with a dagger if it has more than four entries. It adds "(not always proved)" to
    "exact" if any of its runs ran out of nodes.

    The figure is 3.5 inches wide for one panel, and 7.16 inches for more. It is saved with TrueType fonts.

    Args:
        results: The dataset that `sweep` or `load_results` returned.
        quantity: The variable to plot, as for `summarize`. By default it is what the sweep optimised. SNRs
            and powers are averaged as linear values, and then shown in dB. A method that has no such value is
            left out.
        along: The grid parameter for the x axis. By default it is the numeric one with the most values. Each
            combination of the other parameters gets its own panel. Without a grid, the methods are shown side
            by side. Targets that are single numbers are shown in dB, and positions that differ in one
            coordinate are placed by that coordinate. The axis is logarithmic if positive values span a factor
            of 1,000, or if that keeps points from overlapping. It can then still begin at zero.
        ax: Matplotlib axes in which to draw a single panel. Adding a legend is then left to you.
        drop_failed: Whether to leave out the draws in which any method failed, as for `summarize`.
        by: A grid parameter whose values share a panel. Each method keeps its colour and marker, and the
            value sets the dashes.
        kind: "mean" draws the mean with its 95% confidence interval. "cdf" draws the empirical cumulative
            distribution function, which is the fraction of draws in which the quantity is at most the value
            on the x axis. "cdf" cannot be combined with `along`.
        labels: Names for the legend, as a dict whose keys are the methods' labels or the grid's values. Keys
            that the results lack are ignored, so one dict can serve several figures.
        intervals: Whether to draw the confidence intervals. They are vertical bars, which stand side by side
            in the order of the legend. In dB, a bar is cut off 10 dB below its mean.

    Returns:
        The Matplotlib figure. Save it with its `savefig` method.

    Raises:
        ValueError: If any run failed and `drop_failed` is False, or if no method has a value of the quantity.
    """
    with uninterrupted():
        from irslab.studies._figure import SCALES, draw_table

    _check_dataset(results)
    if check.choice("kind", kind, ["mean", "cdf"]) == "cdf" and along is not None:
        raise ValueError(f'kind="cdf" has the quantity on its x axis. Pass by={along!r} in place of along.')
    if quantity is None:
        quantity = "objective_value" if _measure(results, "objective_value") in SCALES else "min_snr"
    summary = summarize(results, drop_failed, quantity=quantity)
    if summary["mean"].isna().all():
        raise ValueError(f"no method in these results has a value of {quantity}. {_failures(results)}")
    draws = _usable(results, drop_failed, quantity)[quantity]
    table = summary if kind == "mean" else draws.to_series().to_frame("value")
    measure = _measure(results, quantity)
    if not check.flag("intervals", intervals):
        table = table.assign(low=np.nan, high=np.nan)
    check.instance("labels", labels or {}, Mapping, 'a dict such as {"admm": "Proposed"}')
    names = {coordinate(key): str(name) for key, name in (labels or {}).items()}
    shown = measure if measure in SCALES else quantity
    return draw_table(table, shown, summary.attrs, names, along, by, ax)


def _measure(results: "xarray.Dataset", quantity: str) -> str:
    """What a variable holds. This is its name, except that `objective_value` records it in an attribute."""
    return results[quantity].attrs.get("measure", quantity) if quantity in results else quantity


def _check_dataset(results: Any) -> None:
    import xarray

    check.instance("results", results, xarray.Dataset, "the Dataset that sweep returns")


def save_results(results: "xarray.Dataset", path: PathLike, overwrite: bool = False) -> None:
    """Write a sweep's results to a file.

    Args:
        results: The dataset that `sweep` returned.
        path: The file to write, whose suffix selects the format. ".nc" is netCDF, which `load_results` reads
            back in full. ".csv", with one row per run, and ".mat" are for other programs.
        overwrite: Whether an existing file may be replaced.

    Raises:
        FileExistsError: If the file exists and `overwrite` is False.
    """
    _check_dataset(results)
    suffix = suffix_of(path, ".nc", ".csv", ".mat")
    results = results.assign_attrs(_provenance() | results.attrs)
    if suffix == ".csv":
        write_table(results.to_dataframe(), path, overwrite)
    elif suffix == ".mat":
        write_mat(_for_matlab(results), path, overwrite)
    else:
        with atomic(path, overwrite) as scratch, uninterrupted():
            # The file is built in memory, since HDF5 may crash if the disk fills while it writes.
            scratch.write_bytes(results.to_netcdf(engine="h5netcdf"))


def _for_matlab(results: "xarray.Dataset") -> dict[str, Any]:
    """The variables of a MAT file. Integers become doubles, since MATLAB rounds arithmetic on integers."""
    dims = np.array(next(iter(results.data_vars.values())).dims)
    extras = {"dims": dims, "attributes": dict(results.attrs)}
    arrays = {}
    for name, variable in results.variables.items():
        if name in extras or not _MATLAB_NAME.fullmatch(str(name)):
            raise ValueError(
                f"a MAT file cannot hold {name!r}. Use results.rename to give it a name of up to 63 ASCII "
                "letters, digits and underscores that begins with a letter, and is not dims or attributes."
            )
        values = np.asarray(variable)
        fits_double = values.dtype.kind in "iu" and (abs(values) <= 2**53).all()
        arrays[str(name)] = values.astype(float) if fits_double else values
    return arrays | extras


def load_results(path: PathLike | Iterable[PathLike]) -> "xarray.Dataset":
    """Read a sweep's results from a netCDF file that `save_results` wrote, or join those of several runs.

    When runs are joined, each setting in which they differ becomes a dimension, and so does each parameter of
    the notebook that made them. Settings that change together share a dimension, on which all but one are
    coordinates. Other methods and grid points are added. Other seeds add draws, whose coordinates `seed` and
    `draw_of_seed` say where each came from. A run that several files hold counts once. A run that none holds
    has the status "missing", and `summarize` treats it like a failed one. The manual's worked study
    (docs/study.md) has an example, and further rules.

    Args:
        path: The ".nc" file. To join runs, give a list of files, or a pattern such as `outputs/*/table1.nc`.

    Returns:
        An `xarray.Dataset`. That of a single file is as `sweep` returned it.

    Raises:
        ValueError: If a file is damaged, does not hold a sweep's results, or has a newer format than this
            release can read. Also if two files have different results for the same run.
        FileNotFoundError: If a file does not exist, or a pattern matches none.

    Warns:
        UserWarning: If any run in the results failed or is missing. Also if a setting changes with the
            seed, so that the means will mix its values.
    """
    given: list[Any] = [path] if isinstance(path, str | os.PathLike) else list(path)
    files = [file for each in given for file in _matches(Path(each).expanduser())]
    if not files:
        raise ValueError("load_results needs at least one file")
    if isinstance(path, str | os.PathLike) and Path(path).expanduser().exists():
        results = _read(files[0])
    else:
        results = join({file: _read(file) for file in files})
        results.attrs = _provenance() | results.attrs
    warn_of_mixing(results)
    warn_of_failures(results)
    return results


def _matches(path: Path) -> list[Path]:
    """The file of that name if there is one, and otherwise the files that match it as a pattern."""
    found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not found:
        raise FileNotFoundError(f"no file matches {path}")
    return found


@uninterrupted()
def _read(path: Path) -> "xarray.Dataset":
    import xarray

    with open(path, "rb") as file:
        try:
            results = xarray.load_dataset(file, engine="h5netcdf")
        except (OSError, ValueError) as error:
            raise ValueError(f"{path} is damaged, or is not a netCDF file of results") from error
    if results.attrs.get("format") != FORMAT:
        raise ValueError(f"{path} does not hold the results of an irslab sweep")
    check_version(path, results.attrs.get("format_version"), FORMAT_VERSION)
    return results.drop_encoding()
