"""The method "exact" against exhaustive search, since a false claim of optimality is its worst fault."""

import _thread
import itertools
import threading

import matplotlib.pyplot as plt
import numpy as np
import pytest
from awkward import SIGN_SURFACES, assert_exact, true_optimum
from helpers import MODES, changed, close_to, db, designed, random_channels, random_problem, usual_scenario

import irslab as il
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._decoder import decode, root

ONE_BIT = il.Discrete(1)
BLOCKED = {"direct_path": False, "noise_dbm": -80}
SETTINGS = {
    "paper": lambda n: (il.Scenario(n_elements=n), 0.01),
    "usual": lambda n: (usual_scenario(n, 4, 4), 1.0),
    "blocked": lambda n: (il.Scenario(n_elements=n, n_antennas=4, n_users=4, **BLOCKED), 0.01),
    "line of sight": lambda n: (usual_scenario(n, 4, 4, rician_bs_irs=np.inf, rician_irs_user=np.inf), 1.0),
    "K > M": lambda n: (usual_scenario(n, 2, 5), 1.0),
    "60 dB": lambda n: (usual_scenario(n, 4, 3), 1e4),
}


def in_setting(name, mode, n, seed=0, phi=1):
    scenario, power = SETTINGS[name](n)
    return designed(scenario.draw(seed), mode, power, phi * np.ones(n))


def assert_optimal(problem, surface=ONE_BIT, alphabet=(1, -1), objective=None, **options):
    objective = objective or il.MaxMin()
    optimum = true_optimum(problem, alphabet, objective)
    solution = il.solve(problem, "exact", surface, objective=objective, **options)
    assert solution.status == ("converged" if problem.channels.n_elements else "no_surface")
    assert abs(solution.phi[:, None] - np.array(alphabet)).min(axis=1).max(initial=0) < 1e-12
    assert optimum <= solution.info["bound"] <= objective.value(solution.snr) * (1 + 1e-4)
    return solution


@pytest.mark.parametrize(("surface", "alphabet"), SIGN_SURFACES[:3])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("setting", SETTINGS)
def test_it_equals_exhaustive_search(setting, mode, surface, alphabet):
    """The beams are for a setting of the surface, whose narrow optimum tabu search may miss, or for none."""
    n = 24 // len(alphabet)
    hidden = np.random.default_rng(0).choice(alphabet, n)
    for seed, phi in enumerate([hidden, 0.3j]):
        assert_optimal(in_setting(setting, mode, n, seed, phi), surface, alphabet)


@pytest.mark.filterwarnings("error")
def test_a_slice_of_the_awkward_problems_also_with_no_start_and_too_few_nodes():
    for seed in range(400):
        assert_exact(seed)


@pytest.mark.parametrize("mode", MODES)
def test_ties_identical_users_and_zero_channels(mode):
    c = random_channels(n=10)
    beams = designed(c, mode)._beams
    for channels in (
        changed(c, G=c.G[[0] * 10], h=c.h[:, [0] * 10]),  # all the elements are alike
        changed(c, h=c.h[[0, 0, 2]], f=c.f[[0, 0, 2]]),
        changed(c, f=0 * c.f),
        changed(c, h=c.h * (np.arange(10) % 2)),  # every other element is dead
        changed(c, h=c.h * [[1], [0], [1]]),  # one user does not see the surface
        changed(c, h=0 * c.h),
        changed(c, G=c.G[:0], h=c.h[:, :0]),
    ):
        assert_optimal(il.Downlink(channels, beams) if mode == "downlink" else il.Multicast(channels, beams))


@pytest.mark.parametrize("mode", MODES)
def test_weights_a_poor_start_and_a_tiny_power(mode):
    problem = random_problem(mode, n=10)
    best = assert_optimal(problem, objective=il.MaxMin([1, 30, 0.2]))
    assert_optimal(problem, objective=il.MaxMin([1, 30, 0.2]), start=-best.phi)
    tiny, small = (il.solve(designed(problem.channels, mode, p), "exact", ONE_BIT) for p in (1e-300, 1e-12))
    assert tiny.info["bound"] / 1e-288 == close_to(small.info["bound"], rel=1e-2)


def test_a_user_who_cannot_be_reached_is_named_and_the_bound_is_zero():
    c = random_channels()
    lost = [[1], [0], [1]]
    solution = il.solve(il.Multicast(changed(c, h=c.h * lost, f=c.f * lost), np.ones(4)), "exact", ONE_BIT)
    served = il.Multicast(il.Channels(c.G, c.h[::2], c.f[::2], c.noise_power[::2]), np.ones(4))
    assert solution.status == "unreachable_user" and solution.info["bound"] == 0
    assert solution.snr[::2].min() == close_to(true_optimum(served, [1, -1], il.MaxMin()), rel=1e-4)


@pytest.mark.parametrize("surface", [ONE_BIT, il.Discrete(2)])
def test_it_finds_the_narrow_optimum_for_which_the_beams_were_designed(surface):
    n = 40 // surface.bits
    hidden = surface.project(np.exp(2j * np.pi * np.random.default_rng(1).random(n)))
    problem = in_setting("blocked", "downlink", n, phi=hidden)
    solution = il.solve(problem, "exact", surface)
    assert solution.status == "converged" and solution.min_snr >= problem.snr(hidden).min() * (1 - 1e-9)
    assert db(il.upper_bound(problem, surface=surface).value / solution.info["bound"]) > 0


