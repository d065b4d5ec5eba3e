"""`kkt`: check the arguments, ask the surface for its normal, and fit the multipliers."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._problems import MaxMin, Objective, Problem
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Solution, phi_of
from irslab.solvers.proofs._kkt import KKTReport, fit_multipliers
from irslab.solvers.search._strategies import strategy_for


@one_thread
def kkt(
    problem: Problem,
    phi: Solution | ArrayLike,
    surface: Surface = Ideal(),
    *,
    active_tol: float = 1e-2,
    objective: Objective | None = None,
) -> KKTReport:
    """Fit multipliers to phi by non-negative least squares, and report the residuals.

    A constraint may carry a multiplier if its relative slack is under `active_tol`.
    objective: by default a `Solution`'s own, and `MaxMin()` for a bare phi.
    """
    check_surface(surface)
    active_tol = check.number("active_tol", active_tol, 0, 1)
    if objective is None:
        objective = phi.objective if isinstance(phi, Solution) else MaxMin()
    data = ProblemData.of(problem, objective)
    point = phi_of("phi", phi, data.n_elements)
    strategy = strategy_for(surface)
    normal = strategy.normal(point)
    feasibility = surface._distance(point)
    # Without one user the min SNR is zero everywhere, and without all so is the sum rate: any phi is optimal.
    if not data.weights.any() or (isinstance(objective, MaxMin) and not data.reachable.all()):
        weights = np.zeros(len(data.reachable))
        weights[np.argmin(data.reachable)] = 1
        silent = np.flatnonzero(problem.snr(point) == 0)
        return KKTReport(weights, np.zeros(len(point)), silent, 0.0, feasibility, 0.0)
    return fit_multipliers(data, point, normal, strategy.manifold.inside, feasibility, active_tol)
