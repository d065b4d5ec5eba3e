"""The paper's benchmark: solve the semidefinite relaxation (SDR), and recover a phi from its solution.

With Psi = [phi; 1] [phi; 1]^H, SNR_k is tr(Psi Xi_k) by (5). Dropping the constraint on the rank gives (6):

    maximise gamma  subject to  tr(Psi Xi_k) >= gamma,  Psi_nn <= 1,  Psi_{N+1,N+1} = 1,  Psi >= 0.

By default `proofs._relaxation` solves it in a thin factor of Psi. The second half of this file poses it as
printed, for CVXPY and SCS.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array, refuse_over
from irslab.model._helpers import Seed, Stream, gaussian, generator, squared, uninterrupted
from irslab.model._problems import require_max_min
from irslab.model._surfaces import Surface, unit
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import solve_with_scs
from irslab.solvers.core._results import Outcome, Status, status_of
from irslab.solvers.kernels._compiling import call, clock, off_the_clock, steps_per_call
from irslab.solvers.kernels._products import split
from irslab.solvers.kernels._sampling import screen
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax

# Eigenvalues of Psi under this share of the largest are what the solver's tolerance leaves of zero.
_RANK_TOL = 1e-4

_BATCH = 2**14  # entries in one batch of Gaussian samples: what the processor's cache holds
_SAMPLES_WORTH_SCREENING = 256  # from this many on, a compiled screen drops those that cannot win
_SCREEN_LANES = 16  # elements that the screen takes at a time

_MAX_CVXPY_ELEMENTS = 1_000  # SCS would take hours past this
_MAX_CVXPY_ENTRIES = 2e7  # CVXPY holds each several times over

# Dinkelbach's method needs each step finer than its own tolerance, and takes under ten steps.
_DINKELBACH_PRECISION = 1e-2
_DINKELBACH_STEPS = 30

_LEAST_COLUMN = 1e-2  # equilibration for SCS enlarges a nearly dead element by no more than this, in power


def sdr(
    data: ProblemData,
    surface: Surface,
    start: Array | None,
    seed: Seed,
    *,
    recovery: str = "randomization",
    backend: str = "lowrank",
    n_samples: int = 10_000,
    tol: float = 1e-4,
) -> Outcome | None:
    """Semidefinite relaxation, Section III-A: problem (6), and a phi from its solution Psi.

    recovery: "randomization" is Scheme 1, the best of `n_samples` draws from CN(0, Psi); "eigenvector" is
        Scheme 2, the principal eigenvector. Multicast keeps only the phases, as the paper does. Downlink
        keeps amplitudes under 1 where the surface allows them.
    backend: "lowrank" optimises a thin factor of Psi; "cvxpy" hands the equilibrated SDP to SCS.
    """
    check.choice("recovery", recovery, ["randomization", "eigenvector"])
    check.choice("backend", backend, ["lowrank", "cvxpy"])
    n_samples = check.integer("n_samples", n_samples, 1)
    tol = check.number("tol", tol, 1e-9, 0.5)
    if data.is_trivial:
        return None
    require_max_min(data.objective, "method='sdr'")
    began = clock()
    if backend == "lowrank":
        factor, value, _, status = relax(FixedBeamsRelaxed(data), tol)
        info: dict[str, Any] = {"solver": "lowrank", "relaxation": value}
    else:
        factor, status, info = relax_with_cvxpy(data, tol)
    status = status_of(True, tol) if status == "converged" else status
    factor = principal_rows(factor)
    info |= {"rank": len(factor), "relaxation_seconds": clock() - began}
    if recovery == "eigenvector":
        factor = factor[:1]
    rng = generator(seed, Stream.SOLVE)
    return Outcome(recover(data, surface, factor, n_samples, rng), status, info=info)


def recover(
    data: ProblemData, surface: Surface, factor: Array, n_samples: int, rng: np.random.Generator
) -> Array:
    """The best phi among samples from CN(0, Psi). At rank one, all samples give the same phi."""
    winners: list[Array] = []
    for batch in [factor] if len(factor) == 1 else _samples(data, surface, factor, n_samples, rng):
        last = batch[:, -1:]
        if data.n_streams == 1:
            phis = unit(batch[:, :-1] * last.conj())
        else:
            phis = batch[:, :-1] / np.where(last == 0, 1, last)
        if data.n_streams > 1 or not surface.has_unit_circle:
            phis = surface.project(phis)
        winners = [data.best(*winners, phis[data.values(phis).argmax()])]
    return winners[0]


def principal_rows(factor: Array) -> Array:
    """Psi's eigenvectors, largest first, each scaled by the root of its eigenvalue and with a fixed phase."""
    values, vectors = np.linalg.eigh(factor @ factor.conj().T)
    rows = vectors[:, values > _RANK_TOL * values[-1]].conj().T[::-1] @ factor
    return rows * unit(rows[:, -1:]).conj()


