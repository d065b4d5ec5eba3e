"""Proofs about SNR targets: that they are out of reach at any power, or that they need some least power."""

import math
from collections.abc import Callable

import numpy as np

from irslab.model._checks import Array
from irslab.solvers.core._data import Task
from irslab.solvers.proofs._relaxation import ROUNDING

_PROVED = "the targets are out of reach at any power, and that is proved"

# The secant method in the power takes about four steps; the count is a safeguard. A step is at most 30 dB.
# Interference flattens the bound, but no slope is taken to be under the last number.
_POWER_STEPS = 20
_LONGEST_POWER_STEP = np.log(1e3)
_LEAST_SLOPE = 0.02


class UnreachableTargets(ValueError):
    """The error that `least_power` raises if it finds no design that meets the targets.

    It is a subclass of `ValueError`. Invalid input raises a plain `ValueError` instead. `proved` and `power`
    are also attributes.

    Args:
        message: The text of the error.
        proved: Whether it is proved that no design meets the targets with `power` or less.
        power: In watts. It is infinite if the proof holds at any power, and is otherwise the largest power
            that was tried.
    """

    def __init__(self, message: str, proved: bool = True, power: float = math.inf) -> None:
        super().__init__(message)
        self.proved = proved
        self.power = power


def refuse_unreachable(task: Task) -> None:
    """Raise an error if the channels cannot carry the targets, which are the weights of the objective.

    In the dual uplink, with E the effective channels times the roots of the powers,
    sum_k SINR_k / (1 + SINR_k) = tr(E E^H (I + E E^H)^-1), which is under the rank of E. And E is
    [h, f] times a diagonal matrix times [conj(G); I], so no phi lifts its rank over that of either side.

    That holds for any group of users. Besides all of them, try those whom the bound of `_streams` finds with
    no leftover channel: their direct paths, if they have any, add no direction to those of G.
    """
    if not task.reachable.all():
        raise UnreachableTargets(f"{_PROVED}: no path reaches user {task.reachable.argmin()}")
    if task.mode == "multicast":
        return
    c = task.channels
    _, values, right = np.linalg.svd(c.G.conj(), full_matrices=False)
    spanned = right[values > ROUNDING * values.max(initial=0)]
    leftover = c.f - c.f @ spanned.conj().T @ spanned
    within_G = np.linalg.norm(leftover, axis=1) <= ROUNDING * np.linalg.norm(c.f, axis=1)
    groups = [np.arange(c.n_users)] + ([] if within_G.all() else [np.flatnonzero(within_G)])
    for group in filter(len, groups):
        streams = min(_rank(np.hstack([c.h, c.f])[group]), _rank(np.vstack([c.G.conj(), c.f[group]])))
        targets = task.weights[group]
        if (1 / (1 + targets)).sum() <= len(group) - streams:  # the same sum, without its rounding near 1
            load = (targets / (1 + targets)).sum()
            whom = "" if len(group) == c.n_users else f" over the users {group.tolist()}"
            raise UnreachableTargets(
                f"{_PROVED}: the sum of target / (1 + target){whom} is {load:.4g}, "
                f"and must be under {streams}, the number of streams that their channels can carry. "
                "Lower the targets, or serve fewer users."
            )


def power_needed(bound_at: Callable[[float], float], power: float, tol: float) -> float:
    """A power under which no design meets the targets, which some design does at `power`.

    `bound_at` bounds min_k SNR_k / target_k at a given power. No SNR rises faster than the power, so a bound
    of b <= 1 at some power proves that the targets take 1 / b times as much.
    The secant method, on logarithms, seeks a power whose bound is just under 1.
    """
    aim = np.log1p(-2 * tol)
    needed = 0.0
    slope = 1.0
    log_bound = np.log(bound_at(power))
    for _ in range(_POWER_STEPS):
        step = np.clip((aim - log_bound) / slope, -_LONGEST_POWER_STEP, _LONGEST_POWER_STEP)
        power = max(power * np.exp(step), needed)
        previous, log_bound = log_bound, np.log(bound_at(power))
        if log_bound <= 0:
            needed = max(needed, power / np.exp(log_bound))
        if 3 * aim <= log_bound <= 0:
            break
        slope = np.clip((log_bound - previous) / (step or 1), _LEAST_SLOPE, 1)
    return float(needed)


def _rank(matrix: Array) -> int:
    """The rank, up to rounding, with rows and columns first brought to one size."""
    for axis in 0, 1:
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1)
    return int(np.linalg.matrix_rank(matrix))
