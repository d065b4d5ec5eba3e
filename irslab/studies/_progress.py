"""A progress bar that looks the same in a terminal, in JupyterLab and under papermill."""

import sys
from typing import Any

from tqdm import tqdm

from irslab.solvers.kernels._compiling import seconds_waited


class _Bar(tqdm):
    """Its estimate leaves out the first step, in which workers start, and any step that compiled."""

    _waited: float | None = None

    def update(self, n: float | None = 1) -> bool | None:
        if self._waited != seconds_waited():
            self._waited = seconds_waited()
            self.unpause()
        return super().update(n)


def progress_bar(*args: Any, **options: Any) -> Any:
    """Plain text, as a widget leaves nothing in a saved notebook; on stdout there, as stderr shows red."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    options |= {"file": sys.stdout if in_notebook else sys.stderr, "ncols": 88, "mininterval": 0.5}
    return _Bar(*args, **options)
