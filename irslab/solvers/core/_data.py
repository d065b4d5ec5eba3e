"""A problem reduced to the numbers that solvers need: `ProblemData` for fixed beams, `Task` for free ones.

**Notation.** Throughout the solvers there are K users, N elements, M antennas and J streams. Multicast has
one stream, and downlink has one for each user. A *path* is one of the N ways by an element, or a direct one.
These letters mean the same in every file. Their amplitudes are the conjugates of what the users receive:

    G  (N, M)      from the antennas to the elements, as in `Channels`
    H  (K, N)      from the elements to the users: the `Channels`' h, over each user's noise amplitude
    F  (K, M)      from the antennas directly to the users: f, likewise. With free beams, H and F also include
                   the root of the power, so that the beams have unit length.
    E  (K, M)      the effective channels, H Diag(phi) conj(G) + F
    C  (J, N)      each stream's wave on each element: row j is conj(G beam_j)
    D  (K, J)      each stream's direct amplitude at each user: column j is F conj(beam_j)
    B  (K, N + 1)  the row with which each user's own stream arrives as B_k [phi; 1]
    A              every path's channel to each user: [H, D] for fixed beams, and [H, F] for free ones. Beside
                   A, the matrix C goes on over the direct paths, as [C, I].
    V  (rank, N + 1)  [phi; 1] as one row, or a factor of the relaxation
    Z, Y           the waves that leave along each path, and the amplitudes that the users receive

Kernels lay Y out as (streams, K), and Python code and tabu search as (K, streams). With free beams each
antenna counts as a stream, so Y is then the transpose of E. Other letters, such as S, t and Psi, are defined
by the file that uses them. `split_B` is B with its real and imaginary parts apart, as the kernels take it.
The paper's methods use its own symbols instead: alpha_{k,j}^H is H[k] * C[j], and beta is D.

**Range.** Both classes keep their numbers within the range of double precision. Far under 0 dB, interference
is lost in the rounding of the noise, and the best design no longer depends on the power. So a problem with
tiny SNRs is solved with all its amplitudes raised by a factor, the *boost*, at which their squares do not
underflow.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, check_seed, squared
from irslab.model._problems import MaxMin, Objective, Problem, check_objective, check_problem
from irslab.model._surfaces import Surface
from irslab.solvers.core._limits import check_sizes
from irslab.solvers.kernels._compiling import call
from irslab.solvers.kernels._products import TINY, Split, join, split
from irslab.solvers.kernels._setup import aligned_phases, signal_rows, weak_direct_paths

_LEAST_AMPLITUDE = 1e-20  # of the strongest path, over the noise: its SNR is then 1e-40
_MOST_AMPLITUDE = 1e30  # fourth powers of SNRs must stay finite

# A direct path under this share of the reflected one no longer fixes the surface's common phase.
_WEAK_DIRECT_PATH = 0.25

# From this many elements, in all and for each user, multicast was measured to need methods of its own.
_LARGE_SURFACE = 1500
_LARGE_SURFACE_PER_USER = 100

_STIFF = 0.6  # past this stiffness, balanced steps with a diagonal metric were measured to crawl

_SILENCE = 1e-20  # a signal under this share of the user's total gain counts as none


@dataclass(eq=False)
class ProblemData:
    """Stream j reaches user k with the amplitude sum_n H[k, n] C[j, n] phi_n + D[k, j], at unit noise.

    Users whom no phi can reach are left out, so that the rest are still served.
    """

    h: Array  # (K, N): from each element to each user, before scaling
    scale: Array  # (K,): 1 over each user's noise amplitude
    C: Array  # (J, N): from each stream's beam to each element
    D: Array  # (K, J): the direct paths
    split_B: Split
    gains: Array  # (K,): the squared length of each row of B: the user's mean signal under random phases
    own: Array  # (K,): the stream that each user wants
    objective: Objective
    weights: Array  # (K,): the objective's weights of the users who are kept
    reachable: list[bool]  # for each of the problem's users, whether it is kept
    boost: float = 1.0  # SNRs here are too high by its square

    def __post_init__(self) -> None:
        self.n_users, self.n_elements = self.h.shape
        self.n_streams = len(self.C)

    @classmethod
    def of(cls, problem: Problem, objective: Objective = MaxMin()) -> "ProblemData":
        check_problem(problem)
        c = problem.channels
        streams = problem._streams
        K, J = len(c.h), streams.shape[1]
        check_objective(objective, problem._mode, K)
        check_sizes(*c.G.shape, K, J)
        scale, C, D, B, gains = call(signal_rows, c.G.dot(streams), c.h, c.f, c.noise_power, streams)
        own = np.arange(K) if J > 1 else np.zeros(K, np.intp)
        data = cls(c.h, scale, C, D, B, gains, own, objective, objective.weights_for(K), [True] * K)
        listed = gains.tolist()  # a few numbers are handled sooner as a list
        is_in_range = _LEAST_AMPLITUDE**2 < min(listed) and sum(listed) < _MOST_AMPLITUDE**2
        return data if is_in_range else data._in_range()

    def _in_range(self) -> "ProblemData":
        """The problem without its unreachable users, and with any boost that it needs."""
        keep = np.count_nonzero(self.split_B, axis=(0, 2)) > 0
        boost = amplitude_boost(max(peak(self.h * self.scale[:, None]) * peak(self.C), peak(self.D)))
        B = boost * self.split_B.compress(keep, axis=1)
        return replace(
            self,
            h=self.h[keep],
            scale=boost * self.scale[keep],
            D=boost * self.D[keep],
            split_B=B,
            gains=(B**2).sum(axis=(0, 2)),
            own=self.own[keep],
            weights=self.weights[keep],
            reachable=keep.tolist(),
            boost=boost,
        )

    @cached_property
    def H(self) -> Array:
        """(K, N): from each element to each user, at unit noise."""
        return (self.h.view(float) * self.scale[:, None]).view(complex)  # quicker than a complex product

    @cached_property
    def B(self) -> Array:
        """(K, N + 1): user k's signal is |B_k [phi; 1]|^2."""
        return join(self.split_B)

    @property
    def is_trivial(self) -> bool:
        """Whether there is nothing to optimise: no element, or no user who counts."""
        return not (self.n_elements and any(self.weights.tolist()))

    @cached_property
    def wanted(self) -> Array:
        """(K, J): true at each user's own stream."""
        return self.own[:, None] == np.arange(self.n_streams)

    @cached_property
    def split_sides(self) -> tuple[Split, Split]:
        """A = [H, D], and [C, I]: the channels with each stream's direct path as one more column."""
        return split(np.hstack([self.H, self.D])), split(np.hstack([self.C, np.eye(self.n_streams)]))

    @cached_property
    def leak(self) -> Array:
        """(K, N + 1): the interference at each user from each element alone, and from the direct path."""
        others = ~self.wanted
        direct = (squared(self.D) * others).sum(axis=1, keepdims=True)
        return np.concatenate([squared(self.H) * (others @ squared(self.C)), direct], axis=1)

    @cached_property
    def stiffness(self) -> float:
        """The curvature that interference gives a typical user's log SINR, over that which its signal gives.

        It is zero for multicast, and grows with the SINR.
        """
        if self.n_streams == 1:
            return 0.0
        size = np.abs(self.B)
        reflected_share = np.maximum(size[:, :-1].sum(axis=1) / size.sum(axis=1), 1e-9)
        return median((self.leak[:, :-1].sum(axis=1) / reflected_share).tolist())

    @property
    def is_stiff(self) -> bool:
        """Whether interference couples the elements so strongly that a step must allow for that."""
        return self.n_streams > 1 and self.stiffness > _STIFF

    @cached_property
    def streams_are_independent(self) -> bool:
        """False with K > M, or if all streams take the same line of sight. Interference must then remain."""
        sent = np.hstack([self.C * peak(self.H), self.D.T])
        return bool(np.linalg.matrix_rank(sent @ sent.conj().T, hermitian=True) == self.n_streams)

    def substituted(self, centre: complex, radii: list[complex]) -> "ProblemData":
        """The problem in psi, for a `Cover` with this centre and these radii."""
        D = self.D + centre * self.H @ self.C.T
        B = split(np.column_stack([*(radius * self.B[:, :-1] for radius in radii), D[self.wanted]]))
        h, C = np.hstack([radius * self.h for radius in radii]), np.tile(self.C, len(radii))
        return replace(self, h=h, C=C, D=D, split_B=B, gains=(B**2).sum(axis=(0, 2)))

    def rows(self) -> Array:
        """(K, J, N + 1): the row that gives each stream's amplitude at each user from [phi; 1]."""
        return np.concatenate([self.H[:, None] * self.C, self.D[..., None]], axis=2)

    def amplitudes(self, V: Array) -> Array:
        """(R, K, J) for the R rows of V. Each row is a [phi; 1], or a row of the relaxation's factor."""
        if self.n_streams == 1:
            return (V @ self.B.T)[..., None]
        return self.H @ (V[:, :-1, None] * self.C.T) + V[:, -1, None, None] * self.D

    def adjoint(self, Y: Array) -> Array:
        """(R, N + 1): the adjoint of `amplitudes`."""
        surface = ((Y.swapaxes(1, 2) @ self.H.conj()) * self.C.conj()).sum(axis=1)
        return np.concatenate([surface, (Y * self.D.conj()).sum(axis=(1, 2))[:, None]], axis=1)

    def signal_and_rest(self, power: Array) -> tuple[Array, Array]:
        """From the (..., K, J) power of each stream: each user's signal, and its noise plus interference."""
        return power[..., self.wanted], 1 + (power * ~self.wanted).sum(axis=-1)

    def relaxed_powers(self, amplitudes: Array) -> tuple[Array, Array]:
        """`signal_and_rest` in the relaxation, where the powers of a factor's rows add up."""
        signal, rest = self.signal_and_rest(squared(amplitudes).sum(axis=0))
        return np.maximum(signal, TINY), rest

    def snr(self, phis: Array) -> Array:
        """(R, K): the users' SNRs for each of the R rows of `phis`."""
        power = squared(self.amplitudes(lift(phis)))
        return power[..., 0] if self.n_streams == 1 else np.divide(*self.signal_and_rest(power))

    def values_at(self, snr: Array) -> Array:
        """The objective, over the last axis of these SNRs."""
        return self.objective._values(snr, self.weights)

    def values(self, phis: Array) -> Array:
        """(R,): the objective for each row of `phis`."""
        return self.values_at(self.snr(phis))

    def deciding_users(self, snr: Array, slack: float) -> Array:
        """A mask of the users who decide the objective: for max-min, those within a factor of the worst."""
        if isinstance(self.objective, MaxMin):
            return snr / self.weights <= slack * self.values_at(snr)
        return self.weights > 0

    def best(self, *phis: Array) -> Array:
        """The phi with the highest objective; the first, if several are equal."""
        return phis[int(self.values(np.array(phis)).argmax())]

    @property
    def is_large_multicast(self) -> bool:
        """Whether a multicast surface is so large for its users that steps in phi itself crawl."""
        is_large = self.n_elements >= max(_LARGE_SURFACE, _LARGE_SURFACE_PER_USER * self.n_users)
        return is_large and self.n_streams == 1 and self.n_users > 1

    def direct_paths_are_weak(self, phi: Array) -> bool:
        """Whether most direct paths are weak beside those that phi reflects."""
        return at_least_half(call(weak_direct_paths, self.split_B, phi, _WEAK_DIRECT_PATH))

    def aligned_phases(self, turn: float) -> Array:
        """A good start: phases that add to the users' direct paths, each turned by up to `turn` radians."""
        return call(aligned_phases, self.split_B, self.weights, self.gains, turn)

    def is_silent(self, phi: Array) -> bool:
        """Whether some user's signal vanishes at phi, which leaves no gradient to follow."""
        return bool((squared(self.B @ lift(phi)[0]) <= _SILENCE * self.gains).any())


