"""MAT files up to version 7.

After its header, such a file is a series of elements, one per variable. Each begins with a tag that gives its
type and length. This module walks through the tags itself, and gives SciPy one variable at a time, so that an
object that SciPy cannot read spoils none of the others.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from irslab.files.readers._variable import (
    MAX_BYTES,
    MAX_DEPTH,
    Refusal,
    Variable,
    Variables,
    check_bytes,
    merge,
    refused,
    stack,
)
from irslab.model._checks import Array

# The sizes and codes below are from MathWorks' "MAT-File Format".
_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the type of an element that is compressed with zlib
_CONTAINERS = (1, 2)  # the array classes of cells and structs
_NUMERIC = range(5, 16)  # the array classes sparse, double, single and the integers
_LOGICAL = 0x200  # the flag of an array of true and false
_PEEK_BYTES = 4096  # read from the start of each element: enough for its class, shape and name


class _Element(NamedTuple):
    """A top-level variable, not yet read."""

    start: int  # its position in the file
    length: int  # bytes in the file, including its tag
    unpacked: int  # bytes once decompressed
    name: str
    shape: tuple[int, ...]
    is_container: bool  # a cell or a struct


def read_mat(path: Path) -> Variables:
    """The variables of a file of version 5 to 7."""
    found: Variables = {}
    held = 0  # bytes of structs and cells, which must be read to be listed
    for element in _elements(path):
        name = element.name
        if not element.is_container:
            found[name] = Variable(element.shape, partial(_load, path, element))
        elif held + element.unpacked > MAX_BYTES:
            found[name] = refused(element.shape, f"has structs and cells over the limit. Save {name} apart.")
        else:
            held += element.unpacked
            found |= _read_container(path, element)
    return found


def read_mat4(path: Path) -> Variables:
    """The variables of a file of version 4, which has no signature and holds only matrices."""
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Array:
        return _dense(loadmat(path, appendmat=False, variable_names=[name])[name])

    try:
        listing = whosmat(path, appendmat=False)
    except Exception as error:
        raise Refusal("is not a MAT file, or is one of version 4 that was cut short") from error
    return {name: Variable(shape, partial(read, name)) for name, shape, kind in listing if kind != "char"}


def _elements(path: Path) -> Iterator[_Element]:
    """The file's numeric arrays, structs and cells.

    The tags show whether the file is truncated, and how large a variable is, without decompressing it all.
    """
    size = path.stat().st_size
    with open(path, "rb") as file:
        header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES:
            raise Refusal("is truncated: it ends in its header")
        order = "<" if header.endswith(b"IM") else ">"
        while (start := file.tell()) < size:
            kind, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES).ljust(_TAG_BYTES, b"\xff"))
            end = start + _TAG_BYTES + length
            if end > size:
                raise Refusal("is truncated: it ends in the middle of a variable")
            head = file.read(min(length, _PEEK_BYTES))
            file.seek(end)
            unpacked = length
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _PEEK_BYTES)
                _, unpacked = struct.unpack_from(f"{order}II", head)
                head = head[_TAG_BYTES:]
            if not head:
                check_bytes(unpacked)
                continue
            fields = _fields(head, order)
            (flags,) = struct.unpack_from(f"{order}I", next(fields))
            category = flags & 0xFF
            if category in _CONTAINERS or (category in _NUMERIC and not flags & _LOGICAL):
                shape = tuple(n for (n,) in struct.iter_unpack(f"{order}i", next(fields)))
                if name := next(fields).decode("latin-1"):  # an unnamed one is MATLAB's own data
                    yield _Element(start, end - start, unpacked, name, shape, category in _CONTAINERS)


def _fields(data: bytes, order: str) -> Iterator[bytes]:
    """The fields at the start of an array, which are its flags, shape and name.

    Each has a tag of eight bytes and is padded to a multiple of eight. A field of at most four bytes may
    instead share eight bytes with a short tag.
    """
    while True:
        kind, length = struct.unpack_from(f"{order}II", data)
        if short_length := kind >> 16:
            yield data[4 : 4 + short_length]
            data = data[_TAG_BYTES:]
        else:
            yield data[_TAG_BYTES : _TAG_BYTES + length]
            data = data[_TAG_BYTES + length + -length % _TAG_BYTES :]


def _load(path: Path, element: _Element) -> Any:
    """Read one variable, by giving SciPy a file in memory that holds nothing else."""
    from scipy.io import loadmat

    check_bytes(element.unpacked)
    with open(path, "rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(element.start)
        alone = io.BytesIO(header + file.read(element.length))
    return _dense(loadmat(alone)[element.name])


def _read_container(path: Path, element: _Element) -> Variables:
    """The numeric arrays inside a struct or a cell."""
    try:
        value = _load(path, element)
    except Exception as error:  # reported only if the user asks for this variable
        reason = f"has something in {element.name} that SciPy cannot read ({error}). Save the arrays apart."
        return {element.name: refused(element.shape, reason)}
    return _unpack(element.name, value, 0)


def _dense(value: Any) -> Array:
    return value.toarray() if hasattr(value, "toarray") else value


def _unpack(name: str, value: Any, depth: int) -> Variables:
    """The numeric arrays inside a value that SciPy has read, by their full names."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if not hasattr(value, "dtype") or isinstance(value, MatlabFunction | MatlabOpaque) or depth > MAX_DEPTH:
        return {}
    if value.dtype.kind in "iufc":
        return {name: Variable(value.shape, partial(_dense, value))}
    if value.dtype.names:
        return merge(_unpack(f"{name}.{field}", value[field], depth + 1) for field in value.dtype.names)
    if value.dtype.kind == "O":
        return stack(value.shape, [_unpack(name, item, depth + 1) for item in value.ravel(order="F")])
    return {}
