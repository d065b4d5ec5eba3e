"""The exercises of notebooks 6 to 14 and 16, which run experiments.

`Exercise` explains the fields. In each entry `r` is a random generator, and `cn(r, *shape)` draws complex
Gaussian numbers of unit variance. The inputs are chosen so that each mistake changes the result.
"""

from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import Exercise
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import Discrete, Ideal, unit


def _with_a_zero(rng: np.random.Generator) -> tuple[Any]:
    """Random coefficients of which one is exactly zero, and so has no phase."""
    phi = 0.5 * cn(rng, 8)
    phi[rng.integers(8)] = 0  # multiplying by 0 could leave a negative zero, whose angle is pi
    return (phi,)


def _curve(rng: np.random.Generator) -> tuple[Any, Any]:
    """Numbers of elements N from zero, and noisy SNRs that grow as (1 + s N)^2 for a random slope s."""
    sizes = np.append(0, np.cumsum(rng.uniform(20, 80, 5).round()))
    amplitudes = 1 + rng.uniform(0.002, 0.02) * sizes
    return sizes, rng.uniform(2, 5) * amplitudes**2 * rng.uniform(0.8, 1.2, 6)


def _growth(snr: Any) -> Any:
    """The amplitude that the surface adds, relative to the amplitude without it, whose SNR is `snr[0]`."""
    return np.sqrt(snr / snr[0]) - 1


def _slope(x: Any, y: Any) -> Any:
    """The slope of the least-squares line through the origin."""
    return (x @ y) / (x @ x)


def _cascaded_snr(H: Any, f: Any, phi: Any, beam: Any, noise: Any) -> Any:
    """Each user's multicast SNR, from the (K, N, M) cascaded channels H."""
    return abs((phi.conj() @ H + f.conj()) @ beam) ** 2 / noise


