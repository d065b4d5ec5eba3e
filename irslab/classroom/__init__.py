"""What a notebook shows: checked parameters, plots, tables, explorers and exercises.

The names in `__all__` are public, so that copies of the notebooks keep working. Each is imported on first
use, which keeps the command line quick.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "begin": "irslab.classroom._run",
    "check": "irslab.classroom._check",
    "cvxpy_sca": "irslab.studies._peers",
    "explore_admm": "irslab.classroom._explorers",
    "explore_coverage": "irslab.classroom._explorers",
    "explore_gap": "irslab.classroom._explorers",
    "explore_samples": "irslab.classroom._explorers",
    "fresh_process": "irslab.studies._benchmark",
    "fresh_sweep": "irslab.studies._benchmark",
    "kernel_rates": "irslab.studies._benchmark",
    "plot_means": "irslab.classroom._study",
    "printed_admm": "irslab.studies._peers",
    "pymanopt_circle": "irslab.studies._peers",
    "race": "irslab.studies._benchmark",
    "read_channels": "irslab.classroom._files",
    "say": "irslab.classroom._show",
    "show": "irslab.classroom._show",
    "show_claims": "irslab.classroom._study",
    "style": "irslab.classroom._style",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
