"""Compile all the kernels ahead of their first use, on all cores.

numba compiles a kernel when it is first called. So this runs a tiny example of each kind of solve.
"""

from collections.abc import Callable

from irslab.model._problems import Downlink, Multicast
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Discrete
from irslab.solvers._bounds import design_bound, upper_bound
from irslab.solvers._design import design
from irslab.solvers._solve import solve
from irslab.solvers.kernels._compiling import distrust_cache, listeners, uncached

_TINY = Scenario(n_elements=4, n_antennas=2, n_users=2)
_LARGE = Scenario(n_elements=1500, n_antennas=2, n_users=2)  # enough for the span variables
_CROWDED = Scenario(n_elements=16, n_antennas=2, direct_path=False)  # its relaxation has a rank over 1


def _multicast(scenario: Scenario = _TINY) -> Multicast:
    return Multicast(scenario.draw(), [1, 1])


def _downlink(amplitude: float = 0.01) -> Downlink:
    return Downlink(_TINY.draw(), [[amplitude, 0], [0, amplitude]])


# The slowest come first, so that the cores finish together.
_EXAMPLES: dict[str, Callable[[], object]] = {
    "few-bit downlink": lambda: design(_TINY.draw(), "downlink", 1, surface=Discrete(1)),
    "few-bit multicast": lambda: design(_TINY.draw(), "multicast", 1, surface=Discrete(1)),
    "high SINR": lambda: solve(_downlink(3)),
    "very high SINR": lambda: solve(_downlink(100)),
    "design bound": lambda: design_bound(_TINY.draw(), "downlink", 1),
    "matched bound": lambda: design_bound(_TINY.draw(), "multicast", 1, surface=Discrete(1)),
    "multicast design": lambda: design(_TINY.draw(), "multicast", 1),
    "balanced steps": lambda: [solve(_multicast()), solve(_downlink())],
    "downlink bound": lambda: upper_bound(_downlink()),
    "multicast bound": lambda: upper_bound(_multicast()),
    "few bits": lambda: solve(_multicast(_CROWDED), "exact", Discrete(1)),
    "admm": lambda: solve(_multicast(), "admm"),
    "large surface": lambda: solve(_multicast(_LARGE)),
    "sdr": lambda: solve(_multicast(_CROWDED), "sdr", n_samples=256),
}


def _compile(name: str, afresh: bool) -> tuple[bool, bool]:
    """Run one example in a worker. Returns whether it had to compile, and whether all could be kept."""
    if afresh:
        distrust_cache.set()
    compiled: list[bool] = []
    listeners[:] = [compiled.append]
    _EXAMPLES[name]()
    return bool(compiled), not uncached


def _in_workers(afresh: bool) -> tuple[bool, bool]:
    """`_compile` for all the examples. With two workers or more, none runs in this process."""
    from joblib import Parallel, cpu_count, delayed

    parallel = Parallel(max(cpu_count(), 2), backend="loky", batch_size=1)
    are_new, are_kept = zip(*parallel(delayed(_compile)(name, afresh) for name in _EXAMPLES))
    return any(are_new), all(are_kept)


def compile_and_repair(afresh: bool) -> bool:
    """Try every kernel, and compile them all again if one fails. Returns whether any had to be compiled.

    Damaged machine code can crash the process that runs it, so it is tried only in workers.
    """
    try:
        is_new, is_kept = _in_workers(afresh)
    except Exception:
        is_new, is_kept = _in_workers(afresh=True)
    if not is_kept:
        raise OSError("compiled solvers cannot be kept. Set NUMBA_CACHE_DIR to a folder that you can write.")
    return is_new
