"""Other ways to maximise the min SNR under fixed beams, against which the library is timed and tested.

Each takes a problem and returns phi. They share no code with the library's compiled solvers, and each is
written as a careful user of that tool would write it.

There are K users, N elements and J streams, where J is 1 for
multicast and K for downlink. Channels are divided by the noise amplitude, so that the noise power is 1.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._problems import Problem
from irslab.model._surfaces import unit
from irslab.solvers.paper._printed import PrintedAdmm, coefficients, first_point, tangents

_TINY = 1e-300  # in place of a zero divisor, where a user has no direct path
_LEAST_GRADIENT = 1e-5  # pymanopt ends a stage early when the gradient's norm falls below this


def printed_admm(
    problem: Problem, sca_steps: int = 5, iterations: int = 2000, rho: float = 1.0, start: Array | None = None
) -> Array:
    """The algorithm as the paper prints it, in vectorised NumPy, with its misprints corrected.

    It is a loop over `irslab.PrintedAdmm`, with no stopping test. The multipliers carry over from one
    subproblem to the next, which the paper leaves open.

    Args:
        problem: A `Multicast` or `Downlink`.
        sca_steps: The number of subproblems.
        iterations: The number of ADMM iterations for each subproblem.
        rho: ADMM's penalty parameter.
        start: The (N,) phi to begin from. By default it is zero, or random phases if a user has no direct
            path.

    Returns:
        The (N,) phi. It is the copy y, which satisfies `|phi_n| <= 1` at every iteration.
    """
    admm = PrintedAdmm(problem, rho, start)
    for _ in range(sca_steps):
        admm.linearise(reset=False)
        for _ in range(iterations):
            admm.step()
    return admm.y


def cvxpy_sca(problem: Problem, sca_steps: int = 30, tol: float = 1e-3, start: Array | None = None) -> Array:
    """The paper's successive convex approximation, with each subproblem solved by CVXPY and Clarabel.

    Args:
        problem: A `Multicast` or `Downlink`.
        sca_steps: The largest number of subproblems.
        tol: The method stops when a subproblem raises the min SNR by less than this fraction.
        start: The (N,) phi to begin from. By default it is zero, or random phases if a user has no direct
            path.

    Returns:
        The (N,) phi, with `|phi_n| <= 1`.
    """
    import cvxpy as cp

    alpha, beta = coefficients(problem)
    K, J, N = alpha.shape
    point = first_point(alpha, beta) if start is None else start
    for _ in range(sca_steps):
        c, s, q = tangents(alpha @ point + beta, beta)
        tH = c[:, None] * alpha[:, 0]
        min_snr = problem.snr(point).min()
        phi = cp.Variable(N, complex=True)
        gain = cp.Variable()  # gamma over the present min SNR, which keeps the subproblem well scaled
        slack: Any = 2 * cp.real((tH / (q * min_snr)[:, None]) @ phi) + s / (q * min_snr) - gain
        if J > 1:
            scale = (q * min_snr) ** -0.5
            leaks = [cp.sum_squares(alpha[k, 1:] * scale[k] @ phi + beta[k, 1:] * scale[k]) for k in range(K)]
            slack = slack - cp.hstack(leaks)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the true SNR is measured below
            cp.Problem(cp.Maximize(gain), [slack >= 0, cp.abs(phi) <= 1]).solve(solver=cp.CLARABEL)
        assert phi.value is not None
        point = phi.value / np.maximum(np.abs(phi.value), 1)
        if problem.snr(point).min() < min_snr * (1 + tol):
            break
    return point


def _wanted(n_users: int, n_streams: int) -> Array:
    """A (K, J) mask that is true where stream j is the one that user k wants."""
    return np.arange(n_users)[:, None] % n_streams == np.arange(n_streams)


def circle_problem(H: Array, C: Array, D: Array, loss: Callable[..., Any], slopes: Callable[..., Any]) -> Any:
    """A pymanopt problem: minimise `loss(snr)` over the phi whose entries all have modulus 1.

    Args:
        H, C, D: The channels at unit noise, as (K, N), (N, J) and (K, J). User k receives stream j with the
            power `|Y[k, j]|^2`, where `Y = H Diag(phi) C + D`.
        loss: Maps the (K,) linear SNRs to a number.
        slopes: Maps them to the (K,) derivatives of the loss. The chain rule then gives the gradient in phi.
    """
    import pymanopt

    manifold = pymanopt.manifolds.ComplexCircle(len(C))
    wanted = _wanted(*D.shape)
    H_adjoint = H.conj().T
    C_conj = C.conj()

    def received(phi: Array) -> tuple[Array, Array, Array]:
        """Y, each user's SNR, and each user's noise plus interference."""
        Y = H @ (phi[:, None] * C) + D
        power = Y.real**2 + Y.imag**2
        signal = power[wanted]
        disturbance = 1 + power.sum(axis=1) - signal
        return Y, signal / disturbance, disturbance

    @pymanopt.function.numpy(manifold)
    def cost(phi: Array) -> float:
        _, snr, _ = received(phi)
        return loss(snr)

    @pymanopt.function.numpy(manifold)
    def gradient(phi: Array) -> Array:
        Y, snr, disturbance = received(phi)
        by_signal = slopes(snr) / disturbance
        by_power = np.where(wanted, by_signal[:, None], -(by_signal * snr)[:, None])  # d loss / d |Y|^2
        return 2 * ((H_adjoint @ (by_power * Y)) * C_conj).sum(axis=1)

    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)


def _soft_loss(t: float, snr: Array) -> float:
    """log(sum_k snr_k^-t) / t, which is smooth and tends to -log(min SNR) as the sharpness t grows."""
    least = snr.min()  # dividing by it keeps the powers from overflowing
    return np.log(((least / snr) ** t).sum()) / t - np.log(least)


def _soft_slopes(t: float, snr: Array) -> Array:
    """The derivative of `_soft_loss` in each user's SNR."""
    weights = (snr.min() / snr) ** t
    return -weights / (weights.sum() * snr)


def pymanopt_circle(
    problem: Problem, sharpness: tuple[float, ...] = (10, 100, 1000), iterations: int = 100
) -> Array:
    """Maximise a smooth minimum of the SNRs by pymanopt's conjugate gradients, with an analytic gradient.

    It needs the package pymanopt, which is not installed with irslab.

    Args:
        problem: A `Multicast` or `Downlink`.
        sharpness: The smooth minimum's exponent in each stage. A larger one is nearer to the true minimum,
            but harder to optimise, so each stage starts where the previous one ended.
        iterations: The largest number of iterations in each stage.

    Returns:
        The (N,) phi, with `|phi_n| = 1`.
    """
    from pymanopt.optimizers import ConjugateGradient

    channels = problem.channels
    sigma = np.sqrt(channels.noise_power)[:, None]
    H = channels.h / sigma
    C = (channels.G @ problem._streams).conj()
    D = channels.f @ problem._streams.conj() / sigma
    # Start with the reflections in phase with the direct paths. The weakest direct paths count most.
    targets = _wanted(*D.shape) * D / np.maximum(np.abs(D) ** 2, _TINY)
    phi = unit(((H.conj().T @ targets) * C.conj()).sum(axis=1))
    optimiser = ConjugateGradient(max_iterations=iterations, min_gradient_norm=_LEAST_GRADIENT, verbosity=0)
    for t in sharpness:
        smoothed = circle_problem(H, C, D, partial(_soft_loss, t), partial(_soft_slopes, t))
        phi = optimiser.run(smoothed, initial_point=phi).point
    return phi
