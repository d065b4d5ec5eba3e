import numpy as np
import pytest
from helpers import MODES, close_to, random_problem

import irslab as il
from irslab.classroom import relaxation_spectrum


@pytest.mark.parametrize("mode", MODES)
def test_the_spectrum_is_sorted_sums_to_one_and_has_the_reported_rank(mode):
    problem = random_problem(mode, n=12, m=3, k=6)
    shares = relaxation_spectrum(problem)
    assert len(shares) == il.solve(problem, "sdr", recovery="eigenvector").info["rank"]
    assert shares.sum() == close_to(1)
    assert (np.diff(shares) <= 0).all()


def test_one_user_gives_rank_one():
    assert relaxation_spectrum(random_problem("multicast", n=8, m=2, k=1))[0] == close_to(1, abs=1e-3)


def test_no_surface_is_refused():
    with pytest.raises(ValueError, match="needs a surface"):
        relaxation_spectrum(random_problem("multicast", n=0, m=2, k=2))
