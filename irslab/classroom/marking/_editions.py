"""The two editions of a course, which `irslab init` derives from irslab's notebooks or from a teacher's.

In those notebooks, each solution lies between the lines "### BEGIN SOLUTION" and "### END SOLUTION". The
student's edition has a stub in place of each solution. The teacher's edition keeps the solutions, and adds
what nbgrader needs: metadata on each answer's cell, and a test cell after each code exercise. A teacher's
edition can itself be the source of either edition.
"""

import re
import shutil
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nbformat

from irslab.classroom.marking._attempt import CHECKED
from irslab.files._output import atomic
from irslab.model._checks import choice
from irslab.runner import _notebooks as notebooks

# Group 1 is the solution's indentation, which its stub keeps. Like nbgrader, it takes any comment mark.
_SOLUTION = re.compile(r"^([ \t]*)[^\n]*BEGIN SOLUTION.*?END SOLUTION[^\n]*", re.M | re.S)
_CODE_STUB = r"\1# YOUR CODE HERE\n\1raise NotImplementedError"
_WRITTEN_STUB = r"\1*Your answer here.*"
_IS_TEST = re.compile(r"^assert_passes\(|BEGIN HIDDEN TESTS", re.M)
# A mark in capitals, or in any case after "#". "SOLU" also finds a slip such as "BEGIN SOLUTON".
_SECRET_MARK = re.compile(r"(\b(BEGIN|END)|#+ *(?i:begin|end)) (SOLU|MARK SCHEME|(?i:solution|hidden test))")

# Running notebooks makes these, and "outputs" may hold executed copies with their solutions.
_MADE_BY_RUNS = {"outputs", "__pycache__"}

CODE_POINTS = 1  # `irslab grade` also counts each code exercise once
WRITTEN_POINTS = 2  # so that a teacher can give half marks in whole points

_TEST = """\
# This cell marks {name}: it raises an error until the check passes.
from irslab.classroom import assert_passes

assert_passes({name}, "{name}")"""
_GENERATED = re.compile(re.escape(_TEST).replace(re.escape("{name}"), r"\w+"))


def has_solution(cell: Any) -> bool:
    """Whether a cell holds the solution of a code exercise or of a written one."""
    return "BEGIN SOLUTION" in cell.source


def exercise_in(cell: Any) -> str | None:
    """The name of a cell's code exercise, or None. Such a cell has a solution and calls `check(name)`."""
    found = CHECKED.search(cell.source)
    return found[1] if found and cell.cell_type == "code" and has_solution(cell) else None


def exercises(notebook: Any) -> list[str]:
    """The names of the code exercises in a notebook that still has its solutions, in order."""
    return [name for cell in notebook.cells if (name := exercise_in(cell))]


def edition(source: Path, solutions: bool) -> Any:
    """One notebook in the teacher's edition if `solutions` is true, and otherwise in the student's.

    Its metadata lists its exercises, so that a student who deletes one is still marked out of them all.
    """
    notebook = notebooks.read(source)
    nbformat.v4.upgrade(notebook)  # or an older notebook could not hold a new cell's id
    notebook.metadata["irslab"] = {"exercises": exercises(notebook)}
    if solutions:
        _add_marking(notebook)
        return notebook
    notebook.metadata.pop("widgets", None)  # like the outputs, they could show a solution's results
    notebook.cells = [cell for cell in notebook.cells if not _is_test(cell)]
    for cell in notebook.cells:
        if cell.metadata.pop("nbgrader", {}).get("solution") and not has_solution(cell):
            raise ValueError(f"{source} would show a secret: an nbgrader answer has no BEGIN SOLUTION line")
        cell.source = _SOLUTION.sub(_CODE_STUB if cell.cell_type == "code" else _WRITTEN_STUB, cell.source)
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
        for picture in [name for name in cell.get("attachments", {}) if name not in unquote(cell.source)]:
            del cell.attachments[picture]  # it was pasted into a solution
        if mark := _SECRET_MARK.search(cell.source):
            raise ValueError(f"{source} would show a secret: {mark[0]!r} is misspelt, misplaced or unpaired")
    return notebook


def _is_test(cell: Any) -> bool:
    """Whether a cell is one of nbgrader's tests."""
    return cell.cell_type == "code" and bool(_IS_TEST.search(cell.source)) and not has_solution(cell)


