"""Notebook parameters: read their declarations, and turn what a person typed into what they meant.

A parameters cell declares each parameter on one line, as `name: type = default  # help`. Values often arrive
in the wrong type. papermill passes `false` and `8,16` as text and `1e3` as a float, and YAML reads `1e-3` as
text. `convert` uses the declared type to interpret each value, and then checks it.

The course's parameters have ranges and choices of their own, and their lists of sizes are sorted. None of
that applies to a user's own parameter, even if it has the same name.
"""

import ast
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import yaml

from irslab.files._output import atomic
from irslab.model import _checks as check
from irslab.model._checks import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS, refuse_over
from irslab.runner._scenario import scenario_fields
from irslab.studies._checkpoint import plain
from irslab.studies._scores import MAX_RUNS

# The lowest and highest value of each parameter, in every notebook that does not give limits of its own.
# Where the library has no limit, the range is far wider than any sensible study, and only catches slips.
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
    "state_amplitudes": (0, 1),
    "target_db": (-100, 100),
    "targets_db": (-100, 100),
    "pan_draws": (2, math.inf),
    "rho": (1e-9, 1e9),
}
# The limit on the size of a sweep also applies to these, which a notebook may use in loops of its own.
_DRAW_COUNTS = ["n_draws", "sweep_draws", "pan_draws"]
_DBM_RANGE = (-250, 150)  # for any name that ends in _dbm: from 1e-28 to 1e12 watts
_ANY_NUMBER = (-math.inf, math.inf)
_CHOICES = {
    "mode": ["multicast", "downlink"],
    "beams_for": ["direct", "identity"],
    "surface": ["ideal", "unit_modulus", "discrete", "states", "practical"],
    "objective": ["max_min", "sum_rate", "least_power"],
    "conjugate": ["G", "h", "f", "H"],
}
# Lists with one entry per user or per state, whose order and repeats matter.
_ORDERED = ["weights", "targets_db", "state_amplitudes", "state_phases_deg"]
_TRUTH = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
# The control characters that YAML makes of the backslashes in a path such as "C:\new\table.mat".
_ESCAPED = r"[\x00-\x1f\x85\u2028\u2029]"
_QUOTING = "Put a Windows path in single quotes: in double quotes, a backslash starts an escape."


class Parameter(NamedTuple):
    """The declaration of one parameter."""

    kind: str  # the annotation: int, float, bool, str, a list[...] of those, dict, or "" if there is none
    default: Any
    help: str  # the comment at the end of its line
    is_ours: bool = False  # whether it is a parameter of one of the course's notebooks


def declared(source: str) -> dict[str, Parameter]:
    """The parameters that the source of a cell assigns, by name. The cell is read, and never run."""
    source = re.sub(r"(?m)^[%!].*", "", source)  # IPython's magics are not Python
    found = {}
    lines = source.splitlines()
    try:
        nodes = ast.parse(source).body
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno} of the parameters cell is not Python: {error.msg}") from None
    for node in nodes:
        match node:
            case ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value):
                kind = ast.unparse(node.annotation)
            case ast.Assign(targets=[ast.Name(name), *_], value=value):
                kind = ""
            case _:
                continue
        try:
            default = ast.literal_eval(value)
        except ValueError:
            default = ...  # it is computed, and so unknown until the cell runs
        _, _, comment = lines[node.lineno - 1].partition("  # ")
        found[name] = Parameter(kind, default, comment)
    return found


def check_names(names: Iterable[str], parameters: Mapping[str, Parameter]) -> None:
    """Raise ValueError, with a suggestion, for any name that is not one of the parameters."""
    for name in names:
        check.choice("parameter", name, parameters)


def convert(name: str, value: Any, parameter: Parameter, limits: tuple[float, float] | None = None) -> Any:
    """Convert a value to its parameter's declared type, or raise an error that names the parameter.

    `limits` are the lowest and highest numbers allowed, in place of the course's range for that name. The
    course's lists of numbers come back sorted and without repeats, unless they have one entry per user or per
    state.
    """
    if not parameter.kind:  # a user's own notebook need not declare types
        return value if isinstance(parameter.default, str) else _guess(value)
    kind = parameter.kind
    if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null", "~", "")):
        if parameter.default is None:
            return None
        if kind == "dict" or kind == "list[str]":
            value = ""
    if parameter.is_ours:
        return _convert_ours(name, value, kind, limits)
    return _typed(name, value, kind, limits or _ANY_NUMBER)


def _convert_ours(name: str, value: Any, kind: str, limits: tuple[float, float] | None) -> Any:
    if name == "scenario":
        return scenario_fields(value)
    limits = limits or _RANGES.get(name, _DBM_RANGE if name.endswith("_dbm") else _ANY_NUMBER)
    value = _typed(name, value, kind, limits)
    if name in _CHOICES:
        for item in value if isinstance(value, list) else [value]:
            check.choice(name, item, _CHOICES[name])
    if name in _DRAW_COUNTS:
        refuse_over(name, value, MAX_RUNS, "Split it into parts with different seeds.")
    if kind not in ("list[int]", "list[float]"):
        return value
    if not value:
        raise ValueError(f"{name} must list at least one value")
    return value if name in _ORDERED else sorted(set(value))


