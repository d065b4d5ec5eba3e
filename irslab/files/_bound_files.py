"""A bound as the named numbers and words that an exported design carries."""

import math
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._helpers import to_db
from irslab.solvers.core._results import Bound, Solution

_POWER_RTOL = 1e-6  # beams meet their budget only to rounding
_OFF_SURFACE = 1e-6  # a phi from another solver may miss its set by its rounding
_VALUE_RTOL = 1e-5  # and may then pass a tight bound by a few times that


def bound_fields(solution: Solution, bound: Bound) -> dict[str, Any]:
    """The bound's claim, the gap that it proves, and all that a check of its certificate needs."""
    check.instance("bound", bound, Bound, "what upper_bound or design_bound returns")
    mode = "multicast" if solution.beams.ndim == 1 else "downlink"
    _check_same_problem(solution, bound, mode)
    _check_covers(solution, bound)
    reached = solution.objective.value(solution.snr)
    fields = {
        "value": bound.value,
        "gap_db": max(0.0, float(to_db(bound.value) - to_db(reached))) if bound.value else 0.0,
        "mode": mode,
        "power": bound.power,
        "objective_weights": bound.objective.weights_for(len(solution.snr)),
        "surface": type(bound.surface).__name__,
        **{f"surface_{name}": float(value) for name, value in vars(bound.surface).items()},
        "relaxation": bound.relaxation,
        "centre": complex(bound.centre),
        "radius": float(bound.radius),
        "user_weights": bound.user_weights,
        "element_weights": bound.element_weights,
        "user_vectors": bound.user_vectors,
        "attained": bound.attained,
        "status": bound.status,
    }
    return {name: value for name, value in fields.items() if value is not None}


def bound_rows(fields: dict[str, Any]) -> list[dict[str, Any]]:
    """The fields as one table, with a row for each number or word."""
    rows: list[dict[str, Any]] = []
    for name, value in fields.items():
        if isinstance(value, str):
            rows.append({"field": name, "row": 0, "column": 0, "text": value})
            continue
        matrix = np.asarray(value, complex)
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, 1)
        for (row, column), entry in np.ndenumerate(matrix):
            rows.append({"field": name, "row": row, "column": column, "real": entry.real, "imag": entry.imag})
    return rows


def _check_same_problem(solution: Solution, bound: Bound, mode: str) -> None:
    if bound.mode not in (None, mode):
        raise _mismatch("mode", bound.mode, mode)
    if bound.power is not None and not math.isclose(bound.power, solution.power, rel_tol=_POWER_RTOL):
        raise _mismatch("power", f"{bound.power:.8g} W", f"{solution.power:.8g} W")
    n_users = len(solution.snr)
    if len(bound.user_weights) != n_users:
        raise _mismatch("number of users", len(bound.user_weights), n_users)
    if _n_elements(bound, mode) != len(solution.phi):
        raise _mismatch("number of elements", _n_elements(bound, mode), len(solution.phi))
    same_kind = type(bound.objective) is type(solution.objective)
    same_weights = np.array_equal(
        bound.objective.weights_for(n_users), solution.objective.weights_for(n_users)
    )
    if not (same_kind and same_weights):
        raise _mismatch("objective", bound.objective, solution.objective)


def _n_elements(bound: Bound, mode: str) -> int:
    """Every certificate but the joint multicast one has a last weight for the direct path."""
    joint_multicast = bound.power is not None and mode == "multicast"
    n_weights = len(bound.element_weights) - (0 if joint_multicast else 1)
    return n_weights // 2 if bound.relaxation == "sign_pairs" else n_weights


def _mismatch(what: str, of_bound: Any, of_solution: Any) -> ValueError:
    return ValueError(f"the bound's {what} is {of_bound}, but the solution's is {of_solution}")


def _check_covers(solution: Solution, bound: Bound) -> None:
    distance = np.abs(solution.phi - bound.surface.project(solution.phi)).max(initial=0)
    if distance > _OFF_SURFACE:
        raise ValueError(
            f"the bound's surface is {bound.surface}, but the solution's phi lies {distance:.3g} off it"
        )
    reached = solution.objective.value(solution.snr)
    if reached > bound.value * (1 + _VALUE_RTOL):
        raise ValueError(
            f"the bound's value is {bound.value:.6g}, but the solution reaches {reached:.6g}: "
            "the bound is for other channels or other beams"
        )
