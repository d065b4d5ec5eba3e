from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import (
    MODES,
    bisect,
    close_to,
    db,
    designed,
    exhaustive,
    paper_problem,
    quadratic_forms,
    random_channels,
    random_problem,
    roots,
)

import irslab as il


def substitution(bound, n):
    """The matrix T with [phi; 1] = T [psi; 1]."""
    if bound.relaxation == "sign_pairs":
        top = np.hstack([np.eye(n) * (1 + 1j) / 2, np.eye(n) * (1 - 1j) / 2, np.zeros((n, 1))])
    else:
        top = np.hstack([bound.radius * np.eye(n), np.full((n, 1), bound.centre)])
    return np.vstack([top, np.eye(top.shape[1])[-1]])


def relaxation_by_cvxpy(problem, bound):
    T = substitution(bound, problem.channels.n_elements)
    S, I = (T.conj().T @ forms @ T for forms in quadratic_forms(problem))
    real = bound.relaxation.startswith("sign")
    X = cp.Variable(S.shape[1:], **{"symmetric" if real else "hermitian": True})
    margin, gamma = cp.Variable(), cp.Parameter()
    diagonal = cp.diag(X) if real else cp.real(cp.diag(X))
    constraints = [X >> 0, diagonal[-1] == 1, diagonal <= 1 if "disc" in bound.relaxation else diagonal == 1]

    def trace(form):
        return cp.trace(form.real @ X) if real else cp.real(cp.trace(form @ X))

    constraints += [trace(s) - gamma * (1 + trace(i)) >= margin for s, i in zip(S, I)]
    program = cp.Problem(cp.Maximize(margin), constraints)

    def feasible(value):
        gamma.value = value
        return program.solve(solver=cp.CLARABEL) >= 0

    return bisect(feasible, 0, 2 * bound.value, steps=16)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("surface", "name"),
    [(il.Discrete(1), "signs"), (il.Discrete(2), "sign_pairs"), (il.Practical(), "enclosing_disc")],
)
def test_each_relaxation_equals_cvxpy(mode, surface, name):
    problem = random_problem(mode, n=4)
    bound = il.upper_bound(problem, surface=surface)
    assert (bound.relaxation, bound.status) == (name, "converged")
    assert bound.value == close_to(relaxation_by_cvxpy(problem, bound), rel=3e-4)


def test_unit_modulus_needs_negative_weights_under_interference():
    problem = designed(random_channels(n=3), "downlink", 30.0)
    bound = il.upper_bound(problem, surface=il.UnitModulus())
    assert bound.relaxation == "circles" and bound.element_weights[:-1].min() < 0
    assert bound.value == close_to(relaxation_by_cvxpy(problem, bound), rel=3e-4)
    assert bound.value < 0.99 * il.upper_bound(problem).value and il.check_certificate(problem, bound)
    assert not il.check_certificate(problem, replace(bound, surface=il.Ideal(), relaxation="discs"))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("bits", "n"), [(1, 9), (2, 5), (3, 3)])
@pytest.mark.parametrize("budget", [1, 10, 20_000])
def test_a_discrete_bound_lies_between_exhaustive_search_and_the_discs(mode, bits, n, budget):
    for seed in range(4):
        problem = random_problem(mode, seed, n=n)
        bound = il.upper_bound(problem, surface=il.Discrete(bits), max_evaluations=budget)
        discs = il.upper_bound(problem, max_evaluations=budget)
        assert exhaustive(problem, roots(2**bits)) <= bound.value <= discs.value
        assert il.check_certificate(problem, bound)


@pytest.mark.parametrize(
    "surface",
    [
        il.Practical(),
        il.Practical(0, -2, 0.3),
        il.Practical(0, 1, 40),
        il.Practical(1),
        il.Practical(0.5, 0, 0),
    ],
)
def test_the_enclosing_disc_holds_any_curve(surface):
    problem = random_problem("multicast", n=2)
    bound = il.upper_bound(problem, surface=surface)
    curve = surface.project(roots(100_003))
    assert np.abs(curve - bound.centre).max() <= bound.radius + 1e-12
    assert exhaustive(problem, surface.project(roots(60))) <= bound.value
    assert il.check_certificate(problem, bound)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Discrete(1), il.Discrete(2), il.Practical()])
def test_false_claims_are_rejected(mode, surface):
    problem = random_problem(mode)
    bound = il.upper_bound(problem, surface=surface)
    larger = [il.Ideal(), il.UnitModulus(), il.Discrete(3), il.Practical(beta_min=0.6)]
    forgeries = [
        replace(bound, value=bound.value * 0.999),
        replace(bound, value=bound.value * 0.999, element_weights=bound.element_weights * 0.999),
        *(replace(bound, surface=other) for other in larger),
    ]
    if isinstance(surface, il.Practical):
        forgeries.append(replace(bound, radius=bound.radius * 0.99))
    assert il.check_certificate(problem, bound)
    assert not any(il.check_certificate(problem, forgery) for forgery in forgeries)
    assert not il.check_certificate(random_problem(mode, seed=1), bound)


@pytest.mark.parametrize(
    ("mode", "surface", "draws", "most"),
    [
        ("multicast", il.Discrete(1), 10, 0.3),
        ("multicast", il.Discrete(2), 10, 0.25),
        ("multicast", il.Practical(), 10, 0.06),
        ("downlink", il.Practical(), 3, 0.05),
    ],
)
def test_proved_gaps_on_the_papers_scenario(mode, surface, draws, most):
    problems = [paper_problem(mode, seed) for seed in range(draws)]
    gaps = [il.certified_gap_db(p, il.solve(p, surface=surface), surface=surface) for p in problems]
    assert 0 < np.mean(gaps) < most


def test_a_gap_is_for_the_discs_unless_a_surface_is_named(recwarn):
    problem, surface = random_problem("multicast"), il.Discrete(1)
    solution = il.solve(problem, surface=surface)
    with pytest.warns(UserWarning, match=r"to Ideal\(\), but the solution is for Discrete\(bits=1\)"):
        gap = il.certified_gap_db(problem, solution)
    assert gap == close_to(db(il.upper_bound(problem).value / solution.min_snr))
    assert il.certified_gap_db(problem, solution, surface=il.Ideal()) == gap and not recwarn.list
    with pytest.raises(ValueError, match=r"not feasible on Discrete\(bits=1\)"):
        il.certified_gap_db(problem, il.solve(problem), surface=surface)
