"""Recognising a file's format by its first bytes, and handing it to the right reader.

The suffix is a poor guide, since ".mat" alone is used for several formats. Some formats are recognised only
to say why they are not read. Every failure is reported with the file's name.
"""

import gzip
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from irslab.files.readers._matlab import read_mat, read_mat4
from irslab.files.readers._numpy import read_npy, read_npz
from irslab.files.readers._octave import is_octave, read_octave
from irslab.files.readers._text import decode, read_text
from irslab.files.readers._variable import Refusal, Variable, Variables, check_bytes, check_shape
from irslab.model._checks import Array

_MAX_TEXT_BYTES = 2**26  # 64 MiB; text is parsed cell by cell, which is slow and takes far more memory
_HEAD_BYTES = 520  # enough to reach the HDF5 signature behind MATLAB's header of 512 bytes


_PYTORCH = (
    "is a PyTorch file, which holds pickles that could run code. "
    "Save the arrays with numpy.savez, each as tensor.detach().cpu().numpy()."
)
_WORKBOOK = "is a spreadsheet workbook. Save each matrix as a CSV file of its own."
_PICKLE = "is a pickle, which could run code. Save the arrays with numpy.savez."
_TOUCHSTONE = (
    "is a Touchstone file, which lists network parameters over frequency. With scikit-rf, "
    "skrf.Network(path).s gives one matrix over all ports for each frequency. "
    "Take G, h and f from the ports that you mean, and save them with numpy.savez."
)
_TOUCHSTONE_OPTIONS = re.compile(r"(?im)^[ \t]*#[ \t]*[kMG]?Hz[ \t]+[SYZGH][ \t]+(RI|MA|DB)\b")
_BY_FIRST_BYTES = {
    b"Octave-1-": "is in Octave's -binary format. Save it with -v7, -hdf5 or -text.",
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch the file with `git lfs pull`.",
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"\x80\x02\x8a\x0al\xfc\x9cF": _PYTORCH,  # PyTorch's format before it used ZIP archives
    b"\x80": _PICKLE,
}


def list_variables(path: Path) -> Variables:
    """The numeric variables in a file of any supported format."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} " + ("is not a file" if path.exists() else "does not exist"))
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    with _blaming(path):
        check_bytes(path.stat().st_size)
        if not head:
            raise Refusal("is empty")
        _refuse_foreign(path, head)
        if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
            from irslab.files.readers._hdf5 import read_hdf5  # only here, since it loads h5py

            return read_hdf5(path)
        if head.startswith(b"\x93NUMPY"):
            return read_npy(path)
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return read_npz(path) or _refuse_archive(path)
        if head.startswith(b"\x1f\x8b"):
            return _read_gzip(path)
        if head.startswith(b"MATLAB 5.0") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
            return read_mat(path)
        if path.suffix.lower() == ".mat" and b"\0\0" in head:
            return read_mat4(path)
        if path.suffix.lower() in (".npy", ".npz"):
            raise Refusal("is not a NumPy file")
        check_bytes(path.stat().st_size, _MAX_TEXT_BYTES)
        return _read_any_text(path, path.stem, path.read_bytes())


def read_variable(path: Path, variable: Variable) -> Array:
    """The numbers of one variable from `list_variables`."""
    with _blaming(path):
        check_shape(variable.shape)
        return variable.read()


def _refuse_foreign(path: Path, head: bytes) -> None:
    """Refuse a format that is known but not read, and say what to do instead."""
    for start, reason in _BY_FIRST_BYTES.items():
        if head.startswith(start):
            raise Refusal(reason)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise Refusal(_PICKLE)


def _refuse_archive(path: Path) -> NoReturn:
    """Say what a ZIP archive without NumPy arrays is, and what to do with it."""
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if any(name.endswith("data.pkl") for name in members):
        raise Refusal(_PYTORCH)
    if any(name.startswith("xl/") or name == "content.xml" for name in members):
        raise Refusal(_WORKBOOK)
    raise Refusal("is a ZIP archive without NumPy arrays. Unpack it, and name the files inside.")


def _read_gzip(path: Path) -> Variables:
    """A compressed text file. Unpacking stops at the size limit, whatever the file holds."""
    with gzip.open(path) as file:
        data = file.read(_MAX_TEXT_BYTES + 1)
    _refuse_foreign(path, data)
    if b"\0\0" in data[:_HEAD_BYTES] or data.startswith(b"\x93NUMPY"):
        raise Refusal("is a gzipped binary file. Unpack it first.")
    if len(data) > _MAX_TEXT_BYTES:
        limit = _MAX_TEXT_BYTES // 2**20
        raise Refusal(f"unpacks to text over the limit of {limit} MiB. Save it as MAT or NPZ.")
    return _read_any_text(path, Path(path.name.removesuffix(".gz")).stem, data)


def _read_any_text(path: Path, name: str, data: bytes) -> Variables:
    """The variables of Octave's text format, or else one delimited matrix called `name`."""
    text = decode(data)
    if re.search(r"(?i)\.[syz]\d+p(\.gz)?$", path.name) or _TOUCHSTONE_OPTIONS.search(text):
        raise Refusal(_TOUCHSTONE)
    return read_octave(text) if is_octave(text) else {name: read_text(path, text)}


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn any failure to parse the file into a ValueError that names it."""
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path} {refusal}") from None
    except (MemoryError, ImportError, PermissionError, BlockingIOError, Warning):  # not the file's fault
        raise
    except NotImplementedError as error:
        raise ValueError(f"{path} uses a feature that cannot be read ({error})") from error
    except Exception as error:  # the parsers raise a dozen types on damaged input
        raise ValueError(f"{path} is truncated or damaged ({type(error).__name__}: {error})") from error
