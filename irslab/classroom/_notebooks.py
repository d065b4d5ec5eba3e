"""Find the shipped notebooks, and execute a notebook in this interpreter's environment."""

import os
import sys
from pathlib import Path
from typing import Any

import nbformat

from irslab.classroom._parameters import Parameter, declared
from irslab.model import _checks as check

FOLDER_VARIABLE = "IRSLAB_RUN_FOLDER"  # tells a notebook to save its results beside the executed copy


def shipped() -> dict[str, Path]:
    """Notebooks by name, without their numbers. They lie in the package, or beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
    return {path.stem[3:]: path for path in sorted(folder.glob("[0-9][0-9]_*.ipynb"))}


def find(name: str) -> Path:
    """A shipped notebook by name, with or without its number, or any notebook by path."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    notebooks = shipped()
    numbered = {path.stem: path for path in notebooks.values()}
    if name.endswith(".ipynb") and name[:-6] not in numbered:
        raise FileNotFoundError(f"{name} does not exist")
    name = name.removesuffix(".ipynb")
    return numbered.get(name) or notebooks[check.choice("notebook", name, notebooks)]


def read(path: Path) -> Any:
    try:
        notebook = nbformat.read(path, as_version=4)
        if all(isinstance(cell.source, str) and cell.cell_type for cell in notebook.cells):
            return notebook
    except OSError:
        raise
    except Exception:  # nbformat raises many types on damaged files
        pass
    raise ValueError(f"{path} is damaged, or is not a notebook")


def title(notebook: Any) -> str:
    return notebook.cells[0].source.partition("\n")[0].lstrip("# 0123456789.")


def tagged(notebook: Any, tag: str) -> list[Any]:
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def parameters(notebook: Any) -> dict[str, Parameter]:
    return declared("\n".join(cell.source for cell in tagged(notebook, "parameters")))


def own_kernel_manager() -> type:
    """A kernel manager that starts this interpreter, whichever `python3` kernelspec is installed."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class OwnKernel(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(**options | {"kernel_name": "python3"})
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            assert self.kernel_spec is not None
            self.kernel_spec.argv[0] = sys.executable

    return OwnKernel


class _ProgressOnly:
    """Passes a notebook's progress bars on to the terminal, and leaves its other text in the notebook."""

    def write(self, text: str) -> None:
        if "\r" in text:
            sys.stderr.write("\r" + text.rpartition("\r")[2].rstrip() + "\033[K" * sys.stderr.isatty())

    def flush(self) -> None:
        sys.stderr.flush()


def execute(source: Path, target: Path, values: dict[str, Any]) -> Any:
    """Run a notebook through papermill, saving it to `target` as it goes."""
    import papermill

    def literal(path: Path) -> str:  # papermill takes braces in a path for a template
        return os.fspath(path.absolute()).replace("{", "{{").replace("}", "}}")

    os.environ[FOLDER_VARIABLE] = os.fspath(target.parent)
    try:
        return papermill.execute_notebook(
            literal(source),
            literal(target),
            values,
            kernel_name="python3",
            kernel_manager_class=own_kernel_manager(),
            extra_arguments=["--log-level=ERROR"],
            stdout_file=_ProgressOnly(),
        )
    finally:
        del os.environ[FOLDER_VARIABLE]
