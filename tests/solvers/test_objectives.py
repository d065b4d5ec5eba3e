from dataclasses import replace

import numpy as np
import pytest
from helpers import MODES, changed, close_to, cn, db, designed, random_channels, random_problem, roots

import irslab as il
from irslab.benchmark._joint_peers import pan_channels, wmmse_pymanopt

WEIGHTS = [1.0, 4.0, 0.3]
SURFACES = [il.Ideal(), il.UnitModulus(), il.Discrete(2), il.Practical()]


def sum_rate(channels, beams, phi=None, weights=1):
    return (weights * np.log2(1 + il.Downlink(channels, beams).snr(phi))).sum()


@pytest.mark.parametrize("mode", MODES)
def test_alpha_and_beta_give_the_snr(mode):
    problem, phi = random_problem(mode), cn(np.random.default_rng(0), 8)
    power = np.abs(problem.alpha.conj() @ phi + problem.beta) ** 2
    snr = power if mode == "multicast" else power.diagonal() / (1 + power.sum(axis=1) - power.diagonal())
    assert snr == close_to(problem.snr(phi))


def test_one_user_has_one_closed_form_for_all_three_objectives():
    rng = np.random.default_rng(0)
    a, b, h = cn(rng, 30), cn(rng, 4), cn(rng, 1, 30)
    channels = il.Channels(np.outer(a, b), h, None, 1)
    gain = np.abs(a * h).sum() ** 2 * np.linalg.norm(b) ** 2
    for objective in il.MaxMin([3]), il.SumRate([3]):
        design = il.design(channels, "downlink", 2.0, objective=objective)
        assert design.min_snr == close_to(2 * gain, rel=1e-4) and design.power == close_to(2)
        assert design.rates == close_to([np.log2(1 + 2 * gain)], rel=1e-5)
        problem = il.Downlink(channels, design.beams)
        assert il.solve(problem, objective=objective).min_snr == close_to(2 * gain, rel=1e-4)
    for mode in MODES:
        assert il.least_power(channels, mode, 5).power == close_to(5 / gain, rel=1e-4)


def test_multicast_weights_act_as_noise():
    channels, objective = random_channels(), il.MaxMin(WEIGHTS)
    noisier = changed(channels, noise_power=channels.noise_power * WEIGHTS)
    assert objective.value(il.design(channels, "multicast", 1, objective=objective).snr) == close_to(
        il.design(noisier, "multicast", 1).min_snr, rel=1e-3
    )
    assert il.design_bound(channels, "multicast", 1, objective=objective).value == close_to(
        il.design_bound(noisier, "multicast", 1).value, rel=1e-3
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "options", [{}, {"method": "admm"}, {"method": "sdr"}, {"method": "sdr", "backend": "cvxpy"}], ids=str
)
def test_every_method_takes_weights(mode, options):
    problem, objective = random_problem(mode), il.MaxMin([1.0, 2.0, 0.7])
    solution, bound = (
        il.solve(problem, objective=objective, **options),
        il.upper_bound(problem, objective=objective),
    )
    assert 0 <= il.certified_gap_db(problem, solution) < 0.02 and il.check_certificate(problem, bound)
    assert objective.value(solution.snr) > 1.05 * objective.value(il.solve(problem).snr)
    assert not il.check_certificate(problem, replace(bound, objective=il.MaxMin([0.9, 1.8, 0.6])))
    if not options:
        report = il.kkt(problem, solution)
        assert report.stationarity < 1e-2 and report.complementarity < 1e-2


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", SURFACES)
def test_weighted_designs_stay_under_their_bounds(mode, surface):
    channels, objective = random_channels(), il.MaxMin(WEIGHTS)
    options = {"surface": surface, "objective": objective}
    auto, turns = (il.design(channels, mode, 1, method, **options) for method in ("auto", "alternating"))
    bound = il.design_bound(channels, mode, 1, **options)
    assert objective.value(turns.snr) * 0.99 < objective.value(auto.snr) <= bound.value
    assert il.check_certificate(channels, bound) and il.certified_gap_db(channels, auto) < 1


