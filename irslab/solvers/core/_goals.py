"""An objective as the solvers need it. This is the one place where they tell objectives apart."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from irslab.model._checks import Array
from irslab.model._problems import MaxMin, Objective, SumRate, rates
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.kernels._jit import Kernel
from irslab.solvers.kernels._tabu import price_max_min, price_sum_rate
from irslab.solvers.kernels._users import soft_minimum, sum_rate


class Goal(ABC):
    """weights: (K,), of the users who are being served."""

    kernel: ClassVar[Kernel]  # from the users' levels to the objective
    pricing: ClassVar[Kernel]  # the cost of each move in tabu search
    sharpness: ClassVar[float]
    is_max_min: ClassVar[bool]  # the relaxations, and the paper's methods, are for max-min alone

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    @property
    @abstractmethod
    def priority(self) -> Array:
        """The weights as `kernel` takes them."""

    @abstractmethod
    def value(self, snr: Array) -> Array:
        """The objective over the last axis, which is the users'."""

    @abstractmethod
    def from_merit(self, merit: float) -> float:
        """The objective, from the logarithm that `kernel` reports."""

    @abstractmethod
    def slopes(self, snr: Array) -> Array:
        """The slope of each user's own term in its SNR."""

    @abstractmethod
    def deciding(self, snr: Array, slack: float) -> Array:
        """A mask of the users who decide the objective, give or take the factor `slack`."""

    def kernel_tol(self, tol: float) -> float:
        """The optimiser's tolerance for the caller's."""
        return tol

    def require_max_min(self, what: str) -> None:
        if not self.is_max_min:
            raise ValueError(
                f"{what} is for MaxMin alone. For SumRate use method='auto', and check it by kkt."
            )


class MaxMinGoal(Goal):
    kernel = soft_minimum
    pricing = price_max_min
    sharpness = tuning.SHARPNESS
    is_max_min = True

    @property
    def priority(self) -> Array:
        return np.log(self.weights)

    def value(self, snr: Array) -> Array:
        return (snr / self.weights).min(axis=-1)

    def from_merit(self, merit: float) -> float:
        return math.exp(merit)

    def slopes(self, snr: Array) -> Array:
        return 1 / self.weights

    def deciding(self, snr: Array, slack: float) -> Array:
        levels = snr / self.weights
        return levels <= slack * levels.min()


class SumRateGoal(Goal):
    kernel = sum_rate
    pricing = price_sum_rate
    sharpness = 1.0
    is_max_min = False

    @property
    def priority(self) -> Array:
        return self.weights

    def value(self, snr: Array) -> Array:
        return rates(snr) @ self.weights

    def from_merit(self, merit: float) -> float:
        return math.exp(merit) / math.log(2)

    def slopes(self, snr: Array) -> Array:
        return self.weights / ((1 + snr) * np.log(2))

    def deciding(self, snr: Array, slack: float) -> Array:
        return self.weights > 0

    def kernel_tol(self, tol: float) -> float:
        return tol * tuning.SMOOTH_TOL_FACTOR


_GOALS: dict[type, type[Goal]] = {MaxMin: MaxMinGoal, SumRate: SumRateGoal}


def goal_for(objective: Objective, served: Array) -> Goal:
    """The goal for the users in the mask `served`."""
    return _GOALS[type(objective)](objective.weights_for(len(served))[served])
