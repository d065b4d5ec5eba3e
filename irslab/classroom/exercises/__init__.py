"""The course's code exercises, and the three ways in which a notebook checks a student's answer.

`EXERCISES` maps the name of the function that a student writes to its `Exercise`. Students hold copies of
released notebooks, so a released exercise keeps its name, its arguments and its answer.
"""

import contextlib
import io
import secrets

# Importing these modules registers their exercises.
from irslab.classroom.exercises import _experiments, _model_and_admm, _optimality  # noqa: F401
from irslab.classroom.exercises._exercise import EXERCISES, MARKING_SEED, Function
from irslab.model._checks import choice

_SEEDS = 10**6  # a seed below this is short enough for a student to retype


def _report(name: str, function: Function, seed: int) -> tuple[bool, str]:
    """Check a function, and return whether it passed and the sentence that tells the student so."""
    mark, hint = EXERCISES[name].verdict(function, seed)
    again = f" (To repeat these inputs: check({name}, seed={seed}).)" if hint else ""
    return mark == "passed", f"{name}: {mark}. {hint}{again}".strip()


def check(function: Function, seed: int | None = None, *, name: str | None = None) -> None:
    """Print whether a function solves its exercise: "passed", "not attempted", or "failed" with a hint.

    Args:
        function: The student's answer. It is compared with the right answer on random inputs.
        seed: An integer that selects the inputs. By default they are those that decide the mark, and then
            new ones. A failure prints the seed with which to repeat it.
        name: The exercise's name, if that is not the name of the function.

    Raises:
        ValueError: If there is no exercise of that name.
    """
    name = choice("exercise", name or getattr(function, "__name__", function), EXERCISES)
    passed, sentence = _report(name, function, MARKING_SEED if seed is None else seed)
    if passed and seed is None:
        _, sentence = _report(name, function, secrets.randbelow(_SEEDS))
    print(sentence)


def assert_passes(function: Function, name: str) -> None:
    """Check a function as `check` does, but raise an error unless it passes. nbgrader marks by this.

    Args:
        function: The student's answer.
        name: The exercise's name.

    Raises:
        AssertionError: If the function fails its check or is not attempted.
    """
    with contextlib.redirect_stderr(io.StringIO()):  # nbgrader gives no points to a cell that warns
        passed, sentence = _report(name, function, MARKING_SEED)
    if not passed:
        raise AssertionError(sentence)


def use(function: Function | str) -> Function:
    """Return the student's function if it passes its check, and otherwise the library's answer. Print which.

    A lesson builds its solver from what this returns, so the lesson runs however much has been attempted.

    Args:
        function: The student's answer. The name of an exercise in its place asks for the library's answer,
            which is how a lesson uses an exercise of an earlier lesson.

    Returns:
        A function that solves the exercise.
    """
    name = choice("exercise", getattr(function, "__name__", function), EXERCISES)
    if isinstance(function, str) or function is EXERCISES[name].answer:
        print(f"Using the library's {name}, from lesson {EXERCISES[name].lesson}.")
        return EXERCISES[name].answer
    mark, _ = EXERCISES[name].verdict(function, MARKING_SEED)
    if mark == "passed":
        print(f"Using your {name}.")
        return function
    reason = "is not attempted yet" if mark == "not attempted" else "does not pass its check yet"
    print(f"Using the library's {name}, since yours {reason}.")
    return EXERCISES[name].answer
