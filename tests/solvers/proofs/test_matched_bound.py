"""The bound on two-state multicast design, against CVXPY and exhaustive search."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import close_to, db, usual_scenario
from scipy.io import loadmat

import irslab as il

ONE_BIT = il.Discrete(1)
TWO_STATES = il.States([0.9, 0.55 * np.exp(2.6j)])
CASES = [(ONE_BIT, [1, -1]), (TWO_STATES, np.conj(TWO_STATES.reflections))]


def in_sight(seed, n=10, k=3):
    return usual_scenario(n, 3, k, rician_bs_irs=100, direct_path=False).draw(seed)


def real_forms(c, values):
    """Re Q_k, for which user k's matched beam gives the SNR v^T Q_k v at unit power."""
    centre, radius = np.mean(values), (values[0] - values[1]) / 2
    for h, f, noise in zip(c.h, c.f, c.noise_power):
        rows = np.column_stack([radius * (h[:, None] * c.G.conj()).T, f + centre * h @ c.G.conj()])
        yield (rows.conj().T @ rows).real / noise


@pytest.mark.parametrize(("surface", "values"), CASES)
@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_optimum_of_its_relaxation(seed, surface, values):
    c, weights = in_sight(seed), [1, 1.5, 0.7]
    bound = il.design_bound(c, "multicast", 1, surface=surface, objective=il.MaxMin(weights), tol=1e-5)
    assert bound.relaxation in ("signs", "two_states") and il.check_certificate(c, bound)
    X, level = cp.Variable((11, 11), PSD=True), cp.Variable()
    served = [cp.trace(Q @ X) / (w * bound.value) >= level for Q, w in zip(real_forms(c, values), weights)]
    optimum = cp.Problem(cp.Maximize(level), [cp.diag(X) == 1, *served]).solve(solver=cp.CLARABEL)
    assert optimum == close_to(1, rel=1e-4)


@pytest.mark.parametrize(("surface", "values"), CASES)
@pytest.mark.parametrize("budget", [1, 5000])
def test_no_setting_passes_it(surface, values, budget):
    for c in (in_sight(seed, n=7, k=2) for seed in range(3)):
        phis = itertools.product(values, repeat=7)
        best = max(il.Multicast(c, il.multicast_beam(c, 1, phi)).snr(phi).min() for phi in phis)
        bound = il.design_bound(c, "multicast", 1, surface=surface, max_evaluations=budget)
        assert best <= bound.value and il.check_certificate(c, bound)


def test_a_false_claim_fails_the_check():
    c = in_sight(0)
    bound = il.design_bound(c, "multicast", 1, surface=ONE_BIT)
    lower = replace(bound, value=0.99 * bound.value, element_weights=0.99 * bound.element_weights)
    for false in lower, replace(bound, power=1.1), replace(bound, surface=il.Discrete(2)):
        assert not il.check_certificate(c, false)


def test_the_tighter_bound_is_returned():
    paper = il.Scenario(n_elements=32).draw(0)
    assert il.design_bound(paper, "multicast", 1, surface=ONE_BIT).relaxation == "discs"
    draws = [usual_scenario(128, 4, 4).draw(seed) for seed in range(10)]
    gaps = [il.certified_gap_db(c, il.design(c, "multicast", 1, surface=ONE_BIT)) for c in draws]
    assert np.mean(gaps) <= 1.3


@pytest.mark.parametrize(("surface", "values"), CASES)
def test_its_export_proves_it(surface, values, tmp_path):
    c = in_sight(0)
    found = il.design(c, "multicast", 1, surface=surface)
    il.save_solution(found, tmp_path / "a.mat", bound=il.design_bound(c, "multicast", 1, surface=surface))
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    proof = stored["bound"]
    Q = np.tensordot(proof["user_weights"], list(real_forms(c, values)), 1)
    assert stored["format_version"] == 3 and proof["element_weights"].sum() <= proof["value"]
    assert np.linalg.eigvalsh(np.diag(proof["element_weights"]) - Q)[0] >= 0
    assert proof["gap_db"] == close_to(db(proof["value"] / found.min_snr))
