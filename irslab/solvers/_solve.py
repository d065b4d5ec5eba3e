"""`solve`: check the arguments, run a method, and measure what it found."""

import inspect
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._problems import Multicast, Problem
from irslab.model._random import Seed, generator
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._admm import admm
from irslab.solvers._auto import auto, rounding
from irslab.solvers._forms import Forms
from irslab.solvers._linalg import one_thread
from irslab.solvers._results import Outcome, Solution, phi_of
from irslab.solvers._sdr import sdr

# A method takes (forms, surface, start, rng) and its options as keywords. It checks the options first;
# with `forms=None` there is nothing to optimise, and it returns None after that check.
_METHODS: dict[str, Callable[..., Outcome | None]] = {
    "auto": auto,
    "admm": admm,
    "sdr": sdr,
    "rounding": rounding,
}
_STREAM = 100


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
    **options: Any,
) -> Solution:
    """Choose phi to maximise the worst user's SNR, for the problem's fixed transmit beams.

    method: "auto", the best that the library has; "admm", the paper's SCA with ADMM; or "sdr", the paper's
        benchmark. The last two optimise over |phi_n| <= 1 and then project onto `surface`. "rounding"
        projects the unit-modulus "auto" solution, as a baseline on `Discrete` and `Practical`.
    start: (N,), where "auto" and "admm" begin. No method returns less than the start's projection gives.
    options: by method; an unknown one is an error. See docs/interface.md.
    """
    began = time.perf_counter()
    function = select(_METHODS, method, options)
    check_surface(surface)
    forms, rng = Forms.of(problem), generator(seed, _STREAM)
    first = None if start is None else phi_of("start", start, forms.n_elements)
    outcome = function(forms if forms.n_elements and forms.n_users else None, surface, first, rng, **options)
    if outcome is None:
        outcome = Outcome(surface.project(np.ones(forms.n_elements)), "no_surface")
    elif first is not None:
        outcome = outcome._replace(phi=forms.best(outcome.phi, surface.project(first)))
    if not forms.reachable.all():
        outcome = outcome._replace(status="unreachable_user")
    return measure(problem, outcome, method, surface, began)


def measure(problem: Problem, outcome: Outcome, method: str, surface: Surface, began: float) -> Solution:
    phi, snr = check.array("phi", outcome.phi), problem.snr(outcome.phi)
    snr.flags.writeable = False
    beams = problem.beam if isinstance(problem, Multicast) else problem._streams
    history, info = outcome.history or {}, outcome.info or {}
    return Solution(
        phi, snr, beams, method, surface, outcome.status, history, info, time.perf_counter() - began
    )