def _samples(
    data: ProblemData, surface: Surface, factor: Array, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Rows drawn from CN(0, Psi), in batches that fit the processor's cache, less any that cannot win."""
    step = max(1, _BATCH // (factor.shape[1] * data.n_streams))
    only_phases = data.n_streams == 1 and surface.has_unit_circle
    mixes = _mixes(len(factor), count, rng)
    if only_phases and count >= _SAMPLES_WORTH_SCREENING:
        mixes = _screened(data, factor, mixes)
    for mix in mixes:
        for first in range(0, len(mix), step):
            yield mix[first : first + step] @ factor


def _mixes(rank: int, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Blocks of Gaussian coefficients. A sample is a row of them times the factor."""
    streams = rng.spawn(rank)  # so that one more weak eigenvector changes the samples only slightly
    for first in range(0, count, _BATCH):
        yield np.transpose([gaussian(stream, min(_BATCH, count - first)) for stream in streams])


def _screened(data: ProblemData, factor: Array, mixes: Iterator[Array]) -> Iterator[Array]:
    """Those rows of the blocks whose multicast samples may be the best, allowing for rounding."""
    totals = np.abs(data.B).sum(axis=1)
    scales = totals / np.sqrt(data.weights)
    width = -factor.shape[1] % _SCREEN_LANES  # zeros that spare the kernel a slow last step
    rows, columns = (
        split(np.pad(a, ((0, 0), (0, width))), np.float32) for a in (data.B / totals[:, None], factor)
    )
    order, best = np.arange(data.n_users), np.zeros(1)
    step = steps_per_call(8 * factor.size)
    for mix in mixes:
        for first in range(0, len(mix), step):
            part = mix[first : first + step]
            yield part[call(screen, columns, split(part, np.float32), rows, scales, order, best)]


def relax_with_cvxpy(data: ProblemData, tol: float) -> tuple[Array, Status, dict[str, Any]]:
    """A factor of Psi, the status, and the solver's own account.

    SCS reports wrong optima on badly scaled data, so it sees Psi = W^-1 X W^-1, with W evening out the
    columns, and each user's constraint at unit size. Multicast is one SDP. Downlink is a ratio, raised by
    Dinkelbach's method with one SDP a step.
    """
    entries = data.n_users * (data.n_elements + 1) ** 2
    refuse_over("N for backend='cvxpy'", data.n_elements, _MAX_CVXPY_ELEMENTS, "Use backend='lowrank'.")
    refuse_over("K x N x N for backend='cvxpy'", entries, _MAX_CVXPY_ENTRIES, "Use backend='lowrank'.")
    cp = _cvxpy()

    multicast = data.n_streams == 1
    W = _column_scales(data)
    rows = data.rows() / W
    weights = data.weights
    gains = squared(data.B / W).sum(axis=1) / weights
    X = cp.Variable((len(W), len(W)), hermitian=True)
    margin = cp.Variable()
    diagonal = cp.real(cp.diag(X))
    limits = [diagonal == W**2] if multicast else [diagonal <= W**2, diagonal[-1] == W[-1] ** 2]

    gamma = 0.0
    rest = np.ones(data.n_users)
    status: Status = "iteration_limit"
    for _ in range(_DINKELBACH_STEPS):
        signs = np.where(data.wanted, 1 / weights[:, None], -gamma) / gains[:, None]
        forms = [(B.T * sign) @ B.conj() for B, sign in zip(rows, signs)]
        surplus = cp.hstack([cp.real(cp.sum(cp.multiply(Q, X))) for Q in forms]) - gamma / gains
        units = rest / gains
        constraints = [X >> 0, *limits, surplus >= margin * (units / units.max())]
        program = cp.Problem(cp.Maximize(margin), constraints)
        _run_scs(program, tol if multicast else tol * _DINKELBACH_PRECISION)
        V = _feasible_factor(X.value, W, multicast)
        signal, rest = data.relaxed_powers(data.amplitudes(V))
        reached = float(data.values_at(signal / rest))
        stalled = reached < gamma * (1 + tol)
        if reached >= gamma:
            gamma = reached
            factor = V
        if multicast or stalled:
            status = "converged" if program.status == cp.OPTIMAL else "inaccurate"
            break
    return factor, status, {"solver": "SCS", "solver_status": program.status, "relaxation": gamma}


@cache
def _cvxpy() -> Any:
    """CVXPY, loaded off the clock. It imports more of itself in its first solve, so this does a tiny one."""
    with off_the_clock(), uninterrupted():
        import cvxpy as cp

        x = cp.Variable()
        solve_with_scs(cp.Problem(cp.Minimize(x), [x >= 0]))
    return cp


def _column_scales(data: ProblemData) -> Array:
    """(N + 1,): the diagonal of W, which is the root of each column's size relative to the median."""
    columns = np.linalg.norm(data.B / np.linalg.norm(data.B, axis=1, keepdims=True), axis=0)
    return np.sqrt(np.maximum(columns / np.median(columns[columns > 0]), _LEAST_COLUMN))


def _run_scs(program: Any, eps: float) -> None:
    from cvxpy import SolverError

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # kept in the status instead
        try:
            solve_with_scs(program, eps=eps)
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
