"""One realisation of the three links; also from cascaded channels, and with estimation error."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Seed, Stream, Tabular, gaussian, generator

_PRODUCTS_PER_PIECE = 2e9  # a larger matrix product is made in pieces, between which Ctrl-C is noticed


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channels(Tabular):
    """One realisation of the channels between a base station, a surface and K single-antenna users.

    The base station has M antennas and the surface has N elements. If the base station sends the vector x,
    user k receives `(h_k^H Phi^H G + f_k^H) x` plus noise, where `Phi = Diag(phi)` is the setting of the
    surface and `^H` is the conjugate transpose. All entries are linear, complex amplitude gains. Each
    argument is checked, copied, and kept as a read-only attribute of the same name.

    Args:
        G: The (N, M) channel from the base station to the surface. If there is no surface, pass None for
            both G and h. They are then stored as empty arrays, with N = 0.
        h: The (K, N) channels from the surface to the users. Row k is the paper's h_k, not conjugated.
        f: The (K, M) direct channels from the base station to the users. Row k is f_k, not conjugated. None
            means that the direct paths are blocked, and is stored as zeros.
        noise_power: The noise power at the users in watts, as one number or (K,). It is stored as (K,).

    Raises:
        ValueError: If the shapes disagree, an entry is not finite, or a noise power is not positive. Also if
            only one of G and h is None, or all three links are.
    """

    G: Array
    h: Array
    f: Array
    noise_power: Array

    def __init__(
        self, G: ArrayLike | None, h: ArrayLike | None, f: ArrayLike | None, noise_power: ArrayLike
    ) -> None:
        if G is None or h is None:
            check_no_surface(G, h, f)
            f = check.array("f", f, ("K", "M"))
            G, h = np.empty((0, f.shape[1])), np.empty((f.shape[0], 0))
        G = check.array("G", G, ("N", "M"))
        h = check.array("h", h, ("K", G.shape[0]))
        users = h.shape[0]
        antennas = G.shape[1]
        if users == 0 or antennas == 0:
            raise ValueError(f"channels need K >= 1 users and M >= 1 antennas, found K={users}, M={antennas}")
        if f is None:
            f = np.zeros((users, antennas))
        f = check.array("f", f, (users, antennas))
        noise = check.per_user("noise_power", noise_power, users)
        if noise.min() <= 0:
            raise ValueError(f"noise_power must be positive (watts, not dBm), found {noise.min()}")
        vars(self).update(G=G, h=h, f=f, noise_power=noise)  # a frozen dataclass refuses `self.G = G`

    @property
    def n_elements(self) -> int:
        """The number N of elements of the surface."""
        return self.G.shape[0]

    @property
    def n_antennas(self) -> int:
        """The number M of antennas at the base station."""
        return self.G.shape[1]

    @property
    def n_users(self) -> int:
        """The number K of users."""
        return self.h.shape[0]

    def effective(self, phi: ArrayLike | None = None) -> Array:
        """The effective channel from the base station to each user, by the surface and the direct path.

        Args:
            phi: The (N,) setting of the surface. None leaves the surface out.

        Returns:
            A (K, M) array whose row k is `h_k^H Phi^H G + f_k^H`.
        """
        if phi is None:
            return self.f.conj()
        phi = check.array("phi", phi, (self.n_elements,))
        rows = (self.h * phi).conj()
        n_pieces = 1 + int(len(rows) * self.G.size / _PRODUCTS_PER_PIECE)
        return np.concatenate([piece @ self.G for piece in np.array_split(rows, n_pieces)]) + self.f.conj()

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


def check_no_surface(G: object, h: object, f: object) -> None:
    """Refuse half a surface, or no link at all. G, h and f are the links, or their names in a file."""
    if G is not None or h is not None or f is None:
        raise ValueError("channels without a surface need G=None and h=None together, and f must not be None")


ROUNDING = 1e-6  # a misfit that storage in single precision explains


def channels_from_cascaded(H: ArrayLike, f: ArrayLike | None, noise_power: ArrayLike) -> Channels:
    """Build channels from the cascaded matrices `H_k = Diag(conj(h_k)) G`, as estimators provide them.

    G and h are fitted by least squares. They are determined only up to one factor per element, which cancels
    in every SNR. To read cascaded channels from a file, use `load_channels(..., cascaded="H")`.

    Args:
        H: The (K, N, M) cascaded channels, with one matrix per user.
        f: The (K, M) direct channels, as for `Channels`, or None if the direct paths are blocked.
        noise_power: The noise power in watts, as one number or (K,).

    Returns:
        The `Channels` whose cascaded matrices are nearest to H.

    Warns:
        UserWarning: If no G and h give H exactly, as happens when H is noisy. The warning gives the size of
            the misfit.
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


def estimate_channels(channels: Channels, error_ratio: float, seed: Seed = 0) -> Channels:
    """Simulate channel estimation, by adding independent circular Gaussian errors to the true channels.

    Design on the result, and evaluate the design on the true channels. The errors are independent of the true
    channels, as they are in least-squares estimation.

    The ratio r applies to each link on its own. A cascaded channel is the product of an entry of h_k and an
    entry of G, and both have errors, so its error ratio is 2r + r^2. To simulate a normalised mean square
    error e of the cascaded channels, pass `error_ratio = sqrt(1 + e) - 1`.

    Args:
        channels: The true `Channels`.
        error_ratio: The normalised mean square error, linear. The error in an entry has a variance of
            `error_ratio` times the mean power per entry of its own link, which is G, or one user's h_k or
            f_k. Half of that variance is in the real part, and half in the imaginary part.
        seed: A non-negative integer, or a tuple of them. The errors are independent of the channels that
            `Scenario.draw` gives for the same seed.

    Returns:
        The estimated `Channels`, with the same noise power.
    """
    check_channels(channels)
    ratio = check.number("error_ratio", error_ratio, 0)
    rng = generator(seed, Stream.ESTIMATION_ERROR)

    def with_error(link: Array, axis: int | None) -> Array:
        power = np.mean(np.abs(link) ** 2, axis=axis, keepdims=True) if link.size else 0.0
        return link + np.sqrt(ratio * power) * gaussian(rng, *link.shape)

    # The order of these three draws is part of what a seed means.
    f = with_error(channels.f, axis=1)
    h = with_error(channels.h, axis=1)
    G = with_error(channels.G, axis=None)
    return Channels(G, h, f, channels.noise_power)
