"""What an exercise consists of, and how a student's function is compared with its right answer."""

import copy
import dis
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from irslab.model._helpers import gaussian as cn
from irslab.studies._sweep import notebook_parameters

Function = Callable[..., Any]

OTHER = None  # in an exercise's hints, it stands for every mistake that is not listed
MARKING_SEED = 0  # marks come from these inputs alone, so that a file always gets the same mark

_TRIALS = 100  # sets of random inputs in one check: enough to reach a branch that few inputs take
# Two answers agree if they differ by no more than rounding, or an iteration stopped early, can explain.
_RELATIVE_TOLERANCE = 1e-6
_SHARE_OF_LARGEST = 1e-7  # the absolute tolerance, as a share of the largest expected entry
_ZERO_TOLERANCE = 1e-9  # the absolute tolerance when every expected entry is zero

# A check ends at this many wrong results. A known mistake must explain the second share of them to earn its
# hint, since a single result can agree with it by chance.
_FAILURES = 8
_EXPLAINED = 0.75
_GENERAL = "They match no mistake that the check knows, so this advice is general:"


class Sizes(NamedTuple):
    """The sizes of one set of inputs. They change from set to set, so that no answer can assume them."""

    N: int  # elements
    M: int  # antennas, or the length of any other axis
    K: int  # users


Inputs = Callable[[np.random.Generator, Sizes], tuple[Any, ...]]


@dataclass
class Exercise:
    """One code exercise. Calling it calls its answer, so that a mistake can be written in terms of that.

    lesson: the number of the notebook that sets it, or None for an exercise of a teacher's own.
    inputs: draws the arguments for one call from a random generator, at the given sizes.
    answer: the right function.
    retired: whether it has left the course. It stays here because released notebooks still set it.
    hints: maps a hint to a function that makes a common mistake. A student whose result agrees with that
        function's is given the hint. The last hint maps to `OTHER`, and is for any other wrong values.
    rule: a further test, for a function whose values are right. It returns a hint if the function reaches
        them in a forbidden way, and otherwise "".
    """

    lesson: int | None
    inputs: Inputs
    answer: Function
    retired: bool = False
    hints: dict[str, Function | None] = field(default_factory=dict)
    rule: Callable[[Function], str] | None = None

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.answer(*arguments, **options)

    def trials(self, seed: int) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """The random inputs of one check, each with the right result."""
        rng = np.random.default_rng(seed)
        for _ in range(_TRIALS):
            n_antennas, n_users = rng.choice(range(2, 9), 2, replace=False).tolist()
            inputs = self.inputs(rng, Sizes(int(rng.integers(10, 20)), n_antennas, n_users))
            if not isinstance(inputs, tuple):
                raise TypeError(f"the inputs of {self.answer.__name__} must be a tuple, such as (x,)")
            expected = _on_copies(self.answer, *inputs)
            if not _same(expected, expected):
                raise TypeError(f"{self.answer.__name__} must return a number, an array, or a tuple of those")
            yield inputs, _like(expected, expected)  # a list becomes an array

    @np.errstate(all="ignore")
    def verdict(self, function: Function, seed: int) -> tuple[str, str]:
        """Try a function on random inputs drawn from this seed.

        Returns the mark, which is "passed", "failed" or "not attempted", and a hint, which is "" unless it
        failed.
        """
        failures = []
        for inputs, expected in self.trials(seed):
            try:
                found = _on_copies(function, *inputs)
            except NotImplementedError:
                return "not attempted", ""
            except Exception as error:
                return "failed", f"It raised {type(error).__name__}: {error}{_borrowing(function)}"
            if not _same(found, expected):
                failures.append((inputs, found, expected))
            if len(failures) == _FAILURES:
                break
        if failures:
            return "failed", self._hint(failures) + _borrowing(function)
        try:
            hint = self.rule(function) if self.rule else ""
        except Exception as error:
            hint = f"On larger inputs it raised {type(error).__name__}: {error}"
        return ("failed" if hint else "passed"), hint

    def _hint(self, failures: list[tuple[Any, Any, Any]]) -> str:
        """What to tell a student. Each failure has the inputs, the student's result, and the right one."""
        mistakes = {hint: mistake for hint, mistake in self.hints.items() if mistake is not OTHER}
        for hint, mistake in mistakes.items():
            with suppress(Exception):  # a mistake that raises an error explains no result
                agrees = [_same(found, _on_copies(mistake, *inputs)) for inputs, found, _ in failures]
                if np.mean(agrees) >= _EXPLAINED:
                    return hint
        _, found, expected = failures[0]
        if _describe(_like(found, expected)) != _describe(expected):
            return f"It should return {_describe(expected)}, and returned {_describe(found)}."
        advice = list(self.hints)[-1]
        return f"The values are wrong. {_GENERAL} {advice}" if advice else "The values are wrong."

    def adapted(self, function: Function) -> Function:
        """A function that passed its check, made safe for a lesson to call.

        The check accepts a list for an array and a complex type for a real value, and it lets a function
        change its arguments. One that does any of that is wrapped. Any other is returned as it is.
        """
        for inputs, expected in self.trials(MARKING_SEED):
            given = copy.deepcopy(inputs)
            if _describe(function(*given)) != _describe(expected) or not _same(given, inputs):
                break
        else:
            return function

        @wraps(function)
        def tidy(*arguments: Any, **options: Any) -> Any:
            return _like(_on_copies(function, *arguments, **options), expected)

        return tidy


