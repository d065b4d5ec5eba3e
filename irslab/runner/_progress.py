"""What a person sees while a notebook runs, and what is left of it afterwards.

The first use of a solver compiles it, and `explain_waits` prints one line to explain the pause. Under
`irslab run`, `relay_progress` and `relay_warnings` copy that line, progress bars and warnings to the
terminal. A progress bar redraws itself with carriage returns, and a notebook records every state of it, so
`settle_progress` then removes all but the last.
"""

import re
import sys
from functools import cache
from typing import Any

from irslab.solvers.kernels._compiling import listeners

NOTICE = "Compiling irslab's solvers, for a few seconds each kind."
ONCE = f"{NOTICE} This happens once; `irslab compile` does them all."
NOT_KEPT = f"{NOTICE} They cannot be kept: set NUMBA_CACHE_DIR to a folder that you can write."


# Python prints a warning as its place, its kind and text, and an indented line of source. Group 1 is the
# kind and text, which may take several lines.
_WARNING = re.compile(r":\d+: (\w*Warning: .*(?:\n(?!  |.*:\d+: ).+)*)")


def notice(can_keep: bool) -> str:
    """The line that explains a pause to compile. `can_keep` is whether the compiled code can be cached."""
    return ONCE if can_keep else NOT_KEPT


@cache
def _say_once(can_keep: bool) -> None:
    """Print the notice. The cache makes a repeated call do nothing."""
    print(notice(can_keep), flush=True)


def explain_waits() -> None:
    """Make this process print the notice when it first has to compile a solver."""
    if _say_once not in listeners:
        listeners.append(_say_once)


def relay_progress(text: str, logged: set[str]) -> None:
    """Copy progress bars and the notice from a notebook's standard output to the terminal.

    A log file cannot redraw a bar, so it gets each bar's label once. `logged` collects those labels.
    """
    is_terminal = sys.stderr.isatty()
    for line in text.splitlines():
        if NOTICE in line:  # it is long enough to cover a bar
            sys.stderr.write("\r" * is_terminal + line[line.index(NOTICE) :] + "\n")
    if "\r" not in text or NOTICE in text:
        return
    latest = text.rpartition("\r")[2].rstrip()
    label = latest.rpartition(": ")[0]
    if is_terminal:
        sys.stderr.write(f"\r{latest}\033[K")  # the last characters erase the rest of the line
    elif label and label not in logged:
        logged.add(label)
        sys.stderr.write(f"{label}\n")


def relay_warnings(text: str) -> None:
    """Copy the warnings in a notebook's standard error to the terminal, without their places in the code."""
    for warning in _WARNING.findall(text):
        sys.stderr.write(f"\n{warning}\n")


def _last_state(line: str) -> str:
    """The text after a line's last carriage return. A bar that has erased itself leaves nothing."""
    if "\r" not in line:
        return line
    return line.rstrip("\r").rpartition("\r")[2].rstrip()


def _settled(outputs: list[Any]) -> list[Any]:
    """A cell's outputs, with neighbouring pieces of each stream joined and each line in its last state."""
    kept: list[Any] = []
    latest: dict[str, Any] = {}  # the latest output of each stream, stdout and stderr
    for output in outputs:
        if output.output_type != "stream":
            kept.append(output)
            continue
        before = latest.get(output.name)
        if before is not None and before is kept[-1]:
            before.text += output.text
            continue
        if before is not None:  # a table or a warning came between two states of one line
            finished, newline, unfinished = before.text.rpartition("\n")
            if "\r" in unfinished:
                before.text = finished + newline
                output.text = unfinished + output.text
        latest[output.name] = output
        kept.append(output)
    for output in kept:
        if output.output_type == "stream":
            output.text = "\n".join(map(_last_state, output.text.split("\n")))
    return [output for output in kept if output.output_type != "stream" or output.text]


def settle_progress(notebook: Any) -> None:
    """Keep only the last state of each progress bar in an executed notebook, which is changed in place."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = _settled(cell.outputs)
