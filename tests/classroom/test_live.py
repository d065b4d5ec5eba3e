"""Cells that are edited, interrupted and run out of order never pass old results off as new."""

import zipfile

import pytest
from helpers import ROOT

from irslab.runner import _notebooks as notebooks


def saved(folder):
    return set(folder.glob("outputs/*-*/*.*"))


@pytest.mark.parametrize("release", ["today", "0_1"])
def test_an_interrupted_sweep_does_not_save_the_last_ones_figure(live, tmp_path, release):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / "notebooks_0_1.zip") as archive:
        old = archive.extract("07_elements_sweep.ipynb", tmp_path)
    notebook = live("elements_sweep" if release == "today" else old)
    notebook.cells[0] = "# My own remark.\n\n" + notebook.cells[0]
    assert "Run All" not in notebook.run_all() + notebook.run("Parameters:") + notebook.run("save_figure")
    before = saved(tmp_path)
    notebook.change(seed=1)
    assert "Run All" not in notebook.run_all(interrupted_at="il.sweep(")
    said = notebook.run("save_figure")
    assert "before seed changed" in said and "Nothing is saved" in said and saved(tmp_path) == before
    assert "Run All" not in notebook.run_all() and len(saved(tmp_path)) > len(before)
    assert "Reusing 8 of the 8 draws" in notebook.run("il.sweep(")


def test_a_lesson_warns_after_an_interrupted_solver(live):
    notebook = live("multicast_admm")
    notebook.run_all()
    notebook.change(n_elements=7, n_users=2)
    notebook.run_all(interrupted_at="= sca(")
    later = notebook.cells[notebook.index("cp.CLARABEL") :]
    assert "before n_elements and n_users changed" in notebook.execute(*later)


def test_it_warns_of_a_changed_parameter_and_of_nothing_else(live):
    notebook = live("kkt_and_convergence")
    notebook.run_all()
    assert "Run All" not in notebook.execute("mine = 7", "1 / 0", "def broken(:") + notebook.run(
        '"slackness"'
    )
    notebook.change(n_users=1)
    notebook.run("Parameters:")
    assert "before n_users changed" in notebook.run('"slackness"')
    assert notebook.execute("print(mine)").split() == ["7"]
    assert "2" in notebook.execute("print(len(solutions))").split()  # it warns, but deletes nothing
    notebook.change(n_users=3)
    assert "Run All" not in notebook.run("Parameters:") + notebook.run('"slackness"')


@pytest.mark.slow
@pytest.mark.parametrize("name", notebooks.shipped())
def test_every_notebook_is_quiet_in_run_all_and_saves_nothing_stale(live, name, tmp_path):
    notebook = live(name)
    said = notebook.run_all()
    notebook.change(seed=1)
    assert "Run All" not in said + notebook.run_all()
    before = saved(tmp_path)
    notebook.change(seed=2)
    notebook.run("Parameters:")
    assert "Run All" in notebook.execute(*(cell for cell in notebook.cells if "run.save_figure" in cell))
    assert saved(tmp_path) == before
