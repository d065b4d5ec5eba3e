"""The solvers agree with the libraries underneath: BLAS gets its threads back, and SCS passes Ctrl-C on."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import scs
from helpers import random_problem
from threadpoolctl import threadpool_limits

import irslab as il
from irslab.classroom import cvxpy_design_bound
from irslab.runner import _notebooks as notebooks
from irslab.solvers.core._linalg import _OneThread, one_thread


def threads():
    return {pool["num_threads"] for pool in one_thread._blas.info() if pool["threading_layer"] != "disabled"}


@pytest.fixture
def two_threads():
    """BLAS has two threads, and no Python thread owns that limit."""
    before = {pool: pool.get_num_threads() for pool in one_thread._blas.lib_controllers}
    if not before or any(
        pool.internal_api != "openblas" or pool.threading_layer == "openmp" for pool in before
    ):
        pytest.skip("needs a BLAS whose limit holds for the whole process")
    one_thread._set(dict.fromkeys(before, 2))
    yield
    one_thread._set(before)


def test_after_a_solve_another_thread_can_limit_blas(two_threads):
    def users_own():
        with threadpool_limits(1):
            return threads()

    il.solve(random_problem("multicast"))
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(users_own).result() == pool.submit(one_thread(threads)).result() == {1}
    assert threads() == {2}


def test_the_limit_lasts_until_the_last_of_overlapping_solvers_ends(two_threads):
    with ThreadPoolExecutor(1) as pool:
        with one_thread:
            pool.submit(one_thread.__enter__).result()
        assert threads() == {1}
        pool.submit(one_thread.__exit__).result()
        assert threads() == {2}


def test_a_limit_for_each_thread_is_set_and_lifted_in_each():
    class Mkl(threading.local):
        internal_api, count = "mkl", 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    mkl, limit = Mkl(), _OneThread()
    limit._blas = SimpleNamespace(lib_controllers=[mkl], select=one_thread._blas.select)
    with ThreadPoolExecutor(1) as pool, limit:
        assert pool.submit(limit(mkl.get_num_threads)).result() == mkl.count == 1
        assert pool.submit(mkl.get_num_threads).result() == 4
    assert mkl.count == 4


def test_ctrl_c_during_scs_is_an_interrupt(monkeypatch):
    def interrupted(*arguments, solve=scs.solve, **settings):
        answer = solve(*arguments, **settings)
        answer["info"] |= {"status_val": scs.SIGINT, "status": "interrupted"}
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    problem = random_problem("multicast", n=3)
    (cell,) = [
        c.source
        for c in notebooks.read(notebooks.find("sdr_and_bounds")).cells
        if "def relaxation" in c.source
    ]
    for call in [
        lambda: il.sweep(
            lambda t: il.solve(t.problem, "sdr", backend="cvxpy"), [problem.channels], progress=False
        ),
        lambda: cvxpy_design_bound(problem.channels, "multicast", 1),
        lambda: cvxpy_design_bound(problem.channels, "downlink", 1),
        lambda: exec(f"import cvxpy as cp, numpy as np, scs\n{cell}\nrelaxation([np.eye(2)])", {}),
    ]:
        with pytest.raises(KeyboardInterrupt):
            call()
