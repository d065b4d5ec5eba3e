"""Tabu search over a finite alphabet of reflection coefficients.

A *move* changes one element to another letter of the alphabet. Each step takes the best allowed move, even if
that makes the objective worse, and then freezes that element for a few steps, so that the search cannot
simply go back. All moves are priced from the present amplitudes, at a cost of O(K) each.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel
from irslab.solvers.kernels._products import TINY, Split, path_rows

# For max-min, moves are priced by a soft minimum of the SNRs, with the exponent 2^_SQUARINGS. That steers
# better than the true minimum unless the users are nearly equal, so the true one has the end of each period.
_SQUARINGS = 5
_PERIOD = 200
_SOFT_STEPS = 150

_WIDEST_RATIO = 1e8  # of two SNRs in the soft minimum, whose power must stay finite
_RECORD = 1 - 1e-12  # a move whose true cost is under this beats the best point by more than rounding


class TabuProblem(NamedTuple):
    """The problem with fixed beams. The first five are `ProblemData`'s, and split if they are complex."""

    H: Split
    C: Split
    own: Array
    B: Split
    leak: Array
    is_max_min: bool
    weights: Array  # (K,): the objective's
    Y: Split  # (2, K, J): the amplitudes at the present letters, which the search keeps up to date


class Walk(NamedTuple):
    """The moves, and where the search stands. It carries over from one call to the next."""

    alphabet: Array  # the L complex values that an element may take
    offsets: Array  # a move adds one of these to an element's letter, modulo L
    letters: Array  # (N,) indices into the alphabet
    frozen: Array  # (N,): the steps until each element may change again
    best_letters: Array
    best_value: Array  # (1,): the objective at `best_letters`


@kernel
def keep_if_best(walk: Walk, value: float) -> bool:
    """Keep the present letters if their objective, `value`, is the best so far, and say whether it is."""
    is_best = value > walk.best_value[0]
    if is_best:
        walk.best_value[0] = value
        for n in range(len(walk.letters)):
            walk.best_letters[n] = walk.letters[n]
    return is_best


@kernel
def change_of(walk: Walk, o: int, n: int) -> complex:
    """What the move by offset o would add to element n."""
    letter = walk.letters[n]
    # A negative index wraps around, sooner than a remainder would.
    return walk.alphabet[letter + walk.offsets[o] - len(walk.alphabet)] - walk.alphabet[letter]


@kernel
def make_move(walk: Walk, o: int, n: int, tenure: int) -> complex:
    """Move element n by offset o, and freeze it for `tenure` steps. Returns what that adds to it."""
    change = change_of(walk, o, n)
    walk.letters[n] = (walk.letters[n] + walk.offsets[o]) % len(walk.alphabet)
    for other in range(len(walk.frozen)):
        walk.frozen[other] -= 1
    walk.frozen[n] = tenure
    return change


@kernel
def _list_moves(walk: Walk, n: int, delta: Split) -> None:
    """Set delta[:, o, n] to what each move would add to element n."""
    for o in range(len(walk.offsets)):
        change = change_of(walk, o, n)
        delta[0, o, n], delta[1, o, n] = change.real, change.imag


@kernel
def _measure(problem: TabuProblem, Y: Split) -> tuple[float, Array, Split]:
    """The objective; each user's noise plus interference; and Y without each user's own stream."""
    _, K, J = Y.shape
    rest = np.empty(K)
    others = Y.copy()
    least, rate = math.inf, 0.0
    for k in range(K):
        re, im = Y[0, k, problem.own[k]], Y[1, k, problem.own[k]]
        others[0, k, problem.own[k]] = others[1, k, problem.own[k]] = 0.0
        rest[k] = 1.0
        for j in range(J):
            rest[k] += others[0, k, j] * others[0, k, j] + others[1, k, j] * others[1, k, j]
        snr = (re * re + im * im + TINY) / rest[k]
        if problem.is_max_min:
            least = min(least, snr / problem.weights[k])
        else:
            rate += problem.weights[k] * math.log1p(snr)
    return (least if problem.is_max_min else rate), rest, others


