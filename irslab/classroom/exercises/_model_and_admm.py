"""The exercises of lessons 1 to 3: the system model, and ADMM for multicast and for downlink.

`Exercise` explains the parts. In each one's inputs `r` is a random generator, `s` holds the sizes, and
`cn(r, *shape)` draws complex Gaussian numbers of unit variance.
The sizes are small, so that a check is quick. The ranges of the inputs
make every branch of an answer occur, and keep each mistake's result apart from the right one.

Students derive `woodbury_solve` and `cubic_root` themselves, so the hints of those two suggest the next step
and never state the result.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import OTHER, Function, Sizes, in_lesson, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import Ideal, unit
from irslab.solvers.paper import _printed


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


def _with_transposes(T: Any, r: Any, in_matrix: Any, on_right: Any) -> Any:
    """`woodbury_solve` with these two matrices in the places of T^H."""
    return r - T @ np.linalg.solve(np.eye(len(T.T)) + in_matrix @ T, on_right @ r)


def _cubic(p0: float, p1: float, p2: float) -> float:
    """The largest real root of p0 + p1 mu - p2 / (1 + mu)^2, which may be negative."""
    roots = np.roots([p1, p0 + 2 * p1, 2 * p0 + p1, p0 - p2])
    return float(roots[np.abs(roots.imag) < 1e-6].real.max())


def _any_cubic(rng: np.random.Generator, sizes: Sizes) -> tuple[float, float, float]:
    """Random (p0, p1, p2). Most have a root between 1e-4 and 1e4, some have none, and some have p2 = 0."""
    root = 10 ** rng.uniform(-4, 4)
    p1 = 10 ** rng.uniform(-1, 1)
    p2 = 10 ** rng.uniform(-1, 2) * (1 + root) ** rng.uniform(0, 3) * (rng.random() < 0.9)
    has_root = rng.random() < 0.75
    return (p2 / (1 + root) ** 2 - p1 * root if has_root else p2 + p1 * rng.uniform(0.1, 0.9)), p1, p2


@in_lesson(1, lambda r, s: (cn(r, s.N, s.M), cn(r, s.N), cn(r, s.M), cn(r, s.N)))
def effective_row(G: Any, h: Any, f: Any, phi: Any) -> Any:
    """One user's effective channel, h^H diag(phi)^H G + f^H."""
    return (h * phi).conj() @ G + f.conj()


effective_row.hints = {
    "Conjugate phi too: the model uses Phi^H.": lambda G, h, f, phi: effective_row(G, h, f, phi.conj()),
    "Conjugate f too: the direct path is f^H.": lambda G, h, f, phi: effective_row(G, h, f.conj(), phi),
    "Conjugate h, phi and f, since each has a superscript H.": lambda G, h, f, phi: (h * phi) @ G + f,
    "Multiplying a row by a diagonal matrix multiplies each entry by the matching diagonal entry.": OTHER,
}
effective_row.rule = _no_square_array(
    lambda n: (np.full((n, 3), 1j), np.full(n, 1j), np.full(3, 1j), np.full(n, 1j)),
    "The values are right, but you build an N x N matrix. Multiply h and phi entry by entry instead.",
)


@in_lesson(1, lambda r, s: (cn(r, s.K, s.M), cn(r, s.M, s.K), 10 ** r.uniform(-2, 1)))
def downlink_sinr(E: Any, B: Any, noise: float) -> Any:
    return _sinr(abs(E @ B) ** 2, noise)


downlink_sinr.hints = {
    "Sum over a row of E @ beams, and not a column.": lambda E, B, n: _sinr(abs(E @ B).T ** 2, n),
    "Leave the user's own signal out of the interference.": lambda E, B, n: (
        1 / (1 + 1 / _sinr(abs(E @ B) ** 2, n))
    ),
    "A power is the squared modulus of an amplitude.": lambda E, B, n: _sinr(abs(E @ B), n),
    "Entry (k, j) of abs(E @ beams)**2 is the power that user k receives from beam j.": OTHER,
}


@in_lesson(1, lambda r, s: one_user(r, s)[:2])
def aligned_phases(a: Any, beta: Any) -> Any:
    return unit(beta * a.conj())


aligned_phases.hints = {
    "Align the reflected paths with the direct path beta as well.": lambda a, beta: unit(1 / a),
    "Subtract the angle of a instead of adding it.": lambda a, beta: unit(beta * a),
    "This is the conjugate of the answer. The sum is a @ phi + beta.": lambda a, beta: unit(a / beta),
    "The angles are right, but every entry of phi must have modulus 1.": lambda a, beta: beta / a,
    "For every n, the angle of a[n] * phi[n] must equal the angle of beta.": OTHER,
}


