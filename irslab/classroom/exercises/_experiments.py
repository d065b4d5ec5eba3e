"""The exercises of notebooks 6 to 14, 16 and 17, which run experiments.

`Exercise` explains the parts. In each one's inputs `r` is a random generator, `s` holds the sizes, and
`cn(r, *shape)` draws complex Gaussian numbers of unit variance.
The inputs are chosen so that each mistake changes the result.
"""

from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import OTHER, Sizes, in_lesson
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import Discrete, Ideal, unit


def _with_a_zero(rng: np.random.Generator, sizes: Sizes) -> tuple[Any]:
    """Random coefficients of which one is exactly zero, and so has no phase."""
    phi = 0.5 * cn(rng, sizes.N)
    phi[rng.integers(sizes.N)] = 0  # multiplying by 0 could leave a negative zero, whose angle is pi
    return (phi,)


def _curve(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, Any]:
    """Numbers of elements N from zero, and noisy SNRs that grow as (1 + s N)^2 for a random slope s."""
    counts = np.append(0, np.cumsum(rng.uniform(20, 80, sizes.K).round()))
    amplitudes = 1 + rng.uniform(0.002, 0.02) * counts
    return counts, rng.uniform(2, 5) * amplitudes**2 * rng.uniform(0.8, 1.2, len(counts))


def _growth(snr: Any) -> Any:
    """The amplitude that the surface adds, relative to the amplitude without it, whose SNR is `snr[0]`."""
    return np.sqrt(snr / snr[0]) - 1


def _slope(x: Any, y: Any) -> Any:
    """The slope of the least-squares line through the origin."""
    return (x @ y) / (x @ x)


def _telling_users(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, Any, Any]:
    """Inputs on which the right answer and each mistake pick different users, so each gets its own hint."""
    while True:
        alpha = cn(rng, sizes.K + 2, sizes.N)
        beta = 2 * cn(rng, len(alpha))
        phi = unit(cn(rng, sizes.N))
        versions = alpha.conj() @ phi + beta, alpha @ phi + beta, alpha.conj() @ phi
        if len({np.argmin(abs(received)) for received in versions}) == len(versions):
            return alpha, beta, phi


@in_lesson(6, lambda r, s: (r.normal(size=s.N), r.normal(size=s.N)))
def paired_error(a: Any, b: Any) -> Any:
    return np.std(a - b, ddof=1) / np.sqrt(len(a))


paired_error.hints = {
    "Use the sample standard deviation, with ddof=1.": lambda a, b: np.std(a - b) / np.sqrt(len(a)),
    "First subtract the results draw by draw.": lambda a, b: np.hypot(paired_error(a, 0), paired_error(b, 0)),
    "Divide the standard deviation of a - b by the square root of the number of draws.": OTHER,
}


@in_lesson(7, lambda r, s: (r.exponential(5, s.N),), retired=True)
def mean_snr_db(snr: Any) -> Any:
    return 10 * np.log10(snr.mean())


mean_snr_db.hints = {"Take 10 log10 of the mean. The mean of the dB is the geometric mean.": OTHER}


@in_lesson(7, _curve)
def path_ratio(sizes: Any, snr: Any) -> Any:
    return _slope(sizes, _growth(snr))


path_ratio.hints = {
    "Take the square root of the SNR ratio.": lambda n, snr: _slope(n, snr / snr[0] - 1),
    "The line must pass through the origin.": lambda n, snr: np.polyfit(n, _growth(snr), 1)[0],
    "Fit the line to all the points.": lambda n, snr: _growth(snr)[-1] / n[-1],
    "The least-squares line through the origin has the slope sum(x * y) / sum(x * x).": OTHER,
}


@in_lesson(8, _with_a_zero)
def project_circle(phi: Any) -> Any:
    return unit(phi)


project_circle.hints = {
    "Dividing a zero entry by its amplitude gives NaN. Return 1 for it.": lambda phi: phi / abs(phi),
    "Amplitudes below 1 must also grow to 1.": Ideal().project,
    "Keep each entry's phase, and set its amplitude to 1. Return 1 for an entry that is zero.": OTHER,
}


@in_lesson(9, lambda r, s: (10 ** r.uniform(-1, 2) * r.uniform(1, 4, s.K), r.uniform(1, 9)))
def soft_minimum(snr: Any, t: float) -> Any:
    return np.mean(snr**-t) ** (-1 / t)


soft_minimum.hints = {
    "Each weight is 1/K, so take the mean.": lambda snr, t: np.sum(snr**-t) ** (-1 / t),
    "You returned the logarithm of the soft minimum.": lambda snr, t: -np.log(np.mean(snr**-t)) / t,
    "As a test, if all the SNRs are equal, the soft minimum must have that same value.": OTHER,
}


@in_lesson(10, lambda r, s: (r.uniform(0.2, 1) * unit(cn(r, s.N)), int(r.integers(1, 9))))
def round_phases(phi: Any, bits: int) -> Any:
    return Discrete(bits).project(phi)


