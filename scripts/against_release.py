"""Time this checkout against a released commit: `make speed-against`. It asserts nothing, and is no test.

Each build waits in a process of its own, and they take turns, so that a busy machine slows both alike.
"""

import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
WORKER = """
import json, subprocess, sys, time
import numpy as np
import irslab as il, irslab.classroom

SMALL = dict(n_elements=64, n_antennas=4, n_users=4)
LARGE = dict(n_elements=256, n_antennas=16, n_users=8)
USUAL = dict(
    noise_dbm=-90, reference_loss_db=30, bs_position=(0, 0), irs_position=(50, 5),
    user_area=((45, 55), (-5, 2)), exponent_bs_irs=2.2, exponent_irs_user=2.4, exponent_bs_user=3.8,
    rician_bs_irs=10, rician_irs_user=3,
)

def draws(count, **sizes):
    return [il.Scenario(**sizes).draw(seed) for seed in range(count)]

def usual(count, **sizes):
    return draws(count, **SMALL | USUAL | sizes)

def multicast(count, phi=None, **sizes):
    return [il.Multicast(c, il.multicast_beam(c, 0.01, phi)) for c in draws(count, **sizes)]

def downlink(count, phi=None, **sizes):
    return [il.Downlink(c, il.downlink_beams(c, 0.01, phi)) for c in draws(count, **sizes)]

def at_one_watt(count, **sizes):
    return [il.Downlink(c, il.downlink_beams(c, 1)) for c in usual(count, **sizes)]

def monte_carlo(draw, seed, scenario=il.Scenario()):
    channels = scenario.draw(draw)
    return il.solve(il.Multicast(channels, il.multicast_beam(channels, 0.01, seed=seed)))

def high_sinr(count):
    return downlink(count, np.ones(1024), n_elements=1024, n_antennas=16, n_users=8, noise_dbm=-100)

def sector(n_elements, n_users):
    paths = np.exp(1j * np.outer(np.linspace(-0.6, 0.6, n_users), range(n_elements)))
    return il.Channels(np.ones((n_elements, 1)), paths, None, 1.0)

def compile_everything():
    subprocess.run([sys.executable, "-m", "irslab", "compile"], check=True, capture_output=True)
    return il.solve(multicast(1)[0])

def quality(answer, case):
    if isinstance(answer, np.ndarray):
        return case.snr(answer).min()
    if isinstance(answer, il.Solution):
        return answer.objective.value(answer.snr) / answer.power
    if isinstance(answer, il.Multicast):
        return answer.snr().min()
    return answer.value if isinstance(answer, il.Bound) else np.mean(answer.min_snr)

for line in sys.stdin:
    cases, call = json.loads(line)
    cases, call = eval(cases), eval("lambda x: " + call)
    began = time.perf_counter()
    answers = [call(case) for case in cases]
    seconds = (time.perf_counter() - began) / len(cases)
    print(seconds, np.mean(il.to_db(list(map(quality, answers, cases)))), flush=True)
"""
SWEEP = "il.sweep(['auto', 'admm', 'bound'], n_draws=x, progress=False)"
JOBS = {  # name: the cases, the call, and how often to time it
    "first answer, compiling": ("[0]", "il.solve(multicast(1)[0])", 1),
    "first admm, compiling": ("[0]", "il.solve(il.Multicast(draws(1)[0], [0.02] * 30), 'admm')", 1),
    "the other kernels, compiling": ("[0]", "compile_everything()", 1),
    "multicast solve": ("multicast(20)", "il.solve(x)", 15),
    "downlink solve": ("downlink(6)", "il.solve(x)", 9),
    "multicast solve, beam for the identity": ("multicast(20, np.ones(200))", "il.solve(x)", 15),
    "multicast solve, N = 64": ("multicast(20, **SMALL)", "il.solve(x)", 15),
    "multicast solve, weak direct path": ("multicast(20, exponent_bs_user=4)", "il.solve(x)", 5),
    "downlink design, N = 64": ("draws(20, **SMALL)", "il.design(x, 'downlink', 0.01)", 9),
    "downlink least power, usual": ("usual(10)", "il.least_power(x, 'downlink', 10)", 5),
    "downlink solve, usual": ("downlink(10, **SMALL, **USUAL)", "il.solve(x)", 5),
    "downlink solve, usual, 1 W": ("at_one_watt(20)", "il.solve(x)", 5),
    "downlink solve, usual, 1 W, N = 256": ("at_one_watt(10, **LARGE)", "il.solve(x)", 3),
    "draw, beam and solve": ("range(200)", "monte_carlo(x, 0)", 7),
    "draw, beam and solve, new seeds": ("range(200)", "monte_carlo(x, x)", 7),
    "multicast design, usual": ("usual(20)", "il.design(x, 'multicast', 1)", 9),
    "multicast design, usual, 1 bit": (
        "usual(20)",
        "il.design(x, 'multicast', 1, surface=il.Discrete(1))",
        5,
    ),
    "multicast design, usual, 2 bits": (
        "usual(20)",
        "il.design(x, 'multicast', 1, surface=il.Discrete(2))",
        5,
    ),
    "downlink design, usual, 1 bit": ("usual(20)", "il.design(x, 'downlink', 1, surface=il.Discrete(1))", 5),
    "multicast design, rank one, 1 bit": (
        "usual(20, n_antennas=8, n_users=15, rician_bs_irs=np.inf, direct_path=False)",
        "il.design(x, 'multicast', 1, surface=il.Discrete(1))",
        3,
    ),
    "sector solve": ("[sector(256, 200)]", "il.solve(il.Multicast(x, [1.0]))", 3),
    "sector design": ("[sector(256, 200)]", "il.design(x, 'multicast', 1)", 3),
    "multicast admm": ("multicast(20)", "il.solve(x, 'admm')", 9),
    "printed multicast": ("multicast(2)", "il.classroom.printed_admm(x)", 5),
    "printed multicast, N = 64": ("multicast(2, **SMALL)", "il.classroom.printed_admm(x)", 5),
    "printed downlink": ("downlink(2)", "il.classroom.printed_admm(x, 5, 400)", 5),
    "printed downlink, N = 64": ("downlink(2, **SMALL)", "il.classroom.printed_admm(x, 5, 400)", 9),
    "Scheme 1": ("multicast(8)", "il.solve(x, 'sdr')", 5),
    "multicast bound": ("multicast(20)", "il.upper_bound(x)", 9),
    "downlink bound": ("downlink(6)", "il.upper_bound(x)", 9),
    "multicast design": ("draws(20)", "il.design(x, 'multicast', 0.01)", 9),
    "downlink design": ("draws(6)", "il.design(x, 'downlink', 0.01)", 9),
    "small design": ("draws(9, n_elements=16, n_antennas=4, n_users=3)", "il.design(x, 'multicast', 1)", 9),
    "sweep of 100 draws": ("[100]", SWEEP, 5),
    "multicast beam": ("draws(20)", "il.Multicast(x, il.multicast_beam(x, 0.01))", 9),
    "multicast solve, K = 150": ("multicast(20, n_users=150)", "il.solve(x)", 3),
    "multicast solve, N = 20,000": ("multicast(4, n_elements=20000)", "il.solve(x)", 3),
    "downlink admm": ("downlink(6)", "il.solve(x, 'admm')", 5),
    "multicast solve, 2 bits": ("multicast(8)", "il.solve(x, surface=il.Discrete(2))", 5),
    "downlink solve, 2 bits": ("downlink(3)", "il.solve(x, surface=il.Discrete(2))", 5),
    "multicast solve, practical": ("multicast(8)", "il.solve(x, surface=il.Practical())", 5),
    "sum-rate design": ("draws(6)", "il.design(x, 'downlink', 0.01, objective=il.SumRate())", 5),
    "multicast design bound": ("draws(6)", "il.design_bound(x, 'multicast', 0.01)", 5),
    "downlink design bound": ("draws(3)", "il.design_bound(x, 'downlink', 0.01)", 3),
    "downlink design, N = 4,096": ("draws(8, n_elements=4096)", "il.design(x, 'downlink', 0.01)", 1),
    "largest design bound": (
        "usual(1, n_elements=4096, n_antennas=64, n_users=32)",
        "il.design_bound(x, 'downlink', 1)",
        1,
    ),
    "high SINR solve": ("high_sinr(24)", "il.solve(x)", 3),
    "high SINR bound": ("high_sinr(3)", "il.upper_bound(x)", 1),
    "bound, N = 2,000": ("multicast(4, n_elements=2000)", "il.upper_bound(x, 1e-3)", 3),
    "bound, N = 20,000": ("multicast(4, n_elements=20000)", "il.upper_bound(x, 1e-3)", 1),
    "admm, N = 2,000": ("multicast(4, n_elements=2000)", "il.solve(x, 'admm')", 3),
    "admm, N = 20,000": ("multicast(4, n_elements=20000)", "il.solve(x, 'admm')", 3),
}


