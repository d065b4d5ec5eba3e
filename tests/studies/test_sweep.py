import errno
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, close_to, designed, posix_only, random_channels, wait_for
from scipy.io import loadmat

import irslab as il

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)
GRID = {"n_elements": [0, 6], "mode": ["multicast", "downlink"]}


def run(methods=("admm", "scheme1"), source=SMALL, **options):
    return il.sweep(methods, source, **{"n_draws": 3, "progress": False} | options)


def same_numbers(a, b):
    xr.testing.assert_equal(a.drop_vars("seconds"), b.drop_vars("seconds"))


def gain(trial):
    return float(np.abs(trial.channels.f).sum())


def test_every_method_sees_the_scenarios_draws():
    results = run(
        {"a": "admm", "phi": lambda t: np.ones(t.channels.n_elements), "gain": gain}, grid=GRID, seed=7
    )
    assert results.min_snr.dims == ("algorithm", "n_elements", "mode", "draw")
    problem = designed(SMALL.draw((7, 2)), "downlink", 0.01)
    expected = [
        il.solve(problem, "admm").min_snr,
        problem.snr(np.ones(6)).min(),
        np.abs(problem.channels.f).sum(),
    ]
    assert results.min_snr.sel(n_elements=6, mode="downlink", draw=2).values == close_to(expected)


def test_loaded_channels_are_the_draws():
    draws = [random_channels(seed) for seed in range(4)]
    results = run([gain], draws, n_draws=None, grid={"power_dbm": [0, 10]})
    assert results.min_snr[0, 1].values.tolist() == [np.abs(c.f).sum() for c in draws]


def test_workers_and_order_do_not_matter():
    mine = {"admm": "admm", "scheme1": "scheme1", "local": lambda t: np.random.default_rng(t.seed).random()}
    backwards = run(dict(reversed(mine.items())), grid={k: v[::-1] for k, v in GRID.items()}, n_jobs=2)
    same_numbers(run(mine, grid=GRID), backwards.sel(algorithm=list(mine), **GRID))


def logged(log):
    def method(trial):
        with open(log, "a") as file:
            file.write(f"{trial.seed[1]} ")
        return gain(trial)

    return method


def test_more_draws_computes_only_the_new_ones(tmp_path):
    options = {"methods": [logged(tmp_path / "log")], "checkpoint": tmp_path / "c"}
    run(**options)
    more = run(**options, n_draws=5)
    assert (tmp_path / "log").read_text().split() == list("012" + "012" + "34")  # with the replay
    fewer = run(**options, n_draws=2)
    same_numbers(more, run({"method": gain}, n_draws=5))
    same_numbers(fewer, more.isel(draw=slice(2)))


