"""Searches over a finite alphabet."""

import numpy as np

from irslab.model._checks import Array
from irslab.model._surfaces import Discrete, Surface
from irslab.solvers._forms import Forms, lift
from irslab.solvers.kernels._jit import split, steps_per_call
from irslab.solvers.kernels._tabu import Board, Walk, search


def one_user_optimum(forms: Forms, surface: Discrete) -> Array:
    """The exact optimum for one user, in O(N log N).

    For a given direction of the sum, each term picks the state nearest to it. Letting the direct path pick
    a state too makes the problem repeat every 2 pi / L, and within that sector each term changes its choice
    once. So sort those N + 1 angles, and try the N + 1 sums.
    """
    terms, step = forms.signal[0], 2 * np.pi / 2**surface.bits
    states, past = np.divmod(-np.angle(terms), step)
    order = np.argsort(-past)
    turned = terms * np.exp(1j * step * states)
    sums = turned.sum() + np.cumsum(turned[order]) * (np.exp(1j * step) - 1)
    states[order[: np.abs(sums).argmax() + 1]] += 1
    return surface.project(np.exp(1j * step * (states[:-1] - states[-1])))


def search_alphabet(
    forms: Forms,
    surface: Surface,
    phi: Array,
    rng: np.random.Generator,
    moves: int | None = None,
    effort: float = 1,
) -> Array:
    """The best point that tabu search meets from the states nearest phi. `Practical` lends it 16 phases."""
    count = 2**surface.bits if isinstance(surface, Discrete) else 16
    alphabet = surface.project(np.exp(2j * np.pi * np.arange(count) / count))
    steps = 2 ** np.arange(count.bit_length() - 1)
    offsets, (users, n) = np.unique(np.append(steps, count - steps)), forms.H.shape
    signal, leak = split(forms.signal[:, :-1]), np.ascontiguousarray(forms.leak[:, :-1])
    board = Board(split(forms.H), split(forms.C), forms.own, signal, leak, split(alphabet), offsets)
    state = np.rint(np.angle(phi) * count / (2 * np.pi)).astype(np.intp) % count
    Y = split(forms.amplitudes(lift(alphabet[state]))[0])
    walk = Walk(
        state=state,
        best=state.copy(),
        frozen=np.zeros(n, np.intp),
        Y=Y,
        level=np.array([-1.0]),
        delta=np.empty((2, len(offsets), n)),
        cost=np.empty((2, len(offsets), n)),
        others=np.empty_like(Y),
        cross=np.zeros((2, users, n)),
        rest=np.empty(users),
    )
    flops = users * n * (25 * len(offsets) + 8 * forms.n_streams)
    if moves is None:
        effort *= 1 if isinstance(surface, Discrete) else 0.1  # a gradient does the fine work there
        moves = max(10, int(effort * min(max(5 * n, 400), 2e9 / flops)))
    longest, chunk = min(n - 1, 4 + n // 8, 40), steps_per_call(flops)
    for done in range(0, moves, chunk):
        search(board, walk, rng.integers(min(1, longest), longest + 1, min(chunk, moves - done), np.intp))
    return alphabet[walk.best]
