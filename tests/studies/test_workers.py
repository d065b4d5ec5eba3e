import importlib
import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import ROOT, posix_only, wait_for

import irslab as il
from irslab.studies import _workers

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One worker, started from a shell, so that it shares no import path with the tests."""
    folder = tmp_path_factory.mktemp("cluster")

    def dask(*words):
        command = [Path(sys.executable).with_name("dask"), *words, "--scheduler-file", folder / "s.json"]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command + local, cwd=folder, stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0"), dask("worker", "--nthreads", "1", "--no-nanny")]
    try:
        address = wait_for(lambda: json.loads((folder / "s.json").read_text())["address"])
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def module(tmp_path, monkeypatch):
    def write(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module(name)

    return write


def run(method, client):
    return il.sweep([method], SMALL, n_draws=2, client=client, progress=False)


def test_the_callers_modules_are_shipped(client, module):
    module("shipped_helper", "def value(): return 7.0")
    mine = module("shipped_method", "import shipped_helper\ndef m(t): return shipped_helper.value()")
    assert (run(mine.m, client).min_snr == 7).all()


def test_a_module_that_cannot_travel_is_named(client, module):
    mine = module("locked", "import threading\nlock = threading.Lock()\ndef m(t): return lock.locked() + 1.0")
    with pytest.raises(ImportError, match="Dask worker .* No module named 'locked'"):
        run(mine.m, client)


def test_a_workers_stale_copy_of_a_module_is_named(client, module, tmp_path):
    source = "import functools\n@functools.lru_cache\ndef value(): return {}\ndef m(t): return value()"
    mine = module("cached", source.format("1.0"))
    client.run(lambda: sys.path.append(str(tmp_path)))
    for _ in range(2):
        assert (run(mine.m, client).min_snr == 1).all()
    mine = importlib.reload(module("cached", source.format("22.0")))
    with pytest.raises(RuntimeError, match=r"another copy of your modules \['cached'\]"):
        run(mine.m, client)
    client.run(lambda: importlib.reload(sys.modules["cached"]).__name__)
    assert (run(mine.m, client).min_snr == 22).all()


@pytest.mark.parametrize("where", ["here", "processes", "cluster"])
def test_warnings_reach_the_caller_once_for_each_method(client, where):
    def loud(trial):
        warnings.warn("step too long", stacklevel=1)
        return il.design(trial.channels, trial.mode, 100 * trial.power)

    options = {"here": {}, "processes": {"n_jobs": 2}, "cluster": {"client": client}}[where]
    with pytest.warns(UserWarning) as caught:
        results = il.sweep([loud], SMALL, n_draws=3, progress=False, **options)
    power, own = (str(warning.message) for warning in caught if "'loud'" in str(warning.message))
    assert "3 of 3 runs" in power and "1 W, where the trial has 0.01 W" in power and "step too long" in own
    assert len(results.notes.splitlines()) == 2  # and none on the environment, which is the caller's


@pytest.mark.filterwarnings("error:the Dask cluster has no workers")
def test_a_cluster_without_workers_says_so(monkeypatch):
    monkeypatch.setattr(_workers, "_PATIENCE", 0.01)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, pytest.raises(UserWarning, match="no workers"):
        run("no_surface", cluster.scheduler_address)


def test_a_worker_of_another_build_is_refused(client, monkeypatch):
    monkeypatch.setattr(_workers, "this_build", lambda: "9.9.9")
    with pytest.raises(RuntimeError, match="has irslab .*, and the caller has 9.9.9"):
        run("no_surface", client)


def test_releases_ask_each_other_for_their_build_under_one_module_name(monkeypatch):
    ask = "from irslab.studies._build import this_build; print(this_build())"  # as release 0.2.0 asks
    assert subprocess.check_output([sys.executable, "-c", ask], text=True).strip() == _workers.this_build()
    run_batch = _workers._batch_runner(_workers.this_build())
    older = SimpleNamespace(this_build=lambda: "0.2.0+1a2b3c4d")
    for module, named in (older, r"0.2.0\+1a2b3c4d"), (None, "0.1.0 or none"):
        monkeypatch.setitem(sys.modules, "irslab.studies._build", module)
        with pytest.raises(RuntimeError, match=f"has irslab {named}, and the caller has"):
            run_batch(b"", b"")


CALLER = """
import os, pathlib, time, irslab as il
def slow(trial):
    pathlib.Path(f"worker-{os.getpid()}").touch()
    time.sleep(1000)
