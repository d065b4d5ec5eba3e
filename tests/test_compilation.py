"""Kernels compile once, say so where someone is waiting, and stay out of reported times."""

import os
import shutil
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, close_to

from irslab.runner._progress import NOT_KEPT, ONCE
from irslab.solvers.kernels._compiling import call, kernel

EVERYTHING = """
import irslab as il
from irslab.classroom import explore_admm, explore_coverage, explore_gap, explore_samples
from numba.core import event

with event.install_recorder("numba:run_pass") as passes:
    channels = il.Scenario(n_elements=30, n_antennas=4, n_users=3).draw(0)
    large = il.Scenario(n_elements=1500, n_antennas=2, n_users=2).draw(0)
    problems = [il.Multicast(c, il.multicast_beam(c, 0.01)) for c in (channels, large)]
    problems += [il.Downlink(channels, il.downlink_beams(channels, power)) for power in (0.01, 10, 1e5)]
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
    il.solve(problems[2], "exact", il.Discrete(1))
    il.solve(problems[0], "exact", il.Discrete(2), max_nodes=1e5)
    for explore in explore_admm, explore_coverage, explore_gap, explore_samples:
        explorer = explore()
        for end in 0, -1:
            explorer.render({name: values[end] for name, (_, values, _) in explorer._specs.items()})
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
from irslab.solvers.kernels._products import forward
explain_waits()
assert call(forward, np.ones((2, 1, 1)), np.ones((2, 1, 1))).sum() == 2
"""
COMPILE_ONE = """
from irslab.cli import main
from irslab.solvers import _compile
_compile._EXAMPLES = {"admm": None}  # a worker looks the example up by its name
raise SystemExit(main(["compile"]))
"""
UNWRITABLE = "import tempfile\ndef refuse(*a, **k): raise PermissionError\ntempfile.TemporaryFile = refuse\n"


