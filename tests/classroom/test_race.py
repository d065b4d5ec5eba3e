import numpy as np
from helpers import close_to

from irslab.classroom import race


def missing(case):
    raise ImportError


def test_each_method_is_set_against_the_first_on_average_and_on_its_worst_case():
    contenders = {"same": lambda case: case, "fixed": lambda case: 100.0, "missing": missing}
    table = race([1.0, 1000.0], contenders, relative=True)
    np.testing.assert_allclose(table["dB over first"], [0, 5, np.nan])
    np.testing.assert_allclose(table["worst over first"], [0, -10, np.nan])
    assert table["time / first"].fixed == close_to(table.ms.fixed / table.ms.same)


def test_a_score_takes_the_place_of_the_min_snr():
    table = race([1, 4], {"same": lambda case: case, "fixed": lambda case: 3}, score=float, relative=True)
    assert table.loc["fixed", ["score over first", "worst over first"]].tolist() == [0.5, -1]