@kernel
def _price_moves(problem: TabuProblem, walk: Walk, delta: Split) -> Array:
    """Keep the present point if it is the best so far. Returns a soft and a true cost for every move.

    For max-min, the true cost is best / (the objective after the move), so that a new record costs under 1.
    For the sum rate both costs are 2 - (the rate after the move) / best. There a move multiplies 1 + SINR by
    some r, and log r is taken as 2 (r - 1) / (r + 1), which is right to second order and much quicker.
    """
    B, leak, Y = problem.B, problem.leak, problem.Y
    _, K, N = problem.H.shape
    value, rest, others = _measure(problem, Y)
    keep_if_best(walk, value)
    best = walk.best_value[0]
    interferes = Y.shape[2] > 1
    # A move by delta adds 2 Re(delta cross) + |delta|^2 leak to a user's interference.
    cross = path_rows(problem.H, problem.C, others) if interferes else B

    cost = np.zeros(delta.shape)
    for o in range(delta.shape[1]):
        for k in range(K):
            yr, yi, now = Y[0, k, problem.own[k]], Y[1, k, problem.own[k]], rest[k]
            snr = (yr * yr + yi * yi) / now
            weight = problem.weights[k]
            for n in range(N):  # the compiler lifts both tests out of this loop
                dr, di = delta[0, o, n], delta[1, o, n]
                re = yr + B[0, k, n] * dr - B[1, k, n] * di
                im = yi + B[0, k, n] * di + B[1, k, n] * dr
                signal, then = re * re + im * im + TINY, now
                if interferes:
                    then += 2 * (cross[0, k, n] * dr - cross[1, k, n] * di) + (dr * dr + di * di) * leak[k, n]
                    then = max(then, 1.0)
                if problem.is_max_min:
                    ratio = min(best * weight * then / signal, _WIDEST_RATIO) + 1 / _WIDEST_RATIO
                    cost[1, o, n] = ratio if ratio > cost[1, o, n] else cost[1, o, n]
                    for _ in range(_SQUARINGS):
                        ratio *= ratio
                    cost[0, o, n] += ratio
                else:
                    cost[0, o, n] += weight * 2 * (signal - snr * then) / (signal + (2 + snr) * then)
        if not problem.is_max_min:
            for n in range(N):
                cost[0, o, n] = cost[1, o, n] = 2 - (value + cost[0, o, n]) / best
    return cost


@kernel
def _cheapest_move(cost: Array, frozen: Array, step: int) -> tuple[int, int]:
    """Its offset and its element. A move that sets a record comes first, whether it is frozen or not."""
    kind = int(step % _PERIOD >= _SOFT_STEPS)
    cheapest, offset, element = math.inf, 0, 0
    for o in range(cost.shape[1]):
        for n in range(cost.shape[2]):
            is_record = cost[1, o, n] < _RECORD
            price = cost[1, o, n] - 1 if is_record else cost[kind, o, n]
            if price < cheapest and (is_record or frozen[n] <= 0):
                cheapest, offset, element = price, o, n
    return offset, element


@kernel
def take_steps(problem: TabuProblem, walk: Walk, tenures: Array) -> None:
    """Take one step for each tenure, which is how long the element that it changes then stays frozen."""
    H, C, Y = problem.H, problem.C, problem.Y
    _, K, N = H.shape
    delta = np.empty((2, len(walk.offsets), N))
    for n in range(N):
        _list_moves(walk, n, delta)
    cost = _price_moves(problem, walk, delta)
    for step in range(len(tenures)):
        o, n = _cheapest_move(cost, walk.frozen, step)
        change = make_move(walk, o, n, tenures[step])
        for k in range(K):
            for j in range(C.shape[1]):
                path = change * complex(H[0, k, n], H[1, k, n]) * complex(C[0, j, n], C[1, j, n])
                Y[0, k, j] += path.real
                Y[1, k, j] += path.imag
        _list_moves(walk, n, delta)
        cost = _price_moves(problem, walk, delta)
