"""Huang and Wang's algorithm as the paper prints it, in plain NumPy, with its misprints corrected.

The numbers in brackets are the paper's equations, and the names are its symbols. There are K users, N
elements and J streams, where J is 1 for multicast and K for downlink. The noise power is scaled to 1.
"""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import math

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._problems import MaxMin, Problem, check_problem
from irslab.model._surfaces import Ideal
from irslab.solvers.core._limits import MAX_PRODUCTS
from irslab.solvers.core._results import Outcome, Solution, Status, measure, phi_of
from irslab.solvers.kernels._compiling import clock

_MAX_ELEMENTS = 10_000  # the N x N inverse then takes 1.6 GB

# Newton's method for each user's multiplier converges quadratically, so the cap is only a safeguard.
_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-6  # after a step this small, the error that remains is about its square

# A user's *reach* is the length of t_k over q_k: how fast phi can raise its SNR. A user whom the surface
# hardly reaches is scaled as if it had this share of the weak users' reach.
_LEAST_REACH = 1e-2

_DIVERGED = 1e6  # a y of this length is far outside the discs, and no place to take a tangent
_RECORDED = "sca_step", "seconds", "min_snr", "primal_residual", "dual_residual"  # at each iteration of `run`


class PrintedAdmm:
    """The paper's ADMM, one iteration at a time, with every variable open to view.

    It is plain NumPy and inverts an N x N matrix, so it is for study, and `solve` is for speed. Each step of
    successive convex approximation (SCA) replaces the users' signals by their tangents. ADMM then maximises
    gamma in that convex subproblem, (10) or (18). The paper allows this many steps::

        admm = PrintedAdmm(problem)
        for _ in range(5):
            admm.linearise()
            for _ in range(2000):
                admm.step()

    The result is `y`, which satisfies `|y_n| <= 1` whenever you stop. `phi` does so only in the limit.

    At a high SINR this loop can end below its start. SCA is sure not to lose only if each subproblem is
    solved, and on unscaled data 2,000 iterations are then too few. The multipliers of (17) must grow to about
    the size of the SINR, by one small residual per iteration. Meanwhile gamma overshoots, and then swings for
    thousands of iterations, during which `y` does not meet the users' constraints. Above about 50 dB the loop
    stalls instead, in multicast too, since gamma rises by only about 1 / (rho K) per iteration. `scaled=True`
    removes the dependence on the SINR, and `run` keeps the best point that the loop meets.

    To vary the method, override `linearise` or a part of `step` in a subclass, and let it call `super()`. The
    subproblem's own coefficients are private, and `step` keeps what the residuals need.

    Args:
        problem: A `Multicast` or a `Downlink`.
        rho: The penalty parameter, a positive number. With `scaled`, a good value is `0.5 / sqrt(N)`, which
            is what `solve(problem, "admm")` takes.
        start: An (N,) phi or a `Solution`. By default it is zero, or random phases if a user has no direct
            path.
        scaled: Whether to scale each subproblem as `solve(problem, "admm")` does, which the paper does not.
            Each t_k then has about unit length, and `gamma` and `z` are in a unit that changes with each
            subproblem. `y` and `phi` keep their meaning.

    Raises:
        ValueError: If N is over 10,000, or the paper's alpha would have over 10^8 entries. It has N K of them
            for multicast, and N K^2 for downlink.

    Attributes:
        gamma: The subproblem's min SNR, linear. With `scaled`, it is divided by that subproblem's unit.
        TH_phi: The product `T^H phi`. It is (K,) for multicast. For downlink it is (K, K), where row k is
            `T_k^H phi`, with the streams in the order k, k + 1, ..., k - 1.
        x: The copy of `TH_phi` that meets the users' constraints.
        y: The (N,) copy of phi that lies in the unit discs.
        z: The (K,) copies of gamma.
        u: The multipliers of `x = T^H phi`, divided by rho.
        v: The multipliers of `y = phi`, divided by rho.
        w: The multipliers of `z = gamma`, divided by rho. Without `scaled`, `-rho * w` tends to the users'
            KKT multipliers.
    """

    u: Array
    v: Array
    w: Array
    _scaled, _kappa = False, 1.0  # as in the paper, and in an object that an earlier release pickled

    def __init__(
        self,
        problem: Problem,
        rho: float = 1.0,
        start: Solution | ArrayLike | None = None,
        *,
        scaled: bool = False,
    ) -> None:
        check_problem(problem)
        K, N = problem.channels.n_users, problem.channels.n_elements
        check.refuse_over("N for PrintedAdmm", N, _MAX_ELEMENTS, "Use solve(problem, 'admm').")
        self.problem = problem
        self._rho = check.positive("rho", rho)
        self._scaled = check.flag("scaled", scaled)
        self._alpha_H, self._beta = coefficients(problem)
        self._is_downlink = self._beta.shape[1] > 1
        self._shape = (K, K) if self._is_downlink else (K,)
        self._inverse: Array | None = None  # there is no subproblem yet
        self._before: tuple[float, Array, Array, float] | None = None  # what the dual residual compares with

        first = first_point(self._alpha_H, self._beta) if start is None else phi_of("start", start, N)
        self.y = first.copy()
        self._phi = first.copy()
        self.gamma = problem.snr(first).min()
        self.z = np.full(K, self.gamma)
        self.x = np.zeros(self._shape, complex)
        self.TH_phi = np.zeros(self._shape, complex)
        self._reset_multipliers()

    def run(self, sca_steps: int = 5, iterations: int = 2000) -> Solution:
        """Run the paper's loop from the present `y`, and keep the best feasible point met.

        Each SCA step calls `linearise()` once, and then `step()`. There is no stopping test. The point of an
        iteration is its `y`, projected onto the unit discs, since a variant may let `y` leave them. The start
        counts too, so the result is never below it.

        Args:
            sca_steps: The number of subproblems.
            iterations: The number of ADMM iterations for each subproblem.

        Returns:
            A `Solution` for `Ideal()`, whose method is "printed". Its status is normally "iteration_limit".
            If a variant's `y` is huge or NaN after a subproblem, the run ends there as "inaccurate".
            In its `history`, "objective" holds the best min SNR so far, at the start and
            after each SCA step. Five entries have a value for each iteration: "sca_step", "primal_residual",
            "dual_residual", the "min_snr" of that iteration's point, and the "seconds" that `linearise` and
            `step` have taken up to then. The solution's own `seconds` also counts the time to record these.
        """
        began = clock()
        sca_steps = check.integer("sca_steps", sca_steps, 1)
        iterations = check.integer("iterations", iterations, 1)
        best, best_snr = self._feasible()
        objective, records = [best_snr], []
        seconds, resumed = 0.0, clock()
        for sca_step in range(1, sca_steps + 1):
            self.linearise()
            for _ in range(iterations):
                self.step()
                seconds += clock() - resumed
                phi, snr = self._feasible()
                if snr > best_snr:
                    best, best_snr = phi, snr
                records.append((sca_step, seconds, snr, self.primal_residual, self.dual_residual))
                resumed = clock()
            objective.append(best_snr)
            if has_diverged := not np.linalg.norm(self.y) < _DIVERGED:
                break
        history = {name: np.array(values) for name, values in zip(_RECORDED, zip(*records))}
        info = {"sca_steps": sca_step, "iterations": len(records), "rho": self._rho}
        status: Status = "inaccurate" if has_diverged else "iteration_limit"
        outcome = Outcome(best, status, history | {"objective": np.array(objective)}, info)
        reachable = self._alpha_H[:, 0].any(axis=1) | (self._beta[:, 0] != 0)
        return measure(self.problem, outcome.finished(reachable, 1.0), "printed", Ideal(), MaxMin(), began)

    def _feasible(self) -> tuple[Array, float]:
        """The nearest point to y in the unit discs, and its min SNR."""
        phi = self.y / np.maximum(np.abs(self.y), 1)
        return phi, min_snr(self._alpha_H @ phi + self._beta)

    def linearise(self, reset: bool = True) -> None:
        """Begin an SCA step: set up the subproblem, (10) or (18), from the tangents at `y`.

        Args:
            reset: Whether ADMM starts afresh, from `phi = y` and multipliers of zero. If False, it goes on
                from its present phi and multipliers, as `solve` does. The paper does not say which it does.

        Raises:
            ValueError: If a user has no signal at `y`, in downlink or with `scaled`. Both (17) and the
                scaling would divide by zero.
        """
        if (self._is_downlink or self._scaled) and not self.problem.snr(self.y).min() > 0:
            raise ValueError("a user has no signal at y, so its tangent is flat. Choose another start.")
        received = self._alpha_H @ self.y + self._beta
        own_norm = np.linalg.norm(self._alpha_H[:, 0], axis=1)
        terms = constraints(received, self._beta, own_norm, self._rho, self._scaled)
        factors, self._s, self._q, self._kappa, self.gamma = terms
        self._beta_hat = (factors * self._beta)[:, 1:]  # the direct paths of the interference
        self._TH = (factors[:, :, None] * self._alpha_H).reshape(self._beta.size, len(self.y))
        self._T = np.ascontiguousarray(self._TH.conj().T)
        self._inverse = np.linalg.inv(np.eye(len(self.y)) + self._T @ self._TH)
        self._slope = 2 + self._q**2 / 2  # of g_hat's linear part in mu; see `update_copies`
        self._before = None
        if check.flag("reset", reset):
            self._phi = self.y.copy()
            self._reset_multipliers()
        self.TH_phi = (self._TH @ self._phi).reshape(self._shape)

    def step(self) -> None:
        """One iteration of ADMM, (11). To vary the method, replace one of its three parts in a subclass."""
        if self._inverse is None:
            self.linearise()
        self._before = self._rho, self.TH_phi, self._phi, self.gamma
        self.update_copies()
        self.update_variables()
        self.update_multipliers()

    def update_copies(self) -> None:
        """(11a): project x and z onto the users' constraints, and y onto the unit discs."""
        tau1 = self.TH_phi - self.u
        tau2 = self.gamma - self.w
        tau3 = self._phi - self.v
        if self._is_downlink:
            # (20). Its constraint is g_hat = slack + slope mu - interference / (1 + mu)^2 >= 0.
            # A point that meets it at mu = 0 stays where it is; the paper misprints that test as <=.
            # kappa is 1 unless the data are scaled. It then multiplies the interference, and mu beside it.
            leak = tau1[:, 1:] + self._beta_hat
            interference = (leak.real**2 + leak.imag**2).sum(axis=1)
            slack = 2 * tau1[:, 0].real + self._s - self._q * tau2
            mu = cubic_root(slack, self._slope / self._kappa, self._kappa * interference) / self._kappa
            self.x = tau1
            self.x[:, 0] += mu
            self.x[:, 1:] = leak / (1 + self._kappa * mu[:, None]) - self._beta_hat
        else:  # (14). Unless the data are scaled, q is 1, and 1 / slope is the paper's 2 / 5.
            mu = np.maximum((self._q * tau2 - 2 * tau1.real - self._s) / self._slope, 0)
            self.x = tau1 + mu
        self.z = tau2 - mu * self._q / 2
        self.y = tau3 / np.maximum(np.abs(tau3), 1)

    def update_variables(self) -> None:
        """(11b): fit gamma and phi to their copies, by (15) or (21)."""
        tau4 = self.x + self.u
        tau5 = self.y + self.v
        tau6 = self.z + self.w
        self.gamma = (1 + self._rho * tau6.sum()) / (self._rho * len(tau6))
        self.phi = self._inverse @ (tau5 + self._T @ tau4.ravel())

    def update_multipliers(self) -> None:
        """(11c) to (11e): add to each multiplier the amount by which its copy differs from the variable."""
        self.u = self.u + self.x - self.TH_phi
        self.v = self.v + self.y - self._phi
        self.w = self.w + self.z - self.gamma  # the paper misprints the previous gamma here

    def _reset_multipliers(self) -> None:
        self.u = np.zeros_like(self.x)
        self.v = np.zeros_like(self.y)
        self.w = np.zeros_like(self.z)

    @property
    def phi(self) -> Array:
        """The (N,) setting of the surface in the subproblem. Assigning it also updates `TH_phi`."""
        return self._phi

    @phi.setter
    def phi(self, phi: Array) -> None:
        self._phi = phi
        if self._inverse is not None:
            self.TH_phi = (self._TH @ phi).reshape(self._shape)

    @property
    def rho(self) -> float:
        """The penalty parameter. Assigning it rescales u, v and w, so that the true multipliers stay."""
        return self._rho

    @rho.setter
    def rho(self, rho: float) -> None:
        factor = self._rho / check.positive("rho", rho)
        self.u, self.v, self.w = factor * self.u, factor * self.v, factor * self.w
        self._rho = float(rho)

    @property
    def primal_residual(self) -> float:
        """The distance of the copies from the variables. It is infinite until a subproblem's first step."""
        if self._before is None:
            return math.inf
        return _length(self.x - self.TH_phi, self.y - self._phi, self.z - self.gamma)

    @property
    def dual_residual(self) -> float:
        """rho times the distance that the last step moved the variables. It too is infinite at first."""
        if self._before is None:
            return math.inf
        rho, TH_phi, phi, gamma = self._before
        return rho * _length(self.TH_phi - TH_phi, self._phi - phi, np.full(len(self.z), self.gamma - gamma))


