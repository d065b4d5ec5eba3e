"""A second bound on joint downlink design, which counts streams.

A surface with a line of sight to the base station carries one strong stream, but the relaxation of
`_free_beams` lets it carry K. So this bound gives the r strongest directions of G away, as streams of
unlimited power, and asks what the *leftover* channel E_2 must still do. `_verify._counted_streams` has the
proof.

A user at the SINR g takes up g / (1 + g) of a stream. If the free streams serve a share 1 - y_k of user k,
the leftover channel must send it the power g_k y_k^2 / rho_k, where rho_k is the squared length of its row
of E_2. The relaxation maximises the SINRs for which the best shares need a total power of 1. Its optimum
gives the certificate's user weights, w_k = sqrt(g_k) y_k / rho_k.
"""

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.core._ascents import FactorAscent
from irslab.solvers.core._covers import Cover
from irslab.solvers.core._data import Task
from irslab.solvers.core._linalg import scipy_optimize
from irslab.solvers.kernels._products import TINY
from irslab.solvers.kernels._streams import HIGHEST_VALUE, LOWEST_VALUE
from irslab.solvers.proofs._quadratic_form import LengthsRelaxed
from irslab.solvers.proofs._relaxation import MARGIN, ROUNDING, Assessment, Certificate, in_phase_weights

# More than one direction is given away only where G's singular values fall by at least this factor. At most
# this many numbers of directions are tried besides one.
_SINGULAR_GAP = 1.5
_MORE_COUNTS = 2


def direction_choices(G: Array, n_users: int) -> list[Array]:
    """The (M, r) orthonormal directions that are worth giving away: G's first r right singular vectors."""
    most = min(n_users - 1, G.shape[1] - 1, len(G))  # with r = M, the other bound is at least as tight
    if most < 1:
        return []
    _, values, right = np.linalg.svd(G, full_matrices=False)
    values = np.append(values, 0) + ROUNDING * values[0] + TINY
    falls = {r: values[r - 1] / values[r] for r in range(2, most + 1)}
    counts = sorted((r for r in falls if falls[r] > _SINGULAR_GAP), key=lambda r: -falls[r])
    return [right[:r].conj().T for r in [1, *counts[:_MORE_COUNTS]]]


class StreamsRelaxed(LengthsRelaxed):
    """The relaxation with the (M, r) orthonormal `directions` given away. Its form is that of E_2."""

    def __init__(self, task: Task, cover: Cover, directions: Array) -> None:
        super().__init__(task, cover)
        self.directions = directions
        self.streams = directions.shape[1]
        self.antenna_side = task.antenna_side - directions @ (directions.conj().T @ task.antenna_side)
        self.G_conj, direct = np.vsplit(self.antenna_side.T, [len(self.G_conj)])
        self.F = self.F @ direct

    def assess(self, ascent: FactorAscent, V: Array) -> Assessment:
        attained = float(np.exp(ascent.score["log_value"]))
        w = np.sqrt(ascent.users["slope"]) / np.sqrt(ascent.users["snr"]) + TINY
        w /= w.sum()
        d, escape = self.element_weights(np.diag(w), V)
        # Where the leftover is only rounding, a check in other arithmetic will find other rounding.
        d += in_phase_weights(ROUNDING * np.linalg.norm(w[:, None] * self.path_sizes, axis=0))
        value = _least_unreachable(w, self.task.weights, self.streams, d.sum())
        if not np.isfinite(value):
            return Assessment(self.simple_certificate(), attained, escape)
        return Assessment(Certificate(value, w, d, directions=self.directions), attained, escape)


def knapsack(w: Array, g: Array, streams: int) -> float:
    """The least sum_k w_k sqrt(g_k) y_k, over 0 <= y <= 1 with sum_k (1 - y_k) g_k / (1 + g_k) <= streams.

    This is a fractional knapsack: the free streams take the users who save most for the room that they need.
    """
    saving, room = w * np.sqrt(g), g / (1 + g)
    order = np.argsort(-saving / room)
    y = np.clip((np.cumsum(room[order]) - streams) / room[order], 0, 1)
    return float(saving[order] @ y)


def _least_unreachable(w: Array, weights: Array, streams: int, total: float) -> float:
    """The least value at which the knapsack for the SINRs value * weights passes sqrt(total)."""

    def surplus(log_value: float) -> float:
        return knapsack(w, np.exp(log_value) * weights, streams) - np.sqrt(total) - TINY

    lowest, highest = np.log(LOWEST_VALUE), np.log(HIGHEST_VALUE)
    if surplus(highest) <= 0:
        return np.inf
    root = scipy_optimize().brentq(surplus, lowest, highest, xtol=ROUNDING, maxiter=500)
    return float(np.exp(root) * (1 + MARGIN))
