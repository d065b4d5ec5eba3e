"""The relaxation of joint downlink design, and how any point of it gives a valid upper bound.

At unit power and noise, let C (K, M) be the effective channels, and R = C C^H, which is linear in v v^H. By
uplink duality, SINRs gamma_k can be reached exactly if some s > 0 has sum_k 1 / s_k <= 1 and

    Diag(s) + R >= (1 + gamma_k) s_k e_k e_k^T    for every k.

Test inequality k on a vector z_k, and add them up. With c_k = gamma_k |z_k[k]|^2 - sum_{j != k} |z_j[k]|^2,

    sum_k ||z_k^H C||^2  >=  sum_k s_k c_k  >=  (sum_k sqrt(c_k))^2,    if all c_k >= 0.

The left side is a form v^H Q v, and so at most sum(d) if Diag(d) >= Q. That limits gamma. The optimiser's
multipliers give the z_k that make the bound tight: multiples of the columns of (Diag(s) + R)^-1.
"""

import numpy as np
from scipy.linalg import eigh

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.solvers.core._ascent import FactorAscent, Shape
from irslab.solvers.core._joint_ascents import UplinkAscent
from irslab.solvers.core._linalg import gram
from irslab.solvers.core._task import Task
from irslab.solvers.proofs import _tuning as tuning
from irslab.solvers.proofs._covers import DISCS, Cover
from irslab.solvers.proofs._relaxation import (
    MARGIN,
    Assessment,
    Certificate,
    Relaxed,
    in_phase_weights,
    real_rows,
)


class JointDownlinkRelaxed(Relaxed[FactorAscent]):
    """`task` has the channels of the cover's own variables."""

    first_tol = tuning.FIRST_DOWNLINK_TOL

    def __init__(self, task: Task, cover: Cover = DISCS) -> None:
        c = task.channels
        self.task = task
        self.shape = Shape(real=cover.real)
        self.G = c.G.conj()
        self.H = task.user_side[:, : c.n_elements]
        self.F = task.user_side[:, c.n_elements :]
        self.max_rank = min(c.n_elements + 1, self.F.size * (1 + cover.real))

    def simple_certificate(self) -> Certificate:
        """The weakest user alone, with all paths in phase and all the power."""
        sizes = np.column_stack(
            [np.abs(self.H) * np.linalg.norm(self.G, axis=1), np.linalg.norm(self.F, axis=1)]
        )
        weakest = (sizes.sum(axis=1) ** 2 / self.task.goal.weights).argmin()
        weights = 1.0 * (np.arange(len(sizes)) == weakest)
        d = in_phase_weights(sizes[weakest])
        value = d.sum() * (1 + MARGIN) / self.task.goal.weights[weakest]
        return Certificate(float(value), weights, d, np.diag(weights + 0j))

    def first_ascent(self, rng: np.random.Generator) -> FactorAscent:
        users, n_elements = self.H.shape
        rank = min(tuning.FIRST_UPLINK_RANK, self.max_rank)
        gains = squared(self.H) @ squared(self.G).sum(axis=1) + squared(self.F).sum(axis=1)
        logits = np.log(self.task.goal.weights / gains)
        return UplinkAscent(self.task, gaussian(rng, rank, n_elements + 1), logits, self.shape)

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        return UplinkAscent(self.task, V, after.transmit(best=False), self.shape, after)

    def assess(self, ascent: FactorAscent) -> Assessment:
        V = ascent.factor()
        z, sinr = self._user_vectors(V, ascent.transmit(best=False), ascent.users.share)
        attained = float(self.task.goal.value(sinr))

        # Q's rows: entry m of z_k^H C, as a function of v.
        reflected = (z.conj().T @ self.H)[:, None, :] * self.G.T
        direct = (z.conj().T @ self.F)[..., None]
        rows = np.concatenate([reflected, direct], axis=2).reshape(-1, V.shape[1])
        if self.shape.real:
            rows = real_rows(rows)
        d = np.linalg.norm((V @ rows.T) @ rows.conj(), axis=0)
        diagonal = squared(rows).sum(axis=0)
        if not diagonal.any():
            return Assessment(self.simple_certificate(), attained, np.ones(len(d)))
        d = np.maximum(d, diagonal) + MARGIN * diagonal.mean()  # Diag(d) >= Q needs as much
        top, escape = _top_eigenpair(rows / np.sqrt(d))
        escape = escape / np.sqrt(d)
        d *= top * (1 + MARGIN)
        value = _level_limit(z, self.task.goal.weights, d.sum())
        if not np.isfinite(value):
            return Assessment(self.simple_certificate(), attained, escape)
        return Assessment(Certificate(value, ascent.users.share.copy(), d, z), attained, escape)

    def _user_vectors(self, V: Array, logits: Array, share: Array) -> tuple[Array, Array]:
        """The columns z_k, and the users' SINRs. The SVD keeps both accurate at any SINR."""
        q = np.exp(logits - logits.max()) + 1e-100
        root = np.sqrt(q / q.sum())[:, None]
        E = root * np.hstack([(self.H * v[:-1]) @ self.G + v[-1] * self.F for v in V])
        basis, values, _ = np.linalg.svd(E, full_matrices=len(E) > E.shape[1])
        gains = np.zeros(len(E))
        gains[: len(values)] = values**2
        Psi = (basis / (1 + gains)) @ basis.conj().T  # (I + E E^H)^-1
        rest = np.maximum(squared(basis) @ (gains / (1 + gains)), 1e-300)  # 1 - Psi_kk
        if gains.max() < 1:  # here the identity would drown the small entries
            Psi = np.eye(len(E)) - (basis * (gains / (1 + gains))) @ basis.conj().T
        error = Psi.diagonal().real
        z = root * Psi * np.sqrt(share / (error * rest))
        return z / np.abs(z).max(), rest / error


def _top_eigenpair(rows: Array) -> tuple[float, Array]:
    """That of rows^H rows, through the smaller Gram matrix."""
    wide = len(rows) < rows.shape[1]
    product = gram(rows, wide)
    last = len(product) - 1
    values, vectors = eigh(product, subset_by_index=(last, last), check_finite=False)
    if not len(values):  # LAPACK can miss an eigenvalue that is repeated
        values, vectors = np.linalg.eigh(product)
    return float(values[-1]), rows.conj().T @ vectors[:, -1] if wide else vectors[:, -1]


def _level_limit(z: Array, weights: Array, total: float) -> float:
    """The least level at which every c_k >= 0 and (sum_k sqrt(c_k))^2 >= total."""
    from scipy.optimize import brentq  # slow to import

    power = squared(z)
    own = power.diagonal() * weights
    others = power.sum(axis=1, where=~np.eye(len(z), dtype=bool))
    if own.min() < 1e-250:
        return np.inf
    lowest = (others / own).max()

    def surplus(level: float) -> float:
        return float(np.sqrt(np.maximum(level * own - others, 0)).sum() ** 2 / total - 1)

    highest = 2 * (lowest + total / np.sqrt(own).sum() ** 2)
    level = lowest if surplus(lowest) >= 0 else brentq(surplus, lowest, highest, xtol=1e-300, rtol=1e-13)
    return float(level * (1 + MARGIN))
