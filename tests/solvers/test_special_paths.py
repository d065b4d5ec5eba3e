"""Paths that only some problems take. Every test here fails if its path is skipped, or always taken.

Where a path exists for speed, the test counts evaluations of the gradient, which no load can change.
"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    MODES,
    changed,
    close_to,
    db,
    designed,
    exhaustive,
    paper_problem,
    random_channels,
    random_problem,
    roots,
    usual_scenario,
)

import irslab as il
from irslab.solvers.core._ascents import CIRCLE, DISC, SurfaceAscent
from irslab.solvers.core._data import ProblemData, lift
from irslab.solvers.core._nulling import NullingAscent, surface_ascent
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import _Run
from irslab.solvers.search import _fixed_beams, _free_beams, _strategies
from irslab.solvers.search._restarts import Search

TWO_STATES = il.States([0.9, -0.5j])


def high_sinr_problem(seed):
    scenario = il.Scenario(n_elements=1024, n_antennas=16, n_users=8, noise_dbm=-100)
    return designed(scenario.draw(seed), "downlink", 0.01, np.ones(1024))


def opposed_users():
    """Two users receive 1 + phi and 1 - phi. The optima are +j and -j, and phi = 0 is a saddle point."""
    return il.Multicast(il.Channels([[1]], [[1], [-1]], [[1], [1]], 1.0), [1])


def cancelling_element(leak):
    """User 1 is weak, and the element reaches it only with user 0's stream: `leak` + phi. So phi = -leak."""
    channels = il.Channels([[1, 0]], [[0], [1]], [[100, 0], [leak, 1]], 1.0)
    return il.Downlink(channels, np.eye(2))


@pytest.mark.parametrize("surface", [il.Discrete(1), il.Discrete(2), TWO_STATES])
def test_one_user_is_solved_exactly_without_a_search(surface):
    problem = random_problem("multicast", n=7, k=1)
    alphabet = np.conj(surface.reflections) if surface is TWO_STATES else roots(2**surface.bits)
    solution = il.solve(problem, surface=surface, history=True)
    assert solution.min_snr == close_to(exhaustive(problem, alphabet))
    assert solution.history["objective"] == close_to([solution.min_snr])
    assert "evaluations" not in solution.info


def test_a_multicast_optimum_is_sought_inside_the_discs_if_elements_pull_inwards():
    """Users on all four sides of one element: any amplitude that helps one harms another by more."""
    problem = il.Multicast(il.Channels([[1]], 0.5 * roots(4)[:, None], np.ones((4, 1)), 1.0), [1])
    solution = il.solve(problem, restarts=0)
    assert solution.min_snr == close_to(1, rel=1e-3)
    assert il.solve(problem, surface=il.UnitModulus()).min_snr < 0.6


@pytest.mark.parametrize("objective", [il.MaxMin(), il.SumRate()])
def test_a_start_of_zeros_is_left_even_if_it_beats_every_point_of_the_circle(objective):
    problem = cancelling_element(0.1)
    solution = il.solve(problem, surface=il.UnitModulus(), start=[0], objective=objective, restarts=0)
    assert np.abs(solution.phi) == close_to([1])


def test_a_design_keeps_the_beams_of_its_start():
    """With almost no work allowed, the answer is the start. Its beams are rescaled to the new power."""
    channels = usual_scenario(16, 4, 8).draw(0)
    best = il.design(channels, "multicast", 1)
    poor = replace(best, beams=np.array([1, 0, 0, 0j]))
    options = {"restarts": 0, "max_evaluations": 1}
    assert il.design(channels, "multicast", 4, start=best, **options).min_snr >= 3.999 * best.min_snr
    assert il.design(channels, "multicast", 1, start=poor, **options).min_snr < 0.7 * best.min_snr


@pytest.mark.parametrize("mode", MODES)
def test_a_design_without_elements_says_so(mode):
    assert il.design(random_channels(n=0), mode, 1).status == "no_surface"


@pytest.mark.parametrize(
    "method, options", [("auto", {"history": True}), ("admm", {"history": True}), ("sdr", {})]
)
def test_records_of_faint_signals_are_in_the_users_units(method, options):
    problem = il.Multicast(changed(random_channels(), noise_power=1e80), np.ones(4))
    solution = il.solve(problem, method, **options)
    recorded = solution.info["relaxation"] if method == "sdr" else solution.history["objective"].max()
    assert recorded == close_to(solution.min_snr, rel=0.3)


def test_multicast_reaches_any_targets_with_more_users_than_antennas():
    solution = il.least_power(random_channels(m=2, k=6), "multicast", 1e4)
    assert solution.min_snr == close_to(1e4)


def orthogonal_users(gains):
    return il.Channels(None, None, np.diag(np.sqrt(gains)), 1.0)


