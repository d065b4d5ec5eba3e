"""The course's code exercises, the three ways to check a student's answer, and how a teacher adds one.

`EXERCISES` maps the name of the function that a student writes to its `Exercise`. Students hold copies of
released notebooks, so a released exercise keeps its name, its arguments and its answer.
"""

import contextlib
import io
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

# Importing these modules registers their exercises.
from irslab.classroom.exercises import _experiments, _model_and_admm, _optimality  # noqa: F401
from irslab.classroom.exercises._exercise import EXERCISES, MARKING_SEED, OTHER, Exercise, Function, Inputs
from irslab.model._checks import choice

_SEEDS = 10**6  # a seed below this is short enough for a student to retype
_HOW_TO_ADD = "To add one, import a file in which @irslab.classroom.exercise(inputs) decorates its answer."


def exercise(
    inputs: Inputs, hint: str = "", mistakes: dict[str, Function] | None = None
) -> Callable[[Function], Function]:
    """Add an exercise of your own, by decorating its right answer. The exercise has that function's name.

    Put it in a Python file beside your notebooks, and import the file in them. `check`, `use` and
    `assert_passes` then know the exercise, and so does `irslab grade --exercises FILE`. The answer must
    return a number, an array, or a tuple of those. A student's result must agree to about six digits.

    Args:
        inputs: Called as `inputs(rng, sizes)`, it returns a tuple of random arguments for the answer. `rng`
            is a NumPy generator, from which it must draw them. `sizes` has the attributes `N`, from 10 to 19,
            and `M` and `K`, from 2 to 8.
        hint: Advice for a student whose result is wrong, and is not one of the `mistakes`.
        mistakes: Maps a hint to a function that makes a common mistake. A student whose results agree with
            that function's is given the hint.

    Returns:
        A decorator, which leaves the function as it is.

    Raises:
        ValueError: If one of irslab's own exercises has that name.
    """

    def register(answer: Function) -> Function:
        name = answer.__name__
        if name in EXERCISES and EXERCISES[name].lesson:
            raise ValueError(f"{name} is an exercise of irslab's own course. Give yours another name.")
        EXERCISES[name] = Exercise(None, inputs, answer, hints={**(mistakes or {}), hint: OTHER})
        return answer

    return register


def load(file: str | None) -> set[str]:
    """Import a teacher's file of exercises, if there is one. Returns the names that can now be marked."""
    before = dict(EXERCISES)
    if file:
        path = Path(file)
        sys.path.append(str(path.parent))  # an answer may import from this file, or from one beside it
        module = sys.modules["__teacher__"] = ModuleType("__teacher__")
        module.__file__ = file
        with contextlib.chdir(path.parent):  # as in a notebook, it may read the data files beside it
            exec(compile(path.read_bytes(), file, "exec"), vars(module))
    return {name for name, now in EXERCISES.items() if now.lesson or now is not before.get(name)}


def _named(name: Any) -> Exercise:
    try:
        return EXERCISES[choice("exercise", name, EXERCISES)]
    except ValueError as error:
        raise ValueError(f"{error}.\n{_HOW_TO_ADD}") from None


def _report(name: str, function: Function, seed: int) -> tuple[bool, str]:
    """Check a function, and return whether it passed and the sentence that tells the student so."""
    mark, hint = _named(name).verdict(function, seed)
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
    name = name or getattr(function, "__name__", str(function))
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
        A function that solves the exercise. If the student's returns lists or needless complex types, or
        changes its arguments, it is wrapped so that it does not.
    """
    name = getattr(function, "__name__", function)
    known = _named(name)
    theirs = f"the library's {name}" if known.lesson else f"your teacher's {name}"
    if isinstance(function, str) or function is known.answer:
        print(f"Using {theirs}, from lesson {known.lesson}." if known.lesson else f"Using {theirs}.")
        return known.answer
    mark, _ = known.verdict(function, MARKING_SEED)
    if mark == "passed":
        print(f"Using your {name}.")
        return known.adapted(function)
    reason = "is not attempted yet" if mark == "not attempted" else "does not pass its check yet"
    print(f"Using {theirs}, since yours {reason}.")
    return known.answer
