"""Joined files equal the one sweep that they are parts of."""

import itertools
import json
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, close_to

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
    with pytest.warns(UserWarning, match="differ in job as well as in their seed"):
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


def sizes(joined):
    return {name: size for name, size in joined.sizes.items() if name not in ("algorithm", "draw")}


def test_a_setting_that_changes_with_the_seed_is_a_coordinate_of_the_draws(saved, tmp_path):
    def near(seed):
        return SMALL.draw(seed)

    def far(seed):
        return replace(SMALL, loss_bs_user_db=30).draw(seed)

    files = [saved(source=source, seed=i, notebook={"walls": i}) for i, source in enumerate([near, far])]
    with pytest.warns(UserWarning, match="differ in walls, source .* mix"):
        joined = il.load_results(files)
    assert joined.walls.values.tolist() == [0, 0, 1, 1] and sizes(joined) == {}
    chosen = joined.sel(draw=joined["source"] == "far")
    assert chosen.min_snr.values.tolist() == run(source=far, seed=1).min_snr.values.tolist()
    il.save_results(joined, tmp_path / "joined.nc")
    with pytest.warns(UserWarning, match="walls"):
        il.load_results(tmp_path / "joined.nc")
    assert il.load_results([saved(source=near), saved(source=far)]).source.values.tolist() == ["near", "far"]


def test_settings_that_change_together_share_a_dimension_and_are_summarised(saved):
    files = [
        saved(source=replace(SMALL, rician_bs_irs=k), surface=il.Discrete(bits), notebook={"bits": bits})
        for bits, k in [(2, 10), (1, 0)]
    ]
    summary = il.summarize(il.load_results(files)).loc["gain"]
    assert summary.index.tolist() == [1, 2] and summary.rician_bs_irs.tolist() == [0, 10]
    assert summary.surface.tolist() == ["Discrete(bits=1)", "Discrete(bits=2)"]
    files = [saved(source=replace(SMALL, rician_bs_irs=k, rician_irs_user=2 * k)) for k in (0, 3, 10)]
    joined = il.load_results(files)
    assert sizes(joined) == {"rician_bs_irs": 3} and joined.rician_irs_user.values.tolist() == [0, 6, 20]
    assert il.plot(joined).axes and il.plot(joined, kind="cdf", by="rician_bs_irs").axes
    files = [saved(grid={"n_elements": [n]}, notebook={"size": n}) for n in (4, 8)]
    assert sizes(il.load_results(files)) == {"n_elements": 2}


def test_one_point_has_one_label_however_it_is_written(saved):
    files = [saved(grid={"irs_position": [(0, 30), (5, 5)]}), saved(seed=1)]
    joined = il.load_results([*files, saved(source=replace(SMALL, irs_position=(5, 5)), seed=1)])
    assert joined.irs_position.values.tolist() == ["(0, 30)", "(5, 5)"]
    ratios = np.arange(0, 0.35, 0.1), [0, 0.1, 0.2, 0.3]
    joined = il.load_results([saved(grid={"error_ratio": r}, seed=i) for i, r in enumerate(ratios)])
    assert joined.error_ratio.values.tolist() == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("name", ["power", "file", "draw", "error", "algorithm", "low", "mode", "n_users"])
def test_a_parameter_may_have_any_name(saved, name):
    files = [saved({"a": lambda trial, x=x: x}, notebook={name: x}) for x in (3, 5)]
    joined = il.load_results(files)
    dim = name if name == "file" else f"notebook_{name}"
    assert il.summarize(joined)["mean"].xs("a").to_dict() == {3: 3, 5: 5} and sizes(joined) == {dim: 2}
    assert list(joined) == list(il.load_results(files[0]))


def test_a_redundant_parameter_has_no_dimension_and_is_named_if_it_is_mixed(saved):
    def job(surface, bits, seed=0):
        hardware = il.Discrete(bits) if surface == "discrete" else il.Ideal()
        return saved(surface=hardware, seed=seed, notebook={"surface": surface, "bits": bits})

    files = [job(surface, bits) for surface in ("ideal", "discrete") for bits in (1, 2)]
    assert sizes(il.load_results(files)) == {"surface": 3}
    files = [
        saved(seed=seed, notebook={"mode": mode}) for seed, mode in [(0, "a"), (0, "b"), (1, "b"), (2, "a")]
    ]
    with pytest.warns(UserWarning, match="differ in notebook_mode"):
        assert sizes(il.load_results(files)) == {}


def test_large_seeds_and_parameters_stay_distinct_and_can_be_saved(saved, tmp_path):
    seeds = [0, 2**63, 2**63 + 1, 2**100]
    files = [saved(seed=seed, notebook={"key": key}) for seed in seeds for key in (1, 2**70)]
    il.save_results(il.load_results(files), tmp_path / "joined.nc")
    joined = il.load_results([tmp_path / "joined.nc", files[0]])
    assert sorted(map(int, set(joined.seed.values))) == seeds and sizes(joined) == {"key": 2}


def test_the_users_own_variables_labels_and_attributes_are_kept(saved, tmp_path):
    first = saved()
    results = il.load_results(first)
    il.save_results(results.assign(double=2j * results.min_snr), tmp_path / "second.nc")
    joined = il.load_results([first, tmp_path / "second.nc"])
    assert joined.double.values.tolist() == (2j * results.min_snr).values.tolist()
    for site in "AB":
        il.save_results(results.assign_coords(site=site).assign_attrs(by="me"), tmp_path / f"site{site}.nc")
    joined = il.load_results(tmp_path / "site*.nc")
    assert sizes(joined) == {"site": 2} and joined.attrs["by"] == "me"