def at_least_half(mask: Array) -> bool:
    return bool(2 * np.count_nonzero(mask) >= len(mask))


def lift(phis: Array) -> Array:
    """(R, N + 1): each of the R phis, with the constant 1 appended."""
    rows = np.atleast_2d(phis)
    return np.concatenate([rows, np.ones((len(rows), 1), complex)], axis=1)


def unlift(v: Array) -> Array:
    """The phi of a vector that is [phi; 1] up to a common phase."""
    return v[:-1] * v[-1].conj()


@dataclass(frozen=True)
class Task:
    """Channels whose transmit beams are still to be chosen, at a total power in watts."""

    channels: Channels
    mode: str
    power: float
    seed: Seed
    objective: Objective = MaxMin()

    @cached_property
    def reachable(self) -> Array:
        """A mask of the users that some beam and some phi can reach."""
        c = self.channels
        lit = c.G.any(axis=1)
        return np.logical_or(c.f.any(axis=1), c.h[:, lit].any(axis=1))

    @cached_property
    def served(self) -> Array:
        """A mask of the reachable users who count in the objective."""
        return self.reachable & (self.objective.weights_for(self.channels.n_users) > 0)

    @cached_property
    def weights(self) -> Array:
        """The objective's weights of the served users."""
        return self.objective.weights_for(self.channels.n_users)[self.served]

    @cached_property
    def user_side(self) -> Array:
        """(K, N + M): A = [H, F], for the served users."""
        c = self.channels
        gain = np.sqrt(self.power / c.noise_power)
        return (np.hstack([c.h, c.f]) * gain[:, None])[self.served]

    @cached_property
    def antenna_side(self) -> Array:
        """(M, N + M): [G^H, I], which is C if each antenna sends a stream of its own."""
        return np.hstack([self.channels.G.conj().T, np.eye(self.channels.n_antennas)])

    @cached_property
    def split_sides(self) -> tuple[Split, Split]:
        """Both sides as the kernels take them. Multicast's take `antenna_side` conjugated."""
        antennas = self.antenna_side if self.mode == "downlink" else self.antenna_side.conj()
        return split(self.user_side), split(antennas)

    def gains(self) -> Array:
        """Each served user's mean SNR if it had all the power, under random phases."""
        return squared(self.user_side) @ squared(self.antenna_side).sum(axis=0)

    def value(self, problem: Problem, phi: Array) -> float:
        """The objective among the served users."""
        snr = problem._snr(phi)[self.served]
        return float(self.objective._values(snr, self.weights)) if len(snr) else 0.0

    def on(self, surface: Surface) -> "Task":
        """The task as this surface leaves it. No path goes by way of one that can only absorb."""
        c = self.channels
        return (
            self if surface._reflects else replace(self, channels=Channels(c.G, 0 * c.h, c.f, c.noise_power))
        )

    def in_range(self) -> tuple["Task", float]:
        """The task with its power raised by the square of the boost, and that boost."""
        c = self.channels
        strongest = max(peak(c.h) * peak(c.G), peak(c.f)) * self.power**0.5 / c.noise_power.min() ** 0.5
        boost = amplitude_boost(strongest)
        return (self if boost == 1 else replace(self, power=self.power * boost * boost)), boost


def checked_task(channels: Channels, mode: str, power: float, seed: Seed, objective: Objective) -> Task:
    check_channels(channels)
    check.choice("mode", mode, ["multicast", "downlink"])
    check_objective(objective, mode, channels.n_users)
    return Task(channels, mode, check.positive("power", power), check_seed(seed), objective)


def amplitude_boost(strongest: float) -> float:
    """The factor on all amplitudes that brings the strongest path into range. It is usually 1."""
    if not strongest <= _MOST_AMPLITUDE:
        raise ValueError(
            f"a path arrives over {20 * math.log10(_MOST_AMPLITUDE):.0f} dB above the noise. "
            "Check the units: powers are in watts, and channels are linear amplitudes."
        )
    return _LEAST_AMPLITUDE / strongest if 0 < strongest < _LEAST_AMPLITUDE else 1.0


def peak(values: Array) -> float:
    """The largest real or imaginary part, which is within a factor of 1.5 of the largest magnitude."""
    return float(np.abs(values.ravel(order="K").view(float)).max(initial=0))
