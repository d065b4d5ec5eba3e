"""The paper's method: successive convex approximation (SCA), with ADMM on each convex subproblem.

`_sca` builds the subproblem, (10) or (18). ADMM minimises its augmented Lagrangian, (12) or (19), by the
steps (11):

    (14), (20)   (x, z) <- projection of (T^H phi - u, gamma - w) onto the users' constraints
    (14)         y      <- projection of phi - v onto the unit discs
    (15), (21)   phi    <- (I + T T^H)^-1 (y + v + T (x + u)),    gamma <- mean(z + w) + 1 / (rho K)
    (11c-e)      u, v, w += x - T^H phi,  y - phi,  z - gamma

Only y is feasible before convergence, so y is what a step returns. The names are the paper's symbols;
`kappa` is 1 there, and carries our scaling of the interference rows.
"""

from collections import deque

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import gaussian
from irslab.model._surfaces import Ideal, Surface, unit
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._limits import check_interference_size
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.kernels._admm import Iterate, iterate, multiply
from irslab.solvers.kernels._arrays import join, split
from irslab.solvers.kernels._jit import Call, Program, steps_per_call
from irslab.solvers.kernels._products import MINUS, PLUS, add, adjoint, execute, forward
from irslab.solvers.paper import _tuning as tuning
from irslab.solvers.paper._sca import Coefficients, Subproblem, subproblem_at


