"""Dense helpers, cut into pieces short enough that Ctrl-C is seen between them."""

import numpy as np
from scipy.linalg.lapack import zpotrf, zpotri

from irslab.model._checks import Array


def gram(rows: Array) -> Array:
    """rows rows^H."""
    step = max(64, int(5e8 / len(rows) ** 2))
    parts = (rows[:, first : first + step] for first in range(0, rows.shape[1], step))
    return sum((part @ part.conj().T for part in parts), np.zeros((len(rows), len(rows)), complex))


def inverse_plus_identity(matrix: Array) -> Array:
    """(I + matrix)^-1 for a positive semidefinite matrix."""
    factor, failed = zpotrf(matrix + np.eye(len(matrix)))
    if failed:  # the identity was lost in rounding
        values, vectors = np.linalg.eigh(matrix)
        return (vectors / (1 + np.maximum(values, 0))) @ vectors.conj().T
    upper = zpotri(factor)[0]
    return upper + np.triu(upper, 1).conj().T
