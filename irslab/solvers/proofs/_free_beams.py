"""The relaxations of joint design, and how any point of them gives a valid upper bound.

**Multicast.**
At unit power and noise, the users receive H z + F u, where u is the conjugate beam, ||u|| <= 1, and z is what
leaves the surface, so |z_n| <= |(G* u)_n|. Take user weights lambda that sum to 1, scale the rows of H and F
by their roots, and take a d > 0 for which S = I - H Diag(d)^-1 H^H is positive definite. Then

    min_k SNR_k  <=  ||H z + F u||^2  <=  z^H Diag(d) z + u^H F^H S^-1 F u
                 <=  the top eigenvalue of G^T Diag(d) G* + F^H S^-1 F.

The relaxation gives z and u several rows. Stationarity gives the d that makes the bound tight.

**Downlink.**
At unit power and noise, let R = E E^H for the effective channels E, which is linear in v v^H. By
uplink duality, SINRs gamma_k can be reached exactly if some s > 0 has sum_k 1 / s_k <= 1 and

    Diag(s) + R >= (1 + gamma_k) s_k e_k e_k^T    for every k.

Test inequality k on a vector z_k, and add them up. With c_k = gamma_k |z_k[k]|^2 - sum_{j != k} |z_j[k]|^2,

    sum_k ||z_k^H E||^2  >=  sum_k s_k c_k  >=  (sum_k sqrt(c_k))^2,    if all c_k >= 0.

The left side is at most sum(d), as `_quadratic_form` shows. That limits gamma. The optimiser's
multipliers give the z_k that make the bound tight: multiples of the columns of (Diag(s) + R)^-1.
"""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import gaussian, squared
from irslab.solvers.core._ascents import START_NOISE, FactorAscent, JointAscent
from irslab.solvers.core._beams import uplink_powers
from irslab.solvers.core._data import Task
from irslab.solvers.core._linalg import scipy_optimize
from irslab.solvers.kernels._products import join, split
from irslab.solvers.proofs._quadratic_form import QuadraticFormRelaxed
from irslab.solvers.proofs._relaxation import (
    MARGIN,
    NEW_ROW_SIZE,
    Assessment,
    Certificate,
    Relaxed,
    first_rank,
)

_SPARE_BEAM_ROWS = 2  # a free multicast beam needs about this many more rows than a fixed one

# For multicast, an element's slope and incident wave count as at least this share of their greatest sizes.
_WEIGHT_FLOOR = 1e-6

# Its element weights are then scaled past the point where S is singular, by a share in this range, which is
# found to this precision in its logarithm.
_EXCESS_RANGE = (1e-7, 1e9)
_EXCESS_TOL = 1e-2


class JointMulticastRelaxed(Relaxed[FactorAscent]):
    """The relaxation of joint multicast design."""

    def __init__(self, task: Task) -> None:
        c = task.channels
        self.task = task
        self.G_conj = c.G.conj()
        self.incident_at_most = np.linalg.norm(c.G, axis=1)
        rows = task.user_side / np.sqrt(task.weights)[:, None]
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
        rank = min(first_rank(n_elements, users) + _SPARE_BEAM_ROWS, self.max_rank)
        gains = self.task.gains() / self.task.weights
        mixture = gaussian(rng, rank, users) * (gains.min() / gains)
        V = _unit_columns(np.hstack([mixture @ self.H.conj(), np.ones((rank, 1))]), rng)
        u = mixture @ (self.F + (self.H * V[0, :-1]) @ self.G_conj).conj()
        u = _unit_columns(u.reshape(-1, 1), rng).reshape(u.shape)
        return JointAscent(self.task, V, split(u), relaxed=True)

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        u = join(after.transmit.x)
        added = gaussian(rng, len(V) - len(u), u.shape[1]) * (NEW_ROW_SIZE / np.sqrt(u.shape[1]))
        return JointAscent(self.task, V, split(np.vstack([u, added])), after=after, relaxed=True)

    def assess(self, ascent: FactorAscent, V: Array) -> Assessment:
        u = join(ascent.transmit.x)
        incident = np.linalg.norm(u @ self.G_conj.T, axis=0)
        Y = (V[:, :-1] * incident) @ self.H.T + u @ self.F.T
        signal = np.maximum(squared(Y).sum(axis=0), 1e-300)
        weights = ascent.users["slope"] * (signal.min() / signal)
        weights /= weights.sum()
        slope = np.linalg.norm((Y * weights) @ self.H.conj(), axis=0)
        return Assessment(self._certify(weights, slope, incident), float(signal.min()), np.zeros(ascent.size))

    def _certify(self, weights: Array, slope: Array, incident: Array) -> Certificate:
        """The best bound over the multiples t d of d = slope / incident."""
        root = np.sqrt(weights)[:, None]
        H = root * self.H
        F = root * self.F
        reach = np.linalg.norm(H, axis=0)
        live = reach > 0
        d = np.zeros(len(live))
        if not live.any():
            return Certificate(float(np.linalg.norm(F, 2) ** 2 * (1 + MARGIN)), weights, d)
        floor = _WEIGHT_FLOOR
        least_slope = floor * reach * (np.linalg.norm(F) + reach @ self.incident_at_most)
        d[live] = (
            np.maximum(slope, least_slope)[live] / np.maximum(incident, floor * self.incident_at_most)[live]
        )

        scaled = H[:, live] / np.sqrt(d[live])
        spectrum, basis = np.linalg.eigh(scaled @ scaled.conj().T)
        direct = basis.conj().T @ F
        reflected = (self.G_conj.conj().T * d) @ self.G_conj

        def multiple(log_excess: float) -> float:
            return float(spectrum[-1] * (1 + np.exp(log_excess)))  # S is singular at the top eigenvalue

        def bound(log_excess: float) -> float:
            t = multiple(log_excess)
            return float(
                np.linalg.eigvalsh(t * reflected + (direct.conj().T / (1 - spectrum / t)) @ direct)[-1]
            )

        limits = np.log(_EXCESS_RANGE)
        search = scipy_optimize().minimize_scalar(bound, bounds=limits, options={"xatol": _EXCESS_TOL})
        best = min(search.x, np.log(max(1 / spectrum[-1] - 1, _EXCESS_RANGE[0])), key=bound)
        margin = MARGIN + 1e-15 / np.exp(best)  # the second term is the rounding error of S^-1
        return Certificate(bound(best) * (1 + margin), weights, d * multiple(best))


