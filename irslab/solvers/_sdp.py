"""The relaxation as a dense semidefinite program, for CVXPY and SCS."""

import warnings
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.solvers._forms import Forms, squared
from irslab.solvers._limits import refuse_over
from irslab.solvers._results import Status


def relax_with_cvxpy(forms: Forms, tol: float) -> tuple[Array, Status, dict[str, Any]]:
    """A factor of Psi, the status, and the solver's own account.

    SCS reports wrong optima on badly scaled data, so it sees Psi = W^-1 X W^-1, with W evening out the
    columns, and each user's constraint at unit size. Multicast is one SDP. Downlink is a ratio, raised by
    Dinkelbach's method with one SDP a step.
    """
    entries = forms.n_users * (forms.n_elements + 1) ** 2
    refuse_over("N for backend='cvxpy'", forms.n_elements, 1_000, "Use backend='lowrank'.")
    refuse_over("K x N x N for backend='cvxpy'", entries, 2e7, "Use backend='lowrank'.")
    import cvxpy as cp

    columns = np.linalg.norm(forms.signal / np.linalg.norm(forms.signal, axis=1, keepdims=True), axis=0)
    W = np.sqrt(np.maximum(columns / np.median(columns[columns > 0]), 1e-2))
    rows, multicast = forms.rows() / W, forms.n_streams == 1
    gains = squared(forms.signal / W).sum(axis=1)
    X, margin = cp.Variable((len(W), len(W)), hermitian=True), cp.Variable()
    diagonal = cp.real(cp.diag(X))
    shape = [X >> 0, *([diagonal == W**2] if multicast else [diagonal <= W**2, diagonal[-1] == W[-1] ** 2])]
    level, rest = 0.0, np.ones(forms.n_users)
    status: Status = "iteration_limit"
    for _ in range(30):
        signs = np.where(forms.wanted, 1, -level) / gains[:, None]
        forms_at_level = [(B.T * sign) @ B.conj() for B, sign in zip(rows, signs)]
        surplus = cp.hstack([cp.real(cp.sum(cp.multiply(Q, X))) for Q in forms_at_level]) - level / gains
        units = rest / gains
        program = cp.Problem(cp.Maximize(margin), [*shape, surplus >= margin * (units / units.max())])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # kept in the status instead
            program.solve(solver=cp.SCS, eps=tol if multicast else tol / 100)
        if X.value is None:
            raise RuntimeError(f"SCS ended with status {program.status!r}. Use backend='lowrank'.")
        values, vectors = np.linalg.eigh(X.value)  # SCS leaves small negative eigenvalues
        V = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T / W
        norms = np.sqrt(squared(V).sum(axis=0))
        V /= norms if multicast else np.append(np.maximum(norms[:-1], 1), norms[-1])
        signal, rest = forms.relaxed_powers(forms.amplitudes(V))
        previous, reached = level, float((signal / rest).min())
        if reached >= level:
            level, factor = reached, V
        if multicast or reached < previous * (1 + tol):
            status = "converged" if program.status == cp.OPTIMAL else "inaccurate"
            break
    return factor, status, {"solver": "SCS", "solver_status": program.status, "relaxation": level}