round_phases.hints = {
    "You rounded down. Take the nearest phase.": lambda p, b: round_phases(p / np.exp(1j * np.pi / 2**b), b),
    "Your step is too small. A whole turn has 2**bits phases.": lambda p, b: round_phases(p, b + 1),
    "Divide each angle by the step between allowed phases, round it, and multiply it by the step.": OTHER,
}


@in_lesson(11, lambda r, s: (r.uniform(1e5, 1e8), r.uniform(3, 10)), retired=True)
def noise_watts(hertz: float, figure: float) -> Any:
    return 10 ** ((figure - 204) / 10) * hertz


noise_watts.hints = {"-174 dBm/Hz is in milliwatts. Add the bandwidth and noise figure in dB.": OTHER}


@in_lesson(
    11, lambda r, s: (cn(r, s.K, s.N, s.M), cn(r, s.K, s.M), cn(r, s.N), cn(r, s.M), r.uniform(0.5, 2, s.K))
)
def cascaded_snr(H: Any, f: Any, phi: Any, beam: Any, noise: Any) -> Any:
    """Each user's multicast SNR, from the (K, N, M) cascaded channels H."""
    return abs((phi.conj() @ H + f.conj()) @ beam) ** 2 / noise


cascaded_snr.hints = {
    "Use the conjugate of phi.": lambda H, f, phi, *rest: cascaded_snr(H, f, phi.conj(), *rest),
    "The direct path is the conjugate of f.": lambda H, f, *rest: cascaded_snr(H, f.conj(), *rest),
    "H already has conj(h), so do not conjugate H.": lambda H, *rest: cascaded_snr(H.conj(), *rest),
    "User k receives (conj(phi) @ H[k] + conj(f[k])) @ beam. Divide its squared modulus by the noise.": OTHER,
}


@in_lesson(
    12, lambda r, s: (np.cumprod(r.uniform(2, 6, s.K + 2)).round(), np.sort(r.lognormal(0, 2, s.K + 2)))
)
def scaling_exponent(n: Any, t: Any) -> Any:
    return np.polyfit(np.log(n), np.log(t), 1)[0]


scaling_exponent.hints = {
    "Take logarithms of both the sizes and the times.": lambda n, t: np.polyfit(n, t, 1)[0],
    "Fit the line to all the points.": lambda n, t: np.log(t[-1] / t[0]) / np.log(n[-1] / n[0]),
    "Fit a line to the logarithms with np.polyfit, which returns the slope and then the intercept.": OTHER,
}


@in_lesson(13, _telling_users)
def worst_user(alpha: Any, beta: Any, phi: Any) -> Any:
    return np.argmin(abs(alpha.conj() @ phi + beta))


worst_user.hints = {
    "Each row of alpha must be conjugated.": lambda alpha, beta, phi: np.argmin(abs(alpha @ phi + beta)),
    "Add the direct path, beta.": lambda alpha, beta, phi: np.argmin(abs(alpha.conj() @ phi)),
    "Compute the amplitude that each user receives, and return the index of the smallest.": OTHER,
}


@in_lesson(14, lambda r, s: (r.exponential(5, s.K), r.uniform(0, 2, s.K)))
def weighted_sum_rate(sinr: Any, weights: Any) -> Any:
    return weights @ np.log2(1 + sinr)


weighted_sum_rate.hints = {
    "Use the logarithm to base 2 to get bits.": lambda sinr, weights: weights @ np.log(1 + sinr),
    "Weigh the rates, and not the SINRs.": lambda sinr, weights: np.log2(1 + weights * sinr).sum(),
    "Multiply each user's rate, log2(1 + SINR), by that user's weight, and add up the products.": OTHER,
}


@in_lesson(16, lambda r, s: (r.exponential(5, 5 * s.N), r.uniform(-5, 20), r.uniform(0.01, 0.4)))
def margin_db(sinr: Any, target_db: float, share: float) -> Any:
    return target_db - 10 * np.log10(np.quantile(sinr, share))


margin_db.hints = {
    "Use the low tail, where the draws miss the target.": lambda sinr, db, p: margin_db(sinr, db, 1 - p),
    "Convert the quantile to dB first.": lambda sinr, db, share: db - np.quantile(sinr, share),
    "Take np.quantile of the linear SINRs, convert it to dB, and subtract it from the target.": OTHER,
}


@in_lesson(17, lambda r, s: (s.N, s.K, *r.integers(2, 99, 2).tolist()))
def admm_cost(N: int, K: int, J1: int, J2: int) -> int:
    """The multiplications of the printed ADMM for multicast, in its matrix products and its inverse."""
    return J1 * (N * N * K + N**3 + J2 * (N * N + 2 * N * K))


admm_cost.hints = {
    "The inverse is computed once for each subproblem.": lambda N, K, J1, J2: admm_cost(N, K, J1 * J2, 1),
    "Each subproblem forms T T^H and inverts. Each of its iterations has three products.": OTHER,
}
