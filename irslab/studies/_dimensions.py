"""Where each setting in which several sweeps differ goes in their joined results. None is dropped.

A *setting* is an option of `sweep`, a field of its scenario, the name of its source function, or a parameter
of its notebook. Its *column* lists its label in each sweep. The rules are:

- A parameter only selects runs, and is no setting, if its name says so, if it lists the grid's values or the
  methods, or if it is a method's label.
- Settings that split the sweeps in the same way share a dimension. The first names it, and the others are
  coordinates on it. So is an option that follows from a parameter, as the surface may from `bits`.
- A setting that changes exactly when the seed does is a coordinate of `draw`.
- A parameter that the sweep's own options seem to state already is *redundant*, and so is one that has a
  single value in the only notebooks that declare it. It gets a dimension only if the results prove otherwise.
"""

import ast
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from irslab.studies._checkpoint import completed, coordinate

# Options and parameters that say which runs to compute, or where, and change no run's result.
_SELECTORS = "methods grid seed n_draws slow_draws n_jobs scheduler resume output_dir".split()
_DIGITS = 12  # that must agree for two numbers to be the same, so that 0.1 + 0.2 is 0.3
_UNKNOWN = "unknown"  # the label of a setting that a file does not record

Columns = dict[str, list[Any]]


@dataclass
class Sweep:
    """One sweep's results.

    file: where they were read, which may be a join of several sweeps.
    attrs: the attributes of the dataset that `sweep` returned.
    grid: the names of its grid's parameters.
    runs: a pandas table with one row for each run.
    """

    file: Path
    attrs: dict[str, Any]
    grid: list[str]
    runs: Any

    @cached_property
    def settings(self) -> dict[str, Any]:
        return completed(json.loads(self.attrs["parameters"]))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return dict(json.loads(self.attrs.get("notebook", "{}")))

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options of `sweep`, with the scenario's fields in place of the scenario."""
        options = self.settings | (self.settings["scenario"] or {})
        return {name: value for name, value in options.items() if name not in ("scenario", *_SELECTORS)}

    def values(self, name: str) -> list[Any]:
        """The values that a grid parameter or the seed takes in this sweep, also if it was fixed here."""
        if name in self.grid or name == "seed":
            return list(self.runs[name].unique().tolist())
        return [(self.parameters | self.options).get(name)]

    def selects_runs(self, name: str) -> bool:
        """Whether a parameter of the notebook only says which runs to compute."""
        methods = list(self.settings["methods"])
        selections = [*methods, methods, *self.settings["grid"].values()]
        return name in _SELECTORS or _normal(self.parameters[name]) in map(_normal, selections)


@dataclass
class Layout:
    """Where the settings go.

    columns: the column of each setting that differs, apart from those in a grid.
    dims: the dimensions between "algorithm" and "draw".
    coords: for each setting that is a coordinate, the dimension on which it lies.
    unplaced: the redundant parameters that have neither place.
    """

    columns: Columns
    dims: list[str] = field(default_factory=list)
    coords: dict[str, str] = field(default_factory=dict)
    unplaced: list[str] = field(default_factory=list)


