"""`irslab run`: execute a notebook through papermill, into a new folder.

The notebook runs in a kernel, which is a second Python process. This module makes sure that the kernel uses
the same Python as the command, that its progress reaches the terminal, and that Ctrl-C reaches it. The
Jupyter packages are imported inside the functions, to keep the other commands quick to start.
"""

import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from irslab.files._output import atomic, new_folder
from irslab.runner import _notebooks as notebooks
from irslab.runner._parameter_files import as_yaml, save_parameters
from irslab.runner._parameters import check_names, from_command
from irslab.runner._progress import relay_progress, relay_warnings, settle_progress
from irslab.studies._checkpoint import plain

# The environment variable that tells a notebook to save its results beside its executed copy.
FOLDER_VARIABLE = "IRSLAB_RUN_FOLDER"


def run_notebook(source: Path, notebook: Any, given: dict[str, Any], html: bool) -> Path:
    """Execute a notebook into a new folder under its `output_dir`, and return the executed copy's path.

    Args:
        source: the file that the notebook came from, after which the folder and the copy are named.
        notebook: the cells to execute, which are those of `source` or of its student edition.
        given: values of its parameters, as they were typed. They are checked before anything is written or
            started.
        html: whether to write the executed notebook as an HTML page too.
    """
    parameters = notebooks.parameters(notebook)
    check_names(given, parameters)
    values = {name: from_command(name, value, parameters[name]) for name, value in given.items()}
    known = notebooks.inject(notebook, values)
    known = {name: known[name] for name in parameters if known[name] is not ...}
    default = parameters["output_dir"].default if "output_dir" in parameters else "outputs"
    folder = new_folder(known.get("output_dir", default), source.stem.lstrip("0123456789_") or "run")
    target = folder / source.name
    print(f"Running {source.absolute()}", flush=True)
    notebooks.write(notebook, target)
    save_parameters(as_yaml(known, parameters), folder)
    _execute(target, values)
    if html:
        from nbconvert import HTMLExporter

        page, _ = HTMLExporter().from_notebook_node(notebooks.read(target))
        with atomic(target.with_suffix(".html")) as scratch:
            scratch.write_text(page, encoding="utf-8")
    return target


def own_kernel_manager() -> Any:
    """A kernel manager class that starts this Python, whichever one Jupyter has registered as `python3`."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class OwnKernel(AsyncKernelManager):
        latest: Any = None  # the instance that papermill made, through which the kernel is signalled

        def __init__(self, **options: Any) -> None:
            super().__init__(**options | {"kernel_name": "python3"})
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])  # only ipykernel's built-in kernel
            assert self.kernel_spec is not None
            self.kernel_spec.argv[0] = sys.executable
            OwnKernel.latest = self

    return OwnKernel


@contextmanager
def _stoppable(manager: Any) -> Iterator[Any]:
    """Pass the first Ctrl-C or SIGTERM on to the kernel, so that it can save its work and end its workers.

    A second one interrupts this process at once. A kernel ignores the signal between two cells, so this
    yields a function to call at the start of each cell, which stops the run if a signal has come.
    """
    asked: list[int] = []

    def forward(number: int, frame: Any) -> None:
        if asked:
            raise KeyboardInterrupt
        asked.append(number)
        with suppress(AttributeError, TypeError, OSError):  # no kernel is running
            if sys.platform == "win32":  # os.kill would end the kernel there, so Jupyter uses an event
                from jupyter_client.win_interrupt import send_interrupt

                send_interrupt(manager.latest.provisioner.process.win32_interrupt_event)
            else:
                os.kill(manager.latest.provisioner.pid, signal.SIGINT)

    def stop_if_asked() -> None:
        if asked:
            raise InterruptedError

    before = {}
    if threading.current_thread() is threading.main_thread():
        for stop in signal.SIGINT, signal.SIGTERM:
            before[stop] = signal.signal(stop, forward)
    try:
        yield stop_if_asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if asked:
            raise KeyboardInterrupt from None


def _execute(target: Path, values: dict[str, Any]) -> None:
    """Run a notebook in place, saving it after each cell. An error in a cell becomes a ValueError.

    papermill overwrites its output in place, so a full disk would leave half a notebook. It therefore writes
    a draft, which takes the notebook's name only when it is whole.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    draft = target.absolute().with_name(".running.ipynb")

    def between_cells(stop_if_asked: Any, **cell: Any) -> None:
        with suppress(OSError):  # another program may have the notebook open
            draft.replace(target)
        stop_if_asked()

    # papermill takes braces in a path for a template, unless they are doubled.
    paths = [os.fspath(path).replace("{", "{{").replace("}", "}}") for path in (target.absolute(), draft)]
    manager = own_kernel_manager()
    os.environ[FOLDER_VARIABLE] = os.fspath(target.parent)
    try:
        with _stoppable(manager) as stop_if_asked:
            papermill.execute_notebook(
                *paths,
                kernel_name="python3",
                language="python",
                kernel_manager_class=manager,
                start_timeout=600,  # seconds; papermill's 60 may be too few on a busy machine
                progress_bar=sys.stderr.isatty(),
                on_cell_start=partial(between_cells, stop_if_asked),
                extra_arguments=["--log-level=CRITICAL"],  # or a normal shutdown may be logged as an error
                stdout_file=SimpleNamespace(
                    write=partial(relay_progress, logged=set()), flush=sys.stderr.flush
                ),
                stderr_file=SimpleNamespace(write=relay_warnings, flush=sys.stderr.flush),
            )
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{error.ename}: {error.evalue}\nThe notebook up to there is in {target}") from None
    except DeadKernelError:
        raise ValueError(f"the kernel was stopped, or ran out of memory.\nSee {target}") from None
    finally:
        del os.environ[FOLDER_VARIABLE]
        with suppress(OSError, ValueError):  # the run may have ended before papermill saved a whole notebook
            notebook = notebooks.read(draft if draft.exists() else target)
            settle_progress(notebook)
            # JSON has no infinity, so that is recorded as text.
            recorded = json.loads(json.dumps(plain(values)), parse_constant=str)
            notebook.metadata.setdefault("papermill", {}).update(parameters=recorded, output_path=paths[0])
            notebooks.write(notebook, target, overwrite=True)
        draft.unlink(missing_ok=True)
