import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, close_to, cn
from hypothesis import given
from hypothesis import strategies as st

from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._products import adjoint, forward, join, receive, receive_back, split
from irslab.solvers.kernels._tabu import _cheapest_move


@given(st.integers(1, 9), st.integers(1, 40), st.integers(1, 5))
def test_products_equal_numpy(k, n, p):
    rng = np.random.default_rng(0)
    A, Z = cn(rng, k, n), cn(rng, p, n)
    Y = forward(split(A), split(Z))
    back = adjoint(split(A), Y)
    assert join(Y) == close_to(Z @ A.T) and join(back) == close_to(Z @ A.T @ A.conj())


def test_large_products_by_blas_equal_numpy():
    rng = np.random.default_rng(0)
    A, C, V = cn(rng, 9, 3001), cn(rng, 11, 3001), cn(rng, 1, 3001)
    Y = receive(split(A), split(C), split(V))
    assert join(Y) == close_to((C * V) @ A.T)
    dV = receive_back(split(A), split(C), split(V), Y)
    assert join(dV)[0] == close_to((C.conj() * (join(Y) @ A.conj())).sum(axis=0))


def python(code, **env):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_is_light():
    code = """
import sys, irslab
print([name for name in ("cvxpy", "matplotlib", "xarray", "pandas", "IPython") if name in sys.modules])
modules = [module for name, module in sys.modules.items() if name.startswith("irslab.solvers.kernels.")]
kernels = [value for module in modules for value in vars(module).values() if hasattr(value, "py_func")]
print(len(kernels) < 50 or any(kernel.signatures for kernel in kernels))
"""
    assert python(code).split() == ["[]", "False"]


EVERY_SOLVER = """
import json, numpy as np, irslab as il
from irslab.solvers.core._data import ProblemData

channels = il.Scenario(n_elements=6, n_antennas=2, n_users=2).draw(0)
multicast = il.Multicast(channels, il.multicast_beam(channels, 0.01))
downlink = il.Downlink(channels, il.downlink_beams(channels, 0.01))
loud = il.Downlink(channels, il.downlink_beams(channels, 1e6, np.ones(6)))
crowded = il.Multicast(il.Scenario(n_elements=16, n_antennas=2, direct_path=False).draw(0), [1, 1])
found = [il.solve(loud, restarts=0), il.solve(downlink, objective=il.SumRate(), restarts=0)]
found += [ il.solve(crowded, "sdr", n_samples=256, tol=1e-6)]
for problem, mode in (multicast, "multicast"), (downlink, "downlink"):
    found += [il.solve(problem, "admm"), il.upper_bound(problem), il.design_bound(channels, mode, 0.01)]
    found += [il.least_power(channels, mode, 1), il.design(channels, mode, 0.01, restarts=0)]
    for surface in il.Ideal(), il.Discrete(1), il.Practical():
        moves = {} if surface.has_unit_circle else {"moves": 20}
        found.append(il.solve(problem, surface=surface, restarts=0, **moves))
found.append(il.design(channels, "downlink", 0.01, objective=il.SumRate(), restarts=0))
found.append(il.solve(downlink, surface=il.Discrete(1), objective=il.SumRate(), restarts=0, moves=20))
ProblemData.is_large_multicast = True
found.append(il.solve(multicast, restarts=0))
values = [x.value if isinstance(x, il.Bound) else x.objective.value(x.snr) / x.power for x in found]
print(json.dumps(values))
"""


def test_every_solver_runs_as_python_and_gives_the_same_answers():
    compiled, plain = (json.loads(python(EVERY_SOLVER, NUMBA_DISABLE_JIT=flag)) for flag in "01")
    assert plain == close_to(compiled, rel=1e-3, abs=0)


def test_corrections_save_gauss_newton_steps():
    """As plain Python, the kernels' calls can be counted. Each step eliminates R once."""
    code = f"""
import sys
from unittest import mock
sys.path.insert(0, {str(ROOT / "tests")!r})
from helpers import designed, il, usual_scenario
from irslab.solvers.kernels import _gauss_newton as steps
for steps._CORRECTIONS in steps._CORRECTIONS, 0:
    with mock.patch.object(steps, "_eliminate", wraps=steps._eliminate) as counted:
        for seed in range(4):
            il.solve(designed(usual_scenario(32, 4, 3).draw(seed), "downlink"), restarts=0)
    print(counted.call_count)
"""
    corrected, plain = map(int, python(code, NUMBA_DISABLE_JIT="1").split())
    assert corrected < plain / 1.5


@pytest.mark.parametrize(
    ("step", "true_cost_of_frozen", "element"), [(0, 1.1, 0), (199, 1.1, 1), (0, 0.9, 2), (199, 0.9, 2)]
)
def test_the_choice_of_a_tabu_move(step, true_cost_of_frozen, element):
    """The soft cost leads early in a period, and the true one late. A record is taken even if frozen."""
    soft, true = [2.0, 3.0, 1.0], [1.5, 1.2, true_cost_of_frozen]
    assert call(_cheapest_move, np.array([[soft], [true]]), np.array([0, 0, 5]), step) == (0, element)


def test_the_last_digits_do_not_depend_on_what_was_loaded_first():
    code = """
import irslab as il
channels = il.Scenario(n_elements=60, n_antennas=5, n_users=4).draw(0)
problem = il.Downlink(channels, il.downlink_beams(channels, 0.01))
jobs = {
    "a": lambda: il.solve(problem, objective=il.SumRate()),
    "b": lambda: il.solve(problem, "admm"),
    "c": lambda: il.design(channels, "downlink", 0.01),
}
print(sorted((name, jobs[name]().phi.tobytes().hex()) for name in ORDER))
"""
    assert python(code.replace("ORDER", "'abc'")) == python(code.replace("ORDER", "'cba'"))