def write_course(
    folder: Path, solutions: bool, source: Path | None = None, only: str | None = None
) -> tuple[list[str], list[str]]:
    """Write one edition into a folder, without replacing any file that is there already.

    source: a teacher's folder, in place of irslab's notebooks. Its other files are copied as they are.
    only: the numbers or names of the notebooks to take, with commas between them.
    Returns the names of the files that were written, and the names of those that were kept.
    """
    files = _files_in(source, folder) if source else {p.name: p for p in notebooks.shipped().values()}
    lessons = [name for name in files if name.lower().endswith(".ipynb")]
    if not lessons:
        raise ValueError(f"{source} is not a folder with notebooks")
    editions = {name: edition(files[name], solutions) for name in _chosen(lessons, only)}
    others = sorted(files.keys() - lessons)
    if solved := [name for name in others if not solutions and b"BEGIN SOLUTION" in files[name].read_bytes()]:
        raise ValueError(f"{', '.join(solved)} would show solutions. Move such files out of {source}.")
    written, kept = [], []
    folder.mkdir(parents=True, exist_ok=True)  # outside the `try`: a file of this name is an error
    for name in [*editions, *others]:
        try:
            if name in editions:
                notebooks.write(editions[name], folder / name)
            else:
                with atomic(folder / name) as scratch:
                    shutil.copy(files[name], scratch)
            written.append(name)
        except FileExistsError:
            kept.append(name)
    return written, kept


def _files_in(source: Path, target: Path) -> dict[str, Path]:
    """A teacher's files at any depth, by their relative names, apart from hidden ones and those of runs."""
    if target.resolve().is_relative_to(source.resolve()):
        raise ValueError(f"{target} is inside {source}. Write the edition to a folder outside it.")
    found = [path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file()]
    own = [path for path in found if not any(p.startswith(".") or p in _MADE_BY_RUNS for p in path.parts)]
    return {path.as_posix(): source / path for path in own}


def _chosen(lessons: list[str], only: str | None) -> list[str]:
    """The files that `only` names. 2, 02, multicast_admm and 02_multicast_admm all name the same one."""
    if only is None:
        return lessons
    chosen = []
    for word in filter(None, [word.strip().removesuffix(".ipynb") for word in only.split(",")]):
        stem = rf"0*{int(word)}(_.*)?" if word.isdecimal() else rf"(\d+_)?{re.escape(word)}"
        found = [file for file in lessons if re.fullmatch(stem + r"\.ipynb", file)]
        chosen += found or [choice("notebook", word, lessons)]  # which raises an error that lists them
    return chosen


def _mark(cell: Any, grade_id: str, solution: bool, points: int | None = None) -> None:
    """Give a cell nbgrader's metadata. Students may edit it if `solution`, and it is marked if `points`.

    Points that a teacher has set already are kept.
    """
    fields = {"schema_version": 3, "grade_id": grade_id, "solution": solution, "locked": not solution}
    fields |= {"grade": points is not None, "task": False}
    if points is not None:
        fields["points"] = cell.metadata.get("nbgrader", {}).get("points", points)
    cell.metadata["nbgrader"] = fields


def _add_marking(notebook: Any) -> None:
    """Add nbgrader's metadata and test cells to a notebook, in place.

    Each test comes straight after its exercise. A later cell may call `use`, which can put the library's
    answer under the name of the student's function. The tests of an earlier edition are put there again,
    unless their exercise has gone. A test that the teacher wrote or edited stays where it is.
    """
    ours = {c.source: c for c in notebook.cells if _GENERATED.fullmatch(c.source)}
    cells = []
    numbers = count(1)
    for cell in [cell for cell in notebook.cells if cell.source not in ours]:
        cells.append(cell)
        if name := exercise_in(cell):
            _mark(cell, name, solution=True)
            test = _TEST.format(name=name)
            cells.append(ours.get(test) or nbformat.v4.new_code_cell(test))
            _mark(cells[-1], f"test-{name}", solution=False, points=CODE_POINTS)
        elif has_solution(cell):
            _mark(cell, f"written-{next(numbers)}", solution=True, points=WRITTEN_POINTS)
        elif _is_test(cell):
            _mark(cell, f"own-test-{next(numbers)}", solution=False, points=CODE_POINTS)
    notebook.cells = cells
