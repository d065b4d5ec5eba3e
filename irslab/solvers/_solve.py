"""`solve`, the front door for fixed beams: check the arguments, run a method, and measure what it found."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import inspect
import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._helpers import Seed
from irslab.model._problems import MaxMin, Objective, Problem, beams_of
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Outcome, Solution, phi_of, run_method
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._admm import admm
from irslab.solvers.paper._sdr import sdr
from irslab.solvers.search._fixed_beams import auto, rounding

_METHODS: dict[str, Callable[..., Any]] = {"auto": auto, "admm": admm, "sdr": sdr, "rounding": rounding}


@cache
def _option_names(method: Callable[..., Any]) -> list[str]:
    return [p.name for p in inspect.signature(method).parameters.values() if p.kind is p.KEYWORD_ONLY]


def select(
    methods: dict[str, Callable[..., Any]], method: str, options: dict[str, Any]
) -> Callable[..., Any]:
    """The function of that name, once every option is known to be one of its own."""
    function = methods[check.choice("method", method, methods)]
    for name in options:
        check.choice(f"{method} option", name, _option_names(function))
    return function


@one_thread
def solve(
    problem: Problem,
    method: str = "auto",
    surface: Surface = Ideal(),
    start: Solution | ArrayLike | None = None,
    seed: Seed = 0,
    *,
    objective: Objective = MaxMin(),
    **options: Any,
) -> Solution:
    """Choose phi, the (N,) setting of the surface, for the problem's fixed transmit beams.

    method: "auto", the best that the library has; "admm", Huang and Wang's SCA with ADMM; or "sdr", their
        benchmark. The last two optimise over |phi_n| <= 1 and then project onto `surface`. "rounding"
        projects the unit-modulus "auto" solution, as a baseline on `Discrete`, `States` and `Practical`.
    surface: `Ideal()`, `UnitModulus()`, `Discrete(bits)`, `States(reflections)` or `Practical()`.
    start: (N,), where "auto" and "admm" begin. No method returns less than the start's projection gives.
    objective: `MaxMin(weights)`, by default the worst user's SNR; or, for downlink, `SumRate(weights)`.
    seed: an integer, or a tuple of them. The same seed gives the same answer.

    Options of "auto":
        restarts=None: starts after the first; 0 is one start. By default there are 0 to 24, depending on the
            size, the surface and the strength of the direct paths.
        restart_from="random": or "relaxation".
        tol=3e-5: an ascent stops when the SNRs of the users who matter agree to about this share.
        max_evaluations=20000: the gradients after which an ascent stops, once its step is done.
        moves=None: the length of the tabu search on `Discrete`, `States` and `Practical`.
        history=False: keep the objective reached from each start.
    Options of "admm":
        sca_steps=200, iterations=50: the most SCA steps, and the most ADMM iterations in each.
        tol=2e-4: the residual per element at which ADMM stops, and the relative gain at which SCA does.
            The paper's schedule is sca_steps=5, iterations=2000, tol=0.
        rho=None, scaled=True: the penalty is by default 0.5 / sqrt(N), on scaled data.
        history=False: keep the min SNR after each SCA step, and ADMM's residuals.
    Options of "sdr":
        recovery="randomization": Scheme 1, the best of n_samples=10000; "eigenvector" is Scheme 2.
        backend="lowrank": or "cvxpy". tol=1e-4: the relaxation's relative gap.

    Returns a `Solution`:
        phi, reflection, states: the setting, its physical conjugate, and on a finite surface the integers.
        snr, rates: (K,), linear and in bit/s/Hz. min_snr, min_snr_db: the worst user's.
        beams, power: the transmit side, and its watts.
        status: "converged", "iteration_limit", "inaccurate", "no_surface" or "unreachable_user".
        history, info, seconds: how the run went.
    """
    began = clock()
    function = select(_METHODS, method, options)
    check_surface(surface)
    data = ProblemData.of(problem, objective)
    first = None if start is None else phi_of("start", start, data.n_elements)
    outcome = run_method(function, data, surface, first, seed, **options)
    return measure(problem, outcome, method, surface, objective, began)


def measure(
    problem: Problem, outcome: Outcome, method: str, surface: Surface, objective: Objective, began: float
) -> Solution:
    """The solution, with its SNRs recomputed by the problem's own formula."""
    phi = outcome.phi
    snr = problem._snr(phi)
    if not math.isfinite(sum(snr.tolist())):
        raise FloatingPointError(f"method {method!r} gave SNRs that are not finite")
    phi.flags.writeable = snr.flags.writeable = False
    return Solution(
        phi=phi,
        snr=snr,
        beams=beams_of(problem),
        method=method,
        surface=surface,
        status=outcome.status,
        history=outcome.history or {},
        info=outcome.info or {},
        objective=objective,
        seconds=clock() - began,
    )
