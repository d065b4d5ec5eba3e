import numpy as np
import pytest
from helpers import MODES, close_to, random_problem

import irslab as il

pytestmark = pytest.mark.parametrize("mode", MODES)


def test_multipliers_balance_finite_difference_gradients(mode):
    problem = random_problem(mode, n=10, k=4)
    phi = il.solve(problem, "admm", tol=1e-9, iterations=2000, sca_steps=2000).phi
    report = il.kkt(problem, phi)
    assert max(report.stationarity, report.feasibility, report.complementarity) < 1e-3
    assert report.user_multipliers.sum() == close_to(1) and report.element_multipliers.min() >= 0

    def slope(step):
        return report.user_multipliers @ (problem.snr(phi + step) - problem.snr(phi - step)) / 2e-6

    gradient = np.array([slope(1e-6 * e) + 1j * slope(1e-6j * e) for e in np.eye(10)]) / 2
    assert gradient == close_to(report.element_multipliers * phi, abs=1e-3 * np.abs(gradient).max())


def test_other_points_fail(mode):
    problem = random_problem(mode, n=10, k=4)
    report = il.kkt(problem, np.ones(10))
    assert report.stationarity > 0.1 and report.active_users.tolist() == [problem.snr(np.ones(10)).argmin()]
    assert il.kkt(problem, np.full(10, 1.5)).feasibility == close_to(0.5)
    assert il.kkt(problem, np.full(10, 0.25), il.UnitModulus()).feasibility == close_to(0.75)
