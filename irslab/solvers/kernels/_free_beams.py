"""The optimiser's loops for joint design, in which the transmit beams move together with the surface.

The loops take the channels at unit power and noise, as two matrices over the N + M paths: `user_side` is
A = [H, F], and `antenna_side` is [G^H, I]. `core._data` has the table of notation.
"""

import math

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._lbfgs import Lbfgs, Part, next_point, next_round
from irslab.solvers.kernels._products import (
    TINY,
    Split,
    adjoint,
    forward,
    receive,
    receive_back,
    reflect,
    reflect_back,
)
from irslab.solvers.kernels._spheres import (
    Elements,
    column_dots,
    normalise,
    place_beam_back,
    place_elements,
    place_elements_back,
)
from irslab.solvers.kernels._users import Score, Users, score_amplitudes, score_snrs

# The preconditioner adds this share of the mean slope, so that an idle user's power takes no huge step.
_POWER_CURVATURE_FLOOR = 0.3
_LEAST_LOGIT = -200.0  # a starved user's power must not underflow

# The Perron vector converges quadratically under squaring; the count is a safeguard.
_PERRON_TOL = 1e-11
_PERRON_SQUARINGS = 60


@kernel
def _conjugate(values: Split) -> Split:
    conjugate = values.copy()
    imaginary = conjugate[1].ravel()
    for n in range(len(imaginary)):
        imaginary[n] = -imaginary[n]
    return conjugate


@kernel
def _reflect_relaxed(C: Split, V: Split) -> tuple[Split, Array]:
    """The relaxation of `reflect`: element n sends out all that falls on it, along column n of V.

    What falls on it is the length of column n of C. Returns Z, and those lengths.
    """
    rank, N = V.shape[1], V.shape[2] - 1
    coordinates = C.reshape((2 * rank, -1))
    incident = column_dots(coordinates, coordinates)
    for n in range(N):
        incident[n] = math.sqrt(incident[n] + TINY)
    Z = C.copy()
    for c in range(rank):
        for n in range(N):
            Z[0, c, n], Z[1, c, n] = incident[n] * V[0, c, n], incident[n] * V[1, c, n]
    return Z, incident


@kernel
def _reflect_relaxed_back(C: Split, V: Split, incident: Array, dZ: Split) -> tuple[Split, Split]:
    """The gradients in C and in V. The last column of V plays no part."""
    rank, N = V.shape[1], V.shape[2] - 1
    slope = column_dots(V.reshape((2 * rank, -1)), dZ.reshape((2 * rank, -1)))
    dC = dZ.copy()
    dV = np.zeros(V.shape)
    for i in range(2):
        for c in range(rank):
            for n in range(N):
                dV[i, c, n] = incident[n] * dZ[i, c, n]
                dC[i, c, n] = slope[n] / incident[n] * C[i, c, n]
    return dC, dV


@kernel
def ascend_joint_multicast(
    user_side: Split, antenna_side: Split, is_relaxed: bool, beam: Part, elements: Elements, lbfgs: Lbfgs
) -> None:
    """`beam` holds u (2, rank, M), the conjugate beam at unit length.

    `antenna_side` comes conjugated too, so C = u conj(antenna_side).
    """
    no_curvature = np.zeros(len(elements.free))
    while next_round(lbfgs):
        while next_point(lbfgs):
            V = place_elements(elements)
            normalise(beam.x.reshape((-1, 1)))
            C = adjoint(antenna_side, beam.x)
            if is_relaxed:
                Z, incident = _reflect_relaxed(C, V)
            else:
                Z = reflect(C, V)
            dY, _ = score_amplitudes(forward(user_side, Z), V.shape[1], lbfgs.users, lbfgs.score)
            dZ = adjoint(user_side, dY)
            if is_relaxed:
                dC, dV = _reflect_relaxed_back(C, V, incident, dZ)
            else:
                dC, dV = reflect(dZ, _conjugate(V)), reflect_back(C, V, dZ)
            place_beam_back(beam, forward(antenna_side, dC))
            place_elements_back(elements, dV, no_curvature)


@kernel
def _transmit(Y: Split, logits: Array) -> tuple[Array, Split]:
    """The uplink powers q = softmax(logits), and Eq, whose row k is sqrt(q_k) times column k of Y."""
    _, M, K = Y.shape
    top = -math.inf
    for k in range(K):
        top = max(top, logits[k])
    q = np.empty(K)
    total = 0.0
    for k in range(K):
        q[k] = math.exp(max(logits[k] - top, _LEAST_LOGIT))
        total += q[k]
    Eq = np.empty((2, K, M))
    for k in range(K):
        q[k] /= total
        root = math.sqrt(q[k])
        for m in range(M):
            Eq[0, k, m], Eq[1, k, m] = root * Y[0, m, k], root * Y[1, m, k]
    return q, Eq