def coefficients(problem: Problem) -> tuple[Array, Array]:
    """The paper's alpha^H, as (K, J, N), and its beta, as (K, J), with each user's own stream first.

    User k then receives its J streams with the amplitudes `alpha_H[k] @ phi + beta[k]`.
    """
    K, J, N = problem.channels.n_users, problem._streams.shape[1], problem.channels.n_elements
    size = "N x K x K for downlink" if J > 1 else "N x K"
    check.refuse_over(size, N * K * J, MAX_PRODUCTS, "Use fewer elements, or serve fewer users at once.")
    users = np.arange(K)[:, None]
    streams = (users + np.arange(J)) % J
    return problem.alpha.conj().reshape(K, J, N)[users, streams], problem.beta.reshape(K, J)[users, streams]


def first_point(alpha_H: Array, beta: Array) -> Array:
    """The default start: zero, unless a user has no direct path, which makes its tangent flat at zero."""
    n = alpha_H.shape[2]
    if beta[:, 0].all():
        return np.zeros(n, complex)
    return np.exp(2j * np.pi * np.random.default_rng(0).random(n))


def tangents(received: Array, beta: Array) -> tuple[Array, Array, Array]:
    """The SCA subproblem at the point where the users receive these (K, J) amplitudes: c, s and q, each (K,).

    There user k requires 2 Re(t_k^H phi) + s_k - q_k gamma to be at least its interference power, where
    t_k^H is c_k times its own stream's alpha^H. Multicast has no interference.
    """
    own = received[:, 0]
    s = np.abs(beta[:, 0]) ** 2 - np.abs(own - beta[:, 0]) ** 2
    if beta.shape[1] == 1:  # (8): the tangent of the signal
        return own.conj(), s, np.ones(len(s))
    signal = np.abs(own) ** 2  # (17): the tangent of the signal over gamma, less the noise
    gamma_e = min_snr(received)
    # The paper's s_hat is 2 Re(conj(own) beta) / gamma_e - 1, and s + signal is that numerator.
    return own.conj() / gamma_e, (s + signal) / gamma_e - 1, signal / gamma_e**2