def in_a_notebook(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return {"m": namespace["m"]}


CELL = "scale = [2]\ndef helper(): return scale[0]\ndef m(trial): return helper() * 3"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, and is 1"),
        ({"power_dbm": 3}, "power_dbm"),
        ({"source": il.Scenario(n_elements=7, n_antennas=3, n_users=2)}, "n_elements was 6"),
        ({"grid": {"n_users": [2]}}, "grid"),
        ({"methods": ["admm"]}, "methods was"),
        (
            {"methods": in_a_notebook(CELL.replace("3", "4"))},
            "'m' gave a min_snr of 6 on draw 0, and now gives 8",
        ),
        ({"methods": in_a_notebook(CELL.replace("[2]", "[5]"))}, r"recompute=\['m'\]"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(tmp_path, change, message):
    first = run(in_a_notebook(CELL), checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=message):
        run(**{"methods": in_a_notebook(CELL), "checkpoint": tmp_path} | change)
    xr.testing.assert_identical(first, run(in_a_notebook("\n# moved\n" + CELL), checkpoint=tmp_path))
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "source",
    [
        "def m(t):\n from inner import value\n return value()",
        "def m(t):\n import folder.deep\n return folder.deep.value()",
        "import outer\ndef m(t): return outer.value()",
        "import folder.deep\ndef m(t): return folder.deep.value()",
        "import outer\nouter.scale = NUMBER\ndef m(t): return outer.scale",
        "class A:\n _scale = NUMBER\ndef m(t): return A._scale",
        "def m(t): return m.scale\nm.scale = NUMBER",
    ],
)
def test_a_checkpoint_notices_changes_that_a_method_reaches_indirectly(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "folder").mkdir()
    (tmp_path / "outer.py").write_text("import inner\ndef value(): return inner.value()")

    def restart(number):
        for name in "inner.py", "folder/deep.py":
            (tmp_path / name).write_text(f"def value(): return {1 if 'NUMBER' in source else number}")
        try:
            return run(in_a_notebook(source.replace("NUMBER", str(number))), checkpoint=tmp_path / "c")
        finally:
            for name in "inner", "outer", "folder", "folder.deep":
                sys.modules.pop(name, None)

    xr.testing.assert_identical(restart(1), restart(1))
    with pytest.raises(ValueError, match="'m' gave a min_snr of 1"):
        restart(2)


def test_a_design_on_estimates_is_scored_on_the_truth():
    def plan(trial):
        return il.design(il.estimate_channels(trial.channels, 10, trial.seed), "downlink", trial.power)

    def by_hand(trial):
        return il.Downlink(trial.channels, plan(trial).beams).snr(plan(trial).phi).min()

    methods = {"plan": plan, "by hand": by_hand, "promised": lambda t: plan(t).min_snr}
    levels = run(methods, mode="downlink").min_snr.values
    assert levels[0] == close_to(levels[1]) and (levels[0] < levels[2]).all()


def test_one_method_cannot_change_the_trial_for_the_next():
    with pytest.warns(UserWarning, match="cannot assign to field 'power'"):
        results = run({"meddles": lambda t: setattr(t, "power", 1.0), "reads": lambda t: t.power})
    assert results.min_snr[1].values == close_to(0.01)


def test_other_folders_are_not_taken_for_checkpoints(tmp_path):
    (tmp_path / "thesis.tex").touch()
    for path in tmp_path, tmp_path / "thesis.tex":
        with pytest.raises(FileExistsError, match="not a checkpoint"):
            run(checkpoint=path)


SCRIPT = """
import sys, time, irslab as il
def slow(trial):
    # The run that is to be stopped cannot finish first, however late the signal comes.
    if sys.argv[2].endswith("never.nc"):
        time.sleep(0.02 if trial.seed[1] < 149 else 600)
    return abs(trial.channels.f).sum()
scenario = il.Scenario(n_elements=6, n_antennas=3, n_users=2)
il.save_results(il.sweep({"gain": slow}, scenario, n_draws=150, checkpoint=sys.argv[1]), sys.argv[2])
"""


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_resumes_and_two_runs_share_a_checkpoint(tmp_path, how):
    def start(name):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, tmp_path / "c", tmp_path / name], stderr=subprocess.PIPE
        )

    stopped = start("never.nc")
    wait_for(lambda: list(tmp_path.glob("c/runs-*")))
    stopped.send_signal(getattr(signal, how))
    stopped.communicate()
    assert stopped.returncode != 0
    for name, process in [(name, start(name)) for name in ("a.nc", "b.nc")]:
        bar = process.communicate()[1].decode()
        assert "150/150" in bar and " 0/150" not in bar
        same_numbers(il.load_results(tmp_path / name), run([gain], n_draws=150))


