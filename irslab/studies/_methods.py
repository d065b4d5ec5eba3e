"""The built-in methods, which a sweep knows by name.

Each is a function of a `Trial`, like a user's own method. The table `NAMED` also says what each one requires,
so that a sweep can refuse an impossible combination before any work.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import Stream, generator
from irslab.model._problems import Downlink, MaxMin, SumRate
from irslab.model._surfaces import Surface, UnitModulus
from irslab.solvers._bounds import certified_gap_db, design_bound, upper_bound
from irslab.solvers._design import design, downlink_beams, least_power
from irslab.solvers._solve import solve
from irslab.solvers.core import _limits
from irslab.solvers.core._limits import Network, check_size
from irslab.solvers.core._results import Bound, Solution
from irslab.solvers.search._exact import cover_of_signs
from irslab.studies._scores import Record, score_design, with_best_beams
from irslab.studies._trial import Method, Question, Trial

_BOUND_TOLERANCE = 1e-3  # of the proved least power: the default of `design_bound`, which is 0.004 dB


class Need(NamedTuple):
    """A condition that a method puts on the question, and the end of the error message if it is not met."""

    is_met: Callable[[Question], bool]
    refusal: str


_MAX_MIN = Need(lambda q: not isinstance(q.objective, SumRate), "takes MaxMin only, and not SumRate")
_POWER = Need(lambda q: q.targets is None, "works at a given power, and takes no targets")
_TARGETS = Need(lambda q: q.targets is not None, "needs targets: pass targets= (linear) or targets_db=")
_DOWNLINK = Need(lambda q: q.mode == "downlink", 'needs mode="downlink"')
_FEW_USERS = Need(lambda q: q.n_users <= q.n_antennas, "needs no more users than antennas")
_CIRCLE = Need(
    lambda q: q.surface.has_unit_circle, 'needs a surface with every unit phase; "admm" projects onto any'
)
_PAPER = (_POWER, _MAX_MIN)  # the paper's question: the largest min SNR at a given power


def _check_paper_size(network: Network, mode: str) -> None:
    """The limits of ADMM and the relaxations, which in downlink hold a row for every pair of users."""
    check_size(network, mode)
    if mode == "downlink":
        _limits.check_interference_size(network.n_elements, network.n_users, 'Use "auto" or "joint".')


class Named(NamedTuple):
    """A built-in method: its function, what it needs of the question, and its check of the network's size."""

    run: Method
    needs: tuple[Need, ...] = ()
    check_size: Callable[[Network, str], None] | None = None


def _solve(t: Trial, method: str, surface: Surface | None = None, **options: Any) -> Solution:
    """Optimise phi for the trial's fixed beams, on the trial's surface unless another is given."""
    return solve(t.problem, method, surface or t.surface, seed=t.seed, objective=t.objective, **options)


def _design(t: Trial, method: str) -> Solution:
    """Optimise the beams and phi together, at the trial's power."""
    return design(t.channels, t.mode, t.power, method, t.surface, t.seed, objective=t.objective)


def _joint(t: Trial) -> Solution:
    """Joint design for either kind of question: the best objective, or the least power under targets."""
    if t.targets is None:
        return _design(t, "auto")
    return least_power(t.channels, t.mode, t.targets, surface=t.surface, seed=t.seed)


def _random_phi(t: Trial) -> Array:
    """Uniformly random phases, projected onto the trial's surface. All methods of a trial get the same."""
    turns = generator(t.seed, Stream.RANDOM_PHASES).random(t.channels.n_elements)
    return t.surface.project(np.exp(2j * np.pi * turns))


