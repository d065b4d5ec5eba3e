"""A progress bar that looks the same in a terminal, in JupyterLab and under papermill."""

import math
import sys
from typing import Any

from tqdm import tqdm

from irslab.solvers.kernels._compiling import seconds_waited

_WIDTH = 79  # characters. A bar that is wider than the terminal takes a new line at every redraw.
_LONG_WAIT = 0.1  # seconds. Compiling takes longer, and finding that a package is loaded takes far less.
_FORMAT = "{desc}: {n}/{total} {unit}s |{bar}| {elapsed}, {remaining} left"


class _Bar(tqdm):
    """A bar whose estimate of the remaining time ignores steps that are slow for reasons that will not recur.

    Those are the first step, in which workers start, and any step in which a kernel was compiled.
    """

    _waited = -math.inf

    def update(self, n: Any = 1) -> bool | None:
        if seconds_waited() - self._waited > _LONG_WAIT:
            self.unpause()  # this also puts off the next redraw
        self._waited = seconds_waited()
        return super().update(n)


def progress_bar(label: str, items: Any = None, **options: Any) -> Any:
    """A tqdm bar in plain text, because a widget leaves nothing in a saved notebook.

    The label says what is being waited for. In a notebook the bar prints to stdout, since Jupyter shows
    stderr in red. It is redrawn at most twice a second.
    """
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    options["file"] = sys.stdout if in_notebook else sys.stderr
    return _Bar(items, desc=label, bar_format=_FORMAT, ncols=_WIDTH, mininterval=0.5, **options)
