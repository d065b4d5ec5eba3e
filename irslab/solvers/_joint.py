"""Joint design: the optimiser core on the surface and the transmit side at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import Downlink, Multicast, Problem
from irslab.model._random import Seed, gaussian, generator
from irslab.model._surfaces import Discrete, Ideal, Practical, Surface, UnitModulus, unit
from irslab.solvers._auto import best_turn, default_restarts, round_gradually, starts_agree, starts_on_grid
from irslab.solvers._beams import downlink_beams, multicast_beam
from irslab.solvers._core import SurfaceAscent, aligned_start, make_link
from irslab.solvers._discrete import search_alphabet
from irslab.solvers._forms import Forms, lift, squared
from irslab.solvers._limits import check_size, refuse_over
from irslab.solvers._results import Outcome, status_of
from irslab.solvers.kernels._jit import join, split
from irslab.solvers.kernels._joint import JointDownlink, JointMulticast

_STREAM = 103


@dataclass(frozen=True)
class Task:
    """The arguments of `design`, checked."""

    channels: Channels
    mode: str
    power: float
    surface: Surface
    seed: Seed

    def problem(self, phi: Array | None, seed: Seed | None = None) -> Problem:
        """The problem whose transmit beams are designed for phi."""
        if self.mode == "downlink":
            return Downlink(self.channels, downlink_beams(self.channels, self.power, phi))
        beam = multicast_beam(self.channels, self.power, phi, seed=self.seed if seed is None else seed)
        return Multicast(self.channels, beam)

    @cached_property
    def reachable(self) -> Array:
        """A mask of the users that some beam and some phi can reach."""
        c = self.channels
        return np.count_nonzero(np.hstack([c.f, c.h * c.G.any(axis=1)]), axis=1) > 0

    def served(self, problem: Problem, phi: Array) -> float:
        """The min SNR among the reachable users."""
        return float(problem.snr(phi)[self.reachable].min()) if self.reachable.any() else 0.0

    @cached_property
    def paths(self) -> tuple[Array, Array]:
        """[h, f] at unit power and noise, and [G^T, I]: the two sides of the effective channels."""
        c = self.channels
        A = (np.hstack([c.h, c.f]) * np.sqrt(self.power / c.noise_power)[:, None])[self.reachable]
        return A, np.hstack([c.G.T, np.eye(c.n_antennas)])


class JointAscent(SurfaceAscent):
    """Optimise phi together with `extra`: the split conjugate beam, or the logits of the uplink powers."""

    def __init__(self, task: Task, phi: Array, extra: Array, **shape: Any) -> None:
        A, antennas = task.paths
        users, m = len(A), len(antennas)
        V, dV = self.lay_out(lift(phi), users, extra, **shape)
        own, offset = np.zeros(users, np.intp), self.state.x.size - extra.size
        if task.mode == "multicast":
            beam = self.rows(extra.size, 1, offset)
            u, du = (v.reshape(2, 1, m) for v in (beam.x, beam.gradient))
            link = make_link(A, np.zeros((1, A.shape[1])), V, dV, own)
            self.model = JointMulticast(self.shape, link, beam, u, du, split(antennas))
            self.flops = 16 * (A.size + antennas.size)
        else:
            link, logits = make_link(A, antennas.conj(), V, dV, own), self.rows(1, users, offset)
            work = np.empty(users), np.empty((2, users, users)), np.empty((4, 2, users, m))
            self.model = JointDownlink(self.shape, link, logits, *work)
            self.flops = 16 * A.size * m + 8 * users**2 * (users + 3 * m)
        self._extra = self.state.best[offset:].reshape(extra.shape)

    def extra(self) -> Array:
        return self._extra.copy()


class _Design(NamedTuple):
    problem: Problem
    phi: Array
    converged: bool


class _Designer:
    """Joint ascents on one task. `extra` follows the latest of them."""

    extra: Array

    def __init__(self, task: Task, tol: float, max_evaluations: int, rng: np.random.Generator) -> None:
        self.task, self.tol, self.max_evaluations, self.rng = task, tol, max_evaluations, rng
        self.evaluations, self.converged = 0, True

    def ascend(self, phi: Array, **shape: Any) -> JointAscent:
        ascent = JointAscent(self.task, phi, self.extra, **shape)
        self.converged = ascent.run(self.tol, self.max_evaluations)
        self.evaluations += ascent.evaluations
        self.extra = ascent.extra()
        return ascent

    def begin(self, index: int) -> Array:
        """Set `extra` and return a phi. Start 0 leans on the direct paths; so does 1, with a relaxed beam."""
        task, rng, c, first = self.task, self.rng, self.task.channels, index == 0
        phi = unit(gaussian(rng, c.n_elements))
        rows = (c.effective(phi * (0.01 if first else 1)) / np.sqrt(c.noise_power)[:, None])[task.reachable]
        gains = np.maximum(squared(rows).sum(axis=1), 1e-300)
        if task.mode == "downlink":
            self.extra = -np.log(gains)
            return phi
        self.extra = split((unit(gaussian(rng, len(rows))) * (gains.min() ** 0.5 / gains)) @ rows)
        if index == 1:
            self.extra = self.relaxed_beam(None)
        return aligned_start(Forms.of(self.design(phi).problem), 1, rng)[0, :-1] if index < 2 else phi

    def relaxed_beam(self, phi: Array | None) -> Array:
        """Sidiropoulos's multicast beam for phi, as an `extra`."""
        return split(self.task.problem(phi)._streams[:, 0].conj() / np.sqrt(self.task.power))

    def design(self, phi: Array) -> _Design:
        """Phi with the latest multicast beam, or with its optimal downlink beams."""
        task = self.task
        if task.mode == "downlink":
            return _Design(task.problem(phi), phi, self.converged)
        beam = join(self.extra).conj()
        return _Design(
            Multicast(task.channels, beam * np.sqrt(task.power) / np.linalg.norm(beam)), phi, self.converged
        )

    def refit(self, phi: Array, afresh: bool = False) -> _Design:
        """Re-optimise the beams for phi; `afresh` starts the multicast beam from its relaxation."""
        if self.task.mode == "multicast":
            if afresh:
                self.extra = self.relaxed_beam(phi)
            surface = self.task.surface
            shape = (
                {"curve": surface}
                if isinstance(surface, Practical)
                else {"inside": isinstance(surface, Ideal)}
            )
            self.ascend(phi, free=np.zeros(len(phi), bool), **shape)
        return self.design(phi)

    def climb(self, phi: Array) -> list[_Design]:
        """Candidate designs on the task's surface, from one start."""
        surface, ascent = self.task.surface, self.ascend(phi)
        phi = ascent.phi()
        if isinstance(surface, Ideal | UnitModulus):
            found = [self.design(phi)]
            if isinstance(surface, Ideal) and ascent.pulls_inwards():
                phi = self.ascend(phi, inside=True).phi()
                found.append(self.design(phi))
            return found
        if len(phi):
            phi = best_turn(Forms.of(self.design(phi).problem), phi, surface)
        found = [self.refit(surface.project(phi))]
        if isinstance(surface, Discrete):
            phi = round_gradually(phi, surface, lambda phi, free: self.ascend(phi, free=free).phi())
        else:
            phi = self.ascend(phi, curve=surface).phi()
        return found + self.jump(phi)

    def jump(self, phi: Array) -> list[_Design]:
        """Take turns between the beams and the search, for moves that no gradient would make."""
        surface, found = self.task.surface, [self.refit(phi)]
        for _ in range(3 if len(phi) else 0):
            phi = search_alphabet(Forms.of(found[-1].problem), surface, phi, self.rng, effort=0.25)
            if isinstance(surface, Practical):
                phi = self.ascend(phi, curve=surface).phi()
            elif np.array_equal(phi, found[-1].phi):
                break
            found.append(self.refit(phi))
        return found


