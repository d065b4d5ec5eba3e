"""Cells that are edited, interrupted and run out of order never pass old results off as new."""

import contextlib
import re
import zipfile

import pytest
from helpers import ROOT
from jupyter_client.manager import start_new_kernel
from notebook_runs import GRIDS, SMALL

from irslab.runner import _notebooks as notebooks


class Live:
    """A notebook in a kernel, at a small size."""

    def __init__(self, client, source):
        self.client = client
        self.cells = [cell.source for cell in notebooks.read(source).cells if cell.cell_type == "code"]
        self.change(**SMALL | GRIDS.get(source.stem[3:], {}))

    def change(self, **values):
        """Edit the parameters cell, without running it."""
        for name, value in values.items():
            self.cells[0] = re.sub(
                rf"(?m)^({name}: \S+ = ).*", lambda m, v=value: m[1] + repr(v), self.cells[0]
            )

    def index(self, text):
        return next(i for i, cell in enumerate(self.cells) if text in cell)

    def execute(self, *sources):
        """All the text that these cells show. An error does not stop the later ones."""
        shown = []

        def collect(message):
            content = message["content"]
            shown.append(
                content.get("text") or content.get("evalue") or content.get("data", {}).get("text/plain", "")
            )

        for source in sources:
            self.client.execute_interactive(
                source, output_hook=collect, allow_stdin=False, stop_on_error=False
            )
        return "\n".join(shown)

    def run(self, text):
        return self.execute(self.cells[self.index(text)])

    def run_all(self, interrupted_at=None):
        if interrupted_at is None:
            return self.execute(*self.cells)
        end = self.index(interrupted_at)
        return self.execute(*self.cells[:end], "raise KeyboardInterrupt\n" + self.cells[end])


@pytest.fixture
def live(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(source):
            manager, client = start_new_kernel(startup_timeout=600, cwd=tmp_path)
            stack.callback(manager.shutdown_kernel, now=True)
            stack.callback(client.stop_channels)
            return Live(client, notebooks.find(str(source)))

        yield start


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


def test_a_file_that_fails_to_load_does_not_leave_the_earlier_design_to_be_saved(live, tmp_path):
    notebook = live("your_channels")
    notebook.run_all()
    before = saved(tmp_path)
    notebook.change(channel_files=["absent.mat"])
    said = notebook.run_all()
    assert "absent.mat does not exist" in said and "before channel_files changed" in said
    assert saved(tmp_path) == before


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


def test_notebook_13_shows_only_the_edited_method(live, tmp_path):
    notebook = live("your_algorithm")
    notebook.run_all()
    notebook.execute("def my_method(t): return il.solve(t.problem, surface=t.surface, seed=t.seed)")
    notebook.run("il.sweep(")
    said = notebook.run("comparison.tex")
    (second,) = tmp_path.glob("outputs/*/comparison-2.tex")
    assert said.split()[-1].endswith(second.name)
    assert re.search(r"auto \(fixed beams\)} & .* & \$\+0.000 \\pm 0.000", second.read_text())

    notebook.execute("def my_method(t): return il.design(t.channels, t.mode, t.power, surface=t.surface)")
    said = notebook.execute(*notebook.cells[notebook.index("il.sweep(") :])
    assert "changed the beams" in said and "could gain" not in said and "My method (fixed" not in said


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
