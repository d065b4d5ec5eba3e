"""`upper_bound`, `design_bound` and `certified_gap_db`: check the arguments, and ask for a proof."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._problems import MaxMin, Objective, Problem, check_problem, problem_with, require_max_min
from irslab.model._surfaces import Ideal, Surface, check_feasible, check_surface
from irslab.solvers.core._covers import CIRCLES, DISCS, MATCHED, Cover
from irslab.solvers.core._data import ProblemData, Task, checked_task
from irslab.solvers.core._limits import check_joint_bound_size, check_rows, signed_weights_fit
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Bound, Solution, has_beams_of, phi_of
from irslab.solvers.kernels._compiling import clock
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._free_beams import JointDownlinkRelaxed, JointMulticastRelaxed
from irslab.solvers.proofs._least_power import power_needed
from irslab.solvers.proofs._matched import MatchedRelaxed
from irslab.solvers.proofs._relaxation import Certificate, Relaxation, Relaxed, relax, tightest_of
from irslab.solvers.proofs._streams import StreamsRelaxed, direction_choices
from irslab.solvers.search._strategies import strategy_for


@one_thread
def upper_bound(
    problem: Problem,
    tol: float = 1e-4,
    *,
    max_evaluations: int = 20_000,
    surface: Surface = Ideal(),
    objective: Objective = MaxMin(),
) -> Bound:
    """Prove an upper bound on the min SNR that any phi can give with the problem's fixed beams.

    The bound is the optimum of a semidefinite relaxation. It holds however early the solver stops.

    Args:
        problem: A `Multicast` or a `Downlink`.
        tol: The relative accuracy to which the relaxation is solved, from 1e-9 to 0.5.
        max_evaluations: The number of gradient evaluations after which the solver stops.
        surface: The surface to bound. The default allows any phi with `|phi_n| <= 1`, so its bound holds for
            every surface. Naming another surface can only tighten the bound.
        objective: `MaxMin()`. With weights, the bound is on `min_k SNR_k / weights_k`.

    Returns:
        A `Bound`. Its `value` is linear, and its `status` says whether the tolerance was reached.

    Raises:
        ValueError: If the objective is `SumRate`, or the problem is over the library's size limits.
    """
    began = clock()
    limits = _checked_limits(tol, max_evaluations)
    check_surface(surface)
    data = ProblemData.of(problem, objective)
    require_max_min(objective, "A bound")
    facts = {"surface": surface, "objective": objective, "mode": problem._mode}
    if not all(data.reachable):
        return _bound(_zero(np.array(data.reachable), data.n_elements + 1), DISCS, began, facts)

    found = {DISCS: relax(FixedBeamsRelaxed(data), *limits).unboosted(data.boost)}
    for cover in strategy_for(surface).covers():
        substituted = problem_with(cover.substituted(problem.channels), problem._beams)
        covered = ProblemData.of(substituted, objective)
        if _can_tighten(cover, covered):
            found[cover] = relax(FixedBeamsRelaxed(covered, cover), *limits).unboosted(covered.boost)
    cover = min(found, key=lambda cover: found[cover].certificate.value)
    return _bound(found[cover], cover, began, facts)


def _can_tighten(cover: Cover, data: ProblemData) -> bool:
    """Whether a cover can give a lower bound than the discs for fixed beams, within the size limits."""
    if data.n_streams == 1:
        return cover != CIRCLES  # without interference, the discs' optimum lies on their edges
    return not cover.on_edge or signed_weights_fit(data.n_elements, data.n_streams)


def _common_beam(task: Task, cover: Cover, directions: list[Array]) -> list[Relaxed[Any]]:
    return [JointMulticastRelaxed(task)]


def _matched_beams(task: Task, cover: Cover, directions: list[Array]) -> list[Relaxed[Any]]:
    c = task.channels
    try:
        check_rows("M x K", c.n_antennas * c.n_users, c.n_elements, "")
    except ValueError:  # the bound over the discs must then do
        return []
    return [MatchedRelaxed(task, cover)]


def _duality_and_streams(task: Task, cover: Cover, directions: list[Array]) -> list[Relaxed[Any]]:
    check_joint_bound_size(task.channels, task.mode)  # the cover may have doubled N
    return [JointDownlinkRelaxed(task, cover), *(StreamsRelaxed(task, cover, U) for U in directions)]


# The relaxations of joint design, by mode and cover. Any other cover would add nothing to the discs.
_DISCS, _SIGNS = ["discs", "enclosing_disc"], ["signs", "sign_pairs", "two_states"]
_DESIGN_BOUNDS = {
    "multicast": dict.fromkeys(_DISCS, _common_beam) | dict.fromkeys(MATCHED, _matched_beams),
    "downlink": dict.fromkeys(_DISCS + _SIGNS, _duality_and_streams),
}


@one_thread
def design_bound(
    channels: Channels,
    mode: str,
    power: float,
    *,
    surface: Surface = Ideal(),
    tol: float = 1e-3,
    max_evaluations: int = 5_000,
    objective: Objective = MaxMin(),
) -> Bound:
    """Prove an upper bound on the min SNR that any beams of a given power can give with any phi.

    The bound holds however early the solver stops. Downlink has two kinds of bound, and the tighter one is
    returned. One uses uplink duality. The other counts the streams that the channels can carry, and suits a G
    with a line of sight. Multicast has a second kind too on a surface with one bit or two states, which gives
    each user its own matched beam. The manual's page on bounds (docs/bounds.md) says how tight they are.

    Args:
        channels: One `Channels`.
        mode: "multicast" or "downlink".
        power: The total transmit power, in watts.
        surface: The surface to bound. Where nothing tighter is known for it, the result is the bound for
            `|phi_n| <= 1`, and its `relaxation` is "discs".
        tol: The relative accuracy to which the relaxation is solved, from 1e-9 to 0.5.
        max_evaluations: The number of gradient evaluations after which the solver stops.
        objective: `MaxMin()`. With weights, the bound is on `min_k SNR_k / weights_k`.

    Returns:
        A `Bound`. Its `value` is linear. Its `directions` are set if it is the kind that counts streams.

    Raises:
        ValueError: If the objective is `SumRate`, or the problem is over the library's size limits.
    """
    began = clock()
    limits = _checked_limits(tol, max_evaluations)
    check_surface(surface)
    task = checked_task(channels, mode, power, 0, objective)
    require_max_min(objective, "A bound")
    check_joint_bound_size(channels, mode)
    facts = {"surface": surface, "objective": objective, "mode": mode, "power": task.power}
    downlink = mode == "downlink"
    if not task.reachable.all():
        return _bound(_zero(task.reachable, channels.n_elements + downlink, downlink), DISCS, began, facts)

    task, boost = task.in_range()
    # The bound that counts streams needs the true noise, which a boost does not keep.
    directions = direction_choices(channels.G, channels.n_users) if downlink and boost == 1 else []
    entries = []
    for cover in [DISCS, *strategy_for(surface).covers()]:
        if relaxations := _DESIGN_BOUNDS[mode].get(cover.name):
            covered = replace(task, channels=cover.substituted(channels))
            entries += [(cover, relaxed) for relaxed in relaxations(covered, cover, directions)]
    index, found = tightest_of([relaxed for _, relaxed in entries], *limits)
    return _bound(found.unboosted(boost), entries[index][0], began, facts)


def _checked_limits(tol: float, max_evaluations: int) -> tuple[float, int]:
    return check.number("tol", tol, 1e-9, 0.5), check.integer("max_evaluations", max_evaluations, 1)


def _zero(reachable: Array, n_weights: int, with_vectors: bool = False) -> Relaxation:
    """An unreachable user's signal is zero whatever is done, which proves a bound of zero."""
    weights = ~reachable / (~reachable).sum()
    vectors = np.diag(weights + 0j) if with_vectors else None
    certificate = Certificate(0.0, weights, np.zeros(n_weights), vectors)
    return Relaxation(np.empty(0), 0.0, certificate, "converged")


