"""Noticing when a cell of a live notebook would use results from before a parameter changed.

After each cell, every variable that it set is marked with its *basis*: the parameters, with their values,
that went into it. A variable is *stale* if one of those now has another value. Before each cell, the watch
warns if the cell reads a stale variable, and `Run` then saves nothing. No variable is ever changed.
"""

import re
import sys
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

from irslab.classroom.marking._attempt import split
from irslab.runner._parameters import Parameter, convert, declared

ADVICE = "Choose Run > Run All Cells."
PARAMETERS_CELL = re.compile(r"(\s*#.*\n)*\s*# Parameters:")  # other comments may come first

Basis = set[tuple[str, str]]  # the names of parameters, each with the repr of its value


class Watch:
    """Follows the cells that run in one namespace. IPython calls `before_cell` and `after_cell`."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.namespace = namespace
        self.parameters: dict[str, Parameter] = {}
        self.values: dict[str, str] = {}  # the repr of each parameter, as the user last set it
        self.bases: dict[str, Basis] = {}
        self.functions: dict[str, set[str]] = {}  # the names that each function reads when it is called
        self.used: Basis = set()  # what the running cell reads
        self.before: dict[str, Any] = {}  # the variables before that cell

    def begin(self, parameters: dict[str, Parameter]) -> None:
        """Follow these parameters, from the values that they have now."""
        self.parameters = parameters
        self.values = {name: repr(self.namespace[name]) for name in parameters}
        self.bases = {name: basis for name, basis in self.bases.items() if name not in parameters}

    def changes(self, basis: Basis) -> str:
        """The parameters that have changed since this basis, in words; empty if none has."""
        return " and ".join(sorted({name for name, value in basis if self.values.get(name, value) != value}))

    def before_cell(self, cell: Any) -> None:
        self.before = dict(self.namespace)
        self.used, _ = self._trace(cell.raw_cell)
        if changed := self.changes(self.used):
            print(f"Warning: this cell uses results from before {changed} changed. {ADVICE}", file=sys.stderr)

    def after_cell(self, result: Any) -> None:
        source = result.info.raw_cell
        for name, basis in self._trace(source)[1].items():
            # A cell that failed or was interrupted may have left a variable as it was.
            if result.success or self.namespace.get(name) is not self.before.get(name):
                self.bases[name] = basis
        self.used, self.before = set(), {}
        with suppress(ValueError):  # the cell is not Python
            for name, assigned in declared(source).items():
                # A notebook may compute a parameter anew, as in n = min(n, 10). That is no change.
                is_typed = assigned.default is not ... or PARAMETERS_CELL.match(source)
                if name in self.parameters and is_typed:
                    self._note_change(name)

    def _note_change(self, name: str) -> None:
        value = self.namespace.get(name)
        with suppress(ValueError, TypeError):  # `begin` will report it
            value = convert(name, value, self.parameters[name])
        self.values[name] = repr(value)
        self.bases.pop(name, None)

    def _trace(self, source: str) -> tuple[Basis, dict[str, Basis]]:
        """The basis of all that a cell reads, and the basis of each variable that it sets."""
        used: Basis = set()
        bases: dict[str, Basis] = {}
        for statement in split(source) or []:
            if statement.code.startswith(("def ", "class ", "@")):
                self.functions |= dict.fromkeys(statement.binds, statement.reads)
                bases |= {name: set() for name in statement.binds}
                continue
            basis: Basis = set()
            # A loop sets its variable before it reads it. In x = f(x), the old value does count.
            renewed = {
                name
                for name in statement.binds
                if name not in bases and not re.match(rf"{re.escape(name)} \S?= ", statement.code)
            }
            for name in self._with_callees(statement.reads) - renewed:
                own = {(name, self.values[name])} if name in self.values else set()
                basis |= bases.get(name, self.bases.get(name, own))
            used |= basis
            changed = [n for n in statement.changes if not isinstance(self.namespace.get(n), ModuleType)]
            bases |= dict.fromkeys([*statement.binds, *changed], basis)
            self.functions = {
                name: reads for name, reads in self.functions.items() if name not in statement.binds
            }
        return used, bases

    def _with_callees(self, names: set[str]) -> set[str]:
        """These names, and all that the notebook's functions among them read."""
        wider = names.union(*(self.functions.get(name, ()) for name in names))
        return names if wider == names else self._with_callees(wider)


@cache
def _watch_of(shell: Any) -> Watch:
    watch = Watch(shell.user_ns)
    shell.events.register("pre_run_cell", watch.before_cell)
    shell.events.register("post_run_cell", watch.after_cell)
    return watch


def watch_for(namespace: dict[str, Any]) -> Watch:
    """The one watch of this notebook. Outside IPython there are no cells, so it sees nothing."""
    return _watch_of(namespace["get_ipython"]()) if "get_ipython" in namespace else Watch(namespace)