def constraints(
    received: Array, beta: Array, own_norm: Array, rho: float, scaled: bool
) -> tuple[Array, Array, Array, float, float]:
    """The users' constraints as ADMM sees them: (K, J) factors, s, q, kappa, and the present gamma.

    Each row of T_k^H = [t_k, Lambda_k]^H is a row alpha^H times its factor, and kappa multiplies the power of
    the interference. Scaling changes how fast ADMM converges, and not which phi solves the subproblem.
    own_norm: the (K,) lengths of the alpha of each user's own stream.
    """
    c, s, q = tangents(received, beta)
    divisor, gamma_unit, kappa = np.ones(len(q)), 1.0, 1.0
    if scaled:
        divisor, gamma_unit, kappa = _scales(received, np.abs(c) * own_norm / q, q, rho)
    factors = np.empty(received.shape, complex)
    factors[:, 0] = c / divisor
    factors[:, 1:] = (kappa * divisor[:, None]) ** -0.5
    return factors, s / divisor, q * gamma_unit / divisor, kappa, min_snr(received) / gamma_unit


def _scales(received: Array, reach: Array, q: Array, rho: float) -> tuple[Array, float, float]:
    """The scaling, which is not in the paper: a divisor for each constraint, gamma's unit, and kappa.

    It gives every t_k unit length, and counts gamma in units of the weak users' t_k.
    """
    users, streams = received.shape
    signal = np.abs(received[:, 0]) ** 2
    # Multicast averages the reach mostly over the weakest users, who limit gamma.
    weakness = (signal.min() / signal) ** 2 if streams == 1 else np.ones(users)
    gamma_unit = float(weakness @ reach / weakness.sum()) or min_snr(received)
    kappa = 0.5 * rho * users  # matches rho to the interference, whose multiplier is about 1 / K
    return q * np.maximum(reach, _LEAST_REACH * gamma_unit), gamma_unit, kappa


def min_snr(received: Array) -> float:
    """The worst user's SNR, from the (K, J) amplitudes of its own stream and then of the others."""
    power = np.abs(received) ** 2
    return float((power if power.shape[1] == 1 else power[:, 0] / (1 + power[:, 1:].sum(axis=1))).min())


def cubic_root(a: Array, b: Array, c: Array) -> Array:
    """Each user's root mu of a + b mu - c / (1 + mu)^2, or 0 where that root is negative.

    The paper mentions a closed form. But the function is increasing and concave, so Newton's method climbs to
    the root from any point below it, which is simpler.
    """
    mu = np.maximum(-a / b, 0)
    for _ in range(_NEWTON_STEPS):
        divisor = 1 + mu
        interference = c / divisor**2
        step = np.maximum((interference - a - b * mu) / (b + 2 * interference / divisor), 0)
        mu = mu + step
        if step.max() < _NEWTON_TOLERANCE:
            break
    return mu


def _length(*parts: Array) -> float:
    return math.hypot(*(np.linalg.norm(part) for part in parts))
