"""The paper's method: successive convex approximation (SCA), with ADMM on each convex subproblem.

Each SCA step replaces the users' signal powers by their tangents at the current phi. ADMM then repeats

    (x, z) <- projection of (T^H phi - u, gamma - w) onto the users' constraints
    y      <- projection of phi - v onto the unit discs
    phi    <- (I + T T^H)^-1 (y + v + T (x + u)),    gamma <- mean(z + w) + 1 / (rho K)
    u, v, w += x - T^H phi,  y - phi,  z - gamma

Only y is feasible before convergence, so y is what a step returns. The names are the paper's symbols;
`kappa` is 1 there, and carries our scaling of the interference rows.
"""

from collections import deque

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._random import gaussian
from irslab.model._surfaces import Ideal, Surface, unit
from irslab.solvers._forms import Forms, squared
from irslab.solvers._limits import check_interference_size
from irslab.solvers._linalg import gram, inverse_plus_identity
from irslab.solvers._results import Outcome, status_of
from irslab.solvers.kernels._admm import Iterate, Subproblem, iterate
from irslab.solvers.kernels._jit import join, split, steps_per_call


class Sca:
    """The convex subproblems of one problem, and ADMM's state, which carries over between them."""

    def __init__(self, forms: Forms, phi: Array, rho: float, scaled: bool) -> None:
        self.rho, self.scaled, self.iterations = rho, scaled, 0
        order = np.argsort(~forms.wanted, axis=1, kind="stable")  # each user's own stream first
        self.alpha = (forms.H[:, None] * forms.C[order]).reshape(order.size, -1)  # rows alpha^H
        self.beta = np.take_along_axis(forms.D, order, axis=1)
        self.own_norm = np.linalg.norm(self.alpha[:: forms.n_streams], axis=1)
        rows, n = self.alpha.shape
        self.gram = gram(self.alpha) if rows < n else None
        long, short = np.zeros((6, 2, 1, n)), np.zeros((5, 2, 1, rows))
        z, w = np.zeros((2, forms.n_users))
        self.it = Iterate(
            long[0], short[0], np.zeros(1), short[1], long[1], z, short[2], long[2], w, long[3:], short[3:]
        )
        self.it.phi[:] = split(phi[None])

    def min_snr(self, phi: Array) -> float:
        power = squared((self.alpha @ phi).reshape(self.beta.shape) + self.beta)
        return float((power[:, 0] / (1 + power[:, 1:].sum(axis=1))).min())

    def linearise(self, phi: Array, level: float) -> None:
        """Build the subproblem at phi, whose min SNR is `level`."""
        users, streams = self.beta.shape
        reflected = self.alpha[::streams] @ phi
        y = reflected + self.beta[:, 0]
        s = squared(self.beta[:, 0]) - squared(reflected)
        if streams == 1:
            slope, q = y.conj(), np.ones(users)
        else:
            slope, q = y.conj() / level, squared(y) / level**2
            s = (s + squared(y)) / level - 1
        divisor, self.unit, kappa = np.ones(users), 1.0, 1.0
        if self.scaled:
            # Give every t_k unit length, and count gamma in units of the weak users' t_k.
            reach = np.abs(slope) * self.own_norm / q
            weakness = (squared(y).min() / squared(y)) ** 2 if streams == 1 else np.ones(users)
            self.unit = float(weakness @ reach / weakness.sum()) or level
            divisor = q * np.maximum(reach, 1e-2 * self.unit)
            kappa = 0.5 * self.rho * users  # matches the penalty to the interference's curvature
        factors = np.empty((users, streams), complex)
        factors[:, 0], factors[:, 1:] = slope / divisor, (kappa * divisor[:, None]) ** -0.5
        flat = factors.reshape(-1, 1)
        TH = flat * self.alpha
        inverse = inverse_plus_identity(
            gram(TH.conj().T) if self.gram is None else flat * self.gram * flat.conj().T
        )
        beta = split((factors * self.beta).reshape(1, -1))
        self.sub = Subproblem(split(TH), beta, s / divisor, q * self.unit / divisor, kappa, split(inverse))
        self.it.Tphi[:] = split((TH @ join(self.it.phi)[0])[None])
        self.it.gamma[0] = level / self.unit

    def run(self, iterations: int, tol: float, history: bool = True) -> tuple[Array, Array]:
        """Continue ADMM. Returns the feasible iterate y and the residuals, (iterations run, 2).

        Without `history` only the latest residuals come back, so that a long run takes no more memory.
        """
        chunk = steps_per_call(24 * self.alpha.size)
        blocks: deque[Array] = deque(maxlen=None if history else 1)
        for first in range(0, iterations, chunk):
            block = np.empty((min(chunk, iterations - first), 2))
            blocks.append(block[: iterate(self.sub, self.it, self.rho, tol, block)])
            self.iterations += len(blocks[-1])
            if self.settled(blocks[-1], tol):
                break
        return join(self.it.y)[0], np.concatenate(list(blocks))

    def settled(self, residuals: Array, tol: float) -> bool:
        return bool(max(residuals[-1, 0], residuals[-1, 1] / self.rho) < tol * np.sqrt(self.alpha.shape[1]))


