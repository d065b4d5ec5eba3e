"""The relaxation of joint multicast design, and how any point of it gives a valid upper bound.

At unit power and noise, the users receive H z + F u, where u is the conjugate beam, ||u|| <= 1, and z is what
leaves the surface, so |z_n| <= |(G* u)_n|. Take user weights lambda that sum to 1, scale the rows of H and F
by their roots, and take D = Diag(d) > 0 with S = I - H D^-1 H^H positive definite. Then

    min_k SNR_k  <=  ||H z + F u||^2  <=  z^H D z + u^H F^H S^-1 F u
                 <=  the top eigenvalue of G^T D G* + F^H S^-1 F.

The relaxation gives z and u several columns. Stationarity gives the d that makes the bound tight.
"""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.solvers.core._ascent import FactorAscent
from irslab.solvers.core._joint_ascents import RelaxedBeamAndSurfaceAscent
from irslab.solvers.core._task import Task
from irslab.solvers.kernels._arrays import join, split
from irslab.solvers.proofs import _tuning as tuning
from irslab.solvers.proofs._relaxation import MARGIN, Assessment, Certificate, Relaxed


class JointMulticastRelaxed(Relaxed[FactorAscent]):
    def __init__(self, task: Task) -> None:
        c = task.channels
        self.task = task
        self.G = c.G.conj()
        self.incident_at_most = np.linalg.norm(c.G, axis=1)
        rows = task.user_side / np.sqrt(task.goal.weights)[:, None]
        self.H = rows[:, : c.n_elements] * (self.incident_at_most > 0)  # an unlit element sends nothing
        self.F = rows[:, c.n_elements :]
        self.max_rank = c.n_users + c.n_antennas

    def simple_certificate(self) -> Certificate:
        """The weakest user alone, with weights as if all its paths were in phase."""
        amplitudes = np.abs(self.H) @ self.incident_at_most + np.linalg.norm(self.F, axis=1)
        weakest = amplitudes.argmin()
        slope = np.abs(self.H[weakest]) * amplitudes[weakest]
        return self._certify(1.0 * (np.arange(len(amplitudes)) == weakest), slope, self.incident_at_most)

    def first_ascent(self, rng: np.random.Generator) -> FactorAscent:
        """Random mixtures of the users' matched filters, on the surface and at the antennas."""
        users, n_elements = self.H.shape
        rank = min(tuning.first_joint_rank(n_elements, users), self.max_rank)
        gains = squared(self.H) @ self.incident_at_most**2 + squared(self.F).sum(axis=1)
        mixture = gaussian(rng, rank, users) * (gains.min() / gains)
        V = _unit_columns(np.hstack([mixture @ self.H.conj(), np.ones((rank, 1))]), rng)
        u = mixture @ (self.F + (self.H * V[0, :-1]) @ self.G).conj()
        u = _unit_columns(u.reshape(-1, 1), rng).reshape(u.shape)
        return RelaxedBeamAndSurfaceAscent(self.task, V, split(u))

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        u = join(after.transmit(best=False))
        added = gaussian(rng, len(V) - len(u), u.shape[1]) * (tuning.NEW_COLUMN_SIZE / np.sqrt(u.shape[1]))
        return RelaxedBeamAndSurfaceAscent(self.task, V, split(np.vstack([u, added])), after=after)

    def assess(self, ascent: FactorAscent) -> Assessment:
        u = join(ascent.transmit(best=False))
        incident = np.linalg.norm(u @ self.G.T, axis=0)
        Y = (ascent.factor()[:, :-1] * incident) @ self.H.T + u @ self.F.T
        signal = np.maximum(squared(Y).sum(axis=0), 1e-300)
        weights = ascent.users.share * (signal.min() / signal)
        weights /= weights.sum()
        slope = np.linalg.norm((Y * weights) @ self.H.conj(), axis=0)
        return Assessment(self._certify(weights, slope, incident), float(signal.min()), np.zeros(ascent.size))

    def _certify(self, weights: Array, slope: Array, incident: Array) -> Certificate:
        """The best bound over the multiples t d of d = slope / incident."""
        from scipy.optimize import minimize_scalar  # slow to import

        root = np.sqrt(weights)[:, None]
        H = root * self.H
        F = root * self.F
        reach = np.linalg.norm(H, axis=0)
        live = reach > 0
        d = np.zeros(len(live))
        if not live.any():
            return Certificate(float(np.linalg.norm(F, 2) ** 2 * (1 + MARGIN)), weights, d)
        floor = tuning.JOINT_WEIGHT_FLOOR
        least_slope = floor * reach * (np.linalg.norm(F) + reach @ self.incident_at_most)
        d[live] = (
            np.maximum(slope, least_slope)[live] / np.maximum(incident, floor * self.incident_at_most)[live]
        )

        scaled = H[:, live] / np.sqrt(d[live])
        spectrum, basis = np.linalg.eigh(scaled @ scaled.conj().T)
        direct = basis.conj().T @ F
        reflected = (self.G.conj().T * d) @ self.G

        def multiple(log_excess: float) -> float:
            return float(spectrum[-1] * (1 + np.exp(log_excess)))  # S is singular at the top eigenvalue

        def bound(log_excess: float) -> float:
            t = multiple(log_excess)
            return float(
                np.linalg.eigvalsh(t * reflected + (direct.conj().T / (1 - spectrum / t)) @ direct)[-1]
            )

        search = minimize_scalar(
            bound, bounds=np.log(tuning.EXCESS_RANGE), options={"xatol": tuning.EXCESS_TOL}
        )
        best = min(search.x, np.log(max(1 / spectrum[-1] - 1, tuning.EXCESS_RANGE[0])), key=bound)
        margin = MARGIN + 1e-15 / np.exp(best)  # the second term is the rounding error of S^-1
        return Certificate(bound(best) * (1 + margin), weights, d * multiple(best))


def _unit_columns(V: Array, rng: np.random.Generator) -> Array:
    """V's columns at about unit length, with noise that separates its rows."""
    lengths = np.maximum(np.linalg.norm(V, axis=0), 1e-300)
    return V / lengths + gaussian(rng, *V.shape) * (tuning.JOINT_START_NOISE / np.sqrt(len(V)))