def _bound(found: Relaxation, cover: Cover, began: float, facts: dict[str, Any]) -> Bound:
    _, attained, certificate, status = found
    return Bound(
        **certificate._asdict(),
        attained=attained,
        status=status,
        seconds=clock() - began,
        relaxation=cover.name,
        centre=cover.centre,
        radius=cover.radius,
        **facts,
    )


def certified_gap_db(
    problem: Problem | Channels,
    solution: Solution | ArrayLike,
    tol: float = 1e-4,
    *,
    surface: Surface | None = None,
    objective: Objective | None = None,
) -> float:
    """Prove how far a max-min solution can be from the global optimum, in dB.

    The gap is the ratio of an upper bound to what the solution reaches. The true distance to the optimum may
    be smaller, because the bound need not be tight.

    Args:
        problem: A `Multicast` or a `Downlink`, to compare with any phi under that problem's beams. Or
            `Channels`, to compare with any phi and any beams of the solution's power.
        solution: A `Solution`. With a `Multicast` or a `Downlink` it may also be an (N,) phi.
        tol: The relative accuracy to which the bound is computed.
        surface: The surface whose settings are compared. With a problem the default is `Ideal()`, with a
            warning if the solution is for another surface. With channels it is the solution's own surface.
        objective: By default it is the solution's own, or `MaxMin()` if `solution` is an array.

    Returns:
        The most, in dB, by which the objective could be raised. For channels and a solution from
        `least_power`, it is the most by which the power could be lowered. It is never negative.

    Raises:
        ValueError: If the surface does not allow the solution's phi, if the solution has other beams than the
            problem, or if the objective is `SumRate`.
    """
    if objective is None:
        objective = solution.objective if isinstance(solution, Solution) else MaxMin()
    options: dict[str, Any] = {"objective": objective, "tol": tol}
    if isinstance(problem, Channels):
        check.instance("solution", solution, Solution, "what design returns, which includes the beams")
        assert isinstance(solution, Solution)
        return _joint_gap_db(problem, solution, solution.surface if surface is None else surface, options)
    check_problem(problem)
    if surface is None and isinstance(solution, Solution) and solution.surface != Ideal():
        text = f"this gap is to Ideal(), but the solution is for {solution.surface}. Pass surface= to choose."
        warnings.warn(text, stacklevel=2)
    surface = Ideal() if surface is None else surface
    phi = _feasible_phi(solution, problem.channels, surface)
    if isinstance(solution, Solution) and not has_beams_of(solution, problem):
        raise ValueError(
            "this solution has other beams than the problem, and a problem's gap holds for its own beams. "
            "For a design, pass the channels in place of the problem; or pass solution.phi."
        )
    bound = upper_bound(problem, surface=surface, **options)
    return _gap_db(bound.value, objective.value(problem.snr(phi)))


def _joint_gap_db(channels: Channels, solution: Solution, surface: Surface, options: dict[str, Any]) -> float:
    phi = _feasible_phi(solution, channels, surface)
    problem = problem_with(channels, solution.beams)
    reached = options["objective"].value(problem.snr(phi))

    def bound_at(power: float) -> float:
        return design_bound(channels, problem._mode, power, surface=surface, **options).value

    if solution.method == "least_power":
        return _gap_db(solution.power, power_needed(bound_at, solution.power, options["tol"]))
    return _gap_db(bound_at(solution.power), reached)


def _feasible_phi(solution: Solution | ArrayLike, channels: Channels, surface: Surface) -> Array:
    check_surface(surface)
    phi = phi_of("phi", solution, channels.n_elements)
    check_feasible("phi", phi, surface)
    return phi


def _gap_db(bound: float, reached: float) -> float:
    return max(0.0, float(to_db(bound) - to_db(reached))) if bound else 0.0
