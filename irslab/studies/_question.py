"""What a sweep asks at one grid point: an objective or targets, on a surface."""

from dataclasses import dataclass
from typing import Any

from irslab.model._problems import MaxMin, Objective, SumRate, check_objective, check_targets
from irslab.model._surfaces import Surface, check_surface


@dataclass(frozen=True, eq=False)
class Question:
    """Building one checks it, for a network of this size."""

    mode: str
    n_users: int
    n_antennas: int
    objective: Objective
    targets: Any
    surface: Surface

    def __post_init__(self) -> None:
        check_objective(self.objective, self.mode, self.n_users)
        check_surface(self.surface)
        if self.targets is None:
            return
        vars(self)["targets"] = check_targets(self.targets, self.n_users)
        if self.objective != MaxMin():
            raise ValueError(f"targets ask for the least power, so they cannot go with {self.objective}")

    @property
    def measure(self) -> str:
        """What the results' `objective_value` holds."""
        if self.targets is not None:
            return "power"
        plain = "sum_rate" if isinstance(self.objective, SumRate) else "min_snr"
        return plain if is_unweighted(self.objective) else f"weighted_{plain}"


def is_unweighted(objective: Objective) -> bool:
    return objective.weights is None or set(objective.weights) == {1.0}
