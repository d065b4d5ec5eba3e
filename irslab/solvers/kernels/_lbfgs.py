"""The one optimiser: the exponential multiplier method, with preconditioned L-BFGS inside.

A round minimises the smoothed objective for fixed weights w; then w becomes the softmax weights. The
weighted mean level exceeds the least level by a gap that is zero exactly when complementary slackness holds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._jit import by_type, kernel, part
from irslab.solvers.kernels._joint import JointDownlink, JointMulticast, joint_downlink, joint_multicast
from irslab.solvers.kernels._objective import OneStream, Streams, Users, one_stream, streams

evaluate = by_type(
    {OneStream: one_stream, Streams: streams, JointMulticast: joint_multicast, JointDownlink: joint_downlink}
)

# Slots of `State.numbers`, which carries the optimiser from one call to the next.
BEST, GAP, STEP, PAIRS, EVALUATIONS, VALUE, CALM = range(7)


class State(NamedTuple):
    x: Array  # the objective reads x (and puts it back on its spheres), and writes the next two
    gradient: Array
    scale: Array
    best: Array  # the x with the highest least level so far
    work: Array  # (3, size): the last accepted x, its gradient, and the search direction
    pairs: Array  # (2, memory, size): steps and gradient changes, in single precision
    products: Array  # (2, memory)
    numbers: Array


@part
def _direction(state: State) -> float:
    """The two-loop recursion. Keeps the current point in `work`, and returns the predicted decrease."""
    g, work, pairs, products = state.gradient, state.work, state.pairs, state.products
    size, memory, count = len(g), pairs.shape[1], int(state.numbers[PAIRS])
    q, oldest = pairs[0, count % memory], max(count - memory + 1, 0)  # the free slot serves as workspace
    for n in range(size):
        work[0, n], work[1, n], q[n] = state.x[n], g[n], g[n]
    for i in range(count - 1, oldest - 1, -1):
        slot, dot = i % memory, np.float32(0)
        for n in range(size):
            dot += pairs[0, slot, n] * q[n]
        products[1, slot] = dot = np.float32(dot / products[0, slot])
        for n in range(size):
            q[n] -= dot * pairs[1, slot, n]
    step = state.numbers[STEP]
    for n in range(size):
        q[n] *= step * state.scale[n]
    for i in range(oldest, count):
        slot, dot = i % memory, np.float32(0)
        for n in range(size):
            dot += pairs[1, slot, n] * q[n]
        dot = np.float32(products[1, slot] - dot / products[0, slot])
        for n in range(size):
            q[n] += dot * pairs[0, slot, n]
    decrease = 0.0
    for n in range(size):
        work[2, n] = q[n]
        decrease += q[n] * g[n]
    return decrease


@part
def _remember(state: State) -> None:
    """Store the step just taken, if the objective curves upwards along it."""
    pairs, numbers = state.pairs, state.numbers
    slot = int(numbers[PAIRS]) % pairs.shape[1]
    sy = yy = 0.0
    for n in range(len(state.x)):
        s, y = state.x[n] - state.work[0, n], state.gradient[n] - state.work[1, n]
        pairs[0, slot, n], pairs[1, slot, n] = s, y
        sy += s * y
        yy += y * y * state.scale[n]
    if sy > 1e-30:
        state.products[0, slot], numbers[STEP] = sy, min(sy / yy, 1e3)
        numbers[PAIRS] += 1
    else:
        numbers[STEP] = min(3 * numbers[STEP], 1e3)


@part
def _reweigh(state: State, users: Users, gap: float, tol: float) -> None:
    """End a round. The floor lets a user who was far ahead come back into play."""
    for k in range(len(users.share)):
        users.log_weight[k] = math.log(users.share[k] + 1e-8)
    if gap > max(0.6 * state.numbers[GAP], tol):
        users.sharpness[0] = min(2 * users.sharpness[0], 1e7)
    state.numbers[GAP] = gap


@kernel
def optimise(model: Any, users: Users, state: State, tol: float, budget: int) -> bool:
    """Raise the least level for about `budget` evaluations. True once converged; else call again."""
    x, work, numbers = state.x, state.work, state.numbers
    stop = numbers[EVALUATIONS] + budget
    accepted = decrease = length = 0.0  # length 0 marks an evaluation outside a line search
    calm, resuming = int(numbers[CALM]), numbers[BEST] > -math.inf
    while True:
        if not resuming:
            numbers[VALUE] = evaluate(model, users)
            numbers[EVALUATIONS] += 1
        value, resuming = numbers[VALUE], False
        least, mean = math.inf, 0.0
        for k in range(len(users.level)):
            least = min(least, users.level[k])
            mean += users.share[k] * users.level[k]
        if least > numbers[BEST]:
            numbers[BEST] = least
            for n in range(len(x)):
                state.best[n] = x[n]
        if length > 0 and not value <= accepted - 1e-4 * length * decrease:
            guess = 0.5 * length * decrease / (value - accepted + length * decrease)
            length *= min(guess, 0.5) if guess > 0.1 else 0.1
            if length * decrease < 1e-15 * (1 + abs(accepted)):  # down to rounding error: go back
                length, calm, numbers[PAIRS] = 0.0, calm + 3, 0
        else:
            if length > 0:
                _remember(state)
            if numbers[EVALUATIONS] >= stop:
                numbers[CALM] = calm
                return False
            accepted, gap = value, mean - least
            decrease, length = _direction(state), 1.0
            if not 0 <= decrease < math.inf:
                numbers[PAIRS], numbers[STEP] = 0, 1.0
                decrease = _direction(state)
            # A leftover decrease e moves the levels by about sqrt(e), which must be small beside the gap.
            target = max(gap, tol)
            enough = max(target * min(0.003, 0.4 * target), 1e-15)
            calm = calm + 1 if calm > 2 or decrease < enough else 0
            if calm > 1:
                if gap < tol:
                    numbers[CALM] = 0
                    return True
                _reweigh(state, users, gap, tol)
                length, calm = 0.0, 0
        for n in range(len(x)):
            x[n] = work[0, n] - length * work[2, n]
