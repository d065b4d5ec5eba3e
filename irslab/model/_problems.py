"""The two problems with fixed transmit beams, and the objectives that can be maximised in them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels
from irslab.model._checks import Array
from irslab.model._helpers import Tabular


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(Tabular):
    """What both problems share. Multicast is the case of one stream, wanted by every user."""

    channels: Channels
    _streams: Array  # (M, J): the transmit beams, with one column for each message
    _mode: ClassVar[str]

    def _hold(self, channels: Channels, name: str, beams: Array) -> None:
        if not beams.any():
            raise ValueError(f"{name} is all zero: the transmit power must be positive")
        vars(self).update(channels=channels, _streams=beams.reshape(len(beams), -1))

    @property
    def _beams(self) -> Array:
        """The beams in the shape in which they were given."""
        return self._streams[:, 0] if self._mode == "multicast" else self._streams

    def snr(self, phi: ArrayLike | None = None) -> Array:
        """Each user's SNR for a setting of the surface, by equations (1) and (2) of the paper.

        Args:
            phi: The (N,) setting of the surface. None leaves the surface out. The paper's model applies
                `Phi^H`, so the physical reflection coefficients are `conj(phi)`.

        Returns:
            The (K,) linear SNRs. For downlink they are SINRs: the other users' beams count as interference.
        """
        return self._snr(None if phi is None else check.array("phi", phi, (self.channels.n_elements,)))

    def _snr(self, phi: Array | None) -> Array:
        channels = self.channels
        received = channels.f.dot(self._streams.conj())  # (K, J): the conjugate of stream j at user k
        if phi is not None:
            incident = channels.G.dot(self._streams).conj()  # (N, J): the same at element n
            received += channels.h.dot(phi[:, None] * incident)
        power = np.abs(received) ** 2
        if power.shape[1] == 1:
            return power[:, 0] / channels.noise_power
        others = ~np.eye(channels.n_users, dtype=bool)
        interference = power.sum(axis=1, where=others)
        return power.diagonal() / (channels.noise_power + interference)

    @property
    def alpha(self) -> Array:
        """The paper's alpha, which describes the reflected paths, scaled so that the noise power is 1.

        Its shape is (K, N) for multicast, and (K, K, N) for downlink. User k receives the amplitude
        `alpha[k].conj() @ phi + beta[k]`. For downlink that is a (K,) array, with one entry per beam.
        """
        c = self.channels
        incident = (c.G @ self._streams).T
        alpha = (c.h.conj() / np.sqrt(c.noise_power)[:, None])[:, None] * incident
        return alpha[:, 0] if isinstance(self, Multicast) else alpha

    @property
    def beta(self) -> Array:
        """The paper's beta, which describes the direct paths, scaled so that the noise power is 1.

        Its shape is (K,) for multicast, and (K, K) for downlink, with a row per user and a column per beam.
        """
        c = self.channels
        beta = c.f @ self._streams.conj() / np.sqrt(c.noise_power)[:, None]
        return beta[:, 0] if isinstance(self, Multicast) else beta

    def _facts(self) -> dict[str, Any]:
        power = np.linalg.norm(self._streams) ** 2
        return self.channels._facts() | {"power (W)": power, "min SNR, no surface": self.snr().min()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.channels})"


class Multicast(Problem):
    """The problem of choosing phi when one fixed beam carries the same message to every user.

    Pass it to `solve`, `upper_bound` or `kkt`.

    Args:
        channels: The `Channels`. They are kept as the attribute `channels`.
        beam: The (M,) transmit beam, such as `multicast_beam` returns. Its squared norm is the transmit power
            in watts, which must be positive.
    """

    _mode = "multicast"

    def __init__(self, channels: Channels, beam: ArrayLike) -> None:
        check_channels(channels)
        self._hold(channels, "beam", check.array("beam", beam, (channels.n_antennas,)))

    @property
    def beam(self) -> Array:
        """The (M,) transmit beam."""
        return self._streams[:, 0]


class Downlink(Problem):
    """The problem of choosing phi when each user has its own message, sent on its own fixed beam.

    Pass it to `solve`, `upper_bound` or `kkt`.

    Args:
        channels: The `Channels`. They are kept as the attribute `channels`.
        beams: The (M, K) transmit beams, such as `downlink_beams` returns. Column k serves user k, and
            interferes with the other users. The sum of the columns' squared norms is the transmit power in
            watts, which must be positive.
    """

    _mode = "downlink"

    def __init__(self, channels: Channels, beams: ArrayLike) -> None:
        check_channels(channels)
        self._hold(channels, "beams", check.array("beams", beams, (channels.n_antennas, channels.n_users)))

    @property
    def beams(self) -> Array:
        """The (M, K) transmit beams, with one column per user."""
        return self._streams


def problem_with(channels: Channels, beams: Array) -> Problem:
    """`Multicast` for one (M,) beam, and `Downlink` for (M, K) beams."""
    return Multicast(channels, beams) if beams.ndim == 1 else Downlink(channels, beams)


def check_problem(problem: object) -> None:
    check.instance("problem", problem, Problem, "Multicast(channels, beam) or Downlink(channels, beams)")


_WIDEST_RANGE = 1e30  # of weights and targets: 300 dB either way, so that products with SNRs stay finite


@dataclass(frozen=True, init=False)
class Objective(ABC):
    """A function of the users' linear SNRs. `weights` has one number per user; None means all 1."""

    weights: tuple[float, ...] | None

    def weights_for(self, n_users: int) -> Array:
        """The weights as an array.

        Args:
            n_users: The number K of users.

        Returns:
            The (K,) weights, which are all 1 if none were given.

        Raises:
            ValueError: If the weights are for another number of users.
        """
        if self.weights is None:
            return np.ones(n_users)
        if len(self.weights) != n_users:
            raise ValueError(
                f"weights has the wrong length: expected {n_users} users, found {len(self.weights)}"
            )
        return np.array(self.weights)

    def value(self, snr: ArrayLike) -> float:
        """Evaluate the objective.

        Args:
            snr: The (K,) linear SNRs.

        Returns:
            The objective's value: a linear ratio for `MaxMin`, and a rate in bit/s/Hz for `SumRate`.
        """
        snr = check.array("snr", snr, ("K",), real=True)
        return float(self._values(snr, self.weights_for(len(snr))))

    @abstractmethod
    def _values(self, snr: Array, weights: Array) -> Array:
        """The objective over the last axis of `snr`, unchecked. Solvers pass the users whom they serve."""