il.sweep([slow], il.Scenario(n_elements=2), n_draws=4, n_jobs=2, progress=False)
"""


def test_local_workers_end_when_their_caller_is_killed(tmp_path):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    caller = subprocess.Popen([sys.executable, "-c", CALLER], cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: len(list(tmp_path.glob("worker-*"))) == 2, seconds=300)  # it may have to compile
        children = psutil.Process(caller.pid).children(recursive=True)
    finally:
        caller.kill()
    wait_for(lambda: all(map(has_ended, children)))
    caller.wait()


def test_a_source_is_shipped_with_its_modules(client, module):
    module(
        "shipped_model", "import irslab as il\ndef draw(seed, n): return il.Scenario(n_elements=n).draw(seed)"
    )
    mine = module(
        "shipped_source", "import shipped_model\ndef f(seed, n): return shipped_model.draw(seed, n)"
    )
    methods = {"size": lambda t: t.channels.n_elements}
    found = il.sweep(methods, mine.f, grid={"n": [2, 5]}, n_draws=1, client=client, progress=False)
    assert found.min_snr.values.ravel().tolist() == [2, 5]


EDITED = """
import functools, os
os.environ["SET_ON_IMPORT"] = "1"
VALUE = {}
def plain(trial): return VALUE * float(os.environ["SET_ON_IMPORT"])
@functools.lru_cache
def value(): return VALUE
def cached(trial): return value()
def late(trial):
    import edited
    return edited.VALUE
"""


def test_local_workers_run_what_was_imported_or_name_the_module(module, tmp_path, monkeypatch):
    def found(method, n_jobs=2):
        return il.sweep([method], SMALL, n_draws=4, n_jobs=n_jobs, progress=False).min_snr.mean().item()

    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    mine = module("edited", EDITED.format("1.0"))
    (tmp_path / "edited.py").write_text(EDITED.format("22.0"))
    assert found(mine.plain, 1) == 1
    monkeypatch.delenv("SET_ON_IMPORT")  # so that a worker must import the module to have it
    assert found(mine.plain) == 1
    for method in mine.cached, mine.late:
        with pytest.raises(RuntimeError, match=r"another copy of your modules \['edited'\]. Reload"):
            found(method)
    mine = importlib.reload(mine)
    assert [found(method) for method in (mine.plain, mine.cached, mine.late)] == [22, 22, 22]


def test_an_edited_module_behind_an_unedited_one_is_named(module, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    module("behind", "VALUE = 1.0")
    source = "import functools, behind\n@functools.cache\ndef f(): return behind.VALUE\ndef m(t): return f()"
    mine = module("in_front", source)
    (tmp_path / "behind.py").write_text("VALUE = 22.0")
    try:
        with pytest.raises(RuntimeError, match=r"another copy of your modules \['behind'\]. Reload"):
            il.sweep([mine.m], SMALL, n_draws=4, n_jobs=2, progress=False)
    finally:
        del sys.modules["behind"], sys.modules["in_front"]


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_worker_that_dies_is_reported_with_its_trial(where):
    def fatal(trial):
        if trial.seed[1] == 2 and trial.point["n_elements"] == 5:
            os._exit(1)
        return 1.0

    with ExitStack() as stack:
        options = {"n_jobs": 2}
        if where == "cluster":
            stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 0}))
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
            cluster = stack.enter_context(LocalCluster(n_workers=1, threads_per_worker=1, **local))
            options = {"client": cluster.scheduler_address}
        with pytest.raises(RuntimeError, match="ended.* were running: .*draw 2 at n_elements=5"):
            il.sweep([fatal], SMALL, grid={"n_elements": [4, 5]}, n_draws=3, progress=False, **options)


def test_every_batch_that_a_dying_worker_held_is_named():
    def fatal(trial):
        os._exit(1)

    settings = {"allowed-failures": 0, "worker-saturation": float("inf")}  # the worker holds every batch
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        dask.config.set({f"distributed.scheduler.{name}": value for name, value in settings.items()}),
        LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as caller,
    ):
        sweep = caller.submit(run, fatal, client)
        wait_for(lambda: len(cluster.scheduler.tasks) == 2 or sweep.done())
        cluster.scale(1)
        with pytest.raises(RuntimeError, match="were running: draw 0; draw 1"):
            sweep.result()


OTHER_LAYOUT = """
import json, sys, mine
from irslab.studies._shipping import own_modules
import library
print(json.dumps([module.__name__ for module in own_modules().values()]))
"""


@posix_only
def test_only_the_users_modules_travel_wherever_python_and_its_packages_lie(tmp_path):
    (tmp_path / "home").symlink_to(sys.base_prefix)
    (tmp_path / "site-packages").symlink_to(Path(dask.__file__).parents[1])
    (tmp_path / "vendor" / "library-1.0.dist-info").mkdir(parents=True)
    (tmp_path / "vendor" / "library.py").touch()
    (tmp_path / "mine.py").touch()
    (tmp_path / "beside_mine-1.0.dist-info").mkdir()
    paths = [ROOT, tmp_path / "site-packages", tmp_path / "vendor"]
    settings = {"PYTHONHOME": str(tmp_path / "home"), "PYTHONPATH": os.pathsep.join(map(str, paths))}
    command = [os.path.realpath(sys.executable), "-S", "-c", OTHER_LAYOUT]
    assert json.loads(subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings)) == ["mine"]
