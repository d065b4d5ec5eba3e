"""ADMM on one convex subproblem of SCA. `paper._admm` states the recursion, in the same symbols.

Arrays here are complex, and not split. A vector with an entry for each stream at each user is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import squared

_NEWTON_STEPS = 100  # a safeguard: a few are enough
_NEWTON_TOL = 1e-8  # convergence is quadratic, so a step this small leaves only rounding error


class Subproblem(NamedTuple):
    """Maximise gamma subject to |phi_n| <= 1 and, for each user k with x_k = T_k^H phi,

        2 Re x_k[0] + s_k >= q_k gamma + kappa ||x_k[1:] + beta_k[1:]||^2.

    Multicast has one row per user, so the last term is absent.
    """

    alpha_H: Array  # (K J, N): the rows alpha^H
    factors: Array  # T^H is Diag(factors) alpha_H, which is never formed
    inverse: Array  # of I + T T^H, or of I + T^H T if that is the smaller matrix
    beta: Array
    s: Array
    q: Array
    kappa: float


class Iterate(NamedTuple):
    """x copies T^H phi, y copies phi, and z copies gamma; u, v and w are their multipliers."""

    phi: Array
    TH_phi: Array  # T^H phi
    gamma: Array  # (1,)
    x: Array
    y: Array
    z: Array
    u: Array
    v: Array
    w: Array


@kernel
def _project_users(sub: Subproblem, it: Iterate) -> None:
    """Set (x_k, z_k) to the nearest point to (T_k^H phi - u_k, gamma - w_k) that meets user k's constraint.

    That is (14) for multicast, and the solution of (20) for downlink. mu is the constraint's multiplier.
    """
    x, beta, kappa = it.x, sub.beta, sub.kappa
    K = len(sub.s)
    J = len(x) // K
    for i in range(K * J):
        x[i] = it.TH_phi[i] - it.u[i]
    for k in range(K):
        first = k * J
        q = sub.q[k]
        z = it.gamma[0] - it.w[k]
        a = 2 * x[first].real + sub.s[k] - q * z
        b = 2 + q * q / 2
        leak = 0.0
        for i in range(first + 1, first + J):
            leak += kappa * squared(x[i] + beta[i])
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
        x[first] += mu
        it.z[k] = z - mu * q / 2
        for i in range(first + 1, first + J):
            x[i] = (x[i] + beta[i]) * (1 / (1 + kappa * mu)) - beta[i]


@kernel
def _update_phi(sub: Subproblem, tau4: Array, tau5: Array) -> tuple[Array, Array]:
    """(15) and (21): phi = (I + T T^H)^-1 (tau5 + T tau4), for tau4 = x + u and tau5 = y + v.

    Returns phi and T^H phi.
    """
    alpha_H, factors, inverse = sub.alpha_H, sub.factors, sub.inverse
    if len(inverse) == len(tau5):
        phi = inverse @ (tau5 + np.conj((np.conj(tau4) * factors) @ alpha_H))
        return phi, factors * (alpha_H @ phi)
    e = inverse @ (tau4 - factors * (alpha_H @ tau5))  # Woodbury's identity
    return tau5 + np.conj((np.conj(e) * factors) @ alpha_H), tau4 - e


@kernel
def _update_multiplier(multiplier: Array, copy: Array, variable: Array, new: Array) -> tuple[float, float]:
    """Move the variable to its new value, and add copy - variable to the multiplier.

    Returns the squared lengths of that difference, and of the move.
    """
    primal = moved = 0.0
    for i in range(len(new)):
        primal += squared(copy[i] - new[i])
        moved += squared(new[i] - variable[i])
        multiplier[i] += copy[i] - new[i]
        variable[i] = new[i]
    return primal, moved


@kernel
def iterate(sub: Subproblem, it: Iterate, rho: float, tol: float, dual_unit: float, iterations: int) -> Array:
    """Run at most so many iterations. Returns the primal and the dual residual of each, in two columns.

    It stops when the first, and the second times `dual_unit`, are under `tol` per element.
    """
    phi, TH_phi, gamma, x, y, z, u, v, w = it
    K, N = len(z), len(y)
    residuals = np.empty((iterations, 2))
    for count in range(iterations):
        # (11a): x and z, and then y.
        _project_users(sub, it)
        for n in range(N):
            tau3 = phi[n] - v[n]
            y[n] = tau3 * (1 / math.sqrt(max(squared(tau3), 1.0)))

        # (11b), which (15) and (21) solve: phi, and then gamma.
        new_phi, new_TH_phi = _update_phi(sub, x + u, y + v)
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
