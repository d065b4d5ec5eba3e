"""One run of a notebook: its checked parameters, and the folder that its results go to."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from irslab.classroom._execute import FOLDER_VARIABLE
from irslab.classroom._parameters import check_names, convert, declared
from irslab.classroom._style import use_style
from irslab.classroom._waiting import explain_waits
from irslab.files._output import atomic, new_folder, write_table
from irslab.studies._checkpoint import digest


class Run:
    """Saves results into a folder of this run's own, under `output_dir`."""

    def __init__(self, name: str, output_dir: str) -> None:
        self._name = name
        self._output_dir = output_dir

    @cached_property
    def folder(self) -> Path:
        given = os.environ.get(FOLDER_VARIABLE)
        return Path(given) if given else new_folder(self._output_dir, self._name)

    def path(self, name: str) -> Path:
        """A free path in the folder. If a cell runs again, its files are numbered instead of replaced."""
        first = path = self.folder / name
        number = 1
        while path.exists():
            number += 1
            path = first.with_stem(f"{first.stem}-{number}")
        return path

    def save_figure(self, figure: Figure, name: str) -> None:
        """As PNG and as PDF."""
        for suffix, metadata in ("png", None), ("pdf", {"CreationDate": None}):
            with atomic(self.path(f"{name}.{suffix}")) as scratch:
                figure.savefig(scratch, dpi=200, metadata=metadata)

    def checkpoint(self, *settings: Any) -> Path:
        """A checkpoint folder for `sweep`. Runs under this `output_dir` with the same settings share it."""
        return Path(self._output_dir) / "checkpoints" / f"{self._name}-{digest(settings)[:12]}"

    def save_table(self, table: Any, name: str) -> None:
        """A DataFrame as CSV."""
        write_table(table, self.path(f"{name}.csv"))


def begin(name: str, namespace: dict[str, Any], **limits: tuple[float, float]) -> Run:
    """Check and convert a notebook's parameters in place, set the plot style, and return its `Run`.

    Call it as `begin("name", globals())`, after a cell whose first line starts with "# Parameters:".
    `limits` narrow a parameter's range for this notebook.
    """
    cells = namespace.get("In", [])
    starts = [i for i, cell in enumerate(cells) if cell.startswith("# Parameters:")]
    if not starts:
        raise RuntimeError('Run the parameters cell first: the one that starts with "# Parameters:".')
    parameters = declared(cells[starts[-1]])
    for cell in cells[starts[-1] + 1 :]:
        if cell.startswith("# Parameters\n"):  # papermill's, which takes any name without complaint
            check_names(declared(cell), parameters)
    for key, parameter in parameters.items():
        namespace[key] = convert(key, namespace[key], parameter, limits.get(key))
    use_style()
    explain_waits()
    return Run(name, namespace.get("output_dir", "outputs"))
