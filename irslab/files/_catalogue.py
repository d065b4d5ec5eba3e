"""The variables in a set of files, and the names by which a user may ask for them.

A name is a variable ("G"), a struct's field ("link.G"), a cell's entry ("links{2}"), a sum of two parts
("G_re + 1j*G_im"), or a numbered series with one variable per user ("h*"). If a name is missing, the error
lists what the files hold and suggests a name that does load.
"""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irslab.files.readers._open import list_variables, read_variable
from irslab.files.readers._variable import Variable
from irslab.model import _checks as check
from irslab.model._checks import Array

Name = str | Sequence[str]  # one name, or a list with one name per user

_MAX_LISTED = 60  # variables shown in an error message, which should fit on a screen
_MAX_ENTRIES = 6  # entries of a cell shown in an error message, for the same reason
_MAX_TRIED = 12  # names tried for a suggestion; each is read from its file, which takes time
_INDEX = re.compile(r"[{(](\d+)[})]")  # the index in "links{2}" or "links(2)"
_SUM = re.compile(r"(.+?) *\+ *1?[ij] *\* *(.+)")  # the two names in "G_re + 1j*G_im"
_PART_WORDS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i")]


class Stored(NamedTuple):
    """An array with its axes as the file has them.

    The first `cell_axes` axes come from a cell array or a list of names. They are taken to count users or
    draws, unless the user says otherwise.
    """

    array: Array
    cell_axes: int = 0


class Entry(NamedTuple):
    """A variable, with its full name and the file that holds it."""

    name: str
    file: Path
    variable: Variable


class _Missing(ValueError):
    """Raised with a name that no file holds. `Catalogue.read` turns it into a full message."""


