"""The exponential multiplier method, with preconditioned L-BFGS inside.

A *round* minimises the loss of `_users` by L-BFGS, with the users' multipliers held fixed. Then the
multipliers take the values of the loss's slopes, and the next round begins. The method has converged when a
round ends with the gap closed. The sum rate has no gap, and so takes a single round.

The optimiser never calls a model. Each model has these two loops of its own:

    while next_round(lbfgs):  # the multiplier method
        while next_point(lbfgs):  # L-BFGS
            ...  # put lbfgs.x back on its manifold, score it, and set lbfgs.gradient and lbfgs.scale

Both loops also end when it is time to pause. The next call then goes on where they stopped.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel, record_type
from irslab.solvers.kernels._users import Score, Users

# The line search asks for this share of the predicted decrease (Armijo's rule). After a failed trial, it
# shortens the step by a factor between the next two.
_ARMIJO = 1e-4
_LEAST_SHRINK = 0.5
_MOST_SHRINK = 0.1

# L-BFGS's first guess at the inverse Hessian is a multiple of the preconditioner. The multiple is capped, and
# grows by this factor where the loss curves downwards.
_LARGEST_MULTIPLE = 1e3
_GROWTH = 3

# A round ends after two small steps in a row. A leftover decrease e moves the log SNRs by about sqrt(e). So a
# step is small if its decrease is under gap * min(_SMALL_STEP, _SMALL_STEP_PER_GAP * gap).
_SMALL_STEP = 0.003
_SMALL_STEP_PER_GAP = 0.4

# The sharpness doubles, up to a cap, after a round that leaves more than this share of the last round's gap.
_SLOW_ROUND = 0.6
_MOST_SHARPNESS = 1e7

_LEAST_MULTIPLIER = 1e-8  # lets a user who was far ahead come back into play
_ROUNDING = 1e-15  # a relative change of the loss that double precision cannot show
_LEAST_CURVATURE = 1e-30  # single precision could not divide by less

PROGRESS = record_type(
    tol=float,  # the gap at which the method has converged
    pause_at=int,  # the count of evaluations at which it returns to Python
    evaluations=int,
    has_begun=bool,  # whether x has been evaluated in this round
    round_is_over=bool,
    converged=bool,
    out_of_range=bool,  # whether a gradient was not finite, which ends the run
    best_log_value=float,
    last_gap=float,  # the gap at the end of the previous round
    n_pairs=int,  # how many pairs have been stored since the memory was last cleared
    multiple=float,  # of the preconditioner
    small_steps=int,
    stalled=bool,  # whether a line search has failed, which ends the round
    length=float,  # of the trial step; 0 outside a line search
    base_loss=float,  # the loss where the line search began
    decrease=float,  # the decrease that a step of length 1 predicts
)


class Lbfgs(NamedTuple):
    """The optimiser's state, which carries over from one call to the next."""

    x: Array  # the point to evaluate, as one flat vector
    gradient: Array  # the loss's gradient there
    scale: Array  # a diagonal preconditioner: the inverse of each variable's curvature
    best: Array  # the x with the highest objective so far
    base: Array  # (3, size): the x where the line search began, its gradient, and the search direction
    pairs: Array  # (2, memory, size), in single precision: recent steps s and gradient changes y
    products: Array  # (2, memory): s . y for each pair, and its coefficient in the two-loop recursion
    progress: Any  # a `PROGRESS` record
    score: Score  # the loss at x
    users: Users  # how each fares at x, and its multiplier


class Part(NamedTuple):
    """Some of the variables, such as a beam. All three are views of the vectors of that name in `Lbfgs`."""

    x: Array
    gradient: Array
    scale: Array


@kernel
def _two_loop_recursion(lbfgs: Lbfgs) -> float:
    """Make x the base of a line search, and set its direction. Returns a full step's predicted decrease."""
    x, g, scale, _, base, pairs, products, progress, _, _ = lbfgs
    _, memory, size = pairs.shape
    count = progress.n_pairs
    oldest = max(count - memory + 1, 0)
    q = pairs[0, count % memory]  # the free slot serves as workspace
    for n in range(size):
        base[0, n] = x[n]
        base[1, n] = q[n] = g[n]
    for i in range(count - 1, oldest - 1, -1):
        slot = i % memory
        dot = np.float32(0)
        for n in range(size):
            dot += pairs[0, slot, n] * q[n]
        products[1, slot] = dot = np.float32(dot / products[0, slot])
        for n in range(size):
            q[n] -= dot * pairs[1, slot, n]
    multiple = progress.multiple
    for n in range(size):
        q[n] *= multiple * scale[n]
    for i in range(oldest, count):
        slot = i % memory
        dot = np.float32(0)
        for n in range(size):
            dot += pairs[1, slot, n] * q[n]
        dot = np.float32(products[1, slot] - dot / products[0, slot])
        for n in range(size):
            q[n] += dot * pairs[0, slot, n]
    decrease = 0.0
    for n in range(size):
        base[2, n] = q[n]
        decrease += q[n] * g[n]
    return decrease


