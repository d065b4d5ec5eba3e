"""HDF5 files: plain ones, MAT version 7.3, and Octave's -hdf5.

An HDF5 file is a tree whose nodes are groups, which are like folders, and datasets, which are arrays. MATLAB
and Octave store arrays column by column, so HDF5 sees their axes reversed.

Importing this module loads h5py, so it is imported only when such a file is opened.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from irslab.files.readers._octave import is_numeric
from irslab.files.readers._variable import MAX_DEPTH, Variable, Variables, merge, refused, stack
from irslab.model._checks import Array

_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAX_CELLS = 2**20  # entries of one cell array, each of which takes about 2 kB to list
_MAX_AXES = 32  # the most axes read from a stored shape; no NumPy array here needs more

Parents = tuple[Any, ...]  # the nodes on the way from the root, which reveal a cycle of references


def _open(path: Path | str) -> h5py.File:
    """Open a file to read. Some network disks have no file locks, and there it is opened without one."""
    try:
        return h5py.File(path)
    except BlockingIOError:  # another program has locked it, and may be writing
        raise
    except OSError:
        return h5py.File(path, locking=False)


def read_hdf5(path: Path) -> Variables:
    with _open(path) as file:
        return _unpack("", file, ())


def _unpack(name: str, node: Any, parents: Parents) -> Variables:
    """The numeric arrays at or under a node, by their full names. Anything else is left out."""
    if len(parents) > MAX_DEPTH or node in parents:
        return {}
    parents = (*parents, node)
    if isinstance(node, h5py.Group):
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            return _octave_value(name, node, parents)
        if "MATLAB_sparse" in node.attrs:
            return _sparse(name)
        return _fields(name, node, parents)
    if not _is_plain_dataset(node):
        return {}
    kind = _text(node.attrs.get("MATLAB_class", ""))
    if node.attrs.get("MATLAB_empty"):
        return _empty(name, node) if kind in _NUMERIC else {}
    if h5py.check_ref_dtype(node.dtype):
        return _matlab_cell(name, node, parents)
    if kind and kind not in _NUMERIC:
        return {}
    return _array(name, node, transposed=bool(kind))


def _members(group: Any) -> dict[str, Any]:
    """A group's children, without MATLAB's own "#" groups and without links, which may open other files."""
    keys = [key for key in group if not key.startswith("#")]
    return {key: group[key] for key in keys if isinstance(group.get(key, getlink=True), h5py.HardLink)}


def _fields(name: str, group: Any, parents: Parents) -> Variables:
    """The arrays in a group or struct, named "name.field"."""
    prefix = f"{name}." if name else ""
    return merge(_unpack(prefix + key, node, parents) for key, node in _members(group).items())


def _matlab_cell(name: str, node: Any, parents: Parents) -> Variables:
    """A cell array, which MATLAB stores as a dataset of references to its entries."""
    shape = node.shape[::-1]
    if node.size > _MAX_CELLS:
        return {name: refused(shape, f"has a cell {name} over the limit of {_MAX_CELLS:,} entries")}
    references = np.ravel(node[()])
    return stack(shape, [_unpack(name, node.file[ref], parents) if ref else {} for ref in references])


def _octave_value(name: str, group: Any, parents: Parents) -> Variables:
    """One of Octave's values, each of which is a group with the members `type` and `value`."""
    members = _members(group)
    if "type" not in members or "value" not in members:
        return {}
    kind = _text(members["type"][()])
    value = members["value"]
    if kind in ("struct", "scalar struct"):
        return _fields(name, value, parents)
    if kind == "cell" and not _is_plain_dataset(value):  # an empty cell is stored as a dataset
        cells = _members(value)
        shape = [int(n) for n in cells.pop("dims")[:_MAX_AXES][::-1]]
        keys = sorted(cells, key=lambda key: int(key.lstrip("_")))
        return stack(shape, [_unpack(name, cells[key], parents) for key in keys])
    if not is_numeric(kind):
        return {}
    if "sparse" in kind:
        return _sparse(name)
    if not _is_plain_dataset(value):
        return {}
    if "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return _empty(name, value)
    return _array(name, value, transposed=True)


def _is_plain_dataset(node: Any) -> bool:
    """Whether a node is an array whose numbers are stored in this very file."""
    return isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual or node.shape is None)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _sparse(name: str) -> Variables:
    return {name: refused((), f"stores {name} as a sparse matrix. Save full({name}).")}


def _empty(name: str, node: Any) -> Variables:
    """An empty array. Its dataset holds its shape in place of any numbers."""
    shape = tuple(int(n) for n in np.ravel(node[:_MAX_AXES]))
    return {name: Variable(shape, partial(np.zeros, shape))}


def _array(name: str, node: Any, transposed: bool) -> Variables:
    """A numeric dataset. MATLAB and Octave store complex numbers as records of "real" and "imag"."""
    if node.dtype.kind not in "iufc" and node.dtype.names != ("real", "imag"):
        return {}
    shape = node.shape[::-1] if transposed else node.shape
    return {name: Variable(shape, partial(_read, node.file.filename, node.ref, transposed))}


def _read(path: str, reference: Any, transposed: bool) -> Array:
    """Open the file again, since it was closed after the listing, and read one dataset."""
    with _open(path) as file:
        values = np.asarray(file[reference][()])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if transposed else values
