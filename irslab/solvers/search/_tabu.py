"""Tabu search over a finite set of values: how long it walks, and how its kernels are set up."""

from collections.abc import Callable
from functools import partial

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._problems import MaxMin
from irslab.solvers.core._beams import uplink_powers
from irslab.solvers.core._data import ProblemData, Task, lift
from irslab.solvers.kernels import _joint_tabu
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._joint_tabu import Links, Targets, Uplink
from irslab.solvers.kernels._products import TINY, join, split
from irslab.solvers.kernels._tabu import TabuProblem, Walk, take_steps
from irslab.solvers.search._restarts import Search

# With fixed beams, little is found after this many steps per element, or after the second number on a small
# surface. Beams that follow the moves need only one step per element, or the third number.
_STEPS_PER_ELEMENT = 5
_USUAL_STEPS = 400
_USUAL_JOINT_STEPS = 250

# One walk is cut short after about a second. The joint walk's matrix products do more flops in that time.
# The counts of flops below are rough fits. They set where that cut falls, and so can change a large answer.
_MOST_FLOPS = 2e9
_MOST_JOINT_FLOPS = 1.2e10
_LEAST_STEPS = 10

# An element stays frozen for up to 4 + N / 8 steps, and at most this many with fixed beams and with free
# ones. Shorter tenures cycle, and longer ones wander.
_LONGEST_TENURE = 40
_LONGEST_JOINT_TENURE = 12

# A start's multicast beam may all but miss a user. Its min SNR then counts as this share of that user's gain.
_LEAST_BEAM_SHARE = 1e-3


def begin_walk(alphabet: Array, letters: Array) -> Walk:
    """A walk from `alphabet[letters]`, whose moves go 1, 2, 4, ... letters either way."""
    strides = 2 ** np.arange(len(alphabet).bit_length() - 1)
    offsets = np.unique(np.append(strides, len(alphabet) - strides))
    return Walk(alphabet, offsets, letters.copy(), np.zeros_like(letters), letters.copy(), np.array([-1.0]))


def walk_for_fixed_beams(data: ProblemData, walk: Walk, search: Search, share: float, usual: int = 0) -> None:
    """Take this share of the usual steps, whose number depends on N unless it is given."""
    Y = split(data.amplitudes(lift(walk.alphabet[walk.letters]))[0])
    is_max_min = isinstance(data.objective, MaxMin)
    problem = TabuProblem(
        split(data.H), split(data.C), data.own, data.split_B, data.leak, is_max_min, data.weights, Y
    )
    flops = data.H.size * (25 * len(walk.offsets) + 8 * data.n_streams)
    usual = usual or max(_STEPS_PER_ELEMENT * data.n_elements, _USUAL_STEPS)
    steps = share * min(usual, _MOST_FLOPS / flops)
    _take(partial(call, take_steps, problem, walk), walk, search, steps, flops, _LONGEST_TENURE)


def walk_for_multicast(task: Task, transmit: Array, walk: Walk, search: Search, share: float) -> Array:
    """The same, with a beam that follows each move. Returns `transmit` at the walk's best letters."""
    links = _links(task, task.user_side / np.sqrt(task.weights)[:, None], walk)
    beam = join(transmit)[0] / np.linalg.norm(transmit)
    received, weakest_gain = links.E @ beam, squared(links.E).sum(axis=1).min()
    walk.best_value[0] = max(squared(received).min(), _LEAST_BEAM_SHARE * weakest_gain, TINY)
    targets = Targets(received / np.sqrt(walk.best_value), np.zeros(len(received)), beam)
    flops = 10 * min(links.E.shape) * len(received) ** 2
    take = partial(call, _joint_tabu.take_multicast_steps, links, walk, targets)
    _take_jointly(take, links, walk, search, share, flops)
    return split(beam[None])


def walk_for_downlink(task: Task, transmit: Array, walk: Walk, search: Search, share: float) -> Array:
    """The same, with beams that follow each move. Returns `transmit` at the walk's best letters."""
    links = _links(task, task.user_side, walk)
    q = uplink_powers(transmit)
    uplink = Uplink(isinstance(task.objective, MaxMin), task.weights, q, q.copy())
    flops = 50 * len(q) ** 3
    take_steps = partial(call, _joint_tabu.take_downlink_steps, links, walk, uplink)
    _take_jointly(take_steps, links, walk, search, share, flops)
    return np.log(uplink.best_q + TINY)


def _links(task: Task, user_side: Array, walk: Walk) -> Links:
    H, F = np.hsplit(user_side, [len(walk.letters)])
    G = task.channels.G
    E = (H * walk.alphabet[walk.letters]) @ G.conj() + F
    return Links(H.copy(), G.T.copy(), squared(G).sum(axis=1), E)


def _take_jointly(
    take: Callable[[Array], None], links: Links, walk: Walk, search: Search, share: float, beam_flops: float
) -> None:
    """`_take` for beams that follow. `beam_flops` is what it costs to adapt them after a move."""
    (K, N), M = links.H.shape, len(links.GT)
    flops = N * K * (16 * M + 8 * K + 40 * len(walk.offsets)) + beam_flops
    steps = share * min(max(N, _USUAL_JOINT_STEPS), _MOST_JOINT_FLOPS / flops)
    _take(take, walk, search, steps, flops, _LONGEST_JOINT_TENURE)


def _take(
    take: Callable[[Array], None], walk: Walk, search: Search, steps: float, flops: float, tenure: int
) -> None:
    """Have `take` make about so many steps of so many flops, with random tenures of at most `tenure`."""
    N = len(walk.letters)
    count = search.moves or max(_LEAST_STEPS, int(steps))
    longest = min(N - 1, 4 + N // 8, tenure)
    chunk = steps_per_call(flops)
    for done in range(0, count, chunk):
        take(search.rng.integers(min(1, longest), longest + 1, min(chunk, count - done), np.intp))
