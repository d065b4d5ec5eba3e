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
_WORDS = {"inf": math.inf, "true": True, "false": False, "yes": True, "no": False, "null": None}
_LAYOUTS = {"LinearArray": LinearArray, "PlanarArray": PlanarArray}


def scenario_fields(value: Any) -> dict[str, Any]:
    """The arguments in a dict, or in text such as `rician_bs_irs=inf,irs_position=[50,5]`."""
    fields = value
    if isinstance(value, str):
        text = value.strip().removeprefix("scenario=").strip("{} ")
        fields = _read(f"dict({text})" if re.match(r"\w+\s*=", text) else f"{{{text}}}")
    if not isinstance(fields, Mapping):
        raise TypeError(
            f"scenario must be pairs such as rician_bs_irs=10,irs_position=[50,5], found {value!r}"
        )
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
        return _evaluate(ast.parse(value.strip().replace(".inf", "inf"), mode="eval").body)
    except (SyntaxError, ValueError, TypeError):
        return value


def _evaluate(node: Any) -> Any:
    """A literal, in which words need no quotes, and an array's layout may be written as in Python."""
    match node:
        case ast.Name(word):
            return _WORDS.get(word.lower(), word)
        case ast.List(items) | ast.Tuple(items):
            return [_evaluate(item) for item in items]
        case ast.Dict(keys, values):
            return dict(zip(map(_evaluate, keys), map(_evaluate, values)))
        case ast.Call(ast.Name(name), [], keywords) if name == "dict" or name in _LAYOUTS:
            return _LAYOUTS.get(name, dict)(**{str(word.arg): _evaluate(word.value) for word in keywords})
    return ast.literal_eval(node)


def refuse_clash(values: Mapping[str, Any]) -> None:
    """Refuse a `scenario` that another of these parameters would override."""
    if values["scenario"] and values.get("channel_files"):
        raise ValueError("scenario and channel_files both give the channels, so set only one of them")
    for name in values["scenario"]:
        if values.get(name) is not None:
            raise ValueError(f"scenario sets {name}, and so does the parameter {name}. Set only one of them.")
