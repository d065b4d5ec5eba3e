"""Joined files equal the one sweep that they are parts of."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT

import irslab as il
from irslab.studies import _sweep

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def gain(trial):
    return trial.power * np.abs(trial.channels.effective(np.ones(trial.channels.n_elements))).sum()


def run(methods=(gain,), source=SMALL, **options):
    return il.sweep(methods, source, **{"n_draws": 2, "progress": False} | options)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    numbers = itertools.count()

    def save(*arguments, notebook=None, **options):
        monkeypatch.setattr(_sweep, "notebook_parameters", notebook or {})
        path = tmp_path / f"run{next(numbers)}.nc"
        il.save_results(run(*arguments, **options), path)
        return path

    return save


def test_settings_become_dimensions_and_seeds_add_draws(saved, tmp_path):
    for seed, n, dbm in itertools.product([7, 3], [8, 4], [0, 10]):
        saved([gain, "no_surface"], replace(SMALL, n_elements=n), power_dbm=dbm, seed=seed)
    joined = il.load_results(tmp_path / "*.nc")
    assert joined.seed.values.tolist() == [3, 3, 7, 7] and joined.draw_of_seed.values.tolist() == [0, 1, 0, 1]
    for seed in 3, 7:
        whole = run([gain, "no_surface"], grid={"power_dbm": [0, 10], "n_elements": [4, 8]}, seed=seed)
        xr.testing.assert_equal(
            joined.min_snr.sel(draw=joined.seed == seed).reset_coords(drop=True).assign_coords(draw=[0, 1]),
            whole.min_snr,
        )
    assert (il.summarize(joined).draws == 4).all() and il.plot(joined, by="power_dbm").axes

    for suffix in "csv", "mat", "netcdf.nc":
        il.save_results(joined, tmp_path / "joined" / f"all.{suffix}")
    again = il.load_results([tmp_path / "joined" / "all.netcdf.nc", tmp_path / "run5.nc"])
    xr.testing.assert_equal(again, joined)


def test_methods_and_grid_points_are_added_and_no_draw_counts_twice(saved):
    first = saved(grid={"n_elements": [4, 8]})
    files = [first, first, saved(grid={"n_elements": [8]}, n_draws=1), saved(source=SMALL)]
    files.append(saved(["auto"], grid={"n_elements": [4, 6, 8]}))
    whole = run([gain, "auto"], grid={"n_elements": [4, 6, 8]})
    joined = il.load_results(files).reset_coords(drop=True)
    xr.testing.assert_equal(joined.drop_vars("seconds"), whole.drop_vars("seconds"))


def test_a_missing_run_is_reported_and_not_averaged_over(saved):
    files = [saved(power_dbm=dbm, seed=seed) for dbm, seed in [(0, 0), (0, 1), (10, 0)]]
    with pytest.warns(UserWarning, match="2 of 8 runs are missing.*power_dbm=10.0.*seed=1"):
        joined = il.load_results(files)
    with pytest.raises(ValueError, match="missing.*drop_failed"):
        il.summarize(joined)
    assert il.summarize(joined, drop_failed=True).draws.tolist() == [4, 2]
    with pytest.warns(UserWarning, match="missing"):
        joined = il.load_results([files[0], files[2], saved(["auto"], power_dbm=0)])
    assert il.summarize(joined, drop_failed=True).draws.tolist() == [2, 2, 2, 0]


def test_conflicts_name_both_files(saved):
    draws = [SMALL.draw(0), SMALL.draw(1)]
    for files in [
        (saved({"a": gain}), saved({"a": lambda trial: 1.0})),
        (saved({"a": "auto"}), saved({"a": "admm"}, seed=1)),
        (saved(source=draws), saved(source=draws, seed=1)),
        (saved(), saved(source=draws)),
    ]:
        with pytest.raises(ValueError, match=f"{files[0].name}.*{files[1].name}"):
            il.load_results(files)


def test_a_failed_run_gives_way_to_its_repeat(saved):
    with pytest.warns(UserWarning, match="failed"):
        failed = saved({"gain": lambda trial: 1 / 0})
    assert (il.load_results([failed, saved()]).status == "returned").all()


def test_a_notebooks_parameters_become_dimensions_unless_they_only_select_runs(saved):
    files = []
    for factor, job, counts in itertools.product([1, 5], [0, 1], [[4], [6, 8]]):
        notebook = {"factor": factor, "job": job, "counts": counts, "output_dir": str(len(files))}
        method = {"scaled": lambda trial, factor=factor: factor * gain(trial)}
        files.append(saved(method, grid={"n_elements": counts}, seed=job, notebook=notebook))
    joined = il.load_results(files)
    assert dict(joined.sizes) == {"algorithm": 1, "factor": 2, "n_elements": 3, "draw": 4}
    np.testing.assert_allclose(joined.min_snr.sel(factor=5), 5 * joined.min_snr.sel(factor=1))


def test_fields_that_change_together_are_one_dimension(saved):
    scenarios = [{}, {"noise_dbm": -60, "rician_bs_irs": np.inf, "direct_path": False}]
    files = [saved(source=replace(SMALL, **fields), notebook={"scenario": fields}) for fields in scenarios]
    assert dict(il.load_results(files).sizes) == {"algorithm": 1, "scenario": 2, "draw": 2}


def test_files_of_earlier_releases_join(saved):
    old = ROOT / "tests" / "fixtures" / "results_v1.nc"
    joined = il.load_results([old, saved(["bound"], grid={"n_elements": [2, 4]}, n_draws=3, seed=1)])
    assert joined.min_snr[..., :3].values.tolist() == il.load_results(old).min_snr.values.tolist()
    assert il.summarize(joined, quantity="objective_value").draws.tolist() == [6, 6]
    old = ROOT / "tests" / "fixtures" / "results_v2.nc"
    assert il.load_results([old]).power.reset_coords(drop=True).equals(il.load_results(old).power)
    assert json.loads(joined.parameters)["grid"] == {"n_elements": [2, 4]}


def test_nothing_to_load_is_an_error_and_a_name_with_brackets_is_a_name(saved, tmp_path):
    with pytest.raises(FileNotFoundError, match="no file matches"):
        il.load_results(tmp_path / "*.nc")
    with pytest.raises(ValueError, match="at least one"):
        il.load_results([])
    assert "seed" not in il.load_results(saved().rename(tmp_path / "run[1].nc")).coords
