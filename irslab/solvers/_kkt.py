"""How nearly a phi meets the Karush-Kuhn-Tucker conditions, whichever method found it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._display import Tabular
from irslab.model._problems import Problem
from irslab.model._surfaces import Discrete, Ideal, Practical, Surface, check_surface, unit
from irslab.solvers._forms import Forms, lift, squared
from irslab.solvers._linalg import one_thread
from irslab.solvers._results import Solution, phi_of


@dataclass(frozen=True, eq=False, repr=False)
class KKTReport(Tabular):
    """The multipliers that fit phi best, and what they leave over. The residuals have no units.

    The conditions: sum_k lambda_k dSNR_k/dconj(phi_n) = nu_n phi_n, with lambda >= 0 summing to 1,
    lambda_k (SNR_k - min SNR) = 0 and, on `Ideal`, nu_n >= 0 and nu_n (1 - |phi_n|^2) = 0. On
    `Practical`, the curve's normal, at the length of phi_n, takes the place of phi_n.

    user_multipliers: (K,) lambda.
    element_multipliers: (N,) nu.
    active_users: indices of the users whose SNR is within the tolerance of the minimum.
    stationarity: the length of the unbalanced gradient, over the summed lengths of its terms; 0 to 1.
    feasibility: the greatest distance from an element to the surface's set.
    complementarity: the multipliers times their slacks, over the min SNR.
    """

    user_multipliers: Array
    element_multipliers: Array
    active_users: Array
    stationarity: float
    feasibility: float
    complementarity: float

    def _facts(self) -> dict[str, Any]:
        residuals = {
            name: f"{getattr(self, name):.1e}" for name in ("stationarity", "feasibility", "complementarity")
        }
        return {"active users": f"{len(self.active_users)} of {len(self.user_multipliers)}"} | residuals

    def __repr__(self) -> str:
        return (
            f"KKTReport(active_users={self.active_users.tolist()}, stationarity={self.stationarity:.1e}, "
            f"feasibility={self.feasibility:.1e}, complementarity={self.complementarity:.1e})"
        )


@one_thread
def kkt(
    problem: Problem, phi: Solution | ArrayLike, surface: Surface = Ideal(), *, active_tol: float = 1e-2
) -> KKTReport:
    """Fit multipliers to phi by non-negative least squares, and report the residuals.

    A constraint may carry a multiplier if its relative slack is under `active_tol`.
    """
    from scipy.optimize import nnls

    check_surface(surface)
    if isinstance(surface, Discrete):
        raise ValueError("KKT conditions need a continuous surface. For Discrete, use certified_gap_db.")
    forms, active_tol = Forms.of(problem), check.number("active_tol", active_tol, 0, 1)
    point = phi_of("phi", phi, forms.n_elements)
    snr = problem.snr(point)
    active = np.flatnonzero(snr <= snr.min() * (1 + active_tol))
    feasibility = float(np.abs(point - surface.project(point)).max(initial=0))
    weights = np.zeros(len(snr))
    if not forms.reachable.all():  # the min SNR is zero everywhere, so every feasible phi is optimal
        weights[np.argmin(forms.reachable)] = 1
        return KKTReport(weights, np.zeros(len(point)), active, 0.0, feasibility, 0.0)

    Y = forms.amplitudes(lift(point))
    rest = forms.powers(Y)[1][0][active, None]
    gain = ((Y[0] * forms.wanted)[active] @ forms.C.conj()) * forms.H[active].conj() / rest
    loss = (
        ((Y[0] * ~forms.wanted)[active] @ forms.C.conj()) * forms.H[active].conj() / rest * snr[active, None]
    )
    sizes = np.linalg.norm(gain, axis=1) + np.linalg.norm(loss, axis=1)
    normal = unit(point)
    if isinstance(surface, Practical):  # a quarter turn from the curve's tangent
        ahead, behind = (surface.project(normal * np.exp(turn)) for turn in (1e-6j, -1e-6j))
        normal = unit(-1j * (ahead - behind))
    gradients = (gain - loss) * normal.conj()  # real part outwards, imaginary part along the boundary
    on_edge = np.abs(point) >= 1 - active_tol if isinstance(surface, Ideal) else np.ones(len(point), bool)
    held = on_edge  # where a multiplier takes up the outward part
    for _ in range(10):
        system = np.hstack([gradients.imag, gradients.real[:, ~held]]).T / np.where(sizes > 0, sizes, 1)
        fit = nnls(np.vstack([system, np.ones(len(active))]), np.append(np.zeros(len(system)), 1))[0]
        fit /= np.where(sizes > 0, sizes, 1)
        weights[active] = fit / fit.sum()
        total = weights[active] @ gradients
        previous, held = held, on_edge & (total.real >= 0) if isinstance(surface, Ideal) else held
        if (held == previous).all():
            break
    outward = np.where(held, total.real, 0)
    nu = outward / np.maximum(np.abs(point), 1e-300)
    slack = weights @ (snr - snr.min())
    if isinstance(surface, Ideal):
        slack += nu @ np.abs(1 - squared(point))
    stationarity = np.linalg.norm(total - outward) / (weights[active] @ sizes or 1)
    return KKTReport(weights, nu, active, float(stationarity), feasibility, float(slack / (snr.min() or 1)))
