"""A joint design reduced to the numbers that solvers need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, check_seed
from irslab.model._problems import MaxMin, Objective, Problem, check_objective
from irslab.solvers.core._goals import Goal, goal_for
from irslab.solvers.core._range import amplitude_boost, peak


@dataclass(frozen=True)
class Task:
    """Channels whose transmit beams are still to be chosen, at a total power in watts."""

    channels: Channels
    mode: str
    power: float
    seed: Seed
    objective: Objective = MaxMin()

    @cached_property
    def reachable(self) -> Array:
        """A mask of the users that some beam and some phi can reach."""
        c = self.channels
        if c.f.all():
            return np.ones(c.n_users, bool)
        lit = c.G.any(axis=1)
        return np.logical_or(c.f.any(axis=1), c.h[:, lit].any(axis=1))

    @cached_property
    def served(self) -> Array:
        """A mask of the reachable users who count in the objective."""
        return self.reachable & (self.objective.weights_for(self.channels.n_users) > 0)

    @cached_property
    def goal(self) -> Goal:
        return goal_for(self.objective, self.served)

    @cached_property
    def user_side(self) -> Array:
        """(K, N + M): [h, f] of the served users, at unit power and noise."""
        c = self.channels
        gain = np.sqrt(self.power / c.noise_power)
        return (np.hstack([c.h, c.f]) * gain[:, None])[self.served]

    @cached_property
    def antenna_side(self) -> Array:
        """(M, N + M): [G^T, I]. With `user_side` it gives the effective channels."""
        return np.hstack([self.channels.G.T, np.eye(self.channels.n_antennas)])

    def level(self, problem: Problem, phi: Array) -> float:
        """The objective among the served users."""
        return float(self.goal.value(problem._snr(phi)[self.served])) if self.served.any() else 0.0

    def in_range(self) -> tuple["Task", float]:
        """The task at a higher power if its SNRs are so tiny that only their ratios matter; the boost."""
        c = self.channels
        strongest = max(peak(c.h) * peak(c.G), peak(c.f)) * self.power**0.5 / c.noise_power.min() ** 0.5
        boost = amplitude_boost(strongest)
        return (self if boost == 1 else replace(self, power=self.power * boost * boost)), boost


def checked_task(channels: Channels, mode: str, power: float, seed: Seed, objective: Objective) -> Task:
    check_channels(channels)
    check.choice("mode", mode, ["multicast", "downlink"])
    check_objective(objective, mode, channels.n_users)
    return Task(channels, mode, check.positive("power", power), check_seed(seed), objective)
