"""Tabu search over a finite set of values: how long it walks, and how its two kernels are set up."""

from contextlib import suppress
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._problems import MaxMin
from irslab.solvers.core._beams import uplink_powers
from irslab.solvers.core._data import ProblemData, Task, lift
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._joint_tabu import MAX_MIN, MULTICAST, SUM_RATE, JointProblem, take_joint_steps
from irslab.solvers.kernels._products import TINY, join, split
from irslab.solvers.kernels._tabu import TabuProblem, Walk, take_steps
from irslab.solvers.search._restarts import Search

# With fixed beams, little is found after this many steps per element, or after the second number on a small
# surface. Beams that follow the moves need only one step per element, or the third number.
_STEPS_PER_ELEMENT = 5
_USUAL_STEPS = 400
_USUAL_JOINT_STEPS = 250

# One walk is cut short after about a second. The joint walk's matrix products do more flops in that time.
_MOST_FLOPS = 2e9
_MOST_JOINT_FLOPS = 1.2e10
_LEAST_STEPS = 10

# An element stays frozen for up to 4 + N / 8 steps, and at most this many with fixed beams and with free
# ones. Shorter tenures cycle, and longer ones wander.
_LONGEST_TENURE = 40
_LONGEST_JOINT_TENURE = 12

# A start's multicast beam may all but miss a user. Its min SNR then counts as this share of that user's gain.
_LEAST_BEAM_SHARE = 1e-3


def walk_for_fixed_beams(
    data: ProblemData, alphabet: Array, letters: Array, search: Search, share: float
) -> Array:
    """The best phi that tabu search meets from `alphabet[letters]`, in this share of the usual steps."""
    problem = TabuProblem(
        H=split(data.H),
        C=split(data.C),
        own=data.own,
        signal=data.split_signal,
        leak=data.leak,
        is_max_min=isinstance(data.objective, MaxMin),
        weights=data.weights,
        alphabet=split(alphabet),
        offsets=_offsets(alphabet),
        Y=split(data.amplitudes(lift(alphabet[letters]))[0]),
    )
    flops = data.H.size * (25 * len(problem.offsets) + 8 * data.n_streams)
    steps = share * min(max(_STEPS_PER_ELEMENT * len(letters), _USUAL_STEPS), _MOST_FLOPS / flops)
    walk = _begin(letters, value=-1.0)
    _take(take_steps, problem, walk, search, steps, flops, _LONGEST_TENURE)
    return alphabet[walk.best_letters]


def walk_for_free_beams(
    task: Task, transmit: Array, alphabet: Array, letters: Array, search: Search, share: float
) -> tuple[Array, Array]:
    """The same, with beams that follow each move. Also returns the `transmit` variables at that phi."""
    N, K, M = len(letters), len(task.weights), task.channels.n_antennas
    is_multicast = task.mode == "multicast"
    rows = task.user_side / np.sqrt(task.weights)[:, None] if is_multicast else task.user_side
    H, GH = rows[:, :N].copy(), task.channels.G.T.copy()
    C = (H * alphabet[letters]) @ GH.conj().T + rows[:, N:]
    q, beam, targets, value = np.ones(K), np.zeros(M, complex), np.ones(K, complex), 0.0
    if is_multicast:
        beam = join(transmit)[0] / np.linalg.norm(transmit)
        value = max(squared(C @ beam).min(), _LEAST_BEAM_SHARE * squared(C).sum(axis=1).min(), TINY)
        targets = C @ beam / np.sqrt(value)
    else:
        q = uplink_powers(transmit)
    problem = JointProblem(
        kind=MULTICAST if is_multicast else MAX_MIN if isinstance(task.objective, MaxMin) else SUM_RATE,
        H=H,
        GH=GH,
        g=squared(GH).sum(axis=0),
        weights=task.weights,
        alphabet=alphabet,
        offsets=_offsets(alphabet),
        C=C,
        q=q,
        multipliers=np.zeros(K),
        targets=targets,
        best_q=q.copy(),
        best_beam=beam,
    )
    flops = (
        N * K * (16 * M + 8 * K + 40 * len(problem.offsets))
        + (10 * min(K, M) if is_multicast else 50 * K) * K**2
    )
    steps = share * min(max(N, _USUAL_JOINT_STEPS), _MOST_JOINT_FLOPS / flops)
    walk = _begin(letters, value)
    with suppress(np.linalg.LinAlgError):  # the noise was lost in rounding, so the walk ends with its best
        _take(take_joint_steps, problem, walk, search, steps, flops, _LONGEST_JOINT_TENURE)
    return alphabet[walk.best_letters], split(beam[None]) if is_multicast else np.log(problem.best_q + TINY)


def _offsets(alphabet: Array) -> Array:
    """A move goes 1, 2, 4, ... letters either way."""
    strides = 2 ** np.arange(len(alphabet).bit_length() - 1)
    return np.unique(np.append(strides, len(alphabet) - strides))


def _begin(letters: Array, value: float) -> Walk:
    return Walk(letters.copy(), np.zeros(len(letters), np.intp), letters.copy(), best_value=np.array([value]))


def _take(
    kernel: Any, problem: Any, walk: Walk, search: Search, steps: float, flops: float, tenure: int
) -> None:
    """Take about so many steps, each of so many flops, with random tenures of at most `tenure`."""
    N = len(walk.letters)
    count = search.moves or max(_LEAST_STEPS, int(steps))
    longest = min(N - 1, 4 + N // 8, tenure)
    chunk = steps_per_call(flops)
    for done in range(0, count, chunk):
        tenures = search.rng.integers(min(1, longest), longest + 1, min(chunk, count - done), np.intp)
        call(kernel, problem, walk, tenures)
