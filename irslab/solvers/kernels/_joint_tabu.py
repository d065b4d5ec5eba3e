"""Tabu search for joint design, in which the beams follow each move. `_tabu` explains moves and walks.

With the beams held fixed, any move breaks their nulls, and so looks worse than it is. Here a move is priced
by the objective after the beams have adapted. At unit power and noise, E = H Diag(phi) conj(G) + F holds the
effective channels. Both modes scale its rows, to Eq, and work with Psi = (I + Eq Eq^H)^-1.

- Downlink has Eq = Diag(sqrt(q)) E, for the powers q of the dual uplink. The best receivers then give
  SINR_k = (1 - Psi_kk) / Psi_kk.
- Multicast has Eq = sqrt(rho) E, for a penalty rho. For targets t, the least of ||u||^2 + rho ||E u - t||^2
  over all beams u is rho t^H Psi t. The method of multipliers moves t until E u just meets |E_k u| >= 1.

Adding delta to element n adds delta H[:, n] conj(G[n]) to E. Let a be H[:, n], scaled like Eq. Put
b = Eq G[n]^T and g = ||G[n]||^2. By Woodbury's identity, Psi then falls by

    P S^-1 P^H,    where P = Psi [a, b]  and  S = [[0, 1 / conj(delta)], [1 / delta, -g]] + [a, b]^H P.

Here S is 2 x 2, so pricing every move costs only O(N K (K + M)). Arrays are complex, and not
split. Start reading at `take_multicast_steps` or `take_downlink_steps`.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._free_beams import uplink_sinr
from irslab.solvers.kernels._products import TINY, squared
from irslab.solvers.kernels._tabu import Walk, change_of, keep_if_best, make_move

# Newton's method balances the uplink's powers until the log SINRs agree to this. Their weighted mean is then
# right to about its square. A step changes no log power by more than the last number.
_BALANCE_TOL = 1e-2
_BALANCING_STEPS = 20
_LONGEST_STEP = 2.0

# The multicast penalty rho is this number over K times the min SNR. The targets are updated this often after
# a move. With more updates the walk did worse, since multipliers that lag remember who has been weak.
_PENALTY = 3.0
_TARGET_UPDATES = 2


class Links(NamedTuple):
    """The channels. For multicast, each user's row is divided by the root of its weight."""

    H: Array  # (K, N)
    GT: Array  # (M, N): the transpose of G
    g: Array  # (N,): the squared length of each row of G
    E: Array  # (K, M): at the walk's present letters


class Inverse(NamedTuple):
    """Psi, with what was formed on the way to it."""

    scales: Array  # (K,): Eq = Diag(scales) E
    Eq: Array
    Psi: Array
    W: Array  # Psi Eq


class Targets(NamedTuple):
    """The state of a multicast beam, which carries over from one call to the next."""

    t: Array  # (K,)
    multipliers: Array  # (K,): of the constraints |E_k u| >= 1
    best_beam: Array  # (M,): u at the walk's best letters


class Uplink(NamedTuple):
    """The state of downlink beams, which carries over likewise."""

    is_max_min: bool  # or else the objective is the sum rate
    weights: Array  # (K,): the objective's
    q: Array  # (K,): the powers
    best_q: Array  # q at the walk's best letters


@kernel
def _inverse_plus_identity(matrix: Array) -> Array:
    """(I + matrix)^-1 in place, by Gauss-Jordan elimination. The pivots must be real and positive.

    With a few users, a call of LAPACK would take several times as long.
    """
    for k in range(len(matrix)):
        pivot = 1 / (1 + matrix[k, k].real)
        matrix[k, k] = 1
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
    return matrix


@kernel
def invert(E: Array, scales: Array) -> Inverse:
    """With K > M, it is quicker and more accurate to go by way of W = Eq (I + Eq^H Eq)^-1."""
    K, M = E.shape
    Eq = scales.reshape((K, 1)) * E
    Eq_H = np.conj(Eq).T
    if K <= M:
        Psi = _inverse_plus_identity(Eq @ Eq_H)
        return Inverse(scales, Eq, Psi, Psi @ Eq)
    W = Eq @ _inverse_plus_identity(Eq_H @ Eq)
    return Inverse(scales, Eq, np.eye(K) - W @ Eq_H, W)


