"""The one restart loop, and the one policy for how many starts it takes.

Strong direct paths fix the phase at which each user should receive, and leave one basin. Where the surface
outweighs them the users' phases are free, and local optima can lie 2 dB apart. Such a problem is *rugged*.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from irslab.solvers.search import _tuning as tuning
from irslab.solvers.search._point import P, Point
from irslab.solvers.search.surfaces._strategy import Strategy


class Plan(NamedTuple):
    restarts: int  # at most
    may_stop: bool = False  # once starts agree, or one comes within reach of a bound
    rugged: bool = False


def search(
    strategy: Strategy, first: P, later: Callable[[Plan], Iterator[P]], restarts: int | None
) -> tuple[P, list[float]]:
    """Climb from the first start and from `restarts` more; None leaves their number to the policy.

    Returns the best point, and the level from each start; that list is empty if no restart was planned.
    """
    best = strategy.climb(first)
    plan = _plan(strategy, best) if restarts is None else Plan(restarts)
    if not plan.restarts:
        return best, []
    levels = [best.level]
    for start in later(plan):
        if plan.may_stop and best.level >= start.ceiling * tuning.WITHIN_REACH:
            break
        found = strategy.climb_again(start)
        levels.append(found.level)
        if found.level > best.level:
            best = found
        if len(levels) > plan.restarts or (plan.may_stop and _starts_agree(levels, plan, len(best.phi))):
            break
    return best, levels


def _plan(strategy: Strategy, first: Point) -> Plan:
    """How many restarts can pay, given the first local optimum."""
    n_elements = len(first.phi)
    restarts = strategy.restarts(first)
    if first.n_users == 1 or n_elements > tuning.largest_rugged_surface(first.has_interference):
        return Plan(restarts, may_stop=True)
    shared = n_elements <= tuning.ELEMENTS_PER_USER * first.n_users or first.has_free_multicast_beam
    small = shared and n_elements <= tuning.SMALL_SURFACE
    rugged = first.is_rugged()
    if small:
        restarts = max(restarts, tuning.SMALL_RUGGED_RESTARTS if rugged else tuning.SMALL_RESTARTS)
    elif rugged or first.beam_is_crowded():
        restarts = max(restarts, tuning.RUGGED_RESTARTS)
    return Plan(restarts, may_stop=True, rugged=rugged)


def _starts_agree(levels: list[float], plan: Plan, n_elements: int) -> bool:
    needed = tuning.RUGGED_STARTS_THAT_AGREE if plan.rugged else tuning.STARTS_THAT_AGREE
    enough = len(levels) == needed and n_elements > tuning.TINY_SURFACE
    return enough and min(levels) > (1 - tuning.AGREEMENT) * max(levels)
