"""The paper's benchmark: solve the semidefinite relaxation, then recover a phi from it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import gaussian
from irslab.model._surfaces import Surface, unit
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._results import Outcome
from irslab.solvers.kernels._arrays import split
from irslab.solvers.kernels._cache import clock
from irslab.solvers.kernels._jit import steps_per_call
from irslab.solvers.kernels._sampling import screen
from irslab.solvers.paper import _tuning as tuning
from irslab.solvers.paper._sdp import relax_with_cvxpy
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax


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
    if forms is None:
        return None
    forms.goal.require_max_min("method='sdr'")
    began = clock()
    if backend == "lowrank":
        factor, value, _, status = relax(FixedBeamsRelaxed(forms), tol)
        info: dict[str, Any] = {"solver": "lowrank", "relaxation": value}
    else:
        factor, status, info = relax_with_cvxpy(forms, tol)
    factor = principal_rows(factor)
    info |= {"rank": len(factor), "relaxation_seconds": clock() - began}
    if recovery == "eigenvector":
        factor = factor[:1]
    return Outcome(recover(forms, surface, factor, n_samples, rng), status, info=info)


def recover(forms: Forms, surface: Surface, factor: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """The best phi among samples from CN(0, Psi). At rank one, all samples give the same phi."""
    winners: list[Array] = []
    for batch in [factor] if len(factor) == 1 else _samples(forms, surface, factor, n_samples, rng):
        last = batch[:, -1:]
        if forms.n_streams == 1:
            phis = unit(batch[:, :-1] * last.conj())
        else:
            phis = batch[:, :-1] / np.where(last == 0, 1, last)
        if forms.n_streams > 1 or not surface.has_unit_circle:
            phis = surface.project(phis)
        winners = [forms.best(*winners, phis[forms.level(phis).argmax()])]
    return winners[0]


def principal_rows(factor: Array) -> Array:
    """Psi's eigenvectors, largest first, each scaled by the root of its eigenvalue and with a fixed phase."""
    values, vectors = np.linalg.eigh(factor @ factor.conj().T)
    rows = vectors[:, values > tuning.RANK_TOL * values[-1]].conj().T[::-1] @ factor
    return rows * unit(rows[:, -1:]).conj()


def _samples(
    forms: Forms, surface: Surface, factor: Array, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Rows drawn from CN(0, Psi), in batches that fit the processor's cache, less any that cannot win."""
    step = max(1, tuning.SAMPLE_BATCH // (factor.shape[1] * forms.n_streams))
    only_phases = forms.n_streams == 1 and surface.has_unit_circle
    mixes = _mixes(len(factor), count, rng)
    if only_phases and count >= tuning.SAMPLES_WORTH_SCREENING:
        mixes = _screened(forms, factor, mixes)
    for mix in mixes:
        for first in range(0, len(mix), step):
            yield mix[first : first + step] @ factor


def _mixes(rank: int, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Blocks of the samples' coefficients."""
    streams = rng.spawn(rank)  # so that one more weak eigenvector changes the samples only slightly
    for first in range(0, count, tuning.SAMPLE_BATCH):
        yield np.transpose([gaussian(stream, min(tuning.SAMPLE_BATCH, count - first)) for stream in streams])


def _screened(forms: Forms, factor: Array, mixes: Iterator[Array]) -> Iterator[Array]:
    """The coefficients of the multicast samples whose phases may be the best, by a margin for rounding."""
    totals = np.abs(forms.signal).sum(axis=1)
    scales = totals / np.sqrt(forms.goal.weights)
    width = -factor.shape[1] % tuning.SCREEN_LANES  # zeros that spare the kernel a slow last step
    rows, columns = (
        split(np.pad(a, ((0, 0), (0, width))), np.float32) for a in (forms.signal / totals[:, None], factor)
    )
    v = np.zeros_like(columns[:, :1], order="C")
    state = scales, scales * tuning.SCREEN_SLACK, np.arange(forms.n_users), np.zeros(1)
    step = steps_per_call(8 * factor.size)
    for mix in mixes:
        for first in range(0, len(mix), step):
            part = mix[first : first + step]
            kept = np.empty(len(part), np.intp)
            count = int(screen(columns, split(part, np.float32), rows, v, *state, kept))
            yield part[kept[:count]]
