"""The exercises of lessons 4, 5 and 15: the relaxation, the KKT conditions, and the method "auto".

`Exercise` explains the fields. In each entry `r` is a random generator, and `cn(r, *shape)` draws complex
Gaussian numbers of unit variance. In the retired exercises, a user's "level" is the logarithm of its SNR.
"""

from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import Exercise, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import unit


def _lifted(a: Any, beta: Any) -> Any:
    """The matrix Xi for which v^H Xi v = |a @ phi + beta|^2, where v = [phi; 1]."""
    return np.outer(np.append(a, beta).conj(), np.append(a, beta))


def _psi(rng: np.random.Generator) -> tuple[Any]:
    """A random feasible point of the relaxation: positive semidefinite, of rank 3, with a unit diagonal."""
    V = cn(rng, 6, 3)
    V /= np.linalg.norm(V, axis=1, keepdims=True)
    return (V @ V.conj().T,)


def _phases(v: Any) -> Any:
    """The unit-modulus phi for which [phi; 1] has the phases of v, up to a common rotation."""
    return unit(v[:-1] / v[-1])


def _top(B: Any, weights: Any, d: Any) -> float:
    """The largest eigenvalue of D^(-1/2) Q D^(-1/2), where Q = B^H Diag(weights) B and D = Diag(d)."""
    return float(np.linalg.norm(np.sqrt(weights)[:, None] * B / np.sqrt(d), 2) ** 2)


def _principal(Psi: Any) -> Any:
    """The eigenvector of the largest eigenvalue."""
    return np.linalg.eigh(Psi)[1][:, -1]


def _turn_slopes(pulls: Any, snr: Any, phi: Any) -> Any:
    """The (K, N) derivatives of the users' log SNRs in the elements' angles. A turn moves phi along j phi."""
    return 2 * (pulls.conj() * 1j * phi).real / snr[:, None]


def _best_turns(multipliers: Any, slopes: Any, curvature: Any, length: float) -> Any:
    """The turns that maximise the Lagrangian of a balanced step, for these multipliers."""
    return length * (multipliers @ slopes) / curvature


def _weighted_levels(rng: np.random.Generator) -> tuple[Any, Any, float]:
    """Random inputs: five users' levels, weights that sum to 1, and a sharpness t."""
    return rng.uniform(-1, 1, 5), rng.dirichlet(np.ones(5)), rng.uniform(2, 9)


def _smooth_level(levels: Any, weights: Any, t: float) -> Any:
    """A smooth, weighted minimum of the levels, which tends to the true minimum as t grows."""
    return -np.log(weights @ np.exp(-t * levels)) / t


def _shares(levels: Any, weights: Any, t: float) -> Any:
    """The derivative of `_smooth_level` in each user's level. These sum to 1."""
    terms = weights * np.exp(-t * levels)
    return terms / terms.sum()