def _unit_columns(V: Array, rng: np.random.Generator) -> Array:
    """V's columns at about unit length, with noise that separates its rows."""
    lengths = np.maximum(np.linalg.norm(V, axis=0), 1e-300)
    return V / lengths + gaussian(rng, *V.shape) * (START_NOISE / np.sqrt(len(V)))


class JointDownlinkRelaxed(QuadraticFormRelaxed):
    """The relaxation of joint downlink design."""

    starts_roughly = True

    def first_ascent(self, rng: np.random.Generator) -> FactorAscent:
        V = self.first_factor(rng)
        return JointAscent(self.task, V, np.log(self.task.weights / self.task.gains()), self.manifold)

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        return JointAscent(self.task, V, after.transmit.x, self.manifold, after)

    def assess(self, ascent: FactorAscent, V: Array) -> Assessment:
        z, sinr = self._user_vectors(V, ascent.transmit.x, ascent.users["slope"])
        attained = float((sinr / self.task.weights).min())
        d, escape = self.element_weights(z, V)
        value = _least_unreachable(z, self.task.weights, d.sum()) if d.any() else np.inf
        if not np.isfinite(value):
            return Assessment(self.simple_certificate(), attained, escape)
        return Assessment(Certificate(value, ascent.users["slope"].copy(), d, z), attained, escape)

    def _user_vectors(self, V: Array, logits: Array, slopes: Array) -> tuple[Array, Array]:
        """The columns z_k, and the users' SINRs. The SVD keeps both accurate at any SINR."""
        root = np.sqrt(uplink_powers(logits))[:, None]
        Eq = root * self.channels_at(V)
        basis, values, _ = np.linalg.svd(Eq, full_matrices=len(Eq) > Eq.shape[1])
        gains = np.zeros(len(Eq))
        gains[: len(values)] = values**2
        Psi = (basis / (1 + gains)) @ basis.conj().T  # (I + Eq Eq^H)^-1
        rest = np.maximum(squared(basis) @ (gains / (1 + gains)), 1e-300)  # 1 - Psi_kk
        if gains.max() < 1:  # here the identity would drown the small entries
            Psi = np.eye(len(Eq)) - (basis * (gains / (1 + gains))) @ basis.conj().T
        error = Psi.diagonal().real
        z = root * Psi * np.sqrt(slopes / (error * rest))
        return z / np.abs(z).max(), rest / error


def _least_unreachable(z: Array, weights: Array, total: float) -> float:
    """The least g at which gamma_k = g weight_k gives every c_k >= 0 and (sum_k sqrt(c_k))^2 >= total."""
    power = squared(z)
    own = power.diagonal() * weights
    others = power.sum(axis=1, where=~np.eye(len(z), dtype=bool))
    if own.min() < 1e-250:
        return np.inf
    lowest = (others / own).max()

    def surplus(value: float) -> float:
        return float(np.sqrt(np.maximum(value * own - others, 0)).sum() ** 2 / total - 1)

    highest = 2 * (lowest + total / np.sqrt(own).sum() ** 2)
    if surplus(lowest) >= 0:
        return float(lowest * (1 + MARGIN))
    return float(scipy_optimize().brentq(surplus, lowest, highest, xtol=1e-300, rtol=1e-13) * (1 + MARGIN))
