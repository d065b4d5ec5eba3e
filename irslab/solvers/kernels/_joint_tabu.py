"""Tabu search for joint design, in which the beams follow each move.

With the beams held fixed, any move breaks their nulls, and so looks worse than it is. Here a move is priced
by the objective after the beams have adapted. At unit power and noise, let C = H Diag(phi) G + F be the
effective channels, let E = Diag(sqrt(q)) C, and let Psi = (I + E E^H)^-1.

- In downlink, q holds the powers of the dual uplink. The best receivers give SINR_k = (1 - Psi_kk) / Psi_kk.
- In multicast, every q_k is a penalty rho. For targets t, the least of ||b||^2 + rho ||C b - t||^2 over all
  beams b is rho t^H Psi t. The method of multipliers moves t until C b just meets |C_k b| >= 1.

Adding delta to element n adds delta H[:, n] G[n] to C. Put a = sqrt(q) H[:, n], b = E G[n]^H and
g = ||G[n]||^2. By Woodbury's identity, Psi then falls by

    P S^-1 P^H,    where P = Psi [a, b]  and  S = [[0, 1 / conj(delta)], [1 / delta, -g]] + [a, b]^H P.

S is 2 x 2, so pricing every move costs only O(N K (K + M)). Arrays here are complex, and not split.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import TINY
from irslab.solvers.kernels._tabu import Walk

MULTICAST, MAX_MIN, SUM_RATE = range(3)

# Newton's method balances the uplink's powers until the log SINRs agree to this. Their weighted mean is then
# right to about its square. A step changes no log power by more than the last number.
_BALANCE_TOL = 1e-2
_BALANCING_STEPS = 20
_LONGEST_STEP = 2.0

# The multicast penalty rho is this number over K times the min SNR. The targets are updated this often after
# a move. With more updates the walk did worse, since multipliers that lag remember who has been weak.
_PENALTY = 3.0
_TARGET_UPDATES = 2


class JointProblem(NamedTuple):
    """The channels, and the state of the beams, which carries over from one call to the next."""

    kind: int  # MULTICAST, MAX_MIN or SUM_RATE
    H: Array  # (K, N)
    GH: Array  # (M, N): the conjugate transpose of G
    g: Array  # (N,): the squared length of each row of G
    weights: Array  # (K,): the objective's. For multicast they are already divided out of H and C.
    alphabet: Array
    offsets: Array  # a move adds one of these to an element's letter
    C: Array  # (K, M)
    q: Array  # (K,)
    multipliers: Array  # (K,): of the users. For multicast they are divided by rho.
    targets: Array  # (K,): for multicast
    best_q: Array  # q at the walk's best letters
    best_beam: Array  # (M,): for multicast, b at those letters


@kernel
def _inverse_plus_identity(matrix: Array) -> Array:
    for k in range(len(matrix)):
        matrix[k, k] += 1
    return np.ascontiguousarray(np.linalg.inv(matrix))


@kernel
def invert(C: Array, q: Array) -> tuple[Array, Array]:
    """Psi, and W = Psi E. With K > M, it is quicker and more accurate to use W = E (I + E^H E)^-1."""
    K, M = C.shape
    E, EH = np.empty((K, M), np.complex128), np.empty((M, K), np.complex128)
    for k in range(K):
        for m in range(M):
            E[k, m] = math.sqrt(q[k]) * C[k, m]
            EH[m, k] = E[k, m].conjugate()
    if K <= M:
        Psi = _inverse_plus_identity(E @ EH)
        return Psi, Psi @ E
    W = E @ _inverse_plus_identity(EH @ E)
    Psi = W @ EH
    for k in range(K):
        for j in range(K):
            Psi[k, j] = (j == k) - Psi[k, j]
    return Psi, W


@kernel
def _sinrs(problem: JointProblem, Psi: Array, W: Array) -> Array:
    """The uplink's SINRs, for W = Psi E. At a low SINR, 1 - Psi_kk is the diagonal of W E^H."""
    K, M = W.shape
    sinr = np.empty(K)
    for k in range(K):
        rest = 1 - Psi[k, k].real
        if rest <= 0.5:
            rest = 0.0
            for m in range(M):
                rest += (W[k, m] * problem.C[k, m].conjugate()).real * math.sqrt(problem.q[k])
        sinr[k] = max(rest, TINY) / Psi[k, k].real
    return sinr


