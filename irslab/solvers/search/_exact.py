"""`solve`'s method "exact": the global max-min optimum on a surface whose settings are vectors of signs.

A cover writes each setting as a real vector v = [psi; 1] of signs. Take the user weights lambda of the bound.
Let S be the lambda-weighted form of the users' signals, and I that of their interference, as in
`proofs._fixed_beams`. If every user's SINR is over a target gamma, then v^T Q v > gamma for Q = S - gamma I.
For any diagonal D, v^T D v is just sum(d). So

    v^T (D - Q) v  <  sum(d) - gamma.

If D - Q is positive definite, this is an ellipsoid, and `kernels._decoder` lists the sign vectors in it. A
finished list proves that no other setting exceeds the target. The target begins near the bound, where the
list is short, and is lowered until it meets the best setting. Poor weights or a poor D only cost nodes.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import cholesky

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed
from irslab.model._problems import require_max_min
from irslab.model._surfaces import Surface, unit
from irslab.solvers.core._covers import Cover
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._results import Outcome, status_of
from irslab.solvers.kernels._compiling import call, steps_per_call
from irslab.solvers.kernels._decoder import decode, root
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import MARGIN, ROUNDING, relax
from irslab.solvers.search._fixed_beams import auto
from irslab.solvers.search._strategies import strategy_for

_MOST_SIGNS = 256  # the nodes grow exponentially, and few proofs succeed at half this size
_MOST_PATHS = 1e6  # of all signs, streams and users; each node visits one sign's

# The relaxation only supplies the weights and a first bound, so it is solved roughly.
_RELAXED_TOL = 1e-3
_RELAXED_EVALUATIONS = 2000

# The first target is this many dB under the bound, and each step down is this many times the last.
_FIRST_STEP_DB = 0.02
_STEP_GROWTH = 1.5

# `_least_volume` maximises det(D - Q)^weight / (sum(d) - gamma)^n. A weight of 1 would give the least volume,
# but then d can grow without end. Newton's method stops at a step of the second length, in its own metric.
_DETERMINANT_WEIGHT = 0.8
_NEWTON_TOL = 0.3
_NEWTON_STEPS = 50

_FLOPS_PER_PATH = 10  # of a node, for each real amplitude that it updates

Found = tuple[Array | None, float, int]  # the best psi that was met, a bound on any other, and the nodes


def cover_of_signs(surface: Surface, n_elements: int, n_users: int, n_streams: int) -> Cover:
    """The cover that writes this surface's settings as signs. Raises unless "exact" takes such a problem."""
    advice = 'Use the method "auto", and certified_gap_db to prove how far it is from the optimum.'
    covers = [cover for cover in strategy_for(surface).covers() if cover.real]
    if not covers:
        raise ValueError(f'"exact" needs Discrete(1), Discrete(2) or two States, found {surface}. {advice}')
    n_signs = n_elements * len(covers[0].radii)
    check.refuse_over('N x bits for "exact"', n_signs, _MOST_SIGNS, advice)
    check.refuse_over('N x bits x K x K for "exact"', n_signs * n_users * n_streams, _MOST_PATHS, advice)
    return covers[0]


def exact(
    data: ProblemData,
    surface: Surface,
    start: Array | None,
    seed: Seed,
    *,
    max_nodes: int = 10**8,
    tol: float = 1e-4,
) -> Outcome:
    """Find a good setting by "auto", and then list all that could be better. The seed is not used."""
    max_nodes, tol = check.integer("max_nodes", max_nodes, 1), check.number("tol", tol, 1e-9, 0.5)
    require_max_min(data.objective, 'The method "exact"')
    cover = cover_of_signs(surface, data.n_elements, data.n_users, data.n_streams)
    first = auto(data, surface, None, 0, restarts=0)
    phi = first.phi if first else surface.project(np.ones(data.n_elements))
    bound, nodes = 0.0, 0
    if first and data.D.size > 1:  # for a single user, "auto" is exact already
        phi = phi if start is None else data.best(phi, surface.project(start))
        covered = data.substituted(cover.centre, cover.radii)
        psi, bound, nodes = search_over(data.values(phi)[0], covered, cover, max_nodes, tol)
        phi = phi if psi is None else cover.to_phi(psi, surface)
    if nodes == max_nodes and (restarted := auto(data, surface, None, 0)):
        phi = data.best(phi, restarted.phi)
    value = data.values(phi)[0] if all(data.reachable) else 0.0
    bound = float(max(bound, value) * (1 + MARGIN)) if all(data.reachable) else 0.0
    return Outcome(phi, status_of(bound <= value * (1 + tol)), info={"bound": bound, "nodes": nodes})


