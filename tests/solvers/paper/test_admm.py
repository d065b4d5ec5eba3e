import cvxpy as cp
import numpy as np
import pytest
from helpers import MODES, close_to, cn, db, paper_problem, random_problem

import irslab as il
from irslab.benchmark._peers import cvxpy_sca, printed_admm
from irslab.solvers.core._data import ProblemData
from irslab.solvers.paper._admm import Admm

pytestmark = pytest.mark.parametrize("mode", MODES)
SIZES = pytest.mark.parametrize("n", [2, 14])  # the dense inverse, and Woodbury


@SIZES
@pytest.mark.parametrize("scaled", [False, True])
def test_each_closed_form_step_equals_cvxpy(mode, n, scaled):
    problem, rng, rho = random_problem(mode, n=n), np.random.default_rng(2), 0.7
    phi = 0.8 * cn(rng, n)
    solver = Admm(ProblemData.of(problem), phi, rho, scaled)
    sub = solver.linearise(solver.received(phi))
    it = solver.it
    TH, beta = sub.factors[:, None] * solver.alpha_H, sub.beta
    J = len(TH) // 3
    u, v, w, gamma = cn(rng, 3 * J), cn(rng, n), np.array([-8.0, 30.0, -1.0]), it.gamma[0]
    it.u[:], it.v[:], it.w[:] = u, v, w
    solver.run(sub, 1, 0)

    x, y, z = cp.Variable(3 * J, complex=True), cp.Variable(n, complex=True), cp.Variable(3)
    constraints = [cp.abs(y) <= 1]
    for k in range(3):
        others = slice(k * J + 1, (k + 1) * J)
        leak = sub.kappa * cp.sum_squares(x[others] + beta[others]) if J > 1 else 0
        constraints.append(2 * cp.real(x[k * J]) + sub.s[k] >= sub.q[k] * z[k] + leak)

    def lagrangian(x, y, z, phi, gamma):
        terms = x - TH @ phi + u, y - phi + v, z - gamma + w
        return cp.Minimize(-gamma + rho / 2 * sum(cp.sum_squares(term) for term in terms))

    cp.Problem(lagrangian(x, y, z, phi, gamma), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )
    ours = it.x, it.y, it.z
    for mine, theirs in zip(ours, (x, y, z)):
        assert mine == close_to(theirs.value, abs=2e-4)
    new_phi, new_gamma = cp.Variable(n, complex=True), cp.Variable()
    cp.Problem(lagrangian(*ours, new_phi, new_gamma)).solve(cp.CLARABEL)
    assert it.phi == close_to(new_phi.value, abs=1e-6)
    assert it.gamma[0] == close_to(new_gamma.value, abs=1e-6)
    assert it.u == close_to(u + ours[0] - TH @ new_phi.value, abs=1e-5)
    assert it.v == close_to(v + ours[1] - new_phi.value, abs=1e-5)
    assert it.w == close_to(w + ours[2] - new_gamma.value, abs=1e-5)


@SIZES
def test_a_converged_subproblem_equals_cvxpy(mode, n):
    problem, start = random_problem(mode, n=n), np.exp(1j * np.arange(n))
    ours = il.solve(problem, "admm", start=start, sca_steps=1, iterations=100_000, tol=1e-9)
    assert ours.phi == close_to(cvxpy_sca(problem, sca_steps=1, start=start), abs=1e-3)


@SIZES
def test_the_papers_options_give_the_printed_iterates(mode, n):
    problem = random_problem(mode, n=n)
    ours = il.solve(problem, "admm", sca_steps=2, iterations=300, tol=0, rho=2.0, scaled=False)
    assert ours.phi == close_to(printed_admm(problem, 2, 300, rho=2.0), abs=1e-7)
    assert ours.info["iterations"] == 600 and ours.status == "iteration_limit"


@pytest.mark.parametrize("options", [{}, {"iterations": 2}, {"rho": 1e-4}, {"rho": 1e3}])
def test_the_objective_never_falls(mode, options):
    solution = il.solve(random_problem(mode, n=20, k=4), "admm", history=True, **options)
    history = solution.history
    assert (np.diff(history["objective"]) >= 0).all()
    assert history["objective"][-1] == close_to(solution.min_snr)
    assert len(history["primal_residual"]) == len(history["dual_residual"]) == solution.info["iterations"]


def test_unit_modulus_is_the_projection(mode):
    problem = random_problem(mode, n=20)
    ideal = il.solve(problem, "admm")
    assert il.solve(problem, "admm", il.UnitModulus()).phi == close_to(ideal.phi / np.abs(ideal.phi))
    assert ideal.history == {}


def test_defaults_lose_nothing_to_the_printed_schedule(mode):
    problems = [paper_problem(mode, seed) for seed in range(4 if mode == "multicast" else 1)]
    assert np.mean([db(il.solve(p, "admm").min_snr / p.snr(printed_admm(p)).min()) for p in problems]) > -0.01
