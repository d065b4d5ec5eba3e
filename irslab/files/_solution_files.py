"""Exporting a design for MATLAB, a spreadsheet or a controller, optionally with a bound that proves its gap.

The exported bound includes its certificate, so that another program can check the proof. docs/files.md lists
the fields.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from irslab.files._output import PathLike, refuse_existing, suffix_of, write_mat, write_table
from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._surfaces import States, check_feasible
from irslab.solvers.core._covers import MATCHED
from irslab.solvers.core._results import Bound, Solution

FORMAT_VERSION = 3  # the newest; see `_version`
_MAT_VARIABLES = ["phi", "reflection", "beams", "snr", "method", "status"]  # attributes of a `Solution`
# The attributes of a `Bound` that are exported as they are.
_BOUND_FIELDS = ["user_weights", "element_weights", "user_vectors", "directions", "attained", "status"]
_POWER_RTOL = 1e-6  # the relative difference allowed in power, since beams meet their budget only to rounding
_VALUE_RTOL = 1e-5  # how far, relatively, a phi that was rounded by another program may pass a tight bound


def save_solution(
    solution: Solution, path: PathLike, overwrite: bool = False, *, bound: Bound | None = None
) -> None:
    """Export a solution for MATLAB, a spreadsheet or a controller, optionally with a bound on its gap.

    The manual's page on files (docs/files.md) lists the variables and columns.

    Args:
        solution: A `Solution`.
        path: A name that ends in ".mat" or ".csv". "NAME.mat" writes one file. "NAME.csv" writes
            NAME_phi.csv, with one row per element, and NAME_beams.csv.
        overwrite: Whether existing files may be replaced.
        bound: A `Bound` from `design_bound` or `upper_bound`. Its value, its certificate and the gap that it
            proves are written to the struct `bound` in the MAT file, or to NAME_bound.csv.

    Raises:
        FileExistsError: If a file exists and `overwrite` is False.
        ValueError: If the bound cannot belong to the solution, for example because it is for another power,
            surface or objective.
    """
    import pandas as pd

    check.instance("solution", solution, Solution, "what solve or design returns")
    states: dict[str, Any] = {} if solution.states is None else {"states": solution.states}
    proof = {} if bound is None else _bound_fields(solution, bound)
    if suffix_of(path, ".mat", ".csv") == ".mat":
        variables = {name: getattr(solution, name) for name in _MAT_VARIABLES}
        if proof:
            variables["bound"] = proof
        variables |= states | {"surface": repr(solution.surface), "format_version": _version(solution, bound)}
        write_mat(variables, path, overwrite)
        return
    tables: dict[str, Any] = {"phi": _phi_columns(solution) | states, "beams": _beam_columns(solution.beams)}
    if proof:
        tables["bound"] = _bound_rows(proof)
    targets = [Path(path).expanduser().with_stem(f"{Path(path).stem}_{name}") for name in tables]
    if not overwrite:  # check all the names first, so that a refusal leaves no partial export
        for target in targets:
            refuse_existing(target)
    for target, table in zip(targets, tables.values()):
        write_table(pd.DataFrame(table), target, overwrite)


def _version(solution: Solution, bound: Bound | None) -> int:
    """The lowest format version whose readers know all that the file holds.

    Version 2 adds the surface `States` and the certificate that counts streams. Version 3 adds the one for
    matched beams.
    """
    if bound is not None and _has_matched_beams(bound):
        return FORMAT_VERSION
    counts_streams = bound is not None and bound.directions is not None
    return 2 if counts_streams or isinstance(solution.surface, States) else 1


def _has_matched_beams(bound: Bound) -> bool:
    joint_multicast = bound.power is not None and bound.mode == "multicast"
    return joint_multicast and bound.relaxation in MATCHED


def _phi_columns(solution: Solution) -> dict[str, Array]:
    """The table of the surface's setting, with one row per element."""
    return {
        "element": np.arange(len(solution.phi)),
        "phi_real": solution.phi.real,
        "phi_imag": solution.phi.imag,
        "amplitude": np.abs(solution.phi),
        "reflection_phase_deg": np.angle(solution.reflection, deg=True),
    }


