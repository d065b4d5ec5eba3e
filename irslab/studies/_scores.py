"""Scoring: from whatever a method returns to the `Record` that a sweep stores.

A method may return a `Solution`, a bare phi, a `Bound` or a number. The SNRs of a design are always computed
again here, on the trial's true channels, so that all methods are measured in the same way.
An answer to another question than the trial's is scored too, and `mismatch` says how the two differ.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from irslab.model import _checks as check
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._problems import Downlink, MaxMin, Multicast, problem_with, rates
from irslab.model._surfaces import check_feasible
from irslab.solvers._design import design, least_power
from irslab.solvers.core._beams import without_surface
from irslab.solvers.core._results import Bound, Outcome, Solution, has_beams_of, measure
from irslab.solvers.proofs._verify import check_certificate
from irslab.studies._trial import Key, Trial, is_unweighted

# A design from another program may miss its constraints by that program's own tolerance.
_AMPLITUDE_SLACK = 1e-6  # how far |phi_n| may exceed 1
_TARGET_SLACK = 1e-4  # the fraction by which an SNR may fall short of its target, which is 0.0004 dB
_POWER_SLACK = 1e-3  # the fraction by which a power may differ from the trial's, which is 0.004 dB

MAX_RUNS = 2_000_000  # methods x grid points x draws; this many records take over a gigabyte

# Two computations of one run differ if any of these fields does, by this fraction. That is above rounding,
# and far below what a figure shows.
COMPARED = ["min_snr", "sum_rate", "power", "objective_value"]
TOLERANCE = 1e-6


class Record(NamedTuple):
    """The outcome of one method on one trial. A number that does not apply is NaN.

    Each field up to `build` becomes a variable of the results, as does `outage`.
    Checkpoints store the fields by position, so their order must not change.

    environment: the processor and the numerical libraries that computed the run; empty if unknown.
    mismatch: how the answer departs from the trial's question, if it does.
    warning: the first warning that the method raised, if any.
    outage: under targets, the share of the users whose SNR falls short of theirs.
    fingerprint: identifies the channels that a source function gave; empty for any other source.
    beams: "fixed" if a user's method kept the trial's beams, and "own" if it chose others; or else empty.
    """

    min_snr: float = math.nan
    seconds: float = math.nan
    status: str = "returned"
    error: str = ""
    sum_rate: float = math.nan
    power: float = math.nan
    objective_value: float = math.nan
    build: str = ""
    environment: str = ""
    mismatch: str = ""
    warning: str = ""
    outage: float = math.nan
    fingerprint: str = ""
    beams: str = ""


Runs = dict[str, dict[Key, Record]]  # the records of each method, by its label and then by trial


def score_design(trial: Trial, beams: Array, phi: Array | None, status: str = "returned") -> Record:
    """The record of what a design delivers over the true channels. A phi of None leaves the surface out.

    Under targets, its `objective_value` is the power that it uses. A design that misses a target would seem
    to save power, so that is an error, unless the method had only estimates of the channels.
    """
    snr = problem_with(trial._true_channels, beams).snr(phi)
    power = float(np.linalg.norm(beams) ** 2)
    record = Record(min_snr=float(snr.min()), status=status, sum_rate=float(rates(snr).sum()), power=power)
    if trial.targets is None:
        return record._replace(objective_value=trial.objective.value(snr))
    is_short = snr < (1 - _TARGET_SLACK) * trial.targets
    if is_short.any() and trial._truth is None:
        worst_share = (snr[is_short] / trial.targets[is_short]).min()
        raise ValueError(f"the method's design misses a target by {-to_db(worst_share):.3g} dB")
    return record._replace(objective_value=power, outage=float(is_short.mean()))


def with_best_beams(trial: Trial, phi: Array | None) -> Record:
    """What phi achieves once the beams are optimised for it. A phi of None leaves the surface out.

    A fixed surface is only one more path from the base station to each user. So it is added to the direct
    channels, and the ordinary solvers design the beams for that network, which has N = 0.
    Like any method, they see only `trial.channels`, which may be estimates.
    """
    c = trial.channels
    folded = without_surface(c.effective(phi), c.noise_power)
    if trial.targets is None:
        best = design(folded, trial.mode, trial.power, seed=trial.seed, objective=trial.objective)
    else:
        best = least_power(folded, trial.mode, trial.targets, seed=trial.seed)
    return score_design(trial, best.beams, phi, "returned" if best.status == "no_surface" else best.status)


def unpaired(answer: Any, trial: Trial) -> Any:
    """A pair (phi, beams) as the `Solution` that it stands for. Any other answer is left as it is."""
    if not (isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0])):
        return answer
    problem = (Multicast if trial.mode == "multicast" else Downlink)(trial.channels, answer[1])
    phi = check.array("the method's phi", answer[0], (trial.channels.n_elements,))
    asked = trial.objective if trial.targets is None else MaxMin(trial.targets)
    status: Any = "returned"
    return measure(problem, Outcome(phi, status), "your own", trial.surface, asked, began=0.0)


def score(answer: Any, trial: Trial) -> Record:
    """The record of a method's answer, without its time and notes. An infeasible answer is an error."""
    if isinstance(answer, Record):  # from a built-in method
        return answer
    if isinstance(answer, Bound):
        return _score_bound(answer, trial)
    if isinstance(answer, Solution):  # scored on the true channels, also if it was designed on estimates
        check_feasible("the method's phi", answer.phi, trial.surface)
        return score_design(trial, answer.beams, answer.phi, answer.status)
    if np.ndim(answer) == 0:
        value = check.number("the method's result", answer)
        is_min_snr = trial._question.measure == "min_snr"
        return Record(min_snr=value if is_min_snr else math.nan, objective_value=value)
    largest = np.abs(answer).max(initial=0)
    if largest > 1 + _AMPLITUDE_SLACK:
        raise ValueError(f"the method's phi has an amplitude of {largest:.6g}, over 1")
    check_feasible("the method's phi", answer, trial.surface)
    if trial.targets is None:
        return score_design(trial, trial.problem._beams, answer)
    return with_best_beams(trial, answer)