@pytest.mark.parametrize("objective", [il.MaxMin(WEIGHTS), il.SumRate(WEIGHTS), il.SumRate([1, 0, 1])])
@pytest.mark.parametrize("seed", range(4))
def test_the_discrete_search_finds_the_exhaustive_optimum(objective, seed):
    problem = designed(random_channels(seed, n=5), "downlink", 10.0)
    settings = roots(4)[np.indices([4] * 5).reshape(5, -1).T]
    best = max(objective.value(problem.snr(phi)) for phi in settings)
    assert objective.value(il.solve(problem, surface=il.Discrete(2), objective=objective).snr) == close_to(
        best
    )


@pytest.mark.parametrize("surface", SURFACES)
def test_sum_rate_on_every_surface(surface):
    channels, objective = random_channels(), il.SumRate(WEIGHTS)
    design = il.design(channels, "downlink", 5, surface=surface, objective=objective)
    fair = il.design(channels, "downlink", 5, surface=surface)
    assert design.phi == close_to(surface.project(design.phi)) and design.power == close_to(5)
    assert objective.value(design.snr) > objective.value(fair.snr) and design.min_snr < fair.min_snr
    beams = il.downlink_beams(channels, 5, design.phi, method="wmmse", objective=objective)
    assert objective.value(design.snr) > sum_rate(channels, beams, design.phi, np.array(WEIGHTS)) * 0.9999
    problem = il.Downlink(channels, fair.beams)
    solution = il.solve(problem, surface=surface, objective=objective)
    assert objective.value(solution.snr) >= objective.value(fair.snr)
    if not isinstance(surface, il.Discrete):
        assert il.kkt(problem, solution, surface).stationarity < 1e-2
        assert il.kkt(problem, fair.phi, surface, objective=objective).stationarity > 3e-2


def test_sum_rate_multipliers_are_its_slopes():
    problem, objective = random_problem("downlink"), il.SumRate([1, 0, 2])
    solution = il.solve(problem, objective=objective)
    slopes = [
        (objective.value(solution.snr + 1e-6 * e) - objective.value(solution.snr)) / 1e-6 for e in np.eye(3)
    ]
    assert il.kkt(problem, solution).user_multipliers == close_to(slopes, rel=1e-4)


def test_a_user_of_zero_weight_or_no_channel_gets_no_power():
    c = random_channels()
    rest = il.design(
        il.Channels(c.G, c.h[:2], c.f[:2], c.noise_power[:2]), "downlink", 1, objective=il.SumRate()
    )
    dead = changed(c, h=c.h * [[1], [1], [0]], f=c.f * [[1], [1], [0]])
    for channels, weights in (c, [1, 1, 0]), (dead, None):
        design = il.design(channels, "downlink", 1, objective=il.SumRate(weights))
        assert not design.beams[:, 2].any() and design.rates[:2] == close_to(rest.rates, rel=1e-2)


@pytest.mark.parametrize(("k", "power"), [(3, 1), (3, 1e3), (8, 10)])
def test_without_a_surface_the_sum_rate_is_no_worse_than_wmmse(k, power):
    leads = []
    for seed in range(15):
        channels = random_channels(seed, n=0, k=k)
        ours = il.design(channels, "downlink", power, objective=il.SumRate()).rates.sum()
        leads.append(ours / sum_rate(channels, il.downlink_beams(channels, power, method="wmmse")))
        assert sum_rate(channels, il.downlink_beams(channels, power, objective=il.SumRate())) == close_to(
            ours, rel=1e-3
        )
    assert np.mean(leads) > 1 - 1e-5


def test_the_setting_of_pan_et_al():
    options = {"surface": il.UnitModulus(), "objective": il.SumRate()}
    rates = [il.design(pan_channels(seed), "downlink", 10**0.5, **options).rates.sum() for seed in range(100)]
    assert np.mean(rates) > 47.3
    assert 40 < wmmse_pymanopt(pan_channels(0), 10**0.5) < rates[0]


