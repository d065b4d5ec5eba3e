"""What an exercise is, and inputs and hints that several share."""

import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irslab.model._helpers import gaussian as cn

Function = Callable[..., Any]


class Exercise(NamedTuple):
    lesson: int
    inputs: Callable[[np.random.Generator], tuple[Any, ...]]
    answer: Function
    mistakes: dict[str, Function]  # a hint, and what the mistake behind it would return
    advice: str  # when the mistake is none of those
    retired: bool = False  # no lesson sets it now, but students' copies of a released one do
    rule: Callable[[Function], str] | None = None  # a hint if right values came a forbidden way, else ""


def one_user(rng: np.random.Generator) -> tuple[Any, Any, Any]:
    return cn(rng, 6), cn(rng, 1)[0], cn(rng, 6)


def no_square_array(inputs: Callable[[int], tuple[Any, ...]], hint: str) -> Callable[[Function], str]:
    """A rule against N x N arrays. It watches the memory that a function takes on `inputs(N)`."""
    n = 1000  # here a square array dwarfs all that a right answer needs

    def rule(function: Function) -> str:
        arguments = inputs(n)
        was_tracing = tracemalloc.is_tracing()
        tracemalloc.start()
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        try:
            function(*arguments)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            if not was_tracing:
                tracemalloc.stop()
        return hint if peak - before >= n * n * np.dtype(float).itemsize else ""

    return rule


SQUARE = "A power is a squared modulus."
