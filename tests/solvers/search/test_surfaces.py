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
)

import irslab as il


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("bits", "n"), [(1, 12), (2, 7)])
def test_the_search_finds_the_exhaustive_optimum(mode, bits, n):
    problems = [random_problem(mode, seed, n=n) for seed in range(20)]
    problems += [paper_problem(mode, seed, n_elements=n, n_users=3) for seed in range(20)]
    ratios = [
        il.solve(p, surface=il.Discrete(bits)).min_snr / exhaustive(p, roots(2**bits)) for p in problems
    ]
    assert np.mean(np.isclose(ratios, 1, rtol=1e-9)) >= 0.95


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("bits", "n"), [(1, 1), (1, 10), (2, 5), (3, 3)])
@pytest.mark.parametrize("direct", [0, 0.3, 5])
def test_one_user_is_exact(mode, bits, n, direct):
    for seed in range(5):
        c = random_channels(seed, n=n, k=1)
        problem = designed(changed(c, f=c.f * direct), mode)
        assert il.solve(problem, surface=il.Discrete(bits)).min_snr == close_to(
            exhaustive(problem, roots(2**bits))
        )


def test_few_bits_lose_little_at_the_papers_size():
    problems = [paper_problem("multicast", seed) for seed in range(20)]

    def mean_db(*args):
        return np.mean([il.solve(problem, *args).min_snr_db for problem in problems])

    for bits, most in (1, 1.6), (2, 0.5):
        assert (
            mean_db("rounding", il.Discrete(bits))
            < mean_db("auto") - most
            < mean_db("auto", il.Discrete(bits))
        )


def test_large_surface_losses_match_their_closed_forms():
    problem = paper_problem("multicast", n_elements=100_000, n_antennas=1, n_users=1, direct_path=False)
    ideal = il.solve(problem).min_snr_db
    for bits in 1, 2, 3:
        loss = il.solve(problem, "rounding", il.Discrete(bits)).min_snr_db - ideal
        assert loss == close_to(db((2**bits / np.pi * np.sin(np.pi / 2**bits)) ** 2), abs=0.05)
    assert il.solve(problem, "rounding", il.Practical()).min_snr_db - ideal == close_to(-5.5, abs=0.1)


def test_one_user_on_the_practical_surface_reaches_the_support_function():
    problem, curve = random_problem("multicast", n=50, k=1), il.Practical().project(roots(720))
    c = problem.channels
    alpha, beta = c.h[0] * (c.G @ problem.beam).conj(), c.f[0] @ problem.beam.conj()
    best = max(
        (np.outer(alpha * turn, curve).real.max(axis=1).sum() + (beta * turn).real) for turn in roots(360)
    )
    assert db(il.solve(problem, surface=il.Practical()).min_snr / (best**2 / c.noise_power[0])) == close_to(
        0, abs=0.02
    )


@pytest.mark.parametrize("mode", MODES)
def test_optimising_for_the_practical_model_gains(mode):
    problem, surface = paper_problem(mode, n_elements=100), il.Practical()
    solution = il.solve(problem, surface=surface)
    assert solution.min_snr_db > il.solve(problem, "rounding", surface).min_snr_db + 0.1
    assert il.kkt(problem, solution.phi, surface).stationarity < 0.01


def assert_feasible(solution):
    surface, reflection = solution.surface, solution.reflection
    assert (reflection == solution.phi.conj()).all()
    if isinstance(surface, il.Discrete):
        assert reflection == close_to(roots(2**surface.bits)[solution.states])
    else:
        amplitude = 0.8 * ((np.sin(np.angle(reflection) - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2
        assert np.abs(reflection) == close_to(amplitude) and solution.states is None


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("surface", [il.Discrete(1), il.Discrete(5), il.Practical()])
@pytest.mark.parametrize("sizes", [{}, {"n": 0}, {"n": 1}, {"k": 1}, {"m": 1}])
def test_every_method_is_feasible_and_auto_leads(mode, surface, sizes):
    problem = random_problem(mode, **sizes)
    solutions = [il.solve(problem, method, surface) for method in ("auto", "admm", "sdr", "rounding")]
    designs = [il.design(problem.channels, mode, 1.0, method, surface) for method in ("auto", "alternating")]
    for group in solutions, designs:
        for solution in group:
            assert_feasible(solution)
            assert solution.min_snr <= group[0].min_snr * 1.002
    assert (
        designs[0].min_snr
        >= designed(problem.channels, mode, 1.0, designs[0].phi).snr(designs[0].phi).min() * 0.999
    )


def test_nonsense_is_refused():
    for bad in lambda: il.Discrete(0), lambda: il.Discrete(1.5), lambda: il.Practical(beta_min=2):
        with pytest.raises(ValueError, match="bits|beta_min"):
            bad()
    with pytest.raises(ValueError, match="need a continuous surface"):
        il.kkt(random_problem("multicast"), np.ones(8), il.Discrete(1))


def test_one_bit_without_a_direct_path_beats_sampling_the_relaxation():
    problems = [
        paper_problem("multicast", seed, n_antennas=8, n_users=4, direct_path=False) for seed in range(6)
    ]
    leads = [
        il.solve(p, "auto", il.Discrete(1)).min_snr_db - il.solve(p, "sdr", il.Discrete(1)).min_snr_db
        for p in problems
    ]
    assert min(leads) > -0.1 and np.mean(leads) > 0
