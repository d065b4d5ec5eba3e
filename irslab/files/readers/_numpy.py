"""NPY and NPZ files. Headers are read first, and nothing is unpickled, since that could run code."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from irslab.files.readers._variable import Refusal, Variable, Variables, refused
from irslab.model._checks import Array


def _variable(name: str, size: int, opener: Callable[[], IO[bytes]]) -> Variable:
    """The array in one NPY file of `size` bytes, which `opener` opens. Only its header is read for now."""
    with opener() as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        shape, _, dtype = npy.read_array_header_1_0(file) if is_version_1 else npy.read_array_header_2_0(file)
        if dtype.hasobject:
            reason = f"stores {name} as pickled objects, which could run code. Save a numeric array."
            return refused(shape, reason)
        if dtype.kind not in "iufc":
            return refused(shape, f"stores {name} as {dtype}, not as numbers")
        if file.tell() + math.prod(shape) * dtype.itemsize > size:
            raise Refusal(f"is truncated: it is too short for {name}, of shape {shape}")

    def read() -> Array:
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(shape, read)


def read_npy(path: Path) -> Variables:
    """The one array in an NPY file, named after the file."""
    return {path.stem: _variable(path.stem, path.stat().st_size, lambda: open(path, "rb"))}


def read_npz(path: Path) -> Variables:
    """The arrays in an NPZ file, which is a ZIP archive of NPY files."""

    def member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(name)  # it keeps the file open until it is itself closed

    with zipfile.ZipFile(path) as archive:
        sizes = {info.filename: info.file_size for info in archive.infolist()}
    arrays = {name.removesuffix(".npy"): name for name in sizes if name.endswith(".npy")}
    return {name: _variable(name, sizes[file], partial(member, file)) for name, file in arrays.items()}