def joint(
    task: Task, *, restarts: int | None = None, tol: float = 3e-4, max_evaluations: int = 20_000
) -> tuple[Problem, Outcome]:
    """Climb in the beams and the surface together. The options are those of `solve(method="auto")`."""
    c, tol = task.channels, check.number("tol", tol, 1e-12, 0.5)
    if may_stop := restarts is None:
        # The multicast beam has local optima of its own, however few the users.
        small = task.mode == "multicast" and c.n_users > 1 and c.n_elements <= 64
        restarts = max(default_restarts(task.surface, c.n_elements, c.n_users), 8 if small else 0)
    restarts = check.integer("restarts", restarts)
    max_evaluations = check.integer("max_evaluations", max_evaluations, 1)
    check_size(c)
    refuse_over("N x M for joint design", c.G.size, 3e7, "Use method='alternating'.")
    if task.mode == "downlink":
        refuse_over("K for joint downlink design", c.n_users, 300, "Serve the users in groups.")
        refuse_over("N x M x K for joint downlink design", c.G.size * c.n_users, 3e8, "Use fewer antennas.")
    if not task.reachable.any() or (task.mode == "downlink" and not c.n_elements):
        phi = task.surface.project(np.ones(c.n_elements))
        return task.problem(phi), Outcome(phi, "converged")
    designer = _Designer(task, tol, max_evaluations, generator(task.seed, _STREAM))

    def level(design: _Design) -> float:
        return task.served(design.problem, design.phi)

    def best_of(designs: list[_Design]) -> _Design:
        return max(designs, key=level) if designs[1:] else designs[0]

    best = best_of(designer.climb(designer.begin(0)))
    top = level(best) if restarts else 0.0
    levels, on_grid = [top], starts_on_grid(task.surface, c.n_elements)
    while len(levels) <= restarts and not (may_stop and starts_agree(levels, c.n_elements)):
        phi = designer.begin(len(levels))
        found = best_of(designer.jump(task.surface.project(phi)) if on_grid else designer.climb(phi))
        levels.append(level(found))
        if levels[-1] > top:
            best, top = found, levels[-1]
    if task.mode == "multicast" and (restarts or isinstance(task.surface, Discrete)):
        best = best_of([best, designer.refit(best.phi, afresh=True)])
    info = {"evaluations": designer.evaluations, "starts": len(levels)}
    return best.problem, Outcome(best.phi, status_of(best.converged), info=info)
