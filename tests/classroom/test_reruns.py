"""After any edit, failure or new upload, notebooks 11 and 13 save the new result or nothing."""

import re


def saved(folder):
    return set(folder.glob("outputs/*-*/*.*"))


def test_a_file_that_fails_to_load_does_not_leave_the_earlier_design_to_be_saved(live, tmp_path):
    notebook = live("your_channels")
    notebook.run_all()
    before = saved(tmp_path)
    notebook.change(channel_files=["absent.mat"])
    said = notebook.run_all()
    assert "absent.mat does not exist" in said and "before channel_files changed" in said
    assert saved(tmp_path) == before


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