def admm(
    forms: Forms | None,
    surface: Surface,
    start: Array | None,
    rng: np.random.Generator,
    *,
    sca_steps: int = 200,
    iterations: int = 50,
    tol: float = 2e-4,
    rho: float | None = None,
    scaled: bool = True,
    history: bool = False,
) -> Outcome | None:
    """SCA with ADMM, Sections III-B and IV. Optimises over the discs, then projects onto the surface.

    sca_steps, iterations: the most SCA steps, and the most ADMM iterations in each.
    tol: ADMM stops when its residuals per element are under `tol`, and SCA when such a step gains under
        `tol` relatively. The paper's schedule is `sca_steps=5, iterations=2000, tol=0`.
    rho: the penalty; by default 0.5 / sqrt(N), or 1 if not `scaled`.
    scaled: False runs on the raw numbers as printed, where a good rho depends on the units.
    history: keep "objective" (min SNR at the start and after each SCA step, before projection), and
        "primal_residual", "dual_residual" and "sca_step" for each ADMM iteration.
    """
    sca_steps = check.integer("sca_steps", sca_steps, 1)
    iterations, tol = check.integer("iterations", iterations, 1), check.number("tol", tol, 0, 1)
    scaled, history = check.flag("scaled", scaled), check.flag("history", history)
    rho = None if rho is None else check.positive("rho", rho)
    if forms is None:
        return None
    check_interference_size(forms, "Use method='auto'")
    phi = _start(forms, start, rng)
    sca = Sca(forms, phi, rho or (0.5 / np.sqrt(forms.n_elements) if scaled else 1.0), scaled)
    levels, converged, moved = [sca.min_snr(phi)], False, True
    residuals: list[Array] = []
    while len(levels) <= sca_steps and not converged:
        if moved:
            sca.linearise(phi, levels[-1])
        candidate, trace = sca.run(iterations, tol, history)
        level = sca.min_snr(candidate)
        converged = sca.settled(trace, tol) and level < levels[-1] * (1 + tol)
        moved = level > levels[-1]  # if not, the next step goes on with the same subproblem
        phi = candidate if moved else phi
        levels.append(max(level, levels[-1]))
        if history:
            residuals.append(trace)
    kept = {}
    if history:
        primal, dual = np.concatenate(residuals).T
        steps = np.repeat(np.arange(1, len(levels)), [len(trace) for trace in residuals])
        kept = {
            "objective": np.array(levels),
            "primal_residual": primal,
            "dual_residual": dual,
            "sca_step": steps,
        }
    info = {"sca_steps": len(levels) - 1, "iterations": sca.iterations, "rho": float(sca.rho)}
    return Outcome(surface.project(phi), status_of(converged), kept, info)


def _start(forms: Forms, start: Array | None, rng: np.random.Generator) -> Array:
    """The caller's start; else zero, whose first tangent lines the surface up with the direct paths.

    A user with no signal has a flat tangent, and real-valued channels would keep phi real: those get
    the best of a few sets of random phases instead.
    """
    if start is not None and not forms.is_silent(start := Ideal().project(start)):
        return start
    zero = np.zeros(forms.n_elements, complex)
    products = forms.signal[:, :-1] * forms.signal[:, -1:].conj()
    real = forms.n_users > 1 and np.abs(products.imag).max() <= 1e-9 * np.abs(products.real).max()
    if real or forms.is_silent(zero):
        return forms.best(*unit(gaussian(rng, 16, forms.n_elements)))
    return zero
