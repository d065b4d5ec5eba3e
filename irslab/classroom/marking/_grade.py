"""`irslab grade`: find the students' notebooks in a folder or a zip, mark each, and write a table of marks.

Each exercise runs in a process of its own, on only the statements that it needs, so that a crash or an
endless loop costs no other exercise. That is no sandbox: the code runs with the teacher's permissions. A zip
is read in memory, and nothing in it becomes a file.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, chdir, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd
import psutil

from irslab.classroom.exercises import EXERCISES, load
from irslab.classroom.exercises._exercise import MARKING_SEED
from irslab.classroom.marking._attempt import Statement, excerpt, split, spoiled
from irslab.classroom.marking._editions import CHECKED, exercises
from irslab.files._output import write_table
from irslab.runner import _notebooks as notebooks

_MB = 10**6
_LARGEST_NOTEBOOK = 50 * _MB  # a lesson with all its pictures takes about 1 MB
_LARGEST_ZIP = 5000 * _MB  # of all its notebooks together, once unpacked
# With any other compression, zipfile may unpack far more bytes into memory than were asked for.
_BOUNDED_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED

_INTERVAL = 0.5  # the seconds between two looks at a running exercise
_LEAST_CHARGE = _INTERVAL / 20  # for one interval, so that a loop which mostly sleeps also comes to an end

# How an exercise can run, from best to worst. A notebook is reported by the worst of its exercises.
_RUNS = ["ok", "had errors", "timed out", "crashed"]
_DEFINED = re.compile(r"^[ \t]*def\s+([A-Za-z_]\w*)", re.M)
# The exercises of the notebooks of release 0.1.0, where they differ from today's. Later editions list them in
# the metadata, but a copy can lose that, so the last entry keeps those of lesson 15 in release 0.2.0.
_RELEASED = [
    ["ratio_minorant", "constraint_slack", "cubic_root"],
    ["lifted_form", "recover_eigenvector", "bound_from_weights", "gap_db"],
    ["snr_gradient", "element_multipliers", "active_mask"],
    ["mean_snr_db"],
    ["noise_watts"],
    ["smooth_level", "next_weights"],
]


Row = dict[str, Any]  # of the table of marks


class Submission(NamedTuple):
    """A file that was handed in, either on disk or inside a zip."""

    name: str  # its path inside the folder or the zip
    size: int  # in bytes
    open: Callable[[], IO[bytes]]

    def read(self) -> Any:
        """Read the file as a notebook, or raise ValueError with the reason why it cannot be read."""
        if self.size > _LARGEST_NOTEBOOK:
            raise ValueError(f"it is over {_LARGEST_NOTEBOOK // _MB} MB")
        try:
            with self.open() as file:
                data = file.read(_LARGEST_NOTEBOOK)
        except Exception as error:  # zipfile raises many types on damaged or encrypted members
            raise ValueError(f"it cannot be opened: {error}") from None
        return notebooks.parse(data, "it")


def grade_all(source: Path, output: Path, timeout: float, teachers_file: str | None) -> None:
    """Mark every notebook in a folder or a zip, and print each result as it comes.

    source: the folder or the zip, which is searched at any depth.
    output: the CSV file to write, with one row per notebook. It must not exist yet.
    timeout: the seconds that one notebook may be charged for its own work; see `_wait`.
    teachers_file: the absolute path of a Python file with further exercises.
    """
    known = _known_exercises(teachers_file)
    with ExitStack() as stack:  # keeps a zip open while its members are read
        files = _in_folder(source) if source.is_dir() else _in_zip(source, stack)
        files.sort(key=lambda file: file.name.split("/"))
        for name, reason in dict(skip for file in files if (skip := _skipped(file.name))).items():
            print(f"Skipped {name!r}: {reason}")
        submissions = [file for file in files if not _skipped(file.name)]
        if not submissions:
            raise ValueError(f"{source} holds no notebooks")
        _check_writable(output)  # before the marking, which may take long
        rows = []
        try:
            for file in submissions:
                row, remark = _row(file, timeout, known, teachers_file)
                rows.append({"file": file.name} | row)
                print(f"{file.name!r}: {row['passed']} of {row['out_of']} passed ({remark})", flush=True)
        finally:  # Ctrl-C keeps the marks so far
            if rows:
                write_table(pd.DataFrame(rows), output)
                print(f"Marks for {len(rows)} of {len(submissions)} notebooks are in {output}")


def _known_exercises(teachers_file: str | None) -> set[str]:
    """The names that can be marked. A fault in the teacher's file is reported now, and costs no student."""
    try:
        known = load(teachers_file)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # as in `_mark`
            for name in known:
                if not EXERCISES[name].lesson and EXERCISES[name].verdict(EXERCISES[name], MARKING_SEED)[1]:
                    raise ValueError(f"{name} gives different results for the same inputs")
    except Exception as error:
        raise ValueError(f"{teachers_file} cannot be used. {type(error).__name__}: {error}") from None
    return known