@kernel
def _transmit_back(q: Array, Eq: Split, dEq: Split, users: Users, sharpness: float, powers: Part) -> Split:
    """Set the gradient in the logits, and their preconditioner. Returns the gradient in Y."""
    _, K, M = Eq.shape
    dY = np.empty((2, M, K))
    total = total_slope = 0.0
    for k in range(K):
        root = math.sqrt(q[k])
        radial = 0.0
        for m in range(M):
            radial += (dEq[0, k, m] * Eq[0, k, m] + dEq[1, k, m] * Eq[1, k, m]) / 2
            dY[0, m, k], dY[1, m, k] = root * dEq[0, k, m], root * dEq[1, k, m]
        powers.gradient[k] = radial
        total += radial
        total_slope += users[k].slope
    for k in range(K):
        powers.gradient[k] -= q[k] * total
        curvature = users[k].slope + _POWER_CURVATURE_FLOOR * total_slope / K
        powers.scale[k] = 1 / (sharpness * curvature + TINY)
    return dY


@kernel
def invert_plus_identity(X: Split) -> Split:
    """(I + X)^-1 in place, by Gauss-Jordan elimination. For a semidefinite X, no pivot is under 1."""
    K = X.shape[1]
    for k in range(K):
        pivot = 1 / (1 + max(X[0, k, k], 0.0))
        X[0, k, k], X[1, k, k] = 1.0, 0.0
        for j in range(K):
            X[0, k, j] *= pivot
            X[1, k, j] *= pivot
        for i in range(K):
            if i != k:
                fr, fi = X[0, i, k], X[1, i, k]
                X[0, i, k] = X[1, i, k] = 0.0
                for j in range(K):
                    ar, ai = X[0, k, j], X[1, k, j]
                    X[0, i, j] -= fr * ar - fi * ai
                    X[1, i, j] -= fr * ai + fi * ar
    return X


@kernel
def uplink_sinr(Psi_kk: float, W_real: Array, W_imag: Array, Eq_real: Array, Eq_imag: Array) -> float:
    """The SINR (1 - Psi_kk) / Psi_kk of user k's MMSE receiver, from row k of W = Psi Eq and of Eq."""
    share = 1 - Psi_kk
    if share <= 0.5:  # the subtraction would lose a low SINR, but W Eq^H has the same diagonal
        share = 0.0
        for m in range(len(W_real)):
            share += W_real[m] * Eq_real[m] + W_imag[m] * Eq_imag[m]
    return max(share, TINY) / Psi_kk


@kernel
def _score_uplink(Eq: Split, users: Users, score: Score) -> Split:
    """Set the SINRs and the loss, and return the gradient in Eq. Psi is (I + Eq Eq^H)^-1."""
    _, K, M = Eq.shape
    conjugate = _conjugate(Eq)
    Psi = invert_plus_identity(forward(conjugate, Eq))
    W = adjoint(conjugate, Psi)  # Psi Eq
    for k in range(K):
        users[k].snr = uplink_sinr(Psi[0, k, k], W[0, k], W[1, k], Eq[0, k], Eq[1, k])
    score_snrs(users, score)

    for k in range(K):  # the gradient is -2 Psi Diag(slope_k / (Psi_kk (1 - Psi_kk))) W
        factor = -2 * users[k].slope / (users[k].snr * Psi[0, k, k]) / Psi[0, k, k]
        for m in range(M):
            W[0, k, m], W[1, k, m] = factor * W[0, k, m], -factor * W[1, k, m]
    return adjoint(W, Psi)


@kernel
def ascend_joint_downlink(
    user_side: Split, antenna_side: Split, powers: Part, elements: Elements, lbfgs: Lbfgs
) -> None:
    """Downlink through its dual uplink, which reaches the same SINRs with the same total power.

    The best receivers of an uplink are known in closed form, so the K powers stand in for all the beams.
    Y holds the effective channels E, transposed.
    """
    no_curvature = np.zeros(len(elements.free))
    while next_round(lbfgs):
        while next_point(lbfgs):
            V = place_elements(elements)
            Y = receive(user_side, antenna_side, V)
            q, Eq = _transmit(Y, powers.x)
            dEq = _score_uplink(Eq, lbfgs.users, lbfgs.score)
            dY = _transmit_back(q, Eq, dEq, lbfgs.users, lbfgs.score.sharpness, powers)
            dV = receive_back(user_side, antenna_side, V, dY)
            place_elements_back(elements, dV, no_curvature)


@kernel
def perron_powers(gains: Array, weights: Array) -> Array:
    """For fixed beam directions: powers that sum to 1 and equalise SINR_k / weights_k.

    `gains[k, j]` is from stream j to user k. The powers are the Perron vector of a positive matrix. Repeated
    squaring finds it without subtraction, so small entries keep their digits however far apart the users are.
    """
    K = len(weights)
    coupling = np.empty((K, K))
    for k in range(K):
        for j in range(K):
            coupling[k, j] = (1 if j == k else 1 + gains[k, j]) * weights[k] / gains[k, k]
    matrix, powers = coupling.copy(), np.ones(K)
    for _ in range(_PERRON_SQUARINGS):
        matrix /= matrix.max()
        matrix = matrix @ matrix
        powers = matrix @ powers
        powers /= powers.sum()
        values = powers / (coupling @ powers)
        if values.max() < values.min() * (1 + _PERRON_TOL):
            break
    return powers