def _typed(name: str, value: Any, kind: str, limits: tuple[float, float]) -> Any:
    if kind == "dict":
        return _mapping(name, value)
    if not kind.startswith("list["):
        return _scalar(name, value, kind, limits)
    items = _items(value, text=kind == "list[str]")
    if kind != "list[str]":
        _refuse_split_numbers(name, items)
    return [_scalar(name, item, kind[len("list[") : -1], limits) for item in items]


def from_command(name: str, value: Any, parameter: Parameter) -> Any:
    """`convert` for a value from -p or -f, as plain data for papermill. A dict's numbers arrive as text."""
    value = convert(name, value, parameter)
    return plain(_guess(value) if isinstance(value, dict) and not parameter.is_ours else value)


def _refuse_split_numbers(name: str, items: list[Any]) -> None:
    """Refuse a list such as "1,000". A leading zero shows that a separator fell inside a number."""
    for before, item in zip(items, items[1:]):
        if isinstance(item, str) and re.match(r"0\d", item):
            raise ValueError(
                f"{name} has {before},{item}, but a comma or a space separates values. "
                "Write each number without one, as in 1000 or 0.05."
            )


def _guess(value: Any) -> Any:
    """Read text as a Python literal if it is one. This is for a parameter that declares no type."""
    if isinstance(value, list):
        return list(map(_guess, value))
    if isinstance(value, dict):
        return {key: _guess(item) for key, item in value.items()}
    try:
        return ast.literal_eval(
            {"true": "True", "false": "False", "inf": "1e999", ".inf": "1e999"}.get(value, value)
        )
    except (ValueError, SyntaxError, TypeError):
        return value


def _scalar(name: str, value: Any, kind: str, limits: tuple[float, float]) -> Any:
    """Convert and check a single value, or one item of a list. A type that is unknown here is not checked."""
    if kind == "bool":
        return check.flag(name, _TRUTH.get(str(value).strip().lower(), value))
    if kind == "str":
        if isinstance(value, bool) or not isinstance(value, str | int | PurePath):
            raise TypeError(f"{name} must be text, found {value!r}")
        return str(value)
    if kind not in ("int", "float"):
        return value
    if isinstance(value, str):
        for parse in int, float:  # int comes first, since a float would round a large seed
            with suppress(ValueError):
                value = parse(value)
                break
    return (check.number if kind == "float" else check.integer)(name, value, *limits)


def _items(value: Any, text: bool) -> list[Any]:
    """Split a value into a list. Items of `text` may hold spaces, so only commas separate them."""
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
    """A dict, from a dict, from its printed form, or from text such as `G=NMT,h=NKT`."""
    if isinstance(value, str):
        text = value.strip().removeprefix(f"{name}=").strip("{} ")
        with suppress(yaml.YAMLError):  # text that does not parse is refused below
            value = yaml.safe_load("{" + re.sub(r"\s*[=:]\s*", ": ", text) + "}")
    if not isinstance(value, Mapping) or None in value.values():
        raise TypeError(f"{name} must be pairs such as G=NMT,h=NKT, found {value!r}")
    return dict(value)


def read_yaml(path: Path) -> dict[str, Any]:
    """The parameters in a YAML file. Every value is left as text, for `convert` to interpret.

    Two things that YAML accepts silently are refused: a name that is set twice, and a Windows path whose
    backslashes have turned into control characters.
    """
    try:
        data = path.read_bytes()
        values = yaml.load(data, yaml.BaseLoader) or {}
        node = yaml.compose(data, yaml.BaseLoader)
    except yaml.reader.ReaderError:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        hint = f". {_QUOTING}" if "double-quoted" in str(error) else ""
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}{hint}") from None
    for token in yaml.scan(data, yaml.BaseLoader):
        if isinstance(token, yaml.ScalarToken) and token.style == '"' and re.search(_ESCAPED, token.value):
            raise ValueError(
                f"line {token.start_mark.line + 1} of {path} reads as {token.value!r}. {_QUOTING}"
            )
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    keys = [key.value for key, _ in node.value] if node and values else []
    if repeated := [key for key in values if keys.count(key) > 1]:
        raise ValueError(f"{path} sets {repeated[0]} twice")
    return values


def save_parameters(values: Mapping[str, Any], folder: Path) -> None:
    """Write parameters.yaml, from which `irslab run -f` or papermill repeats a run, unless it is there."""
    with suppress(FileExistsError), atomic(folder / "parameters.yaml") as scratch:
        scratch.write_text(yaml.safe_dump(plain(values), sort_keys=False, allow_unicode=True), "utf-8")