def test_the_seed_does_not_matter():
    problem = in_setting("blocked", "multicast", 32)
    first, second = (il.solve(problem, "exact", ONE_BIT, seed=seed) for seed in (1, 2))
    assert np.array_equal(first.phi, second.phi) and first.info == second.info


@pytest.mark.parametrize("mode", MODES)
def test_when_the_nodes_run_out_the_bound_still_holds_and_more_nodes_tighten_it(mode):
    problem = in_setting("usual", mode, 40, seed=2)
    whole = il.solve(problem, "exact", ONE_BIT)
    budgets = [1, whole.info["nodes"] // 2, whole.info["nodes"] - 1]
    partial = [il.solve(problem, "exact", ONE_BIT, max_nodes=nodes) for nodes in budgets]
    bounds = [solution.info["bound"] for solution in partial]
    assert [solution.info["nodes"] for solution in partial] == budgets
    assert {solution.status for solution in partial} == {"iteration_limit"}
    assert bounds[0] > bounds[1] >= bounds[2] > whole.min_snr
    assert partial[0].min_snr >= il.solve(problem, surface=ONE_BIT).min_snr


def test_the_decoder_meets_exactly_the_sign_vectors_in_its_ellipsoid():
    rng = np.random.default_rng(0)
    L, paths = (
        np.tril(rng.normal(size=(9, 9)), -1) + np.diag(rng.uniform(0.1, 2, 9)),
        rng.normal(size=(9, 2, 4)),
    )
    vs = np.array([(*signs, 1.0) for signs in itertools.product([1, -1], repeat=8)])
    powers = np.tensordot(vs, paths, 1) ** 2
    sinrs = (powers[..., :2].sum(2) / (1 + powers[..., 2:].sum(2))).min(1)
    lengths = ((vs @ L) ** 2).sum(1)
    for limit in np.sort(lengths) * (1 + 1e-9):
        tree, i, value = root(L, paths), 8, 0.0
        while i < 9:  # a few nodes at a time, as between two looks for Ctrl-C
            i, value, _ = call(decode, tree, i, limit, value, 7)
        assert value == close_to(sinrs[lengths < limit].max())
        assert (vs[sinrs == sinrs[lengths < limit].max()] == tree.best).all()


@pytest.mark.parametrize("surface", [il.Ideal(), il.UnitModulus(), il.Discrete(3), il.States([1, 1j, -0.5])])
def test_another_surface_is_refused_with_an_alternative(surface):
    with pytest.raises(ValueError, match='needs Discrete.1., Discrete.2. or two States.*"auto"'):
        il.solve(random_problem("multicast"), "exact", surface)


def test_the_sum_rate_hopeless_sizes_and_bad_options_are_refused():
    with pytest.raises(ValueError, match="exact.* is for MaxMin alone"):
        il.solve(random_problem("downlink"), "exact", ONE_BIT, objective=il.SumRate())
    with pytest.raises(ValueError, match='is 258, over the limit of 256. Use the method "auto"'):
        il.solve(random_problem("multicast", n=129), "exact", il.Discrete(2))
    for option in {"max_nodes": 0}, {"max_nodes": 2.5}, {"tol": 0}, {"tol": 1}:
        with pytest.raises(ValueError, match=next(iter(option))):
            il.solve(random_problem("multicast"), "exact", ONE_BIT, **option)


def test_an_interrupt_ends_a_hopeless_search():
    problem = in_setting("blocked", "multicast", 200)
    il.solve(problem, "exact", ONE_BIT, max_nodes=1)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, _thread.interrupt_main).start()
        il.solve(problem, "exact", ONE_BIT, max_nodes=10**15)


def test_a_sweep_calls_it_the_global_optimum_and_says_when_that_is_not_proved():
    scenario = il.Scenario(n_elements=10, n_antennas=2, n_users=3, **BLOCKED)
    options = {"surface": ONE_BIT, "grid": {"n_elements": [4, 10]}, "n_draws": 3, "progress": False}
    results = il.sweep(["exact", "auto", "bound"], scenario, **options)
    exact, auto, bound = results.min_snr.transpose("algorithm", ...).values
    assert (auto <= exact * (1 + 1e-4)).all() and (exact <= bound).all()

    def legend():
        figure = il.plot(results)
        plt.close(figure)
        return [line.get_label() for line in figure.axes[0].lines]

    assert "Global optimum" in legend()
    results.status.loc[{"algorithm": "exact", "n_elements": 10, "draw": 0}] = "iteration_limit"
    assert "Global optimum (not always proved)" in legend()


def test_a_sweep_refuses_it_before_any_run():
    with pytest.raises(ValueError, match="needs Discrete"):
        il.sweep(["exact"], il.Scenario(n_elements=4), progress=False)
    with pytest.raises(ValueError, match="over the limit of 256"):
        il.sweep(["exact"], il.Scenario(), surface=ONE_BIT, grid={"n_elements": [4, 300]}, progress=False)


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_a_start_is_accepted_when_no_user_can_be_reached(method):
    problem = il.Multicast(il.Channels(np.ones((3, 1)), np.zeros((2, 3)), None, 1.0), [1.0])
    assert il.solve(problem, method, il.Discrete(1), start=np.ones(3)).status == "unreachable_user"
