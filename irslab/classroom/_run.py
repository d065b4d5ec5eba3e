"""Every notebook calls `begin`, which checks its parameters and returns the `Run` that saves its results."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from irslab.classroom._show import readable_names, use_style
from irslab.classroom._stale import PARAMETERS_CELL, watch
from irslab.files._output import atomic, new_folder, write_table
from irslab.runner._execute import FOLDER_VARIABLE
from irslab.runner._notebooks import marked_as_ours
from irslab.runner._parameter_files import as_yaml, save_parameters
from irslab.runner._parameters import check_names, convert, declared
from irslab.runner._progress import explain_waits
from irslab.runner._scenario import refuse_clash
from irslab.studies._checkpoint import digest, plain
from irslab.studies._sweep import notebook_parameters


class Run:
    """The place where one run of a notebook saves its figures and tables. `begin` makes it.

    No method replaces a file, so running a cell or a notebook again never loses an earlier result.
    """

    def __init__(self, name: str, output_dir: str, parameters_yaml: str) -> None:
        self._name = name
        self._parameters_yaml = parameters_yaml
        self._output_dir = output_dir

    @cached_property
    def folder(self) -> Path:
        """The folder for this run's results.

        Under `irslab run`, it is the folder that holds the executed notebook. Otherwise it is a new folder
        under `output_dir`, named after the notebook and the time, and made when it is first needed. Its
        file parameters.yaml repeats the run.
        """
        given = os.environ.get(FOLDER_VARIABLE)
        folder = Path(given) if given else new_folder(self._output_dir, self._name)
        save_parameters(self._parameters_yaml, folder)
        print(f"This run's results are saved in {folder}")
        return folder

    def path(self, name: str) -> Path:
        """Choose a path in the folder at which no file exists yet.

        Args:
            name: The file's name. If "table.csv" is taken, the result is "table-2.csv", then "table-3.csv",
                and a line is printed that says so.

        Returns:
            A `pathlib.Path`.
        """
        first = path = self.folder / name
        number = 1
        while path.exists():
            number += 1
            path = first.with_stem(f"{first.stem}-{number}")
        if path != first:
            print(f"{first.name} exists already, so this one is saved as {path}")
        return path

    def save_figure(self, figure: Figure, name: str) -> None:
        """Save a figure as PNG, at 200 dots per inch, and as PDF.

        Args:
            figure: A Matplotlib figure.
            name: The name of both files, without a suffix.
        """
        # A PDF without a date has the same bytes whenever the figure is the same.
        for suffix, metadata in ("png", None), ("pdf", {"CreationDate": None}):
            with atomic(self.path(f"{name}.{suffix}")) as scratch:
                figure.savefig(scratch, dpi=200, metadata=metadata)

    def checkpoint(self, *settings: Any) -> Path:
        """Choose a folder to pass to `sweep` as its `checkpoint`.

        Args:
            *settings: All the values that the sweep's results depend on. Runs with the same `output_dir` and
                the same settings get the same folder, so that a later run resumes an earlier one.

        Returns:
            A `pathlib.Path`.
        """
        return Path(self._output_dir) / "checkpoints" / f"{self._name}-{digest(settings)[:12]}"

    def save_table(self, table: Any, name: str) -> None:
        """Save a table as CSV.

        A table from `summarize` gains a last column, "method", with the names that figures show. Its column
        "algorithm" keeps the labels by which a program selects rows.

        Args:
            table: A pandas DataFrame.
            name: The file's name, without a suffix.
        """
        if names := readable_names(table):
            table = table.assign(method=[names.get(n, n) for n in table.index.get_level_values("algorithm")])
        write_table(table, self.path(f"{name}.csv"))


def begin(name: str, namespace: dict[str, Any], **limits: tuple[float, float]) -> Run:
    """Check a notebook's parameters, set the style of its plots, and return the `Run` that saves its results.

    Call it as `begin("name", globals())`, after a cell that starts with the comment "# Parameters:". From
    then on, a cell of a live notebook warns if a parameter has another value, or if it reads a result from
    before the latest call of `begin`.

    Args:
        name: The notebook's name, with which the name of its folder of results begins.
        namespace: The notebook's global variables. Each parameter is replaced there by its value in the
            declared type, so that the text "8,16" from a command line becomes the list [8, 16].
        **limits: For any parameter, the (lowest, highest) value that this notebook allows, in place of the
            usual range.

    Returns:
        A `Run`.

    Raises:
        ValueError: If a parameter is unknown or has an invalid value.
        TypeError: If a parameter has the wrong type.
        RuntimeError: If the parameters cell has not been run.
    """
    cells = namespace.get("In", [])  # IPython keeps the source of every cell that has run
    starts = [i for i, cell in enumerate(cells) if PARAMETERS_CELL.match(cell)]
    if not starts:
        raise RuntimeError('Run the parameters cell first: the one that starts with "# Parameters:".')
    parameters = marked_as_ours(declared(cells[starts[-1]]), name)
    # papermill adds a cell of values, and accepts any name in it.
    injected = declared("\n".join(cell for cell in cells[starts[-1] :] if cell.startswith("# Parameters\n")))
    check_names(injected, parameters)
    for key, parameter in parameters.items():
        # Without a type, only text from papermill needs reading. `irslab run` has read its own already.
        if parameter.is_typed or (key in injected and FOLDER_VARIABLE not in os.environ):
            namespace[key] = convert(key, namespace[key], parameter, limits.get(key))
    values = {key: namespace[key] for key in parameters}
    if "scenario" in parameters and parameters["scenario"].is_ours:
        refuse_clash(values)
    watch(namespace, parameters)
    notebook_parameters.clear()
    notebook_parameters.update(plain(values))
    use_style()
    explain_waits()
    return Run(name, namespace.get("output_dir", "outputs"), as_yaml(values, parameters))
