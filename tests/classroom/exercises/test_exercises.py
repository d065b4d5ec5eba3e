import re

import numpy as np
import pytest
from helpers import close_to

from irslab.classroom import check, use
from irslab.classroom.exercises import EXERCISES
from irslab.runner import _notebooks as notebooks

SOLUTIONS = {
    re.match(r"def (\w+)", cell.source)[1]: (int(path.name[:2]), cell.source)
    for path in notebooks.shipped().values()
    for cell in notebooks.read(path).cells
    if cell.cell_type == "code" and "### BEGIN SOLUTION" in cell.source
}

LATER = [name for name, exercise in EXERCISES.items() if exercise.lesson >= 4]

# A decoder by exhaustive search: V holds every setting, and C the costs of its tails.
SETTINGS = "n = len(L); V = 1 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)"
KEPT = "C = np.cumsum((V @ L)[:, ::-1] ** 2, axis=1); kept = (C < limit).sum(axis=0) >> np.arange(n)[::-1]"

# For each exercise from lesson 4 on: its arguments, two right answers, and two wrong ones with words from
# the hint that each must earn. An answer is a function's body on one line, whose last statement is returned.
ANSWERS = {
    "lifted_form": (
        "a, beta",
        ["B = np.hstack([a, beta])[None]; B.conj().T @ B", "b = np.array([*a, beta]); b * b.conj()[:, None]"],
        {
            "b = np.append(a, beta); np.outer(b, b.conj())": "transpose",
            "b = np.append(a, beta); np.outer(b, b)": "does not conjugate",
            "np.diag(abs(np.append(a, beta)) ** 2)": "Multiply out",
        },
    ),
    "recover_eigenvector": (
        "Psi",
        [
            "v = np.linalg.svd(Psi)[0][:, 0]; p = v[:-1] / v[-1]; p / abs(p)",
            "w, U = np.linalg.eig(Psi); t = np.angle(U[:, w.real.argmax()]); np.exp(1j * (t[:-1] - t[-1]))",
        ],
        {
            "v = np.linalg.eigh(Psi)[1][:-1, -1]; v / abs(v)": "arbitrary",
            "v = np.linalg.eigh(Psi)[1][:, -1]; v[:-1] / v[-1]": "only the phases",
            "v = np.linalg.eigh(Psi)[1][:, 0]; np.exp(1j * np.angle(v[:-1] / v[-1]))": "smallest eigenvalue",
        },
    ),
    "sample_phases": (
        "V, R",
        [
            "p = (V[:-1] @ R) * (V[-1] @ R).conj(); p / abs(p)",
            "np.column_stack([np.exp(1j * (np.angle(V @ r)[:-1] - np.angle(V[-1] @ r))) for r in R.T])",
        ],
        {"np.exp(1j * np.angle(V[:-1] @ R))": "last entry", "V[:-1] @ R / (V[-1] @ R)": "only the phases"},
    ),
    "bound_from_weights": (
        "B, w, d",
        [
            "Q = B.conj().T @ np.diag(w) @ B; np.linalg.eigvalsh(Q / np.sqrt(np.outer(d, d)))[-1] * sum(d)",
            "Q = (B.conj().T * w) @ B; (np.linalg.eigvals(Q / d).real.max() * d).sum()",
        ],
        {
            "np.linalg.eigvals((B.conj().T * w) @ B / d).real.max()": "factor c",
            "np.linalg.norm(w[:, None] * B / d**0.5, 2) ** 2 * d.sum()": "square roots",
        },
    ),
    "gap_db": (
        "bound, snr",
        ["10 * np.log10(bound / snr.min())", "max(10 * np.log10(bound) - 10 * np.log10(snr))"],
        {"20 * np.log10(bound / snr.min())": "power ratio", "10 * np.log10(bound / snr.mean())": "lowest"},
    ),
    "snr_gradient": (
        "a, beta, phi",
        ["np.outer(a.conj(), a) @ phi + beta * a.conj()", "np.conj(a) * (sum(a * phi) + beta)"],
        {"2 * (a @ phi + beta) * a.conj()": "factor 2", "np.conj(a @ phi + beta) * a": "Conjugate it"},
    ),
    "element_multipliers": (
        "g, phi",
        [
            "np.clip((g / phi).real, 0, None)",
            "[max(0, x.real * p.real + x.imag * p.imag) for x, p in zip(g, phi)]",
        ],
        {
            "abs(g)": "modulus is not the best",
            "(g / phi).real": "are negative",
            "abs((g / phi).real)": "nearest to a negative",
            "np.maximum((g * phi).real, 0)": "Sketch",
        },
    ),
    "active_mask": (
        "snr, tol",
        ["snr / min(snr) - 1 <= tol", "np.isclose(snr, snr.min(), rtol=tol, atol=0)"],
        {"snr <= snr.min() + tol": "relative", "snr <= 1.1 * snr.min()": "tol"},
    ),
    "paired_error": (
        "a, b",
        ["np.sqrt(np.var(b - a, ddof=1) / a.size)", "np.std(a - b) / np.sqrt(len(a) - 1)"],
        {
            "np.std(a - b) / np.sqrt(len(a))": "ddof",
            "np.hypot(a.std(ddof=1), b.std(ddof=1)) / len(a) ** 0.5": "draw by draw",
        },
    ),
    "mean_snr_db": (
        "snr",
        ["10 * np.log10(np.mean(snr))", "10 * np.log(sum(snr) / len(snr)) / np.log(10)"],
        {"np.mean(10 * np.log10(snr))": "geometric", "20 * np.log10(snr.mean())": "10 log10"},
    ),
    "path_ratio": (
        "n, snr",
        [
            "np.linalg.lstsq(n[:, None], (snr / snr[0]) ** 0.5 - 1)[0][0]",
            "np.average(((snr[1:] / snr[0]) ** 0.5 - 1) / n[1:], weights=n[1:] ** 2)",
        ],
        {
            "np.polyfit(n, (snr / snr[0]) ** 0.5, 1)[0]": "origin",
            "n @ (snr / snr[0] - 1) / (n @ n)": "square root",
        },
    ),
    "project_circle": (
        "phi",
        ["np.exp(1j * np.angle(phi))", "np.array([p / abs(p) if p else 1 for p in phi])"],
        {"phi / abs(phi)": "NaN", "phi / np.maximum(abs(phi), 1)": "grow to 1"},
    ),
    "soft_minimum": (
        "snr, t",
        ["(len(snr) / sum(1 / snr**t)) ** (1 / t)", "np.exp(-np.log(np.exp(-t * np.log(snr)).mean()) / t)"],
        {"np.sum(snr**-t) ** (-1 / t)": "take the mean", "-np.log(np.mean(snr**-t)) / t": "logarithm"},
    ),
    "round_phases": (
        "phi, bits",
        [
            "g = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits); g[abs(phi[:, None] - g).argmin(1)]",
            "s = np.pi / 2 ** (bits - 1); np.exp(1j * s * ((np.angle(phi) + s / 2) // s))",
        ],
        {
            "s = 2 * np.pi / 2**bits; np.exp(1j * s * np.floor(np.angle(phi) / s))": "nearest",
            "s = np.pi / 2**bits; np.exp(1j * s * np.round(np.angle(phi) / s))": "whole turn",
        },
    ),
    "noise_watts": (
        "hertz, figure",
        [
            "10 ** ((-174 + 10 * np.log10(hertz) + figure - 30) / 10)",
            "1e-3 * 10**-17.4 * hertz * 10 ** (figure / 10)",
        ],
        {"10 ** ((figure - 174) / 10) * hertz": "milliwatts", "10**-20.4 * hertz": "noise figure"},
    ),
    "cascaded_snr": (
        "H, f, phi, b, noise",
        [
            "abs(np.einsum('n,knm,m->k', phi.conj(), H, b) + f.conj() @ b) ** 2 / noise",
            "[abs(np.vdot(phi, H[k] @ b) + np.vdot(f[k], b)) ** 2 / noise[k] for k in range(len(f))]",
        ],
        {
            "abs((phi @ H + f.conj()) @ b) ** 2 / noise": "conjugate of phi",
            "abs((phi.conj() @ H + f) @ b) ** 2 / noise": "conjugate of f",
        },
    ),
    "admm_cost": (
        "N, K, J1, J2",
        ["J1 * N**2 * (N + K) + J1 * J2 * N * (N + 2 * K)", "J1 * N * (N * K + N * N + J2 * (K + N + K))"],
        {
            "J1 * J2 * (N**2 * K + N**3 + N**2 + 2 * N * K)": "once for each subproblem",
            "J1 * (N**3 + J2 * (N**2 + K))": "three products",
        },
    ),
    "scaling_exponent": (
        "n, t",
        ["np.polyfit(np.log10(n), np.log10(t), 1)[0]", "C = np.cov(np.log(n), np.log(t)); C[0, 1] / C[0, 0]"],
        {
            "np.polyfit(n, t, 1)[0]": "logarithms",
            "np.log(t[-1] / t[0]) / np.log(n[-1] / n[0])": "all the points",
        },
    ),
    "worst_user": (
        "alpha, beta, phi",
        [
            "min(range(len(beta)), key=lambda k: abs(np.vdot(alpha[k], phi) + beta[k]))",
            "np.argsort(abs(alpha @ phi.conj() + beta.conj()) ** 2)[0]",
        ],
        {
            "np.argmin(abs(alpha @ phi + beta))": "conjugated",
            "np.argmin(abs(alpha.conj() @ phi))": "direct path",
        },
    ),
    "weighted_sum_rate": (
        "sinr, w",
        ["sum(w * np.log1p(sinr)) / np.log(2)", "np.log2(np.prod((1 + sinr) ** w))"],
        {"w @ np.log(1 + sinr)": "base 2", "np.log2(1 + w * sinr).sum()": "Weigh the rates"},
    ),
    "margin_db": (
        "sinr, db, share",
        [
            "db - 10 * np.log10(np.percentile(sinr, 100 * share))",
            "-10 * np.log10(np.quantile(sinr / 10 ** (db / 10), share))",
        ],
        {
            "db - 10 * np.log10(np.quantile(sinr, 1 - share))": "low tail",
            "db - np.quantile(sinr, share)": "to dB first",
        },
    ),
    "balanced_rho": (
        "rho, p, d",
        [
            "rho * 2.0 ** (int(p > 10 * d) - int(d > 10 * p))",
            "x = np.log10(p / d); rho if abs(x) <= 1 else rho * 2 ** np.sign(x)",
        ],
        {
            "rho / 2 if p > 10 * d else 2 * rho if d > 10 * p else rho": "wrong way",
            "2 * rho if p > d else rho / 2": "Keep rho",
            "2 * rho if p > 10 * d else rho": "Change rho",
        },
    ),
    "turn_slopes": (
        "g, snr, phi",
        ["2 * (g / phi).imag / snr[:, None]", "np.diag(-2 / snr) @ (g.conj() * phi).imag"],
        {
            "2 * (g / phi).imag": "logarithm",
            "(g / phi).imag / snr[:, None]": "factor 2",
            "2 * (g.conj() * phi).imag / snr[:, None]": "sign",
            "2 * (g.conj() * phi).real / snr[:, None]": "amplitude",
            "2 * (1j * g * phi).real / snr[:, None]": "Conjugate the gradients",
            "2 * g.imag / snr[:, None]": "depend on phi",
        },
    ),
    "best_turns": (
        "m, J, c, t",
        ["np.linalg.solve(np.diag(c / t), J.T @ m)", "t * np.average(J, axis=0, weights=m) / c"],
        {
            "-t * (m @ J) / c": "sign",
            "m @ J / (c * t)": "multiply by the length",
            "m @ J / c": "step length too",
            "t * c * (m @ J)": "divide",
            "2 * t * (m @ J) / c": "cancels",
            "t * sum(J) / c": "multiplier",
        },
    ),
    "dual_gradient": (
        "e, J, turns",
        ["e + (J * turns).sum(axis=1)", "[x + row @ turns for x, row in zip(e, J)]"],
        {
            "e + 0.5 * J @ turns": "cancels the factor",
            "e + J @ (2 * turns)": "cancels the 2",
            "J @ turns": "first sum",
            "e": "second sum",
            "e - J @ turns": "plus sign",
        },
    ),
    "smooth_level": (
        "e, w, t",
        [
            "-np.logaddexp.reduce(np.log(w) - t * e) / t",
            "min(e) - np.log(sum(w * np.exp(t * (min(e) - e)))) / t",
        ],
        {"np.log(w @ np.exp(t * e)) / t": "same level", "-np.log(np.exp(-t * e).sum()) / t": "weight"},
    ),
    "next_weights": (
        "e, w, t",
        [
            "w / np.exp(t * e) / (w @ np.exp(-t * e))",
            "x = np.log(w) - t * e; np.exp(x - np.logaddexp.reduce(x))",
        ],
        {"w * np.exp(-t * e)": "sum to 1", "np.exp(-t * e) / np.exp(-t * e).sum()": "old weights"},
    ),
    "ellipsoid": (
        "B, w, d, g",
        [
            "np.diag(d) - np.einsum('k,ki,kj->ij', w, B.conj(), B).real, sum(d) - g",
            "np.diag(d) - B.real.T * w @ B.real - B.imag.T * w @ B.imag, d.sum() - g",
        ],
        {
            "np.diag(d) - B.conj().T * w @ B, d.sum() - g": "complex",
            "np.diag(d) - B.real.T * w @ B.real, d.sum() - g": "not of B",
        },
    ),
    "sphere_decode": (
        "L, limit, B",
        [
            f"{SETTINGS}; {KEPT}; max(V[C[:, -1] < limit], key=lambda v: min(abs(B @ v))), kept",
            f"{SETTINGS}; {KEPT}; V[np.argmax(abs(V @ B.T).min(axis=1) * (C[:, -1] < limit))], list(kept)",
        ],
        {
            f"{SETTINGS}; {KEPT}; V[C[:, -1] < limit][0], kept + 1": "kept[0]",
            f"{SETTINGS}; V[0], 2 ** np.arange(n)": "less than the limit",
        },
    ),
}
SEEDS = range(8)


