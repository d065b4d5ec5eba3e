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
from datetime import date
from pathlib import PurePath
from typing import Any, NamedTuple

import yaml

from irslab.model import _checks as check
from irslab.model._checks import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS, refuse_over
from irslab.runner._scenario import TRUTH, scenario_fields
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
_NOTHING = ("none", "null", "~", "")
_OPTIONAL = re.compile(r"Optional\[(.*)\]|(.*) \| None|None \| (.*)")
# Words that stand for a value, in Python or in YAML.
_WORDS: dict[str, Any] = {"float('-inf')": -math.inf, "true": True, "false": False, "null": None}
_WORDS |= dict.fromkeys(["inf", "np.inf", "math.inf", "float('inf')"], math.inf)
_WORDS |= dict.fromkeys(["nan", "np.nan", "math.nan", "float('nan')"], math.nan)


class Parameter(NamedTuple):
    """The declaration of one parameter."""

    kind: str  # the annotation, without any "| None"; empty if there is none
    default: Any  # `...` if it is computed, and so unknown until the cell runs
    help: str  # the comment at the end of its line
    is_ours: bool = False  # whether it is a parameter of one of the course's notebooks
    is_optional: bool = False  # whether it may be None
    is_reworked: bool = False  # whether a later statement of the cell, such as x.append(1), may change it

    @property
    def is_typed(self) -> bool:
        """Whether `convert` knows its type. A user's own notebook may declare another, or none."""
        return bool(re.fullmatch(r"int|float|bool|str|dict|list\[\w+\]", self.kind))


def declared(source: str) -> dict[str, Parameter]:
    """The parameters that the source of a cell assigns, by name. The cell is read, and never run."""
    source = re.sub(r"(?m)^[%!].*", "", source)  # IPython's magics are not Python
    found: dict[str, Parameter] = {}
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
                for used in {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} & found.keys():
                    found[used] = found[used]._replace(is_reworked=True)
                continue
        try:
            default = ast.literal_eval(_Words().visit(value))
        except (ValueError, TypeError):
            default = ...
        _, _, comment = lines[node.lineno - 1].partition("  # ")
        if optional := _OPTIONAL.fullmatch(kind):
            kind = "".join(optional.groups(""))
        kind = re.sub(r"^dict\[.*", "dict", kind)
        found[name] = Parameter(kind, default, comment, is_optional=bool(optional) or default is None)
    return found


class _Words(ast.NodeTransformer):
    """Replaces each of `_WORDS` in an expression by its value."""

    def visit(self, node: ast.AST) -> Any:
        word = ast.unparse(node)
        return ast.Constant(_WORDS[word]) if word in _WORDS else self.generic_visit(node)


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
    kind = parameter.kind
    if kind and (value is None or (isinstance(value, str) and value.strip().lower() in _NOTHING)):
        if parameter.is_optional:
            return None
        if kind == "dict" or kind == "list[str]":
            value = ""
    if not parameter.is_typed:
        return value if isinstance(parameter.default, str) or "Path" in kind else _guess(value)
    if parameter.is_ours:
        return _convert_ours(name, value, kind, limits)
    if not limits and kind == "float" and str(_guess(value)) in ("inf", "-inf"):  # such as a Rician factor
        return _guess(value)
    if not limits and parameter.is_optional and repr(value) == repr(parameter.default):
        return value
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
    """`convert` for a value from -p or -f, as data whose `repr` is Python. In those, all numbers are text."""
    converted = convert(name, value, parameter)
    if parameter.is_ours:
        return plain(converted)
    is_python = isinstance(value, str) and isinstance(_guess(value), dict)
    return _guess(converted) if parameter.kind == "dict" and not is_python else converted


def _refuse_split_numbers(name: str, items: list[Any]) -> None:
    """Refuse a list such as "1,000". A leading zero shows that a separator fell inside a number."""
    for before, item in zip(items, items[1:]):
        if isinstance(item, str) and re.match(r"0\d", item):
            raise ValueError(
                f"{name} has {before},{item}, but a comma or a space separates values. "
                "Write each number without one, as in 1000 or 0.05."
            )


def _guess(value: Any) -> Any:
    """Read text as a Python literal if it is one, also in a list or a dict. Bare commas make a list."""
    if type(value) is list:
        return list(map(_guess, value))
    if type(value) is dict:
        return {_guess(key): _guess(item) for key, item in value.items()}
    if not isinstance(value, str):
        return str(value) if isinstance(value, date) else value  # which YAML makes of 2024-05-01
    text = re.sub(r"^(-?)\.(inf|nan)$", r"\1\2", value.strip())  # as YAML writes them
    try:
        meant = ast.literal_eval(_Words().visit(ast.parse(text, mode="eval")))
    except (ValueError, SyntaxError, TypeError):
        return value
    return list(meant) if isinstance(meant, tuple) and not text.startswith("(") else meant


def _scalar(name: str, value: Any, kind: str, limits: tuple[float, float]) -> Any:
    """Convert and check a single value, or one item of a list. A type that is unknown here is not checked."""
    if kind == "bool":
        return check.flag(name, TRUTH.get(str(value).strip().lower(), value))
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


def _mapping(name: str, value: Any) -> dict[Any, Any]:
    """A dict, from a dict, from its printed form, or from text such as `G=NMT,h=NKT`."""
    found = _guess(value) if isinstance(value, str) else value
    if isinstance(found, str):
        text = "{" + re.sub(r"\s*[=:]\s*", ": ", found.strip().removeprefix(f"{name}=").strip("{} ")) + "}"
        with suppress(yaml.YAMLError):  # text that does not parse is refused below
            refuse_repeats(name, yaml.compose(text))
            pairs = yaml.safe_load(text)
            found = found if None in pairs.values() else pairs
    if not isinstance(found, Mapping):
        raise TypeError(f"{name} must be pairs such as G=NMT,h=NKT, found {value!r}")
    return dict(found)


def refuse_repeats(where: str, node: yaml.Node | None) -> None:
    """Refuse YAML that sets a name twice in one mapping, where the last would silently win."""
    if isinstance(node, yaml.MappingNode):
        check.distinct(where, [str(key.value) for key, _ in node.value])
        for _, child in node.value:
            refuse_repeats(where, child)