def test_a_full_disk_loses_nothing_that_was_saved(tmp_path, monkeypatch):
    run([gain], checkpoint=tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space left.*resume"):
            run([gain], checkpoint=tmp_path, n_draws=6)
    assert len(list(tmp_path.iterdir())) == 2
    (tmp_path / "runs-damaged.json").write_text("[[[0, 4")
    with pytest.warns(UserWarning, match="damaged"):
        same_numbers(run([gain], checkpoint=tmp_path, n_draws=6), run([gain], n_draws=6))


def test_failures_are_recorded_reported_and_not_averaged(tmp_path):
    def flaky(trial):
        return [1.0, np.nan, np.full(6, 2.0), 3.0][trial.seed[1]] if trial.seed[1] < 4 else 1 / 0

    with pytest.warns(UserWarning, match="3 of 10 runs failed, the first at algorithm='flaky', draw=1"):
        results = run([flaky, gain], n_draws=5)
    assert (
        results.error[0, 4].item().startswith("ZeroDivisionError: division by zero (in flaky, at ")
        and "over 1" in results.error[0, 2].item()
    )
    with pytest.raises(ValueError, match="drop_failed=True"):
        il.summarize(results)
    table = il.summarize(results, drop_failed=True)
    assert table.draws.tolist() == [2, 2] and table.loc[
        "flaky", ["mean", "standard_error"]
    ].tolist() == close_to([2, 1])
    assert table.loc["flaky", "high"] == close_to(2 + 12.706, abs=1e-3)
    il.save_results(results, tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="3 of 10"):
        xr.testing.assert_identical(il.load_results(tmp_path / "a.nc"), results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["amdm"]}, "Did you mean 'admm'"),
        ({"methods": [lambda t: 1, lambda t: 2]}, "distinct labels"),
        ({"grid": {"n_element": [1]}}, "Did you mean 'n_elements'"),
        ({"grid": {"n_users": [2, 0]}}, "n_users must be at least 1"),
        ({"grid": {"n_users": 2}}, "must be a list"),
        ({"source": [random_channels()]}, "n_draws must be between 1 and 1"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"methods": SMALL}, "methods must be a list"),
        ({"grid": {"n_users": [2, 2000]}}, "over the limit"),
        ({"n_draws": 10**9}, "over the limit of 2,000,000"),
        ({"grid": {"power_dbm": range(10**9)}}, "over the limit of 100,000"),
        ({"grid": dict.fromkeys(["power_dbm", "n_users", "n_elements"], range(1000))}, "limit of 100,000"),
        ({"grid": {"n_elements": [10**9]}}, "N is 1,000,000,000, over the limit"),
        ({"grid": {"n_elements": [10**6], "n_antennas": [4096]}}, "N x M is 4,096,000,000, over the limit"),
        ({"grid": {"n_elements": [4, 4000], "n_users": [100]}, "mode": "downlink"}, "'admm' cannot run"),
        ({"methods": ["joint"], "grid": {"n_users": [301]}, "mode": "downlink"}, "over the limit of 300"),
        ({"recompute": ["amdm"]}, "Did you mean 'admm'"),
    ],
)
def test_bad_sweeps_fail_before_any_work(tmp_path, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options, checkpoint=tmp_path / "c")
    assert not list(tmp_path.iterdir())


def test_results_load_back_whole_and_export(tmp_path):
    grid = {"direct_path": [True, False], "irs_position": [(0, 30), (5, 9)], "rician_bs_irs": [0, np.inf]}
    results = run({"=SUM(1)": gain, "φ": "admm"}, grid=grid, seed=2**100)
    for suffix in "nc", "csv", "mat":
        il.save_results(results, tmp_path / f"a.{suffix}")
        with pytest.raises(FileExistsError):
            il.save_results(results, tmp_path / f"a.{suffix}")
    loaded = il.load_results(tmp_path / "a.nc")
    xr.testing.assert_identical(loaded, results)
    assert int(loaded.seed) == 2**100 and json.loads(loaded.versions)["numpy"] == np.__version__
    rows, stored = pd.read_csv(tmp_path / "a.csv"), loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert rows.algorithm[0] == "'=SUM(1)" and rows.min_snr.values == close_to(results.min_snr.values.ravel())
    assert (stored["min_snr"] == results.min_snr).all() and tuple(stored["dims"]) == results.min_snr.dims
    assert stored["algorithm"].tolist() == ["=SUM(1)", "φ"]
    il.save_results(results.assign_attrs(format_version=3), tmp_path / "new.nc")
    for name, message in ("new.nc", "format version 3"), ("a.csv", "not a netCDF"):
        with pytest.raises(ValueError, match=message):
            il.load_results(tmp_path / name)


def test_version_1_results_and_checkpoints_open(tmp_path):
    fixtures = ROOT / "tests" / "fixtures"
    stored = il.load_results(fixtures / "results_v1.nc")
    assert stored.min_snr.dims == ("algorithm", "n_elements", "draw") and stored.format_version == 1
    assert json.loads(stored.parameters)["scenario"]["n_users"] == 2
    xr.testing.assert_allclose(stored.min_snr, run(["bound"], grid={"n_elements": [2, 4]}).min_snr, rtol=1e-3)
    shutil.copytree(fixtures / "checkpoint_v1", tmp_path / "c")
    with pytest.warns(UserWarning, match="computed by irslab 0.1.0"):
        resumed = run(["bound"], grid={"n_elements": [2, 4]}, checkpoint=tmp_path / "c")
    xr.testing.assert_equal(resumed[list(stored)], stored)
    assert resumed.sum_rate.isnull().all() and (resumed.objective_value == stored.min_snr).all()