def _baseline_beams(t: Trial, method: str) -> Record:
    """Random phases, with beams from one of the textbook methods of `downlink_beams`.

    Only zero forcing takes targets. Without interference, every SNR is proportional to the power. So beams of
    1 W that give all users the same share of their targets need only be divided by the root of that share.
    """
    phi = _random_phi(t)
    if t.targets is None:
        beams = downlink_beams(t.channels, t.power, phi, method=method, objective=t.objective)
        return score_design(t, beams, phi)
    beams = downlink_beams(t.channels, 1.0, phi, method=method, objective=MaxMin(t.targets))
    share = MaxMin(t.targets).value(Downlink(t.channels, beams).snr(phi))
    return score_design(t, beams / np.sqrt(check.positive("the weakest user's SNR", share)), phi)


def _bound(t: Trial) -> Bound:
    """The bound for the trial's fixed beams, over the true channels."""
    return upper_bound(t._true_problem, surface=t.surface, objective=t.objective)


def _joint_bound(t: Trial) -> Bound | Record:
    """The bound on any design for the true channels. Under targets, it is a power that every design needs.

    The search for that power starts from a design that meets the targets, so it fails if none is found.
    """
    channels = t._true_channels
    if t.targets is None:
        return design_bound(channels, t.mode, t.power, surface=t.surface, objective=t.objective)
    found = least_power(channels, t.mode, t.targets, surface=t.surface, seed=t.seed)
    needed = found.power / 10 ** (certified_gap_db(channels, found, _BOUND_TOLERANCE) / 10)
    return Record(power=needed, objective_value=needed)


NAMED: dict[str, Named] = {
    "auto": Named(lambda t: _solve(t, "auto"), (_POWER,), check_size),
    "admm": Named(lambda t: _solve(t, "admm"), _PAPER, _check_paper_size),
    "admm_projected": Named(
        lambda t: _solve(t, "admm", UnitModulus()), (*_PAPER, _CIRCLE), _check_paper_size
    ),
    "scheme1": Named(lambda t: _solve(t, "sdr"), _PAPER, _check_paper_size),
    "scheme2": Named(lambda t: _solve(t, "sdr", recovery="eigenvector"), _PAPER, _check_paper_size),
    "exact": Named(lambda t: _solve(t, "exact"), _PAPER, check_size),
    "bound": Named(_bound, _PAPER, _check_paper_size),
    "no_surface": Named(lambda t: score_design(t, t.problem._beams, None), (_POWER,)),
    "alternating": Named(lambda t: _design(t, "alternating"), _PAPER, _check_paper_size),
    "joint": Named(_joint, (), _limits.check_joint_size),
    "joint_bound": Named(_joint_bound, (_MAX_MIN,), _limits.check_joint_bound_size),
    "least_power": Named(_joint, (_TARGETS,), _limits.check_joint_size),
    "random_phases": Named(lambda t: with_best_beams(t, _random_phi(t))),
    "no_surface_optimised": Named(lambda t: with_best_beams(t, None)),
    "zero_forcing": Named(lambda t: _baseline_beams(t, "zero_forcing"), (_DOWNLINK, _FEW_USERS)),
    "maximum_ratio": Named(lambda t: _baseline_beams(t, "maximum_ratio"), (_POWER, _DOWNLINK)),
    "wmmse": Named(lambda t: _baseline_beams(t, "wmmse"), (_POWER, _DOWNLINK)),
}

# The methods that keep the trial's beams. The others choose their own.
FIXED_BEAMS = ["auto", "admm", "admm_projected", "scheme1", "scheme2", "exact", "bound", "no_surface"]


def check_named(name: str, question: Question, network: Network) -> None:
    """Refuse a built-in method that cannot answer the question, or that would refuse a network this large."""
    method = NAMED[name]
    for need in method.needs:
        if not need.is_met(question):
            raise ValueError(f"the method {name!r} {need.refusal}")
    try:
        if method.check_size:
            method.check_size(network, question.mode)
    except ValueError as refusal:
        raise ValueError(f"the method {name!r} cannot run at this size. {refusal}") from None
    if name == "exact":  # its limits depend on the surface too
        n_streams = network.n_users if question.mode == "downlink" else 1
        cover_of_signs(question.surface, network.n_elements, network.n_users, n_streams)
