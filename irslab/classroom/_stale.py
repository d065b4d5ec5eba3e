"""Warnings of old results in a live notebook. They never stop a cell, and never withhold a file.

After each cell, the watch tests two plain facts. Nothing follows data through the code.

- A parameter's value is no longer the one with which `begin` ran.
- The cell read a result that is still the very object that it was before the latest `begin`.

It prints its warnings, since Python's own would show only once, and a filter could make them errors.
"""

import dis
import re
import sys
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

from irslab.runner._parameters import Parameter, convert
from irslab.studies._checkpoint import plain

PARAMETERS_CELL = re.compile(r"(\s*#.*\n)*\s*# Parameters:")  # other comments may come first
# papermill, like every program that is built on nbclient, starts its kernel with this argument.
_BATCH_ARGUMENT = "--HistoryManager.hist_file=:memory:"
# Python shares these objects between runs, so being the very same one does not show that a value is old.
_SHARED = int | str | ModuleType | None
_CHANGED = "Set it only in the parameters cell and choose Run > Run All Cells, or rename your variable."
_OLD = "from an earlier run. Choose Run > Run All Cells, or if this warning stays, restart the kernel first."


@cache  # so that a shell has only one
class _Watch:
    def __init__(self, shell: Any) -> None:
        self.shell = shell
        self.before_any_run = set(shell.user_ns)
        shell.events.register("post_run_cell", self.after_cell)

    def begin(self, parameters: dict[str, Parameter]) -> None:
        self.parameters = parameters
        self.begun_with = {name: self.value_of(name) for name in parameters}
        self.old = {name: value for name, value in self.shell.user_ns.items() if self.is_result(name)}

    def is_result(self, name: str) -> bool:
        """Whether a variable holds data, and first appeared after the first `begin`."""
        value = self.shell.user_ns.get(name)
        is_other = name in self.before_any_run or name in self.parameters or name.startswith("_")
        return not (is_other or callable(value) or isinstance(value, _SHARED))

    def value_of(self, name: str) -> str:
        """A parameter's value in its declared type, as text that no later change in place can reach."""
        value = self.shell.user_ns.get(name)
        with suppress(ValueError, TypeError):  # `begin` will report it
            value = convert(name, value, self.parameters[name])
        return repr(plain(value))

    def after_cell(self, outcome: Any) -> None:
        source = outcome.info.raw_cell if outcome else ""
        # A cell that names no parameter and no result, such as one of imports, cannot be misled.
        uses_data = any(name in self.parameters or self.is_result(name) for name in re.split(r"\W", source))
        for name, value in self.begun_with.items():
            if uses_data and self.value_of(name) != value and not PARAMETERS_CELL.match(source):
                print(f"Warning: the parameter {name} is no longer {value}. {_CHANGED}", file=sys.stderr)

        first_use: dict[str, str] = {}  # of each variable, outside the cell's functions
        with suppress(SyntaxError):
            for step in dis.get_instructions(self.shell.transform_cell(source)):
                if step.opname in ("LOAD_NAME", "STORE_NAME"):
                    first_use.setdefault(step.argval, step.opname)
        for name, value in list(self.old.items()):
            was_set = first_use.get(name) == "STORE_NAME" and outcome.success
            if was_set or self.shell.user_ns.get(name) is not value:
                del self.old[name]
        if read := [name for name in self.old if first_use.get(name) == "LOAD_NAME"]:
            print(f"Warning: this cell read {', '.join(read)} {_OLD}", file=sys.stderr)


def watch(namespace: dict[str, Any], parameters: dict[str, Parameter]) -> None:
    """Watch a live notebook from now on. A batch run takes each cell once and in order, so it needs none."""
    if "get_ipython" in namespace and _BATCH_ARGUMENT not in sys.argv:
        _Watch(namespace["get_ipython"]()).begin(parameters)
