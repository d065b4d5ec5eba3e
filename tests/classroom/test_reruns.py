"""After any edit, failure or new upload, notebooks 11 and 13 save the new result or nothing."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import close_to
from scipy.io import loadmat

import irslab as il

RETURN = "return trial.surface.project(phi)"  # the last line of notebook 13's method
AUTO = "return il.solve(trial.problem, surface=trial.surface, seed=trial.seed)"
DESIGN = "return il.design(trial.channels, trial.mode, trial.power, surface=trial.surface)"


def saved(folder):
    return set(folder.glob("outputs/*-*/*.*"))


def cells_after(notebook, text):
    return notebook.cells[notebook.index(text) + 1 :]


def cells_about_the_method(notebook):
    return notebook.cells[notebook.index(RETURN) + 1 : notebook.index("class Variant")]


def method_cell(notebook, last_line=RETURN):
    cell = notebook.cells[notebook.index(RETURN)]
    return cell.replace(RETURN, last_line)


def new_latex(folder, before):
    (path,) = (path for path in saved(folder) - before if path.suffix == ".tex")
    return path.read_text()


def test_notebook_13_saves_the_edited_method_or_nothing(live, tmp_path):
    notebook = live("your_algorithm")
    notebook.run_all()
    later = cells_about_the_method(notebook)
    good = method_cell(notebook, AUTO)
    mistakes = [
        method_cell(notebook, "return (phi"),
        method_cell(notebook, "  return phi"),
        method_cell(notebook, "return phii"),
        method_cell(notebook, "raise KeyboardInterrupt"),
        good.replace("def my_method", "deff my_method"),
        "import absent_package\n" + good,
        "def my_method(trial): return 1.0",  # in a cell of its own, and never compared
        notebook.cells[notebook.index("run = begin(")],
    ]
    for mistake in mistakes:
        notebook.execute(good)
        before = saved(tmp_path)
        assert "no results for the present method" in notebook.execute(mistake, *later)
        assert saved(tmp_path) == before, mistake

    # A mistake in any other cell does not cost the results.
    notebook.execute(good, "figure.legend(", "1 / 0")
    notebook.run("comparison.tex")
    assert re.search(r"auto \(fixed beams\)} & .* & \$\+0.000 \\pm 0.000", new_latex(tmp_path, before))


def test_notebook_13_judges_a_method_with_its_own_beams(live, tmp_path):
    notebook = live("your_algorithm")
    notebook.execute(*notebook.cells[: notebook.index(RETURN)])
    later = cells_about_the_method(notebook)
    cell = method_cell(notebook, DESIGN)
    said = notebook.execute(cell, *later)
    assert "changed the beams" in said and 'add "joint_bound"' in said
    assert "could gain" not in said and "My method (fixed" not in said and "exceed" not in said

    said = notebook.execute(cell.replace('"bound"]', '"bound", "joint_bound"]'), *later)
    gap = re.search(r"with any beams of this power, no method could gain more than (\S+) dB", said)[1]
    results = il.load_results(*tmp_path.glob("outputs/*/results-2.nc"))
    levels = il.to_db(results.min_snr.isel(n_elements=-1)).mean("draw").to_series()
    assert gap == f"{levels['joint_bound'] - levels['My method']:z.3f}" and 'add "joint_bound"' not in said

    before = saved(tmp_path)
    said = notebook.execute(method_cell(notebook, "return phi, 10 * trial.problem.beam"), *later)
    assert "exceed the allowed power by up to 20 dB, so" in said
    assert "better than" not in said and "could gain" not in said
    latex = new_latex(tmp_path, before)
    assert "exceed the allowed power by up to 20 dB" in latex and r"\pm" not in latex


def test_notebook_13_compares_the_edited_variant_or_nothing(live, tmp_path):
    notebook = live("your_algorithm")
    notebook.run_all()
    variant, later = notebook.cells[notebook.index("class Variant")], cells_after(notebook, "class Variant")
    for mistake in variant.replace("(self):", "(self"), "import absent_package\n" + variant:
        notebook.execute(variant)
        before = saved(tmp_path)
        assert notebook.execute(mistake, *later).count("there is no present variant") == 2
        assert saved(tmp_path) == before

    # With the factor 1 it is the base class, so a fair trial must end in a tie at every penalty.
    assert "lead is +0.0000 dB" in notebook.execute(variant.replace("factor = 1.6", "factor = 1"), *later)
    (path,) = (path for path in saved(tmp_path) - before if path.suffix == ".csv")
    runs = pd.read_csv(path).pivot(index=["rho", "draw"], columns="algorithm", values="min_snr")
    assert runs["variant"].to_numpy() == close_to(runs["base class"].to_numpy())
    assert runs["bound"].groupby("draw").nunique().tolist() == [1, 1]  # every penalty sees the same draws
    assert runs["variant"].groupby("draw").nunique().tolist() == [7, 7]


def upload(folder, seed):
    channels = il.Scenario(n_elements=8, n_antennas=4, n_users=3).draw(seed)
    il.save_channels(channels, folder / "mine.mat", overwrite=True)
    return channels


def test_notebook_11_never_saves_a_design_for_other_channels(live, tmp_path):
    notebook = live("your_channels")
    notebook.change(channel_files=["mine.mat"])
    upload(tmp_path, 0)
    notebook.run_all()
    reading = notebook.index("as_read = ")
    before = saved(tmp_path)

    channels = upload(tmp_path, 1)
    for start in range(len(notebook.cells) - 2, reading, -1):  # from each later cell on, without reading
        assert "have changed since they were read" in notebook.execute(*notebook.cells[start:])
    notebook.execute(notebook.cells[reading])
    assert "no design for these channels" in notebook.execute(*cells_after(notebook, "def best_design"))
    assert saved(tmp_path) == before

    notebook.execute(*notebook.cells[reading:])
    (path,) = (path for path in saved(tmp_path) - before if path.suffix == ".mat")
    design = loadmat(path, simplify_cells=True)
    assert il.Multicast(channels, design["beams"]).snr(design["phi"]) == close_to(design["snr"])

    before = saved(tmp_path)
    (tmp_path / "mine.mat").write_text("damaged")
    notebook.run("solution.mat")
    assert "there are no channels" in notebook.execute(*notebook.cells[reading:])
    assert saved(tmp_path) == before


def test_notebook_11_saves_nothing_after_a_step_that_failed(live, tmp_path):
    notebook = live("your_channels")
    notebook.change(channel_files=["mine.mat"])
    upload(tmp_path, 0)
    mistakes = [
        ("as_read = ", "as_read = ("),
        ("il.Ideal()", "il.Idael()"),
        ("il.Ideal()", "il.Ideal("),
        ("after = best_design(channels)", "raise KeyboardInterrupt"),
        ("def best_design", "deff best_design"),
    ]
    for right, wrong in mistakes:
        notebook.run_all()
        before = saved(tmp_path)
        cell = notebook.cells[notebook.index(right)]
        assert "Run the cell" in notebook.execute(cell.replace(right, wrong), *cells_after(notebook, right))
        assert saved(tmp_path) == before, wrong

    np.savez(tmp_path / "known.npz", phi=np.ones(8), beams=np.ones(4), snr=np.ones(3))
    for change, cause in [
        ({"known_files": ["known.npz"]}, "the channels were misread"),
        ({"known_files": [], "channel_files": ["absent.mat"]}, "absent.mat does not exist"),
        ({"channel_files": ["mine.mat"], "mode": "multicats"}, "the parameters were changed or refused"),
    ]:
        notebook.change(**change)
        assert cause in notebook.run_all()
        assert saved(tmp_path) == before, change


@pytest.mark.parametrize("name", ["your_channels", "your_algorithm"])
def test_nothing_is_saved_for_parameters_that_were_edited_and_not_begun(live, tmp_path, name):
    notebook = live(name)
    notebook.run_all()
    before = set(tmp_path.glob("outputs/*/*"))
    notebook.change(surface="discrete")
    said = notebook.execute(notebook.cells[0], *notebook.cells[notebook.index("post_run_cell") + 1 :])
    assert "Run all the cells again" in said and set(tmp_path.glob("outputs/*/*")) == before
