"""What an exercise consists of, and how a student's function is compared with its right answer."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from irslab.model._helpers import gaussian as cn

Function = Callable[..., Any]

OTHER = None  # in an exercise's hints, it stands for every mistake that is not listed
MARKING_SEED = 0  # marks come from these inputs alone, so that a file always gets the same mark

_TRIALS = 100  # sets of random inputs in one check: enough to reach a branch that few inputs take
# Two answers agree if they differ by no more than rounding, or an iteration stopped early, can explain.
_RELATIVE_TOLERANCE = 1e-6
_SHARE_OF_LARGEST = 1e-7  # the absolute tolerance, as a share of the largest expected entry
_ZERO_TOLERANCE = 1e-9  # the absolute tolerance when every expected entry is zero


class Sizes(NamedTuple):
    """The sizes of one set of inputs. They change from set to set, so that no answer can assume them."""

    N: int  # elements
    M: int  # antennas, or the length of any other axis
    K: int  # users


Inputs = Callable[[np.random.Generator, Sizes], tuple[Any, ...]]


@dataclass
class Exercise:
    """One code exercise. Calling it calls its answer, so that a mistake can be written in terms of that.

    lesson: the number of the notebook that sets it.
    inputs: draws the arguments for one call from a random generator, at the given sizes.
    answer: the right function.
    retired: whether it has left the course. It stays here because released notebooks still set it.
    hints: maps a hint to a function that makes a common mistake. A student whose result agrees with that
        function's is given the hint. The last hint maps to `OTHER`, and is for any other wrong values.
    rule: a further test, for a function whose values are right. It returns a hint if the function reaches
        them in a forbidden way, and otherwise "".
    """

    lesson: int
    inputs: Inputs
    answer: Function
    retired: bool
    hints: dict[str, Function | None] = field(default_factory=dict)
    rule: Callable[[Function], str] | None = None

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.answer(*arguments, **options)

    def verdict(self, function: Function, seed: int) -> tuple[str, str]:
        """Try a function on random inputs drawn from this seed.

        Returns the mark, which is "passed", "failed" or "not attempted", and a hint, which is "" unless it
        failed.
        """
        rng = np.random.default_rng(seed)
        for _ in range(_TRIALS):
            n_antennas, n_users = rng.choice(range(2, 9), 2, replace=False).tolist()
            inputs = self.inputs(rng, Sizes(int(rng.integers(10, 20)), n_antennas, n_users))
            expected = self.answer(*inputs)
            with np.errstate(all="ignore"):
                try:
                    found = function(*copy.deepcopy(inputs))  # it may change its arguments in place
                except NotImplementedError:
                    return "not attempted", ""
                except Exception as error:
                    return "failed", f"It raised {type(error).__name__}: {error}{_borrowing(function)}"
                if _same(found, expected):
                    continue
                for hint, mistake in self.hints.items():
                    if mistake is not OTHER and _same(found, mistake(*inputs)):
                        return "failed", hint + _borrowing(function)
            if _describe(found) != _describe(expected):
                shapes = f"It should return {_describe(expected)}, and returned {_describe(found)}."
                return "failed", shapes + _borrowing(function)
            return "failed", f"The values are wrong.{_borrowing(function)} {list(self.hints)[-1]}"
        try:
            hint = self.rule(function) if self.rule else ""
        except Exception as error:
            hint = f"On larger inputs it raised {type(error).__name__}: {error}"
        return ("failed" if hint else "passed"), hint


EXERCISES: dict[str, Exercise] = {}


def exercise(lesson: int, inputs: Inputs, retired: bool = False) -> Callable[[Function], Exercise]:
    """Register the decorated function in `EXERCISES`, as the right answer to the exercise of its name."""

    def register(answer: Function) -> Exercise:
        EXERCISES[answer.__name__] = Exercise(lesson, inputs, answer, retired)
        return EXERCISES[answer.__name__]

    return register


def one_user(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, Any, Any]:
    """Random inputs (a, beta, phi) for a user who receives a @ phi + beta."""
    return cn(rng, sizes.N), cn(rng, 1)[0], cn(rng, sizes.N)


def _borrowing(function: Function) -> str:
    """A hint if the function reads a number or an array from the notebook, which fits only that problem."""
    variables = inspect.getclosurevars(function).globals if inspect.isfunction(function) else {}
    names = [
        name for name, value in variables.items() if isinstance(value, int | float | np.number | np.ndarray)
    ]
    return f" It reads {', '.join(sorted(names))} from the notebook: use only the arguments." if names else ""


def _same(found: Any, expected: Any) -> bool:
    """Whether two results, each a number, an array or a tuple of those, agree in shape and in value."""
    if isinstance(expected, tuple):
        return (
            isinstance(found, tuple | list)
            and len(found) == len(expected)
            and all(map(_same, found, expected))
        )
    try:
        largest = np.abs(np.nan_to_num(expected * 1)).max()  # times 1 turns booleans into numbers
        floor = _SHARE_OF_LARGEST * largest or _ZERO_TOLERANCE
        if np.shape(found) != np.shape(expected):
            return False
        return np.allclose(found, expected, rtol=_RELATIVE_TOLERANCE, atol=floor, equal_nan=True)
    except (TypeError, ValueError):
        return False


def _describe(value: Any) -> str:
    """A result's type and shape in words, for a hint."""
    if isinstance(value, tuple):
        return f"a tuple ({', '.join(map(_describe, value))})"
    if not isinstance(value, np.ndarray | np.generic | int | float | complex):
        return "None" if value is None else f"a {type(value).__name__}"
    return f"an array of shape {np.shape(value)}" if np.ndim(value) else "a number"
