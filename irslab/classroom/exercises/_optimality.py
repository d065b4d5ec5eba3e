"""The exercises of lessons 4, 5, 15 and 18: the relaxation, the KKT conditions, "auto" and "exact".

`Exercise` explains the parts. In each one's inputs `r` is a random generator, `s` holds the sizes, and
`cn(r, *shape)` draws complex Gaussian numbers of unit variance.
In the retired exercises, a user's "level" is the logarithm of its SNR.

Students derive `lifted_form` themselves, and find a planted mistake in `element_multipliers`, so the hints of
those two suggest the next step and never state the result.
"""

from functools import partial
from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import OTHER, Sizes, in_lesson, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import unit


def _psi(rng: np.random.Generator, sizes: Sizes) -> tuple[Any]:
    """A random feasible point of the relaxation: positive semidefinite, of rank K, with a unit diagonal."""
    V = cn(rng, sizes.N, sizes.K)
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


def _factor_and_limit(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, float, Any]:
    """Random inputs (L, limit, B) for a decoder. They are small, and the setting of all ones is listed."""
    n = sizes.M + 2
    L = np.linalg.cholesky(np.cov(rng.normal(size=(n, 2 * n))))
    return L, 1.01 * np.linalg.norm(np.ones(n) @ L) ** 2, cn(rng, sizes.K, n)


def _weighted_levels(rng: np.random.Generator, sizes: Sizes) -> tuple[Any, Any, float]:
    """Random inputs: the users' levels, weights that sum to 1, and a sharpness t."""
    return rng.uniform(-1, 1, sizes.K), rng.dirichlet(np.ones(sizes.K)), rng.uniform(2, 9)


@in_lesson(4, lambda r, s: one_user(r, s)[:2])
def lifted_form(a: Any, beta: Any) -> Any:
    """The matrix Xi for which v^H Xi v = |a @ phi + beta|^2, where v = [phi; 1]."""
    return np.outer(np.append(a, beta).conj(), np.append(a, beta))


lifted_form.hints = {
    "This is the transpose of Xi. Which factor of v^H Xi v is conjugated?": lambda a, b: lifted_form(a, b).T,
    "np.outer does not conjugate either of its arguments. Can your v^H Xi v be complex?": lambda a, beta: (
        np.outer(np.append(a, beta), np.append(a, beta))
    ),
    "Multiply out abs(a @ phi + beta)**2. Which entry of Xi multiplies conj(v[m]) * v[n] in v^H Xi v? "
    "Remember that the last entry of v is 1.": OTHER,
}


@in_lesson(4, _psi)
def recover_eigenvector(Psi: Any) -> Any:
    return _phases(_principal(Psi))


recover_eigenvector.hints = {
    "An eigenvector's phase is arbitrary. Divide it by its last entry.": lambda P: unit(_principal(P)[:-1]),
    "You use the smallest eigenvalue, which eigh returns first.": lambda P: _phases(
        np.linalg.eigh(P)[1][:, 0]
    ),
    "The eigenvectors are the columns, and not the rows.": lambda P: _phases(np.linalg.eigh(P)[1][-1]),
    "Keep only the phases, so that each modulus is 1.": lambda P: _principal(P)[:-1] / _principal(P)[-1],
    "Drop the last entry, which is not part of phi.": lambda P: np.append(_phases(_principal(P)), 1),
    "Use all of Psi, whose last row is for the direct paths.": lambda P: unit(_principal(P[:-1, :-1])),
    "This is the conjugate of the answer.": lambda P: _phases(_principal(P)).conj(),
    "Divide the principal eigenvector by its last entry, and keep the phases of the other N entries.": OTHER,
}


@in_lesson(4, lambda r, s: (cn(r, s.N, s.K), cn(r, s.K, s.M)))
def sample_phases(V: Any, R: Any) -> Any:
    return _phases(V @ R)


sample_phases.hints = {
    "Divide each sample by its last entry before you drop it.": lambda V, R: unit((V @ R)[:-1]),
    "Keep only the phases, so that each modulus is 1.": lambda V, R: (V @ R)[:-1] / (V @ R)[-1],
    "Drop the last row, which is not part of phi.": lambda V, R: unit(V @ R / (V @ R)[-1]),
    "Each column of V @ R is one v. Divide it by its last entry, and keep the phases of the others.": OTHER,
}


@in_lesson(4, lambda r, s: (cn(r, s.K, s.N), r.dirichlet(np.ones(s.K)), 10 ** r.uniform(-1, 1, s.N)))
def bound_from_weights(B: Any, weights: Any, d: Any) -> Any:
    return _top(B, weights, d) * d.sum()


bound_from_weights.hints = {
    "You return the factor c. The bound is the sum of the entries of c * d.": _top,
    "Your Q contains the squares of the weights. If you scale the rows of B, "
    "use square roots.": lambda B, w, d: bound_from_weights(B, w**2, d),
    "The matrix c I - D^(-1/2) Q D^(-1/2) must have no negative eigenvalue. How large must c be?": OTHER,
}


