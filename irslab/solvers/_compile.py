"""Compile all the kernels ahead of their first use, on all cores.

numba compiles a kernel when it is first called. So this runs a tiny example of each kind of solve.
"""

from collections.abc import Callable
from functools import cache

from irslab.model._problems import Downlink, Multicast
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Discrete
from irslab.solvers._bounds import design_bound, upper_bound
from irslab.solvers._design import design
from irslab.solvers._solve import solve
from irslab.solvers.kernels._compiling import listeners, uncached
from irslab.solvers.paper._beams import multicast_beam

_TINY = Scenario(n_elements=4, n_antennas=2, n_users=2)
_LARGE = Scenario(n_elements=1500, n_antennas=2, n_users=2)  # enough for the span variables
_CROWDED = Scenario(n_elements=16, n_antennas=2, direct_path=False)  # its relaxation has a rank over 1


def _multicast(scenario: Scenario = _TINY) -> Multicast:
    return Multicast(scenario.draw(), [1, 1])


def _downlink() -> Downlink:
    return Downlink(_TINY.draw(), [[0.01, 0], [0, 0.01]])


# The slowest come first, so that the cores finish together.
_EXAMPLES: dict[str, Callable[[], object]] = {
    "downlink design": lambda: design(_TINY.draw(), "downlink", 1),
    "design bound": lambda: design_bound(_TINY.draw(), "downlink", 1),
    "multicast design": lambda: design(_TINY.draw(), "multicast", 1),
    "balanced steps": lambda: [solve(_multicast()), solve(_downlink()), multicast_beam(_TINY.draw(), 1)],
    "downlink bound": lambda: upper_bound(_downlink()),
    "multicast bound": lambda: upper_bound(_multicast()),
    "few bits": lambda: solve(_multicast(), surface=Discrete(1)),
    "admm": lambda: solve(_multicast(), "admm"),
    "large surface": lambda: solve(_multicast(_LARGE)),
    "sdr": lambda: solve(_multicast(_CROWDED), "sdr", n_samples=256),
}


class _NotCached(Exception):
    """Interrupts an example that would have to compile."""


def _refuse(can_keep: bool) -> None:
    raise _NotCached


def _run(name: str) -> None:
    _EXAMPLES[name]()


def _is_cached(name: str) -> bool:
    listeners.insert(0, _refuse)
    try:
        _run(name)
    except _NotCached:
        return False
    finally:
        listeners.remove(_refuse)
    return True


@cache
def compile_all() -> int:
    """Put every kernel into the cache, if that can be written. Returns how many examples had to compile."""
    from joblib import Parallel, delayed

    missing = [] if uncached else [name for name in _EXAMPLES if not _is_cached(name)]
    if missing:
        for listener in listeners:
            listener(True)
        Parallel(-1, batch_size=1)(map(delayed(_run), missing))
    return len(missing)