@in_lesson(2, one_user)
def tangent(a: Any, beta: Any, phi: Any) -> Any:
    return np.conj(a @ phi + beta) * a, abs(beta) ** 2 - abs(a @ phi) ** 2


tangent.hints = {
    "In t^H, multiply a by the conjugate of c_e, and not by c_e itself.": lambda a, b, p: (
        (a @ p + b) * a,
        abs(b) ** 2 - abs(a @ p) ** 2,
    ),
    "The second term of s is abs(a @ phi_e)**2, which does not contain beta.": lambda a, b, p: (
        np.conj(a @ p + b) * a,
        abs(b) ** 2 - abs(a @ p + b) ** 2,
    ),
    "Test your result (tH, s): 2 * (tH @ phi_e).real + s must equal the SNR at phi_e.": OTHER,
}


@in_lesson(2, lambda r, s: (1.2 * cn(r, s.N),))
def project_disc(phi: Any) -> Any:
    return Ideal().project(phi)


project_disc.hints = {
    "Points inside the disc must stay where they are.": unit,
    "Clipping the real and imaginary parts projects onto a square. Limit the modulus.": lambda t: (
        t.real.clip(-1, 1) + 1j * t.imag.clip(-1, 1)
    ),
    "Project each entry separately, not the whole vector.": lambda t: t / max(np.linalg.norm(t), 1),
    "Keep the phase of each entry, and reduce its modulus to 1 if it is larger than 1.": OTHER,
}


@in_lesson(2, lambda r, s: (cn(r, s.N), r.normal(size=s.N), r.normal(size=s.N)))
def project_half_space(tau1: Any, tau2: Any, s: Any, low: float = 0, high: float = np.inf) -> tuple[Any, Any]:
    """Project (tau1, tau2) onto the (x, z) with z <= 2 Re x + s. Other `low` and `high` are mistakes."""
    # The step below reduces z - 2 Re x by (2 + 1/2) mu, and 0.4 is the reciprocal of that factor.
    mu = np.clip(0.4 * (tau2 - 2 * tau1.real - s), low, high)
    return tau1 + mu, tau2 - mu / 2


project_half_space.hints = {
    "Feasible points must not move, so mu cannot be negative.": partial(project_half_space, low=-np.inf),
    "You move the feasible points instead of the others.": partial(project_half_space, low=-np.inf, high=0),
    "x is complex, so keep its imaginary part.": lambda t1, t2, s: project_half_space(t1.real, t2, s),
    "Test your result: every point that moves must end on the boundary, where z = 2 * x.real + s.": OTHER,
}


@in_lesson(2, lambda r, s: (r.normal(size=s.K), 10 ** r.uniform(-2, 2)))
def update_gamma(tau: Any, rho: float) -> Any:
    return tau.mean() + 1 / (rho * len(tau))


update_gamma.hints = {
    "Include the derivative of the first term, -gamma.": lambda tau, rho: tau.mean(),
    "Check the signs: the derivative of -gamma is -1.": lambda t, rho: t.mean() - 1 / (rho * len(t)),
    "A factor K is missing: all K terms contain gamma.": lambda tau, rho: tau.mean() + 1 / rho,
    "Differentiate with respect to gamma, set the derivative to zero, and solve for gamma.": OTHER,
}


@in_lesson(2, lambda r, s: (cn(r, s.N, s.K), cn(r, s.N)))
def woodbury_solve(T: Any, r: Any, identity: float = 1) -> Any:
    """Solve (I + T T^H) x = r by the Woodbury identity, with one equation per column of T.

    `identity` multiplies the identity matrix of that small system. A value other than 1 is a mistake.
    """
    TH = T.conj().T
    return r - T @ np.linalg.solve(identity * np.eye(len(TH)) + TH @ T, TH @ r)


woodbury_solve.hints = {
    "T is complex, so T^H is T.conj().T.": lambda T, r: np.linalg.solve(np.eye(len(T)) + T @ T.T, r),
    "Your K x K system has lost the term that comes from I.": partial(woodbury_solve, identity=0),
    "Check the signs of the terms in your K x K system.": partial(woodbury_solve, identity=-1),
    "Check the sign between the terms of your K x K matrix.": lambda T, r: 2 * r - woodbury_solve(T, r, -1),
    "Conjugate T in your K x K matrix too.": lambda T, r: _with_transposes(T, r, T.T, T.conj().T),
    "Conjugate T on the right-hand side too.": lambda T, r: _with_transposes(T, r, T.conj().T, T.T),
    "Check the sign in your last step, which gives phi.": lambda T, r: 2 * r - woodbury_solve(T, r),
    "This is only the difference between r and phi.": lambda T, r: r - woodbury_solve(T, r),
    "Treat c = T^H phi as K new unknowns. Write phi in terms of c, then find an equation for c alone.": OTHER,
}
woodbury_solve.rule = _no_square_array(
    lambda n: (np.eye(n, 3, dtype=complex), np.full(n, 1j)),
    "The values are right, but you build an N x N matrix. Find an equation for the K entries of "
    "T^H phi, and evaluate products of matrices and vectors from right to left.",
)


