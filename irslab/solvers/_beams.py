"""`downlink_beams`: check the arguments, and design the beams by the method named."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import MaxMin, Objective, SumRate
from irslab.model._surfaces import Ideal
from irslab.solvers.core._goals import Goal
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._task import Task, checked_task
from irslab.solvers.paper._beams import beams_by
from irslab.solvers.paper._downlink_beams import balanced, maximum_ratio, wmmse, zero_forcing
from irslab.solvers.search._free_beams import joint


def _best(rows: Array, goal: Goal) -> Array:
    if goal.is_max_min:
        return balanced(rows, goal.weights)
    users, antennas = rows.shape
    no_surface = Channels(np.empty((0, antennas)), np.empty((users, 0)), rows.conj(), 1.0)
    problem, _ = joint(Task(no_surface, "downlink", 1.0, 0, SumRate(goal.weights)), Ideal())
    return problem._streams


_METHODS: dict[str, Callable[[Array, Goal], Array]] = {
    "auto": _best,
    "zero_forcing": zero_forcing,
    "maximum_ratio": maximum_ratio,
    "wmmse": wmmse,
}


@one_thread
def downlink_beams(
    channels: Channels,
    power: float,
    phi: ArrayLike | None = None,
    *,
    method: str = "auto",
    objective: Objective = MaxMin(),
) -> Array:
    """(M, K) beams of total `power` (watts), for a given surface.

    phi: None designs for the direct links alone; if some user has no direct link, a fixed surface of random
        phases stands in. A user with no channel at all gets no power.
    method: "auto" is the best for the objective. For `MaxMin` that is Schubert and Boche's balancing, which
        is globally optimal, also with more users than antennas. The baselines are "zero_forcing",
        "maximum_ratio" and "wmmse". The last always raises the sum rate, under the objective's weights.
    """
    rule = _METHODS[check.choice("method", method, _METHODS)]
    return beams_by(rule, checked_task(channels, "downlink", power, 0, objective), phi)
