"""One realisation of the three links; also from cascaded channels, and with estimation error."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Tabular, gaussian, generator


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channels(Tabular):
    """Channels of a base station (M antennas), a surface (N elements) and K users. Validated, immutable.

    G: (N, M), base station to surface. N = 0 is no surface.
    h: (K, N), surface to users. Row k is the paper's h_k, not conjugated.
    f: (K, M), base station to users. Row k is f_k, not conjugated. None is a blocked direct path.
    noise_power: watts, one number or (K,); stored as (K,).
    """

    G: Array
    h: Array
    f: Array
    noise_power: Array

    def __init__(self, G: ArrayLike, h: ArrayLike, f: ArrayLike | None, noise_power: ArrayLike) -> None:
        G = check.array("G", G, ("N", "M"))
        h = check.array("h", h, ("K", G.shape[0]))
        users = h.shape[0]
        antennas = G.shape[1]
        if antennas == 0:
            raise ValueError(f"G has the wrong shape: expected (N, M) with M >= 1, found {G.shape}")
        if users == 0:
            raise ValueError(f"h has the wrong shape: expected (K, N) with K >= 1, found {h.shape}")
        if f is None:
            f = np.zeros((users, antennas))
        f = check.array("f", f, (users, antennas))
        noise = check.per_user("noise_power", noise_power, users)
        if noise.min() <= 0:
            raise ValueError(f"noise_power must be positive (watts, not dBm), found {noise.min()}")
        vars(self).update(G=G, h=h, f=f, noise_power=noise)  # a frozen dataclass refuses `self.G = G`

    @property
    def n_elements(self) -> int:
        return self.G.shape[0]

    @property
    def n_antennas(self) -> int:
        return self.G.shape[1]

    @property
    def n_users(self) -> int:
        return self.h.shape[0]

    def effective(self, phi: ArrayLike | None = None) -> Array:
        """(K, M): row k is h_k^H Phi^H G + f_k^H. `phi=None` leaves the surface out."""
        if phi is None:
            return self.f.conj()
        phi = check.array("phi", phi, (self.n_elements,))
        return (self.h * phi).conj() @ self.G + self.f.conj()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channels) and all(
            np.array_equal(value, vars(other)[name]) for name, value in vars(self).items()
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Channels, (self.G, self.h, self.f, self.noise_power)  # so that copies are read-only too

    def _facts(self) -> dict[str, Any]:
        sizes = {"elements N": self.n_elements, "antennas M": self.n_antennas, "users K": self.n_users}
        return sizes | {
            "direct path": "yes" if self.f.any() else "blocked",
            "mean noise (W)": self.noise_power.mean(),
        }

    def __repr__(self) -> str:
        return f"Channels(N={self.n_elements}, M={self.n_antennas}, K={self.n_users})"


def check_channels(channels: object) -> None:
    check.instance("channels", channels, Channels, "one Channels, such as Scenario().draw(0)")


ROUNDING = 1e-6  # a misfit that storage in single precision explains


def channels_from_cascaded(H: ArrayLike, f: ArrayLike | None, noise_power: ArrayLike) -> Channels:
    """`Channels` whose Diag(conj(h_k)) G is nearest to H_k, in least squares.

    H: (K, N, M). f and noise_power: as for `Channels`.
    G and h are fixed only up to a factor for each element, which cancels in every SNR.
    If H is noisy, so that no G and h give it exactly, a warning reports the misfit.
    """
    H = check.array("H", H, ("K", "N", "M"))
    G, h, misfit = factor(H)
    channels = Channels(G, h, f, noise_power)
    report_misfit(misfit, "that the axes of H are (K, N, M)")
    return channels


def factor(H: Array) -> tuple[Array, Array, float]:
    """G (..., N, M), h (..., K, N) and the misfit |H - fit| / |H|, from H (..., K, N, M).

    For each element n, the K x M matrix of the rows n has rank one: column n of conj(h) times row n of G.
    Its top singular pair is the best such fit, and the other singular values are what is left.
    """
    if H.shape[-3] == 0 or H.shape[-1] == 0:
        raise ValueError(f"H has the wrong shape: expected (K, N, M) with K, M >= 1, found {H.shape}")
    left, values, right = np.linalg.svd(H.swapaxes(-3, -2), full_matrices=False)
    scale = np.sqrt(values[..., :1])
    G = scale * right[..., 0, :]
    h = (scale * left[..., 0]).conj().swapaxes(-2, -1)
    if not values.any():
        return G, h, 0.0
    relative = values / values.max()
    return G, h, float(np.linalg.norm(relative[..., 1:]) / np.linalg.norm(relative))


def report_misfit(misfit: float, suspects: str) -> None:
    if misfit > ROUNDING:
        warnings.warn(
            f"The cascaded channels fit Diag(conj(h_k)) G with a misfit of {100 * misfit:.3g}% of their norm "
            f"({20 * np.log10(misfit):.1f} dB), and SNRs will be those of the fit. "
            f"If noise does not explain that much, check {suspects}.",
            stacklevel=3,
        )


_ERROR_STREAM = 50  # not one of the scenario's streams, so one seed gives independent channels and errors


def estimate_channels(channels: Channels, error_ratio: float, seed: Seed = 0) -> Channels:
    """The true channels plus independent circular Gaussian errors: design on this, and score on the truth.

    `error_ratio` is the normalised mean square error, linear. An entry's error has variance `error_ratio`
    times the mean power per entry of its own link (G, or one user's h_k or f_k), half of it in the real
    part and half in the imaginary part. The error is independent of the truth, as in least squares.
    """
    check_channels(channels)
    ratio = check.number("error_ratio", error_ratio, 0)
    rng = generator(seed, _ERROR_STREAM)

    def with_error(link: Array, axis: int | None) -> Array:
        power = np.mean(np.abs(link) ** 2, axis=axis, keepdims=True) if link.size else 0.0
        return link + np.sqrt(ratio * power) * gaussian(rng, *link.shape)

    # The order of these three draws is part of what a seed means.
    f = with_error(channels.f, axis=1)
    h = with_error(channels.h, axis=1)
    G = with_error(channels.G, axis=None)
    return Channels(G, h, f, channels.noise_power)