def test_baseline_beams_are_what_their_names_say():
    channels, phi = random_channels(), np.ones(8)
    rows = channels.effective(phi)

    def beams(method, objective):
        return il.downlink_beams(channels, 2, phi, method=method, objective=objective)

    for objective in il.MaxMin(WEIGHTS), il.SumRate(WEIGHTS):
        received = rows @ beams("zero_forcing", objective)
        assert received == close_to(np.diag(received.diagonal()))
        matched = beams("maximum_ratio", objective)
        assert np.abs(rows @ matched).diagonal() == close_to(
            np.linalg.norm(rows, axis=1) * np.linalg.norm(matched, axis=0)
        )
        best = objective.value(il.Downlink(channels, beams("auto", objective)).snr(phi))
        for method in "zero_forcing", "maximum_ratio", "wmmse":
            assert np.linalg.norm(beams(method, objective)) ** 2 == close_to(2)
            assert objective.value(il.Downlink(channels, beams(method, objective)).snr(phi)) < best * 1.0001
    levels = il.Downlink(channels, beams("auto", il.MaxMin(WEIGHTS))).snr(phi) / WEIGHTS
    assert db(levels.max() / levels.min()) < 1e-6
    with pytest.raises(ValueError, match="zero forcing needs independent channels.* 6 users span 4"):
        il.downlink_beams(random_channels(k=6), 1, method="zero_forcing")


def test_water_filling_starves_the_weak_user_at_low_power():
    channels = il.Channels(np.zeros((0, 2)), np.zeros((2, 0)), np.diag([1, 0.5]), 1)
    for power, powers in (1, [1, 0]), (5, [4, 1]):
        beams = il.downlink_beams(channels, power, method="zero_forcing", objective=il.SumRate())
        assert np.linalg.norm(beams, axis=0) ** 2 == close_to(powers)


@pytest.mark.parametrize("kind", [il.MaxMin, il.SumRate])
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], "must not be negative"),
        ([1, np.nan, 1], "NaN"),
        ([0, 0, 0], "all zero"),
        ([1, 1], "wrong length: expected 3 users, found 2"),
        ([[1, 1, 1]], "wrong shape"),
        ("equal", "must hold real numbers"),
    ],
)
def test_bad_weights_are_named(kind, weights, message):
    problem = random_problem("downlink")
    with pytest.raises((ValueError, TypeError), match=f"weights.*{message}"):
        il.solve(problem, objective=kind(weights))
    with pytest.raises((ValueError, TypeError), match=f"weights.*{message}"):
        il.design(problem.channels, "downlink", 1, objective=kind(weights))


def test_what_sum_rate_cannot_do_is_refused_by_name():
    problem, objective = random_problem("downlink"), il.SumRate()
    channels = problem.channels
    for call, message in [
        (lambda: il.solve(problem, "admm", objective=objective), "method='admm' is for MaxMin alone"),
        (lambda: il.solve(problem, "sdr", objective=objective), "method='sdr' is for MaxMin alone"),
        (
            lambda: il.solve(problem, restart_from="relaxation", objective=objective),
            "relaxation' is for MaxMin",
        ),
        (
            lambda: il.design(channels, "downlink", 1, "alternating", objective=objective),
            "alternating' is for",
        ),
        (lambda: il.upper_bound(problem, objective=objective), "bound is for MaxMin alone"),
        (lambda: il.design_bound(channels, "downlink", 1, objective=objective), "bound is for MaxMin alone"),
        (lambda: il.certified_gap_db(problem, il.solve(problem, objective=objective)), "bound is for MaxMin"),
        (lambda: il.design(channels, "multicast", 1, objective=objective), "SumRate is for downlink"),
        (lambda: il.MaxMin([1, 0, 1]), "must be positive, found zero at index 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
