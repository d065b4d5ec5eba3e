"""A problem reduced to the numbers that solvers need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import squared
from irslab.model._problems import MaxMin, Objective, Problem, check_objective, check_problem, mode_of
from irslab.solvers.core import _tuning as tuning
from irslab.solvers.core._goals import Goal, goal_for
from irslab.solvers.core._limits import check_size
from irslab.solvers.core._range import amplitude_boost, in_range, peak
from irslab.solvers.kernels._arrays import split


@dataclass(frozen=True, eq=False)
class Forms:
    """Stream j reaches user k with amplitude sum_n H[k, n] C[j, n] phi_n + D[k, j], at unit noise.

    In the paper's symbols that is alpha_{k,j}^H phi + beta_{k,j}. Users whom no phi can reach are left
    out, so that the rest are still served.
    """

    H: Array  # (K, N)
    C: Array  # (J, N)
    D: Array  # (K, J)
    own: Array  # (K,): the stream that each user wants
    reachable: Array  # a mask over the problem's users: those that are kept
    goal: Goal
    boost: float = 1.0  # the factor by which tiny amplitudes were raised; SNRs here are its square too high

    @classmethod
    def of(cls, problem: Problem, objective: Objective = MaxMin()) -> "Forms":
        check_problem(problem)
        c = problem.channels
        streams = problem._streams
        check_objective(objective, mode_of(problem), c.n_users)
        check_size(c, streams.shape[1])
        gain = c.noise_power[:, None] ** -0.5
        H = (c.h.view(float) * gain).view(complex)  # quicker than a complex product
        C = (streams.T @ c.G.T).conj()
        D = c.f @ streams.conj() * gain
        users = np.arange(c.n_users)
        own = users % len(C)
        everyone = np.ones(c.n_users, bool)
        forms = cls(H, C, D, own, everyone, goal_for(objective, everyone))
        if in_range(forms.gains):
            return forms
        keep = np.count_nonzero(forms.signal, axis=1) > 0
        boost = amplitude_boost(max(peak(H) * peak(C), peak(D)))
        return cls(boost * H[keep], C, boost * D[keep], own[keep], keep, goal_for(objective, keep), boost)

    @property
    def n_users(self) -> int:
        return self.H.shape[0]

    @property
    def n_elements(self) -> int:
        return self.H.shape[1]

    @property
    def n_streams(self) -> int:
        return self.C.shape[0]

    @cached_property
    def wanted(self) -> Array:
        """(K, J): true at each user's own stream."""
        return self.own[:, None] == np.arange(self.n_streams)

    @cached_property
    def signal(self) -> Array:
        """(K, N + 1): the rows b_k, so that user k's signal is |b_k [phi; 1]|^2."""
        one_stream = self.n_streams == 1
        rows = np.empty((self.n_users, self.n_elements + 1), complex)
        np.multiply(self.H, self.C if one_stream else self.C[self.own], out=rows[:, :-1])
        rows[:, -1] = self.D[:, 0] if one_stream else self.D[self.wanted]
        return rows

    @cached_property
    def split_signal(self) -> Array:
        return split(self.signal)

    @cached_property
    def split_paths(self) -> tuple[Array, Array]:
        """[H, D] and [C, I], split: the kernels' A and C."""
        return split(np.hstack([self.H, self.D])), split(np.hstack([self.C, np.eye(self.n_streams)]))

    @cached_property
    def gains(self) -> Array:
        """(K,): the squared length of each b_k."""
        parts = self.signal.view(float)
        with np.errstate(over="ignore"):  # `of` names the cause
            return np.vecdot(parts, parts)

    @cached_property
    def leak(self) -> Array:
        """(K, N + 1): the diagonal of each user's interference form."""
        others = ~self.wanted
        direct = (squared(self.D) * others).sum(axis=1, keepdims=True)
        return np.concatenate([squared(self.H) * (others @ squared(self.C)), direct], axis=1)

    @cached_property
    def first_softness(self) -> float:
        """The share of the interference that an ascent should see at first; see `_nulling`."""
        can_null = self.n_elements > self.n_users * (self.n_streams - 1)
        if self.n_streams == 1 or not can_null:
            return 1.0
        size = np.abs(self.signal)
        reflected_share = np.maximum(size[:, :-1].sum(axis=1) / size.sum(axis=1), 1e-9)
        curvature = np.median(self.leak[:, :-1].sum(axis=1) / reflected_share)
        return tuning.EASY_CURVATURE / curvature if curvature > tuning.HARD_CURVATURE else 1.0

    def rows(self) -> Array:
        """(K, J, N + 1): the row of every stream at every user."""
        return np.concatenate([self.H[:, None] * self.C, self.D[..., None]], axis=2)

    def amplitudes(self, V: Array) -> Array:
        """(S, K, J) for the S rows of V, each [phi; 1] or a column of the relaxation's factor."""
        if self.n_streams == 1:
            return (V @ self.signal.T)[..., None]
        return self.H @ (V[:, :-1, None] * self.C.T) + V[:, -1, None, None] * self.D

    def adjoint(self, Y: Array) -> Array:
        """(S, N + 1): the adjoint of `amplitudes`."""
        if self.n_streams == 1:
            return (Y[..., 0].conj() @ self.signal).conj()
        surface = ((Y.swapaxes(1, 2) @ self.H.conj()) * self.C.conj()).sum(axis=1)
        return np.concatenate([surface, (Y * self.D.conj()).sum(axis=(1, 2))[:, None]], axis=1)

    def powers(self, amplitudes: Array) -> tuple[Array, Array]:
        """Signal, and noise plus interference, each (S, K)."""
        power = squared(amplitudes)
        return power[:, self.wanted], 1 + (power * ~self.wanted).sum(axis=2)

    def relaxed_powers(self, amplitudes: Array) -> tuple[Array, Array]:
        """The same, each (K,), where the S rows are the columns of one factor."""
        power = squared(amplitudes).sum(axis=0)
        return np.maximum(power[self.wanted], 1e-300), 1 + power.sum(axis=1, where=~self.wanted)

    def snr(self, phis: Array) -> Array:
        """(S, K) for the S rows of `phis`."""
        if self.n_streams == 1:
            return squared(lift(phis) @ self.signal.T)
        signal, rest = self.powers(self.amplitudes(lift(phis)))
        return signal / rest

    def level(self, phis: Array) -> Array:
        """(S,): the objective."""
        return self.goal.value(self.snr(phis))

    def best(self, *phis: Array) -> Array:
        """The candidate of the highest level; the first of equals."""
        return phis[int(self.level(np.array(phis)).argmax())]

    @property
    def suits_span(self) -> bool:
        return tuning.suits_span(self.n_elements, self.n_users, self.n_streams)

    @property
    def is_anchored(self) -> bool:
        """Whether the typical user's direct path is strong beside all that the surface could add to it."""
        size = np.abs(self.signal)
        excess = size[:, -1] - tuning.WEAK_DIRECT_PATH * size[:, :-1].sum(axis=1)
        return bool(2 * (excess > 0).sum() > len(excess))

    def surface_dominates(self, phi: Array) -> bool:
        """Whether, at phi, the typical user who decides the objective hears mostly the surface."""
        weak = np.abs(self.signal[:, -1]) < tuning.ANCHORING_DIRECT_PATH * np.abs(self.signal[:, :-1] @ phi)
        if not weak.any():
            return False
        deciding = self.goal.deciding(self.snr(phi)[0], tuning.NEARLY_WORST)
        return bool(2 * np.count_nonzero(weak[deciding]) >= np.count_nonzero(deciding))

    def turns_freely(self, phi: Array) -> bool:
        """Whether the direct paths are so weak, at phi, that a common phase of the surface hardly matters."""
        direct = np.abs(self.signal[:, -1])
        reflected = np.abs(self.signal[:, :-1] @ phi)
        return bool(np.median(direct - tuning.WEAK_DIRECT_PATH * reflected) < 0)

    def is_silent(self, phi: Array) -> bool:
        """Whether some user's signal vanishes at phi, which leaves no gradient to follow."""
        signal = squared(self.signal @ lift(phi)[0])
        return bool((signal <= tuning.SILENCE * self.gains).any())


def lift(phis: Array) -> Array:
    """(S, N + 1): append the constant 1 to each phi."""
    lifted = np.empty((len(phis) if phis.ndim == 2 else 1, phis.shape[-1] + 1), complex)
    lifted[:, :-1] = phis
    lifted[:, -1] = 1
    return lifted
