"""Notebook parameters: read their declarations, and turn what people type into what they meant.

A parameters cell declares each on one line, as `name: type = default  # help`. papermill passes `false` and
`8,16` as text and `1e3` as a float, and YAML reads `1e-3` as text; the declared type settles each.
"""

import ast
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import yaml

from irslab.model import _checks as check
from irslab.model._checks import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS, refuse_over
from irslab.studies._sweep import MAX_RUNS

# A name has the same range in every notebook, unless the notebook narrows it.
_RANGES: dict[str, tuple[float, float]] = {
    "n_elements": (0, MAX_ELEMENTS),
    "n_antennas": (1, MAX_ANTENNAS),
    "n_users": (1, MAX_USERS),
    "n_draws": (1, math.inf),
    "n_jobs": (-1, 4096),
    "n_samples": (1, 1e7),
    "n_starts": (1, 1e5),
    "rounds": (1, 1e4),
    "seed": (0, 2**63 - 1),
    "draw": (0, math.inf),
    "slow_draws": (0, math.inf),
    "sweep_draws": (0, math.inf),
    "bits": (1, 8),
    "error_ratios": (0, 100),
    "beta_min": (0, 1),
    "target_db": (-100, 100),
    "targets_db": (-100, 100),
    "pan_draws": (2, math.inf),
    "rho": (1e-9, 1e9),
}
_DRAW_COUNTS = ["n_draws", "sweep_draws", "pan_draws"]  # a sweep's limit holds for a notebook's own loops too
_DBM_RANGE = (-250, 150)
_CHOICES = {
    "mode": ["multicast", "downlink"],
    "beams_for": ["direct", "identity"],
    "surface": ["ideal", "unit_modulus", "discrete", "practical"],
    "objective": ["max_min", "sum_rate", "least_power"],
    "conjugate": ["G", "h", "f", "H"],
}
_PER_USER = ["weights", "targets_db"]  # lists whose order and repeats matter; the others are grids
_TRUTH = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)


class Parameter(NamedTuple):
    kind: str  # the annotation: int, float, bool, str, dict, or list[...] of the first four
    default: Any
    help: str


def declared(source: str) -> dict[str, Parameter]:
    """The parameters that a cell's source assigns."""
    source = re.sub(r"(?m)^[%!].*", "", source)  # IPython's magics are not Python
    found = {}
    lines = source.splitlines()
    try:
        nodes = ast.parse(source).body
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno} of the parameters cell is not Python: {error.msg}") from None
    for node in nodes:
        target: ast.expr
        if isinstance(node, ast.AnnAssign):
            target = node.target
            kind = ast.unparse(node.annotation)
        elif isinstance(node, ast.Assign):
            target = node.targets[0]
            kind = ""
        else:
            continue
        if isinstance(target, ast.Name) and node.value is not None:
            try:
                default = ast.literal_eval(node.value)
            except ValueError:
                default = ...  # computed, so unknown until the cell runs
            _, _, comment = lines[node.lineno - 1].partition("  # ")
            found[target.id] = Parameter(kind, default, comment)
    return found


def check_names(names: Iterable[str], parameters: Mapping[str, Parameter]) -> None:
    for name in names:
        check.choice("parameter", name, parameters)


def convert(name: str, value: Any, parameter: Parameter, limits: tuple[float, float] | None = None) -> Any:
    """`value` as the declared type, or an error that names the parameter."""
    if not parameter.kind:  # in a notebook of the user's own
        return value if isinstance(parameter.default, str) else _guess(value)
    limits = limits or _usual_range(name)
    kind = parameter.kind
    if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null", "~", "")):
        if parameter.default is None:
            return None
        if kind == "dict" or kind == "list[str]":
            value = ""
    if kind == "dict":
        return _mapping(name, value)
    if not kind.startswith("list["):
        return _scalar(name, value, kind, limits)
    item_kind = kind[len("list[") : -1]
    typed = _items(value, text=item_kind == "str")
    if item_kind != "str":
        _refuse_split_numbers(name, typed)
    items = [_scalar(name, item, item_kind, limits) for item in typed]
    if item_kind == "str":
        return items
    if not items:
        raise ValueError(f"{name} must list at least one value")
    return items if name in _PER_USER else sorted(set(items))


def _refuse_split_numbers(name: str, items: list[Any]) -> None:
    """A leading zero shows that a separator fell inside a number, as in 1,000."""
    for before, item in zip(items, items[1:]):
        if isinstance(item, str) and re.match(r"0\d", item):
            raise ValueError(
                f"{name} has {before},{item}, but a comma or a space separates values. "
                "Write each number without one, as in 1000 or 0.05."
            )


def _usual_range(name: str) -> tuple[float, float]:
    if name in _RANGES:
        return _RANGES[name]
    return _DBM_RANGE if name.endswith("_dbm") else (-math.inf, math.inf)


def _guess(value: Any) -> Any:
    """What text looks like, for a parameter that declares no type."""
    if isinstance(value, list):
        return list(map(_guess, value))
    if isinstance(value, dict):
        return {key: _guess(item) for key, item in value.items()}
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError, TypeError):
        return value


def _scalar(name: str, value: Any, kind: str, limits: tuple[float, float]) -> Any:
    if kind == "bool":
        return check.flag(name, _TRUTH.get(str(value).strip().lower(), value))
    if kind == "str":
        if isinstance(value, bool) or not isinstance(value, str | int | PurePath):
            raise TypeError(f"{name} must be text, found {value!r}")
        return check.choice(name, value, _CHOICES[name]) if name in _CHOICES else str(value)
    if kind not in ("int", "float"):
        return value
    if isinstance(value, str):
        for parse in int, float:
            try:
                value = parse(value)
                break
            except ValueError:
                continue
    if kind == "float":
        return check.number(name, value, *limits)
    count = check.integer(name, value, *limits)
    if name in _DRAW_COUNTS:
        refuse_over(name, count, MAX_RUNS, "Split the study, with a seed a part.")
    return count


def _items(value: Any, text: bool) -> list[Any]:
    if not isinstance(value, str):
        return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]
    value = value.strip()
    if text and os.path.exists(os.path.expanduser(value)):  # a file's name may hold commas and brackets
        return [value]
    if value[:1] + value[-1:] in ("[]", "()"):
        value = value[1:-1]
    parts = re.split("," if text else r"[,;\s]", value)
    items = [part.strip().strip("'\"") for part in parts]
    return [item for item in items if item]


def _mapping(name: str, value: Any) -> dict[str, Any]:
    """From a dict, its printed form, or `G=NMT,h=NKT`."""
    if isinstance(value, str):
        text = value.strip().removeprefix(f"{name}=").strip("{} ")
        try:
            value = yaml.safe_load("{" + re.sub(r"\s*[=:]\s*", ": ", text) + "}")
        except yaml.YAMLError:
            pass
    if not isinstance(value, Mapping) or None in value.values():
        raise TypeError(f"{name} must be pairs such as G=NMT,h=NKT, found {value!r}")
    return dict(value)