def define(name, source):
    namespace = {"np": np, "check": lambda function: None}
    exec(source, namespace)
    return namespace[name]


def written(name, body):
    *steps, result = body.split("; ")
    return define(name, f"def {name}({ANSWERS[name][0]}): " + "; ".join([*steps, f"return {result}"]))


def test_every_exercise_is_in_its_lesson_unless_retired():
    assert {name: lesson for name, (lesson, _) in SOLUTIONS.items()} == {
        name: exercise.lesson for name, exercise in EXERCISES.items() if not exercise.retired
    }
    assert len(SOLUTIONS) >= 20


@pytest.mark.parametrize("name", LATER)
def test_the_check_passes_right_answers(name):
    functions = [written(name, body) for body in ANSWERS[name][1]]
    assert len(functions) >= 2
    if not EXERCISES[name].retired:
        functions.append(define(name, SOLUTIONS[name][1]))
    for function in functions:
        assert {EXERCISES[name].verdict(function, seed) for seed in SEEDS} == {("passed", "")}


@pytest.mark.parametrize("name", LATER)
def test_the_check_fails_wrong_answers_and_explains_them(name):
    wrong = ANSWERS[name][2]
    assert len(wrong) >= 2
    for body, hint in wrong.items():
        for seed in SEEDS:
            result, said = EXERCISES[name].verdict(written(name, body), seed)
            assert result == "failed" and hint in said, body


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("raise NotImplementedError", "project_disc: not attempted."),
        ("pass", ",), and returned None"),
        ("return 'yes'", "returned a str"),
        ("return 1 / 0", "raised ZeroDivisionError"),
        ("tau *= 0; return tau", "The values are wrong"),
    ],
)
def test_other_outcomes_are_reported_without_raising(body, said, capsys):
    check(define("project_disc", f"def project_disc(tau): {body}"))
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return tau / np.maximum(abs(tau), 1)", "Using your project_disc."),
        ("raise NotImplementedError", "the library's project_disc, since yours is not attempted"),
        ("return tau", "the library's project_disc, since yours does not pass"),
    ],
)
def test_a_lesson_runs_on_the_librarys_step_until_the_students_passes(body, said, capsys):
    step = use(define("project_disc", f"def project_disc(tau): {body}"))
    assert step(np.array([2j, 0.5])) == close_to([1j, 0.5]) and said in capsys.readouterr().out
