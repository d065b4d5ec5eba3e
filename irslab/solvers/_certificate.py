"""Turn any point of the relaxation, converged or not, into a valid upper bound.

Take user weights lambda and element weights d, both summing to 1, and let S and I be the lambda-weighted
signal and interference forms. For every feasible v = [phi; 1], v^H Diag(d) v <= 1, so

    min_k SNR_k  <=  v^H S v / (1 + v^H I v)  <=  v^H S v / v^H (Diag(d) + I) v  <=  gamma,

the top generalised eigenvalue of (S, Diag(d) + I). Then (gamma, lambda, gamma d) is the certificate.
S has rank K, so no N x N matrix is needed. Stationarity gives the d that makes the bound tight.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from irslab.model._checks import Array
from irslab.solvers._forms import Forms, squared
from irslab.solvers._linalg import gram


class Certificate(NamedTuple):
    value: float
    user_weights: Array
    element_weights: Array
    attained: float
    escape: Array  # (N + 1,): the top eigenvector, along which one more column would help most


def certify(forms: Forms, V: Array, share: Array) -> Certificate:
    """The bound from a factor V (rank, N + 1) and the optimiser's softmax weights."""
    Y = forms.amplitudes(V)
    signal, rest = forms.relaxed_powers(Y)
    weights = share / signal
    weights /= weights.sum()
    level = (weights @ signal) / (weights @ rest)
    slope = forms.adjoint(Y * (weights[:, None] * np.where(forms.wanted, 1 / level, -1.0)))
    if forms.n_streams == 1:
        d = np.sqrt(squared(slope).sum(axis=0))
    else:
        d = (V.conj() * slope).real.sum(axis=0)
    # A little weight on every element keeps Diag(d) + I positive definite; more is tried if it does not.
    reach = np.sqrt(weights @ squared(forms.signal))
    reach = np.maximum(reach / reach.sum(), 1e-6 / len(d))
    for floor in 1e-7, 1e-5, 1e-3, 1e-1, np.inf:
        trial = reach.copy() if floor == np.inf else np.maximum(d, floor * reach)
        if floor < np.inf:
            trial[-1] = d[-1] + floor * max(reach[-1], 1 / len(d))
        trial /= trial.sum()
        if (top := _top_eigenpair(forms, weights, trial)) is not None:
            break
    assert top is not None  # positive weights always give a bound
    margin = 1e-10 + 1e-13 * np.abs(trial).sum()  # covers rounding
    value, d = float(top[0] * (1 + 2 * margin)), trial * (top[0] * (1 + margin))
    return Certificate(value, weights, d, float((signal / rest).min()), top[1])


def _top_eigenpair(forms: Forms, weights: Array, d: Array) -> tuple[float, Array] | None:
    """The top eigenpair of (S, Diag(d) + I), or None if that second matrix is not positive definite."""
    root = np.sqrt(weights)[:, None]
    S = root * forms.signal
    borrow = d[-1] < 1e-3  # the constant's weight may be negative: lend it some, and take that back below
    if borrow:
        loan = 1 - 2 * d[-1]
        S = np.vstack([S, np.sqrt(loan) * (np.arange(len(d)) == len(d) - 1)])
        d = np.append(d[:-1], d[-1] + loan)
    scale = d**-0.5
    S *= scale
    inner = np.zeros((len(S), len(S)))
    if forms.n_streams > 1:
        # s (1 + W^H W)^-1 s^H is the least ||s - z W||^2 + ||z||^2, so an inexact z only loosens the bound.
        W = (root[..., None] * forms.rows())[~forms.wanted] * scale
        if len(W) < len(d):
            Z = _divide(S @ W.conj().T, gram(W))
        else:
            Z = _divide(S, gram(W.conj().T)) @ W.conj().T
        S, inner = S - Z @ W, Z @ Z.conj().T
    inner = inner + S @ S.conj().T
    if borrow:
        left = 1 - inner[-1, -1].real - 1e-13
        if left <= 0:
            return None
        back = inner[:-1, -1:] / left
        S, inner = S[:-1] + back * S[-1], inner[:-1, :-1] + back * inner[-1, :-1]
    values, vectors = np.linalg.eigh(inner)
    return float(values[-1]), (S.conj().T @ vectors[:, -1]) * scale


def _divide(rows: Array, matrix: Array) -> Array:
    """rows (I + matrix)^-1, or zero if rounding has made that matrix indefinite."""
    try:
        return cho_solve(cho_factor(np.eye(len(matrix)) + matrix), rows.conj().T).conj().T
    except LinAlgError:
        return np.zeros_like(rows)