def search_over(value: float, data: ProblemData, cover: Cover, max_nodes: int, tol: float) -> Found:
    """Search the signs of the cover's own problem, `data`, for an objective over `value`."""
    relaxed = relax(FixedBeamsRelaxed(data, cover), _RELAXED_TOL, _RELAXED_EVALUATIONS)
    bound, weights, d, *_ = relaxed.certificate
    users = np.argsort(-weights)  # those with high weights end most branches, and so are tried first
    paths = _real_paths(data)[:, users]
    seen = np.flatnonzero(paths.any(axis=(1, 2)))  # a sign that no user sees would only double the tree
    weighted, d = paths[seen] * np.sqrt(weights[users, None]), d[seen]
    S, I = (np.tensordot(part, part, ([1, 2], [1, 2])) for part in np.dsplit(weighted, [2]))

    psi, tree, nodes, step_db = None, None, 0, _FIRST_STEP_DB
    slack = 1 + tol / 2  # the other half of the tolerance is left for rounding
    while bound > value * slack and nodes < max_nodes:
        target = max(bound * 10 ** (-step_db / 10), value * slack)
        if tree is None or data.n_streams > 1:  # without interference, one D serves every target
            d, total, order, L = _ellipsoid(S, I, d, target)
        tree, i = root(L, paths[seen[order]]), len(L) - 1
        while i < len(L) and nodes < max_nodes:
            budget = min(steps_per_call(_FLOPS_PER_PATH * paths[0].size), max_nodes - nodes)
            i, value, visited = call(decode, tree, i, total - target, value, budget)
            target = max(target, value * slack)  # a setting over the target shrinks the ellipsoid
            nodes += visited
        if tree.best.any():
            v = np.ones(len(paths))
            v[seen[order]] = tree.best
            psi = v[:-1] * v[-1]
        bound = target if i == len(L) else bound
        step_db *= _STEP_GROWTH
    return psi, bound, nodes


def _real_paths(data: ProblemData) -> Array:
    """`Tree.paths`. Each amplitude is turned to make its direct path real, which tightens `Tree.reach`."""
    rows = data.rows()
    rows *= unit(rows[..., -1:]).conj()
    signal = rows[data.wanted] / np.sqrt(data.weights)[:, None]
    others = rows[~data.wanted].reshape(len(rows), -1, rows.shape[2])
    return np.hstack([signal[:, None], others]).transpose(2, 0, 1).copy().view(float)


def _ellipsoid(S: Array, I: Array, d: Array, target: float) -> tuple[Array, float, list[int], Array]:
    """A small ellipsoid for this target, found from an earlier d.

    Returns the new d; its sum, with a margin for rounding; an order of the signs; and the lower triangular L
    for which L L^T is D - Q in that order. Only a positive definite matrix has such a factor.
    """
    Q = S - target * I
    margin = ROUNDING * len(d) * (S.trace() + target * I.trace() + np.abs(d).sum())
    d = _raised(d, Q) + margin
    if I.any() and d.sum() > target:
        d = _raised(_least_volume(d, Q, target), Q) + margin
    form = np.diag(d) - Q
    order = _smallest_pivots_first(form)
    L = cholesky(form[np.ix_(order, order)], lower=True).copy()
    return d, d.sum() + margin + MARGIN * np.abs(d).sum(), order, L


def _raised(d: Array, Q: Array) -> Array:
    """d, with all its entries raised alike until D - Q is positive semidefinite."""
    return d - min(np.linalg.eigvalsh(np.diag(d) - Q)[0], 0)


def _least_volume(d: Array, Q: Array, target: float) -> Array:
    """Newton's method for the d whose ellipsoid has nearly the least volume."""
    d = d + (d.sum() - target) / len(d)  # it is slow near a singular D - Q
    with suppress(np.linalg.LinAlgError):  # the present d will do
        for _ in range(_NEWTON_STEPS):
            X = np.linalg.inv(np.diag(d) - Q)
            slope = X.diagonal() - len(d) / (_DETERMINANT_WEIGHT * (d.sum() - target))
            step = np.linalg.solve(X * X, slope)
            length = np.sqrt(abs(slope @ step))
            d += step / (1 + length)  # so short a step keeps D - Q positive definite
            if length < _NEWTON_TOL or d.sum() <= target:
                break
    return d


def _smallest_pivots_first(form: Array) -> list[int]:
    """An order for Cholesky's factorisation. The decoder then begins with the signs that matter most."""
    order: list[int] = []
    for _ in range(len(form)):
        pivots = form.diagonal().copy()
        pivots[order] = np.inf
        order.append(int(pivots.argmin()))
        row = form[order[-1]]
        form = form - row[:, None] * (row / row[order[-1]])
    return order
