"""A sphere decoder: it lists the vectors v of n signs for which ||v L||^2 is under a limit.

L is lower triangular, so entry i of the row v L depends only on the signs from i on. The signs are decided
from the last to the first, and each completes one entry, whose square is added to a sum. A branch ends as
soon as that sum reaches the limit. A *node* is one sign tried, and a *leaf* is a whole v.

A branch also ends if some user is too weak whatever the open signs are. Each of them can move an amplitude by
at most the size of its path. At a leaf no sign is open, so the same test gives the true min SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.kernels._compiling import kernel


class Tree(NamedTuple):
    """One search. The arrays from `v` on hold its place, and carry over from one call to the next.

    An amplitude is two real numbers. Each user has 2 J of them, of which the first two are its signal.
    """

    L: Array  # (n, n)
    paths: Array  # (n, K, 2 J): what each sign adds to the amplitudes
    reach: Array  # (n, K, 2 J): the most that the signs before i can add
    v: Array  # (n,)
    Y: Array  # (n + 1, K, 2 J): what the signs from i on have added
    vL: Array  # (n + 1, n): what they have added to v L
    sums: Array  # (n,): the sum of the squares of v L, from entry i on
    flipped: Array  # (n,): that sum with sign i flipped, or infinity once this has been tried
    best: Array  # (n,): the best leaf, or zeros if none has beaten the value


def root(L: Array, paths: Array) -> Tree:
    """A new search, at the last sign. Since v and -v are the same setting, that sign is never flipped."""
    n, sizes = len(L), np.abs(paths)
    reach = np.cumsum(sizes, axis=0) - sizes
    Y, vL = np.zeros((n + 1, *paths.shape[1:])), np.zeros((n + 1, n))
    sums, flipped = np.full(n, L[-1, -1] ** 2), np.full(n, math.inf)
    return Tree(L, paths, reach, np.ones(n), Y, vL, sums, flipped, np.zeros(n))


@kernel
def decode(tree: Tree, i: int, limit: float, value: float, max_nodes: int) -> tuple[int, float, int]:
    """Go on from sign i, and keep any leaf whose min SINR is over `value`.

    Returns the new i, which is n once the whole tree is searched; the new value; and the count of nodes.
    """
    L, paths, reach, v, Y, vL, sums, flipped, best = tree
    for node in range(1, max_nodes + 1):
        sign, k = v[i], 0
        hope = math.inf if sums[i] < limit else 0.0  # the most that this branch's min SINR can be
        while hope > value and k < Y.shape[1]:
            re = Y[i, k, 0] = Y[i + 1, k, 0] + sign * paths[i, k, 0]
            im = Y[i, k, 1] = Y[i + 1, k, 1] + sign * paths[i, k, 1]
            signal = (abs(re) + reach[i, k, 0]) ** 2 + (abs(im) + reach[i, k, 1]) ** 2
            rest = 1.0
            for j in range(2, Y.shape[2]):
                leak = Y[i, k, j] = Y[i + 1, k, j] + sign * paths[i, k, j]
                rest += max(abs(leak) - reach[i, k, j], 0.0) ** 2
            hope = min(hope, signal / rest)
            k += 1

        if hope > value and i > 0:  # decide the next sign, beginning with the one that adds less
            for n in range(i):
                vL[i, n] = vL[i + 1, n] + sign * L[i, n]
            i -= 1
            v[i] = -math.copysign(1.0, vL[i + 1, i])
            sums[i] = sums[i + 1] + (abs(vL[i + 1, i]) - L[i, i]) ** 2
            flipped[i] = sums[i + 1] + (abs(vL[i + 1, i]) + L[i, i]) ** 2
            continue
        if hope > value:  # a better leaf
            value = hope
            for n in range(len(v)):
                best[n] = v[n]

        while flipped[i] >= limit:  # go back to the latest sign whose other value is under the limit
            i += 1
            if i == len(v):
                return i, value, node
        v[i] = -v[i]
        sums[i] = flipped[i]
        flipped[i] = math.inf
    return i, value, max_nodes
