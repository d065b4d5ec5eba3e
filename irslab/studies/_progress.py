"""A progress bar that looks the same in a terminal, in JupyterLab and under papermill."""

import sys
from typing import Any

from tqdm import tqdm

from irslab.solvers.kernels._compiling import seconds_waited


class _Bar(tqdm):
    """A bar whose estimate of the remaining time ignores steps that are slow for reasons that will not recur.

    Those are the first step, in which workers start, and any step in which a kernel was compiled.
    """

    _waited: float | None = None

    def update(self, n: float | None = 1) -> bool | None:
        if self._waited != seconds_waited():
            self._waited = seconds_waited()
            self.unpause()
        return super().update(n)


def progress_bar(*args: Any, **options: Any) -> Any:
    """A tqdm bar in plain text, because a widget leaves nothing in a saved notebook.

    In a notebook it prints to stdout, since Jupyter shows stderr in red. It is 88 characters wide, to fit a
    notebook's cell, and is redrawn at most twice a second.
    """
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    options |= {"file": sys.stdout if in_notebook else sys.stderr, "ncols": 88, "mininterval": 0.5}
    return _Bar(*args, **options)