class Admm:
    """ADMM's variables, which carry over from one subproblem to the next."""

    def __init__(self, forms: Forms, phi: Array, rho: float, scaled: bool) -> None:
        self.coefficients = Coefficients(forms)
        self.rho = rho
        self.scaled = scaled
        self.iterations = 0
        rows, n = self.coefficients.alpha.shape
        self.it = Iterate(
            phi=split(phi[None]),
            Tphi=np.zeros((2, 1, rows)),
            gamma=np.zeros(1),
            x=np.zeros((2, 1, rows)),
            y=np.zeros((2, 1, n)),
            z=np.zeros(forms.n_users),
            u=np.zeros((2, 1, rows)),
            v=np.zeros((2, 1, n)),
            w=np.zeros(forms.n_users),
            tau4=np.zeros((2, 1, rows)),
            tau5=np.zeros((2, 1, n)),
            new_phi=np.zeros((2, 1, n)),
            new_Tphi=np.zeros((2, 1, rows)),
        )
        self._alpha = split(self.coefficients.alpha)
        self._factors = np.empty((2, 1, rows))
        self._inverse = np.empty((2, min(rows, n), min(rows, n)))
        self._refresh = Program(*self._apply_TH(self.it.phi, self.it.Tphi))
        self._phi_step = self._woodbury_step() if rows < n else self._dense_step()

    def _apply_TH(self, vector: Array, result: Array) -> list[Call]:
        return [forward.on(self._alpha, vector, result), multiply.on(self._factors, result, PLUS, result)]

    def _apply_T(self, vector: Array, result: Array) -> list[Call]:
        scaled = np.empty_like(vector)
        return [multiply.on(self._factors, vector, MINUS, scaled), adjoint.on(self._alpha, scaled, result)]

    def _dense_step(self) -> Program:
        """(15) and (21): phi = (I + T T^H)^-1 (tau5 + T tau4)."""
        it = self.it
        right_side = np.empty_like(it.phi)
        return Program(
            *self._apply_T(it.tau4, it.new_phi),
            add.on(it.tau5, it.new_phi, PLUS, right_side),
            forward.on(self._inverse, right_side, it.new_phi),
            *self._apply_TH(it.new_phi, it.new_Tphi),
        )

    def _woodbury_step(self) -> Program:
        """The same, through e = (I + T^H T)^-1 (tau4 - T^H tau5): phi = tau5 + T e and T^H phi = tau4 - e."""
        it = self.it
        misfit, e = np.empty((2, *it.x.shape))
        Te = np.empty_like(it.phi)
        return Program(
            *self._apply_TH(it.tau5, it.new_Tphi),
            add.on(it.tau4, it.new_Tphi, MINUS, misfit),
            forward.on(self._inverse, misfit, e),
            *self._apply_T(e, Te),
            add.on(it.tau5, Te, PLUS, it.new_phi),
            add.on(it.tau4, e, MINUS, it.new_Tphi),
        )

    def linearise(self, y: Array, level: float) -> Subproblem:
        """Move on to the subproblem where the users receive y and the min SNR is `level`, and return it."""
        subproblem = subproblem_at(self.coefficients, y, level, self.rho, self.scaled)
        self._factors[0], self._factors[1] = subproblem.factors.real, subproblem.factors.imag
        self._inverse[0], self._inverse[1] = subproblem.inverse.real, subproblem.inverse.imag
        execute(self._refresh.code)
        self.it.gamma[0] = subproblem.gamma
        return subproblem

    def run(
        self, subproblem: Subproblem, iterations: int, tol: float, history: bool = True
    ) -> tuple[Array, Array]:
        """Continue ADMM. Returns the feasible iterate y and the residuals, (iterations run, 2).

        Without `history` only the latest residuals come back, so that a long run takes no more memory.
        """
        chunk = steps_per_call(12 * self._alpha.size)
        settings = np.array([self.rho, tol])
        blocks: deque[Array] = deque(maxlen=None if history else 1)
        for first in range(0, iterations, chunk):
            block = np.empty((min(chunk, iterations - first), 2))
            done = int(iterate(subproblem.constraints, self.it, self._phi_step.code, settings, block))
            blocks.append(block[:done])
            self.iterations += done
            if self.settled(blocks[-1], tol):
                break
        return join(self.it.y)[0], blocks[0] if len(blocks) == 1 else np.concatenate(list(blocks))

    def settled(self, residuals: Array, tol: float) -> bool:
        primal, dual = residuals[-1].tolist()
        n_elements = self.it.phi.shape[2]
        return max(primal, dual / self.rho) < tol * n_elements**0.5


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
    iterations = check.integer("iterations", iterations, 1)
    tol = check.number("tol", tol, 0, 1)
    scaled = check.flag("scaled", scaled)
    history = check.flag("history", history)
    rho = None if rho is None else check.positive("rho", rho)
    if forms is None:
        return None
    forms.goal.require_max_min("method='admm'")
    check_interference_size(forms.n_elements, forms.n_streams, "Use method='auto'.")
    if rho is None:
        rho = tuning.default_rho(forms.n_elements) if scaled else 1.0

    phi = _start(forms, start, rng)
    solver = Admm(forms, phi, rho, scaled)
    y, level = solver.coefficients.received(phi)
    earlier_y = y
    levels = [level]
    residuals: list[Array] = []
    converged = False
    tangent_at = None
    while len(levels) <= sca_steps and not converged:
        # Any tangent lies under the signal. Taking it ahead of phi speeds the crawl on a large surface.
        looks_ahead = (
            scaled and forms.suits_span and len(levels) > tuning.PLAIN_SCA_STEPS and earlier_y is not y
        )
        point = y + tuning.LOOK_AHEAD * (y - earlier_y) if looks_ahead else y
        if point is not tangent_at:  # or else this step goes on with the same subproblem
            subproblem = solver.linearise(point, levels[-1])
            tangent_at = point
        candidate, trace = solver.run(subproblem, iterations, tol, history)
        new_y, level = solver.coefficients.received(candidate)
        gained = level > levels[-1]
        step_tol = tol / (1 - tuning.LOOK_AHEAD) if looks_ahead else tol  # such steps are that much longer
        stalled = level < levels[-1] * (1 + step_tol) and (gained or not looks_ahead)
        converged = stalled and solver.settled(trace, step_tol)
        earlier_y = y
        if gained:
            phi = candidate
            y = new_y
        levels.append(max(level, levels[-1]))
        if history:
            residuals.append(trace)
    info = {"sca_steps": len(levels) - 1, "iterations": solver.iterations, "rho": rho}
    return Outcome(
        surface.project(phi), status_of(converged), _history(levels, residuals) if history else {}, info
    )


def _history(levels: list[float], residuals: list[Array]) -> dict[str, Array]:
    primal, dual = np.concatenate(residuals).T
    steps = np.repeat(np.arange(1, len(levels)), [len(trace) for trace in residuals])
    return {
        "objective": np.array(levels),
        "primal_residual": primal,
        "dual_residual": dual,
        "sca_step": steps,
    }


def _start(forms: Forms, start: Array | None, rng: np.random.Generator) -> Array:
    """The caller's start; else zero, whose first tangent lines the surface up with the direct paths.

    A user with no signal has a flat tangent, and real-valued channels would keep phi real: those get
    the best of a few sets of random phases instead.
    """
    if start is not None:
        start = Ideal().project(start)
        if not forms.is_silent(start):
            return start
    zero = np.zeros(forms.n_elements, complex)
    products = forms.signal[:, :-1] * forms.signal[:, -1:].conj()
    real = np.abs(products.imag).max() <= tuning.REAL_CHANNELS * np.abs(products.real).max()
    if (real and forms.n_users > 1) or forms.is_silent(zero):
        return forms.best(*unit(gaussian(rng, tuning.RANDOM_STARTS, forms.n_elements)))
    return zero
