"""What every method for fixed beams is, and what holds for them all."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irslab.model._checks import Array
from irslab.model._helpers import Seed, generator
from irslab.model._surfaces import Surface
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._results import Outcome

# A method takes (forms, surface, start, rng) and its options as keywords. It checks the options first;
# with `forms=None` there is nothing to optimise, and it returns None after that check.
Method = Callable[..., Outcome | None]

_STREAM = 100


def run_method(
    method: Method, forms: Forms, surface: Surface, start: Array | None, seed: Seed, **options: Any
) -> Outcome:
    """The method's outcome, which is never worse than the start's projection."""
    solvable = forms if forms.n_elements and forms.goal.weights.any() else None
    outcome = method(solvable, surface, start, generator(seed, _STREAM), **options)
    if outcome is None:
        outcome = Outcome(surface.project(np.ones(forms.n_elements)), "no_surface")
    elif start is not None:
        outcome = outcome._replace(phi=forms.best(outcome.phi, surface.project(start)))
    if forms.boost != 1:
        outcome = outcome.unboosted(forms.boost)
    if not forms.reachable.all():
        outcome = outcome._replace(status="unreachable_user")
    return outcome
