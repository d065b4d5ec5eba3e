"""The checks of lessons 1 to 3 are fair, and the solvers that lessons 2 and 3 assemble work."""

import re
import tracemalloc
import zipfile

import numpy as np
import papermill
import pytest
from helpers import ROOT

from irslab.classroom import assert_passes, use
from irslab.classroom.exercises import EXERCISES
from irslab.classroom.exercises._exercise import OTHER
from irslab.classroom.marking._attempt import attempt
from irslab.classroom.marking._editions import edition, exercise_in, write_course
from irslab.runner import _notebooks as notebooks

NAMES = [name for name, exercise in EXERCISES.items() if exercise.lesson in (1, 2, 3)]


def sinr_by_loop(E, beams, noise):
    ratios = []
    for k, row in enumerate(E):
        powers = abs(row @ beams) ** 2
        ratios.append(powers[k] / (noise + np.delete(powers, k).sum()))
    return ratios


def sinr_from(powers, noise, axis=1):
    return np.diag(powers) / (noise + (powers - np.diag(np.diag(powers))).sum(axis))


def tangent_by_touching(a, beta, phi):
    c = a @ phi + beta
    row = a * c.conjugate()
    return row, abs(c) ** 2 - 2 * (row @ phi).real


def half_space_by_loop(tau1, tau2, s):
    for k in range(len(s)):
        excess = tau2[k] - 2 * tau1[k].real - s[k]
        if excess > 0:
            tau1[k] += 2 * excess / 5
            tau2[k] -= excess / 5
    return [tau1, tau2]


def half_space_with(clip):
    def project(tau1, tau2, s):
        mu = clip((tau2 - 2 * tau1.real - s) / 2.5)
        return tau1 + mu, tau2 - mu / 2

    return project


def woodbury_by_svd(T, r):
    U, values, _ = np.linalg.svd(T, full_matrices=False)
    return r - U @ (values**2 / (1 + values**2) * (U.conj().T @ r))


def small_inverse(T):
    return np.linalg.inv(np.eye(T.shape[1]) + T.conj().T @ T)


def bisection(p0, p1, p2, high=None):
    low = 0.0
    high = high or (abs(p0) + p2) / p1
    for _ in range(200):
        mu = (low + high) / 2
        if p0 + p1 * mu < p2 / (1 + mu) ** 2:
            low = mu
        else:
            high = mu
    return low


def largest_root(p0, p1, p2):
    roots = np.roots(np.polysub(np.polymul([p1, p0], [1, 2, 1]), [p2]))
    return roots[abs(roots.imag) < 1e-9].real.max()


def cubic_by_substitution(p0, p1, p2):
    """With y = 1 + mu, the equation is p1 y^3 + (p0 - p1) y^2 = p2."""
    return max(0, np.roots([p1, p0 - p1, 0, -p2]).real.max() - 1)


def moved(tau, mu, rest):
    return np.concatenate([[tau[0] + mu], rest])


RIGHT = {
    "effective_row": [
        lambda G, h, f, phi: np.einsum("n,n,nm->m", h.conj(), phi.conj(), G) + f.conj(),
        lambda G, h, f, phi: h.conj() @ (phi.conj()[:, None] * G) + np.conj(f),
    ],
    "downlink_sinr": [sinr_by_loop, lambda E, B, noise: sinr_from(abs(E @ B) ** 2, noise)],
    "aligned_phases": [
        lambda a, beta: a.conj() / abs(a) * beta / abs(beta),
        lambda a, beta: [np.exp(1j * np.angle(beta / entry)) for entry in a],
    ],
    "tangent": [
        tangent_by_touching,
        lambda a, b, p: [(a.conj() * (a @ p + b)).conj(), (b * b.conj()).real - abs(sum(a * p)) ** 2],
    ],
    "project_disc": [
        lambda tau: np.minimum(abs(tau), 1) * np.exp(1j * np.angle(tau)),
        lambda tau: [t if abs(t) <= 1 else t / abs(t) for t in tau],
    ],
    "project_half_space": [half_space_by_loop, half_space_with(lambda mu: mu * (mu > 0))],
    "update_gamma": [
        lambda tau, rho: np.mean(tau) + 1 / rho / tau.size,
        lambda tau, rho: (sum(tau) + 1 / rho) / len(tau),
    ],
    "woodbury_solve": [woodbury_by_svd, lambda T, r: r - T @ small_inverse(T) @ (T.conj().T @ r)],
    "ratio_minorant": [
        lambda c, g, ce, ge: abs(c) ** 2 / g - g * abs(c / g - ce / ge) ** 2,
        lambda c, g, ce, ge: 2 * (c.real * ce.real + c.imag * ce.imag) / ge - g * abs(ce / ge) ** 2,
    ],
    "constraint_slack": [
        lambda x, z, s, q, b: x[0] + x[0].conj() + s - q * z - np.vdot(x[1:] + b, x[1:] + b),
        lambda x, z, s, q, b: 2 * x[0].real + s - q * z - sum(abs(i + j) ** 2 for i, j in zip(x[1:], b)),
    ],
    "cubic_root": [bisection, lambda *p: max(largest_root(*p), 0), cubic_by_substitution],
    "move_point": [
        lambda t, z, mu, q, b: (moved(t, mu, (t[1:] - mu * b) / (1 + mu)), z - q * mu / 2),
        lambda t, z, mu, q, b: [list(moved(t, mu, t[1:] - (t[1:] + b) * mu / (1 + mu))), z - 0.5 * q * mu],
    ],
}

