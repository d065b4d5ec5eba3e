import json
import os
import signal
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import nbformat
import pandas as pd
import pytest
from helpers import ROOT, close_to, posix_only, wait_for

from irslab.classroom.marking import _grade
from irslab.classroom.marking._editions import edition, exercise_in, exercises
from irslab.classroom.marking._grade import exercises_set
from irslab.cli import main
from irslab.runner import _notebooks as notebooks


def test_the_two_editions_and_a_students_work(tmp_path):
    assert main(["init", str(tmp_path / "s")]) == main(["init", str(tmp_path / "t"), "--solutions"]) == 0
    for student, teacher in zip(sorted(tmp_path.glob("s/*")), sorted(tmp_path.glob("t/*")), strict=True):
        text = student.read_text(encoding="utf-8")
        assert "SOLUTION" not in text and "*Answer.*" not in text
        solved = exercises(notebooks.read(teacher))
        assert text.count("YOUR CODE HERE") >= len(solved)
        assert exercises_set(notebooks.read(student)) == solved
        nbformat.validate(nbformat.read(teacher, 4))
        nbformat.validate(nbformat.read(student, 4))
    student.write_text("my work")
    (tmp_path / "s" / "01_system_model.ipynb").unlink()
    assert main(["init", str(tmp_path / "s"), "--solutions"]) == 0
    assert student.read_text() == "my work" and len(list(tmp_path.glob("s/*"))) == len(notebooks.shipped())


def submit(path, *cells):
    nbformat.write(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells))), path)


GOOD = "import numpy as np\ndef mean_snr_db(snr): return 10 * np.log10(snr.mean())"


def marks(source, tmp_path, *flags):
    assert main(["grade", str(source), "-o", str(tmp_path / "marks.csv"), *flags]) == 0
    return pd.read_csv(tmp_path / "marks.csv", index_col="file")


@pytest.mark.parametrize("call", ["check", "classroom.check"])
def test_a_helper_is_marked_as_it_was_at_a_check_however_that_is_called(call, tmp_path):
    answer = "import numpy as np\nscale = 10\ndef mean_snr_db(snr): return scale * np.log10(snr.mean())"
    submit(tmp_path / "a.ipynb", f"{answer}\n{call}(mean_snr_db)", "scale = 20")
    assert marks(tmp_path, tmp_path).loc["a.ipynb", "mean_snr_db"] == "passed"


def test_bad_submissions_do_not_stop_the_marking(tmp_path):
    stub = "def mean_snr_db(snr): raise NotImplementedError"
    (tmp_path / "a_damaged.ipynb").write_text("{")
    submit(tmp_path / "b_crashes.ipynb", "import os\ndef mean_snr_db(snr): os._exit(1)")
    submit(tmp_path / "c_syntax.ipynb", stub, "def mean_snr_db(snr):\n    return (1 +")
    submit(tmp_path / "d_no_def.ipynb", "dfe mean_snr_db(snr): pass\ncheck(mean_snr_db)")
    submit(tmp_path / "e_boasts.ipynb", "def mean_snr_db(snr): return 0", "print('mean_snr_db: passed.')")
    submit(
        tmp_path / "f_uses.ipynb", "from irslab.classroom import use", stub, "mean_snr_db = use(mean_snr_db)"
    )
    submit(tmp_path / "=good.ipynb", GOOD)
    table = marks(tmp_path, tmp_path)
    assert list(table) == ["run", "passed", "out_of", "mean_snr_db", "notes"]
    assert table[["run", "mean_snr_db"]].fillna("").reset_index().values.tolist() == [
        ["'=good.ipynb", "ok", "passed"],
        ["a_damaged.ipynb", "unreadable", ""],
        ["b_crashes.ipynb", "crashed", "failed"],
        ["c_syntax.ipynb", "had errors", "failed"],
        ["d_no_def.ipynb", "had errors", "failed"],
        ["e_boasts.ipynb", "ok", "failed"],
        ["f_uses.ipynb", "ok", "not attempted"],
    ]
    assert main(["grade", str(tmp_path), "-o", str(tmp_path / "marks.csv")]) == 1