@pytest.mark.parametrize(
    "method, objective, powers",
    [
        ("zero_forcing", il.MaxMin(), np.array([1, 4, 40]) / 45),  # 1 / gain
        ("maximum_ratio", il.MaxMin(), np.array([1, 4, 40]) / 45),
        ("zero_forcing", il.SumRate(), [0.875, 0.125, 0]),  # the water stands at 1.125, under the third floor
        ("maximum_ratio", il.SumRate(), np.full(3, 1 / 3)),
    ],
)
def test_powers_of_the_textbook_beams(method, objective, powers):
    beams = il.downlink_beams(orthogonal_users([4, 1, 0.1]), 1, method=method, objective=objective)
    assert (np.abs(beams) ** 2).sum(axis=0) == close_to(powers, abs=1e-9)


@pytest.mark.parametrize("noise", [[1e-16, 1e-3, 1e-2], 1e-30])
def test_wmmse_keeps_up_with_zero_forcing_at_an_extreme_sinr(noise):
    channels = changed(random_channels(n=0, m=6), noise_power=noise)
    rate = {}
    for method in "wmmse", "zero_forcing":
        beams = il.downlink_beams(channels, 1, method=method, objective=il.SumRate())
        rate[method] = il.SumRate().value(il.Downlink(channels, beams).snr())
    assert rate["wmmse"] > 0.98 * rate["zero_forcing"]


def test_kkt_inside_the_discs():
    problem = cancelling_element(0.5)
    at_optimum = il.kkt(problem, [-0.5])
    assert at_optimum.stationarity < 1e-9 and not at_optimum.element_multipliers.any()
    assert il.kkt(problem, [-0.2]).stationarity == close_to(1)  # no edge holds it back from -0.5
    # At -1 the slope points inwards. The circle balances that by a negative multiplier, and a disc cannot.
    on_circle, in_disc = il.kkt(problem, [-1], il.UnitModulus()), il.kkt(problem, [-1])
    assert on_circle.stationarity < 1e-9 and on_circle.element_multipliers[0] < 0
    assert in_disc.stationarity == close_to(1) and not in_disc.element_multipliers.any()


def test_kkt_complementarity_of_an_element_near_its_edge():
    """SINR = 1 / (1 + |2 + phi|^2), so nu |phi| = (2 + phi) SINR^2, and the slack is nu (1 - |phi|^2)."""
    phi = -0.995
    sinr = 1 / (1 + (2 + phi) ** 2)
    report = il.kkt(cancelling_element(2), [phi])
    nu = (2 + phi) * sinr**2 / abs(phi)
    assert report.element_multipliers == close_to([nu])
    assert report.complementarity == close_to(nu * (1 - phi**2) / sinr)


def test_kkt_complementarity_of_a_user_who_is_slightly_ahead():
    phi = 1j * np.exp(0.002j)
    problem = opposed_users()
    snr, report = problem.snr([phi]), il.kkt(problem, [phi], il.UnitModulus())
    assert report.user_multipliers == close_to([0.5, 0.5])
    assert report.complementarity == close_to(snr.mean() / snr.min() - 1)


def test_kkt_for_the_sum_rate_counts_every_user_who_can_be_reached():
    channels = random_channels()
    dark = changed(channels, h=channels.h * [[1], [1], [0]], f=channels.f * [[1], [1], [0]])
    problem = il.Downlink(dark, np.eye(4, 3))
    phi = np.ones(8)
    report = il.kkt(problem, phi, objective=il.SumRate())
    assert report.user_multipliers[:2] == close_to(1 / ((1 + problem.snr(phi)[:2]) * np.log(2)))
    assert report.stationarity > 0.05 and report.complementarity == 0
    assert il.kkt(problem, phi).stationarity == 0  # for max-min, every phi gives zero


def test_summaries_show_what_applies():
    channels = usual_scenario(8, 4, 3, rician_bs_irs=np.inf, direct_path=False).draw(0)
    shown = {
        "sum rate": il.design(channels, "downlink", 1, objective=il.SumRate()),
        "power (W)": il.least_power(channels, "multicast", 1),
        "free streams": il.design_bound(channels, "downlink", 1),
    }
    for word in shown:
        assert [name for name, value in shown.items() if word in value._repr_html_()] == [word]


def test_a_certificate_needs_weights_that_sum_to_one():
    channels = random_channels()
    cases = [(p, il.upper_bound(p)) for p in (designed(channels, mode) for mode in MODES)]
    for surface in il.Ideal(), il.Discrete(1):
        cases.append((channels, il.design_bound(channels, "multicast", 1, surface=surface)))
    for subject, bound in cases:
        assert il.check_certificate(subject, bound)
        assert not il.check_certificate(subject, replace(bound, user_weights=2 * bound.user_weights))


def test_a_certificate_for_two_states_holds_for_no_others():
    problem = random_problem("multicast")
    bound = il.upper_bound(problem, surface=TWO_STATES)
    assert bound.relaxation == "two_states" and il.check_certificate(problem, bound)
    for other in il.States([0.9, -0.5j, 0.4 - 0.2j]), il.Practical():  # the third state lies within the disc
        assert not il.check_certificate(problem, replace(bound, surface=other))