@posix_only
def test_a_dask_cluster_gives_the_same_numbers_when_a_worker_dies(tmp_path):
    def dask(*words):
        command = [Path(sys.executable).with_name("dask"), *words, "--scheduler-file", tmp_path / "s.json"]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command + local, cwd=tmp_path, stderr=subprocess.DEVNULL)

    def fatal(trial):
        (tmp_path / f"worker-{os.getpid()}").touch()
        while len(list(tmp_path.glob("worker-*"))) < 2:  # so that the quicker worker cannot take every draw
            time.sleep(0.05)
        if trial.seed[1] == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(abs(trial.channels.f).sum())

    from distributed import Client

    processes = [dask("scheduler", "--port", "0")]
    try:
        address = wait_for(lambda: json.loads((tmp_path / "s.json").read_text())["address"])
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
            same_numbers(run(client=client), run())
        results = run({"gain": fatal, "admm": "admm"}, n_draws=40, client=address)
        assert sorted(p.poll() or 0 for p in processes) == [-signal.SIGKILL, 0, 0]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(list(tmp_path.glob("worker-*"))) == 2
    same_numbers(results, run([gain, "admm"], n_draws=40))


def test_a_mat_file_holds_integer_grids_as_doubles_and_refuses_names_that_matlab_lacks(tmp_path):
    results = run([gain], grid={"power_dbm": [0, 5, 10]}, n_draws=2)
    il.save_results(results, tmp_path / "results.mat")
    saved = loadmat(tmp_path / "results.mat")
    assert saved["power_dbm"].dtype == saved["draw"].dtype == np.float64
    assert saved["power_dbm"].ravel().tolist() == [0, 5, 10]
    for name in "κ", "_k", "two words", "k" * 64, "dims":
        with pytest.raises(ValueError, match=f"cannot hold '{name}'"):
            il.save_results(results.rename(power_dbm=name), tmp_path / "other.mat")
    assert not (tmp_path / "other.mat").exists()


@pytest.mark.parametrize("mode", ["multicast", "downlink"])
def test_a_pair_of_phi_and_beams_is_scored_like_a_solution(mode):
    def whole(trial):
        return il.design(trial.channels, trial.mode, trial.power)

    results = run({"whole": whole, "pair": lambda t: (whole(t).phi, whole(t).beams)}, mode=mode)
    assert results.min_snr[0].values.tolist() == results.min_snr[1].values.tolist()
    with pytest.warns(UserWarning, match="for a power of 0.04 W"):
        run([lambda t: (whole(t).phi, 2 * whole(t).beams)], mode=mode)
    with pytest.warns(UserWarning, match="beams? has the wrong shape"):
        run([lambda t: (whole(t).phi, np.ones(5))], mode=mode)


@pytest.mark.filterwarnings("error")
def test_functions_in_a_grid_are_labelled_by_name_and_resume(tmp_path):
    def study():
        def near():
            return 10

        def source(seed, place):
            return il.Scenario(n_elements=4, n_antennas=2, user_positions=[(place(), 0)]).draw(seed)

        grid = {"place": [near, functools.partial(near)]}
        return (
            grid,
            il.sweep([gain], source, grid=grid, n_draws=2, checkpoint=tmp_path, progress=False),
            source,
        )

    (_, first, source), (_, second, _) = study(), study()
    assert first.place.values.tolist() == ["near", "functools.partial(near)"]
    assert first.seconds.equals(second.seconds)  # so the draws were kept
    unnamed = il.sweep([gain], source, grid={"place": [lambda: 1, lambda: 2]}, n_draws=1, progress=False)
    assert unnamed.place.values.tolist() == ["<lambda> 1", "<lambda> 2"]


def test_an_interrupted_sweep_says_what_it_keeps_and_then_what_it_reuses(tmp_path, capsys):
    def method(trial):
        if trial.seed[1] == stop:
            raise KeyboardInterrupt
        return 1.0

    stop = 3
    with pytest.raises(KeyboardInterrupt):
        il.sweep([method], SMALL, n_draws=5, checkpoint=tmp_path)
    assert "3 of the 5 draws are kept" in capsys.readouterr().out
    stop = None
    il.sweep([method], SMALL, n_draws=5, checkpoint=tmp_path)
    assert capsys.readouterr().out == f"Reusing 3 of the 5 draws from {tmp_path}.\n"
