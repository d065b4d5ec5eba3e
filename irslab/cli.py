"""The `irslab` command."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from irslab._version import __version__
from irslab.classroom import _notebooks as notebooks
from irslab.classroom._course import write_course
from irslab.classroom._execute import execute
from irslab.classroom._parameters import check_names, convert
from irslab.classroom._submissions import Submission, submissions
from irslab.files._output import atomic, new_folder, write_table
from irslab.model._checks import positive
from irslab.solvers._compile import compile_all
from irslab.solvers.kernels._compiling import uncached

__all__ = ["main"]

# Put before each value of -p, or argparse would take one like -1e2 for a flag. No argument can hold a NUL.
_VALUE_MARK = "\0"
# The shell's exit codes for a command that a signal ended: 128 plus its number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141
_ESCAPED = r"[\x00-\x1f\x85\u2028\u2029]"  # what YAML makes of the backslashes in "C:\new\table.mat"
_QUOTING = "Put a Windows path in single quotes: in double quotes, a backslash starts an escape."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="irslab", description="Passive beamforming for reflecting surfaces."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the notebooks").set_defaults(action=_list)

    commands.add_parser("compile", help="compile every solver now, and keep them").set_defaults(
        action=_compile
    )

    run = commands.add_parser("run", help="execute a notebook into a new folder", add_help=False)
    run.add_argument(
        "name", nargs="?", metavar="NAME", help="a name from `irslab list`, or a notebook's path"
    )
    run.add_argument(
        "-p", nargs=2, action="append", default=[], metavar=("KEY", "VALUE"), help="set a parameter"
    )
    run.add_argument("-f", "--file", type=Path, help="read parameters from a YAML file; -p overrides it")
    run.add_argument("--html", action="store_true", help="also write the executed notebook as HTML")
    run.add_argument("-h", "--help", action="store_true", help="show this help, and NAME's parameters")
    run.set_defaults(action=_run, parser=run)

    init = commands.add_parser(
        "init", help="write the course into a folder, keeping any notebook already there"
    )
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument(
        "--solutions", action="store_true", help="write the teacher's edition, ready for nbgrader"
    )
    init.set_defaults(action=_init)

    mark = commands.add_parser("grade", help="run students' exercises, and write a CSV of passed checks")
    mark.description = (
        "This runs the students' code with your permissions. Use an account that you can throw away."
    )
    mark.add_argument("folder", type=Path, metavar="DIR", help="a folder or a zip, searched at any depth")
    mark.add_argument("-o", "--output", type=Path, default=Path("grades.csv"), help="default: grades.csv")
    mark.add_argument("--timeout", type=float, default=600, help="seconds for each notebook; default: 600")
    mark.set_defaults(action=_grade)
    return parser


def _list(args: argparse.Namespace) -> None:
    for name, path in notebooks.shipped().items():
        print(f"{path.stem[:2]}  {name:<21}{notebooks.title(notebooks.read(path))}")


def _compile(args: argparse.Namespace) -> None:
    print("Compiling any of irslab's solvers that are not kept yet. This happens once.", flush=True)
    if uncached:
        raise OSError("compiled solvers cannot be kept. Set NUMBA_CACHE_DIR to a folder that you can write.")
    done = "Compiled them" if compile_all() else "All were there already"
    print(f"{done}. They are in {os.environ.get('NUMBA_CACHE_DIR', 'the cache of numba')}.")


def _run(args: argparse.Namespace) -> None:
    if args.help:
        args.parser.print_help()
    if args.name is None:
        if not args.help:
            raise ValueError("name a notebook; `irslab list` shows them")
        return
    source = notebooks.find(args.name)
    parameters = notebooks.parameters(notebooks.read(source))
    if args.help:
        print(f"\nparameters of {source.stem}:")
        for name, parameter in parameters.items():
            assignment = f"{name} = {parameter.default!r}"
            print(f"  {assignment:<37} {parameter.help}")
        return
    values = _read_yaml(args.file) if args.file else {}
    values |= {key: value.removeprefix(_VALUE_MARK) for key, value in args.p}
    check_names(values, parameters)
    values = {key: convert(key, value, parameters[key]) for key, value in values.items()}
    default = parameters["output_dir"].default if "output_dir" in parameters else "outputs"
    folder = new_folder(values.get("output_dir", default), source.stem.lstrip("0123456789_") or "run")

    from nbclient.exceptions import DeadKernelError
    from papermill.exceptions import PapermillExecutionError

    target = folder / source.name
    try:
        execute(source, target, values)
    except PapermillExecutionError as error:
        raise ValueError(f"{error.ename}: {error.evalue}\nThe notebook up to there is in {target}") from None
    except DeadKernelError:
        raise ValueError(f"the kernel was stopped, or ran out of memory.\nSee {target}") from None
    executed = notebooks.read(target)
    if args.html:
        from nbconvert import HTMLExporter

        with atomic(target.with_suffix(".html")) as scratch:
            page, _ = HTMLExporter().from_notebook_node(executed)
            scratch.write_text(page, encoding="utf-8")
    for cell in notebooks.tagged(executed, "summary"):
        for output in cell.outputs:
            if "data" in output and "image/png" not in output.data:
                print("\n" + output.data.get("text/plain", ""))
    print(f"\nResults are in {folder}: " + ", ".join(sorted(path.name for path in folder.iterdir())))


def _init(args: argparse.Namespace) -> None:
    written, kept = write_course(args.folder.expanduser(), args.solutions)
    edition = "teacher" if args.solutions else "student"
    print(f"Wrote {len(written)} notebooks of the {edition} edition to {args.folder}.")
    if kept:
        print(f"Kept {len(kept)} that were there already. To get a fresh copy of one, move it away first.")


def _grade(args: argparse.Namespace) -> None:
    timeout = positive("--timeout", args.timeout)
    with submissions(args.folder) as (found, skipped):
        for name, reason in skipped.items():
            print(f"Skipped {name!r}: {reason}")
        if not found:
            raise ValueError(f"{args.folder} holds no notebooks")
        _check_writable(args.output)  # before the marking, which may take long
        _write_marks(found, timeout, args.output)


def _check_writable(output: Path) -> None:
    if output.exists():
        raise FileExistsError(f"{output} exists. Name another file with --output.")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError:
        raise OSError(f"cannot write into {output.parent}. Name another file with --output.") from None


def _write_marks(found: list[Submission], timeout: float, output: Path) -> None:
    import pandas as pd

    from irslab.classroom._grade import UNREADABLE, grade

    rows = []
    try:
        for submission in found:
            try:
                notebook = submission.read()
            except ValueError as error:
                row = UNREADABLE
                remark = f"unreadable: {error}"
            else:
                row = grade(notebook, timeout)
                remark = row["run"]
            rows.append({"file": submission.name} | row)
            print(f"{submission.name!r}: {row['passed']} of {row['out_of']} passed ({remark})", flush=True)
    finally:  # Ctrl-C keeps the marks so far
        if rows:
            write_table(pd.DataFrame(rows), output)
            print(f"Marks for {len(rows)} of {len(found)} notebooks are in {output}")


def _read_yaml(path: Path) -> dict[str, Any]:
    """Every value comes back as text, for the parameter's declared type to interpret."""
    try:
        data = path.read_bytes()
        values = yaml.load(data, yaml.BaseLoader) or {}
        node = yaml.compose(data, yaml.BaseLoader)
    except yaml.reader.ReaderError:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        hint = f". {_QUOTING}" if "double-quoted" in str(error) else ""
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}{hint}") from None
    for token in yaml.scan(data, yaml.BaseLoader):
        if isinstance(token, yaml.ScalarToken) and token.style == '"' and re.search(_ESCAPED, token.value):
            raise ValueError(
                f"line {token.start_mark.line + 1} of {path} reads as {token.value!r}. {_QUOTING}"
            )
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    keys = [key.value for key, _ in node.value] if node and values else []
    if repeated := [key for key in values if keys.count(key) > 1]:
        raise ValueError(f"{path} sets {repeated[0]} twice")
    return values


def main(argv: list[str] | None = None) -> int:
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