def _telling_users(rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Inputs on which the right answer and each mistake pick different users, so that the hint fits."""
    while True:
        alpha = cn(rng, 5, 6)
        beta = 2 * cn(rng, 5)
        phi = unit(cn(rng, 6))
        readings = alpha.conj() @ phi + beta, alpha @ phi + beta, alpha.conj() @ phi
        if len({np.argmin(abs(received)) for received in readings}) == len(readings):
            return alpha, beta, phi


EXERCISES: dict[str, Exercise] = {
    "paired_error": Exercise(
        6,
        lambda r: (r.normal(size=8), r.normal(size=8)),
        lambda a, b: np.std(a - b, ddof=1) / np.sqrt(len(a)),
        {
            "Use the sample deviation, with ddof=1.": lambda a, b: np.std(a - b) / np.sqrt(len(a)),
            "Subtract draw by draw first.": lambda a, b: np.sqrt(
                (np.var(a, ddof=1) + np.var(b, ddof=1)) / len(a)
            ),
        },
        "It is the differences' deviation over the root of their number.",
    ),
    "mean_snr_db": Exercise(
        7,
        lambda r: (r.exponential(5, 8),),
        lambda snr: 10 * np.log10(snr.mean()),
        {
            "Average first, then convert: a mean of dB is a geometric mean.": lambda snr: np.mean(
                10 * np.log10(snr)
            )
        },
        "A power ratio in dB is 10 log10 of it.",
        retired=True,
    ),
    "path_ratio": Exercise(
        7,
        _curve,
        lambda sizes, snr: _slope(sizes, _growth(snr)),
        {
            "Amplitudes add, not powers: take the square root.": lambda n, snr: _slope(n, snr / snr[0] - 1),
            "The line must pass through the origin.": lambda n, snr: np.polyfit(n, _growth(snr), 1)[0],
            "Fit all the points, not just the last.": lambda n, snr: _growth(snr)[-1] / n[-1],
        },
        "The slope s that makes sum((y - s x)**2) least is sum(x y) / sum(x x).",
    ),
    "project_circle": Exercise(
        8,
        _with_a_zero,
        unit,
        {
            "Zero has no phase, and dividing gives NaN.": lambda phi: phi / abs(phi),
            "Faint elements grow to 1 too.": Ideal().project,
        },
        "Keep the phases, and send zero to 1.",
    ),
    "soft_minimum": Exercise(
        9,
        lambda r: (r.uniform(1, 4, 5), r.uniform(2, 9)),
        lambda snr, t: np.mean(snr**-t) ** (-1 / t),
        {
            "The weights sum to 1: take the mean.": lambda snr, t: np.sum(snr**-t) ** (-1 / t),
            "That is its logarithm.": lambda snr, t: -np.log(np.mean(snr**-t)) / t,
        },
        "For equal SNRs it must return that SNR.",
    ),
    "round_phases": Exercise(
        10,
        lambda r: (unit(cn(r, 12)), int(r.integers(1, 5))),
        lambda phi, bits: Discrete(bits).project(phi),
        {
            "Round to the nearest, not down.": lambda p, b: Discrete(b).project(
                p * np.exp(-1j * np.pi / 2**b)
            ),
            "There are 2**bits phases in a whole turn.": lambda p, b: Discrete(b + 1).project(p),
        },
        "Divide the angle by the step, round, and multiply back.",
    ),
    "noise_watts": Exercise(
        11,
        lambda r: (r.uniform(1e5, 1e8), r.uniform(3, 10)),
        lambda hertz, figure: 10 ** ((figure - 204) / 10) * hertz,
        {
            "That is milliwatts.": lambda hertz, figure: 10 ** ((figure - 174) / 10) * hertz,
            "Add the noise figure.": lambda hertz, figure: 10**-20.4 * hertz,
        },
        "Add the three terms in dBm, then convert.",
        retired=True,
    ),
    "cascaded_snr": Exercise(
        11,
        lambda r: (cn(r, 3, 6, 4), cn(r, 3, 4), unit(cn(r, 6)), cn(r, 4), r.uniform(0.5, 2, 3)),
        _cascaded_snr,
        {
            "The surface applies the conjugate of phi.": lambda H, f, phi, *rest: _cascaded_snr(
                H, f, phi.conj(), *rest
            ),
            "The direct path is the conjugate of f.": lambda H, f, *rest: _cascaded_snr(H, f.conj(), *rest),
            "H holds the conjugate of h already.": lambda H, *rest: _cascaded_snr(H.conj(), *rest),
        },
        "User k's row is conj(phi) @ H[k] + conj(f[k]). It multiplies the beam.",
    ),
    "scaling_exponent": Exercise(
        12,
        lambda r: (np.array([10.0, 30, 200, 1000]), np.sort(r.lognormal(0, 2, 4))),
        lambda n, t: np.polyfit(np.log(n), np.log(t), 1)[0],
        {
            "Take logarithms of both.": lambda n, t: np.polyfit(n, t, 1)[0],
            "Fit all the points, not just the ends.": lambda n, t: (
                np.log(t[-1] / t[0]) / np.log(n[-1] / n[0])
            ),
        },
        "np.polyfit of degree 1 returns the slope first.",
    ),
    "worst_user": Exercise(
        13,
        _telling_users,
        lambda alpha, beta, phi: np.argmin(abs(alpha.conj() @ phi + beta)),
        {
            "alpha is conjugated.": lambda alpha, beta, phi: np.argmin(abs(alpha @ phi + beta)),
            "Add the direct path.": lambda alpha, beta, phi: np.argmin(abs(alpha.conj() @ phi)),
        },
        "Return the index of the least modulus.",
    ),
    "weighted_sum_rate": Exercise(
        14,
        lambda r: (r.exponential(5, 4), r.uniform(0, 2, 4)),
        lambda sinr, weights: weights @ np.log2(1 + sinr),
        {
            "Bits need the logarithm to base 2.": lambda sinr, weights: weights @ np.log(1 + sinr),
            "Weigh the rates, not the SINRs.": lambda sinr, weights: np.log2(1 + weights * sinr).sum(),
        },
        "A user's rate is log2(1 + SINR).",
    ),
    "margin_db": Exercise(
        16,
        lambda r: (r.exponential(5, 50), r.uniform(6, 12), r.uniform(0.05, 0.3)),
        lambda sinr, target_db, share: target_db - 10 * np.log10(np.quantile(sinr, share)),
        {
            "Use the low tail.": lambda sinr, db, share: db - 10 * np.log10(np.quantile(sinr, 1 - share)),
            "Convert the quantile to dB first.": lambda sinr, db, share: db - np.quantile(sinr, share),
        },
        "Take np.quantile of the linear SINRs, convert it to dB, and subtract it from the target.",
    ),
}
