"""What solvers return, and what holds for the outcome of every method."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Tabular, check_seed, to_db
from irslab.model._problems import MaxMin, Objective, Problem, rates
from irslab.model._surfaces import Discrete, Ideal, States, Surface
from irslab.solvers.core._data import ProblemData
from irslab.solvers.kernels._compiling import clock

Status = Literal["converged", "iteration_limit", "inaccurate", "no_surface", "unreachable_user"]

_LOOSEST_TOL = 0.01  # a looser stopping rule is met far from any stationary point, often by 0.5 dB


def status_of(stopped: bool, tol: float = 0.0) -> Status:
    """The status of a method, from whether it met its stopping rule, and the tolerance of that rule."""
    if not stopped:
        return "iteration_limit"
    return "converged" if tol <= _LOOSEST_TOL else "inaccurate"


class Outcome(NamedTuple):
    """What a method hands to `solve` or `design`, which measure the SNRs themselves."""

    phi: Array
    status: Status
    history: dict[str, Array] | None = None
    info: dict[str, Any] | None = None

    def finished(self, reachable: Iterable[bool], boost: float) -> "Outcome":
        """The outcome as the user should see it: with any boost undone, and with a status for empty cases."""
        for record, name in (self.history, "objective"), (self.info, "relaxation"), (self.info, "bound"):
            if record and name in record:
                record[name] = record[name] / boost / boost
        if not all(reachable):
            return self._replace(status="unreachable_user")
        return self if len(self.phi) else self._replace(status="no_surface")


class Start(NamedTuple):
    """A design from which a joint method begins."""

    phi: Array
    problem: Problem


def run_method(
    method: Callable[..., Outcome | None],
    data: ProblemData,
    surface: Surface,
    start: Array | None,
    seed: Seed,
    **options: Any,
) -> Outcome:
    """Run a method for fixed beams. Its outcome is never worse than the projection of the start.

    A method takes (data, surface, start, seed), and its options as keywords. It checks the options first, and
    then returns None if there is nothing to optimise.
    """
    outcome = method(data, surface, start, check_seed(seed), **options)
    if outcome is None:
        outcome = Outcome(surface.project(np.ones(data.n_elements)), "no_surface")
    elif start is not None and not data.is_trivial:
        outcome = outcome._replace(phi=data.best(outcome.phi, surface.project(start)))
    return outcome.finished(data.reachable, data.boost)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Tabular):
    """A setting of the surface, with its beams and SNRs, as `solve`, `design` and `least_power` return it.

    Attributes:
        phi: The (N,) complex setting of the surface. `surface` always allows it.
        snr: The (K,) linear SNRs, which are SINRs for downlink. They are recomputed from `phi` and `beams` by
            the model's own formula, and not taken from the solver.
        beams: The transmit beam (M,) for multicast, or the beams (M, K) for downlink.
        method: The name of the method, such as "auto" or "least_power".
        surface: The surface that the solution is for.
        status: How the method ended. The five values are listed below.
        history: A dict of arrays that trace the run. It is empty unless `solve` was given `history=True` or
            the method is "alternating".
        info: A dict of counts and notes from the method. "auto" gives its numbers of gradient "evaluations"
            and of "starts". "admm" gives "sca_steps", "iterations" and "rho". "sdr" gives the value of the
            "relaxation", its "rank", the "relaxation_seconds", the name of the "solver" and, from CVXPY, that
            solver's status. "exact" gives the "bound" that it has proved, and its count of "nodes".
        seconds: The elapsed time in seconds, without any time spent on compiling or importing.
        objective: What was maximised. For `least_power` it is `MaxMin` with the targets as its weights.

    The values of `status` are:

    - "converged": The method reached a nearly stationary point. If the method then projects, rounds or
      samples, this describes the point before that last step. For "alternating" it means that neither the
      beams nor the surface can be improved alone. For "exact" it means that the optimum is proved.
    - "iteration_limit": The method used all its iterations first.
    - "inaccurate": The method stopped short of a stationary point. Its `tol` was over 0.01 or could not be
      reached, or ADMM stalled because of a poor `rho`.
    - "no_surface": The surface has no elements (N = 0).
    - "unreachable_user": Some user's SNR is zero for every phi. The other users were optimised.
    """

    phi: Array
    snr: Array
    beams: Array
    method: str
    surface: Surface
    status: Status
    history: dict[str, Array]
    info: dict[str, Any]
    seconds: float
    objective: Objective = MaxMin()

    @property
    def min_snr(self) -> float:
        """The worst user's SNR, linear and without any weights."""
        return float(self.snr.min())

    @property
    def min_snr_db(self) -> float:
        """The worst user's SNR, in dB."""
        return float(to_db(self.min_snr))

    @property
    def rates(self) -> Array:
        """The (K,) rates of the users, `log2(1 + SNR)`, in bit/s/Hz."""
        return rates(self.snr)

    @property
    def power(self) -> float:
        """The total transmit power of the beams, in watts."""
        return float(np.linalg.norm(self.beams) ** 2)

    @property
    def reflection(self) -> Array:
        """The (N,) physical reflection coefficients of the elements, which are `conj(phi)`."""
        return self.phi.conj()

    @property
    def states(self) -> Array | None:
        """The (N,) integers that a controller needs, or None if the surface is continuous.

        On `Discrete` they are the integers l for which `reflection` is `exp(2 pi j l / 2^bits)`. On `States`
        they are indices into its `reflections`.
        """
        return self.surface.states(self.phi) if isinstance(self.surface, Discrete | States) else None

    def _facts(self) -> dict[str, Any]:
        shown = {"min SNR": self.min_snr, "in dB": self.min_snr_db}
        if not isinstance(self.objective, MaxMin):
            shown["sum rate (bit/s/Hz)"] = float(self.rates.sum())
        if self.method == "least_power":
            shown["power (W)"] = self.power
        return {
            "method": self.method,
            "surface": self.surface,
            **shown,
            "status": self.status,
            "ms": round(1e3 * self.seconds, 1),
        }

    def __repr__(self) -> str:
        return f"Solution(method={self.method!r}, min_snr={self.min_snr:.6g}, status={self.status!r})"


