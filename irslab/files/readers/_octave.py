"""Octave's text format, which its `save` writes by default.

A value is a block: "# name:" and "# type:", further "# keyword:" lines, and data. The blocks of a cell's
entries, a struct's fields or a function's captured variables follow their owner's, which gives their count.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from irslab.files.readers._variable import MAX_DEPTH, Refusal, Variable, Variables, merge, stack
from irslab.model._checks import Array

_START = re.compile(rb"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.M)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*)\n?", re.M)
_STRING = re.compile(rb"(?:[#%] elements: \d+\n)?[#%] length: (\d+)\n")
_NUMERIC = re.compile(r"(float |sparse |u?int\d+ |null_)?(complex )?(diagonal )?(matrix|scalar)")
_SNIFF_CHARACTERS = 4096  # the first block follows a short comment, so it lies well within this many


class _Block(NamedTuple):
    """One value as text. `kind` is Octave's name for its type, and `data` is its numbers, still unparsed."""

    name: str
    kind: str
    keywords: dict[str, str]
    shape: tuple[int, ...]
    data: str


def is_octave(text: str) -> bool:
    """Whether the text begins like a file in this format."""
    return bool(_START.search(text[:_SNIFF_CHARACTERS].encode()))


def is_numeric(kind: str) -> bool:
    """Whether Octave's name for a type is that of a numeric scalar or matrix."""
    return bool(_NUMERIC.fullmatch(kind))


def read_octave(text: str) -> Variables:
    blocks = _blocks(text.encode())
    found = merge(_unpack(block.name, block, blocks, 0) for block in blocks)
    if not text.endswith(("\n", ")")):
        raise Refusal("seems truncated: it ends in the middle of a line")
    return found


def _blocks(data: bytes) -> Iterator[_Block]:
    """Cut the file into blocks. It works on bytes, because Octave gives the lengths of strings in bytes."""
    start = _START.search(data)
    while start:
        name, kind = (part.decode().strip() for part in start.groups())
        position = start.end()
        is_string = kind.endswith("string")
        while is_string and (row := _STRING.match(data, position)):  # skip text, which may mimic a block
            position = row.end() + int(row[1]) + 1
        start = _START.search(data, position)
        body = "" if is_string else data[position : start.start() if start else None].decode()
        yield _block(name, kind, body)


def _block(name: str, kind: str, body: str) -> _Block:
    """Split a block's body into its keywords, its shape and its data."""
    keywords = dict(_KEYWORD.findall(body))
    data = _KEYWORD.sub("", body)
    shape: tuple[int, ...] = (1, 1)
    if "ndims" in keywords:
        lengths, _, data = data.lstrip().partition("\n")
        shape = tuple(map(int, lengths.split()))
    elif "columns" in keywords:
        shape = (int(keywords["rows"]), int(keywords["columns"]))
    return _Block(name, kind, keywords, shape, data)


def _unpack(name: str, block: _Block, rest: Iterator[_Block], depth: int) -> Variables:
    """The numeric arrays in a block. The blocks of a cell's or struct's contents are taken from `rest`."""
    if is_numeric(block.kind):
        return {name: Variable(block.shape, partial(_read, name, block))} if depth <= MAX_DEPTH else {}
    is_cell = block.kind == "cell"
    count = math.prod(block.shape) if is_cell else int(block.keywords.get("length", 0))
    items = []
    for _ in range(count):
        child = next(rest, None)
        if child is None:
            raise Refusal(f"is truncated: it ends in the middle of {name}")
        items.append(_unpack(name if is_cell else f"{name}.{child.name}", child, rest, depth + 1))
    if is_cell:
        return stack(block.shape, items)
    return merge(items) if block.kind.endswith("struct") else {}


def _read(name: str, block: _Block) -> Array:
    """Parse a numeric block. A matrix is stored row by row, but an array with "ndims" column by column."""
    words = block.data.split()
    sparse = "sparse" in block.kind
    diagonal = "diagonal" in block.kind
    if sparse:
        expected = 3 * int(block.keywords["nnz"])  # row, column and value
    else:
        expected = min(block.shape) if diagonal else math.prod(block.shape)
    if len(words) != expected:
        raise Refusal(f"is truncated or damaged: {name} has {len(words)} numbers, and needs {expected}")
    pairs = (word.replace("NA", "NaN").strip("()").split(",") for word in words)
    values = np.array([complex(*map(float, pair)) for pair in pairs])
    if not (sparse or diagonal):
        return values.reshape(block.shape, order="F" if "ndims" in block.keywords else "C")
    matrix = np.zeros(block.shape, complex)
    if diagonal:
        np.fill_diagonal(matrix, values)
    else:
        rows, columns, entries = values.reshape(-1, 3).T
        matrix[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    return matrix