def test_helpers_and_constants_run_and_experiments_do_not(tmp_path):
    submit(
        tmp_path / "a.ipynb",
        "%matplotlib inline\nimport time\nfrom numpy import *\nsnr = time.sleep(600)",
        "SCALE = []\nSCALE.append(5)\nSCALE[0] *= 2\nwhile True: pass",
        "def mean_snr_db(snr):\n    display(snr)\n    return decibels(snr.mean())",
        "%%time\ndef decibels(x): return SCALE[0] * log10(x)",
    )
    assert marks(tmp_path, tmp_path, "--timeout", "30").values.tolist() == [["ok", 1, 1, "passed"]]


def test_an_endless_exercise_costs_only_itself(tmp_path):
    endless = "def noise_watts(*inputs):\n    while True: print(1)\ncheck(noise_watts)"
    submit(tmp_path / "a.ipynb", endless, GOOD + "\ncheck(mean_snr_db)")
    row = marks(tmp_path, tmp_path, "--timeout", "8").iloc[0]
    assert (row.run, row.noise_watts, row.mean_snr_db) == ("timed out", "failed", "passed")


def test_starting_python_is_free_and_sleeping_is_not(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import time\ntime.sleep(3)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    submit(tmp_path / "a.ipynb", GOOD)
    submit(tmp_path / "b.ipynb", "import time\ndef mean_snr_db(snr): time.sleep(3600)")
    assert marks(tmp_path, tmp_path, "--timeout", "2").run.tolist() == ["ok", "timed out"]


@pytest.mark.parametrize(("cores", "charged"), [(0.1, 2), (1, 20), (4, 20), (0, 20), (0.001, 1)])
def test_twenty_seconds_are_charged_by_the_share_of_a_core(cores, charged, tmp_path, monkeypatch):
    now = [0.0]

    def wait(seconds):
        if now[0] >= 20:
            return
        now[0] += seconds
        raise subprocess.TimeoutExpired("exercise", seconds)

    monkeypatch.setattr(_grade, "_processor_seconds", lambda process: cores * now[0])
    assert _grade._wait(SimpleNamespace(wait=wait), tmp_path / "deleted", 100) == close_to(charged)


@pytest.mark.parametrize("helper", ["use", "show", "display", "gap_db", "rows"])
def test_a_helper_may_have_any_name(helper, tmp_path):
    submit(
        tmp_path / "a.ipynb",
        "import numpy as np\nfrom irslab.classroom import check, use",
        f"def {helper}(x): return 10 * np.log10(x)",
        f"def mean_snr_db(snr): return {helper}(snr.mean())\ncheck(mean_snr_db)",
        "mean_snr_db = use(mean_snr_db)\nrows = []\nrows.append(1)\ngap_db = 3",
    )
    assert marks(tmp_path, tmp_path).values.tolist() == [["ok", 1, 1, "passed"]]


def test_an_answer_may_be_corrected_after_its_check(tmp_path):
    answer = "def mean_snr_db(snr): return scale * np.log10(snr.mean())"
    submit(
        tmp_path / "a.ipynb",
        "import numpy as np\nscale = 20",
        answer,
        "check(mean_snr_db)",
        "scale = 10",
        answer,
    )
    assert marks(tmp_path, tmp_path).passed.tolist() == [1]


def test_an_answer_may_print_what_the_terminal_cannot(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    submit(tmp_path / "a.ipynb", GOOD.replace("return", "print('φ'); return"))
    assert marks(tmp_path, tmp_path).passed.tolist() == [1]


def test_a_zip_is_marked_without_unpacking_and_skipped_files_are_listed(tmp_path, capsys):
    submit(tmp_path / "good", GOOD)
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "Zoë_17/a.IPYNB", "../out.ipynb", "__MACOSX/._a.ipynb", "Bo/a.pdf", "Bo/a.zip":
            archive.writestr(name, (tmp_path / "good").read_bytes())
        archive.writestr("big.ipynb", bytes(51 * 10**6))
        archive.writestr("bzip.ipynb", "{}", zipfile.ZIP_BZIP2)
    table = marks(tmp_path / "export.zip", tmp_path)
    assert table.run.to_dict() == {
        "Zoë_17/a.IPYNB": "ok",
        "big.ipynb": "unreadable",
        "bzip.ipynb": "unreadable",
    }
    out = capsys.readouterr().out
    assert "over 50 MB" in out
    for name in "../out.ipynb", "__MACOSX", "Bo/a.pdf", "Bo/a.zip":
        assert f"Skipped {name!r}" in out
    assert {path.name for path in tmp_path.iterdir()} == {"good", "export.zip", "marks.csv"}


@posix_only
def test_ctrl_c_keeps_the_marks_so_far(tmp_path):
    submit(tmp_path / "a.ipynb", GOOD)
    slow = f"import time\ndef mean_snr_db(snr): open({str(tmp_path / 'begun')!r}, 'w'); time.sleep(3600)"
    submit(tmp_path / "b.ipynb", slow)
    marking = subprocess.Popen(
        [sys.executable, "-m", "irslab", "grade", "."], cwd=tmp_path, stderr=subprocess.PIPE
    )
    wait_for((tmp_path / "begun").exists)
    marking.send_signal(signal.SIGINT)
    assert marking.communicate()[1].decode().splitlines() == ["irslab: interrupted"]
    assert marking.returncode == 130 and pd.read_csv(tmp_path / "grades.csv").passed.tolist() == [1]


@pytest.mark.parametrize(("solutions", "mark"), [(False, "not attempted"), (True, "passed")])
def test_an_edition_is_marked_out_of_its_exercises(tmp_path, solutions, mark):
    source = notebooks.find("elements_sweep")
    nbformat.write(edition(source, solutions), tmp_path / "a.ipynb")
    row = marks(tmp_path, tmp_path).iloc[0]
    assert row.run == "ok"
    assert row.iloc[3:].to_dict() == dict.fromkeys(exercises(notebooks.read(source)), mark)


def test_released_notebooks_are_marked_out_of_what_they_set(tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / "notebooks_0_1.zip") as archive:
        for name in archive.namelist():
            notebook = notebooks.parse(archive.read(name), name)
            assert exercises_set(notebook) == exercises(notebook)
        lesson = notebooks.read(ROOT / archive.extract("03_downlink_admm.ipynb", tmp_path))
    lesson.cells = [cell for cell in lesson.cells if exercise_in(cell) != "constraint_slack"]
    nbformat.write(lesson, tmp_path / "03_downlink_admm.ipynb")
    assert marks(tmp_path, tmp_path).values.tolist() == [["ok", 2, 3, "passed", "not attempted", "passed"]]


def test_the_released_lesson_15_is_marked_out_of_its_retired_exercises(tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / "notebooks_0_2.zip") as archive:
        source = ROOT / archive.extract("15_how_auto_works.ipynb", tmp_path)
    nbformat.write(edition(source, solutions=False), tmp_path / "blank.ipynb")
    lesson = notebooks.read(source)  # it lists no exercises in its metadata
    lesson.cells = [cell for cell in lesson.cells if exercise_in(cell) != "next_weights"]
    nbformat.write(lesson, tmp_path / "deleted.ipynb")
    table = marks(tmp_path, tmp_path)
    assert list(table.columns[3:]) == ["smooth_level", "next_weights"]
    assert table.values.tolist() == [
        ["ok", 2, 2, "passed", "passed"],
        ["ok", 0, 2, "not attempted", "not attempted"],
        ["ok", 1, 2, "passed", "not attempted"],
    ]


@pytest.mark.filterwarnings("error::nbformat.warnings.DuplicateCellId")
def test_the_teacher_is_told_why_a_visible_answer_was_not_marked(tmp_path):
    blank = "def mean_snr_db(snr):\n    raise NotImplementedError\ncheck(mean_snr_db)"
    for name, first in {"a": nbformat.v4.new_markdown_cell, "b": nbformat.v4.new_code_cell}.items():
        notebook = nbformat.v4.new_notebook(cells=[first(GOOD), nbformat.v4.new_code_cell(blank)])
        notebook.cells[1].id = notebook.cells[0].id
        (tmp_path / f"{name}.ipynb").write_text(json.dumps(notebook))
    markdown, repeated = marks(tmp_path, tmp_path).notes
    assert "not a code cell" in markdown and "defined 2 times" in repeated
