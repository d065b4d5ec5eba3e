"""Shared builders, and references that share no code with the solvers."""

import contextlib
import itertools
import os
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import irslab as il

ROOT = Path(__file__).parent.parent
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or a POSIX shell")
MODES = ["multicast", "downlink"]


def close_to(expected, rel=None, abs=None, **options):
    """`pytest.approx` also allows 1e-12 absolutely, which hides any error in a tiny value. This does not."""
    values = list(expected.values()) if isinstance(expected, dict) else expected
    if abs is None and np.all(values):
        rel, abs = rel or 1e-6, 0
    return pytest.approx(expected, rel, abs, **options)


def cn(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_channels(seed=0, n=8, m=4, k=3):
    rng = np.random.default_rng(seed)
    return il.Channels(cn(rng, n, m) * 0.5, cn(rng, k, n) * 0.5, cn(rng, k, m), rng.uniform(0.5, 1.5, k))


def changed(channels, **arrays):
    return il.Channels(**(vars(channels) | arrays))


def designed(channels, mode, power=1.0, phi=None):
    if mode == "multicast":
        return il.Multicast(channels, il.multicast_beam(channels, power, phi))
    return il.Downlink(channels, il.downlink_beams(channels, power, phi))


def random_problem(mode, seed=0, **sizes):
    return designed(random_channels(seed, **sizes), mode)


def paper_problem(mode, seed=0, **sizes):
    return designed(il.Scenario(**sizes).draw(seed), mode, 0.01)


def db(ratio):
    return 10 * np.log10(ratio)


def quadratic_forms(problem):
    """S_k and I_k, built from the paper's definitions one user and one stream at a time."""
    c = problem.channels
    multicast = isinstance(problem, il.Multicast)
    beams = [problem.beam] if multicast else list(problem.beams.T)
    S, I = np.zeros((2, c.n_users, c.n_elements + 1, c.n_elements + 1), complex)
    for k in range(c.n_users):
        for j, b in enumerate(beams):
            a = np.append(np.diag(c.h[k]).conj().T @ c.G @ b, c.f[k].conj() @ b) / np.sqrt(c.noise_power[k])
            (S if multicast or j == k else I)[k] += np.outer(a, a.conj())
    return S, I


def assert_certificate(problem, bound):
    S, I = quadratic_forms(problem)
    weights, d, gamma = bound.user_weights, bound.element_weights, bound.value
    assert weights.min() >= 0 and weights.sum() == close_to(1) and (d[:-1] >= 0).all()
    assert d.sum() <= gamma
    slack = np.diag(d) - np.tensordot(weights, S - gamma * I, 1)
    assert np.linalg.eigvalsh(slack)[0] * len(d) >= -1e-7 * gamma


def bisect(feasible, low, high, steps=22):
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if feasible(middle) else (low, middle)
    return low


def relaxation_by_cvxpy(problem):
    """The relaxation's optimum, by bisection over SDPs."""
    S, I = quadratic_forms(problem)
    X, margin, gamma = cp.Variable(S.shape[1:], hermitian=True), cp.Variable(), cp.Parameter()
    constraints = [X >> 0, cp.real(cp.diag(X)) <= 1, cp.real(X[-1, -1]) == 1]
    constraints += [
        cp.real(cp.trace(s @ X)) - gamma * (1 + cp.real(cp.trace(i @ X))) >= margin for s, i in zip(S, I)
    ]
    program = cp.Problem(cp.Maximize(margin), constraints)

    def feasible(value):
        gamma.value = value
        return program.solve(solver=cp.CLARABEL) >= 0

    return bisect(feasible, 0, np.abs(S).sum(axis=(1, 2)).min())


def one_user_optimum(problem):
    return np.sqrt(np.diag(quadratic_forms(problem)[0][0]).real).sum() ** 2


def outside_data(name):
    folder = Path(os.environ.get("IRSLAB_TEST_DATA", "-")) / name
    if not folder.is_dir():
        pytest.skip(f"IRSLAB_TEST_DATA does not name a folder that holds {name}")
    return folder.resolve()


def wait_for(condition, seconds=600):
    """The condition's first true value. It may raise while a file is still being written."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError):
            if value := condition():
                return value
        time.sleep(0.05)
    pytest.fail("timed out")


def stored_problem(name):
    arrays = dict(np.load(ROOT / "tests" / "fixtures" / f"{name}.npz"))
    beams = arrays.pop("beams")
    return (il.Multicast if beams.ndim == 1 else il.Downlink)(il.Channels(**arrays), beams)


def exhaustive(problem, alphabet):
    """The best min SNR over every assignment."""
    S, I = quadratic_forms(problem)
    v = np.array([(*phi, 1) for phi in itertools.product(alphabet, repeat=problem.channels.n_elements)])
    return np.min(
        [((v.conj() @ s) * v).sum(1).real / (1 + ((v.conj() @ i) * v).sum(1).real) for s, i in zip(S, I)], 0
    ).max()


def roots(count):
    return np.exp(2j * np.pi * np.arange(count) / count)


def usual_scenario(n, m, k, **changes):
    """The setting of most papers: a line of sight to the surface, and weak direct paths."""
    places = {"bs_position": (0, 0), "irs_position": (50, 5), "user_area": ((45, 55), (-5, 2))}
    exponents = {"exponent_bs_irs": 2.2, "exponent_irs_user": 2.4, "exponent_bs_user": 3.8}
    rest = {"noise_dbm": -90, "reference_loss_db": 30, "rician_bs_irs": 10, "rician_irs_user": 3}
    return il.Scenario(n_elements=n, n_antennas=m, n_users=k, **places | exponents | rest | changes)
