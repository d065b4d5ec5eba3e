"""A teacher's own course, from the copy to the marks, by the commands and the code of docs/teaching.md."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from helpers import ROOT
from nbgrader.api import Gradebook
from notebook_runs import nbgrader

from irslab import classroom
from irslab.classroom.exercises import EXERCISES
from irslab.classroom.marking._editions import edition, exercise_in
from irslab.cli import main
from irslab.runner import _notebooks as notebooks

GUIDE = (ROOT / "docs" / "teaching.md").read_text("utf-8").split("## Setting your own")[1].split("\n## ")[0]
FILE, CELL, HIDDEN = re.findall(r"```python\n(.*?)```", GUIDE, re.S)
COPY, HAND_OUT, GRADE, FOR_NBGRADER = map(shlex.split, re.findall(r"^\$ irslab (.*)", GUIDE, re.M))
SECRET = "def random_power(a):\n    ### BEGIN SOLUTION\n    return np.sum(abs(a) ** 2)\n    ### END SOLUTION"
LESSON = "01_system_model.ipynb"


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    ours = set(EXERCISES)
    yield
    for name in EXERCISES.keys() - ours:
        del EXERCISES[name]


def add(path, *sources):
    notebook = notebooks.read(Path(path))
    notebook.cells += map(nbformat.v4.new_code_cell, sources)
    nbformat.write(notebook, path)


@pytest.fixture
def mine():
    """Steps 1 to 3. Only one exercise of the lesson is kept, for a quick run."""
    assert main(COPY) == 0
    lesson = notebooks.read(Path("mine", LESSON))
    lesson.cells = [
        cell for cell in lesson.cells if "aligned_phases(" in cell.source or "assert_" in cell.source
    ]
    lesson.cells.insert(0, nbformat.v4.new_code_cell("import numpy as np\nfrom irslab.classroom import *"))
    nbformat.write(lesson, f"mine/{LESSON}")
    Path("mine/my_exercises.py").write_text(FILE)
    add(f"mine/{LESSON}", CELL, "print(use(aligned_power)(np.array([3, 4j])))", SECRET, HIDDEN)


def hand_in(source, folder, answer, secret="raise NotImplementedError"):
    shutil.copytree(source, folder)
    notebook = notebooks.read(Path(folder, LESSON))
    for cell in notebook.cells:
        for name, body in {"aligned_power": answer, "random_power": secret}.items():
            if f"def {name}" in cell.source:
                cell.source = re.sub(r"raise NotImplementedError(\(\))?", body, cell.source)
    nbformat.write(notebook, Path(folder, LESSON))


def said_by(folder):
    executed = papermill.execute_notebook(f"{folder}/{LESSON}", None, cwd=folder, progress_bar=False)
    return "".join(output.get("text", "") for cell in executed.cells for output in cell.get("outputs", []))


def test_the_guide_leads_from_the_copy_to_the_marks(mine, capsys):
    assert main(HAND_OUT) == 0
    assert "students can read them: my_exercises.py" in capsys.readouterr().out
    text = Path("handout", LESSON).read_text("utf-8")
    assert not re.search(r"SOLUTION|HIDDEN|assert|np\.sum|nbgrader", text)
    assert "your teacher's aligned_power, since yours is not attempted yet.\n49.0" in said_by("handout")

    hand_in("handout", "submissions/right", "return complex(np.linalg.norm(a, 1) ** 2)")
    hand_in("handout", "submissions/wrong", "return np.vdot(a, a).real")
    assert "Using your aligned_power.\n49.0" in said_by("submissions/right")
    assert "aligned_power: failed. You add the powers" in said_by("submissions/wrong")

    # Neither the student's copy of the file nor a cell of their own can change the right answer.
    easy = (
        "from irslab.classroom import exercise\n@exercise(lambda r, s: (1,))\ndef aligned_power(a): return 1"
    )
    hand_in("handout", "submissions/edited", "return 1")
    Path("submissions/edited/my_exercises.py").write_text(easy)
    add(f"submissions/edited/{LESSON}", easy)
    assert main(GRADE) == 0
    marks = pd.read_csv("grades.csv")
    assert marks.aligned_power.tolist() == ["failed", "passed", "failed"] and set(marks.out_of) == {2}

    capsys.readouterr()
    assert main(["grade", "submissions", "-o", "without.csv"]) == 0
    marks = pd.read_csv("without.csv")
    assert set(marks.out_of) == {1} and marks.notes.str.contains("aligned_power is an unknown exercise").all()
    assert capsys.readouterr().out.count("aligned_power is an unknown exercise") == 3


def test_nbgrader_marks_a_public_exercise_and_a_secret_one(mine, tmp_path):
    assert main(FOR_NBGRADER) == 0
    nbgrader(tmp_path, "generate_assignment", "irs")
    assert not re.search(r"SOLUTION|isclose|np\.sum", Path("release/irs", LESSON).read_text("utf-8"))
    hand_in("release/irs", "submitted/both/irs", "return sum(abs(a)) ** 2", "return np.vdot(a, a)")
    hand_in("release/irs", "submitted/edited/irs", "return 1", "return 1")
    Path("submitted/edited/irs/my_exercises.py").write_text(FILE.replace("np.sum(abs(a)) ** 2", "1"))
    nbgrader(tmp_path, "autograde", "irs")
    with Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as book:
        scores = {
            work.student_id: (work.score, work.max_score) for work in book.assignment_submissions("irs")
        }
    assert scores == {"both": (2, 5), "edited": (0, 5)}


def test_an_edition_of_the_teachers_edition_is_the_same_edition():
    main(["init", "first", "--solutions"])
    for name, source in notebooks.shipped().items():
        for solutions in True, False:
            direct, again = (edition(path, solutions) for path in (source, Path("first", source.name)))
            assert [cell | {"id": 0} for cell in again.cells] == [
                cell | {"id": 0} for cell in direct.cells
            ], name


def test_a_copied_cell_gets_its_own_test_and_changed_points_are_kept():
    main(COPY)
    lesson = notebooks.read(Path("mine", LESSON))
    first = next(i for i, cell in enumerate(lesson.cells) if exercise_in(cell))
    lesson.cells[first + 1].metadata.nbgrader.points = 5
    copied = nbformat.v4.new_code_cell(CELL, metadata=lesson.cells[first].metadata)
    lesson.cells.append(copied)
    nbformat.write(lesson, f"mine/{LESSON}")
    marking = [
        c.metadata.nbgrader for c in edition(Path("mine", LESSON), True).cells if "nbgrader" in c.metadata
    ]
    points = {cell.grade_id: cell.get("points") for cell in marking}
    assert len(points) == len(marking) and (points["test-effective_row"], points["test-aligned_power"]) == (
        5,
        1,
    )


def test_other_files_are_copied_and_none_is_replaced(mine):
    for name in "data/a b.csv", "notes.txt", "outputs/run/solved.html", ".git/x", "__pycache__/x.pyc":
        Path("mine", name).parent.mkdir(parents=True, exist_ok=True)
        Path("mine", name).write_text("the teacher's")
    shutil.copy(f"mine/{LESSON}", "mine/data/second.IPYNB")
    Path("handout").mkdir()
    Path("handout/notes.txt").write_text("edited")
    assert main(HAND_OUT) == 0
    files = {path.relative_to("handout").as_posix() for path in Path("handout").rglob("*.*")}
    assert files == {LESSON, "my_exercises.py", "notes.txt", "data/a b.csv", "data/second.IPYNB"}
    assert Path("handout/notes.txt").read_text() == "edited"
    assert "SOLUTION" not in Path("handout/data/second.IPYNB").read_text("utf-8")


def test_the_outputs_of_a_solution_are_not_handed_out(mine):
    lesson = notebooks.read(Path("mine", LESSON))
    lesson.cells[0].outputs = [nbformat.v4.new_output("stream", text="the answer is 42")]
    lesson.nbformat_minor = 4
    for cell in lesson.cells:
        del cell["id"]
    Path("mine", LESSON).write_text(json.dumps(lesson))
    assert main(HAND_OUT) == 0 and "42" not in str(
        [c.get("outputs") for c in notebooks.read(Path("handout", LESSON)).cells]
    )
    nbformat.validate(edition(Path("mine", LESSON), solutions=True))


@pytest.mark.parametrize(
    "cell",
    [
        SECRET.replace("### END SOLUTION", ""),
        SECRET.replace("### BEGIN SOLUTION", ""),
        SECRET.lower(),
        HIDDEN.lower(),
        SECRET.replace("SOLUTION", "SOLUTON"),
        HIDDEN.replace("TESTS", "TEST"),
        f"{SECRET}\n{HIDDEN}",
    ],
)
def test_a_secret_that_would_show_is_refused_before_anything_is_written(mine, cell, capsys):
    add(f"mine/{LESSON}", cell)
    assert main(HAND_OUT) == 1 and not Path("handout").exists()
    assert f"{LESSON} would show a secret" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line", ["# end solver loop", "## Begin solving", "# END SOLVER LOOP", "# begin hidden layer"]
)
def test_a_comment_that_only_resembles_a_mark_is_handed_out(line):
    cells = [nbformat.v4.new_code_cell(line), nbformat.v4.new_markdown_cell(line)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), "a.ipynb")
    assert [cell.source for cell in edition(Path("a.ipynb"), solutions=False).cells] == [line, line]


def test_an_answer_that_only_nbgraders_toolbar_marks_is_refused(mine, capsys):
    marked = nbformat.v4.new_markdown_cell("It is 42.", metadata={"nbgrader": {"solution": True}})
    nbformat.write(nbformat.v4.new_notebook(cells=[marked]), "mine/toolbar.ipynb")
    assert main(HAND_OUT) == 1 and not Path("handout").exists()
    assert "toolbar.ipynb would show a secret" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["lesson.html", "lesson.py", f"{LESSON}~"])
def test_an_export_with_solutions_is_not_handed_out(mine, name, capsys):
    Path("mine", name).write_text(CELL)
    assert main(HAND_OUT) == 1 and not Path("handout").exists()
    assert f"{name} would show solutions" in capsys.readouterr().err
    assert main(FOR_NBGRADER) == 0


def test_a_picture_in_a_solution_is_not_handed_out(tmp_path):
    text = "![](attachment:the%20task.png)\nBEGIN SOLUTION\n![](attachment:answer.png)\nEND SOLUTION"
    pictures = {name: {"image/png": "AAAA"} for name in ("the task.png", "answer.png")}
    cell = nbformat.v4.new_markdown_cell(text, attachments=pictures)
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), "a.ipynb")
    assert list(edition(Path("a.ipynb"), solutions=False).cells[0].attachments) == ["the task.png"]


@pytest.mark.parametrize("line", ["classroom.check(aligned_power)", "check(aligned_power, seed=1)"])
def test_other_ways_to_write_a_check_set_the_exercise_too(line):
    assert (
        exercise_in(nbformat.v4.new_code_cell(CELL.replace("check(aligned_power)", line))) == "aligned_power"
    )


def test_the_teachers_file_may_read_data_and_define_a_dataclass(mine):
    np.save("mine/gain.npy", 2)
    head = "from __future__ import annotations\nfrom dataclasses import dataclass\n"
    tail = "\n@dataclass\nclass Link:\n    gain: float\nEXPONENT = Link(np.load('gain.npy')).gain"
    Path("mine/my_exercises.py").write_text(head + FILE.replace("(a)) ** 2\n", "(a)) ** EXPONENT\n") + tail)
    assert main(["grade", "mine", "--exercises", "mine/my_exercises.py"]) == 0
    assert pd.read_csv("grades.csv").aligned_power.tolist() == ["passed"]


def test_only_takes_numbers_and_names():
    assert main(["init", "some", "--only", "0, 02,sdr_and_bounds,18_global_optimum.ipynb,2,"]) == 0
    assert [path.name[:2] for path in sorted(Path("some").iterdir())] == ["00", "02", "04", "18"]
    assert main(["init", "fewer", "--from", "some", "--only", "4"]) == 0
    assert [path.name for path in Path("fewer").iterdir()] == ["04_sdr_and_bounds.ipynb"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("init new --only 1,multicast_adm", "Did you mean '02_multicast_admm.ipynb'"),
        ("init new --from absent", "absent is not a folder with notebooks"),
        ("init mine/new --from mine", "is inside mine"),
        ("grade mine --exercises absent.py", "absent.py cannot be used. FileNotFoundError"),
    ],
)
def test_a_bad_command_names_its_cause(mine, words, said, capsys):
    assert main(words.split()) == 1 and said in capsys.readouterr().err
    assert not list(Path().rglob("new")) and not Path("grades.csv").exists()


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("def aligned_power", "def aligned_phases", "aligned_phases is an exercise of irslab's own course"),
        ("def aligned_power", "def gap_db", "gap_db is an exercise of irslab's own course"),
        ("sizes.N),)", "sizes.N))", "must be a tuple"),
        ("return np.sum(abs(a)) ** 2", "return 'yes'", "must return a number, an array, or a tuple"),
        ("return np.sum(abs(a)) ** 2", "return np.random.rand()", "different results for the same inputs"),
        ("return np.sum(abs(a)) ** 2", "return (", "SyntaxError"),
        ("return np.sum(abs(a)) ** 2", "return len(open('mine/my_exercises.py').read())", "FileNotFound"),
        ("@exercise(", "@exercise\n@print(", "TypeError"),
    ],
)
def test_a_fault_in_the_teachers_file_costs_no_student_a_mark(mine, right, wrong, said, capsys):
    Path("mine/my_exercises.py").write_text(FILE.replace(right, wrong))
    assert main(["grade", "mine", "--exercises", "mine/my_exercises.py"]) == 1
    assert said in capsys.readouterr().err and not Path("grades.csv").exists()


@pytest.mark.parametrize(
    "ask", [classroom.check, classroom.use, lambda f: classroom.assert_passes(f, "mystery")]
)
def test_an_unknown_exercise_says_how_to_add_one(ask):
    def mystery():
        pass

    with pytest.raises(ValueError, match=r"(?s)unknown exercise 'mystery'.*@irslab.classroom.exercise"):
        ask(mystery)


def test_an_answer_may_change_its_arguments_and_return_infinity(capsys):
    @classroom.exercise(lambda rng, sizes: (rng.random(sizes.K),))
    def doubled(x):
        x *= 2
        return np.append(x, np.inf)

    classroom.check(lambda x: [*(2 * x), np.inf], name="doubled")
    classroom.check(lambda x: [*(3 * x), np.inf], name="doubled")
    passed, failed = capsys.readouterr().out.splitlines()
    assert passed == "doubled: passed." and failed.startswith("doubled: failed. The values are wrong. (To")


def test_use_never_rounds_an_answer_to_the_teachers_integer():
    @classroom.exercise(lambda rng, sizes: (rng.normal(),))
    def positive_part(x):
        return max(0, x)

    def answer(x):
        return np.maximum(x, 0.0)

    answer.__name__ = "positive_part"
    assert [classroom.use(answer)(x) for x in (3e-10, 2000000.7, -1)] == [3e-10, 2000000.7, 0]


def test_a_listed_mistake_that_raises_an_error_gives_no_hint(capsys):
    @classroom.exercise(lambda rng, sizes: (rng.random(3),), "Add them.", {"Too far.": lambda x: x[7]})
    def total(x):
        return [x.sum(), 0]

    classroom.check(lambda x: np.zeros(2), name="total")
    assert "so this advice is general: Add them." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "answer", "said"),
    [
        ("tangent", lambda a, beta, phi: (1.0, a), "returned a tuple (a real number, a complex array"),
        ("active_mask", lambda snr, tol: np.where(snr > 0), "returned a tuple (an integer array"),
        ("project_disc", lambda tau: [0, 0], "returned a list of length 2"),
    ],
)
def test_a_hint_describes_the_result_as_the_student_returned_it(name, answer, said, capsys):
    classroom.check(answer, name=name)
    assert said in capsys.readouterr().out
