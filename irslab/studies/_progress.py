"""A progress bar that looks the same in a terminal, in JupyterLab and under papermill."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(*args: Any, **options: Any) -> Any:
    """Plain text, as a widget leaves nothing in a saved notebook; on stdout there, as stderr shows red."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    options |= {"file": sys.stdout if in_notebook else sys.stderr, "ncols": 88, "mininterval": 0.5}
    return tqdm(*args, **options)