@kernel
def _balance(problem: JointProblem) -> tuple[float, Array, Array]:
    """Move q by Newton's method until the weighted SINRs agree. Returns their value, Psi and Psi E.

    The Jacobian J of the log SINRs in the log powers is singular when interference outweighs the noise.
    Adding q to each row makes it regular, and changes no step that keeps the total power. The users'
    multipliers solve J^T lambda = q, up to a factor.
    """
    q, multipliers = problem.q, problem.multipliers
    K = len(q)
    J, e = np.empty((K, K), np.complex128), np.empty(K)
    for _ in range(_BALANCING_STEPS):
        Psi, W = invert(problem.C, q)
        sinr = _sinrs(problem, Psi, W)
        for k in range(K):
            e[k] = math.log(sinr[k] / problem.weights[k])
            for j in range(K):
                leak = (Psi[k, j].real ** 2 + Psi[k, j].imag ** 2) / Psi[k, k].real ** 2 / sinr[k]
                J[k, j] = q[j] + (1.0 if j == k else -leak)
        inverse = np.linalg.inv(J)
        total = mean = 0.0
        for k in range(K):
            multipliers[k] = TINY
            for j in range(K):
                multipliers[k] += q[j] * inverse[j, k].real
            total += multipliers[k]
        least = math.inf
        for k in range(K):
            multipliers[k] /= total
            mean += multipliers[k] * e[k]
            least = min(least, e[k])
        spread = 0.0
        for k in range(K):
            spread = max(spread, e[k] - least)
        if spread < _BALANCE_TOL:
            return math.exp(mean), Psi, W
        total = 0.0
        for k in range(K):
            step = 0.0
            for j in range(K):
                step += inverse[k, j].real * (mean - e[j])
            q[k] *= math.exp(min(max(step, -_LONGEST_STEP), _LONGEST_STEP))
            total += q[k]
        for k in range(K):
            q[k] /= total
    return math.exp(least), Psi, W


@kernel
def _move_targets(problem: JointProblem, best_value: float) -> tuple[float, Array, Array, Array]:
    """Update the multicast targets. Returns the min SNR of their beam, Psi, Psi E, and that beam."""
    q, mu, t = problem.q, problem.multipliers, problem.targets
    K, M = problem.C.shape
    rho = _PENALTY / (K * best_value)
    for k in range(K):
        mu[k] *= q[k] / rho
        q[k] = rho
    Psi, W = invert(problem.C, q)
    y = np.empty(K, np.complex128)
    for update in range(_TARGET_UPDATES + 1):
        least = math.inf
        for k in range(K):
            y[k] = t[k]
            for j in range(K):
                y[k] -= Psi[k, j] * t[j]
            least = min(least, y[k].real ** 2 + y[k].imag ** 2)
        if update == _TARGET_UPDATES:
            break
        for k in range(K):
            size = math.sqrt(y[k].real ** 2 + y[k].imag ** 2) + TINY
            mu[k] = max(mu[k] + 1 - size, 0.0)
            t[k] = y[k] * ((1 + mu[k]) / size) if mu[k] > 0 else y[k]
    beam = np.zeros(M, np.complex128)
    power = TINY
    for m in range(M):
        for k in range(K):
            beam[m] += math.sqrt(rho) * W[k, m].conjugate() * t[k]
        power += beam[m].real ** 2 + beam[m].imag ** 2
    return least / power, Psi, W, beam


@kernel
def _adapt_beams(problem: JointProblem, walk: Walk) -> tuple[Array, Array]:
    """Adapt the beams to the present letters, and keep both if they are the best so far."""
    beam = problem.best_beam
    if problem.kind == MULTICAST:
        value, Psi, W, beam = _move_targets(problem, walk.best_value[0])
    elif problem.kind == MAX_MIN:
        value, Psi, W = _balance(problem)
    else:  # the powers are optimal at first, so their change would gain only to second order
        Psi, W = invert(problem.C, problem.q)
        value = 0.0
        for weight, sinr in zip(problem.weights, _sinrs(problem, Psi, W)):
            value += weight * math.log1p(sinr) / math.log(2)
    if value > walk.best_value[0]:
        walk.best_value[0] = value
        for n in range(len(walk.letters)):
            walk.best_letters[n] = walk.letters[n]
        for k in range(len(problem.q)):
            problem.best_q[k] = problem.q[k]
        for m in range(len(beam)):
            problem.best_beam[m] = beam[m]
    return Psi, W