class Catalogue:
    """Lists the numeric variables of several files at once, and reads one when it is asked for."""

    def __init__(self, paths: Iterable[Any]) -> None:
        self.files = list(dict.fromkeys(Path(path).expanduser() for path in paths))
        self.entries: list[Entry] = []
        for file in self.files:
            self.entries += [Entry(name, file, variable) for name, variable in list_variables(file).items()]

    def matches(self, wanted: str) -> list[Entry]:
        """The entries of that full name. Failing that, struct fields or CSV and NPY files of that name."""
        exact = [entry for entry in self.entries if entry.name == wanted]
        return exact or [
            entry
            for entry in self.entries
            if entry.name.endswith(f".{wanted}")
            or (entry.name == entry.file.stem and Path(wanted).name == entry.file.name)
        ]

    def read(self, wanted: Name, role: str) -> Stored:
        """The array that a name stands for. An error suggests a better name for this role, such as "G"."""
        argument = "cascaded" if role == "H" else role
        if not (isinstance(wanted, list | tuple) and wanted and all(isinstance(n, str) for n in wanted)):
            check.instance(argument, wanted, str, "the name of a variable, or a list of names")
        try:
            return self._read(wanted)
        except _Missing as missing:
            raise ValueError(self._not_found(str(missing), argument)) from None

    def loads(self, name: Name) -> bool:
        """Whether this name can be read without an error."""
        try:
            self._read(name)
        except ValueError:
            return False
        return True

    def with_other_part(self, name: str) -> str | None:
        """The name that joins this variable to its real or imaginary part, if the files hold one."""
        if found := self.matches(name):
            name = found[0].name
        for real, imaginary in _part_pairs(name):
            both = f"{real} + 1j*{imaginary}"
            if self.loads(both):
                return both
        return None

    def _read(self, wanted: Name) -> Stored:
        """The array for any form of name. A variable whose name looks like a sum or a series comes first."""
        if not isinstance(wanted, str):
            return self._stack(wanted)
        if not self.matches(wanted):
            if parts := _SUM.fullmatch(wanted):
                return self._join(*parts.groups())
            if "*" in wanted:
                return self._stack(self._series(wanted))
        name, file, variable = self._entry(wanted)
        try:
            values = read_variable(file, variable)
        except ValueError as error:
            raise ValueError(f"{error}{self._entry_advice(name, variable)}") from error.__cause__
        return Stored(check.array(f"{name} in {file}", values), variable.cell_axes)

    def _entry(self, wanted: str) -> Entry:
        """The one variable of that name, or the entry of a cell or struct array that its indices select."""
        found = self.matches(wanted)
        indices = []
        if not found:
            found = self.matches(_INDEX.sub("", wanted))
            indices = list(map(int, _INDEX.findall(wanted)))
        if not found:
            raise _Missing(wanted)
        if len(found) > 1:
            places = ", ".join(f"{entry.name} in {entry.file}" for entry in found)
            raise ValueError(f"{wanted!r} is ambiguous: {places}. Give its full name, or load each apart.")
        name, file, variable = found[0]
        for index in indices:
            entries = variable.entries or (variable,)  # a cell of one entry is listed as that entry
            if not 1 <= index <= len(entries):
                raise ValueError(f"no entry {wanted!r} in {file}: they count from 1 to {len(entries)}")
            entry = entries[index - 1]
            if entry is None:
                raise ValueError(f"{wanted} in {file} holds no numbers")
            variable = entry
        return Entry(wanted if indices else name, file, variable)

    def _series(self, pattern: str) -> list[str]:
        """The names that have a number in place of the star, sorted by that number."""
        before, _, after = map(re.escape, pattern.partition("*"))
        series = re.compile(rf"(?:.*\.)?{before}(\d+){after}")
        matches = (series.fullmatch(entry.name) for entry in self.entries)
        numbered = sorted((int(match[1]), match[0]) for match in matches if match)
        if not numbered:
            raise _Missing(pattern)
        numbers, names = zip(*numbered)
        if numbers != tuple(range(numbers[0], numbers[0] + len(numbers))):
            raise ValueError(f"{pattern!r} skips or repeats a number: {', '.join(names)}. List the names.")
        return list(names)

    def _stack(self, names: Sequence[str]) -> Stored:
        """One variable per user, stacked along a new first axis."""
        arrays = [self._read(name).array.squeeze() for name in names]
        if len({array.shape for array in arrays}) > 1:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(names, arrays))
            raise ValueError(f"the users' variables differ in shape: {shapes}")
        return Stored(np.array(arrays), cell_axes=int(len(arrays) > 1))

    def _join(self, real_name: str, imaginary_name: str) -> Stored:
        """A complex array from the variables that hold its real and imaginary parts."""
        real = self._read(real_name)
        imaginary = self._read(imaginary_name)
        if real.array.shape != imaginary.array.shape:
            raise ValueError(
                f"the parts differ in shape: {real_name} {real.array.shape}, "
                f"{imaginary_name} {imaginary.array.shape}"
            )
        if real.array.imag.any() or imaginary.array.imag.any():
            raise ValueError(f"{real_name} and {imaginary_name} must both be real to be joined as parts")
        return Stored(real.array + 1j * imaginary.array, real.cell_axes)

    def _entry_advice(self, name: str, variable: Variable) -> str:
        """The end of an error message about a cell array, offering those of its entries that load."""
        offers = [
            f"'{name}{{{index}}}' {entry.shape}"
            for index, entry in enumerate(variable.entries[:_MAX_ENTRIES], 1)
            if entry is not None and self.loads(f"{name}{{{index}}}")
        ]
        return f". Name one entry: {', '.join(offers)}." if offers else ""

    def _not_found(self, wanted: str, argument: str) -> str:
        """The error message for a missing name."""
        shown = self.entries[:_MAX_LISTED]
        present = ", ".join(f"{entry.name} {entry.variable.shape}" for entry in shown)
        tried = islice(self._suggestions(wanted), _MAX_TRIED)
        suggestion = next(filter(self.loads, tried), "...")
        text = (
            f"no variable {wanted!r}. The files hold: {present or 'no numeric arrays'}. "
            f"Name the right one with {argument}={suggestion!r}"
        )
        text += ", or pass f=None for a blocked direct path." if argument == "f" else "."
        cells = [entry for entry in shown if entry.variable.entries]
        if cells and suggestion == "...":
            text += self._entry_advice(cells[0].name, cells[0].variable).removeprefix(".")
        return text

    def _suggestions(self, wanted: str) -> Iterator[str]:
        """Names that the user may have meant, best first. A part or a member of a series is completed."""
        names = [entry.name for entry in self.entries]
        longer = re.compile(rf"(^|[._]){re.escape(wanted)}($|[_\d]|[rR]e|r$)")
        for name in dict.fromkeys([*filter(longer.search, names), *difflib.get_close_matches(wanted, names)]):
            series = re.sub(r"\d+(?=\D*$)", "*", name)
            if sum(re.sub(r"\d+(?=\D*$)", "*", other) == series for other in set(names)) > 1:
                yield self.with_other_part(series) or series
            yield self.with_other_part(name) or name


def _part_pairs(name: str) -> Iterator[tuple[str, str]]:
    """Names that the real and the imaginary part may have, if `name` is one of them."""
    for words in _PART_WORDS:
        for case in str.lower, str.capitalize, str.upper:
            real, imaginary = map(case, words)
            for match in re.finditer(f"{real}|{imaginary}", name):
                before = name[: match.start()]
                after = name[match.end() :]
                if len(real) > 1 or (before and not after):  # a single letter counts only as a suffix
                    yield before + real + after, before + imaginary + after
            if len(imaginary) > 1:
                yield name, f"{name}_{imaginary}"
                yield name, name + imaginary
