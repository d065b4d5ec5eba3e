import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib

import yaml
from helpers import ROOT, posix_only

from irslab.runner import _notebooks as notebooks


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


def test_every_package_that_the_library_or_a_notebook_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in project["dependencies"]}
    sources = [path.read_text(encoding="utf-8") for path in ROOT.glob("irslab/**/*.py")]
    for path in notebooks.shipped().values():
        sources += [cell.source for cell in notebooks.read(path).cells if cell.cell_type == "code"]
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    packages = {module.partition(".")[0].lower() for module in modules} - sys.stdlib_module_names
    optional = {"distributed", "pymanopt", "pyscipopt"}
    assert packages - declared == {"irslab", "yaml"} | optional  # yaml is declared as pyyaml
    extras = project["optional-dependencies"].values()
    assert optional <= {re.match(r"\w+", line)[0] for extra in extras for line in extra}


@posix_only
def test_make_says_when_a_python_has_no_wheels_and_lets_another_be_chosen(tmp_path):
    for name in "Makefile", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)
    python = tmp_path / "python"
    python.write_text("""#!/bin/sh
case $2 in
venv) mkdir -p .venv/bin; cp "$0" .venv/bin/python;;
pip) echo "ERROR: No matching distribution found for cvxpy>=1.6" >&2; exit 1;;
*) echo Python 3.99.0;;
esac
""")
    python.chmod(0o755)
    done = subprocess.run(["make", "setup", f"PYTHON={python}"], cwd=tmp_path, capture_output=True, text=True)
    (line,) = [line for line in done.stderr.splitlines() if "PYTHON=" in line]
    assert done.returncode and "Python 3.99.0" in line and "wheel" in line
    assert not (tmp_path / ".venv").exists()