@kernel
def _remember_step(lbfgs: Lbfgs) -> None:
    """Store the step just taken, if the loss curves upwards along it."""
    x, g, scale, _, base, pairs, products, progress, _, _ = lbfgs
    slot = progress.n_pairs % pairs.shape[1]
    sy = yy = 0.0
    for n in range(len(x)):
        s, y = x[n] - base[0, n], g[n] - base[1, n]
        pairs[0, slot, n], pairs[1, slot, n] = s, y
        sy += s * y
        yy += y * y * scale[n]
    if sy > _LEAST_CURVATURE:
        products[0, slot] = sy
        progress.multiple = min(sy / yy, _LARGEST_MULTIPLE)
        progress.n_pairs += 1
    else:
        progress.multiple = min(_GROWTH * progress.multiple, _LARGEST_MULTIPLE)


@kernel
def _shorten_step(progress: Any, loss: float) -> None:
    """After a failed trial, try the lowest point of the parabola through what is known."""
    predicted = progress.length * progress.decrease
    shrink = 0.5 * predicted / (loss - progress.base_loss + predicted)
    progress.length *= min(shrink, _LEAST_SHRINK) if shrink > _MOST_SHRINK else _MOST_SHRINK
    if progress.length * progress.decrease < _ROUNDING * (1 + abs(progress.base_loss)):
        progress.length = 0.0  # no step can be seen to help: go back, and end the round there
        progress.stalled = True
        progress.n_pairs = 0


@kernel
def _is_last_step(progress: Any, gap: float) -> bool:
    """Count the coming step if it is small, and say whether to end the round in its place."""
    target = max(gap, progress.tol)
    small = max(target * min(_SMALL_STEP, _SMALL_STEP_PER_GAP * target), _ROUNDING)
    progress.small_steps = progress.small_steps + 1 if progress.decrease < small else 0
    return progress.small_steps >= 2 or progress.stalled


@kernel
def _begin_line_search(lbfgs: Lbfgs) -> bool:
    """Choose a direction from x, and a step of length 1. Returns False if the round or the run ends here."""
    progress = lbfgs.progress
    progress.base_loss = lbfgs.score.loss
    progress.decrease = _two_loop_recursion(lbfgs)
    if not 0 <= progress.decrease < math.inf:  # the stored pairs mislead, so forget them
        progress.n_pairs = 0
        progress.multiple = 1.0
        progress.decrease = _two_loop_recursion(lbfgs)
    progress.out_of_range = not progress.decrease < math.inf
    progress.round_is_over = not progress.out_of_range and _is_last_step(progress, lbfgs.score.gap)
    progress.length = 0.0 if progress.out_of_range or progress.round_is_over else 1.0
    return progress.length > 0


@kernel
def next_point(lbfgs: Lbfgs) -> bool:
    """L-BFGS: given the loss and the gradient at x, move x to the next point to evaluate.

    Returns False, and leaves x where it is, if the round is over, or the run is out of range or must pause.
    """
    x, base, progress, score = lbfgs.x, lbfgs.base, lbfgs.progress, lbfgs.score
    if not progress.has_begun:  # a round begins by evaluating x itself
        progress.has_begun = True
        progress.evaluations += 1
        return True
    if score.log_value > progress.best_log_value:
        progress.best_log_value = score.log_value
        for n in range(len(x)):
            lbfgs.best[n] = x[n]

    required = progress.base_loss - _ARMIJO * progress.length * progress.decrease
    if progress.length > 0 and not score.loss <= required:  # the trial failed
        _shorten_step(progress, score.loss)
    else:
        if progress.length > 0:  # it succeeded
            _remember_step(lbfgs)
            progress.length = 0.0
        if progress.evaluations >= progress.pause_at or not _begin_line_search(lbfgs):
            return False

    length = progress.length
    for n in range(len(x)):
        x[n] = base[0, n] - length * base[2, n]
    progress.evaluations += 1
    return True


@kernel
def next_round(lbfgs: Lbfgs) -> bool:
    """The multiplier method: after a round, stop if the gap has closed, or else update the multipliers."""
    progress, score, users = lbfgs.progress, lbfgs.score, lbfgs.users
    progress.converged = progress.round_is_over and score.gap < progress.tol
    if not progress.round_is_over:  # L-BFGS has not begun, or has paused
        must_pause = progress.has_begun and progress.evaluations >= progress.pause_at
        return not (must_pause or progress.out_of_range)
    progress.round_is_over = progress.stalled = False
    progress.small_steps = 0
    if progress.converged:
        return False

    for k in range(len(users)):
        users[k].log_multiplier = math.log(users[k].slope + _LEAST_MULTIPLIER)
    if score.gap > max(_SLOW_ROUND * progress.last_gap, progress.tol):
        score.sharpness = min(2 * score.sharpness, _MOST_SHARPNESS)
    progress.last_gap = score.gap
    progress.has_begun = False
    return True