def _score_bound(bound: Bound, trial: Trial) -> Record:
    """The record of an upper bound, whose value is stored only under the quantities that it bounds.

    For example, a bound on a weighted objective says nothing about the unweighted min SNR.
    """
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


def whose_beams(answer: Any, trial: Trial) -> str:
    """Whether an answer is for the trial's "fixed" beams or its "own". A number does not say."""
    if isinstance(answer, Bound):
        return "fixed" if answer.power is None else "own"
    if isinstance(answer, Solution):
        is_designed = "_timed_problem" in vars(trial)  # if not, the method cannot have used those beams
        return "fixed" if is_designed and has_beams_of(answer, trial.problem) else "own"
    if np.ndim(answer) == 0:
        return ""
    return "fixed" if trial.targets is None else "own"


def mismatch(answer: Any, trial: Trial) -> str:
    """How a `Solution` or a `Bound` departs from the trial's question, in words; empty if it does not.

    A bare phi is scored with the trial's own beams, and a number does not say what it is for.
    """
    if not isinstance(answer, Solution | Bound):
        return ""
    found = []
    mode = answer.mode if isinstance(answer, Bound) else problem_with(trial.channels, answer.beams)._mode
    if mode and mode != trial.mode:
        found.append(f"for {mode}, where the sweep is {trial.mode}")
    power = answer.power if trial.targets is None else None  # under targets, the power is the result
    if power is not None and not math.isclose(power, trial.power, rel_tol=_POWER_SLACK):
        found.append(f"for a power of {power:.4g} W, where the trial has {trial.power:.4g} W")
    if isinstance(answer, Solution):
        asked = trial.objective if trial.targets is None else MaxMin(trial.targets)
        a, b = (objective.weights_for(trial.channels.n_users) for objective in (asked, answer.objective))
        # Scaling all the weights alike does not move the optimum.
        if type(asked) is not type(answer.objective) or not np.allclose(a / a.sum(), b / b.sum()):
            found.append(f"for {answer.objective}, where the sweep asks for {asked}")
    elif not found and not _holds(answer, trial):
        where = f"the trial's channels, beams and surface, {trial.surface}"
        found.append(f"for {answer.surface} that is not proved for {where}")
    return f"returned a {type(answer).__name__} {', and '.join(found)}" if found else ""


def _holds(bound: Bound, trial: Trial) -> bool:
    """Whether the bound's certificate is a proof for the trial's surface, true channels and any fixed beams.

    A bound records neither its beams nor its channels, so only its proof can tell. One for a larger surface
    than the trial's passes, since it is true.
    """
    subject = trial._true_problem if bound.power is None else trial._true_channels
    try:
        return check_certificate(subject, replace(bound, surface=trial.surface))
    except ValueError:  # the certificate has the shapes of another network
        return False
