"""A surface that the library has never heard of needs one class and one strategy."""

import itertools

import numpy as np
import pytest
from helpers import MODES, close_to, designed, random_problem

import irslab as il
from irslab.model._surfaces import Surface
from irslab.solvers.search._strategies import FiniteStrategy, strategy_for

VALUES = np.array([1, 0.9, 0.6]) * np.exp(1j * np.array([0, 1.9, 4.0]))


class ThreeState(Surface):
    """Three measured reflection coefficients, lossy and unevenly spaced."""

    def project(self, phi):
        return VALUES[np.abs(np.asarray(phi)[..., None] - VALUES).argmin(axis=-1)]


@strategy_for.register(ThreeState)
class ThreeStateStrategy(FiniteStrategy):
    alphabet = VALUES


SETTINGS = list(itertools.product(VALUES, repeat=5))


@pytest.mark.parametrize("mode", MODES)
def test_solve_finds_the_exhaustive_optimum(mode):
    problem = random_problem(mode, n=5)
    solution = il.solve(problem, surface=ThreeState())
    assert np.isin(solution.phi, VALUES).all()
    assert solution.min_snr == close_to(max(problem.snr(phi).min() for phi in SETTINGS))


@pytest.mark.parametrize("mode", MODES)
def test_design_matches_the_best_setting_with_its_own_beams(mode):
    channels = random_problem(mode, n=5).channels
    solution = il.design(channels, mode, 1.0, surface=ThreeState())
    assert np.isin(solution.phi, VALUES).all()
    best = max(designed(channels, mode, 1.0, phi).snr(phi).min() for phi in SETTINGS)
    assert solution.min_snr == close_to(best, rel=1e-2)


def test_a_surface_without_a_strategy_is_named():
    class Unknown(Surface):
        def project(self, phi):
            return np.sign(np.real(phi))

    with pytest.raises(TypeError, match="Unknown has no strategy"):
        il.solve(random_problem("multicast"), surface=Unknown())