class MaxMin(Objective):
    """The default objective: maximise the worst user's SNR, or `min_k SNR_k / weights_k` with weights.

    Args:
        weights: One positive number per user, linear. A user with twice the weight is to get twice the SNR.
            None gives every user the weight 1. The attribute `weights` keeps them as a tuple, or None.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        vars(self)["weights"] = None if weights is None else _check_weights("weights", weights)

    def _values(self, snr: Array, weights: Array) -> Array:
        return (snr / weights).min(axis=-1)


class SumRate(Objective):
    """The objective of maximising the sum rate `sum_k weights_k log2(1 + SINR_k)`, in bit/s/Hz.

    It is for downlink only, with the methods "auto" and "rounding". Users with weak channels may get no
    power. There is no upper bound for this objective, but `kkt` can check that a solution is stationary.

    Args:
        weights: One non-negative number per user, not all zero. None gives every user the weight 1. The
            attribute `weights` keeps them as a tuple, or None.
    """

    def __init__(self, weights: ArrayLike | None = None) -> None:
        vars(self)["weights"] = (
            None if weights is None else _check_weights("weights", weights, allow_zero=True)
        )

    def _values(self, snr: Array, weights: Array) -> Array:
        return rates(snr) @ weights


def rates(snr: Array) -> Array:
    """log2(1 + SNR), in bit/s/Hz."""
    return np.log1p(snr) / np.log(2)


def _check_weights(name: str, given: Any, allow_zero: bool = False) -> tuple[float, ...]:
    """Weights or targets: one number per user, each within a range that the solvers can work with."""
    values = check.array(name, given, ("K",), real=True)
    if not len(values):
        raise ValueError(f"{name} is empty: give one number per user")
    if values.min() < 0:
        raise ValueError(f"{name} must not be negative, found {values.min()} at index {values.argmin()}")
    if not values.any():
        raise ValueError(f"{name} must not be all zero")
    if not (allow_zero or values.all()):
        raise ValueError(f"{name} must be positive, found zero at index {values.argmin()}. Omit that user.")
    if values.max() > _WIDEST_RANGE or values[values > 0].min() < 1 / _WIDEST_RANGE:
        raise ValueError(f"{name} must lie between {1 / _WIDEST_RANGE:.0e} and {_WIDEST_RANGE:.0e}, linear")
    return tuple(values.tolist())


def check_targets(targets: Any, n_users: int) -> Array:
    """(K,) linear SNR targets, from one number or one per user."""
    values = check.per_user("targets", targets, n_users)
    _check_weights("targets", values)
    return values


def require_max_min(objective: Objective, what: str) -> None:
    """The relaxations, and the paper's methods, are for max-min alone."""
    if not isinstance(objective, MaxMin):
        raise ValueError(f"{what} is for MaxMin alone. For SumRate use method='auto', and check it by kkt.")


def check_objective(objective: Any, mode: str, n_users: int) -> None:
    check.instance("objective", objective, Objective, "MaxMin() or SumRate()")
    if isinstance(objective, SumRate) and mode != "downlink":
        raise ValueError("SumRate is for downlink: in multicast all users get one message, at the worst rate")
    if objective.weights is not None:
        objective.weights_for(n_users)
