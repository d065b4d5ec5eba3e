"""Huang and Wang's method: successive convex approximation (SCA), with ADMM on each convex subproblem.

This is the fast version, the method "admm" of `solve`. Read `_printed` first, which is the plain one.

User k's signal |alpha_k^H phi + beta_k|^2 lies above its tangent at the present point.
So these convex constraints are safe in place of SNR_k >= gamma:

    multicast, (8) and (9):   2 Re(t_k^H phi) + s_k >= gamma,
    downlink, (17):           2 Re(t_k^H phi) + s_k >= q_k gamma + kappa ||Lambda_k^H phi + beta_hat_k||^2.

`_printed.constraints` gives t_k, s_k, q_k and kappa, and scales them. Lambda_k and beta_hat_k hold the alpha
and beta of the streams that interfere with user k. The paper has kappa = 1.

Maximising gamma under them is the subproblem, (10) or (18). With T_k = [t_k, Lambda_k], ADMM minimises its
augmented Lagrangian, (12) or (19), by the steps (11):

    (14), (20)   (x, z) <- projection of (T^H phi - u, gamma - w) onto the users' constraints
    (14)         y      <- projection of phi - v onto the unit discs
    (15), (21)   phi    <- (I + T T^H)^-1 (y + v + T (x + u)),    gamma <- mean(z + w) + 1 / (rho K)
    (11c-e)      u, v, w += x - T^H phi,  y - phi,  z - gamma

Only y is feasible before convergence, so y is what an SCA step returns. The names are the paper's symbols.
With weights, each SNR here is the user's SNR over its weight.
"""

import math
from collections import deque

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Stream, gaussian, generator, squared
from irslab.model._problems import require_max_min
from irslab.model._surfaces import Ideal, Surface, unit
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._limits import check_interference_size
from irslab.solvers.core._linalg import gram, inverse_plus_identity
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.kernels._admm import Iterate, Subproblem, iterate
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._products import TINY
from irslab.solvers.paper._printed import constraints, min_snr

# With a poor rho, ADMM can stop moving anywhere. So its last point counts as stationary only if a step from
# there promises to gain less than this share, which is 0.02 dB.
_STATIONARY_GAIN = 5e-3

_RANDOM_STARTS = 16  # sets of random phases that are tried where phi = 0 will not do
_REAL_CHANNELS = 1e-9  # channels count as real if their imaginary parts are under this share of the real ones


def usual_rho(n_elements: int, scaled: bool) -> float:
    """On scaled data an element's multiplier is about 1 / sqrt(N), and ADMM is quickest near that."""
    return 0.5 / math.sqrt(n_elements) if scaled else 1.0


class Admm:
    """The problem's coefficients, and ADMM's variables, which carry over from one subproblem to the next.

    alpha_H: (K J, N), the rows alpha^H of every stream at every user, with each user's own stream first.
    beta: (K, J), in the same order.
    The own stream is divided by the root of the user's weight, which turns weighted max-min into the paper's
    problem.
    """

    def __init__(self, data: ProblemData, phi: Array, rho: float, scaled: bool) -> None:
        self.rho = float(rho)
        self.scaled = scaled
        self.iterations = 0
        # A large rho makes phi move slowly however far it has to go. So the dual residual, which is rho times
        # that move, is measured against the usual rho if that is the smaller.
        self._dual_unit = 1 / min(rho, usual_rho(data.n_elements, scaled))

        order = np.argsort(~data.wanted, axis=1, kind="stable")
        self.alpha_H = (data.H[:, None] * data.C[order]).reshape(order.size, -1)
        self.beta = np.take_along_axis(data.D, order, axis=1)
        own_alpha = self.alpha_H[:: data.n_streams]
        root = np.sqrt(data.weights)
        own_alpha /= root[:, None]
        self.beta[:, 0] /= root
        self._own_norm = np.linalg.norm(own_alpha, axis=1)
        rows, n = self.alpha_H.shape
        self._gram = gram(self.alpha_H) if rows < n else None  # for Woodbury's identity, if that is smaller

        TH_phi, x, u = np.zeros((3, rows), complex)
        y, v = np.zeros((2, n), complex)
        z, w = np.zeros((2, data.n_users))
        self.it = Iterate(phi.copy(), TH_phi, np.zeros(1), x, y, z, u, v, w)

    def received(self, phi: Array) -> Array:
        """(K, J): the amplitude of each stream at each user."""
        return (self.alpha_H @ phi).reshape(self.beta.shape) + self.beta

    def linearise(self, received: Array) -> Subproblem:
        """Move on to the subproblem at the point where the users receive these amplitudes."""
        factors, s, q, kappa, gamma = constraints(received, self.beta, self._own_norm, self.rho, self.scaled)
        flat = factors.ravel()
        if self._gram is None:
            product = gram(flat[:, None] * self.alpha_H, of_rows=False)  # T T^H
        else:
            product = flat[:, None] * self._gram * flat.conj()  # T^H T
        self.it.TH_phi[:] = flat * (self.alpha_H @ self.it.phi)
        self.it.gamma[0] = gamma
        inverse, beta = inverse_plus_identity(product), flat * self.beta.ravel()
        return Subproblem(self.alpha_H, flat, inverse, beta, s, q, kappa)

    def run(
        self, subproblem: Subproblem, iterations: int, tol: float, history: bool = True
    ) -> tuple[Array, Array]:
        """Continue ADMM. Returns the feasible iterate y, and each iteration's primal and dual residual.

        Without `history` only the latest residuals come back, so that a long run takes no more memory.
        """
        chunk = steps_per_call(24 * self.alpha_H.size)
        blocks: deque[Array] = deque(maxlen=None if history else 1)
        for first in range(0, iterations, chunk):
            count = min(chunk, iterations - first)
            blocks.append(call(iterate, subproblem, self.it, self.rho, tol, self._dual_unit, count))
            self.iterations += len(blocks[-1])
            if self.settled(blocks[-1], tol):
                break
        return self.it.y.copy(), np.concatenate(list(blocks))

    def promised_gain(self, phi: Array) -> float:
        """The share by which a step from phi could raise the min SNR. It is zero only at a KKT point.

        For weights that sum to 1, the weighted mean of the log SNRs lies above their minimum. The weights
        here are ADMM's multipliers. Each element takes the step within its disc that is best for that mean,
        under a quadratic model of it.
        """
        weights = np.maximum(-self.it.w, 0) + TINY
        weights /= weights.sum()
        amplitudes = self.received(phi)
        signal = squared(amplitudes[:, 0]) + TINY
        rest = 1 + squared(amplitudes[:, 1:]).sum(axis=1)
        log_snr = np.log(signal / rest)
        slopes = np.repeat(-2 * weights / rest, amplitudes.shape[1]).reshape(amplitudes.shape)
        slopes[:, 0] = 2 * weights / signal
        gradient = ((slopes * amplitudes).conj().ravel() @ self.alpha_H).conj()
        curvature = np.abs(slopes).ravel() @ squared(self.alpha_H) + TINY
        target = phi + gradient / curvature
        step = target / np.maximum(np.abs(target), 1) - phi
        gain = np.vdot(gradient, step).real - curvature @ squared(step) / 2
        return float(weights @ log_snr - log_snr.min() + gain)

    def settled(self, residuals: Array, tol: float) -> bool:
        """Whether the last of these residuals are under `tol` per element."""
        primal, dual = residuals[-1].tolist()
        return max(primal, dual * self._dual_unit) < tol * self.alpha_H.shape[1] ** 0.5