EXERCISES: dict[str, Exercise] = {}


def in_lesson(lesson: int, inputs: Inputs, retired: bool = False) -> Callable[[Function], Exercise]:
    """Register the decorated function in `EXERCISES`, as the right answer to the exercise of its name."""

    def register(answer: Function) -> Exercise:
        EXERCISES[answer.__name__] = Exercise(lesson, inputs, answer, retired)
        return EXERCISES[answer.__name__]

    return register


def one_user(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, Any, Any]:
    """Random inputs (a, beta, phi) for a user who receives a @ phi + beta."""
    return cn(rng, sizes.N), cn(rng, 1)[0], cn(rng, sizes.N)


def _on_copies(function: Function, /, *arguments: Any, **options: Any) -> Any:
    """Call a function that may change its arguments in place."""
    return function(*copy.deepcopy(arguments), **copy.deepcopy(options))


def _borrowing(function: Function) -> str:
    """A hint if the function reads a size, a parameter or an array from the notebook.

    Those belong to one problem. Any other number may be a constant of the student's own.
    """
    steps = dis.get_instructions(function) if inspect.isfunction(function) else []
    read = {s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"}
    sizes = *Sizes._fields, *notebook_parameters
    names = [name for name, value in read.items() if name in sizes or isinstance(value, np.ndarray)]
    return f" It reads {', '.join(names)} from the notebook: use only the arguments." if names else ""


def _like(value: Any, model: Any) -> Any:
    """A result in the types of another, as far as that changes none of its numbers."""
    if isinstance(model, tuple):
        fits = isinstance(value, tuple | list) and len(value) == len(model)
        return tuple(map(_like, value, model)) if fits else value
    with suppress(TypeError, ValueError):
        array = np.asarray(value)
        cast = (array if np.iscomplexobj(model) else array.real).astype(np.asarray(model).dtype)
        is_kept = _same(cast, array) if cast.dtype.kind in "fc" else np.array_equal(cast, array)
        return (cast if is_kept else array)[()]  # [()] unwraps one number
    return value


def _same(found: Any, expected: Any) -> bool:
    """Whether two results, each a number, an array or a tuple of those, agree in shape and in value."""
    if isinstance(expected, tuple):
        fits = isinstance(found, tuple | list) and len(found) == len(expected)
        return fits and all(map(_same, found, expected))
    try:
        largest = np.abs(expected).max(initial=0, where=np.isfinite(expected))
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
    if isinstance(value, list):
        return f"a list of length {len(value)}"
    if not isinstance(value, np.ndarray | np.generic | int | float | complex):
        return "None" if value is None else f"a {type(value).__name__}"
    kind = {"b": "a boolean", "i": "an integer", "c": "a complex"}.get(np.asarray(value).dtype.kind, "a real")
    return f"{kind} array of shape {np.shape(value)}" if np.ndim(value) else f"{kind} number"