@kernel
def falls(links: Links, walk: Walk, inverse: Inverse, probe: Array | None) -> Array:
    """(offsets, K, N): how far every move lowers each Psi_kk.

    With a `probe`, which is a (1, K) row x, it is instead (offsets, 1, N): how far each lowers x Psi x^H.
    """
    K, N = links.H.shape
    b, Pa, Pb = inverse.Eq @ links.GT, inverse.Psi * inverse.scales @ links.H, inverse.W @ links.GT
    aPa, aPb, bPb = np.zeros(N), np.zeros(N, np.complex128), np.zeros(N)
    for k in range(K):
        for n in range(N):
            a_conjugate = inverse.scales[k] * links.H[k, n].conjugate()
            aPa[n] += (a_conjugate * Pa[k, n]).real
            aPb[n] += a_conjugate * Pb[k, n]
            bPb[n] += (b[k, n].conjugate() * Pb[k, n]).real
    if probe is not None:
        Pa, Pb = probe @ Pa, probe @ Pb

    fall, S12 = np.empty((len(walk.offsets), len(Pa), N)), np.empty(N, np.complex128)
    for o in range(len(fall)):
        for n in range(N):
            delta = change_of(walk, o, n)
            S12[n] = aPb[n] + delta * (1 / squared(delta))
        for k in range(len(Pa)):
            for n in range(N):
                p, r = Pa[k, n], Pb[k, n]
                S11, S22 = aPa[n], bPb[n] - links.g[n]
                form = S22 * squared(p) + S11 * squared(r) - 2 * (p * S12[n] * r.conjugate()).real
                fall[o, k, n] = form / (S11 * S22 - squared(S12[n]))
    return fall


@kernel
def _make_best_move(links: Links, walk: Walk, gain: Array, tenure: int) -> None:
    """Make the move with the highest `gain` (offsets, N) among those that are not frozen, and update E."""
    highest, offset, element = -math.inf, 0, 0
    for n in range(gain.shape[1]):
        for o in range(len(gain)):
            if gain[o, n] > highest and walk.frozen[n] <= 0:
                highest, offset, element = gain[o, n], o, n
    delta = make_move(walk, offset, element, tenure)
    for k in range(links.E.shape[0]):
        for m in range(links.E.shape[1]):
            links.E[k, m] += delta * links.H[k, element] * links.GT[m, element].conjugate()


@kernel
def _adapt_beam(links: Links, walk: Walk, state: Targets) -> Inverse:
    """Update the multicast targets, and keep their beam if its min SNR is the best so far."""
    t, multipliers, best_beam = state
    K, M = links.E.shape
    rho = _PENALTY / (K * walk.best_value[0])
    inverse = invert(links.E, np.full(K, math.sqrt(rho)))
    for _ in range(_TARGET_UPDATES):
        received = t - inverse.Psi @ t  # E u, for the beam u that suits these targets
        for k in range(K):
            size = abs(received[k]) + TINY
            excess = max(multipliers[k] / rho + 1 - size, 0.0)  # of the new target's size over 1
            multipliers[k] = rho * excess
            t[k] = received[k] * ((1 + excess) / size) if excess > 0 else received[k]
    beam = np.conj(np.conj(t) @ inverse.W)  # u, up to a factor
    if keep_if_best(walk, squared(links.E @ beam).min() / (squared(beam).sum() + TINY)):
        for m in range(M):
            best_beam[m] = beam[m]
    return inverse


@kernel
def take_multicast_steps(links: Links, walk: Walk, state: Targets, tenures: Array) -> None:
    """Take one step for each tenure. The best move is the one that most lowers t^H Psi t."""
    for step in range(len(tenures) + 1):  # the extra pass scores the last move
        inverse = _adapt_beam(links, walk, state)
        if step < len(tenures):
            # With the probe t^H, `fall` has a single row: the fall of t^H Psi t.
            fall = falls(links, walk, inverse, np.conj(state.t).reshape((1, -1)))
            _make_best_move(links, walk, fall[:, 0], tenures[step])