@kernel
def price_moves(problem: JointProblem, letters: Array, Psi: Array, W: Array) -> Array:
    """(offsets, N): the cost of every move, of which the lowest is best.

    For multicast it is the change in t^H Psi t. For max-min it is sum_k lambda_k SINR_k / SINR'_k, which to
    first order is the factor on the power that the present SINRs would need. For the sum rate it is minus
    the gain, with log r taken as 2 (r - 1) / (r + 1), as in `_tabu`.
    """
    H, GH, alphabet = problem.H, problem.GH, problem.alphabet
    K, N = H.shape
    E, scaled = np.empty(W.shape, np.complex128), np.empty(Psi.shape, np.complex128)
    for k in range(K):
        root = math.sqrt(problem.q[k])
        for m in range(len(GH)):
            E[k, m] = root * problem.C[k, m]
        for j in range(K):
            scaled[j, k] = Psi[j, k] * root
    b, Pa, Pb = E @ GH, scaled @ H, W @ GH
    aPa, aPb, bPb = np.zeros(N), np.zeros(N, np.complex128), np.zeros(N)
    for k in range(K):
        root = math.sqrt(problem.q[k])
        for n in range(N):
            a = root * H[k, n].conjugate()
            aPa[n] += (a * Pa[k, n]).real
            aPb[n] += a * Pb[k, n]
            bPb[n] += (b[k, n].conjugate() * Pb[k, n]).real
    if problem.kind == MULTICAST:  # only the one row t^H P is needed
        row = np.empty((1, K), np.complex128)
        for k in range(K):
            row[0, k] = problem.targets[k].conjugate()
        Pa, Pb = row @ Pa, row @ Pb

    sinr = _sinrs(problem, Psi, W)
    cost = np.zeros((len(problem.offsets), N))
    for o in range(len(cost)):
        for n in range(N):
            delta = alphabet[(letters[n] + problem.offsets[o]) % len(alphabet)] - alphabet[letters[n]]
            S11, S22 = aPa[n], bPb[n] - problem.g[n]
            S12 = aPb[n] + delta * (1 / (delta.real**2 + delta.imag**2))
            inverse_det = 1 / (S11 * S22 - S12.real**2 - S12.imag**2)
            for k in range(len(Pa)):
                p, r = Pa[k, n], Pb[k, n]
                fall = S22 * (p.real**2 + p.imag**2) + S11 * (r.real**2 + r.imag**2)
                fall = (fall - 2 * (p * S12 * r.conjugate()).real) * inverse_det
                if problem.kind == MULTICAST:
                    cost[o, n] = -fall
                    continue
                share = fall / Psi[k, k].real  # the share by which Psi_kk falls
                if problem.kind == MAX_MIN:
                    cost[o, n] += problem.multipliers[k] * (1 - share) / max(1 + share / sinr[k], TINY)
                else:
                    cost[o, n] -= problem.weights[k] * 2 * share / (2 - share)
    return cost


@kernel
def take_joint_steps(problem: JointProblem, walk: Walk, tenures: Array) -> None:
    """Take one step for each tenure, which is how long the element that it changes then stays frozen."""
    C, letters, alphabet = problem.C, walk.letters, problem.alphabet
    for step in range(len(tenures) + 1):
        Psi, W = _adapt_beams(problem, walk)
        if step == len(tenures):
            break
        cost = price_moves(problem, letters, Psi, W)
        cheapest, offset, element = math.inf, 0, 0
        for n in range(len(letters)):
            for o in range(len(cost)):
                if cost[o, n] < cheapest and walk.frozen[n] <= 0:
                    cheapest, offset, element = cost[o, n], problem.offsets[o], n
            walk.frozen[n] -= 1
        walk.frozen[element] = tenures[step]
        before = alphabet[letters[element]]
        letters[element] = (letters[element] + offset) % len(alphabet)
        delta = alphabet[letters[element]] - before
        for k in range(C.shape[0]):
            for m in range(C.shape[1]):
                C[k, m] += delta * problem.H[k, element] * problem.GH[m, element].conjugate()
