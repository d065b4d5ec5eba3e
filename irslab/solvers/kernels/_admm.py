"""ADMM on one convex subproblem of SCA. `paper._admm` states the recursion, in the same symbols.

A complex vector is stored as a real array of shape (2, 1, length): its real part, then its imaginary part.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import Split, add, adjoint, forward

_NEWTON_STEPS = 100  # a safeguard: a few are enough
_NEWTON_TOL = 1e-8  # convergence is quadratic, so a step this small leaves only rounding error


class Subproblem(NamedTuple):
    """Maximise gamma subject to |phi_n| <= 1 and, for each user k with x_k = T_k^H phi,

        2 Re x_k[0] + s_k >= q_k gamma + kappa ||x_k[1:] + beta_k[1:]||^2.

    Multicast has one row per user, so the last term is absent.
    """

    alpha_H: Split  # (2, K J, N): the rows alpha^H
    factors: Split  # T^H is Diag(factors) alpha_H, which is never formed
    inverse: Split  # of I + T T^H, or of I + T^H T if that is the smaller matrix
    beta: Split
    s: Array
    q: Array
    kappa: float


class Iterate(NamedTuple):
    """x copies T^H phi, y copies phi, and z copies gamma; u, v and w are their multipliers."""

    phi: Split
    TH_phi: Split  # T^H phi
    gamma: Array  # (1,)
    x: Split
    y: Split
    z: Array
    u: Split
    v: Split
    w: Array


@kernel
def _multiply(factors: Split, sign: float, vector: Split) -> Split:
    """The product entry by entry. With a sign of -1, the factors are conjugated."""
    result = np.empty(vector.shape)
    for i in range(vector.shape[2]):
        fr, fi = factors[0, 0, i], sign * factors[1, 0, i]
        re, im = vector[0, 0, i], vector[1, 0, i]
        result[0, 0, i], result[1, 0, i] = fr * re - fi * im, fr * im + fi * re
    return result


@kernel
def times_TH(sub: Subproblem, vector: Split) -> Split:
    return _multiply(sub.factors, 1.0, forward(sub.alpha_H, vector))


@kernel
def _times_T(sub: Subproblem, vector: Split) -> Split:
    return adjoint(sub.alpha_H, _multiply(sub.factors, -1.0, vector))


@kernel
def _project_users(sub: Subproblem, it: Iterate) -> None:
    """Set (x_k, z_k) to the nearest point to (T_k^H phi - u_k, gamma - w_k) that meets user k's constraint.

    That is (14) for multicast, and the solution of (20) for downlink. mu is the constraint's multiplier.
    """
    x, beta, kappa = it.x, sub.beta, sub.kappa
    K = len(sub.s)
    J = x.shape[2] // K
    for part in range(2):
        for i in range(K * J):
            x[part, 0, i] = it.TH_phi[part, 0, i] - it.u[part, 0, i]
    for k in range(K):
        first = k * J
        q = sub.q[k]
        z = it.gamma[0] - it.w[k]
        a = 2 * x[0, 0, first] + sub.s[k] - q * z
        b = 2 + q * q / 2
        leak = 0.0
        for part in range(2):
            for i in range(first + 1, first + J):
                leak += kappa * (x[part, 0, i] + beta[part, 0, i]) * (x[part, 0, i] + beta[part, 0, i])
        # The root of a + b mu - leak / (1 + kappa mu)^2. It is increasing and concave, so Newton's method
        # climbs to it from any point below, such as the root of the linear part.
        mu = max(-a / b, 0.0)
        for _ in range(_NEWTON_STEPS):
            shrink = 1 / (1 + kappa * mu)
            rest = leak * shrink * shrink
            step = (rest - a - b * mu) / (b + 2 * kappa * rest * shrink)
            mu += max(step, 0.0)
            if step <= _NEWTON_TOL * mu:
                break
        x[0, 0, first] += mu
        it.z[k] = z - mu * q / 2
        shrink = 1 / (1 + kappa * mu)
        for part in range(2):
            for i in range(first + 1, first + J):
                x[part, 0, i] = (x[part, 0, i] + beta[part, 0, i]) * shrink - beta[part, 0, i]


@kernel
def _update_phi(sub: Subproblem, tau4: Split, tau5: Split) -> tuple[Split, Split]:
    """(15) and (21): phi = (I + T T^H)^-1 (tau5 + T tau4), for tau4 = x + u and tau5 = y + v.

    Returns phi and T^H phi.
    """
    if sub.inverse.shape[1] == tau5.shape[2]:
        phi = forward(sub.inverse, add(tau5, 1.0, _times_T(sub, tau4)))
        return phi, times_TH(sub, phi)
    e = forward(sub.inverse, add(tau4, -1.0, times_TH(sub, tau5)))  # Woodbury's identity
    return add(tau5, 1.0, _times_T(sub, e)), add(tau4, -1.0, e)


@kernel
def _update_multiplier(multiplier: Split, copy: Split, variable: Split, new: Split) -> tuple[float, float]:
    """Move the variable to its new value, and add copy - variable to the multiplier.

    Returns the squared lengths of that difference, and of the move.
    """
    primal = moved = 0.0
    for part in range(2):
        for i in range(new.shape[2]):
            difference, move = copy[part, 0, i] - new[part, 0, i], new[part, 0, i] - variable[part, 0, i]
            primal += difference * difference
            moved += move * move
            multiplier[part, 0, i] += difference
            variable[part, 0, i] = new[part, 0, i]
    return primal, moved


@kernel
def iterate(sub: Subproblem, it: Iterate, rho: float, tol: float, dual_unit: float, iterations: int) -> Array:
    """Run at most so many iterations. Returns the primal and the dual residual of each, in two columns.

    It stops when the first, and the second times `dual_unit`, are under `tol` per element.
    """
    phi, TH_phi, gamma, x, y, z, u, v, w = it
    K, N = len(z), y.shape[2]
    residuals = np.empty((iterations, 2))
    for count in range(iterations):
        # (11a): x and z, and then y.
        _project_users(sub, it)
        for n in range(N):
            re, im = phi[0, 0, n] - v[0, 0, n], phi[1, 0, n] - v[1, 0, n]
            shrink = 1 / math.sqrt(max(re * re + im * im, 1.0))
            y[0, 0, n], y[1, 0, n] = re * shrink, im * shrink

        # (11b), which (15) and (21) solve: phi, and then gamma.
        new_phi, new_TH_phi = _update_phi(sub, add(x, 1.0, u), add(y, 1.0, v))
        new_gamma = 1 / (rho * K)
        for k in range(K):
            new_gamma += (z[k] + w[k]) / K

        # (11c) to (11e): the multipliers u, v and w.
        primal_x, moved_x = _update_multiplier(u, x, TH_phi, new_TH_phi)
        primal_y, moved_y = _update_multiplier(v, y, phi, new_phi)
        primal = primal_x + primal_y
        moved = moved_x + moved_y + K * (new_gamma - gamma[0]) * (new_gamma - gamma[0])
        gamma[0] = new_gamma
        for k in range(K):
            w[k] += z[k] - new_gamma
            primal += (z[k] - new_gamma) * (z[k] - new_gamma)

        residuals[count, 0], residuals[count, 1] = math.sqrt(primal), rho * math.sqrt(moved)
        if max(residuals[count, 0], dual_unit * residuals[count, 1]) < tol * math.sqrt(N):
            return residuals[: count + 1]
    return residuals
