"""How nearly a phi meets the Karush-Kuhn-Tucker conditions, whichever method found it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import Tabular, squared
from irslab.model._problems import MaxMin
from irslab.solvers.core._data import ProblemData, lift
from irslab.solvers.core._linalg import scipy_optimize

_ACTIVE_SET_ROUNDS = 10  # a safeguard: the set of elements held by the edge settles in two or three


@dataclass(frozen=True, eq=False, repr=False)
class KKTReport(Tabular):
    """What `kkt` returns: the Lagrange multipliers that fit phi best, and the residuals that remain.

    The residuals have no units, and all three are zero at an exact KKT point. The conditions are::

        sum_k lambda_k dSNR_k/dconj(phi_n) = nu_n phi_n    for each element n
        lambda_k >= 0  and  sum_k lambda_k = 1
        lambda_k (SNR_k - min SNR) = 0                     for each user k
        nu_n >= 0  and  nu_n (1 - |phi_n|^2) = 0           on Ideal only

    On `Practical`, phi_n in the first line is replaced by the normal to the curve of allowed values, scaled
    to the length of phi_n. With `MaxMin(weights)`, read `SNR_k / weights_k` for SNR_k. With `SumRate`,
    lambda_k is the derivative of the sum rate with respect to SNR_k.

    Attributes:
        user_multipliers: The (K,) multipliers lambda of the users.
        element_multipliers: The (N,) multipliers nu of the elements.
        active_users: The indices of the users whose SNR is within `active_tol` of the minimum.
        stationarity: The norm of the error in the first condition, divided by the sum of the norms of the
            gradients in it. It lies between 0 and 1.
        feasibility: The largest distance from any phi_n to the values that the surface allows.
        complementarity: The sum of the multipliers times their constraints' slacks, divided by the
            objective's value.
    """

    user_multipliers: Array
    element_multipliers: Array
    active_users: Array
    stationarity: float
    feasibility: float
    complementarity: float

    def _facts(self) -> dict[str, Any]:
        names = "stationarity", "feasibility", "complementarity"
        residuals = {name: f"{getattr(self, name):.1e}" for name in names}
        return {"active users": f"{len(self.active_users)} of {len(self.user_multipliers)}"} | residuals

    def __repr__(self) -> str:
        return (
            f"KKTReport(active_users={self.active_users.tolist()}, stationarity={self.stationarity:.1e}, "
            f"feasibility={self.feasibility:.1e}, complementarity={self.complementarity:.1e})"
        )


def fit_multipliers(
    data: ProblemData, phi: Array, normal: Array, inside: bool, feasibility: float, active_tol: float
) -> KKTReport:
    """The report for phi, where the surface's set has the outward `normal` and, if `inside`, an interior."""
    Y = data.amplitudes(lift(phi))
    signal, rest = data.signal_and_rest(squared(Y))
    snr = (signal / rest)[0]
    active = np.flatnonzero(data.deciding_users(snr, 1 + active_tol))
    max_min = isinstance(data.objective, MaxMin)
    slopes = (1 / data.weights if max_min else data.weights / ((1 + snr) * np.log(2)))[active]  # in each SNR

    # Each active user's gradient is a gain in signal less a loss to interference.
    user_side = data.H[active].conj() * (slopes / rest[0, active])[:, None]
    gain = ((Y[0] * data.wanted)[active] @ data.C.conj()) * user_side
    loss = ((Y[0] * ~data.wanted)[active] @ data.C.conj()) * user_side * snr[active, None]
    sizes = np.linalg.norm(gain, axis=1) + np.linalg.norm(loss, axis=1)
    gradients = (gain - loss) * normal.conj()  # real part outwards, imaginary part along the boundary

    on_edge = np.abs(phi) >= 1 - active_tol if inside else np.ones(len(phi), bool)
    held = on_edge  # where a multiplier takes up the outward part
    for _ in range(_ACTIVE_SET_ROUNDS):
        unbalanced = np.hstack([gradients.imag, gradients.real[:, ~held]])
        fit = _least_combination(unbalanced, sizes) if max_min else np.ones(len(active))
        total = fit @ gradients
        previous = held
        if inside:
            held = on_edge & (total.real >= 0)
        if (held == previous).all():
            break

    outward = np.where(held, total.real, 0)
    nu = outward / np.maximum(np.abs(phi), 1e-300)
    value = float(data.values_at(snr))
    slack = fit @ (slopes * snr[active] - value) if max_min else 0.0
    if inside:
        slack += nu @ np.abs(1 - squared(phi))
    stationarity = np.linalg.norm(total - outward) / (fit @ sizes or 1)
    users = np.flatnonzero(data.reachable)[active]
    multipliers = np.zeros(len(data.reachable))
    multipliers[users] = fit if max_min else slopes
    return KKTReport(multipliers, nu, users, float(stationarity), feasibility, float(slack / (value or 1)))


def _least_combination(rows: Array, sizes: Array) -> Array:
    """Non-negative weights, summing to 1, under which the rows most nearly cancel for their sizes."""
    sizes = np.where(sizes > 0, sizes, 1)
    system = np.vstack([rows.T / sizes, np.ones(len(rows))])
    target = np.append(np.zeros(rows.shape[1]), 1)
    fit = scipy_optimize().nnls(system, target)[0] / sizes
    return fit / fit.sum()