@in_lesson(4, lambda r, s: (r.uniform(3, 4), r.uniform(2, 3, s.K)), retired=True)
def gap_db(bound: float, snr: Any) -> Any:
    return 10 * np.log10(bound / snr.min())


gap_db.hints = {"Divide the bound by the lowest SNR, and convert that power ratio to dB.": OTHER}


@in_lesson(5, one_user)
def snr_gradient(a: Any, beta: Any, phi: Any) -> Any:
    return (a @ phi + beta) * a.conj()


snr_gradient.hints = {
    "This is the row g^H. Conjugate it to obtain g.": lambda a, b, p: np.conj(a @ p + b) * a,
    "The factor 2 in 2 Re(g^H delta) is not part of g.": lambda a, b, p: 2 * (a @ p + b) * a.conj(),
    "Add a small vector delta to phi, and write the change in the SNR in the form 2 Re(g^H delta).": OTHER,
}


@in_lesson(5, lambda r, s: (10 ** r.uniform(-2, 2) * r.uniform(1, 1.3, s.N), r.uniform(0.02, 0.2)))
def active_mask(snr: Any, tol: float) -> Any:
    return snr <= snr.min() * (1 + tol)


active_mask.hints = {
    "The tolerance is relative: a fraction of the min SNR.": lambda snr, tol: snr <= snr.min() + tol,
    "Include the users who are within the tolerance as well.": lambda snr, tol: snr == snr.min(),
    "Raise the min SNR by the fraction tol, and compare each user's SNR with the result.": OTHER,
}


@in_lesson(5, lambda r, s: (cn(r, s.N), unit(cn(r, s.N))))
def element_multipliers(g: Any, phi: Any) -> Any:
    return np.maximum((g * phi.conj()).real, 0)


element_multipliers.hints = {
    "Some of your multipliers are negative, which is not allowed.": lambda g, phi: (g / phi).real,
    "The modulus is not the best multiplier. Try phi = 1 with a weighted gradient of 1j: is the "
    "error smaller for nu = 1 or for nu = 0?": lambda g, phi: abs(g),
    "Which allowed multiplier is nearest to a negative number?": lambda g, phi: abs((g / phi).real),
    "Sketch the complex plane. Mark the allowed values of nu, and the weighted gradient divided by phi. "
    "Which allowed value is nearest to that point? Try a point in each quadrant.": OTHER,
}


def _rho_and_residuals(rng: np.random.Generator, sizes: Sizes) -> tuple[float, ...]:
    return 10 ** rng.uniform(-4, 4), *(10 ** (rng.uniform(-8, 2) + rng.uniform(0, 3, 2))).tolist()


@in_lesson(5, _rho_and_residuals)
def balanced_rho(rho: float, primal: float, dual: float, ratio: float = 10, factor: float = 2) -> float:
    """Residual balancing. Another `ratio` or `factor` is a mistake."""
    if primal > ratio * dual:
        return rho * factor
    return rho / factor if dual > ratio * primal else rho


balanced_rho.hints = {
    "You change rho the wrong way. Which residual does rho act on?": partial(balanced_rho, factor=0.5),
    "Keep rho unless one residual is over 10 times the other.": partial(balanced_rho, ratio=1),
    "Change rho if one residual is over 10 times the other.": lambda rho, *residuals: rho,
    "There are three cases: rho doubles, halves, or stays as it is.": OTHER,
}


@in_lesson(15, lambda r, s: (cn(r, s.K, s.N), r.uniform(0.1, 9, s.K), unit(cn(r, s.N))))
def turn_slopes(gradients: Any, snr: Any, phi: Any) -> Any:
    """The (K, N) derivatives of the users' log SNRs in the elements' phases. A turn moves phi along j phi."""
    return 2 * (gradients.conj() * 1j * phi).real / snr[:, None]


turn_slopes.hints = {
    "These are the slopes of the SNR. For its logarithm, "
    "divide each row by that user's SNR.": lambda g, snr, phi: turn_slopes(g, np.ones(len(snr)), phi),
    "The SNR changes by 2 Re(g^H delta), so keep the factor 2.": lambda *args: turn_slopes(*args) / 2,
    "The sign is wrong. A positive turn moves phi in the direction j phi, "
    "and Re(j z) is -Im(z).": lambda g, snr, phi: -turn_slopes(g, snr, phi),
    "These are the slopes for a change of amplitude. "
    "A turn moves phi at right angles to itself.": lambda g, snr, phi: turn_slopes(g, snr, -1j * phi),
    "Conjugate the gradients, as g^H requires.": lambda g, snr, phi: turn_slopes(g.conj(), snr, phi),
    "The slopes must depend on phi too.": lambda g, snr, phi: turn_slopes(g, snr, 1),
    "A small turn changes phi[n] by j phi[n] times the angle. The slope of ln(SNR) is the slope of the "
    "SNR divided by the SNR.": OTHER,
}


