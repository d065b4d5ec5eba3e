"""Run a student's answer to one exercise, without running the rest of their notebook.

A whole notebook may take minutes, and one broken cell would cost every later exercise. So the grader reads
the cells as statements (`split`), and keeps only those that the exercise's function depends on (`excerpt`).
Neither step runs any code. It then runs this module as a new process, which executes those statements and
checks the function (`attempt`). The process takes two paths: a JSON file with the arguments of `attempt`,
and the file to which it writes the result. It deletes the first once Python has started, which tells the
grader that the student's own work begins.

That process starts once for every exercise of every student, so this module must stay quick to import.
"""

import ast
import json
import os
import re
import symtable
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from irslab.classroom.exercises import EXERCISES, load
from irslab.classroom.exercises._exercise import MARKING_SEED

# A line that checks a function under its own name, which is group 1.
CHECKED = re.compile(r"^(?:\w+\.)*check\((\w+)\b(?!.*name=)", re.M)
_WRAPPING_MAGIC = re.compile(r"\A\s*%%(time|capture)\b.*")  # the rest of such a cell is plain Python
_EVERY_NAME = "*"  # what `from module import *` may bind


class Statement(NamedTuple):
    """One top-level statement of a notebook, with the global names that it uses."""

    code: str
    binds: set[str]  # the names that it assigns, defines or imports
    changes: set[str]  # as `table[0] = 1` and `table.append(1)` change `table`
    reads: set[str]  # the names whose values it needs
    is_import: bool = False


def _global_reads(table: symtable.SymbolTable) -> Iterator[str]:
    """The global names that a piece of code reads, including those read inside its functions and classes."""
    for symbol in table.get_symbols():
        if symbol.is_referenced() and (symbol.is_global() or table.get_type() == "module"):
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_reads(child)


def _changed(node: ast.AST) -> Iterator[str]:
    """The names whose objects a statement may change: by assigning to a part, or by calling a method."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda):
        return
    target: ast.AST | None = None
    if isinstance(node, ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
        target = node
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        target = node.value.func if isinstance(node.value.func, ast.Attribute) else None
    while isinstance(target, ast.Subscript | ast.Attribute):
        target = target.value
    if isinstance(target, ast.Name):
        yield target.id
    for child in ast.iter_child_nodes(node):
        yield from _changed(child)


def _statement(node: ast.stmt) -> Statement:
    code = ast.unparse(node)
    table = symtable.symtable(code, "cell", "exec")
    binds = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
    if isinstance(node, ast.ImportFrom) and node.names[0].name == "*":
        binds.add(_EVERY_NAME)
    is_import = isinstance(node, ast.Import | ast.ImportFrom)
    return Statement(code, binds, set(_changed(node)), set(_global_reads(table)), is_import)


def split(cell: str) -> list[Statement] | None:
    """A cell's statements, with IPython's magics translated into Python, or None if it has a syntax error."""
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        with warnings.catch_warnings(action="ignore"):
            code = TransformerManager().transform_cell(_WRAPPING_MAGIC.sub("", cell))
            compile(code, "cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)  # finds errors that parsing misses
            return [_statement(node) for node in ast.parse(code).body]
    except (SyntaxError, ValueError, RecursionError, MemoryError, RuntimeError):
        return None


def spoiled(name: str) -> Statement:
    """A stand-in for a definition with a syntax error. It replaces any earlier one, and cannot be called."""
    return Statement(f"{name} = None", {name}, set(), set())


def _without_substitutes(statements: list[Statement], name: str) -> list[Statement]:
    """Leave out statements such as `step = use(step)`, which would have the library's answer marked.

    A student may have a helper of their own that is named `use`. An answer that calls that one is kept.
    """
    has_own_use = any("use" in s.binds and not s.is_import for s in statements)

    def substitutes(s: Statement) -> bool:
        wraps_answer = name in s.reads and not s.code.startswith("def ")
        return name in s.binds and "use" in s.reads and (wraps_answer or not has_own_use)

    return [s for s in statements if not substitutes(s)]


def _as_checked(statements: list[Statement], name: str) -> list[Statement]:
    """The statements, with each name keeping the value that it had at the last `check(name)`.

    Later cells of a lesson may use the name of a student's helper for something else. They may still supply
    a name that was missing. If the answer is defined again after its check, every statement counts.
    """
    checks = [i for i, s in enumerate(statements) if name in CHECKED.findall(s.code)]
    end = max(checks, default=len(statements))
    before, after = statements[:end], statements[end:]
    if any(name in s.binds for s in after):
        return statements
    settled = {bound for s in before for bound in s.binds} - {_EVERY_NAME}
    return before + [s._replace(binds=s.binds - settled, changes=s.changes - settled) for s in after]


def excerpt(statements: list[Statement], name: str) -> list[str]:
    """The code that defines `name`, and everything that this code refers to, in the notebook's order."""
    statements = _as_checked(_without_substitutes(statements, name), name)
    # A call such as `time.sleep(60)` looks like a change to `time`, but a module needs only its import.
    modules = {bound for s in statements if s.is_import for bound in s.binds}
    needed = {name, _EVERY_NAME}
    while True:
        kept = [s for s in statements if needed & (s.binds | (s.changes - modules))]
        read = {word for s in kept for word in s.reads}
        if read <= needed:
            return [s.code for s in kept]
        needed |= read


def attempt(name: str, statements: list[str], teachers_file: str | None = None) -> tuple[str, bool]:
    """Run the statements, and check the function `name` that they define.

    Returns the mark, and whether any statement raised an error. An error does not stop the later statements.
    """
    load(teachers_file)
    exercise = EXERCISES[name]  # taken now, since the statements could register another under its name
    namespace: dict[str, Any] = {"__name__": "__main__", "display": print}
    had_errors = False
    for statement in statements:
        try:
            exec(statement, namespace)
        except Exception:
            had_errors = True
    if name not in namespace:
        return "failed", had_errors
    return exercise.verdict(namespace[name], MARKING_SEED)[0], had_errors


if __name__ == "__main__":
    task, reply = map(Path, sys.argv[1:])
    arguments = json.loads(task.read_bytes())
    task.unlink()
    reply.write_text(json.dumps(attempt(**arguments)), encoding="utf-8")
    os._exit(0)  # exit without waiting for any threads that the student's code started