def lay_out(sweeps: list[Sweep], taken: Collection[str], place_all: bool) -> Layout:
    """Apply the rules at the top of this file.

    taken: the names that the results use already. A parameter of such a name gets the prefix "notebook_".
    place_all: whether a redundant parameter may have a dimension.
    """
    grids = {name: [sweep.values(name) for sweep in sweeps] for each in sweeps for name in each.grid}
    in_every_grid = [name for name in grids if all(name in sweep.grid for sweep in sweeps)]
    options = _differing([sweep.options for sweep in sweeps])
    options = {name: column for name, column in options.items() if name not in grids}
    parameters = _differing([sweep.parameters for sweep in sweeps])
    declared = [set(sweep.parameters) for sweep in sweeps if sweep.parameters] or [set()]
    added = sorted(set.union(*declared) - set.intersection(*declared) - parameters.keys())
    parameters |= {name: labels([s.parameters.get(name, _UNKNOWN) for s in sweeps]) for name in added}
    stated = options | {name: labels(values) for name, values in grids.items()}

    own: Columns = {}
    redundant: Columns = {}
    for name, column in parameters.items():
        if all(sweep.selects_runs(name) for sweep in sweeps if name in sweep.parameters):
            continue
        if name in stated and _follows(column, stated[name]):  # it was passed to the option of its name
            continue
        is_option = name in grids or name in sweeps[0].options
        is_redundant = is_option or name in added or _is_restated(name, sweeps, parameters, options)
        kind = redundant if is_redundant else own
        kind[f"notebook_{name}" if is_option or name in taken else name] = column

    # A dimension can carry a coordinate only if each sweep lies at one place along it.
    spans = grids | {"draw": [sweep.values("seed") for sweep in sweeps]}
    hosts = {name: labels(values) for name, values in spans.items() if max(map(len, values)) == 1}
    layout = Layout(own | options | redundant)
    for name, column in layout.columns.items():
        for host in sorted(hosts, key=lambda host: host == "draw"):  # mixing the draws is the last resort
            is_derived = name in redundant or (host in own and name in options and name not in parameters)
            if _follows(column, hosts[host]) and (is_derived or _follows(hosts[host], column)):
                layout.coords[name] = host
                break
        else:
            if name in redundant and not place_all:
                layout.unplaced.append(name)
            else:
                hosts[name] = column

    order = [name for name in [*own, *sweeps[0].options, *hosts, *grids] if name not in in_every_grid]
    layout.dims = [name for name in dict.fromkeys(order + in_every_grid) if name in hosts | grids]
    layout.dims = [name for name in layout.dims if name != "draw"]
    return layout


def _differing(recorded: list[dict[str, Any]]) -> Columns:
    """The column of each name whose value differs among the sweeps that record it."""
    columns = {}
    for name in dict.fromkeys(name for each in recorded for name in each):
        if len({_normal(each[name]) for each in recorded if name in each}) > 1:
            columns[name] = labels([each.get(name, _UNKNOWN) for each in recorded])
    return columns


def _is_restated(name: str, sweeps: list[Sweep], parameters: Columns, options: Columns) -> bool:
    """Whether options of other names say what this parameter says."""
    if name == "bits" and "surface" in parameters:  # the surface's label gives the bits, where they apply
        return True
    if name == "scenario" and sweeps[0].settings["scenario"]:
        fields = options.keys() & sweeps[0].settings["scenario"] - parameters.keys()
        return len(fields) < len(set(parameters[name]))  # few enough to have been varied one by one
    return all(sweep.parameters.get(name) == sweep.settings["n_draws"] for sweep in sweeps)


def _follows(effect: list[Any], cause: list[Any]) -> bool:
    """Whether sweeps that agree in the column `cause` always agree in the column `effect`."""
    return len(set(zip(cause, effect))) == len(set(cause))


def labels(values: list[Any]) -> list[Any]:
    """A label for each value, which is the shortest way in which that value is written among them.

    All the labels are text if one must be, since a netCDF variable holds one type, of at most 64 bits.
    """
    written = [coordinate(dict(sorted(v.items())) if isinstance(v, dict) else v) for v in values]
    shortest: dict[Any, Any] = {}
    for value, label in sorted(zip(values, written), key=lambda pair: len(str(pair[1]))):
        shortest.setdefault(_normal(value), label)
    found = [shortest[_normal(value)] for value in values]
    return found if all(map(_is_storable_number, found)) else list(map(str, found))


def _is_storable_number(label: Any) -> bool:
    return abs(label) < 2**63 if isinstance(label, int) else isinstance(label, float) and label == label


def _normal(value: Any) -> Any:
    """The form in which values are compared. In it, the label "(0, 30)" equals the list [0.0, 30.0]."""
    if isinstance(value, str):
        with suppress(ValueError, SyntaxError, TypeError):
            meant = ast.literal_eval(value)
            if repr(meant) == value and not isinstance(meant, str | set):
                return _normal(meant)
    if isinstance(value, Mapping):
        return frozenset((str(key), _normal(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_normal, value))
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if value == value else "nan"
    return value
