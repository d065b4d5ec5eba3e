"""The methods that a sweep knows by name, and the questions that each can answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import generator
from irslab.model._problems import Downlink, SumRate
from irslab.model._surfaces import Surface, UnitModulus
from irslab.solvers._bounds import design_bound, upper_bound
from irslab.solvers._design import design, downlink_beams, least_power
from irslab.solvers._solve import solve
from irslab.solvers.core._limits import (
    Network,
    check_interference_size,
    check_joint_bound_size,
    check_joint_size,
    check_size,
)
from irslab.solvers.core._results import Solution
from irslab.studies._question import Question
from irslab.studies._scores import Delivered, delivered, with_best_beams
from irslab.studies._trial import Method, Trial

_PHASE_STREAM = 40  # of the trial's seed; the channels and the solvers use others


class Need(NamedTuple):
    """Something that a method requires of a question, and the words that refuse one without it."""

    is_met: Callable[[Question], bool]
    refusal: str


_MAX_MIN = Need(lambda q: not isinstance(q.objective, SumRate), "takes MaxMin only, and not SumRate")
_POWER = Need(lambda q: q.targets is None, "works at a given power, and takes no targets")
_TARGETS = Need(lambda q: q.targets is not None, "needs targets: pass targets=, as linear SNRs")
_DOWNLINK = Need(lambda q: q.mode == "downlink", 'needs mode="downlink"')
_FEW_USERS = Need(lambda q: q.n_users <= q.n_antennas, "needs no more users than antennas")
_CIRCLE = Need(
    lambda q: q.surface.has_unit_circle, 'needs a surface with every unit phase; "admm" projects onto any'
)


class Named(NamedTuple):
    run: Method
    needs: tuple[Need, ...] = ()


def _solve(t: Trial, method: str, surface: Surface | None = None, **options: Any) -> Solution:
    return solve(t.problem, method, surface or t.surface, seed=t.seed, objective=t.objective, **options)


def _design(t: Trial, method: str) -> Solution:
    return design(t.channels, t.mode, t.power, method, t.surface, t.seed, objective=t.objective)


def _joint(t: Trial) -> Solution:
    if t.targets is None:
        return _design(t, "auto")
    return least_power(t.channels, t.mode, t.targets, surface=t.surface, seed=t.seed)


def _random_phi(t: Trial) -> Array:
    """Uniform phases, as the trial's surface makes them. Every method of a trial gets the same."""
    turns = generator(t.seed, _PHASE_STREAM).random(t.channels.n_elements)
    return t.surface.project(np.exp(2j * np.pi * turns))


def _baseline_beams(t: Trial, method: str) -> Delivered:
    phi = _random_phi(t)
    beams = downlink_beams(t.channels, t.power, phi, method=method, objective=t.objective)
    return delivered(Downlink(t.channels, beams), phi)


NAMED: dict[str, Named] = {
    "auto": Named(lambda t: _solve(t, "auto"), (_POWER,)),
    "admm": Named(lambda t: _solve(t, "admm"), (_POWER, _MAX_MIN)),
    "admm_projected": Named(lambda t: _solve(t, "admm", UnitModulus()), (_POWER, _MAX_MIN, _CIRCLE)),
    "scheme1": Named(lambda t: _solve(t, "sdr"), (_POWER, _MAX_MIN)),
    "scheme2": Named(lambda t: _solve(t, "sdr", recovery="eigenvector"), (_POWER, _MAX_MIN)),
    "bound": Named(
        lambda t: upper_bound(t.problem, surface=t.surface, objective=t.objective), (_POWER, _MAX_MIN)
    ),
    "no_surface": Named(lambda t: delivered(t.problem, None), (_POWER,)),
    "alternating": Named(lambda t: _design(t, "alternating"), (_POWER, _MAX_MIN)),
    "joint": Named(_joint),
    "joint_bound": Named(
        lambda t: design_bound(t.channels, t.mode, t.power, surface=t.surface, objective=t.objective),
        (_POWER, _MAX_MIN),
    ),
    "least_power": Named(_joint, (_TARGETS,)),
    "random_phases": Named(lambda t: with_best_beams(t, _random_phi(t))),
    "no_surface_optimised": Named(lambda t: with_best_beams(t, None)),
    "zero_forcing": Named(lambda t: _baseline_beams(t, "zero_forcing"), (_POWER, _DOWNLINK, _FEW_USERS)),
    "maximum_ratio": Named(lambda t: _baseline_beams(t, "maximum_ratio"), (_POWER, _DOWNLINK)),
    "wmmse": Named(lambda t: _baseline_beams(t, "wmmse"), (_POWER, _DOWNLINK)),
}


def _check_fixed_size(network: Network, mode: str) -> None:
    check_size(network, network.n_users if mode == "downlink" else 1)


def _check_lifted_size(network: Network, mode: str) -> None:
    _check_fixed_size(network, mode)
    if mode == "downlink":
        check_interference_size(network.n_elements, network.n_users, 'Use "auto" or "joint".')


_SIZE_CHECKS: dict[str, Callable[[Network, str], None]] = {
    "auto": _check_fixed_size,
    "admm": _check_lifted_size,
    "admm_projected": _check_lifted_size,
    "scheme1": _check_lifted_size,
    "scheme2": _check_lifted_size,
    "bound": _check_lifted_size,
    "alternating": _check_lifted_size,
    "joint": check_joint_size,
    "least_power": check_joint_size,
    "joint_bound": check_joint_bound_size,
}


def check_fits(name: str, network: Network, mode: str) -> None:
    """Refuse a named method whose solver would refuse every draw of this size."""
    try:
        if name in _SIZE_CHECKS:
            _SIZE_CHECKS[name](network, mode)
    except ValueError as refusal:
        raise ValueError(f"the method {name!r} cannot run at this size. {refusal}") from None


def check_answers(name: str, question: Question) -> None:
    """Refuse a named method that cannot answer the question."""
    for need in NAMED[name].needs:
        if not need.is_met(question):
            raise ValueError(f"the method {name!r} {need.refusal}")