def measure(
    problem: Problem, outcome: Outcome, method: str, surface: Surface, objective: Objective, began: float
) -> Solution:
    """The solution, with its SNRs recomputed by the problem's own formula."""
    phi, status, history, info = outcome
    snr = problem._snr(phi)
    if not math.isfinite(sum(snr.tolist())):
        raise FloatingPointError(f"method {method!r} gave SNRs that are not finite")
    phi.setflags(write=False)
    snr.setflags(write=False)
    seconds = clock() - began
    beams = problem._beams
    return Solution(phi, snr, beams, method, surface, status, history or {}, info or {}, seconds, objective)


def has_beams_of(solution: Solution, problem: Problem) -> bool:
    return np.array_equal(solution.beams.ravel(), problem._streams.ravel())


def phi_of(name: str, given: Solution | ArrayLike, n_elements: int) -> Array:
    """The checked phi of an argument that may be a `Solution`."""
    return check.array(name, given.phi if isinstance(given, Solution) else given, (n_elements,))


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Tabular):
    """A proved upper bound on the min SNR, as `upper_bound` and `design_bound` return it.

    The bound comes from a relaxation: an easier problem that allows every setting of the surface, and more.
    The certificate is a set of numbers that proves the bound. `check_certificate` tests it from the
    attributes here and the channels alone. The manual's page on bounds (docs/bounds.md) explains each kind.

    Attributes:
        value: The bound, linear. No phi on `surface` gives a larger objective.
        user_weights: The certificate's (K,) weights lambda of the users.
        element_weights: The certificate's weights d. There is one per element, or two for "sign_pairs".
            One more follows for the direct path, unless the bound is on a multicast design and its
            `relaxation` is "discs" or "enclosing_disc".
        attained: A value that the relaxation reaches. Its optimum lies between this and `value`.
        status: "converged" if `attained` and `value` agree to the tolerance. Otherwise it is
            "iteration_limit", or "inaccurate" if no more progress was possible. The bound holds in every
            case.
        seconds: The elapsed time in seconds, without any time spent on compiling or importing.
        surface: The surface that the bound is for.
        objective: The `MaxMin` objective that is bounded, with any weights.
        mode: "multicast" or "downlink".
        power: For `design_bound`, the transmit power in watts; the bound holds for any beams of that power.
            For `upper_bound` it is None, and the bound holds for the problem's own beams.
        relaxation: The set of values that replaced the surface's own. It is "discs", meaning `|phi_n| <= 1`,
            where nothing tighter is known or needed. The others are "circles", "signs", "sign_pairs",
            "enclosing_disc" and "two_states".
        centre: For "enclosing_disc", the centre of the disc. For "two_states", the midpoint of the two.
        radius: For "enclosing_disc", the radius of the disc. For "two_states" it is complex, and the two
            values of phi are `centre + radius` and `centre - radius`.
        user_vectors: For a downlink design bounded by uplink duality, the certificate's (K, K) matrix with
            the columns z_k. Otherwise None.
        directions: For a downlink design bounded by counting streams, the (M, r) orthonormal directions of
            transmission on which that bound sets no limit. Otherwise None.
    """

    value: float
    user_weights: Array
    element_weights: Array
    attained: float
    status: Status
    seconds: float
    surface: Surface = Ideal()
    objective: Objective = MaxMin()
    mode: str | None = None
    power: float | None = None
    relaxation: str = "discs"
    centre: complex = 0j
    radius: complex = 1.0
    user_vectors: Array | None = None
    directions: Array | None = None

    @property
    def gap(self) -> float:
        """`1 - attained / value`: the largest fraction by which a longer run could lower the bound."""
        return max(0.0, 1 - self.attained / self.value) if self.value else 0.0

    def _facts(self) -> dict[str, Any]:
        shown: dict[str, Any] = {
            "value": self.value,
            "in dB": to_db(self.value),
            "relaxation attains": self.attained,
        }
        shown |= {"beams": "fixed" if self.power is None else "any", "relaxed to": self.relaxation}
        if self.directions is not None:
            shown["free streams"] = self.directions.shape[1]
        return shown | {"gap": f"{self.gap:.0e}", "status": self.status, "ms": round(1e3 * self.seconds, 1)}

    def __repr__(self) -> str:
        numbers = f"value={self.value:.6g}, gap={self.gap:.1e}"
        return f"Bound({numbers}, relaxation={self.relaxation!r}, status={self.status!r})"
