"""A checkpoint is judged by what its methods return. The fixture `checkpoint_v1_functions` is from 0.1.0."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT

import irslab as il
from irslab.classroom._run import Run
from irslab.studies import _replay, _workers
from irslab.studies._checkpoint import digest, this_build

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)


@pytest.fixture
def run(tmp_path):
    def sweep(methods, source=SMALL, **options):
        defaults = {"n_draws": 4, "progress": False, "checkpoint": tmp_path / "c"}
        return il.sweep(methods, source, **defaults | options)

    return sweep


def gain(trial):
    return float(np.abs(trial.channels.f).sum())


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_a_harmless_edit_resumes(run):
    def rewritten(trial):
        """Now with a docstring, and other rounding."""
        return gain(trial) * (1 + 1e-9)

    xr.testing.assert_identical(run({"m": gain}), run({"m": rewritten}))


def test_another_library_function_is_refused(run):
    run({"m": lambda t: np.floor(t.seed[1] + 0.7)})
    with pytest.raises(ValueError, match="'m' gave a min_snr of 0 on draw 0, and now gives 1"):
        run({"m": lambda t: np.rint(t.seed[1] + 0.7)})


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_changed_environment_variable_is_refused(run, monkeypatch, n_jobs):
    methods = {"m": lambda t: float(os.environ["SCALE"])}
    monkeypatch.setenv("SCALE", "1")
    run(methods, n_jobs=n_jobs)
    monkeypatch.setenv("SCALE", "2")
    with pytest.raises(ValueError, match="now gives 2"):
        run(methods, n_jobs=n_jobs)


@pytest.mark.parametrize("where", range(5))
def test_a_change_at_one_grid_point_is_seen(run, where):
    grid = {"power_dbm": range(5)}
    run({"m": lambda t: 1.0}, grid=grid)
    with pytest.raises(ValueError, match="now gives 2"):
        run({"m": lambda t: 1.0 + (t.point["power_dbm"] == where)}, grid=grid)


def test_a_method_that_now_fails_is_refused(run):
    run({"m": gain})
    with pytest.raises(ValueError, match="now fails on draw 0, with ZeroDivisionError"):
        run({"m": lambda t: 1 / 0})


@pytest.mark.parametrize("recompute", [["m"], "m", "changed"])
def test_one_method_is_recomputed_and_nothing_is_lost(run, tmp_path, recompute):
    first = run({"m": lambda t: 1.0, "other": gain})
    before = contents(tmp_path / "c")
    edited = {"m": lambda t: 2.0, "other": gain}
    with pytest.warns(match="computed again") if recompute == "changed" else nullcontext():
        run(edited, recompute=recompute, n_draws=2)
    later = run(edited)
    assert (later.min_snr[0] == 2).all()
    xr.testing.assert_equal(later.sel(algorithm="other"), first.sel(algorithm="other"))  # the seconds too
    assert before.items() <= contents(tmp_path / "c").items()


def test_a_method_may_be_added(run):
    first = run([gain])
    both = run({"new": lambda t: 1.0, "gain": gain})
    xr.testing.assert_equal(both.sel(algorithm=["gain"]), first)


def test_unseeded_randomness_resumes_with_a_warning(run):
    methods = {"m": lambda t: np.random.default_rng().random()}
    first = run(methods)
    with pytest.warns(UserWarning, match="'m' gives other results each time"):
        xr.testing.assert_equal(run(methods, n_draws=6).isel(draw=slice(4)), first)


def test_another_builds_draws_are_marked_or_recomputed(run, monkeypatch):
    with monkeypatch.context() as patch:
        for module in _workers, _replay:
            patch.setattr(module, "this_build", lambda: "earlier")
        run({"m": lambda t: 1.0, "same": gain}, n_draws=2)
    methods = {"m": lambda t: 2.0, "same": gain}
    with pytest.warns(UserWarning, match="computed by irslab earlier, which are not current: 'm' gave"):
        mixed = run(methods)
    assert mixed.build[0].values.tolist() == ["earlier"] * 2 + [this_build()] * 2
    with pytest.warns(UserWarning, match="computed again"):
        assert (run(methods, recompute="changed").build == this_build()).all()


@pytest.fixture
def moved(run, monkeypatch):
    """Store three draws of the value 1, as if on another machine."""
    with monkeypatch.context() as patch:
        patch.setattr(_workers, "this_environment", lambda: "an old laptop")
        run({"m": lambda t: 1.0}, n_draws=3)


@pytest.mark.parametrize("recompute", [(), "changed"])
@pytest.mark.parametrize("values", [[1.005] * 4, [1, 0.6, 1.1, 1]])
def test_another_environment_resumes_with_a_note(run, moved, values, recompute):
    with pytest.warns(UserWarning, match="another processor or other libraries"):
        results = run({"m": lambda t: values[t.seed[1]]}, recompute=recompute)
    assert results.min_snr[0].values.tolist() == [1, 1, 1, values[3]]
    assert "3 runs were computed on an old laptop" in results.notes


@pytest.mark.parametrize("values", [[1.5, 1.5, 1], [1, 1, 5], [1, 1, np.nan]])
def test_a_plain_change_is_refused_in_another_environment_too(run, moved, values):
    with pytest.raises(ValueError, match="other results than the methods give now"):
        run({"m": lambda t: values[t.seed[1]]})


def test_a_small_edit_is_refused_once_this_environment_has_stored_draws(run, moved):
    run({"m": lambda t: 1.0})
    with pytest.raises(ValueError, match=r"now gives 1.001. Pass recompute=\['m'\]"):
        run({"m": lambda t: 1.001})


def test_the_environment_names_the_libraries_and_not_what_else_was_imported():
    ask = "import cvxpy; from irslab.studies._checkpoint import *; print(this_environment())"
    variables = os.environ | {"NUMBA_ENABLE_AVX": "0"}
    found = subprocess.check_output([sys.executable, "-c", ask], env=variables, text=True).strip()
    assert found == f"{_workers.this_environment()}, NUMBA_ENABLE_AVX=0" and np.__version__ in found


def test_the_build_is_that_which_was_imported(tmp_path):
    shutil.copytree(Path(il.__file__).parent, tmp_path / "irslab", ignore=shutil.ignore_patterns("*cache*"))
    code = """