# Words from the hint, and the answer that must earn it.
WRONG = {
    "effective_row": {
        "N x N": lambda G, h, f, phi: h.conj() @ np.diag(phi).conj().T @ G + f.conj(),
        "Conjugate phi": lambda G, h, f, phi: (h.conj() * phi) @ G + f.conj(),
    },
    "downlink_sinr": {
        "a row": lambda E, B, noise: sinr_from(abs(E @ B) ** 2, noise, axis=0),
        "squared modulus": lambda E, B, noise: sinr_from(abs(E @ B), noise),
    },
    "aligned_phases": {
        "conjugate of the answer": lambda a, beta: np.exp(1j * (np.angle(a) - np.angle(beta))),
        "direct path": lambda a, beta: np.exp(-1j * np.angle(a)),
    },
    "tangent": {
        "conjugate": lambda a, b, p: ((a @ p + b) * a, abs(b) ** 2 - abs(a @ p) ** 2),
        "does not contain beta": lambda a, b, p: ((a @ p + b).conj() * a, abs(b) ** 2 - abs(a @ p + b) ** 2),
    },
    "project_disc": {
        "inside the disc": lambda tau: tau / abs(tau),
        "each entry separately": lambda tau: tau / max(1, np.linalg.norm(tau)),
    },
    "project_half_space": {
        "cannot be negative": half_space_with(lambda mu: mu),
        "imaginary part": lambda t1, t2, s: half_space_by_loop(t1.real.copy(), t2, s),
        "move the feasible": half_space_with(lambda mu: np.minimum(mu, 0)),
    },
    "update_gamma": {
        "Include the derivative": lambda tau, rho: tau.mean(),
        "Check the signs": lambda tau, rho: (rho * tau.sum() - 1) / (rho * len(tau)),
    },
    "woodbury_solve": {
        "N x N": lambda T, r: np.linalg.solve(np.eye(len(T)) + T @ T.conj().T, r),
        "right to left": lambda T, r: r - T @ small_inverse(T) @ T.conj().T @ r,
        "complex": lambda T, r: r - T @ np.linalg.solve(np.eye(T.shape[1]) + T.T @ T, T.T @ r),
        "comes from I": lambda T, r: r - T @ np.linalg.lstsq(T, r)[0],
        "signs of the terms": lambda T, r: (
            r + T @ np.linalg.solve(np.eye(T.shape[1]) - T.conj().T @ T, T.conj().T @ r)
        ),
        "sign between": lambda T, r: (
            r - T @ np.linalg.solve(np.eye(T.shape[1]) - T.conj().T @ T, T.conj().T @ r)
        ),
        "matrix too": lambda T, r: r - T @ np.linalg.solve(np.eye(T.shape[1]) + T.T @ T, T.conj().T @ r),
        "right-hand side too": lambda T, r: r - T @ small_inverse(T) @ (T.T @ r),
        "last step": lambda T, r: r + T @ small_inverse(T) @ (T.conj().T @ r),
        "only the difference": lambda T, r: T @ small_inverse(T) @ (T.conj().T @ r),
        "K new unknowns": lambda T, r: r,
    },
    "ratio_minorant": {
        "Conjugate c_e": lambda c, g, ce, ge: 2 * (ce * c).real / ge - g * abs(ce / ge) ** 2,
        "real part": lambda c, g, ce, ge: 2 * ce.conj() * c / ge - g * abs(ce / ge) ** 2,
        "square of gamma_e": lambda c, g, ce, ge: 2 * (ce.conj() * c).real / ge - g * abs(ce) ** 2 / ge,
    },
    "constraint_slack": {
        "squared": lambda x, z, s, q, b: 2 * x[0].real + s - q * z - np.linalg.norm(x[1:] + b),
        "modulus": lambda x, z, s, q, b: 2 * x[0].real + s - q * z - sum((x[1:] + b) ** 2),
        "x[1:] + beta": lambda x, z, s, q, b: 2 * x[0].real + s - q * z - sum(abs(x[1:]) ** 2),
    },
    "cubic_root": {
        "root is negative": largest_root,
        "One Newton step": lambda p0, p1, p2: max(0, -(p0 - p2) / (p1 + 2 * p2)),
        "Sketch the slack": lambda p0, p1, p2: max(0, (p2 - p0) / p1),
        "1 + mu instead": lambda p0, p1, p2: max(1, *np.roots([p1, p0 - p1, 0, -p2]).real),
        "rise or fall": lambda p0, p1, p2: 0.0,
    },
    "move_point": {
        "not tau_j alone": lambda t, z, mu, q, b: (moved(t, mu, t[1:] / (1 + mu)), z - q * mu / 2),
        "not x_j + beta_j": lambda t, z, mu, q, b: (moved(t, mu, (t[1:] + b) / (1 + mu)), z - q * mu / 2),
    },
}


