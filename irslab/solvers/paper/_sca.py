"""Successive convex approximation (SCA): the convex subproblem at a point phi_e.

With y_k = alpha_k^H phi_e + beta_k, user k's signal |alpha_k^H phi + beta_k|^2 lies above its tangent, so

    multicast, (8) and (9):   2 Re(t_k^H phi) + s_k >= gamma,
    downlink, (17):           2 Re(t_k^H phi) + s_k >= q_k gamma + ||Lambda_k^H phi + beta_hat_k||^2

are safe in place of SNR_k >= gamma. The names are the paper's symbols.
"""

from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._linalg import gram, inverse_plus_identity
from irslab.solvers.kernels._admm import Constraints
from irslab.solvers.kernels._arrays import split
from irslab.solvers.paper import _tuning as tuning


class Coefficients:
    """alpha and beta of every stream at every user, with each user's own stream first.

    That one is divided by the root of the user's weight, which makes weighted max-min the paper's problem.
    """

    def __init__(self, forms: Forms) -> None:
        order = np.argsort(~forms.wanted, axis=1, kind="stable")
        self.alpha = (forms.H[:, None] * forms.C[order]).reshape(order.size, -1)  # (K J, N): rows alpha^H
        self.beta = np.take_along_axis(forms.D, order, axis=1)  # (K, J)
        own_alpha = self.alpha[:: forms.n_streams]
        root = np.sqrt(forms.goal.weights)
        own_alpha /= root[:, None]
        self.beta[:, 0] /= root
        self.own_norm = np.linalg.norm(own_alpha, axis=1)
        rows, n = self.alpha.shape
        self.gram = gram(self.alpha) if rows < n else None  # for Woodbury's identity, where that is smaller

    def received(self, phi: Array) -> tuple[Array, float]:
        """Each user's own amplitude y_k, and the min SNR."""
        amplitudes = (self.alpha @ phi).reshape(self.beta.shape) + self.beta
        power = squared(amplitudes)
        snr = power if power.shape[1] == 1 else power[:, 0] / (1 + power[:, 1:].sum(axis=1))
        return amplitudes[:, 0], float(snr.min())


class Subproblem(NamedTuple):
    constraints: Constraints
    factors: Array  # (K J,): T^H = Diag(factors) alpha, which is never formed
    inverse: Array  # of I + T^H T if that is the smaller matrix (Woodbury), else of I + T T^H
    gamma: float  # gamma_e, in the subproblem's units


def subproblem_at(c: Coefficients, y: Array, level: float, rho: float, scaled: bool) -> Subproblem:
    """The subproblem at the phi_e where the users receive `y`, and the min SNR is gamma_e = `level`."""
    users, streams = c.beta.shape
    signal = squared(y)
    s = squared(c.beta[:, 0]) - squared(y - c.beta[:, 0])
    if streams == 1:  # (8), with t_k^H = slope_k alpha_k^H
        slope = y.conj()
        q = np.ones(users)
    else:  # (17)
        slope = y.conj() / level
        q = signal / level**2
        s = (s + signal) / level - 1

    # Not in the paper: give every t_k unit length, and count gamma in units of the weak users' t_k.
    divisor = np.ones(users)
    gamma_unit = kappa = 1.0
    if scaled:
        reach = np.abs(slope) * c.own_norm / q
        weakness = (signal.min() / signal) ** 2 if streams == 1 else np.ones(users)
        gamma_unit = float(weakness @ reach / weakness.sum()) or level
        divisor = q * np.maximum(reach, tuning.LEAST_REACH * gamma_unit)
        kappa = tuning.interference_scale(rho, users)

    # T_k = [t_k, Lambda_k], as in (18): every row of T^H is a multiple of a row alpha^H.
    factors = np.empty((users, streams), complex)
    factors[:, 0] = slope / divisor
    if streams > 1:
        factors[:, 1:] = (kappa * divisor[:, None]) ** -0.5
    column = factors.reshape(-1, 1)
    product = gram(column * c.alpha, of_rows=False) if c.gram is None else column * c.gram * column.conj().T
    constraints = Constraints(
        beta=split((factors * c.beta).reshape(1, -1)),
        s=s / divisor,
        q=q * gamma_unit / divisor,
        kappa=np.array([kappa]),
    )
    return Subproblem(constraints, factors.ravel(), inverse_plus_identity(product), level / gamma_unit)
