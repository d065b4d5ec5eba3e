"""Cells that are edited, interrupted and run out of order are warned of old results, and never stopped."""

import re
import sys
import zipfile

import nbformat
import papermill
import pytest
from helpers import ROOT
from IPython import InteractiveShell
from traitlets.config import Config

from irslab.runner import _notebooks as notebooks


def saved(folder):
    return set(folder.glob("outputs/*-*/*.*"))


@pytest.mark.parametrize("release", ["today", "0_1"])
def test_an_interrupted_sweep_warns_before_the_last_ones_figure_is_trusted(live, tmp_path, release):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / "notebooks_0_1.zip") as archive:
        old = archive.extract("07_elements_sweep.ipynb", tmp_path)
    notebook = live("elements_sweep" if release == "today" else old)
    notebook.cells[0] = "# My own remark.\n\n" + notebook.cells[0]
    assert "Run All" not in notebook.run_all() + notebook.run("Parameters:") + notebook.run("save_figure")
    before = saved(tmp_path)
    notebook.change(seed=1)
    assert "Run All" not in notebook.run_all(interrupted_at="il.sweep(")
    said = notebook.run("save_figure")
    assert re.search("read .*results.* from an earlier run.*Run All", said) and saved(tmp_path) > before
    assert "Run All" not in notebook.run_all()
    assert "Reusing 8 of the 8 draws" in notebook.run("il.sweep(")


def test_a_lesson_warns_after_an_interrupted_solver(live):
    notebook = live("multicast_admm")
    notebook.run_all()
    notebook.change(n_elements=7, n_users=2)
    notebook.run_all(interrupted_at="= sca(")
    later = notebook.cells[notebook.index("cp.CLARABEL") :]
    assert "from an earlier run" in notebook.execute(*later)


def test_it_warns_of_a_changed_parameter_and_of_nothing_else(live):
    notebook = live("kkt_and_convergence")
    notebook.run_all()
    assert "Run All" not in notebook.execute("mine = 7", "1 / 0", "def broken(:") + notebook.run(
        '"slackness"'
    )
    notebook.change(n_users=1)
    notebook.run("Parameters:")
    assert "n_users is no longer 3" in notebook.run('"slackness"')
    assert notebook.execute("print(mine)").split() == ["7"]
    assert "2" in notebook.execute("print(len(solutions))").split()  # it warns, but deletes nothing
    notebook.change(n_users=3)
    assert "Run All" not in notebook.run("Parameters:") + notebook.run('"slackness"')


BEGIN = "import numpy as np\nfrom irslab.classroom import begin\nrun = begin('mine', globals())"


def declaring(n):
    return f"# Parameters:\nn: int = {n}\nsizes: list[int] = '8,16'\nfields: dict = {{'k': [1]}}"


@pytest.fixture
def cells(tmp_path, monkeypatch, capsys):
    """Runs cells in a shell of their own, and returns their warnings. None may raise."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # a shell replaces it
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))

    def run(*sources):
        for source in sources:
            shell.run_cell(source, store_history=True).raise_error()
        out, err = capsys.readouterr()
        assert "Error in callback" not in out + err
        return err

    return run


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("n = 5", "n is no longer 1"),
        ("n += 1", "n is no longer 1"),
        ("for n in 2, 4: pass", "n is no longer 1"),
        ("%time n = 5", "n is no longer 1"),
        ("del n", "n is no longer 1"),
        ("n = np.ones(3)", "n is no longer 1"),
        ("sizes.append(4)", "sizes is no longer [8, 16]"),
        ("fields['k'][0] = 2", "fields is no longer {'k': [1]}"),
    ],
)
def test_a_changed_parameter_is_named_and_the_file_is_saved(cells, tmp_path, change, named):
    assert cells(declaring(1), BEGIN) == ""
    cells(change)
    assert named in cells("run.path('a').touch()") and list(tmp_path.glob("outputs/*/a"))
    assert cells(declaring(2), "import math", BEGIN, "run.path('a')") == ""  # as the warning advises


@pytest.mark.parametrize(
    "cell",
    [
        "y = np.ones(n)\ny += 1",
        "%time y = np.ones(n)",
        "%%time\ny = np.ones(n)\nk = 4",
        "y = np.nan",
        "def f(): return y\ny = [y for y in range(n)]",
    ],
)
def test_run_all_is_quiet_and_a_cell_that_was_skipped_is_not(cells, cell):
    reader = "run.path('a'), y, before"
    for n in 1, 5:
        assert cells("before = [1]", declaring(n), BEGIN, cell, reader) == ""
    assert "read y from an earlier run" in cells(declaring(6), BEGIN, reader)
    assert cells(cell, reader) == ""


def test_an_old_result_that_is_changed_in_place_stays_old(cells):
    cells(declaring(1), BEGIN, "y = np.ones(n)", declaring(2), BEGIN)
    assert "read y" in cells("y += 1") and "read y" in cells("y.sum()")


@pytest.mark.parametrize("values", [None, {"n": 3}])
def test_it_is_silent_under_papermill(tmp_path, values):
    code = [nbformat.v4.new_code_cell(text) for text in (declaring(1), BEGIN, "n = 5", "run.path('a')")]
    code[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=code), tmp_path / "mine.ipynb")
    options = {"kernel_name": "python3", "language": "python", "cwd": tmp_path, "progress_bar": False}
    executed = papermill.execute_notebook(tmp_path / "mine.ipynb", None, values, **options)
    assert "saved in" in str(executed) and "Warning" not in str(executed)


def test_a_lesson_in_which_a_student_sets_rho_runs_and_saves(live, tmp_path):
    notebook = live("multicast_admm")
    notebook.cells.insert(notebook.index("= sca("), "rho = 2.0")
    for _ in range(2):
        before = saved(tmp_path)
        assert "the parameter rho is no longer 1.0" in notebook.run_all()
        assert any(path.suffix == ".pdf" for path in saved(tmp_path) - before)


@pytest.mark.slow
@pytest.mark.parametrize("name", notebooks.shipped())
def test_every_notebook_is_quiet_in_run_all_and_warns_of_a_changed_parameter(live, name):
    notebook = live(name)
    said = notebook.run_all() + notebook.run_all()
    notebook.change(seed=1)
    assert "Warning:" not in said + notebook.run_all()
    notebook.change(seed=2)
    notebook.run("Parameters:")
    saving = [cell for cell in notebook.cells if "run.save_figure" in cell]
    assert "seed is no longer 1" in notebook.execute(*saving)
