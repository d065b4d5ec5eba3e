"""A bound on multicast design that knows a surface's two states, by giving each user a beam of its own.

No common beam serves user k better than its matched beam, so SNR_k <= ||E_k||^2 for the effective channels E.
For user weights lambda that sum to 1,

    min_k SNR_k  <=  sum_k lambda_k ||E_k||^2  =  v^H Q v  <=  sum(d),    if Diag(d) >= Re Q,

because v = [psi; 1] has entries of +1 and -1. The bound is tight where G is nearly of rank one, since all
users then want the same beam.
"""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core._ascents import FactorAscent
from irslab.solvers.kernels._products import TINY
from irslab.solvers.proofs._quadratic_form import LengthsRelaxed
from irslab.solvers.proofs._relaxation import MARGIN, Assessment, Certificate


class MatchedRelaxed(LengthsRelaxed):
    """Q is the form for the vectors z_k = sqrt(lambda_k) e_k."""

    def simple_certificate(self) -> Certificate:
        value, weights, d, *_ = super().simple_certificate()
        return Certificate(value, weights, d / (weights @ self.task.weights))

    def assess(self, ascent: FactorAscent, V: Array) -> Assessment:
        snr = squared(self.channels_at(V)).sum(axis=1) / self.task.weights + TINY
        weights = ascent.users["slope"] * (snr.min() / snr)
        weights /= weights.sum()
        d, escape = self.element_weights(np.diag(np.sqrt(weights / self.task.weights)), V)
        return Assessment(Certificate(float(d.sum() * (1 + MARGIN)), weights, d), float(snr.min()), escape)
