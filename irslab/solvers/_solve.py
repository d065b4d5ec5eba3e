"""`solve`, the front door for fixed beams: check the arguments, run a method, and measure what it found."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._helpers import Seed
from irslab.model._problems import MaxMin, Objective, Problem
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Solution, measure, phi_of, run_method
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.paper._admm import admm
from irslab.solvers.paper._sdr import sdr
from irslab.solvers.search._exact import exact
from irslab.solvers.search._fixed_beams import auto, rounding

_METHODS: dict[str, Any] = {"auto": auto, "admm": admm, "sdr": sdr, "rounding": rounding, "exact": exact}


def select(methods: dict[str, Any], method: str, options: dict[str, Any]) -> Callable[..., Any]:
    """The function of that name, once every option is known to be one of its own."""
    function = methods[check.choice("method", method, methods)]
    for name in options:
        check.choice(f"{method} option", name, function.__kwdefaults__ or {})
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
    """Choose phi, the (N,) setting of the surface, for transmit beams that are fixed.

    All methods but "exact" find local optima. `certified_gap_db` proves how far a max-min solution can be
    from the global optimum. To choose the beams as well, use `design`.

    Args:
        problem: A `Multicast` or a `Downlink`, which holds the channels and the beams.
        method: "auto", "exact", "admm", "sdr" or "rounding". Each is described below.
        surface: The values that each element may take: `Ideal()`, `UnitModulus()`, `Discrete(bits)`,
            `States(reflections)` or `Practical()`.
        start: An (N,) phi or a `Solution`, from which the search begins; "sdr" only compares its answer with
            it. No method returns a worse result than this start gives once it is projected onto the surface.
        seed: A non-negative integer, or a tuple of them. The same seed gives the same answer.
        objective: What to maximise. The default, `MaxMin()`, is the worst user's SNR. `SumRate()` is for
            downlink, with the method "auto" or "rounding".
        **options: The options of the chosen method, which are listed below with their defaults.

    Returns:
        A `Solution`. Its `phi` is the setting, `snr` holds the (K,) linear SNRs, `min_snr_db` is the worst of
        them in dB, and `status` says how the method ended.

    Raises:
        ValueError: If the method or an option is unknown, if the method does not suit the surface or the
            objective, or if the problem is over the library's size limits.

    **The method "auto"** is the library's own, and the one to use unless you are studying another. It
    optimises directly over the values that the surface allows, from one or more starting points, and keeps
    the best result. It is never worse than phi = 1, if the surface allows that. On `Discrete` it is exact for
    a single user. Lesson 15 of the course explains it.

    - `restarts=None`: The number of starting points after the first, so 0 means a single start. By default
      there are 0 to 24, depending on the size, the surface and the strength of the direct paths.
    - `restart_from="random"`: How the later starting points are drawn. "relaxation" samples them from the
      semidefinite relaxation, needs `MaxMin`, and takes at least 8 restarts by default.
    - `tol=3e-5`: The relative tolerance. An ascent stops when its next step promises to gain less than about
      this fraction, and the SNRs of the users who limit the objective agree as closely. For downlink on a
      `Discrete` or `States` surface of over 8,000 elements it is at least 1e-3, as rounding loses far more.
    - `max_evaluations=20000`: The number of gradient evaluations after which an ascent stops, once it has
      finished its current step.
    - `moves=None`: The length of the tabu search, which changes one element at a time, on `Discrete`,
      `States` and `Practical`. By default the library chooses it.
    - `history=False`: If True, `history["objective"]` holds the value reached from each starting point.

    **The method "exact"** finds the global max-min optimum on `Discrete(1)`, `Discrete(2)` or two `States`,
    and proves it. Its work grows exponentially with N x bits: 40 usually takes milliseconds, 64 may not
    finish, and over 256 is refused. It does not use the seed. `info["bound"]` is a value of the objective
    that no setting exceeds, and `info["nodes"]` is the work done. The status is "converged" if the solution
    is within `tol` of that bound. Lesson 18 of the course explains the method.

    - `max_nodes=10**8`: The number of nodes of the search tree after which it stops, with the status
      "iteration_limit". It then returns the best setting and the bound that it has proved so far. With four
      users the default takes a few seconds.
    - `tol=1e-4`: The fraction by which the optimum may exceed the solution, from 1e-9 to 0.5.

    **The method "admm"** is Huang and Wang's. Successive convex approximation (SCA) gives a series of convex
    subproblems, and the alternating direction method of multipliers (ADMM) solves each. It optimises over
    `|phi_n| <= 1`, and only then projects the result onto the surface.

    - `sca_steps=200`: The largest number of SCA steps.
    - `iterations=50`: The largest number of ADMM iterations in each SCA step.
    - `tol=2e-4`: ADMM stops when its residuals per element are under this value, and SCA stops when a step
      raises the objective by less than this fraction.
    - `rho=None`: ADMM's penalty parameter. By default it is `0.5 / sqrt(N)`, or 1 if `scaled` is False.
    - `scaled=True`: Whether to scale the data first, so that a good `rho` does not depend on the units.
    - `history=False`: If True, `history["objective"]` holds the objective at the start and after each SCA
      step, before projection. The entries "primal_residual", "dual_residual" and "sca_step" have one value
      per ADMM iteration.

    The paper's schedule is `sca_steps=5, iterations=2000, tol=0`. It runs every iteration, and so ends with
    the status "iteration_limit". Add `scaled=False, rho=1` for the paper's recursion on unscaled data.

    **The method "sdr"** is semidefinite relaxation (SDR), the paper's benchmark, which here also covers
    downlink. It solves the relaxation, draws candidates for phi from the solution, projects each onto the
    surface, and keeps the best.

    - `recovery="randomization"`: How the candidates are drawn. "randomization" takes Gaussian samples, and is
      the paper's Scheme 1. "eigenvector" takes the principal eigenvector, and is its Scheme 2.
    - `n_samples=10000`: The number of Gaussian samples.
    - `backend="lowrank"`: The solver of the relaxation. "lowrank" is the library's own, and "cvxpy" is SCS
      through CVXPY, which is much slower.
    - `tol=1e-4`: The relative accuracy to which the relaxation is solved.

    **The method "rounding"** is a baseline for `Discrete`, `States` and `Practical`. It runs "auto" for
    `UnitModulus()`, and projects the result onto the surface. It has no options.
    """
    began = clock()
    function = select(_METHODS, method, options)
    check_surface(surface)
    data = ProblemData.of(problem, objective)
    first = None if start is None else phi_of("start", start, data.n_elements)
    outcome = run_method(function, data, surface, first, seed, **options)
    return measure(problem, outcome, method, surface, objective, began)
