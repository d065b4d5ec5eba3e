"""From whatever a method returns to the numbers that a sweep stores."""

import math
from typing import Any, NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._problems import MaxMin, Problem, beams_of, problem_with, rates
from irslab.model._surfaces import Ideal
from irslab.solvers._design import design, least_power
from irslab.solvers.core._results import Bound, Solution
from irslab.studies._question import is_unweighted
from irslab.studies._trial import Trial

# A design from another solver may miss these by its rounding.
_AMPLITUDE_SLACK = 1e-6  # |phi_n| <= 1
_SURFACE_SLACK = 1e-5  # the values that the surface can take
_TARGET_SLACK = 1e-4  # the targets, as a share of each


class Record(NamedTuple):
    """One run of one method. Checkpoints store the fields in this order."""

    min_snr: float = math.nan
    seconds: float = math.nan
    status: str = "returned"
    error: str = ""
    sum_rate: float = math.nan
    power: float = math.nan
    objective_value: float = math.nan
    build: str = ""


class Delivered(NamedTuple):
    """What a design gives the users: (K,) linear SNRs, for a power in watts."""

    snr: Array
    power: float
    status: str = "returned"


def delivered(problem: Problem, phi: Array | None, status: str = "returned") -> Delivered:
    return Delivered(problem.snr(phi), float(np.linalg.norm(beams_of(problem)) ** 2), status)


def with_best_beams(trial: Trial, phi: Array | None) -> Delivered:
    """With the beams optimised for a fixed phi, which is folded into the direct path. None is no surface."""
    c = trial.channels
    folded = Channels(c.G[:0], c.h[:, :0], c.effective(phi).conj(), c.noise_power)
    if trial.targets is None:
        best = design(folded, trial.mode, trial.power, seed=trial.seed, objective=trial.objective)
    else:
        best = least_power(folded, trial.mode, trial.targets, seed=trial.seed)
    return Delivered(best.snr, best.power, "returned" if best.status == "no_surface" else best.status)


def score(answer: Any, trial: Trial) -> Record:
    """The record of an answer, less its seconds."""
    if isinstance(answer, Delivered):
        return _score_design(answer, trial)
    if isinstance(answer, Bound):
        return _score_bound(answer, trial)
    if isinstance(answer, Solution):  # scored on the true channels, also if it was designed on estimates
        _check_on_surface(answer.phi, trial)
        problem = problem_with(trial.channels, answer.beams)
        return _score_design(delivered(problem, answer.phi, answer.status), trial)
    if np.ndim(answer) == 0:
        value = check.number("the method's result", answer)
        is_min_snr = trial._question.measure == "min_snr"
        return Record(min_snr=value if is_min_snr else math.nan, objective_value=value)
    largest = np.abs(answer).max(initial=0)
    if largest > 1 + _AMPLITUDE_SLACK:
        raise ValueError(f"the method's phi has an amplitude of {largest:.6g}, over 1")
    _check_on_surface(answer, trial)
    if trial.targets is None:
        return _score_design(delivered(trial.problem, answer), trial)
    return _score_design(with_best_beams(trial, answer), trial)


def _check_on_surface(phi: Any, trial: Trial) -> None:
    if trial.surface == Ideal():
        return
    distance = np.abs(phi - trial.surface.project(phi)).max(initial=0)
    if distance > _SURFACE_SLACK:
        raise ValueError(f"the method's phi lies {distance:.3g} off {trial.surface}. Use trial.surface.")


def _score_design(link: Delivered, trial: Trial) -> Record:
    if trial.targets is None:
        value = trial.objective.value(link.snr)
    else:
        level = (link.snr / trial.targets).min()
        if level < 1 - _TARGET_SLACK:  # or it would seem to save power
            raise ValueError(f"the method's design misses a target by {-to_db(level):.3g} dB")
        value = link.power
    return Record(
        min_snr=float(link.snr.min()),
        status=link.status,
        sum_rate=float(rates(link.snr).sum()),
        power=link.power,
        objective_value=value,
    )


def _score_bound(bound: Bound, trial: Trial) -> Record:
    """A bound counts only for what it bounds: a weighted one says nothing of the plain min SNR."""
    n_users = trial.channels.n_users
    same_weights = np.array_equal(bound.objective.weights_for(n_users), trial.objective.weights_for(n_users))
    on_objective = same_weights and isinstance(trial.objective, MaxMin) and trial.targets is None
    on_min_snr = is_unweighted(bound.objective)
    if not (on_objective or on_min_snr):
        raise ValueError(f"the method's bound is for {bound.objective}, which the sweep does not ask for")
    return Record(
        min_snr=bound.value if on_min_snr else math.nan,
        status=bound.status,
        objective_value=bound.value if on_objective else math.nan,
    )
