"""What a notebook shows: figures, tables, explorers, and the checks of its exercises.

The names in `__all__` are public, so that the copies of the notebooks that students hold keep working.
A name's module is imported only when the name is first used. The command line, and the process that marks
an exercise, therefore start without loading Matplotlib or the widgets.
"""

from importlib import import_module
from typing import Any

# The public names, under the module that defines them.
_NAMES_IN = {
    "irslab.classroom._channels": ["check_convention", "read_channels", "show_links"],
    "irslab.classroom._explorers": ["explore_admm", "explore_coverage", "explore_gap", "explore_samples"],
    "irslab.classroom._run": ["begin"],
    "irslab.classroom._show": [
        "plot_means",
        "downlink_design_bounds",
        "relaxation_spectrum",
        "say",
        "show",
        "show_claims",
        "style",
    ],
    "irslab.classroom.exercises": ["assert_passes", "check", "exercise", "use"],
    "irslab.benchmark._joint_peers": ["cvxpy_design_bound", "pan_channels", "wmmse_pymanopt"],
    "irslab.benchmark._peers": ["cvxpy_sca", "printed_admm", "pymanopt_circle"],
    "irslab.benchmark._timers": ["fresh_process", "fresh_sweep", "kernel_rates", "race"],
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