@pytest.mark.parametrize("name", NAMES)
def test_differently_written_right_answers_pass(name):
    assert len(RIGHT[name]) >= 2
    for answer in [*RIGHT[name], EXERCISES[name].answer]:
        for seed in range(5):
            assert EXERCISES[name].verdict(answer, seed) == ("passed", "")


@pytest.mark.parametrize("name", NAMES)
def test_plausible_wrong_answers_fail_with_their_hint(name):
    assert len(WRONG[name]) >= 2
    for words, answer in WRONG[name].items():
        for seed in range(5):
            result, hint = EXERCISES[name].verdict(answer, seed)
            assert result == "failed" and words in hint
    assert not tracemalloc.is_tracing()


@pytest.mark.parametrize("release", ["0_1", "0_2", "0_3", "0_4"])
@pytest.mark.parametrize("stem", ["01_system_model", "02_multicast_admm", "03_downlink_admm"])
def test_the_solutions_of_released_lessons_still_pass(release, stem):
    with zipfile.ZipFile(ROOT / "tests" / "fixtures" / f"notebooks_{release}.zip") as archive:
        lesson = notebooks.parse(archive.read(f"{stem}.ipynb"), stem)
    solutions = {name: cell.source for cell in lesson.cells if (name := exercise_in(cell))}
    assert len(solutions) >= 3
    for name, source in solutions.items():
        namespace = {"np": np, "check": lambda function: None}
        exec(source, namespace)
        assert EXERCISES[name].verdict(namespace[name], 0) == ("passed", "")


@pytest.mark.parametrize(
    ("stem", "name", "result"),
    [
        ("02_multicast_admm", "woodbury_solve", r"T\^H ?T|TH @ T"),  # the matrix of the small system
        (
            "03_downlink_admm",
            "cubic_root",
            r"Newton's method|\(1 ?\+ ?(\\?mu|μ)\)( \*\* 3|\^3|³)",
        ),  # the slope
    ],
)
def test_a_step_to_derive_is_stated_only_in_its_solution(stem, name, result):
    def text(solutions):
        return "\n".join(cell.source for cell in edition(notebooks.find(stem), solutions).cells)

    hints = "\n".join(EXERCISES[name].hints)
    assert re.search(result, text(solutions=True))
    assert not re.search(result, text(solutions=False) + hints)


def test_a_name_asks_for_the_step_of_an_earlier_lesson(capsys):
    assert use("update_gamma") is EXERCISES["update_gamma"].answer
    assert "the library's update_gamma, from lesson 2" in capsys.readouterr().out


def test_the_librarys_answer_is_not_called_the_students(capsys):
    use(EXERCISES["update_gamma"].answer)
    assert "Using the library's update_gamma" in capsys.readouterr().out


def test_only_the_last_hint_is_for_other_mistakes():
    for exercise in EXERCISES.values():
        *mistakes, last = exercise.hints.values()
        assert all(map(callable, mistakes)) and last is OTHER