@in_lesson(3, lambda r, s: (cn(r, 1)[0], 10 ** r.uniform(-1, 2), cn(r, 1)[0], 10 ** r.uniform(-1, 2)))
def ratio_minorant(c: Any, gamma: float, c_e: Any, gamma_e: float, power: int = 2) -> float:
    """The tangent of |c|^2 / gamma at (c_e, gamma_e). A `power` other than 2 is a mistake."""
    return 2 * (np.conj(c_e) * c).real / gamma_e - abs(c_e) ** 2 * gamma / gamma_e**power


ratio_minorant.hints = {
    "Conjugate c_e in the term that contains c.": lambda c, g, ce, ge: ratio_minorant(c, g, ce.conj(), ge),
    "Take the real part of the term that contains c.": lambda c, g, ce, ge: (
        ratio_minorant(c, g, ce, ge) + 2j * (ce.conj() * c).imag / ge
    ),
    "In the term that contains gamma, divide by the square of gamma_e.": partial(ratio_minorant, power=1),
    "Test your result: at c = c_e and gamma = gamma_e, it must equal abs(c_e)**2 / gamma_e.": OTHER,
}


@in_lesson(3, lambda r, s: (cn(r, s.K), r.normal(), r.normal(), r.uniform(0.1, 5), cn(r, s.K - 1)))
def constraint_slack(x: Any, z: float, s: float, q: float, beta: Any, power: int = 2) -> float:
    """By how much (x, z) satisfies one user's downlink constraint. A `power` other than 2 is a mistake."""
    return 2 * x[0].real + s - q * z - np.linalg.norm(x[1:] + beta) ** power


constraint_slack.hints = {
    "The interference is a sum of squares, so the norm must be squared.": partial(constraint_slack, power=1),
    "Take the modulus of each x_j + beta_j before you square it.": lambda x, z, s, q, b: (
        2 * x[0].real + s - q * z - np.sum((x[1:] + b) ** 2)
    ),
    "The sign is reversed. A feasible slack is at least 0.": lambda *args: -constraint_slack(*args),
    "The signal term uses x[0]. The interference terms use x[1:] + beta.": OTHER,
}


@in_lesson(3, _any_cubic)
def cubic_root(a: Any, b: Any, c: Any) -> Any:
    return _printed.cubic_root(a, b, c)


cubic_root.hints = {
    "This root is negative. Which mu do you need if the slack at mu = 0 is not negative?": _cubic,
    "One Newton step is not enough.": lambda p0, p1, p2: max((p2 - p0) / (p1 + 2 * p2), 0.0),
    "You return 1 + mu instead of mu.": lambda *p: 1 + cubic_root(*p),
    "You return 0, where the slack is negative. Does it rise or fall as mu grows?": lambda *p: 0.0,
    "mu may be up to 10,000, and needs seven correct digits. Sketch the slack for mu >= 0: how could its "
    "sign or its slope at one guess lead you to a better guess?": OTHER,
}


@in_lesson(
    3, lambda r, s: (cn(r, s.K), r.normal(), 10 ** r.uniform(-2, 2), r.uniform(0.1, 5), cn(r, s.K - 1))
)
def move_point(tau: Any, tau_z: float, mu: float, q: float, beta: Any) -> tuple[Any, float]:
    """The projection (x, z) of (tau, tau_z) onto one user's downlink constraint, given its multiplier mu."""
    return np.append(tau[0] + mu, (tau[1:] + beta) / (1 + mu) - beta), tau_z - mu * q / 2


move_point.hints = {
    "Divide tau_j + beta_j by 1 + mu, and not tau_j alone.": lambda *args: move_point(*args[:-1], 0),
    "Return x_j, and not x_j + beta_j.": lambda t, z, mu, q, b: move_point(t + np.append(0, b), z, mu, q, 0),
    "The change in z must include the factor q.": lambda t, z, mu, q, beta: move_point(t, z, mu, 1, beta),
    "x must have as many entries as tau. With mu = 0, the result must equal (tau, tau_z).": OTHER,
}