import irslab as il
open("irslab/studies/_sweep.py", "a").write("# edited")
print(il.sweep([lambda t: 1.0], n_draws=1, progress=False).build.item())"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == this_build()
    )


def test_version_3_resumes_with_its_notes(run, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_v3", tmp_path / "c")
    with pytest.warns(UserWarning):
        results = run({"m": lambda t: il.design(t.channels, t.mode, 100 * t.power)}, n_draws=2)
    assert "2 of 2 runs, 'm' returned a Solution for a power of 1 W" in results.notes
    assert "2 runs were computed on another machine" in results.notes


def test_a_new_scenario_field_orphans_nothing(run, tmp_path, monkeypatch):
    first = run([gain])
    name = digest(SMALL)
    checked = il.Scenario.__post_init__

    def with_a_new_field(scenario):
        checked(scenario)
        vars(scenario)["bandwidth"] = 1.0

    monkeypatch.setattr(il.Scenario, "__post_init__", with_a_new_field)
    grown = il.Scenario(n_elements=6, n_antennas=3, n_users=2)
    xr.testing.assert_equal(run([gain], grown), first)
    assert digest(grown) == name
    vars(grown)["bandwidth"] = 2.0
    assert digest(grown) != name


def test_version_1_resumes_with_functions_and_channels_and_keeps_its_files(run, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_v1_functions", tmp_path / "c")
    before = contents(folder)
    draws = [il.Channels(np.ones((2, 2)), np.ones((1, 2)), np.full((1, 2), i), 1) for i in range(4)]
    with pytest.warns(UserWarning, match="computed by irslab 0.1.0. A replay of some found no change"):
        results = run([gain], draws)
    assert results.min_snr[0].values.tolist() == [0, 2, 4, 6]
    assert results.build[0].values.tolist() == ["0.1.0"] * 2 + [this_build()] * 2
    assert json.loads((folder / "settings.json").read_text())["format_version"] == 1
    assert {path: data for path, data in contents(folder).items() if "runs-" not in path.name} == before


def test_a_notebooks_checkpoint_has_its_released_name():
    settings = {
        "methods": ["alternating", "joint"],
        "source": il.Scenario(n_antennas=30, n_users=15),
        "grid": {"mode": ["multicast", "downlink"], "n_elements": [0, 50]},
        "power_dbm": 10.0,
        "seed": 0,
    }
    assert Run("elements_sweep", "outputs", "").checkpoint(settings).name == "elements_sweep-04f1035d49ab"
