import itertools
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import MODES, changed, close_to, cn, designed, random_channels, roots

import irslab as il
from irslab.benchmark._joint_peers import cvxpy_design_bound

pytestmark = pytest.mark.parametrize("mode", MODES)
SURFACES = [il.Ideal(), il.UnitModulus(), il.Discrete(1), il.Discrete(2), il.Practical()]


@pytest.mark.parametrize("sizes", [{"n": 4, "m": 3, "k": 3}, {"n": 3, "m": 2, "k": 4}, {"n": 0}])
def test_the_relaxation_equals_cvxpy(mode, sizes):
    channels = random_channels(**sizes)
    bound = il.design_bound(channels, mode, 2.0, tol=1e-5)
    assert bound.status == "converged"
    assert bound.value == close_to(cvxpy_design_bound(channels, mode, 2.0, 1e-6, cp.CLARABEL), rel=1e-4)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("budget", [1, 20, 5000])
def test_no_restart_passes_the_bound_however_early_it_stops(mode, surface, budget):
    for seed, sizes in enumerate([{}, {"k": 6, "m": 2}, {"n": 1}]):
        channels = random_channels(seed, **sizes)
        bound = il.design_bound(channels, mode, 1.0, surface=surface, max_evaluations=budget)
        discs = il.design_bound(channels, mode, 1.0, max_evaluations=budget)
        assert (
            il.design(channels, mode, 1.0, surface=surface, restarts=10).min_snr <= bound.value <= discs.value
        )
        assert il.check_certificate(channels, bound)


@pytest.mark.parametrize("surface", [il.Ideal(), il.Discrete(1), il.Discrete(2), il.Practical()])
def test_no_point_of_a_grid_passes_the_bound(mode, surface):
    channels = random_channels(3, n=2, m=2, k=2)
    values = np.unique(surface.project(np.append(roots(12), roots(4) / 2)).round(12))
    best = max(
        designed(channels, mode, 1.0, phi).snr(phi).min() for phi in itertools.product(values, repeat=2)
    )
    assert best <= il.design_bound(channels, mode, 1.0, surface=surface).value < 2 * best


def test_one_user_with_a_line_of_sight_reaches_the_closed_form(mode):
    rng = np.random.default_rng(0)
    a, b, h = cn(rng, 30), cn(rng, 4), cn(rng, 1, 30)
    optimum = 2 * np.abs(a * h).sum() ** 2 * np.linalg.norm(b) ** 2
    bound = il.design_bound(il.Channels(np.outer(a, b), h, None, 1), mode, 2.0)
    assert optimum <= bound.value <= optimum * 1.001


@pytest.mark.parametrize("surface", [il.Ideal(), il.Practical()])
def test_false_claims_are_rejected(mode, surface):
    channels = random_channels()
    bound = il.design_bound(channels, mode, 1.0, surface=surface, tol=1e-5)
    forgeries = [
        replace(bound, value=bound.value * 0.999),
        replace(bound, value=bound.value * 0.999, element_weights=bound.element_weights * 0.999),
        replace(bound, power=1.01),
        replace(bound, element_weights=-bound.element_weights),
        replace(bound, element_weights=0 * bound.element_weights),
    ]
    if surface != il.Ideal():
        forgeries.append(replace(bound, surface=il.Ideal()))
    if mode == "downlink":
        forgeries.append(replace(bound, user_vectors=0 * bound.user_vectors, element_weights=np.zeros(9)))
    assert il.check_certificate(channels, bound)
    assert not any(il.check_certificate(channels, forgery) for forgery in forgeries)
    assert not il.check_certificate(changed(channels, h=1.05 * channels.h), bound)
    with pytest.raises(TypeError, match="give the channels"):
        il.check_certificate(designed(channels, mode), bound)
    with pytest.raises(TypeError, match="give the problem"):
        il.check_certificate(channels, il.upper_bound(designed(channels, mode)))


def test_the_bound_says_when_it_is_that_of_the_discs(mode):
    bound = il.design_bound(random_channels(), mode, 1.0, surface=il.Discrete(3))
    assert bound.relaxation == "discs" and "discs" in repr(bound) and bound.surface == il.Discrete(3)


def test_an_unreachable_user_and_a_tiny_power(mode):
    c = random_channels()
    dead = changed(c, h=c.h * [[1], [1], [0]], f=c.f * [[1], [1], [0]])
    bound = il.design_bound(dead, mode, 1.0)
    assert bound.value == 0 and il.check_certificate(dead, bound) and not il.check_certificate(c, bound)
    tiny, small = (il.design_bound(c, mode, power) for power in (1e-290, 1e-12))
    assert tiny.value / 1e-278 == close_to(small.value, rel=2e-3) and il.check_certificate(c, tiny)


def test_proved_gaps(mode):
    def mean_gap(draws, **sizes):
        cases = [il.Scenario(**sizes).draw(seed) for seed in range(draws)]
        return np.mean([il.certified_gap_db(c, il.design(c, mode, 0.01)) for c in cases])

    assert 0 < mean_gap(10) < {"multicast": 0.5, "downlink": 0.25}[mode]
    assert 0 < mean_gap(200, n_elements=64, n_antennas=8, n_users=4) < 0.1


def test_size_limits_and_no_square_array(mode):
    with pytest.raises(ValueError, match="M for design_bound is 2,000, over the limit of 1,024"):
        il.design_bound(il.Channels(np.ones((1, 2000)), np.ones((1, 1)), None, 1), mode, 1.0)
    il.design_bound(random_channels(), mode, 1.0)
    channels = il.Scenario(n_elements=8000, n_antennas=2, n_users=2).draw(0)
    tracemalloc.start()
    assert il.check_certificate(channels, il.design_bound(channels, mode, 0.01, max_evaluations=50))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2
