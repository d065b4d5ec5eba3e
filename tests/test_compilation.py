"""Kernels compile once, say so where someone is waiting, and stay out of reported times."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from irslab.runner._progress import NOT_KEPT, ONCE

EVERYTHING = """
import irslab as il
from numba.core import event

with event.install_recorder("numba:run_pass") as passes:
    channels = il.Scenario(n_elements=30, n_antennas=4, n_users=3).draw(0)
    large = il.Scenario(n_elements=1500, n_antennas=2, n_users=2).draw(0)
    problems = [il.Multicast(c, il.multicast_beam(c, 0.01)) for c in (channels, large)]
    problems += [il.Downlink(channels, il.downlink_beams(channels, power)) for power in (0.01, 1e5)]
    for surface in il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Practical():
        for problem in problems:
            il.upper_bound(problem, surface=surface, max_evaluations=50)
            for method in "auto", "admm", "sdr":
                il.solve(problem, method, surface)
        for mode in "multicast", "downlink":
            il.design(channels, mode, 0.01, surface=surface)
            il.design_bound(channels, mode, 0.01, surface=surface)
            il.least_power(channels, mode, 1, surface=surface)
        il.design(channels, "downlink", 0.01, surface=surface, objective=il.SumRate())
print(len(passes.buffer))
"""
# The clock moves only when numba compiles, so that the machine's speed plays no part.
FIRST_ANSWER = """
import time, irslab as il
from numba.core import event

compilations = event.RecordingListener()
event.register("numba:compile", compilations)
time.perf_counter = lambda: float(len(compilations.buffer))
results = il.sweep(["auto"], il.Scenario(n_elements=8, n_antennas=2, n_users=2), n_draws=1, progress=False)
print(results.seconds.item(), time.perf_counter() > 0)
"""
ONE_KERNEL = """
import numpy as np
from irslab.runner._progress import explain_waits
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._products import add
explain_waits()
assert call(add, np.ones((2, 1, 1)), 1.0, np.ones((2, 1, 1))).sum() == 4
"""
UNWRITABLE = "import tempfile\ndef refuse(*a, **k): raise PermissionError\ntempfile.TemporaryFile = refuse\n"


def python(*arguments, cache, check=True):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert not (check and done.returncode), done.stderr
    return done.stdout.strip() if check else done


def test_after_the_command_a_second_process_compiles_nothing(tmp_path):
    report = python("-m", "irslab", "compile", cache=tmp_path)
    assert "Compiled" in report and str(tmp_path) in report
    assert python("-c", EVERYTHING, cache=tmp_path) == "0"
    assert "already" in python("-m", "irslab", "compile", cache=tmp_path)


def test_a_script_is_quiet_and_its_times_leave_compilation_out(tmp_path):
    assert python("-c", FIRST_ANSWER, cache=tmp_path) == "0.0 True"


def test_a_lesson_says_it_once_and_damage_is_repaired(tmp_path):
    assert [python("-c", ONE_KERNEL, cache=tmp_path) for _ in "12"] == [ONCE, ""]
    for pattern in "*.nbi", "*.nbc":
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        assert [python("-c", ONE_KERNEL, cache=tmp_path) for _ in "12"] == [ONCE, ""]


def test_a_full_disk_costs_only_time(tmp_path):
    full = "import os\ndef refuse(*a, **k): raise OSError(28, 'No space left')\nos.replace = refuse\n"
    assert python("-B", "-c", full + ONE_KERNEL, cache=tmp_path) == ONCE
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_unwritable_cache_is_named(tmp_path):
    assert python("-c", UNWRITABLE + ONE_KERNEL, cache=tmp_path) == NOT_KEPT
    command = UNWRITABLE + "from irslab.cli import main\nraise SystemExit(main(['compile']))"
    done = python("-c", command, cache=tmp_path, check=False)
    assert done.returncode == 1 and "NUMBA_CACHE_DIR" in done.stderr


def test_a_wait_for_the_compiler_stays_out_of_the_estimate(monkeypatch):
    from irslab.solvers.kernels import _compiling
    from irslab.studies._progress import progress_bar

    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    waited = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(_compiling, "_waited", waited)
    with progress_bar("Waiting", total=100) as bar:
        for step in range(10):
            wait = 500 * (step in (0, 4))
            waited.seconds += wait
            now[0] += 1 + wait
            bar.update()
        assert bar.format_dict["elapsed"] == pytest.approx(10, abs=2.1)
