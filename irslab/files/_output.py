"""Writing files safely: never half written, and never over another file unless the user asks for that."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

PathLike = str | os.PathLike[str]


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.") from None


@contextmanager
def atomic(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write to. The file takes the name `path` only once it is complete on disk.

    If the writing fails or is interrupted, the temporary file is removed and `path` is left as it was.
    """
    path = Path(path).expanduser()
    if not overwrite:
        refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if not overwrite:
            try:
                os.link(scratch, path)  # unlike a rename, this fails if another process got there first
                return
            except OSError:  # either that happened, or the file system has no hard links
                refuse_existing(path)
        try:
            os.replace(scratch, path)
        except PermissionError as error:
            raise PermissionError(
                f"{path} cannot be replaced, and is unchanged. It may be read-only, or open in a program "
                "such as Excel. Close it, or choose another name."
            ) from error
    finally:
        scratch.unlink(missing_ok=True)


def new_folder(parent: PathLike, name: str) -> Path:
    """Create the folder parent/name-date-time. If that exists already, a number is added to the name."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    parent = Path(parent).expanduser()
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def write_table(table: Any, path: PathLike, overwrite: bool = False) -> None:
    """Write a DataFrame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    The file begins with a byte-order mark, which tells Excel that it is UTF-8. pandas skips the mark.
    """

    def as_text(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if risky else value

    table = table.reset_index(drop=not any(table.index.names))
    with atomic(path, overwrite) as scratch:
        escaped = table.astype(object).map(as_text).rename(columns=as_text)
        escaped.to_csv(
            scratch, index=False, lineterminator="\n", encoding="utf-8-sig", errors="backslashreplace"
        )


def check_version(path: PathLike, found: Any, newest: int) -> None:
    """Refuse a file whose format version is not one of 1 to `newest`."""
    if found not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {found}, and this irslab reads up to {newest}. Upgrade irslab."
        )


def suffix_of(path: PathLike, *allowed: str) -> str:
    """The path's suffix in lower case, which must be one of those allowed."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"{path} must end in {' or '.join(allowed)}, which selects the format")
    return suffix


def write_mat(variables: dict[str, Any], path: PathLike, overwrite: bool = False) -> None:
    """Write a MAT file in which vectors are columns and arrays of text are cell arrays."""
    from scipy.io import savemat

    cells = {
        k: v.astype(object) for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind == "U"
    }
    with atomic(path, overwrite) as scratch:
        savemat(scratch, variables | cells, appendmat=False, oned_as="column", long_field_names=True)
