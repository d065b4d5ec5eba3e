"""Try each way of using irslab once, at a small size. .ci/run does this in the conda environment."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
README_EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[0]
TWO_WORKERS = """
import irslab as il
scenario = il.Scenario(n_elements=8, n_antennas=2, n_users=2)
one, two = (il.sweep(["auto", "admm"], scenario, n_draws=4, n_jobs=n, progress=False) for n in (1, 2))
assert one.min_snr.equals(two.min_snr)
"""
SMALL = "-p n_elements 12 -p n_draws 2 -p slow_draws 1 -p n_samples 100".split()

with tempfile.TemporaryDirectory() as folder:
    for name, command in {
        "The README's example": [sys.executable, "-c", README_EXAMPLE],
        "The main job": ["irslab", "run", "sdr_vs_admm", *SMALL],
        "Plain papermill": ["papermill", str(ROOT / "notebooks" / "02_multicast_admm.ipynb"), "out.ipynb"],
        "A sweep with two workers": [sys.executable, "-c", TWO_WORKERS],
    }.items():
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{name} failed:\n{done.stdout}{done.stderr}")
        print(f"{name} works on Python {sys.version.split()[0]}.", flush=True)
