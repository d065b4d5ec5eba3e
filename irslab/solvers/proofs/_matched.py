"""A bound on multicast design that knows a surface's two states, by giving each user a beam of its own.

At unit power and noise, let C (K, M) be the effective channels. No common beam serves user k better than its
matched beam, so SNR_k <= ||C_k||^2. For user weights lambda that sum to 1,

    min_k SNR_k  <=  sum_k lambda_k ||C_k||^2  =  v^H Q v  <=  sum(d),    if Diag(d) >= Re Q,

because v = [psi; 1] has entries of +1 and -1. The bound is tight where G is nearly of rank one, since all
users then want the same beam.
"""

from dataclasses import replace

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core._ascents import FactorAscent, JointAscent, SurfaceAscent
from irslab.solvers.core._covers import Cover
from irslab.solvers.core._data import Task
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._fixed_beams import ascend_downlink
from irslab.solvers.kernels._products import TINY
from irslab.solvers.proofs._free_beams import JointDownlinkRelaxed
from irslab.solvers.proofs._relaxation import MARGIN, Assessment, Certificate


class MatchedAscent(JointAscent):
    """Each antenna counts as a stream that every user wants, so that user k's SNR is ||C_k||^2."""

    def _resume(self) -> None:
        antennas = self.task.channels.n_antennas
        no_leak = np.zeros((len(self.users), self.size))
        state = self.elements, self.users, self.lbfgs
        call(ascend_downlink, *self.task.split_sides, antennas, no_leak, SurfaceAscent.softening, *state)


class MatchedRelaxed(JointDownlinkRelaxed):
    """Q is the downlink certificate's form for diagonal user vectors, so that bound's code finds d."""

    def __init__(self, task: Task, cover: Cover) -> None:
        super().__init__(replace(task, mode="downlink"), cover)

    def simple_certificate(self) -> Certificate:
        value, weights, d, *_ = super().simple_certificate()
        return Certificate(value, weights, d / (weights @ self.task.weights))

    def first_ascent(self, rng: np.random.Generator) -> FactorAscent:
        return MatchedAscent(self.task, self.first_factor(rng), np.empty(0), self.manifold)

    def next_ascent(self, V: Array, after: FactorAscent, rng: np.random.Generator) -> FactorAscent:
        return MatchedAscent(self.task, V, np.empty(0), self.manifold, after)

    def assess(self, ascent: FactorAscent, V: Array) -> Assessment:
        snr = squared(self.channels_at(V)).sum(axis=1) / self.task.weights + TINY
        weights = ascent.users["slope"] * (snr.min() / snr)
        weights /= weights.sum()
        d, escape = self.element_weights(np.diag(np.sqrt(weights / self.task.weights)), V)
        return Assessment(Certificate(float(d.sum() * (1 + MARGIN)), weights, d), float(snr.min()), escape)
