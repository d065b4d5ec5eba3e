"""Other ways to design the beams and the surface together, against which the library is timed and tested.

`cvxpy_design_bound` solves the relaxations behind `design_bound` as dense semidefinite programs.
`wmmse_pymanopt` is the usual way to maximise the sum rate, and `pan_channels` draws a published setting in
which to compare. None of them uses the library's search or its relaxations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from irslab.benchmark._peers import circle_problem
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Stream, gaussian, generator
from irslab.model._problems import Downlink
from irslab.solvers.core._beams import wmmse_equations
from irslab.solvers.core._linalg import solve_with_scs

_MOST_STEPS = 30  # a safeguard for the downlink's secant method, which usually takes about five steps


def cvxpy_design_bound(
    channels: Channels, mode: str, power: float, tol: float = 1e-3, solver: str = "SCS"
) -> float:
    """The optimum of the relaxation behind `design_bound`, found by CVXPY.

    The data are first scaled to about unit size, without which SCS can report a wrong answer as optimal.

    Args:
        channels: One draw of the channels.
        mode: "multicast" or "downlink".
        power: The total transmit power, in watts.
        tol: The relative accuracy to aim for.
        solver: CVXPY's name for the solver to use.

    Returns:
        An upper bound on the linear min SNR. It is only as accurate as the solver, and has no certificate.
    """
    gain = np.sqrt(power / channels.noise_power)[:, None]
    size = np.sqrt(np.mean(np.abs(channels.G) ** 2)) if channels.G.any() else 1.0
    H = gain * size * channels.h.conj()
    F = gain * channels.f.conj()
    G = channels.G / size

    def solve(program: Any) -> float:
        return solve_with_scs(program, eps=tol / 10) if solver == "SCS" else program.solve(solver=solver)

    return _multicast(H, G, F, solve) if mode == "multicast" else _downlink(H, G, F, tol, solve)


def _multicast(H: Array, G: Array, F: Array, solve: Callable[[Any], float]) -> float:
    """The multicast bound at unit power and unit noise, as one semidefinite program.

    User k receives H[k] @ z + F[k] @ b, where b is the beam and z is the signal that leaves the surface. The
    matrix X stands for [z; b] [z; b]^H. No element may send out more power than it receives from G @ b.
    """
    import cvxpy as cp

    n = len(G)
    A = np.hstack([H, F])
    unit = (np.abs(A) ** 2).sum(axis=1).min()
    X = cp.Variable((A.shape[1], A.shape[1]), hermitian=True)
    min_snr = cp.Variable()

    def row_powers(rows: Array, matrix: Any) -> Any:
        return cp.real(cp.sum(cp.multiply(rows @ matrix, rows.conj()), axis=1))

    constraints = [X >> 0, cp.real(cp.trace(X[n:, n:])) <= 1, row_powers(A / np.sqrt(unit), X) >= min_snr]
    if n:
        constraints.append(cp.real(cp.diag(X))[:n] <= row_powers(G, X[n:, n:]))
    return float(unit * solve(cp.Problem(cp.Maximize(min_snr), constraints)))


def _downlink(H: Array, G: Array, F: Array, tol: float, solve: Callable[[Any], float]) -> float:
    """The downlink bound at unit power and unit noise.

    The least power that gives every user a target SINR is one semidefinite program. In it, X stands for
    [phi; 1] [phi; 1]^H, R is the Gram matrix of the users' channels, and 1 / s are the powers in the dual
    uplink. The secant method, on the logarithms of target and power, finds the target that needs a power of
    1.
    """
    import cvxpy as cp

    users, n = H.shape
    X: Any = cp.Variable((n + 1, n + 1), hermitian=True) if n else np.ones((1, 1))
    s = cp.Variable(users)
    target = cp.Parameter(nonneg=True)
    unit = ((np.abs(H) ** 2) @ (np.abs(G) ** 2) + np.abs(F) ** 2).sum(axis=1).mean()
    by_antenna = [np.column_stack([H * G[:, m], F[:, m]]) / np.sqrt(unit) for m in range(F.shape[1])]
    R = cp.Variable((users, users), hermitian=True)
    constraints = [R == sum(B @ X @ B.conj().T for B in by_antenna)]
    if n:
        constraints += [X >> 0, cp.real(cp.diag(X)) == 1]
    for k, e in enumerate(np.eye(users)):
        constraints.append(cp.diag(s) + R - (1 + target) * s[k] * np.outer(e, e) >> 0)
    program = cp.Problem(cp.Minimize(cp.sum(cp.inv_pos(s))), constraints)

    def log_power(log_target: float) -> float:
        target.value = np.exp(log_target)
        return float(np.log(solve(program) / unit))

    point = np.log(min(unit, 1) / users)  # a target that any channels of this size can reach
    excess = log_power(point)
    slope = 1.0
    for _ in range(_MOST_STEPS):
        step = -excess / slope
        if abs(step) < tol:
            break
        while not np.isfinite(trial := log_power(point + step)):  # no power reaches this target
            step /= 2
        slope = (trial - excess) / step
        point += step
        excess = trial
    return float(np.exp(point - excess / slope))


def pan_channels(seed: Seed, n_elements: int = 100, n_antennas: int = 10, n_users: int = 4) -> Channels:
    """One draw of the setting in the overview by Pan et al.: Rayleigh links, scaled to fixed norms.

    The noise power is 1, and their transmit power is 5 dB above it. The squared Frobenius norm of G is N M,
    and those of h and f are both N K.

    Args:
        seed: A non-negative integer, or a sequence of them, which selects the draw.
        n_elements: The number N of elements of the surface.
        n_antennas: The number M of antennas at the base station.
        n_users: The number K of users.

    Returns:
        One `Channels`.
    """
    rng = generator(seed, Stream.PAN_CHANNELS)

    def link(rows: int, columns: int, energy: int) -> Array:
        values = gaussian(rng, rows, columns)
        return values * (np.sqrt(energy) / np.linalg.norm(values))

    G = link(n_elements, n_antennas, n_antennas * n_elements)
    h = link(n_users, n_elements, n_users * n_elements)
    f = link(n_users, n_antennas, n_users * n_elements)
    return Channels(G, h, f, 1.0)


def wmmse_pymanopt(
    channels: Channels,
    power: float,
    tol: float = 1e-4,
    beam_steps: int = 3,
    surface_steps: int = 10,
    rounds: int = 2000,
) -> float:
    """Maximise the downlink sum rate by improving the beams and the surface in turn.

    The beams are updated by the weighted minimum mean square error (WMMSE) method. The surface, whose
    coefficients have modulus 1, is updated by pymanopt's conjugate gradients on the sum rate itself. Each
    resumes from the last round. It needs the package pymanopt, which is not installed with irslab.

    Args:
        channels: One draw of the channels.
        power: The total transmit power, in watts.
        tol: The method stops when a round raises the sum rate by less than this fraction.
        beam_steps: The number of WMMSE updates in each round.
        surface_steps: The largest number of pymanopt's iterations in each round.
        rounds: The largest number of rounds.

    Returns:
        The sum rate that the method reaches, in bit/s/Hz.
    """
    from pymanopt.optimizers import ConjugateGradient

    gain = np.sqrt(power / channels.noise_power)[:, None]
    H = gain * channels.h
    F = gain * channels.f
    G = channels.G.conj()
    optimiser = ConjugateGradient(max_iterations=surface_steps, verbosity=0)
    # Start from random phases, with regularised zero-forcing beams.
    phi = np.exp(2j * np.pi * np.random.default_rng(0).random(channels.n_elements))
    rows = (H * phi) @ G + F
    beams = np.linalg.solve(rows.conj().T @ rows + len(rows) * np.eye(rows.shape[1]), rows.conj().T)
    beams /= np.linalg.norm(beams)
    rate = 0.0
    for _ in range(rounds):
        rows = (H * phi) @ G + F
        for _ in range(beam_steps):
            _, covariance, wanted = wmmse_equations(rows, np.ones(len(rows)), beams)
            beams = np.linalg.solve(covariance, wanted)
            beams /= np.linalg.norm(beams)
        # The loss is minus the sum rate, in nats.
        fixed = circle_problem(H, G @ beams, F @ beams, lambda s: -np.log1p(s).sum(), lambda s: -1 / (1 + s))
        result = optimiser.run(fixed, initial_point=phi)
        phi = result.point
        previous, rate = rate, -result.cost
        if rate < previous * (1 + tol):
            break
    return float(np.log2(1 + Downlink(channels, np.sqrt(power) * beams.conj()).snr(phi)).sum())
