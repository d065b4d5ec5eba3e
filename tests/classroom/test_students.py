"""What students do to a notebook: run one cell again, and answer in ways of their own."""

import dis
import re
from collections import defaultdict

import pytest
from helpers import ROOT, close_to

from irslab.classroom.marking._editions import exercise_in, exercises
from irslab.runner import _notebooks as notebooks

LESSONS = [name for name, path in notebooks.shipped().items() if " use(" in path.read_text("utf-8")]

# Every reading of this clock is an eighth of a second after the last, so that times repeat too, and each
# method is timed only once. Measurements in new processes are replaced by constants.
STEADY_CLOCK = """
import itertools as _itertools
from irslab.benchmark import _timers
from irslab.solvers.kernels import _compiling
from types import SimpleNamespace as _Namespace
_ticks = _itertools.count()
_compiling.time = _timers.time = _Namespace(perf_counter=lambda: next(_ticks) / 8)
_timers._in_a_new_process = lambda *arguments, **environment: [1.0] * 4
"""
# These lines report what has happened before, and so may differ.
NEWS = re.compile(r".*(saved (in|as|with)|Compiling|Reusing|\r).*\n?")


def shown(notebook, cell):
    """A cell's text, errors and pictures."""
    text, pictures = [], []

    def collect(message):
        content, data = message["content"], message["content"].get("data", {})
        assert "evalue" not in content, "\n".join(content["traceback"])
        assert content.get("name") != "stderr", content["text"]
        text.append(content.get("text") or f"\n{data.get('text/plain', '')}\n" * bool(data))
        pictures.append(data.get("image/png", ""))

    notebook.client.execute_interactive(cell, output_hook=collect, allow_stdin=False)
    return re.sub("\n+", "\n", NEWS.sub("", "\n" + "".join(text))), "".join(pictures)


@pytest.mark.parametrize(
    "name", [*sorted(notebooks.shipped().keys() - {"speed"}), pytest.param("speed", marks=pytest.mark.slow)]
)
def test_each_cell_says_the_same_when_the_cells_are_run_again_in_reverse(live, name):
    notebook = live(name)
    notebook.execute(STEADY_CLOCK)
    notebook.cells = [cell.replace("time.perf_", "_timers.time.perf_") for cell in notebook.cells]
    first = [shown(notebook, cell) for cell in notebook.cells]
    for cell, (text, pictures) in reversed(list(zip(notebook.cells, first))):
        text_again, pictures_again = shown(notebook, cell)
        assert text_again == text, cell
        assert (pictures_again == pictures) is True, cell


def names_in(code):
    """(operation, name) for each use of a global variable, also within named functions."""
    yield from ((step.opname, step.argval) for step in dis.get_instructions(code))
    for inner in code.co_consts:
        if hasattr(inner, "co_code") and not inner.co_name.startswith("<"):
            yield from ((kind, name) for kind, name in names_in(inner) if kind == "LOAD_GLOBAL")


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_name_that_outlives_its_cell_is_set_by_one_cell(name):
    """Clearing a name, and asking `use` again, do not change its meaning."""
    cells = [cell.source for cell in notebooks.read(notebooks.find(name)).cells if cell.cell_type == "code"]
    setters, outliving = defaultdict(set), set()
    for index, cell in enumerate(cells):
        code = compile(re.sub(r"(\w+ = )+(None|False|use\(\w+\)(?=\n))", "None", cell), name, "exec")
        for operation, variable in names_in(code):
            if operation == "STORE_NAME":
                setters[variable].add(index)
            elif operation == "LOAD_GLOBAL" or (operation == "LOAD_NAME" and index not in setters[variable]):
                outliving.add(variable)
    assert {variable for variable in outliving if len(setters[variable]) > 1} == set()


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_says_the_same_with_answers_that_are_written_differently(live, name):
    notebook = live(name)
    ours = "".join(shown(notebook, cell)[0] for cell in notebook.cells)
    folders = [str(ROOT / "tests"), str(ROOT / "tests" / "classroom" / "exercises")]
    shown(notebook, f"import sys\nsys.path += {folders}\nfrom awkward_answers import awkward")
    for cell in notebooks.read(notebooks.find(name)).cells:
        if step := exercise_in(cell):
            notebook.cells[notebook.cells.index(cell.source)] = f"{step} = awkward('{step}')\ncheck({step})"
    theirs = "".join(shown(notebook, cell)[0] for cell in notebook.cells)

    number = r"-?\d[\d,.]*(?:e[-+]\d+)?"
    assert "Using your" in theirs and re.sub(rf" *{number}", "", theirs) == re.sub(rf" *{number}", "", ours)
    levels = [list(map(float, re.findall(r"(-?\d+\.\d+) dB", text))) for text in (theirs, ours)]
    assert levels[0] == close_to(levels[1], abs=0.02)


def test_only_the_lessons_call_a_students_function():
    """So an answer to any other notebook's exercise cannot break a later cell."""
    for name in notebooks.shipped().keys() - LESSONS:
        notebook = notebooks.read(notebooks.find(name))
        others = [
            cell.source for cell in notebook.cells if cell.cell_type == "code" and not exercise_in(cell)
        ]
        read = {variable for _, variable in names_in(compile("\n".join(others), name, "exec"))}
        assert read.isdisjoint(exercises(notebook))


def test_the_start_pages_way_to_try_a_function_changes_no_variable(live):
    page = "\n".join(cell.source for cell in notebooks.read(notebooks.find("start_here")).cells)
    (trial,) = re.findall(r"```python\n(.*?)```", page, re.S)
    notebook = live("multicast_admm")
    notebook.execute(*notebook.cells[: notebook.index("check(update_gamma)") + 1])
    assert shown(notebook, trial + "print(rho)")[0].split() == ["2.25", "1.0"]
