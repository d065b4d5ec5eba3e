"""The exercises of lessons 1 to 3: the system model, and ADMM for multicast and for downlink.

`Exercise` explains the fields. In each entry `r` is a random generator, and `cn(r, *shape)` draws complex
Gaussian numbers of unit variance. The sizes are small, so that a check is quick. The ranges of the inputs
make every branch of an answer occur, and keep each mistake's result apart from the right one.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import Exercise, Function, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import Ideal, unit


def _no_square_array(inputs: Callable[[int], tuple[Any, ...]], hint: str) -> Callable[[Function], str]:
    """A rule that forbids N x N arrays. It measures the memory that a function takes on `inputs(N)`."""
    n = 1000  # a square array then takes 8 MB or more, far above what a right answer needs

    def rule(function: Function) -> str:
        arguments = inputs(n)
        was_tracing = tracemalloc.is_tracing()
        tracemalloc.start()
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        try:
            function(*arguments)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            if not was_tracing:
                tracemalloc.stop()
        return hint if peak - before >= n * n * np.dtype(float).itemsize else ""

    return rule


def _sinr(power: Any, noise: Any) -> Any:
    """Each user's SINR, where `power[k, j]` is the power of stream j at user k."""
    return power.diagonal() / (noise + power.sum(axis=1) - power.diagonal())


def _half_space(tau1: Any, tau2: Any, s: Any, low: float = 0, high: float = np.inf) -> tuple[Any, Any]:
    """Project (tau1, tau2) onto the (x, z) with z <= 2 Re x + s. Other `low` and `high` are mistakes."""
    mu = np.clip(
        0.4 * (tau2 - 2 * tau1.real - s), low, high
    )  # 0.4 is 1 / (2 + 1/2), from the two steps below
    return tau1 + mu, tau2 - mu / 2


def _woodbury(T: Any, r: Any) -> Any:
    """Solve (I + T T^H) x = r by the Woodbury identity, which needs only a system of T's narrower size."""
    TH = T.conj().T
    return r - T @ np.linalg.solve(np.eye(len(TH)) + TH @ T, TH @ r)


def _cubic(p0: float, p1: float, p2: float) -> float:
    """The largest real root of p0 + p1 mu - p2 / (1 + mu)^2, which may be negative."""
    roots = np.roots([p1, p0 + 2 * p1, 2 * p0 + p1, p0 - p2])
    return float(roots[np.abs(roots.imag) < 1e-6].real.max())


def _multiplier(p0: float, p1: float, p2: float) -> float:
    """The non-negative root of p0 + p1 mu - p2 / (1 + mu)^2, or zero if it has none.

    The function is increasing and concave, so Newton's method from zero climbs towards the root without
    passing it. The method has therefore finished as soon as a step fails to climb.
    """
    mu = 0.0
    while True:
        higher = mu - (p0 + p1 * mu - p2 / (1 + mu) ** 2) / (p1 + 2 * p2 / (1 + mu) ** 3)
        if not higher > mu:
            return mu
        mu = higher


def _moved(tau: Any, tau_z: float, mu: float, q: float, beta: Any) -> tuple[Any, float]:
    """The projection (x, z) of (tau, tau_z) onto one user's downlink constraint, given its multiplier mu."""
    return np.append(tau[0] + mu, (tau[1:] + beta) / (1 + mu) - beta), tau_z - mu * q / 2


def _slack(x: Any, z: float, s: float, q: float, beta: Any, power: int = 2) -> float:
    """By how much (x, z) satisfies one user's downlink constraint. A `power` other than 2 is a mistake."""
    return 2 * x[0].real + s - q * z - np.linalg.norm(x[1:] + beta) ** power


EXERCISES: dict[str, Exercise] = {
    "effective_row": Exercise(
        1,
        lambda r: (cn(r, 6, 3), cn(r, 6), cn(r, 3), cn(r, 6)),
        lambda G, h, f, phi: (h * phi).conj() @ G + f.conj(),
        {
            "The model applies Phi^H, so phi is conjugated too.": lambda G, h, f, phi: (
                (h.conj() * phi) @ G + f.conj()
            ),
            "The direct path enters as f^H.": lambda G, h, f, phi: (h * phi).conj() @ G + f,
            "The superscript H conjugates.": lambda G, h, f, phi: (h * phi) @ G + f,
        },
        "A row times a diagonal matrix is an elementwise product.",
        rule=_no_square_array(
            lambda n: (np.full((n, 3), 1j), np.full(n, 1j), np.full(3, 1j), np.full(n, 1j)),
            "The values are right, but you build an N x N matrix. Multiply element by element.",
        ),
    ),
    "downlink_sinr": Exercise(
        1,
        lambda r: (cn(r, 4, 5), cn(r, 5, 4), r.uniform(0.5, 2)),
        lambda E, B, noise: _sinr(abs(E @ B) ** 2, noise),
        {
            "Sum what user k receives (a row), not what beam k causes.": lambda E, B, n: _sinr(
                abs(E @ B).T ** 2, n
            ),
            "A user's own stream is not interference.": lambda E, B, n: (
                1 / (1 + 1 / _sinr(abs(E @ B) ** 2, n))
            ),
            "A power is a squared modulus.": lambda E, B, n: _sinr(abs(E @ B), n),
        },
        "Entry (k, j) of abs(E @ beams)**2 is the power of stream j at user k. The noise is one number.",
    ),
    "aligned_phases": Exercise(
        1,
        lambda r: one_user(r)[:2],
        lambda a, beta: unit(beta * a.conj()),
        {
            "The reflections agree with each other, but not with the direct path.": lambda a, beta: unit(
                1 / a
            ),
            "Cancel the phase of a, which you are doubling.": lambda a, beta: unit(beta * a),
            "This is the conjugate of the answer. The row a multiplies phi itself.": lambda a, beta: unit(
                a / beta
            ),
            "The amplitudes must be 1.": lambda a, beta: beta / a,
        },
        "Make the angle of a[n] * phi[n] equal that of beta.",
    ),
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
        _half_space,
        {
            "A multiplier cannot be negative: feasible points stay.": partial(_half_space, low=-np.inf),
            "You move the feasible points, and keep the others.": partial(_half_space, low=-np.inf, high=0),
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
        rule=_no_square_array(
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
            "The norm is squared.": partial(_slack, power=1),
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
