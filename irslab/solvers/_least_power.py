"""`least_power`: the inverse of weighted max-min design, and a proof of how much more could be saved."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from dataclasses import replace

from numpy.typing import ArrayLike

from irslab.model._channels import Channels, check_channels
from irslab.model._helpers import Seed
from irslab.model._problems import MaxMin, check_targets
from irslab.model._surfaces import Ideal, Surface, check_surface
from irslab.solvers._solve import measure
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Solution
from irslab.solvers.core._task import checked_task
from irslab.solvers.kernels._cache import clock
from irslab.solvers.proofs._reach import refuse_unreachable
from irslab.solvers.search._power import lower_power, typical_power


@one_thread
def least_power(
    channels: Channels, mode: str, targets: ArrayLike, *, surface: Surface = Ideal(), seed: Seed = 0
) -> Solution:
    """The beams and phi of the least power found that give every user its target.

    targets: linear SNRs, one number or (K,).
    The solution's `power` is in watts, and `certified_gap_db(channels, solution)` is the most that any other
    design could save. Targets out of reach raise a ValueError, which says whether that is proved.
    """
    began = clock()
    check_channels(channels)
    check_surface(surface)
    task = checked_task(channels, mode, 1.0, seed, MaxMin(check_targets(targets, channels.n_users)))
    refuse_unreachable(task)
    problem, outcome = lower_power(replace(task, power=typical_power(task)), surface)
    if channels.n_elements == 0:
        outcome = outcome._replace(status="no_surface")
    return measure(problem, outcome, "least_power", surface, task.objective, began)
