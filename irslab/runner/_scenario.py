"""The notebook parameter `scenario`, which holds any arguments of `Scenario` that no other parameter sets."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

from irslab.model import _checks as check
from irslab.model._arrays import LinearArray, PlanarArray
from irslab.model._scenario import Scenario

_SIZES = ["n_elements", "n_antennas", "n_users"]  # every notebook has parameters for these
TRUTH = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
_WORDS = TRUTH | {"inf": math.inf, "null": None}
_CONVERSIONS: dict[str, Any] = {"dict": dict, "float": float, "array": list}
_LAYOUTS: dict[str, Any] = {"LinearArray": LinearArray, "PlanarArray": PlanarArray}


def scenario_fields(value: Any) -> dict[str, Any]:
    """The arguments in a dict, or in text such as `rician_bs_irs=inf,irs_position=[50,5]`."""
    fields = value
    if isinstance(value, str):
        text = value.strip().removeprefix("scenario=").strip("{} ")
        fields = _read(f"dict({text})" if re.match(r"\w+\s*=", text) else f"{{{text}}}")
    if not isinstance(fields, Mapping):
        raise TypeError(f"scenario must be pairs like rician_bs_irs=10,irs_position=[50,5], found {value!r}")
    for name in fields:
        if name in _SIZES:
            raise ValueError(f"scenario cannot set {name}, since another parameter of the notebook does")
        check.choice("field of scenario", name, vars(Scenario()))
    return {name: _read(item) for name, item in fields.items()}


def _read(value: Any) -> Any:
    """What text stands for, also inside lists. Text that means nothing is left for `Scenario` to refuse."""
    if isinstance(value, list | tuple):
        return [_read(item) for item in value]
    if not isinstance(value, str):
        return value
    try:
        return _evaluate(ast.parse(re.sub(r"(?<!\w)\.inf", "inf", value.strip()), mode="eval").body)
    except SyntaxError:
        return value


def _evaluate(node: Any) -> Any:
    """A literal, in which words need no quotes, and an array's layout may be written as in Python."""
    match node:
        case ast.Name(word) | ast.Attribute(ast.Name(), word):  # as in inf, np.inf and il.PlanarArray
            return _WORDS.get(word.lower(), word)
        case ast.List(items) | ast.Tuple(items):
            return [_evaluate(item) for item in items]
        case ast.Dict(keys, values):
            return _pairs(list(map(_evaluate, keys)), values)
        case ast.Call(function, arguments, keywords):
            named = _pairs([word.arg for word in keywords], [word.value for word in keywords])
            return _called(_evaluate(function), list(map(_evaluate, arguments)), named)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"scenario takes numbers and lists, and cannot read {ast.unparse(node)}") from None


def _pairs(names: list[Any], values: list[Any]) -> dict[Any, Any]:
    check.distinct("scenario", names)
    return dict(zip(names, map(_evaluate, values)))


def _called(function: Any, arguments: list[Any], named: dict[str, Any]) -> Any:
    """The result of one of the few calls that may stand in a scenario."""
    if function in _CONVERSIONS:
        return _CONVERSIONS[function](*arguments, **named)
    layout = _LAYOUTS[check.choice("layout in scenario", function, _LAYOUTS)]
    for name in named:
        check.choice(f"argument of {function}", name, layout.__annotations__)
    check.integer(f"the number of {function}'s arguments", len(arguments), 0, len(layout.__annotations__))
    return layout(**dict(zip(layout.__annotations__, arguments)), **named)


def refuse_clash(values: Mapping[str, Any]) -> None:
    """Refuse a `scenario` that another of these parameters would override."""
    if values["scenario"] and values.get("channel_files"):
        raise ValueError("scenario and channel_files both give the channels, so set only one of them")
    for name in values["scenario"]:
        if values.get(name) is not None:
            raise ValueError(f"scenario sets {name}, and so does the parameter {name}. Set only one of them.")
