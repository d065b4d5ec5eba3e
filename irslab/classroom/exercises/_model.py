"""The exercises of the lesson on the system model."""

from typing import Any

import numpy as np

from irslab.classroom.exercises._exercise import SQUARE, Exercise, no_square_array, one_user
from irslab.model._helpers import gaussian as cn
from irslab.model._surfaces import unit


def _sinr(power: Any, noise: Any) -> Any:
    return power.diagonal() / (noise + power.sum(axis=1) - power.diagonal())


EXERCISES: dict[str, Exercise] = {
    "effective_row": Exercise(
        1,
        lambda r: (cn(r, 6, 3), cn(r, 6), cn(r, 3), cn(r, 6)),
        lambda G, h, f, phi: (h * phi).conj() @ G + f.conj(),
        {
            "The model applies Phi^H, so phi is conjugated too.": lambda G, h, f, phi: (
                (h.conj() * phi) @ G + f.conj()
            ),
            "The direct path enters as f^H.": lambda G, h, f, phi: (h * phi).conj() @ G + f,
            "The superscript H conjugates.": lambda G, h, f, phi: (h * phi) @ G + f,
        },
        "A row times a diagonal matrix is an elementwise product.",
        rule=no_square_array(
            lambda n: (np.full((n, 3), 1j), np.full(n, 1j), np.full(3, 1j), np.full(n, 1j)),
            "The values are right, but you build an N x N matrix. Multiply element by element.",
        ),
    ),
    "downlink_sinr": Exercise(
        1,
        lambda r: (cn(r, 4, 5), cn(r, 5, 4), r.uniform(0.5, 2)),
        lambda E, B, noise: _sinr(abs(E @ B) ** 2, noise),
        {
            "Sum what user k receives (a row), not what beam k causes.": lambda E, B, n: _sinr(
                abs(E @ B).T ** 2, n
            ),
            "A user's own stream is not interference.": lambda E, B, n: (
                1 / (1 + 1 / _sinr(abs(E @ B) ** 2, n))
            ),
            SQUARE: lambda E, B, n: _sinr(abs(E @ B), n),
        },
        "Entry (k, j) of abs(E @ beams)**2 is the power of stream j at user k. The noise is one number.",
    ),
    "aligned_phases": Exercise(
        1,
        lambda r: one_user(r)[:2],
        lambda a, beta: unit(beta * a.conj()),
        {
            "The reflections agree with each other, but not with the direct path.": lambda a, beta: unit(
                1 / a
            ),
            "Cancel the phase of a, which you are doubling.": lambda a, beta: unit(beta * a),
            "This is the conjugate of the answer. The row a multiplies phi itself.": lambda a, beta: unit(
                a / beta
            ),
            "The amplitudes must be 1.": lambda a, beta: beta / a,
        },
        "Make the angle of a[n] * phi[n] equal that of beta.",
    ),
}
