"""`kkt`: check the arguments, ask the surface for its normal, and fit the multipliers."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import warnings

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._problems import MaxMin, Objective, Problem
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Solution, has_beams_of, phi_of
from irslab.solvers.proofs._kkt import KKTReport, fit_multipliers
from irslab.solvers.search._strategies import strategy_for

_UNNAMED = Ideal()  # the default surface, which can be told from an `Ideal()` that the caller has named


@one_thread
def kkt(
    problem: Problem,
    phi: Solution | ArrayLike,
    surface: Surface = _UNNAMED,
    *,
    active_tol: float = 1e-2,
    objective: Objective | None = None,
) -> KKTReport:
    """Measure how nearly phi meets the Karush-Kuhn-Tucker (KKT) conditions, whichever method found it.

    Every local optimum meets these conditions. The Lagrange multipliers are fitted by non-negative least
    squares, and the report gives the residuals that remain.

    Args:
        problem: A `Multicast` or a `Downlink`.
        phi: An (N,) setting of the surface, or a `Solution`.
        surface: `Ideal()`, `UnitModulus()` or `Practical()`. The default is `Ideal()`, even if the solution
            is for another surface.
        active_tol: A constraint counts as active, and may have a multiplier, if its relative slack is under
            this value.
        objective: By default it is the solution's own, or `MaxMin()` if `phi` is an array.

    Returns:
        A `KKTReport`.

    Raises:
        ValueError: If the surface is `Discrete` or `States`, since the conditions need a continuous surface.

    Warns:
        UserWarning: If a `Solution` has other beams than the problem, or if it is not for `Ideal()` and
            `surface` was left out. The residuals then say nothing about the solver. To make such a check on
            purpose, pass the solution's `phi`.
    """
    check_surface(surface)
    active_tol = check.number("active_tol", active_tol, 0, 1)
    if objective is None:
        objective = phi.objective if isinstance(phi, Solution) else MaxMin()
    data = ProblemData.of(problem, objective)
    point = phi_of("phi", phi, data.n_elements)
    if isinstance(phi, Solution):
        if surface is _UNNAMED and phi.surface != surface:
            text = f"this solution is for {phi.surface}, but is judged on Ideal(). Pass surface=."
            warnings.warn(text, stacklevel=3)
        if not has_beams_of(phi, problem):
            text = "this solution has other beams than the problem, but is judged by the problem's"
            warnings.warn(text, stacklevel=3)
    strategy = strategy_for(surface)
    normal = strategy.normal(point)
    feasibility = surface._distance(point)
    # Without one user the min SNR is zero everywhere, and without all so is the sum rate: any phi is optimal.
    if not data.weights.any() or (isinstance(objective, MaxMin) and not all(data.reachable)):
        weights = np.zeros(len(data.reachable))
        weights[np.argmin(data.reachable)] = 1
        silent = np.flatnonzero(problem.snr(point) == 0)
        return KKTReport(weights, np.zeros(len(point)), silent, 0.0, feasibility, 0.0)
    return fit_multipliers(data, point, normal, strategy.manifold.inside, feasibility, active_tol)