@kernel
def _sinrs(inverse: Inverse) -> Array:
    _, Eq, Psi, W = inverse
    sinr = np.empty(len(Psi))
    for k in range(len(Psi)):
        sinr[k] = uplink_sinr(Psi[k, k].real, W[k].real, W[k].imag, Eq[k].real, Eq[k].imag)
    return sinr


@kernel
def _equalise_sinrs(E: Array, uplink: Uplink) -> tuple[float, Inverse, Array, Array]:
    """Move q by Newton's method until the weighted SINRs agree.

    Returns their value, the inverse, the SINRs, and the users' multipliers.
    The Jacobian of the log SINRs in the log powers is singular when interference outweighs the noise. Adding
    q to each row makes it regular, and changes no step that keeps the total power. The multipliers solve
    jacobian^T lambda = q, up to a factor.
    """
    q, K = uplink.q, len(E)
    coupling = np.empty((K, K))  # the Jacobian minus I
    for _ in range(_BALANCING_STEPS):
        inverse = invert(E, np.sqrt(q))
        Psi, sinr = inverse.Psi, _sinrs(inverse)
        for k in range(K):
            for j in range(K):
                leak = squared(Psi[k, j]) / Psi[k, k].real ** 2 / sinr[k]
                coupling[k, j] = q[j] - (0.0 if j == k else leak)
        newton = _inverse_plus_identity(coupling)
        multipliers = q @ newton + TINY
        multipliers /= multipliers.sum()
        e = np.log(sinr / uplink.weights)
        mean = multipliers @ e
        if e.max() - e.min() < _BALANCE_TOL:
            return math.exp(mean), inverse, sinr, multipliers
        step = newton @ (mean - e)
        for k in range(K):
            q[k] *= math.exp(min(max(step[k], -_LONGEST_STEP), _LONGEST_STEP))
        q /= q.sum()
    return math.exp(e.min()), inverse, sinr, multipliers


@kernel
def max_min_gains(fall: Array, Psi: Array, sinr: Array, multipliers: Array) -> Array:
    """-sum_k lambda_k SINR_k / SINR'_k, which is about minus the power that the present SINRs would need."""
    gain = np.zeros((len(fall), fall.shape[2]))
    for o in range(len(fall)):
        for k in range(len(Psi)):
            for n in range(fall.shape[2]):
                share = fall[o, k, n] / Psi[k, k].real
                gain[o, n] -= multipliers[k] * (1 - share) / max(1 + share / sinr[k], TINY)
    return gain


@kernel
def sum_rate_gains(fall: Array, Psi: Array, weights: Array) -> Array:
    """sum_k weight_k log r_k for r_k = Psi_kk / Psi'_kk, with log r as 2 (r - 1) / (r + 1), as in `_tabu`."""
    gain = np.zeros((len(fall), fall.shape[2]))
    for o in range(len(fall)):
        for k in range(len(Psi)):
            for n in range(fall.shape[2]):
                gain[o, n] += weights[k] * 2 * fall[o, k, n] / (2 * Psi[k, k].real - fall[o, k, n])
    return gain


@kernel
def take_downlink_steps(links: Links, walk: Walk, uplink: Uplink, tenures: Array) -> None:
    """Take one step for each tenure: adapt the powers, keep the best point, price the moves, and make one."""
    for step in range(len(tenures) + 1):  # the extra pass scores the last move
        if uplink.is_max_min:
            value, inverse, sinr, multipliers = _equalise_sinrs(links.E, uplink)
        else:  # the powers are optimal at first, so their change would gain only to second order
            inverse = invert(links.E, np.sqrt(uplink.q))
            value = uplink.weights @ np.log1p(_sinrs(inverse)) / math.log(2)
        if keep_if_best(walk, value):
            for k in range(len(uplink.q)):
                uplink.best_q[k] = uplink.q[k]
        if step == len(tenures):
            break
        fall = falls(links, walk, inverse, None)
        if uplink.is_max_min:
            gain = max_min_gains(fall, inverse.Psi, sinr, multipliers)
        else:
            gain = sum_rate_gains(fall, inverse.Psi, uplink.weights)
        _make_best_move(links, walk, gain, tenures[step])
