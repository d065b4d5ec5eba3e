"""Editing the source under a running process changes no kernel in silence, and spoils no cache."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

# `normalise` adds TINY, which another file defines, to a squared length of 3.
PRELUDE = """
import importlib, pathlib, warnings
import numpy as np
from irslab.solvers.kernels import _products, _spheres
from irslab.solvers.kernels._compiling import call

def edit(module, old, new):
    file = pathlib.Path(module.__file__)
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))

def squared_length():
    return round(call(_spheres.normalise, np.ones((3, 1)))[0] ** -2)
"""
EDIT = "edit(_products, 'TINY = 1e-300', 'TINY = 1.0')\n"
UNDO = "edit(_products, 'TINY = 1.0', 'TINY = 1e-300')\n"
NO_CACHE = shutil.ignore_patterns("__pycache__")
SHOW = "print(squared_length())\n"


@pytest.fixture
def python(tmp_path):
    """Runs code in a new process, on a copy of the library that has an empty cache."""
    shutil.copytree(ROOT / "irslab", tmp_path / "irslab", ignore=NO_CACHE)
    settings = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(code):
        command = [sys.executable, "-c", PRELUDE + code]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_a_running_process_keeps_its_code_and_the_next_one_has_the_edit(python):
    shifted = "edit(_spheres, 'import math', '# one more line\\n' * 20 + 'import math')\n"
    assert python(EDIT + SHOW).stdout == "3\n"
    assert python(shifted + SHOW).stdout == "4\n"


def test_a_reload_warns_and_leaves_the_cache_right(python):
    edited = python(EDIT + "importlib.reload(_products), importlib.reload(_spheres)\n" + SHOW + UNDO)
    assert edited.stdout == "4\n" and "Restart Python" in edited.stderr
    assert python(SHOW).stdout == "3\n"


def test_a_patched_constant_does_not_reach_the_cache(python):
    assert python("_spheres.TINY = 1.0\n" + SHOW).stdout == python(SHOW).stdout == "3\n"


AUTORELOAD = """
from IPython import InteractiveShell
shell = InteractiveShell.instance()
shell.run_cell("%load_ext autoreload\\n%autoreload 2")
"""


@pytest.mark.parametrize("change", [EDIT, "edit(_spheres, 'factors[n] + TINY', 'factors[n] + 1')\n"])
def test_autoreload_either_warns_or_changes_nothing_and_leaves_the_cache_right(python, change, tmp_path):
    done = python(AUTORELOAD + change + "shell.run_cell('pass')\n" + SHOW)
    assert done.stdout.endswith("3\n") or "Restart Python" in done.stderr
    shutil.copytree(ROOT / "irslab", tmp_path / "irslab", dirs_exist_ok=True, ignore=NO_CACHE)
    assert python(SHOW).stdout == "3\n"
