"""The relaxation as the paper poses it: a dense semidefinite program, for CVXPY and SCS.

With Psi = [phi; 1] [phi; 1]^H, SNR_k is tr(Psi Xi_k) by (5). Dropping the rank gives (6):

    maximise gamma  subject to  tr(Psi Xi_k) >= gamma,  Psi_nn <= 1,  Psi_{N+1,N+1} = 1,  Psi >= 0.
"""

import warnings
from typing import Any

import numpy as np

from irslab.model._checks import Array, refuse_over
from irslab.model._helpers import squared
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._results import Status
from irslab.solvers.paper import _tuning as tuning

_MAX_ELEMENTS = 1_000  # SCS would take hours past this
_MAX_ENTRIES = 2e7  # CVXPY holds each several times over


def relax_with_cvxpy(forms: Forms, tol: float) -> tuple[Array, Status, dict[str, Any]]:
    """A factor of Psi, the status, and the solver's own account.

    SCS reports wrong optima on badly scaled data, so it sees Psi = W^-1 X W^-1, with W evening out the
    columns, and each user's constraint at unit size. Multicast is one SDP. Downlink is a ratio, raised by
    Dinkelbach's method with one SDP a step.
    """
    entries = forms.n_users * (forms.n_elements + 1) ** 2
    refuse_over("N for backend='cvxpy'", forms.n_elements, _MAX_ELEMENTS, "Use backend='lowrank'.")
    refuse_over("K x N x N for backend='cvxpy'", entries, _MAX_ENTRIES, "Use backend='lowrank'.")
    import cvxpy as cp

    multicast = forms.n_streams == 1
    W = _column_scales(forms)
    rows = forms.rows() / W
    weights = forms.goal.weights
    gains = squared(forms.signal / W).sum(axis=1) / weights
    X = cp.Variable((len(W), len(W)), hermitian=True)
    margin = cp.Variable()
    diagonal = cp.real(cp.diag(X))
    limits = [diagonal == W**2] if multicast else [diagonal <= W**2, diagonal[-1] == W[-1] ** 2]

    level = 0.0
    rest = np.ones(forms.n_users)
    status: Status = "iteration_limit"
    for _ in range(tuning.DINKELBACH_STEPS):
        signs = np.where(forms.wanted, 1 / weights[:, None], -level) / gains[:, None]
        forms_at_level = [(B.T * sign) @ B.conj() for B, sign in zip(rows, signs)]
        surplus = cp.hstack([cp.real(cp.sum(cp.multiply(Q, X))) for Q in forms_at_level]) - level / gains
        units = rest / gains
        constraints = [X >> 0, *limits, surplus >= margin * (units / units.max())]
        program = cp.Problem(cp.Maximize(margin), constraints)
        _run_scs(program, tol if multicast else tol * tuning.DINKELBACH_PRECISION)
        V = _feasible_factor(X.value, W, multicast)
        signal, rest = forms.relaxed_powers(forms.amplitudes(V))
        reached = float(forms.goal.value(signal / rest))
        stalled = reached < level * (1 + tol)
        if reached >= level:
            level = reached
            factor = V
        if multicast or stalled:
            status = "converged" if program.status == cp.OPTIMAL else "inaccurate"
            break
    return factor, status, {"solver": "SCS", "solver_status": program.status, "relaxation": level}


def _column_scales(forms: Forms) -> Array:
    columns = np.linalg.norm(forms.signal / np.linalg.norm(forms.signal, axis=1, keepdims=True), axis=0)
    return np.sqrt(np.maximum(columns / np.median(columns[columns > 0]), tuning.LEAST_COLUMN))


def _run_scs(program: Any, eps: float) -> None:
    from cvxpy import SolverError

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # kept in the status instead
        try:
            program.solve(solver="SCS", eps=eps)
        except SolverError as error:
            raise SolverError("SCS failed on this problem. Use backend='lowrank'.") from error
    if any(variable.value is None for variable in program.variables()):
        raise RuntimeError(f"SCS ended with status {program.status!r}. Use backend='lowrank'.")


def _feasible_factor(X: Any, W: Array, multicast: bool) -> Array:
    """A factor of Psi that meets the constraints exactly. SCS leaves small negative eigenvalues."""
    values, vectors = np.linalg.eigh(X)
    V = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T / W
    norms = np.sqrt(squared(V).sum(axis=0))
    if not multicast:
        norms[:-1] = np.maximum(norms[:-1], 1)
    return V / norms
