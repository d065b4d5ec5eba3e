import os
import subprocess
import sys
import tomllib

import yaml
from helpers import ROOT


def test_the_conda_environment_matches_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda[:-1] == ["python" + project["requires-python"], *project["dependencies"], "pip"]


def test_a_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--target", site]
    subprocess.run([*pip, next(tmp_path.glob("*.whl"))], check=True)
    assert len(list(site.glob("irslab/notebooks/*.ipynb"))) == len(list(ROOT.glob("notebooks/*.ipynb")))
    command = "-m irslab run sdr_vs_admm -p n_elements 8 -p n_draws 2 -p slow_draws 0 -p n_samples 100"
    settings = {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}  # this copy has no compiled kernels yet
    subprocess.run([sys.executable, *command.split()], cwd=tmp_path, env=os.environ | settings, check=True)
    assert "ADMM" in next(tmp_path.glob("outputs/*/table1.csv")).read_text().upper()