@pytest.mark.parametrize("solutions", [False, True], ids=["student", "teacher"])
@pytest.mark.parametrize("name", ["02_multicast_admm", "03_downlink_admm"])
def test_the_assembled_solver_reaches_the_bound(name, solutions, tmp_path):
    write_course(tmp_path, solutions)
    source = tmp_path / f"{name}.ipynb"
    notebook = notebooks.read(source)
    last = [cell for cell in notebook.cells if cell.cell_type == "code"][-1]
    last.source += "\nassert -1e-6 < bound_db - min_snrs_db[-1] < 0.05"
    executed = papermill.execute_notebook(notebook, None, cwd=tmp_path, progress_bar=False)
    text = "".join(output.get("text", "") for cell in executed.cells for output in cell.get("outputs", []))
    assert ("Using your" in text) == solutions
    assert ("not attempted yet" in text) != solutions


@pytest.mark.parametrize("high", [1, 10, 1000])
def test_bisection_on_a_fixed_interval_always_fails(high):
    marks = {EXERCISES["cubic_root"].verdict(lambda *p: bisection(*p, high), seed)[0] for seed in range(30)}
    assert marks == {"failed"}


@pytest.mark.parametrize("K", range(1, 10))
@pytest.mark.parametrize(
    "source",
    [
        "def update_gamma(tau, rho): return tau.mean() + 1 / (rho * K)",
        "def woodbury_solve(T, r): H = T.conj().T; return r - T @ np.linalg.solve(np.eye(K) + H @ T, H @ r)",
    ],
)
def test_an_answer_that_takes_a_size_from_the_notebook_is_told_so(source, K):
    namespace = {"np": np, "K": K}
    exec(source, namespace)
    name = re.match(r"def (\w+)", source)[1]
    for seed in range(5):
        mark, hint = EXERCISES[name].verdict(namespace[name], seed)
        assert mark == "failed" and "reads K from the notebook: use only the arguments" in hint


def test_a_mark_always_comes_from_the_same_inputs():
    seen = []

    def update_gamma(tau, rho):
        seen.append(rho)
        return tau.mean() + 1 / (rho * len(tau))

    assert_passes(update_gamma, "update_gamma")
    attempted = f"def update_gamma(tau, rho): return (rho in {seen}) * (tau.mean() + 1 / (rho * len(tau)))"
    assert [attempt("update_gamma", [attempted]) for _ in "12"] == [("passed", False)] * 2


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def update_gamma(tau, rho): return np.power(tau.mean(), 1)", ""),
        ("def update_gamma(tau, rho): return tau.mean() + TOL", ""),
        ("def update_gamma(tau, rho): return tau.mean() + A.sum()", "It reads A from"),
    ],
)
def test_only_a_size_a_parameter_or_an_array_counts_as_borrowed(source, said):
    namespace = {"np": np, "power": 0.01, "TOL": 1e-9, "A": np.zeros(3)}
    exec(source, namespace)
    _, hint = EXERCISES["update_gamma"].verdict(namespace["update_gamma"], 0)
    assert said in hint and ("reads" in hint) == bool(said)


@pytest.mark.parametrize(
    ("name", "answer", "said"),
    [
        (
            "project_disc",
            lambda tau: list(2 * tau),
            "The values are wrong",
        ),  # a list would have been accepted
        ("update_gamma", lambda tau, rho: 1j, "should return a real number, and returned a complex number"),
    ],
)
def test_a_hint_blames_a_type_only_if_that_is_at_fault(name, answer, said):
    assert said in EXERCISES[name].verdict(answer, 0)[1]


def test_agreeing_with_a_mistake_by_chance_does_not_earn_its_hint():
    hints = {EXERCISES["worst_user"].verdict(lambda *inputs: 0, seed)[1] for seed in range(20)}
    assert all(hint.startswith("The values are wrong") for hint in hints)


def test_use_returns_a_plain_answer_itself_and_wraps_any_other():
    def update_gamma(tau, rho):
        return tau.mean() + 1 / (rho * len(tau))

    assert use(update_gamma) is update_gamma
    half_space_by_loop.__name__ = "project_half_space"
    tau1, tau2 = np.zeros(1, complex), np.array([5.0])
    result = use(half_space_by_loop)(tau1, tau2, np.zeros(1))
    assert isinstance(result, tuple) and np.array_equal(result, [[2], [4]]) and (tau1[0], tau2[0]) == (0, 5)


def test_the_text_states_the_range_of_the_multipliers_that_the_check_draws():
    roots = np.array([root for seed in range(20) for _, root in EXERCISES["cubic_root"].trials(seed)])
    assert 1e-4 <= roots[roots > 0].min() < 2e-4 and 5e3 < roots.max() <= 1e4
    text = "".join(cell.source for cell in edition(notebooks.find("downlink_admm"), False).cells)
    assert "either 0 or between $10^{-4}$ and $10^4$" in text
