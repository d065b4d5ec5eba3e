"""The `irslab` command: it reads the arguments, calls the library, and turns errors into one-line messages.

Anything that is slow to import is imported inside the command that needs it.
"""

import argparse
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from irslab._version import __version__
from irslab.model._checks import positive
from irslab.runner import _notebooks as notebooks
from irslab.runner._execute import run_notebook
from irslab.runner._parameter_files import read_yaml
from irslab.solvers._compile import compile_and_repair
from irslab.solvers.kernels._compiling import cache_folder

__all__ = ["main"]

# argparse would take a value such as -1e2 for a flag, so `main` puts this mark before each value of -p.
# It cannot be confused with the value itself, since no argument of a command can hold a NUL character.
_VALUE_MARK = "\0"
# The shell's exit codes for a command that a signal ended: 128 plus its number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("irslab", description="Passive beamforming for reflecting surfaces.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., None], purpose: str, **options: Any) -> Callable[..., Any]:
        """Add a command, and return the function that adds arguments to it."""
        subparser = commands.add_parser(name, help=purpose, **options)
        subparser.set_defaults(action=action, parser=subparser)
        return subparser.add_argument

    command("list", _list, "list the notebooks")
    add = command("compile", _compile, "compile every solver now, and repair any that is damaged")
    add("--force", action="store_true", help="also compile those that are kept already")

    add = command("run", _run, "execute a notebook into a new folder", add_help=False)
    add("name", nargs="?", metavar="NAME", help="a name from `irslab list`, or a notebook's path")
    add("-p", nargs=2, action="append", default=[], metavar=("KEY", "VALUE"), help="set a parameter")
    add("-f", "--file", type=Path, help="read parameters from a YAML file; -p overrides it")
    add("--student", action="store_true", help="leave out the solutions, which irslab's own notebooks hold")
    add("--html", action="store_true", help="also write the executed notebook as HTML")
    add("-h", "--help", action="store_true", help="show this help, and NAME's parameters")

    add = command("init", _init, "write the course into a folder, keeping any file already there")
    add("folder", type=Path, metavar="DIR")
    add("--solutions", action="store_true", help="write the teacher's edition, ready for nbgrader")
    add("--from", dest="source", type=Path, metavar="FOLDER", help="take your own notebooks and files")
    add("--only", metavar="NAMES", help="take only these notebooks, such as 1,2,sdr_and_bounds")

    risk = "This runs the students' code with your permissions. Use an account that you can throw away."
    add = command("grade", _grade, "mark students' exercises, and write a CSV file", description=risk)
    add("folder", type=Path, metavar="DIR", help="a folder or a zip, searched at any depth")
    add("-o", "--output", type=Path, default=Path("grades.csv"), help="default: grades.csv")
    add("--timeout", type=float, default=600, help="seconds of work for each notebook; default: 600")
    add("--exercises", type=os.path.abspath, metavar="FILE", help="the Python file of your own exercises")
    return parser


def _list(args: argparse.Namespace) -> None:
    for name, path in notebooks.shipped().items():
        print(f"{path.stem[:2]}  {name:<21}{notebooks.title(notebooks.read(path))}")


def _compile(args: argparse.Namespace) -> None:
    print("Compiling any of irslab's solvers that are not kept yet. This happens once.", flush=True)
    done = "Compiled them" if compile_and_repair(args.force) else "All were there already"
    print(f"{done}. They are in {cache_folder()}.")


def _warn(text: str) -> None:
    print(f"irslab: warning: {text}", file=sys.stderr)


def _run(args: argparse.Namespace) -> None:
    from irslab.classroom.marking._editions import edition, has_solution

    if args.help:
        _help_with_run(args)
        return
    if args.name is None:
        raise ValueError("name a notebook; `irslab list` shows them")
    source = notebooks.find(args.name)
    if source != Path(args.name):  # it was named without a path, so it is one of irslab's own
        for copy in Path(source.name), Path(source.name[3:]):  # with and without its number
            if copy.is_file() and copy.read_bytes() != source.read_bytes():
                _warn(f"{copy} in this folder differs, and is not run. To run it, use `irslab run {copy}`.")
    given = read_yaml(args.file) if args.file else {}
    if args.file and not given:
        _warn(f"{args.file} sets nothing, so it changes no parameter.")
    given |= {key: value.removeprefix(_VALUE_MARK) for key, value in args.p}
    notebook = notebooks.read(source)
    solved = any(map(has_solution, notebook.cells))
    if solved and args.student:
        notebook = edition(source, solutions=False)
    executed = run_notebook(source, notebook, given, args.html)
    for text in notebooks.summary(notebooks.read(executed)):
        print("\n" + text)
    print(f"\nResults are in {executed.parent}:")
    print(notebooks.wrapped(", ".join(sorted(path.name for path in executed.parent.iterdir()))))
    if solved and not args.student:
        print("The notebook there holds the exercises' solutions; --student leaves them out.")


def _help_with_run(args: argparse.Namespace) -> None:
    """Print the help of `irslab run`, and the notebook's parameters if a notebook was named."""
    args.parser.print_help()
    if args.name is not None:
        source = notebooks.find(args.name)
        parameters = notebooks.parameters(notebooks.read(source))
        print(f"\nparameters of {source.stem}:")
        for name, parameter in parameters.items():
            assignment = f"{name} = {parameter.default!r}"
            print(f"  {assignment:<37} {parameter.help}")


def _init(args: argparse.Namespace) -> None:
    from irslab.classroom.marking._editions import write_course

    written, kept = write_course(args.folder.expanduser(), args.solutions, args.source, args.only)
    edition = "teacher" if args.solutions else "student"
    others = [name for name in written if not name.lower().endswith(".ipynb")]
    print(f"Wrote {len(written) - len(others)} notebooks of the {edition} edition to {args.folder}.")
    if others:
        print(f"Copied these files unchanged, so students can read them: {', '.join(others)}")
    if not args.solutions and not args.source:
        print("`irslab run NAME` writes the solutions too. To avoid them, add --student or give a path.")
    if kept:
        print(f"Kept {len(kept)} that were there already. To get a fresh copy of one, move it away first.")


def _grade(args: argparse.Namespace) -> None:
    from irslab.classroom.marking._grade import grade_all

    grade_all(args.folder, args.output, positive("--timeout", args.timeout), args.exercises)


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit code.

    argv: the arguments after the program's name. By default they are those of this process.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Write an escape for a character that the output's encoding lacks, as Python does on standard error.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    for i in range(2, len(words)):
        if words[i - 2] == "-p" and words[i] != "-p":
            words[i] = _VALUE_MARK + words[i]
    args = _parser().parse_args(words)
    try:
        args.action(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE
    except (ValueError, TypeError, OSError) as error:
        print(f"irslab: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("irslab: interrupted", file=sys.stderr)
        return _EXIT_INTERRUPTED
    return 0
