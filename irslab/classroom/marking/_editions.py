"""The two editions of the course, which `irslab init` derives from the notebooks that ship with irslab.

In those notebooks, each solution lies between the lines "### BEGIN SOLUTION" and "### END SOLUTION". The
student's edition has a stub in place of each solution. The teacher's edition keeps the solutions, and adds
what nbgrader needs: metadata on each answer's cell, and a test cell after each code exercise.
"""

import re
from itertools import count
from pathlib import Path
from typing import Any

import nbformat

from irslab.runner import _notebooks as notebooks

# Group 1 is the solution's indentation, which its stub keeps.
_SOLUTION = re.compile(r"^([ \t]*)[^\n]*### BEGIN SOLUTION.*?### END SOLUTION[^\n]*", re.M | re.S)
_STUBS = {"code": r"\1# YOUR CODE HERE\n\1raise NotImplementedError", "markdown": r"\1*Your answer here.*"}

CODE_POINTS = 1  # `irslab grade` also counts each code exercise once
WRITTEN_POINTS = 2  # so that a teacher can give half marks in whole points

_TEST = """\
# This cell marks {name}: it raises an error until the check passes.
from irslab.classroom import assert_passes

assert_passes({name}, "{name}")"""


def has_solution(cell: Any) -> bool:
    """Whether a cell holds the solution of a code exercise or of a written one."""
    return "### BEGIN SOLUTION" in cell.source


def exercise_in(cell: Any) -> str | None:
    """The name of a cell's code exercise, or None. Such a cell has a solution and ends in `check(name)`."""
    found = re.search(r"^check\((\w+)\)\s*\Z", cell.source, re.M)
    return found[1] if found and cell.cell_type == "code" and has_solution(cell) else None


def exercises(notebook: Any) -> list[str]:
    """The names of the code exercises in a notebook that still has its solutions, in order."""
    return [name for cell in notebook.cells if (name := exercise_in(cell))]


def edition(source: Path, solutions: bool) -> Any:
    """One notebook in the teacher's edition if `solutions` is true, and otherwise in the student's.

    Its metadata lists its exercises, so that a student who deletes one is still marked out of them all.
    """
    notebook = notebooks.read(source)
    notebook.metadata["irslab"] = {"exercises": exercises(notebook)}
    if solutions:
        _add_marking(notebook)
    else:
        for cell in filter(has_solution, notebook.cells):
            cell.source = _SOLUTION.sub(_STUBS[cell.cell_type], cell.source)
    return notebook


def write_course(folder: Path, solutions: bool) -> tuple[list[str], list[str]]:
    """Write one edition into a folder, without replacing any notebook that is there already.

    Returns the names of the files that were written, and the names of those that were kept.
    """
    written, kept = [], []
    folder.mkdir(parents=True, exist_ok=True)  # outside the `try`: a file of this name is an error
    for source in notebooks.shipped().values():
        try:
            notebooks.write(edition(source, solutions), folder / source.name)
            written.append(source.name)
        except FileExistsError:
            kept.append(source.name)
    return written, kept


def _metadata(grade_id: str, solution: bool, points: int | None = None) -> dict[str, Any]:
    """nbgrader's metadata for a cell. Students may edit it if `solution`, and it is marked if `points`."""
    fields = {
        "schema_version": 3,
        "grade_id": grade_id,
        "solution": solution,
        "grade": points is not None,
        "locked": not solution,
        "task": False,
    }
    return fields if points is None else fields | {"points": points}


def _test_cell(name: str) -> Any:
    cell = nbformat.v4.new_code_cell(_TEST.format(name=name), id=f"test-{name}")
    cell.metadata["nbgrader"] = _metadata(cell.id, solution=False, points=CODE_POINTS)
    return cell


def _add_marking(notebook: Any) -> None:
    """Add nbgrader's metadata and test cells to a notebook, in place.

    Each test comes straight after its exercise. A later cell may call `use`, which can put the library's
    answer under the name of the student's function.
    """
    cells = []
    numbers = count(1)
    for cell in notebook.cells:
        cells.append(cell)
        if name := exercise_in(cell):
            cell.metadata["nbgrader"] = _metadata(name, solution=True)
            cells.append(_test_cell(name))
        elif has_solution(cell):
            grade_id = f"written-{next(numbers)}"
            cell.metadata["nbgrader"] = _metadata(grade_id, solution=True, points=WRITTEN_POINTS)
    notebook.cells = cells