EXERCISES: dict[str, Exercise] = {
    "lifted_form": Exercise(
        4,
        lambda r: one_user(r)[:2],
        _lifted,
        {
            "That is the transpose: the column is the conjugate.": lambda a, beta: _lifted(a, beta).T,
            "np.outer does not conjugate.": lambda a, beta: np.outer(np.append(a, beta), np.append(a, beta)),
        },
        "With v = [phi; 1], v^H Xi v must equal abs(a @ phi + beta)**2.",
    ),
    "recover_eigenvector": Exercise(
        4,
        _psi,
        lambda Psi: _phases(_principal(Psi)),
        {
            "An eigenvector's phase is arbitrary: divide by its last entry.": lambda P: unit(
                _principal(P)[:-1]
            ),
            "eigh sorts upwards, so the principal vector is the last.": lambda P: _phases(
                np.linalg.eigh(P)[1][:, 0]
            ),
            "The eigenvectors are the columns.": lambda P: _phases(np.linalg.eigh(P)[1][-1]),
            "Keep only the phases: every entry has modulus 1.": lambda P: (
                _principal(P)[:-1] / _principal(P)[-1]
            ),
            "Drop the last entry: it is no element.": lambda P: np.append(_phases(_principal(P)), 1),
            "Use the whole of Psi: its last row ties phi to the direct path.": lambda P: unit(
                _principal(P[:-1, :-1])
            ),
            "That is the conjugate: Psi is v v^H, so its eigenvector is v.": lambda P: _phases(
                _principal(P)
            ).conj(),
        },
        "Take the eigenvector of the largest eigenvalue, divide it by its last entry, and keep N phases.",
    ),
    "sample_phases": Exercise(
        4,
        lambda r: (cn(r, 6, 3), cn(r, 3, 4)),
        lambda V, R: _phases(V @ R),
        {
            "Divide each sample by its last entry.": lambda V, R: unit((V @ R)[:-1]),
            "Keep only the phases: every entry has modulus 1.": lambda V, R: (V @ R)[:-1] / (V @ R)[-1],
            "Drop the last row: it is no element.": lambda V, R: unit(V @ R / (V @ R)[-1]),
        },
        "Each column of V @ R is one v. Divide it by its last entry, and keep N phases.",
    ),
    "bound_from_weights": Exercise(
        4,
        lambda r: (cn(r, 3, 6), r.dirichlet(np.ones(3)), r.uniform(0.5, 2, 6)),
        lambda B, weights, d: _top(B, weights, d) * d.sum(),
        {
            "That is the factor c. The bound is the sum of c d.": _top,
            "The rows take the square roots of the weights.": lambda B, w, d: _top(B, w**2, d) * d.sum(),
        },
        "c is the top eigenvalue of D^(-1/2) Q D^(-1/2).",
    ),
    "gap_db": Exercise(
        4,
        lambda r: (r.uniform(3, 4), r.uniform(2, 3, 5)),
        lambda bound, snr: 10 * np.log10(bound / snr.min()),
        {
            "An SNR is a power ratio: use 10 log10.": lambda bound, snr: 20 * np.log10(bound / snr.min()),
            "The objective is the least SNR.": lambda bound, snr: 10 * np.log10(bound / snr.mean()),
        },
        "It is the ratio of the bound to the min SNR, in dB.",
        retired=True,
    ),
    "snr_gradient": Exercise(
        5,
        one_user,
        lambda a, beta, phi: (a @ phi + beta) * a.conj(),
        {
            "That is the derivative in phi, not in its conjugate.": lambda a, b, p: np.conj(a @ p + b) * a,
            "A Wirtinger derivative has no factor 2.": lambda a, b, p: 2 * (a @ p + b) * a.conj(),
        },
        "Write the SNR as y conj(y). Only conj(y) depends on conj(phi).",
    ),
    "active_mask": Exercise(
        5,
        lambda r: (r.uniform(10, 13, 12), r.uniform(0.02, 0.2)),
        lambda snr, tol: snr <= snr.min() * (1 + tol),
        {
            "The tolerance is relative.": lambda snr, tol: snr <= snr.min() + tol,
            "Allow for the tolerance.": lambda snr, tol: snr == snr.min(),
        },
        "Compare each SNR with the least one, raised by the fraction tol that you are given.",
    ),
    "element_multipliers": Exercise(
        5,
        lambda r: (cn(r, 12), unit(cn(r, 12))),
        lambda g, phi: np.maximum((g * phi.conj()).real, 0),
        {
            "The multiplier of an inequality cannot be negative.": lambda g, phi: (g * phi.conj()).real,
            "Only the part of g along phi counts.": lambda g, phi: abs(g),
        },
        "The part of g along phi is Re(g conj(phi)).",
    ),
    "turn_slopes": Exercise(
        15,
        lambda r: (cn(r, 3, 6), r.uniform(2, 9, 3), unit(cn(r, 6))),
        _turn_slopes,
        {
            "Those are the slopes of the SNR. For its logarithm, divide each row by that user's SNR.": (
                lambda g, snr, phi: _turn_slopes(g, np.ones(len(snr)), phi)
            ),
            "The change is 2 Re(g^H delta): keep the factor 2.": lambda g, snr, phi: (
                _turn_slopes(g, snr, phi) / 2
            ),
            "The sign is wrong. A turn moves phi along +j phi, and Re(j z) is -Im(z).": (
                lambda g, snr, phi: -_turn_slopes(g, snr, phi)
            ),
            "That is the slope in the amplitude. A turn moves phi at right angles to itself.": (
                lambda g, snr, phi: _turn_slopes(g, snr, -1j * phi)
            ),
            "g^H conjugates the pull.": lambda g, snr, phi: _turn_slopes(g.conj(), snr, phi),
            "The direction in which a turn moves an element depends on its phi.": (
                lambda g, snr, phi: _turn_slopes(g, snr, 1)
            ),
        },
        "A small turn moves phi_n by j phi_n times the angle. The slope of ln(x) is that of x, divided by x.",
    ),
    "best_turns": Exercise(
        15,
        lambda r: (r.dirichlet(np.ones(3)), r.normal(size=(3, 6)), r.uniform(0.5, 2, 6), r.uniform(0.2, 0.8)),
        _best_turns,
        {
            "The sign is wrong: each element turns up its weighted slope.": lambda m, J, c, t: (
                -_best_turns(m, J, c, t)
            ),
            "A longer step turns further: multiply by the length.": lambda m, J, c, t: _best_turns(
                m, J, c, 1 / t
            ),
            "The turns depend on the step length too.": lambda m, J, c, t: _best_turns(m, J, c, 1),
            "An element with more curvature turns less: divide by it.": (
                lambda m, J, c, t: _best_turns(m, J, 1 / c, t)
            ),
            "Differentiating the square cancels the 2 below it.": lambda m, J, c, t: (
                2 * _best_turns(m, J, c, t)
            ),
            "Weigh each user's slopes by its multiplier.": lambda m, J, c, t: t * J.sum(axis=0) / c,
        },
        "Differentiate the Lagrangian in one turn, set the result to zero, and solve for that turn.",
    ),
    "dual_gradient": Exercise(
        15,
        lambda r: (r.uniform(0, 2, 3), r.normal(size=(3, 6)), r.normal(size=6)),
        lambda log_snr, slopes, turns: log_snr + slopes @ turns,
        {
            "Differentiating the square cancels the factor 1/2.": lambda e, J, turns: e + J @ turns / 2,
            "The factor 1/2 cancels the 2 from the square.": lambda e, J, turns: e + 2 * J @ turns,
            "The first sum depends on the multipliers too.": lambda e, J, turns: J @ turns,
            "The second sum depends on the multipliers too.": lambda e, J, turns: e,
            "Both sums of the dual function have a plus sign.": lambda e, J, turns: e - J @ turns,
        },
        "Differentiate the dual function in one multiplier, and look for the best turns in the result.",
    ),
    "smooth_level": Exercise(
        15,
        _weighted_levels,
        _smooth_level,
        {
            "That is a smooth maximum: mind both minus signs.": lambda e, w, t: _smooth_level(e, w, -t),
            "Divide the logarithm by t.": lambda e, w, t: t * _smooth_level(e, w, t),
            "Each exponential takes its user's weight.": lambda e, w, t: _smooth_level(e, np.ones(len(e)), t),
        },
        "For equal levels it must return that level.",
        retired=True,
    ),
    "next_weights": Exercise(
        15,
        _weighted_levels,
        _shares,
        {
            "The shares must sum to 1.": lambda e, w, t: w * np.exp(-t * e),
            "Multiply by the old weights: they remember the earlier rounds.": lambda e, w, t: _shares(
                e, 1, t
            ),
            "Weak users must gain weight: the exponent is negative.": lambda e, w, t: _shares(e, w, -t),
        },
        "Multiply each weight by exp(-t level), then divide by the sum.",
        retired=True,
    ),
}
