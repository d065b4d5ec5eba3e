"""How far the relaxation's solution is from rank one."""

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._problems import Problem
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.paper._sdr import principal_rows
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax


@one_thread
def relaxation_spectrum(problem: Problem) -> Array:
    """The eigenvalues of the Psi that `solve(problem, "sdr")` finds, largest first, as shares of their sum.

    There are as many as that solution's `info["rank"]`.
    """
    data = ProblemData.of(problem)
    if not data.n_elements or not data.reachable.all():
        raise ValueError("the relaxation needs a surface, and a signal that can reach every user")
    factor, *_ = relax(FixedBeamsRelaxed(data))
    values = squared(principal_rows(factor)).sum(axis=1)
    return np.asarray(values / values.sum())
