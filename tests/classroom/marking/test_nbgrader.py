"""The teacher's edition, through real nbgrader."""

import shutil

import nbformat
from nbgrader.api import Gradebook
from notebook_runs import nbgrader

from irslab.classroom.marking._editions import CODE_POINTS, exercise_in, exercises
from irslab.cli import main
from irslab.runner import _notebooks as notebooks


def test_the_course_is_released_and_a_lesson_earns_its_points(tmp_path):
    source = tmp_path / "source" / "irs"
    main(["init", str(source), "--solutions"])
    name = notebooks.find("system_model").name
    teacher = notebooks.read(source / name)
    teacher.cells = [cell for cell in teacher.cells if "nbgrader" in cell.metadata]  # for a quick run
    teacher.cells.insert(
        0, nbformat.v4.new_code_cell("import numpy as np\nfrom irslab.classroom import check")
    )
    nbformat.write(teacher, source / name)
    nbgrader(tmp_path, "generate_assignment", "irs")
    released = sorted((tmp_path / "release" / "irs").iterdir())
    assert len(released) == len(notebooks.shipped())
    for path in released:
        text = path.read_text(encoding="utf-8")
        assert "SOLUTION" not in text and "*Answer.*" not in text

    blank = tmp_path / "release" / "irs" / name
    partial = notebooks.read(blank)
    first = next(i for i, cell in enumerate(teacher.cells) if exercise_in(cell))
    partial.cells[first].source = teacher.cells[first].source
    for cell in partial.cells:
        cell.source = cell.source.replace("raise NotImplementedError()", "return 0")
    for student in "full", "blank", "partial":
        (tmp_path / "submitted" / student / "irs").mkdir(parents=True)
    shutil.copy(source / name, tmp_path / "submitted/full/irs")
    shutil.copy(blank, tmp_path / "submitted/blank/irs")
    nbformat.write(partial, tmp_path / "submitted/partial/irs" / name)
    nbgrader(tmp_path, "autograde", "irs")
    with Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as book:
        scores = {work.student_id: work.score for work in book.assignment_submissions("irs")}
    full = CODE_POINTS * len(exercises(teacher))
    assert scores == {"full": full, "blank": 0, "partial": CODE_POINTS}