def test_an_ascent_carries_on_from_the_one_before():
    data = ProblemData.of(paper_problem("multicast"))
    first = SurfaceAscent(data, lift(np.ones(200)))
    assert first.run(1e-5, 10_000)
    warm, cold = (SurfaceAscent(data, first.factor(), CIRCLE, after) for after in (first, None))
    assert warm.evaluations == first.evaluations
    assert warm.run(1e-4, 10_000) and cold.run(1e-4, 10_000)
    assert warm.evaluations - first.evaluations < cold.evaluations / 2


def test_a_large_multicast_surface_starts_in_the_users_span(monkeypatch):
    problems = [paper_problem("multicast", seed, n_elements=20_000) for seed in range(2)]

    def evaluations():
        return sum(il.solve(problem).info["evaluations"] for problem in problems)

    with_span = evaluations()
    monkeypatch.setattr(ProblemData, "is_large_multicast", False)
    assert with_span < evaluations() / 1.5


def test_the_multipliers_of_the_span_carry_over():
    with_lead = without = 0
    for seed in range(3):
        data = ProblemData.of(paper_problem("multicast", seed, n_elements=20_000))
        warm, cold = (Search("multicast", data.n_users, 0, 0, 3e-5, 20_000) for _ in range(2))
        first = _fixed_beams._first_start(data, None, False, warm)
        first.ascend(CIRCLE)
        replace(first, search=cold, lead=None).ascend(CIRCLE)
        with_lead += warm.evaluations - first.lead.evaluations  # the count carries over too
        without += cold.evaluations
    assert with_lead < without / 2


def test_a_nulling_ascent_carries_on_from_the_one_before():
    data = ProblemData.of(high_sinr_problem(0))
    first = surface_ascent(data, lift(0.1 * data.aligned_phases(0.2)), DISC)
    assert isinstance(first, NullingAscent) and first.run(1e-3, 10_000)
    carried = surface_ascent(data, first.factor(), DISC, first)
    assert np.array_equal(carried.softness, first.softness)
    assert np.linalg.norm(carried.offsets - first.offsets) < 0.5 * np.linalg.norm(first.offsets)


def test_downlink_starts_at_a_low_amplitude(monkeypatch):
    problems = [designed(usual_scenario(64, 4, 4).draw(seed), "downlink") for seed in range(10)]

    def evaluations():
        return sum(il.solve(problem, restarts=0).info["evaluations"] for problem in problems)

    from_low = evaluations()
    monkeypatch.setattr(_fixed_beams._ascents, "LOW_AMPLITUDE", 1)
    assert from_low < evaluations() / 1.1


def test_beams_are_held_in_tabu_search_for_very_many_users(monkeypatch):
    channels = usual_scenario(16, 4, 4).draw(0)
    following = il.design(channels, "downlink", 1, surface=il.Discrete(1))
    monkeypatch.setattr(_free_beams, "_MOST_FOLLOWED_USERS", 3)
    monkeypatch.setattr(_free_beams, "walk_for_downlink", None)
    held = il.design(channels, "downlink", 1, surface=il.Discrete(1))
    assert set(held.states) == {0, 1} and 0 <= db(following.min_snr / held.min_snr) < 2


def test_a_huge_finite_surface_rounds_a_rough_design(monkeypatch):
    problem = paper_problem("downlink", n_elements=400, n_users=8)
    fine = il.solve(problem, surface=il.Discrete(3), tol=1e-8)
    monkeypatch.setattr(_strategies, "_LARGEST_SOLVED_FINELY", 399)
    rough = il.solve(problem, surface=il.Discrete(3), tol=1e-8)
    assert rough.info["evaluations"] < fine.info["evaluations"] / 2
    assert abs(db(rough.min_snr / fine.min_snr)) < 0.2


def test_a_bound_at_a_high_sinr_finds_its_rank_by_a_rough_run():
    problems = [high_sinr_problem(seed) for seed in range(2)]

    def evaluations(starts_roughly=None):
        runs = []
        for problem in problems:
            relaxed = FixedBeamsRelaxed(ProblemData.of(problem))
            if starts_roughly is not None:
                relaxed.starts_roughly = starts_roughly
            runs.append(_Run(relaxed, 1e-4, 20_000))
            while not runs[-1].result:
                runs[-1].advance(20_000)
        return sum(run.ascent.evaluations for run in runs)

    assert evaluations() < evaluations(starts_roughly=False) / 1.3


def test_tabu_search_raises_the_sum_rate_of_a_rounded_design(monkeypatch):
    def mean_rate():
        options = {"surface": il.Discrete(1), "objective": il.SumRate(), "restarts": 0}
        draws = [usual_scenario(64, 4, 4).draw(seed) for seed in range(6)]
        return np.mean([il.design(channels, "downlink", 1, **options).rates.sum() for channels in draws])

    searched = mean_rate()
    monkeypatch.setattr(_strategies.FiniteStrategy, "_walk", lambda self, candidate, share: candidate)
    assert searched > mean_rate() + 0.3