def start(library, scratch):
    cache = tempfile.mkdtemp(dir=scratch)
    settings = {"PYTHONPATH": str(library), "NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=cache, env=os.environ | settings, text=True, **pipes
    )


def ask(worker, cases, call):
    print(json.dumps([cases, call]), file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]


def main(commit, pattern=""):
    """pattern: a regular expression for the names of the jobs to run."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch, "release.tar")
        subprocess.run(["git", "archive", "--output", archive, commit, "irslab"], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(scratch, filter="data")
        with start(scratch, scratch) as released, start(ROOT, scratch) as current:
            print(f"{'':40}{'released ms':>12}{'now ms':>10}{'speed-up':>10}{'dB':>10}")
            for name, (cases, call, repeats) in JOBS.items():
                if not re.search(pattern, name):
                    continue
                if "compiling" not in name:
                    [ask(worker, f"{cases}[:1]", call) for worker in (released, current)]  # to warm up
                runs = np.array([[ask(w, cases, call) for w in (released, current)] for _ in range(repeats)])
                before, after = 1e3 * np.median(runs[..., 0], axis=0)
                ratio = np.median(runs[:, 0, 0] / runs[:, 1, 0])
                change = runs[0, 1, 1] - runs[0, 0, 1]
                print(f"{name:40}{before:12.2f}{after:10.2f}{ratio:10.2f}{change:+10.4f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
