"""The paper's benchmark: solve the semidefinite relaxation, then recover a phi from it."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import Ideal, Surface, UnitModulus, unit
from irslab.solvers._forms import Forms, squared
from irslab.solvers._limits import refuse_over
from irslab.solvers._relaxation import relax
from irslab.solvers._results import Outcome, Status


def sdr(
    forms: Forms | None,
    surface: Surface,
    start: Array | None,
    rng: np.random.Generator,
    *,
    recovery: str = "randomization",
    backend: str = "lowrank",
    n_samples: int = 10_000,
    tol: float = 1e-4,
) -> Outcome | None:
    """Semidefinite relaxation, Section III-A.

    recovery: "randomization" is Scheme 1, the best of `n_samples` draws from CN(0, Psi); "eigenvector" is
        Scheme 2, the principal eigenvector. Multicast keeps only the phases, as the paper does. Downlink
        keeps amplitudes under 1 where the surface allows them.
    backend: "lowrank" optimises a thin factor of Psi; "cvxpy" hands the equilibrated SDP to SCS.
    """
    check.choice("recovery", recovery, ["randomization", "eigenvector"])
    check.choice("backend", backend, ["lowrank", "cvxpy"])
    n_samples, tol = check.integer("n_samples", n_samples, 1), check.number("tol", tol, 1e-9, 0.5)
    if forms is None:
        return None
    began = time.perf_counter()
    if backend == "lowrank":
        factor, value, _, status = relax(forms, tol)
        info: dict[str, Any] = {"solver": "lowrank", "relaxation": value}
    else:
        factor, status, info = _with_cvxpy(forms, tol)
    factor = principal_rows(factor)
    info |= {"rank": len(factor), "relaxation_seconds": time.perf_counter() - began}
    single = recovery == "eigenvector" or len(factor) == 1  # at rank one, all samples give the same phi
    winners: list[Array] = []
    for batch in [factor[:1]] if single else _samples(forms, factor, n_samples, rng):
        last = batch[:, -1:]
        if forms.n_streams == 1:
            phis = unit(batch[:, :-1] * last.conj())
        else:
            phis = batch[:, :-1] / np.where(last == 0, 1, last)
        if forms.n_streams > 1 or not isinstance(surface, Ideal | UnitModulus):
            phis = surface.project(phis)
        winners = [forms.best(*winners, phis[forms.min_snr(phis).argmax()])]
    return Outcome(winners[0], status, info=info)


def principal_rows(factor: Array) -> Array:
    """Psi's eigenvectors, largest first, each scaled by the root of its eigenvalue and with a fixed phase.

    Eigenvalues under 1e-4 of the largest are what the solver's tolerance leaves of zero, and are dropped.
    """
    values, vectors = np.linalg.eigh(factor @ factor.conj().T)
    rows = vectors[:, values > 1e-4 * values[-1]].conj().T[::-1] @ factor
    return rows * unit(rows[:, -1:]).conj()


def _samples(forms: Forms, factor: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Rows drawn from CN(0, Psi), in batches that fit the processor's cache."""
    mix = gaussian(rng, len(factor), count).T
    step = max(1, 2**14 // (factor.shape[1] * forms.n_streams))
    for first in range(0, count, step):
        yield mix[first : first + step] @ factor


def _with_cvxpy(forms: Forms, tol: float) -> tuple[Array, Status, dict[str, Any]]:
    """SCS on Psi = W^-1 X W^-1, with W evening out the columns. On raw data it reports wrong optima."""
    refuse_over("N for backend='cvxpy'", forms.n_elements, 1_000, "Use backend='lowrank'.")
    entries = forms.n_users * (forms.n_elements + 1) ** 2
    refuse_over("K x N x N for backend='cvxpy'", entries, 2e7, "Use backend='lowrank'.")
    if forms.n_streams > 1:
        raise ValueError("backend='cvxpy' solves multicast only. Use backend='lowrank' for downlink.")
    import cvxpy as cp

    norms = np.linalg.norm(forms.signal, axis=1)
    rows = forms.signal / norms[:, None]
    columns = np.linalg.norm(rows, axis=0)
    W = np.sqrt(np.maximum(columns / np.median(columns[columns > 0]), 1e-2))
    rows = rows / W
    lengths = np.linalg.norm(rows, axis=1)
    rows, gains = rows / lengths[:, None], (norms * lengths) ** 2
    X, level = cp.Variable((len(W), len(W)), hermitian=True), cp.Variable()
    signals = [cp.real(cp.sum(cp.multiply(np.outer(row, row.conj()), X))) for row in rows]
    constraints = [X >> 0, cp.real(cp.diag(X)) == W**2, cp.hstack(signals) >= level * (gains.min() / gains)]
    program = cp.Problem(cp.Maximize(level), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # kept in the status instead
        program.solve(solver=cp.SCS, eps=tol)
    if X.value is None:
        raise RuntimeError(f"SCS ended with status {program.status!r}. Use backend='lowrank'.")
    values, vectors = np.linalg.eigh(X.value)
    factor = (
        vectors[:, values > 0] * np.sqrt(values[values > 0])
    ).T / W  # SCS leaves small negative eigenvalues
    factor /= np.sqrt(squared(factor).sum(axis=0))
    info = {"solver": "SCS", "solver_status": program.status, "relaxation": float(level.value * gains.min())}
    return factor, "converged" if program.status == cp.OPTIMAL else "inaccurate", info