def python(*arguments, cache, check=True, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | settings
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert not (check and done.returncode), done.stderr
    return done.stdout.strip() if check else done


@pytest.mark.slow
def test_after_the_command_a_second_process_compiles_nothing(tmp_path):
    report = python("-m", "irslab", "compile", cache=tmp_path)
    assert "Compiled" in report and str(tmp_path) in report
    assert python("-c", EVERYTHING, cache=tmp_path) == "0"
    assert "already" in python("-m", "irslab", "compile", cache=tmp_path)
    entries = Counter(path.name.rsplit(".", 2)[0] for path in tmp_path.rglob("*.nbc"))
    assert set(entries.values()) == {1}


def test_a_script_is_quiet_and_its_times_leave_compilation_out(tmp_path):
    assert python("-c", FIRST_ANSWER, cache=tmp_path) == "0.0 True"


def test_a_lesson_says_it_once_and_damage_is_repaired(tmp_path):
    assert [python("-c", ONE_KERNEL, cache=tmp_path) for _ in "12"] == [ONCE, ""]
    for pattern in "*.nbi", "*.nbc":
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        assert [python("-c", ONE_KERNEL, cache=tmp_path) for _ in "12"] == [ONCE, ""]


SWEEP = """
import numpy as np, irslab as il
from irslab.runner._progress import explain_waits
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._products import forward
explain_waits()
il.sweep([lambda trial: {}], il.Scenario(n_elements=2), n_draws=4, n_jobs=2, progress=False)
"""


def test_a_sweep_compiles_only_what_its_methods_need_and_says_so_once(tmp_path):
    assert python("-c", SWEEP.format("1.0"), cache=tmp_path) == "" and not list(tmp_path.rglob("*.nbc"))
    method = "call(forward, np.ones((2, 1, 1)), np.ones((2, 1, 1))).sum()"
    assert python("-c", SWEEP.format(method), cache=tmp_path) == ONCE
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_full_disk_costs_only_time(tmp_path):
    full = "import os\ndef refuse(*a, **k): raise OSError(28, 'No space left')\nos.replace = refuse\n"
    assert python("-B", "-c", full + ONE_KERNEL, cache=tmp_path).splitlines() == [ONCE, NOT_KEPT]
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_unwritable_cache_is_named(tmp_path):
    assert python("-c", UNWRITABLE + ONE_KERNEL, cache=tmp_path) == NOT_KEPT
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(UNWRITABLE)  # which the workers run too
    done = python("-c", COMPILE_ONE, cache=tmp_path, check=False, PYTHONPATH=str(tmp_path / "site"))
    assert done.returncode == 1 and "NUMBA_CACHE_DIR" in done.stderr


def test_the_command_names_the_folder_that_numba_falls_back_on(tmp_path):
    (tmp_path / "a file").touch()
    report = python("-c", COMPILE_ONE, cache=tmp_path / "a file" / "cache")
    assert "__pycache__" in report and str(tmp_path) not in report


def test_the_command_repairs_machine_code_that_crashes(tmp_path):
    assert "Compiled" in python("-c", COMPILE_ONE, cache=tmp_path)
    for path in tmp_path.rglob("*signal_rows*.nbc"):
        path.write_bytes(b"cos\n_exit\n(I1\ntR.")  # a pickle that ends the process, as a crash would
    assert "Compiled" in python("-c", COMPILE_ONE, cache=tmp_path)
    assert "already" in python("-c", COMPILE_ONE, cache=tmp_path)


def test_each_signature_processor_and_numba_has_an_index_of_its_own(tmp_path):
    single = ONE_KERNEL.replace("(2, 1, 1))", "(2, 1, 1), 'float32')")
    python("-c", ONE_KERNEL + single, cache=tmp_path)
    python("-c", ONE_KERNEL, cache=tmp_path, NUMBA_CPU_NAME="generic")
    python("-c", "import numba\nnumba.__version__ += '.post1'" + ONE_KERNEL, cache=tmp_path)
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.1.nbc"))) == 4


def test_another_signatures_code_is_never_run(tmp_path):
    both = ONE_KERNEL + ONE_KERNEL.replace("(2, 1, 1))", "(2, 1, 1), 'float32')")
    python("-c", both, cache=tmp_path)
    shutil.copy(*tmp_path.rglob("*.nbc"))
    assert [python("-c", both, cache=tmp_path) for _ in "12"] == [ONCE, ""]


def test_a_kernel_may_be_whatever_numba_accepts():
    offset = 100

    @kernel
    def total(x, factor=2.0, *more):
        return sum([SCALE * factor * value for value in x]) + factorial(3) + offset + len(more)

    assert [call(total, np.ones(2), *rest) for rest in ([], [3.0], [3.0, 7, 7])] == [146, 166, 168]


def test_a_kernel_that_raises_runs_only_once():
    @kernel
    def spoil(counts):
        counts[0] += 1
        raise TypeError("its own")

    counts = np.zeros(1)
    for _ in range(2):
        with pytest.raises(TypeError, match="its own"):
            call(spoil, counts)
    assert counts[0] == 2


@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


SCALE = 10


def test_a_kernel_of_the_library_is_kept_on_disk_with_its_defaults(tmp_path):
    shutil.copytree(ROOT / "irslab", tmp_path / "irslab", ignore=shutil.ignore_patterns("__pycache__"))
    with open(tmp_path / "irslab" / "solvers" / "kernels" / "_products.py", "a") as file:
        file.write("@kernel\ndef total(x, factor=2.0):\n    return sum([factor * v + TINY for v in x])\n")
    code = ONE_KERNEL.partition("assert")[0].replace("forward", "total")
    code += "print(call(total, np.ones(2)), call(total, np.ones(2), 3), call(total, np.ones(2, int), 0.5))"
    runs = [python("-P", "-c", code, cache=tmp_path, PYTHONPATH=str(tmp_path)).splitlines() for _ in "12"]
    assert runs == [[ONCE, "4.0 6.0 1.0"], ["4.0 6.0 1.0"]]


def test_admm_loads_no_other_optimiser():
    code = "import irslab as il\nfrom irslab.solvers.kernels._compiling import _latest\n"
    code += "print(il.solve(il.Multicast(il.Scenario().draw(), [0.02] * 30), 'admm').status)\n"
    code += "print(*(key[0].__module__ for key in _latest))"
    found = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "converged" in found and "_admm" in found and "_balancing" not in found and "_beams" not in found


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
        assert bar.format_dict["elapsed"] == close_to(10, abs=2.1)


def test_a_bar_moves_although_every_step_stops_the_clock_for_a_moment(monkeypatch, capsys):
    from irslab.solvers.kernels import _compiling
    from irslab.studies._progress import progress_bar

    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    waited = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(_compiling, "_waited", waited)
    with progress_bar("Waiting", total=5) as bar:
        for _ in range(3):
            waited.seconds += 1e-5
            now[0] += 1
            bar.update()
        assert "3/5" in capsys.readouterr().err


CTRL_C_IN_AN_IMPORT = """
import signal, sys, irslab as il
signal.signal(signal.SIGINT, signal.default_int_handler)
pressed = []
def press(event, what):
    if event == "import" and what[0].startswith("xarray.core.") and not pressed:
        pressed.append(signal.raise_signal(signal.SIGINT))
sys.addaudithook(press)
def sweep(): return il.sweep([lambda trial: 1.0], n_draws=1, progress=False)
try:
    sweep()
except KeyboardInterrupt:
    print("xarray" in sys.modules, il.summarize(sweep())["mean"].item())
"""


def test_ctrl_c_waits_for_a_package_to_be_imported():
    assert (
        subprocess.check_output([sys.executable, "-c", CTRL_C_IN_AN_IMPORT], text=True).strip() == "True 1.0"
    )


IMPORTS_ON_THE_CLOCK = """
import sys, irslab as il
from irslab.solvers.kernels._compiling import _waited
imported = []
def note(event, what):
    if event == "import" and not vars(_waited).get("starts"):
        imported.append(what[0])
sys.addaudithook(note)
channels = il.Scenario(n_elements=4, n_antennas=2, n_users=2).draw(0)
problem = il.Downlink(channels, il.downlink_beams(channels, 0.01))
for surface in il.Ideal(), il.Practical(), il.States([1, 0.5j, -1]), il.Discrete(1):
    il.solve(problem, surface=surface), il.upper_bound(problem, surface=surface)
    il.least_power(channels, "multicast", 1, surface=surface), il.design_bound(channels, "downlink", 1)
il.solve(problem, "admm"), il.solve(problem, "sdr", backend="cvxpy")
print([name for name in imported if name in sys.modules])
"""


def test_no_reported_time_includes_an_import():
    assert subprocess.check_output([sys.executable, "-c", IMPORTS_ON_THE_CLOCK], text=True).strip() == "[]"