def admm(
    data: ProblemData,
    surface: Surface,
    start: Array | None,
    seed: Seed,
    *,
    sca_steps: int = 200,
    iterations: int = 50,
    tol: float = 2e-4,
    rho: float | None = None,
    scaled: bool = True,
    history: bool = False,
) -> Outcome | None:
    """SCA with ADMM, Sections III-B and IV. It optimises over the discs, and then projects onto the surface.

    `solve` describes the options.
    """
    sca_steps = check.integer("sca_steps", sca_steps, 1)
    iterations = check.integer("iterations", iterations, 1)
    tol = check.number("tol", tol, 0, 1)
    scaled = check.flag("scaled", scaled)
    history = check.flag("history", history)
    rho = None if rho is None else check.positive("rho", rho)
    if data.is_trivial:
        return None
    require_max_min(data.objective, "method='admm'")
    check_interference_size(data.n_elements, data.n_streams, "Use method='auto'.")
    rho = rho or usual_rho(data.n_elements, scaled)

    phi = _start(data, start, seed)
    solver = Admm(data, phi, rho, scaled)
    received = solver.received(phi)
    gammas = [min_snr(received)]  # at the start, and after each step
    traces: deque[Array] = deque(maxlen=None if history else 1)  # the residuals of each step
    has_moved, converged = True, False
    while len(gammas) <= sca_steps and not converged:
        if has_moved:  # or else ADMM goes on with the same subproblem
            subproblem = solver.linearise(received)
        y, residuals = solver.run(subproblem, iterations, tol, history)
        traces.append(residuals)

        # Move to y only if it is better, so that the min SNR never falls.
        at_y = solver.received(y)
        gammas.append(max(gammas[-1], min_snr(at_y)))
        has_moved = gammas[-1] > gammas[-2]
        if has_moved:
            phi, received = y, at_y
        converged = gammas[-1] < gammas[-2] * (1 + tol) and solver.settled(residuals, tol)

    status = status_of(converged, tol)
    if converged and not solver.promised_gain(phi) < _STATIONARY_GAIN:
        status = "inaccurate"
    info = {"sca_steps": len(gammas) - 1, "iterations": solver.iterations, "rho": rho}
    return Outcome(surface.project(phi), status, _history(gammas, list(traces)) if history else {}, info)


def _history(gammas: list[float], traces: list[Array]) -> dict[str, Array]:
    primal, dual = np.concatenate(traces).T
    steps = np.repeat(np.arange(1, len(gammas)), [len(trace) for trace in traces])
    return {
        "objective": np.array(gammas),
        "primal_residual": primal,
        "dual_residual": dual,
        "sca_step": steps,
    }


def _start(data: ProblemData, start: Array | None, seed: Seed) -> Array:
    """The caller's start; or else zero, whose first tangent lines the surface up with the direct paths.

    A user with no signal has a flat tangent, and real-valued channels would keep phi real. Those cases get
    the best of a few sets of random phases instead.
    """
    if start is not None:
        start = Ideal().project(start)
        if not data.is_silent(start):
            return start
    zero = np.zeros(data.n_elements, complex)
    products = data.B[:, :-1] * data.B[:, -1:].conj()
    real = np.abs(products.imag).max() <= _REAL_CHANNELS * np.abs(products.real).max()
    if (real and data.n_users > 1) or data.is_silent(zero):
        return data.best(*unit(gaussian(generator(seed, Stream.SOLVE), _RANDOM_STARTS, data.n_elements)))
    return zero
