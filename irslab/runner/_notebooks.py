"""Find, read and write notebooks, and pick out their parameters and their summary.

nbformat can take over a second to import, so it is imported only by the functions that need it.
"""

import json
import re
import textwrap
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from irslab.files._output import atomic
from irslab.model import _checks as check
from irslab.runner._parameters import Parameter, declared

TERMINAL_WIDTH = 80  # columns, at which the sentences of a summary are wrapped
_INJECTED = "injected-parameters"  # papermill's tag for the cell that sets the parameters of one run


def shipped() -> dict[str, Path]:
    """The paths of the notebooks that come with irslab, in order, by their names without numbers.

    They lie inside the package when it is installed, and beside it in a checkout.
    """
    package = Path(__file__).parent.parent
    folder = package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
    return {path.stem[3:]: path for path in sorted(folder.glob("[0-9][0-9]_*.ipynb"))}


def find(name: str) -> Path:
    """The path of a shipped notebook from its name, with or without its number, or of any .ipynb file."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    notebooks = shipped()
    for path in notebooks.values():
        if name in (path.stem, path.name):
            return path
    if name.endswith(".ipynb"):
        raise FileNotFoundError(f"{name} does not exist")
    return notebooks[check.choice("notebook", name, notebooks)]


def read(path: Path) -> Any:
    """The notebook in a file, as an nbformat `NotebookNode`."""
    return parse(path.read_bytes(), str(path))


def parse(data: bytes, name: str) -> Any:
    """The notebook in these bytes. If there is none, the ValueError refers to the file as `name`."""
    import nbformat

    # nbformat raises many types on damaged files, and warns of repeated cell ids, which it mends itself.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        notebook = nbformat.reads(data.decode("utf-8-sig"), as_version=4)
        if all(isinstance(cell.source, str) and cell.cell_type for cell in notebook.cells):
            return notebook
    raise ValueError(f"{name} is damaged, or is not a notebook")


def write(notebook: Any, path: Path, overwrite: bool = False) -> None:
    """Write a notebook, whole or not at all. An existing file raises FileExistsError, unless `overwrite`."""
    import nbformat

    with atomic(path, overwrite) as scratch:
        nbformat.write(notebook, scratch)


def title(notebook: Any) -> str:
    """A notebook's first heading, without its number."""
    return notebook.cells[0].source.partition("\n")[0].lstrip("# 0123456789.")


def tagged(notebook: Any, tag: str) -> list[Any]:
    """The cells that have this tag."""
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def parameters(notebook: Any) -> dict[str, Parameter]:
    """The parameters that a notebook declares in its cells with the tag "parameters", by name."""
    found = declared("\n".join(cell.source for cell in tagged(notebook, "parameters")))
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    begun = re.search(r"""\bbegin\(\s*["'](\w+)""", code)
    return marked_as_ours(found, begun[1]) if begun else found


def inject(notebook: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Add the cell that sets these parameters. Returns every parameter's value, or `...` if it is computed.

    As in papermill, the cell follows the first cell with the tag "parameters". It replaces such a cell from
    an earlier run, which stays if there are no values. papermill's own would turn a dict's keys into text.
    """
    import nbformat

    declaring = tagged(notebook, "parameters")
    later = declared("\n".join(cell.source for cell in declaring[1:]))
    for name in values.keys() & later.keys():
        if values[name] != later[name].default:
            raise ValueError(f"{name} is set in a second cell with the tag parameters. Move it to the first.")
    if values:
        lines = [f"{name} = {value!r}" for name, value in values.items() if name not in later]
        if re.search(r"\b(inf|nan)\b", str(lines)):
            lines.insert(0, "from math import inf, nan")
        injected = nbformat.v4.new_code_cell(
            "# Parameters\n" + "\n".join(lines), metadata={"tags": [_INJECTED]}
        )
        nbformat.v4.upgrade(notebook)  # or an older notebook could not hold the new cell's id
        earlier = tagged(notebook, _INJECTED)
        notebook.cells = [cell for cell in notebook.cells if cell not in earlier]
        notebook.cells.insert(notebook.cells.index(declaring[0]) + 1, injected)
    setting = [cell.source for cell in notebook.cells if cell in declaring + tagged(notebook, _INJECTED)]
    return {name: ... if p.is_reworked else p.default for name, p in declared("\n".join(setting)).items()}


def marked_as_ours(parameters: dict[str, Parameter], name: str) -> dict[str, Parameter]:
    """The parameters of a notebook that calls `begin(name)`, with the course's own marked as such."""
    cells = json.loads(shipped()[name].read_bytes())["cells"] if name in shipped() else []
    sources = ["".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
    ours = declared("\n".join(sources))
    return {key: parameter._replace(is_ours=key in ours) for key, parameter in parameters.items()}


def summary(executed: Any) -> list[str]:
    """The plain text of each paragraph and table that the cells with the tag "summary" show."""
    texts = []
    for cell in tagged(executed, "summary"):
        for output in cell.outputs:
            data = output.get("data", {})
            if "text/markdown" in data:  # a paragraph; a table keeps its own lines
                lines = data.get("text/plain", "").splitlines()
                texts.append("\n".join(map(wrapped, lines)))
            elif "text/plain" in data and "image/png" not in data:
                texts.append(data["text/plain"])
    return texts


def wrapped(text: str) -> str:
    """Text in lines that fit a terminal. A long word, such as a file's name, stays whole."""
    return textwrap.fill(text, TERMINAL_WIDTH, break_long_words=False, break_on_hyphens=False)