def test_a_part_of_a_saved_join_joins_again(saved, tmp_path):
    files = [saved(surface=il.Discrete(bits), notebook={"bits": bits}) for bits in (1, 2, 3)]
    il.save_results(il.load_results(files[:2]).sel(bits=2), tmp_path / "part.nc")
    xr.testing.assert_equal(il.load_results([tmp_path / "part.nc", files[2]]), il.load_results(files[1:]))
    il.save_results(il.load_results(files[:2]).sel(bits=2, drop=True), tmp_path / "lost.nc")
    with pytest.warns(UserWarning, match="its dimensions were edited"):
        il.load_results([tmp_path / "lost.nc", files[2]])


def test_an_edited_join_keeps_all_its_runs(saved, tmp_path):
    joined = il.load_results([saved(power_dbm=dbm) for dbm in (0, 10, 20)])
    il.save_results(joined.assign_coords(power_dbm=joined.power_dbm - 10), tmp_path / "shifted.nc")
    again = il.load_results([tmp_path / "shifted.nc", saved(power_dbm=30)])
    assert again.power_dbm.values.tolist() == [-10, 0, 10, 30]


def test_a_parameter_that_was_added_later_is_named(saved):
    files = [saved(seed=0, notebook={"seed": 0}), saved(seed=1, notebook={"seed": 1, "walls": 3})]
    with pytest.warns(UserWarning, match="differ in walls"):
        assert il.load_results(files).walls.values.tolist() == ["unknown", "unknown", "3", "3"]


def test_more_draws_of_one_seed_mix_nothing(saved):
    joined = il.load_results([saved(n_draws=n, notebook={"trials": n}) for n in (2, 4)])
    assert dict(joined.sizes) == {"algorithm": 1, "draw": 4}


def test_the_released_job_array_joins_as_it_did(tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / "stored_0_4.zip") as archive:
        archive.extractall(tmp_path)
    released, joined = il.load_results(tmp_path / "joined.nc"), il.load_results(tmp_path / "array" / "*.nc")
    xr.testing.assert_equal(joined.drop_vars(["surface", "scenario"]), released)
    assert json.loads(joined.versions)["irslab"] == "0.4.0"
    with pytest.warns(UserWarning, match="join from release 0.4.0"):
        xr.testing.assert_equal(il.load_results([tmp_path / "joined.nc"]), released)


def test_the_versions_of_all_the_files_are_kept(saved):
    old = ROOT / "tests" / "fixtures" / "results_v1.nc"
    joined = il.load_results([old, saved(["bound"], grid={"n_elements": [2, 4]}, n_draws=3, seed=1)])
    assert json.loads(joined.versions)["irslab"] == f"0.1.0, {il.__version__}"


def near(seed):
    return SMALL.draw(seed)


def far(seed):
    return replace(SMALL, loss_bs_user_db=20).draw(seed)


def random_array(rng):
    """The settings of each job. Each setting follows one loop of the array, or the job's own number."""
    loops = list(itertools.product(*map(range, rng.integers(1, 4, 2))))
    indices = [(*loop, number, 0) for number, loop in enumerate(loops) if number < 2 or rng.random() < 0.9]
    names = ["seed", "walls", "power_dbm", "bits", "rician_bs_irs", "source", "mode"]
    follows = dict(zip(names, rng.integers(0, 4, len(names))))
    return [{name: int(index[loop]) for name, loop in follows.items()} for index in indices]


@pytest.mark.parametrize("case", range(25))
def test_each_files_mean_is_found_under_its_settings_or_the_mixing_is_named(saved, tmp_path, case):
    rng = np.random.default_rng(case)
    files, settings = [], []
    for job in random_array(rng):
        notebook = {"walls": job["walls"], "bits": job["bits"] + 1, "mode": job["mode"]}
        options = {"power_dbm": job["power_dbm"], "surface": il.Discrete(job["bits"] + 1)}
        source = [near, far][job["source"] % 2]
        setting = {"source": source.__name__}
        if case % 2:
            setting = {"rician_bs_irs": job["rician_bs_irs"]}
            source = replace(SMALL, **setting)
        factor = 2 ** job["walls"] * 3 ** job["bits"] * 5 ** job["mode"]
        method = {"a": lambda trial, factor=factor: factor * gain(trial)}
        files.append(saved(method, source, seed=job["seed"], notebook=notebook, **options))
        notebook["notebook_mode"] = notebook.pop("mode")
        settings.append(setting | notebook | options | {"surface": repr(options["surface"])})

    cut = rng.integers(1, len(files) + 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        il.save_results(il.load_results(files[:cut]), tmp_path / "first.nc")
        staged = il.load_results([tmp_path / "first.nc", *files[cut:]])
        caught.clear()
        joined = il.load_results(files)
    xr.testing.assert_identical(staged, joined)
    mixing = " ".join(str(warning.message) for warning in caught if "mix" in str(warning.message))

    table = joined.to_dataframe().reset_index().query("status != 'missing'")
    summary = il.summarize(joined, drop_failed=True).reset_index()
    for file, setting in zip(files, settings):
        own = il.load_results(file)
        rows, means = table[table.seed == int(own.seed)], summary
        for name, value in setting.items():
            if len({other[name] for other in settings}) > 1:
                assert name in summary or name in mixing
                rows = rows[rows[name] == value] if name in rows else rows
                means = means[means[name] == value] if name in means else means
        assert rows.min_snr.mean() == close_to(own.min_snr.mean().item())
        assert len(means) == 1
