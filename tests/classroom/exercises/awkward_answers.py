"""Right answers as a student might write them. A lesson's kernel imports this."""

import numpy as np
from test_exercises import ANSWERS, written
from test_exercises_admm import RIGHT

from irslab.classroom.exercises import EXERCISES


def kind(value):
    """What an answer may rely on: NumPy's methods, the type of the numbers, and the number of axes."""
    return isinstance(value, np.ndarray | np.generic), np.asarray(value).dtype.kind, np.ndim(value)


def as_complex_lists(result):
    if isinstance(result, tuple | list) and len(result) == 2 and np.ndim(result[0]):
        return [as_complex_lists(part) for part in result]
    return np.asarray(result, complex).tolist()


def awkward(name):
    """It insists on the types of the check, spoils its arguments, and returns lists of complex numbers."""
    answer = RIGHT[name][-1] if name in RIGHT else written(name, ANSWERS[name][1][-1])
    checked, _ = next(EXERCISES[name].trials(0))

    def function(*arguments):
        for argument, usual in zip(arguments, checked, strict=True):
            if isinstance(usual, np.ndarray | np.generic):
                assert kind(argument) == kind(usual), f"{name} was given {argument!r}"
            else:  # NumPy's numbers can do all that Python's can
                assert kind(argument)[1:] == kind(usual)[1:], f"{name} was given {argument!r}"
        result = as_complex_lists(answer(*arguments))
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument *= 0
        return result

    function.__name__ = name
    return function
