"""The plain ADMM, against the compiled one, CVXPY, and the KKT conditions."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from helpers import MODES, changed, close_to, cn, designed, quadratic_forms, random_channels, random_problem

import irslab as il
from irslab.classroom import cvxpy_sca, printed_admm
from irslab.solvers.core._data import ProblemData
from irslab.solvers.paper import _printed
from irslab.solvers.paper._admm import Admm


def stepped(admm, sca_steps, iterations, reset=True):
    for _ in range(sca_steps):
        admm.linearise(reset)
        for _ in range(iterations):
            admm.step()
    return admm


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("scaled", [False, True])
def test_its_iterates_and_residuals_are_those_of_the_compiled_admm(mode, n, scaled):
    problem = random_problem(mode, n=n)
    start = 0.3 * cn(np.random.default_rng(0), n)
    plain = il.PrintedAdmm(problem, 0.7, start, scaled=scaled)
    fast = Admm(ProblemData.of(problem), start, 0.7, scaled)
    for _ in range(3):
        subproblem = fast.linearise(fast.received(plain.y))
        plain.linearise(reset=False)
        for _ in range(10):
            plain.step()
            _, residuals = fast.run(subproblem, 1, 0.0)
            assert [plain.primal_residual, plain.dual_residual] == close_to(residuals[0].tolist())
            for name in "phi", "y", "v":
                np.testing.assert_allclose(getattr(plain, name), getattr(fast.it, name), atol=1e-8)
            for name in "gamma", "z", "w":
                np.testing.assert_allclose(getattr(plain, name), getattr(fast.it, name), atol=1e-8)


def test_a_reset_is_a_new_call_of_the_compiled_admm_and_changes_a_short_run():
    problem = random_problem("multicast", n=20)
    phi = np.zeros(20)
    for _ in range(3):
        phi = il.solve(problem, "admm", start=phi, sca_steps=1, iterations=40, tol=0, scaled=False).phi
    np.testing.assert_allclose(stepped(il.PrintedAdmm(problem), 3, 40).y, phi, atol=1e-7)
    kept = stepped(il.PrintedAdmm(problem), 3, 40, reset=False).y
    assert np.array_equal(kept, printed_admm(problem, 3, 40)) and not np.allclose(kept, phi, atol=1e-4)


class OverRelaxed(il.PrintedAdmm):
    def update_copies(self):
        super().update_copies()
        self.x = 1.6 * self.x - 0.6 * self.TH_phi
        self.y = 1.6 * self.y - 0.6 * self.phi
        self.z = 1.6 * self.z - 0.6 * self.gamma


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [il.PrintedAdmm, OverRelaxed])
def test_it_solves_its_subproblem_as_cvxpy_does(mode, kind):
    problem = random_problem(mode)
    start = 0.2 * cn(np.random.default_rng(1), 8)
    v_e, gamma_e = np.append(start, 1), problem.snr(start).min()
    phi, gamma = cp.Variable(8, complex=True), cp.Variable()
    v = cp.hstack([phi, np.ones(1)])
    constraints = [cp.abs(phi) <= 1]
    for S, I in zip(*quadratic_forms(problem)):
        signal, cross = (v_e.conj() @ S @ v_e).real, 2 * cp.real(v_e.conj() @ S @ v)
        values, vectors = np.linalg.eigh(I)
        rest = 1 + cp.sum_squares((vectors * np.sqrt(values.clip(0))).conj().T @ v)
        downlink = cross / gamma_e - signal * gamma / gamma_e**2 >= rest
        constraints.append(cross - signal >= gamma if mode == "multicast" else downlink)
    best = cp.Problem(cp.Maximize(gamma), constraints).solve(cp.CLARABEL)
    admm = stepped(kind(problem, 0.3, start), 1, 3000)
    assert admm.gamma == close_to(best, rel=1e-5) and admm.primal_residual < 1e-5
    scaled = stepped(kind(problem, 0.3, start, scaled=True), 1, 3000)
    np.testing.assert_allclose(scaled.phi, phi.value, atol=2e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [il.PrintedAdmm, OverRelaxed])
def test_run_records_the_documented_loop_and_returns_its_best_feasible_point(mode, kind):
    problem = random_problem(mode)
    admm, points, residuals = kind(problem), [], []
    for _ in range(3):
        admm.linearise()
        for _ in range(20):
            admm.step()
            points.append(il.Ideal().project(admm.y))
            residuals.append((admm.primal_residual, admm.dual_residual))
    levels = np.array([problem.snr(phi).min() for phi in [np.zeros(8), *points]])

    solution = kind(problem).run(3, 20)
    history = solution.history
    assert set(history) == {*il.solve(problem, "admm", history=True).history, "min_snr", "seconds"}
    assert history["min_snr"] == close_to(levels[1:])
    assert history["objective"] == close_to(np.maximum.accumulate(levels)[::20])
    assert history["sca_step"].tolist() == [1] * 20 + [2] * 20 + [3] * 20
    assert np.array_equal(np.transpose([history["primal_residual"], history["dual_residual"]]), residuals)
    assert solution.min_snr == close_to(levels.max()) and np.abs(solution.phi).max() <= 1 + 1e-12
    assert (solution.status, solution.info) == (
        "iteration_limit",
        {"sca_steps": 3, "iterations": 60, "rho": 1},
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, of the overflow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("iterations", [60, 2000])
def test_run_keeps_the_best_point_of_a_variant_that_diverges(mode, iterations):
    class Diverging(il.PrintedAdmm):
        def update_copies(self):
            super().update_copies()
            self.y = self.phi + 5 * (self.y - self.phi)

    solution = Diverging(random_problem(mode), 0.2, scaled=True).run(5, iterations)
    assert (solution.status, solution.info["sca_steps"]) == ("inaccurate", 1)
    assert solution.min_snr == close_to(max(solution.history["objective"][0], *solution.history["min_snr"]))


def test_the_seconds_of_run_add_up_the_steps_and_leave_out_the_recording(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_printed, "clock", lambda: now[0])

    class Timed(il.PrintedAdmm):
        def linearise(self):
            now[0] += 10
            super().linearise()

        def step(self):
            now[0] += 1
            super().step()

        @property
        def primal_residual(self):
            now[0] += 1000
            return 0.0

    assert Timed(random_problem("multicast")).run(2, 2).history["seconds"].tolist() == [11, 12, 23, 24]


def test_at_a_high_sinr_the_plain_loop_loses_what_run_keeps_and_scaling_reaches():
    channels = il.Scenario(n_elements=16, n_antennas=4, n_users=3, noise_dbm=-70).draw(2)
    problem = il.Downlink(channels, il.downlink_beams(channels, 0.01))
    best = il.solve(problem)
    plain = il.PrintedAdmm(problem, start=best)
    assert plain.run(1).min_snr == close_to(best.min_snr)
    assert problem.snr(plain.y).min() < 0.95 * best.min_snr and plain.gamma > 1.05 * best.min_snr
    scaled = il.PrintedAdmm(problem, 0.125, scaled=True).run(10, 200)
    assert scaled.history["min_snr"][-1] == close_to(best.min_snr, rel=2e-3)


def test_scaled_multicast_takes_the_same_steps_at_any_power():
    problem = random_problem("multicast")
    louder = il.Multicast(problem.channels, 1e4 * problem.beam)
    runs = [il.PrintedAdmm(each, scaled=True).run(2, 30).history["min_snr"] for each in (problem, louder)]
    assert runs[1] == close_to(1e8 * runs[0])


def test_run_names_bad_input_and_gives_empty_problems_their_status():
    for name in "sca_steps", "iterations":
        with pytest.raises(ValueError, match=name):
            il.PrintedAdmm(random_problem("multicast")).run(**{name: 0})
    with pytest.raises((TypeError, ValueError), match="scaled"):
        il.PrintedAdmm(random_problem("multicast"), scaled="no")
    for scaled in False, True:
        assert (
            il.PrintedAdmm(random_problem("multicast", n=0), scaled=scaled).run(1, 3).status == "no_surface"
        )
    channels = random_channels()
    heard = np.arange(channels.n_users)[:, None] > 0
    deaf = il.Multicast(
        changed(channels, h=channels.h * heard, f=channels.f * heard), np.ones(channels.n_antennas)
    )
    assert il.PrintedAdmm(deaf).run(1, 3).status == "unreachable_user"
    with pytest.raises(ValueError, match="no signal"):
        il.PrintedAdmm(deaf, scaled=True).run(1, 3)


@pytest.mark.parametrize("mode", MODES)
def test_the_multipliers_become_the_kkt_weights_even_if_rho_changes(mode):
    problem = random_problem(mode)
    admm = stepped(il.PrintedAdmm(problem), 60, 100, reset=False)
    before = [admm.rho * multiplier for multiplier in (admm.u, admm.v, admm.w)]
    admm.rho = 8
    for old, new in zip(before, (admm.u, admm.v, admm.w)):
        np.testing.assert_allclose(8 * new, old)
    admm.step()
    assert -8 * admm.w == close_to(il.kkt(problem, admm.y).user_multipliers, abs=2e-3)


def test_a_step_needs_no_linearise_and_changes_no_earlier_iterate():
    start = np.zeros(8, complex)
    admm = il.PrintedAdmm(random_problem("downlink"), start=start)
    assert admm.primal_residual == admm.dual_residual == np.inf
    admm.step()
    held = {name: getattr(admm, name) for name in ["phi", *"xyzuvw"]}
    copies = {name: value.copy() for name, value in held.items()}
    admm.step()
    assert not start.any() and all(np.array_equal(held[name], copies[name]) for name in held)


def test_bad_input_is_named_and_empty_problems_run():
    problem = random_problem("downlink")
    with pytest.raises(ValueError, match="rho"):
        il.PrintedAdmm(problem).rho = 0
    with pytest.raises(ValueError, match="start"):
        il.PrintedAdmm(problem, start=np.ones(3))
    blocked = designed(changed(random_channels(), f=None), "downlink")
    with pytest.raises(ValueError, match="no signal"):
        il.PrintedAdmm(blocked, start=np.zeros(8)).step()
    bare = random_problem("multicast", n=0)
    assert stepped(il.PrintedAdmm(bare), 1, 5000).gamma == close_to(bare.snr().min(), rel=1e-4)


@pytest.mark.parametrize("function", [il.PrintedAdmm, printed_admm, cvxpy_sca, lambda p: il.solve(p, "admm")])
def test_a_huge_downlink_is_refused_before_it_is_allocated(function):
    problem = il.Downlink(random_channels(n=2000, m=2, k=300), np.ones((2, 300)))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="N x K x K for downlink is 180,000,000, over the limit"):
            function(problem)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("mode", "n", "m", "k"), [("downlink", 2501, 2, 51), ("multicast", 2, 2, 1001)])
def test_it_takes_sizes_that_the_compiled_admm_refuses(mode, n, m, k):
    channels = random_channels(n=n, m=m, k=k)
    problem = il.Downlink(channels, np.ones((m, k))) if mode == "downlink" else il.Multicast(channels, [1, 1])
    with pytest.raises(ValueError, match="over the limit"):
        il.solve(problem, "admm")
    assert il.PrintedAdmm(problem).y.shape == (n,)