def _beam_columns(beams: Array) -> dict[str, Array]:
    """The table of the beams, with one row per antenna and stream. Multicast has one stream."""
    antenna, stream = np.indices(beams.reshape(len(beams), -1).shape).reshape(2, -1)
    return {"antenna": antenna, "stream": stream, "real": beams.real.ravel(), "imag": beams.imag.ravel()}


def _bound_fields(solution: Solution, bound: Bound) -> dict[str, Any]:
    """The bound's value, the gap that it proves, and everything needed to check its certificate.

    A bound that cannot belong to this solution is refused, since the exported gap would then be false.
    """
    check.instance("bound", bound, Bound, "what upper_bound or design_bound returns")
    mode = "multicast" if solution.beams.ndim == 1 else "downlink"
    _check_same_problem(solution, bound, mode)
    check_feasible("the bound's surface is another: the solution's phi", solution.phi, bound.surface)
    reached = solution.objective.value(solution.snr)
    if reached > bound.value * (1 + _VALUE_RTOL):
        raise ValueError(
            f"the bound's value is {bound.value:.6g}, but the solution reaches {reached:.6g}: "
            "the bound is for other channels or other beams"
        )
    fields = {
        "value": bound.value,
        "gap_db": max(0.0, float(to_db(bound.value) - to_db(reached))) if bound.value else 0.0,
        "mode": mode,
        "power": bound.power,
        "objective_weights": bound.objective.weights_for(len(solution.snr)),
        "surface": type(bound.surface).__name__,
        **{f"surface_{name}": np.multiply(value, 1.0) for name, value in vars(bound.surface).items()},
        "relaxation": bound.relaxation,
        "centre": complex(bound.centre),
        "radius": bound.radius,
        **{name: getattr(bound, name) for name in _BOUND_FIELDS},
    }
    return {name: value for name, value in fields.items() if value is not None}


def _bound_rows(fields: dict[str, Any]) -> list[dict[str, Any]]:
    """The bound's fields as one table, with a row for each text and for each entry of an array."""
    rows: list[dict[str, Any]] = []
    for name, value in fields.items():
        if isinstance(value, str):
            rows.append({"field": name, "row": 0, "column": 0, "text": value})
            continue
        matrix = np.atleast_2d(np.asarray(value, complex).T).T  # a number or a vector becomes a column
        for (row, column), entry in np.ndenumerate(matrix):
            rows.append({"field": name, "row": row, "column": column, "real": entry.real, "imag": entry.imag})
    return rows


def _check_same_problem(solution: Solution, bound: Bound, mode: str) -> None:
    """Refuse a bound for another mode, power, size or objective than the solution's."""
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
    weights = bound.objective.weights_for(n_users)
    if not (same_kind and np.array_equal(weights, solution.objective.weights_for(n_users))):
        raise _mismatch("objective", bound.objective, solution.objective)


def _n_elements(bound: Bound, mode: str) -> int:
    """The number of elements N that a bound is for, from the length of its `element_weights`.

    A certificate has one weight per element, or two if the relaxation is "sign_pairs". All but the one for
    joint multicast design with a common beam have one more weight at the end, for the direct path.
    """
    joint_multicast = bound.power is not None and mode == "multicast" and not _has_matched_beams(bound)
    n_weights = len(bound.element_weights) - (0 if joint_multicast else 1)
    return n_weights // 2 if bound.relaxation == "sign_pairs" else n_weights


def _mismatch(what: str, of_bound: Any, of_solution: Any) -> ValueError:
    return ValueError(f"the bound's {what} is {of_bound}, but the solution's is {of_solution}")
