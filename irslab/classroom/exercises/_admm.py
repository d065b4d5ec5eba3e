"""The exercises of the two lessons on ADMM."""

from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import Exercise, no_square_array, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import Ideal, unit


def _half_space(tau1: Any, tau2: Any, mu: Any) -> tuple[Any, Any]:
    return tau1 + mu, tau2 - mu / 2


def _woodbury(T: Any, r: Any) -> Any:
    TH = T.conj().T
    return r - T @ np.linalg.solve(np.eye(len(TH)) + TH @ T, TH @ r)


def _cubic(p0: float, p1: float, p2: float) -> float:
    """The largest root of p0 + p1 mu - p2 / (1 + mu)^2, which may be negative."""
    roots = np.roots([p1, p0 + 2 * p1, 2 * p0 + p1, p0 - p2])
    return float(roots[np.abs(roots.imag) < 1e-6].real.max())


def _multiplier(p0: float, p1: float, p2: float) -> float:
    """Newton's method from zero. It only ever climbs, so it has finished when it stops climbing."""
    mu = 0.0
    while True:
        higher = mu - (p0 + p1 * mu - p2 / (1 + mu) ** 2) / (p1 + 2 * p2 / (1 + mu) ** 3)
        if not higher > mu:
            return mu
        mu = higher


def _moved(tau: Any, tau_z: float, mu: float, q: float, beta: Any) -> tuple[Any, float]:
    return np.append(tau[0] + mu, (tau[1:] + beta) / (1 + mu) - beta), tau_z - mu * q / 2


def _slack(x: Any, z: float, s: float, q: float, beta: Any, power: int = 2) -> float:
    return 2 * x[0].real + s - q * z - np.linalg.norm(x[1:] + beta) ** power


EXERCISES: dict[str, Exercise] = {
    "tangent": Exercise(
        2,
        one_user,
        lambda a, beta, phi: (np.conj(a @ phi + beta) * a, abs(beta) ** 2 - abs(a @ phi) ** 2),
        {
            "The row t^H carries the conjugate of the amplitude.": lambda a, b, p: (
                (a @ p + b) * a,
                abs(b) ** 2 - abs(a @ p) ** 2,
            ),
            "In s, the second term leaves beta out.": lambda a, b, p: (
                np.conj(a @ p + b) * a,
                abs(b) ** 2 - abs(a @ p + b) ** 2,
            ),
        },
        "At phi_e, 2 Re(tH @ phi_e) + s must equal the SNR.",
    ),
    "project_disc": Exercise(
        2,
        lambda r: (1.2 * cn(r, 12),),
        Ideal().project,
        {
            "Points inside the disc must stay where they are.": unit,
            "Clipping the two parts projects onto a square.": lambda t: (
                t.real.clip(-1, 1) + 1j * t.imag.clip(-1, 1)
            ),
            "Each element has a disc of its own.": lambda t: t / max(np.linalg.norm(t), 1),
        },
        "Keep each phase, and cap each modulus at 1.",
    ),
    "project_half_space": Exercise(
        2,
        lambda r: (cn(r, 12), r.normal(size=12), r.normal(size=12)),
        lambda t1, t2, s: _half_space(t1, t2, np.maximum(0.4 * (t2 - 2 * t1.real - s), 0)),
        {
            "A multiplier cannot be negative: feasible points stay.": lambda t1, t2, s: _half_space(
                t1, t2, 0.4 * (t2 - 2 * t1.real - s)
            ),
            "You move the feasible points, and keep the others.": lambda t1, t2, s: _half_space(
                t1, t2, np.minimum(0.4 * (t2 - 2 * t1.real - s), 0)
            ),
        },
        "A point that moves must end with z = 2 Re x + s.",
    ),
    "update_gamma": Exercise(
        2,
        lambda r: (r.normal(size=5), r.uniform(2, 5)),
        lambda tau, rho: tau.mean() + 1 / (rho * len(tau)),
        {
            "The objective -gamma also pulls on gamma.": lambda tau, rho: tau.mean(),
            "We minimise -gamma, so that pull is upwards.": lambda tau, rho: (
                tau.mean() - 1 / (rho * len(tau))
            ),
            "There are K quadratic terms to share the pull.": lambda tau, rho: tau.mean() + 1 / rho,
        },
        "Set the derivative in gamma to zero.",
    ),
    "woodbury_solve": Exercise(
        2,
        lambda r: (cn(r, 9, 3), cn(r, 9)),
        _woodbury,
        {"For complex T, T^H is T.conj().T.": lambda T, r: np.linalg.solve(np.eye(len(T)) + T @ T.T, r)},
        "Test your result x: is x + T @ (T.conj().T @ x) equal to r?",
        rule=no_square_array(
            lambda n: (np.eye(n, 3, dtype=complex), np.full(n, 1j)),
            "The values are right, but you build an N x N matrix. Multiply from right to left.",
        ),
    ),
    "ratio_minorant": Exercise(
        3,
        lambda r: (cn(r, 1)[0], r.uniform(1, 2), cn(r, 1)[0], r.uniform(3, 4)),
        lambda y, g, ye, ge: 2 * (np.conj(ye) * y).real / ge - abs(ye) ** 2 * g / ge**2,
        {
            "Conjugate c_e in the first term.": lambda y, g, ye, ge: (
                2 * (ye * y).real / ge - abs(ye) ** 2 * g / ge**2
            ),
            "The slope of 1 / gamma is -1 / gamma^2.": lambda y, g, ye, ge: (
                (2 * (np.conj(ye) * y).real - abs(ye) ** 2 * g) / ge
            ),
        },
        "At (c_e, gamma_e) it must equal abs(c_e)**2 / gamma_e.",
    ),
    "constraint_slack": Exercise(
        3,
        lambda r: (cn(r, 4), r.normal(), r.normal(), r.uniform(1, 2), cn(r, 3)),
        _slack,
        {
            "The norm is squared.": lambda *args: _slack(*args, 1),  # type: ignore[call-arg]
            "The sign is reversed: feasible means at least zero.": lambda *args: -_slack(*args),
        },
        "x[0] is the signal's entry, and x[1:] goes with beta.",
    ),
    "cubic_root": Exercise(
        3,
        lambda r: (r.normal() + 2, r.uniform(2, 4), r.exponential(3)),
        _multiplier,
        {
            "If the point is feasible at mu = 0, then mu is 0.": _cubic,
            "One Newton step is not enough.": lambda p0, p1, p2: max((p2 - p0) / (p1 + 2 * p2), 0.0),
        },
        "Unless mu is 0, p0 + p1 * mu - p2 / (1 + mu)**2 must vanish to about 1e-8.",
    ),
    "move_point": Exercise(
        3,
        lambda r: (cn(r, 4), r.normal(), r.uniform(0.5, 2), r.uniform(1.2, 2), cn(r, 3)),
        _moved,
        {
            "It is x_j + beta_j that shrinks, not x_j alone.": lambda tau, tau_z, mu, q, beta: _moved(
                tau, tau_z, mu, q, 0 * beta
            ),
            "That is x_j + beta_j. Take beta_j off again.": lambda tau, tau_z, mu, q, beta: (
                np.append(tau[0] + mu, (tau[1:] + beta) / (1 + mu)),
                tau_z - mu * q / 2,
            ),
            "The step in z has the factor q.": lambda tau, tau_z, mu, q, beta: _moved(
                tau, tau_z, mu, 1, beta
            ),
        },
        "x has as many entries as tau. With mu = 0 nothing may move.",
    ),
}
