"""What solvers return, and what holds for the outcome of every method."""

from collections.abc import Callable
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

Status = Literal["converged", "iteration_limit", "inaccurate", "no_surface", "unreachable_user"]

_LOOSEST_TOL = 0.01  # a looser stopping rule is met far from any stationary point, often by 0.5 dB

METHOD_STREAM = 100  # which of the seed's independent series of random numbers the methods use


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

    def finished(self, reachable: Array, boost: float) -> "Outcome":
        """The outcome as the user should see it: with any boost undone, and with a status for empty cases."""
        history, info = dict(self.history or {}), dict(self.info or {})
        for record, name in (history, "objective"), (info, "relaxation"):
            if name in record:
                record[name] = record[name] / boost / boost
        status = self.status if len(self.phi) else "no_surface"
        return Outcome(self.phi, status if all(reachable.tolist()) else "unreachable_user", history, info)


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
    elif start is not None:
        outcome = outcome._replace(phi=data.best(outcome.phi, surface.project(start)))
    return outcome.finished(data.reachable, data.boost)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Tabular):
    """A surface setting and the SNRs that it gives.

    phi: (N,), always feasible for `surface`.
    snr: (K,), linear, recomputed from `phi` by the problem's own formula.
    beams: the transmit beam (M,) or beams (M, K) that go with `phi`.
    status: "converged" (the method's point is nearly stationary, before any projection or sampling);
        "iteration_limit" (the budget ran out first); "inaccurate" (it stopped short of such a point);
        "no_surface" (N = 0); or "unreachable_user" (some SNR is zero for every phi, and the other
        users were optimised).
    history: arrays that trace the run, where the method keeps any.
    info: counts and notes from the method.
    seconds: wall time, less any compilation.
    objective: what was maximised. For `least_power` it is `MaxMin` with the targets as weights.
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
        return float(self.snr.min())

    @property
    def min_snr_db(self) -> float:
        return float(to_db(self.min_snr))

    @property
    def rates(self) -> Array:
        """(K,): log2(1 + SNR), in bit/s/Hz."""
        return rates(self.snr)

    @property
    def power(self) -> float:
        """The beams' total power, in watts."""
        return float(np.linalg.norm(self.beams) ** 2)

    @property
    def reflection(self) -> Array:
        """(N,) physical reflection coefficients, conj(phi)."""
        return self.phi.conj()

    @property
    def states(self) -> Array | None:
        """The (N,) integers that a controller needs, or None on a continuous surface.

        On `Discrete` they are the l with reflection = exp(2 pi j l / 2^bits). On `States` they index its
        `reflections`.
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


def has_beams_of(solution: Solution, problem: Problem) -> bool:
    return np.array_equal(solution.beams.ravel(), problem._streams.ravel())


def phi_of(name: str, given: Solution | ArrayLike, n_elements: int) -> Array:
    """The checked phi of an argument that may be a `Solution`."""
    return check.array(name, given.phi if isinstance(given, Solution) else given, (n_elements,))


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Tabular):
    """A proof that no phi on `surface` has a min SNR over `value`; for a design, with any beams of `power`.

    `check_certificate` tests the proof, from the fields here alone; docs/bounds.md explains each kind.

    user_weights, element_weights: the certificate's lambda and d.
    user_vectors: for a downlink design, the certificate's (K, K) columns z_k.
    directions: in their place, if the bound is the one that counts streams: the (M, r) orthonormal directions
        of transmission that it gives away.
    relaxation: the set that stood in for the surface: "discs", where nothing tighter is known or needed;
        "circles"; "signs"; "sign_pairs"; "enclosing_disc", which has a `centre` and a `radius`; or
        "two_states", which are `centre` plus and minus a complex `radius`.
    power: watts, for a bound of `design_bound`. None means fixed beams.
    attained: a value that the relaxation reaches, so its optimum lies between this and `value`.
    status: "converged" if the two agree to the tolerance, else "iteration_limit" or "inaccurate" (no more
        progress was possible). The bound holds either way.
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
        """The share of `value` that may be owed to stopping early."""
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