@in_lesson(
    15,
    lambda r, s: (
        r.dirichlet(np.ones(s.K)),
        r.normal(size=(s.K, s.N)),
        r.uniform(0.1, 5, s.N),
        r.uniform(0.1, 2),
    ),
)
def best_turns(multipliers: Any, slopes: Any, curvature: Any, length: float) -> Any:
    """The turns that maximise the Lagrangian of a balanced step, for these multipliers."""
    return length * (multipliers @ slopes) / curvature


best_turns.hints = {
    "The sign is wrong. A turn must raise the weighted mean of the tangents.": lambda *p: -best_turns(*p),
    "Do not divide, but multiply by the length.": lambda m, J, c, t: best_turns(m, J, c, 1 / t),
    "The turns depend on the step length too.": lambda m, J, c, t: best_turns(m, J, c, 1),
    "A larger curvature allows less turn, so divide by it.": lambda m, J, c, t: best_turns(m, J, 1 / c, t),
    "Differentiating the square cancels the 2 in the denominator.": lambda *args: 2 * best_turns(*args),
    "Multiply each user's slopes by that user's multiplier.": lambda m, J, c, t: t * J.sum(axis=0) / c,
    "Differentiate the Lagrangian with respect to one turn, set the derivative to zero, and solve.": OTHER,
}


@in_lesson(15, lambda r, s: (r.normal(size=s.K), r.normal(size=(s.K, s.N)), r.normal(size=s.N)))
def dual_gradient(log_snr: Any, slopes: Any, turns: Any) -> Any:
    return log_snr + slopes @ turns


dual_gradient.hints = {
    "Differentiating the square cancels the factor 1/2.": lambda e, J, turns: e + J @ turns / 2,
    "The factor 1/2 cancels the 2 from the square.": lambda e, J, turns: e + 2 * J @ turns,
    "Include the derivative of the first sum, which has the log SNRs.": lambda e, J, turns: J @ turns,
    "Include the derivative of the second sum, which has the slopes.": lambda e, J, turns: e,
    "Both sums of the dual function have a plus sign.": lambda e, J, turns: e - J @ turns,
    "Differentiate with respect to one multiplier. The result contains your formula for the turns.": OTHER,
}


@in_lesson(15, _weighted_levels, retired=True)
def smooth_level(levels: Any, weights: Any, t: float) -> Any:
    """A smooth, weighted minimum of the levels, which tends to the true minimum as t grows."""
    return -np.log(weights @ np.exp(-t * levels)) / t


smooth_level.hints = {"Use the weights. If all users have the same level, the result equals it.": OTHER}


@in_lesson(15, _weighted_levels, retired=True)
def next_weights(levels: Any, weights: Any, t: float) -> Any:
    """The derivative of `smooth_level` in each user's level. These sum to 1."""
    terms = weights * np.exp(-t * levels)
    return terms / terms.sum()


next_weights.hints = {"Multiply the old weights by exp(-t * level), and make them sum to 1.": OTHER}


@in_lesson(
    18, lambda r, s: (cn(r, s.K, s.N), r.dirichlet(np.ones(s.K)), r.uniform(9, 20, s.N), r.uniform(1, 9))
)
def ellipsoid(B: Any, weights: Any, d: Any, target: float, part: Any = np.real) -> tuple[Any, float]:
    """(P, limit), such that v^T P v < limit for all signs v whose min SNR is over the target.

    Another `part` is a mistake.
    """
    return np.diag(d) - part(B.conj().T * weights @ B), d.sum() - target


ellipsoid.hints = {
    "Your P is complex. For a real v, only the real part of Q matters.": partial(ellipsoid, part=np.array),
    "Take the real part of Q, and not of B.": lambda B, *rest: ellipsoid(B.real, *rest),
    "The limit must shrink as the target rises.": lambda B, w, d, target: ellipsoid(B, w, d, -target),
    "Write the weighted mean SNR as sum(d) minus a quadratic form in v. It must exceed the target.": OTHER,
}


@in_lesson(18, _factor_and_limit)
def sphere_decode(L: Any, limit: float, B: Any, total: Any = np.sum, score: Any = np.min) -> tuple[Any, Any]:
    """The best setting in the ellipsoid, and the tails kept at each length. Other options are mistakes."""
    tails, kept = np.ones((1, 1)), [1]
    for m in range(2, len(L) + 1):
        tails = np.vstack([np.insert(tails, 0, sign, axis=1) for sign in (1, -1)])
        tails = tails[total((tails @ L[-m:, -m:]) ** 2, axis=1) < limit]
        kept.append(len(tails))
    return tails[score(abs(tails @ B.T) ** 2, axis=1).argmax()], np.array(kept)


sphere_decode.hints = {
    "Compare the sum of all of a tail's squares with the limit.": partial(sphere_decode, total=np.max),
    "Choose the setting by its lowest SNR, and not by the sum.": partial(sphere_decode, score=np.sum),
    "kept[0] counts the tails of one sign, so it is 1. A tail of m signs gives the last m entries of v @ L, "
    "which are tail @ L[-m:, -m:]. Count a tail only if their squares sum to less than the limit.": OTHER,
}
