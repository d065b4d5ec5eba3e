"""How the solvers use the numerical libraries underneath: BLAS and its threads, LAPACK, SCS and SciPy."""

import threading
from contextlib import ContextDecorator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk, zherk
from scipy.linalg.lapack import zpotrf, zpotri
from threadpoolctl import ThreadpoolController

from irslab.model._checks import Array
from irslab.model._helpers import uninterrupted
from irslab.solvers.kernels._compiling import off_the_clock

_PRODUCTS_PER_PIECE = 5e8  # about a tenth of a second


class _OneThread(ContextDecorator):
    """Holds BLAS to one thread while any solver runs.

    At these sizes the thread pools of NumPy and SciPy mostly wait for each other, which made ADMM ten
    times slower. One thread also keeps results independent of the number of cores.

    Some libraries have one limit for the whole process, which is lifted when the last solver ends. Others
    have one for each Python thread, which is lifted when that thread's solver ends.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: list[int] = []  # the thread of each solver that is running
        self._before: dict[int | None, dict[Any, int]] = {}  # the counts to restore, by thread or for all

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @cached_property
    def _no_library(self) -> ThreadpoolController:
        return self._blas.select(user_api=[])

    def __enter__(self) -> None:
        thread = threading.get_ident()
        with self._lock:
            for pool in [] if thread in self._running else self._blas.lib_controllers:
                if (count := pool.get_num_threads()) != 1:
                    is_own = pool.internal_api == "mkl" or getattr(pool, "threading_layer", "") == "openmp"
                    self._before.setdefault(thread if is_own else None, {})[pool] = count
                    self._set({pool: 1})
            self._running.append(thread)

    def __exit__(self, *error: object) -> None:
        thread = threading.get_ident()
        with self._lock:
            self._running.remove(thread)
            if thread in self._before and thread not in self._running:
                self._set(self._before.pop(thread))
            if None in self._before and not self._running:
                self._set(self._before.pop(None))

    def _set(self, counts: dict[Any, int]) -> None:
        """Set these limits. threadpoolctl then ignores all other threads until a `with` block of its ends."""
        for pool, count in counts.items():
            pool.set_num_threads(count)
        with self._no_library.limit():
            pass


one_thread = _OneThread()


def gram_triangle(matrix: Array, of_rows: bool) -> Array:
    """The upper triangle of the conjugate of A A^H if `of_rows`, or else of A^H A.

    BLAS makes that from a C-ordered matrix without a copy. The pieces let Ctrl-C be seen between them.
    """
    update = zherk if np.iscomplexobj(matrix) else dsyrk
    side, length = matrix.shape if of_rows else matrix.shape[::-1]
    step = max(64, int(_PRODUCTS_PER_PIECE / side**2))
    result = np.zeros((side, side), matrix.dtype, order="F")
    for first in range(0, length, step):
        piece = matrix[:, first : first + step] if of_rows else matrix[first : first + step]
        result = update(1.0, piece.T, 1.0, result, trans=2 * of_rows, overwrite_c=True)
    return result


def gram(matrix: Array, of_rows: bool = True) -> Array:
    """A A^H if `of_rows`, or else A^H A."""
    upper = gram_triangle(matrix, of_rows)
    return upper.T + np.triu(upper, 1).conj()


def inverse_plus_identity(matrix: Array) -> Array:
    """(I + matrix)^-1 for a positive semidefinite matrix."""
    shifted = matrix.T.copy(order="F")  # the conjugate, in LAPACK's order, which it can then overwrite
    np.fill_diagonal(shifted, matrix.diagonal() + 1)
    factor, failed = zpotrf(shifted, overwrite_a=True)
    if failed:  # the identity was lost in rounding
        values, vectors = np.linalg.eigh(matrix)
        return (vectors / (1 + np.maximum(values, 0))) @ vectors.conj().T
    upper, _ = zpotri(factor, overwrite_c=True)
    inverse = np.conj(upper, order="C")
    inverse += upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse


def solve_with_scs(program: Any, **settings: Any) -> float:
    """Solve a CVXPY problem by SCS, and return its value.

    SCS catches Ctrl-C itself, and `program.solve` would report that as a failure of the solver.
    """
    import scs

    data, chain, inverse = program.get_problem_data("SCS")
    answer = chain.solve_via_data(program, data, warm_start=True, solver_opts=settings)
    if answer["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    program.unpack_results(answer, chain, inverse)
    return program.value


def scipy_optimize() -> Any:
    """The module scipy.optimize. It is slow to import, so that is done on first use and off the clock."""
    with off_the_clock(), uninterrupted():
        import scipy.optimize

    return scipy.optimize