def _check_writable(output: Path) -> None:
    if output.exists():
        raise FileExistsError(f"{output} exists. Name another file with --output.")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError:
        raise OSError(f"cannot write into {output.parent}. Name another file with --output.") from None


# Finding the submissions


def _in_folder(folder: Path) -> list[Submission]:
    """Every file under a folder. A link to a folder is not followed, and is listed as if it were a file."""

    def open_file(path: Path) -> IO[bytes]:
        if not path.is_file():  # reading a pipe would never end
            raise ValueError("it is not a plain file")
        return path.open("rb")

    files = []
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir():
            size = path.stat().st_size if path.is_file() else 0
            files.append(Submission(path.relative_to(folder).as_posix(), size, partial(open_file, path)))
    return files


def _in_zip(path: Path, stack: ExitStack) -> list[Submission]:
    """Every file in a zip. They can be read until `stack` closes the zip."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
    except (FileNotFoundError, zipfile.BadZipFile, NotImplementedError):
        raise NotADirectoryError(f"{path} is not a folder or a zip") from None

    def open_member(member: zipfile.ZipInfo) -> IO[bytes]:
        if member.compress_type not in _BOUNDED_METHODS:
            raise ValueError("its compression is unusual. Unpack the zip, and name the folder")
        return archive.open(member)

    files = [
        Submission(member.filename.replace("\\", "/"), member.file_size, partial(open_member, member))
        for member in archive.infolist()
        if not member.filename.endswith("/")
    ]
    unpacked = sum(min(file.size, _LARGEST_NOTEBOOK) for file in files if not _skipped(file.name))
    if unpacked > _LARGEST_ZIP:
        raise ValueError(f"{path} holds over {_LARGEST_ZIP // _MB} MB of notebooks. Mark it in parts.")
    return files


def _skipped(name: str) -> tuple[str, str] | None:
    """None for a notebook to mark. For any other file, the name to list as skipped and the reason.

    A hidden folder is listed once, in place of all the files in it.
    """
    parts = name.removeprefix("./").split("/")
    if ".." in parts:
        return name, "its path leads out of the zip"
    for depth, part in enumerate(parts, 1):
        if part.startswith(".") or part == "__MACOSX":
            return "/".join(parts[:depth]), "hidden"
    if name.lower().endswith(".zip"):
        return name, "a zip; mark it separately"
    return None if name.lower().endswith(".ipynb") else (name, "not a notebook")


# Marking one submission


def _code(notebook: Any) -> list[str]:
    """The source of each code cell."""
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


def exercises_set(notebook: Any) -> list[str]:
    """The exercises of the edition that a submission came from, including any that the student deleted.

    An edition lists them in its metadata. Without that list, they are taken from the known notebook whose
    exercises best match those that the submission checks or defines. Some may be unknown to the grader.
    """
    code = "\n".join(_code(notebook))
    checked = CHECKED.findall(code)
    try:
        names = [name for name in notebook.metadata["irslab"]["exercises"] if str.isidentifier(name)]
    except (KeyError, TypeError):
        seen = set(checked or _DEFINED.findall(code))
        current = [exercises(notebooks.read(path)) for path in notebooks.shipped().values()]
        editions = [names for names in _RELEASED + current if seen.intersection(names)]
        names = min(editions, key=lambda names: len(seen.symmetric_difference(names)), default=[])
    return list(dict.fromkeys(names + checked))


def _statements(notebook: Any) -> tuple[list[Statement], bool]:
    """All the statements of a notebook, and whether any of its cells has a syntax error."""
    statements: list[Statement] = []
    had_errors = False
    for cell in _code(notebook):
        found = split(cell)
        if found is None:
            had_errors = True
            found = [spoiled(name) for name in _DEFINED.findall(cell)]
            # The error may be in the word `def` itself, so the names that the cell checks are spoiled too.
            # These go first, so that any real definition overrides them.
            statements = [spoiled(name) for name in CHECKED.findall(cell)] + statements
        statements += found
    return statements, had_errors


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    """A running process and all the processes that it started. The list is empty once it has ended."""
    with suppress(psutil.Error):
        if process.poll() is None:
            parent = psutil.Process(process.pid)
            return [*parent.children(recursive=True), parent]
    return []


def _processor_seconds(process: subprocess.Popen[bytes]) -> float:
    """The processor time that a process and its living descendants have used so far."""
    with suppress(psutil.Error):  # one of them has just ended
        return float(sum(member.cpu_times().user + member.cpu_times().system for member in _family(process)))
    return 0.0


def _wait(process: subprocess.Popen[bytes], task: Path, seconds: float) -> float:
    """Wait until an exercise ends or has been charged `seconds`, and return the seconds charged.

    Nothing is charged while Python starts, which lasts until the process deletes `task`. After that, each
    interval is charged by the processor time used in it, so that waiting for a turn on a busy machine is
    free. An interval without any work is charged in full, since the code is then asleep or blocked.
    """
    charged = 0.0
    while charged < seconds:
        has_started, before = not task.exists(), _processor_seconds(process)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_INTERVAL)
            return charged
        if has_started:
            worked = _processor_seconds(process) - before
            charged += min(max(worked, _LEAST_CHARGE), _INTERVAL) if worked > 0 else _INTERVAL
    return seconds


def _mark(name: str, statements: list[Statement], seconds: float, file: str | None) -> tuple[str, str, float]:
    """Mark one exercise in a new process, which first imports the teacher's `file`.

    Returns the mark, which of `_RUNS` describes the process, and how many of the `seconds` it was charged.
    """
    if not any(name in statement.binds for statement in statements):
        return "not attempted", "ok", 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        task = Path(scratch, "task.json")
        reply = Path(scratch, "reply.json")
        arguments = {"name": name, "statements": excerpt(statements, name), "teachers_file": file}
        task.write_text(json.dumps(arguments), encoding="utf-8")
        process = subprocess.Popen(
            [sys.executable, "-m", "irslab.classroom.marking._attempt", task, reply],
            cwd=scratch,
            env=os.environ | {"MPLBACKEND": "agg", "PYTHONIOENCODING": "utf-8"},  # an answer may print φ
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            charged = _wait(process, task, seconds)
        finally:
            for member in _family(process):
                with suppress(psutil.Error):
                    member.kill()
            process.kill()
            process.wait()
        try:
            mark, had_errors = json.loads(reply.read_bytes())
        except (OSError, ValueError):
            return "failed", "crashed" if charged < seconds else "timed out", charged
    return mark, "had errors" if had_errors else "ok", charged


def _row(submission: Submission, timeout: float, known: set[str], file: str | None) -> tuple[Row, str]:
    """A submission's row of the table, and a remark on how it ran.

    Each exercise may take an equal share of the seconds that are left.
    """
    try:
        notebook = submission.read()
    except ValueError as error:
        return {"run": "unreadable", "passed": 0, "out_of": 0}, f"unreadable: {error}"
    all_names = exercises_set(notebook)
    names = [name for name in all_names if name in known]
    statements, had_errors = _statements(notebook)
    runs = ["had errors" if had_errors else "ok"]
    marks = {}
    for done, name in enumerate(names):
        marks[name], run, charged = _mark(name, statements, timeout / (len(names) - done), file)
        timeout -= charged
        runs.append(run)
    passed = list(marks.values()).count("passed")
    worst = max(runs, key=_RUNS.index)
    row = {"run": worst, "passed": passed, "out_of": len(marks)} | marks
    remarks = [_note(name, notebook, known) for name in all_names if marks.get(name) != "passed"]
    notes = "; ".join(filter(None, remarks))
    return (row | {"notes": notes}, f"{worst}; {notes}") if notes else (row, worst)


def _note(name: str, notebook: Any, known: set[str]) -> str:
    """Why an answer that a teacher can see may not be the one that was marked; empty if it is."""
    if name not in known:
        return f"{name} is an unknown exercise, and is not marked: give its file with --exercises"
    kinds = [c.cell_type for c in notebook.cells for found in _DEFINED.findall(c.source) if found == name]
    if set(kinds) - {"code"}:
        return f"{name} is in a cell that is not a code cell, and so does not run"
    return f"{name} is defined {len(kinds)} times, and the last one counts" if len(kinds) > 1 else ""
