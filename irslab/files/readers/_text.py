"""One matrix as delimited text, as MATLAB, NumPy, Julia, pandas and spreadsheets write it.

Reading has three stages, which follow each other in this file:

- The bytes are decoded, and each line is cut into cells at the delimiter that suits it best. A quoted cell
  may span lines.
- The matrix is found among the rows: below any titles and headings, and between labels and remarks.
- Each cell is read as a complex number.

A damaged row of data must never be skipped as if it were a heading, since the matrix would lose a row without
any error. So a doubtful row counts as data, and the cell that is not a number is then reported.
"""

import cmath
import codecs
import csv
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irslab.files.readers._variable import Refusal, Variable
from irslab.model._checks import Array

# Byte-order marks. UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# Replaces the typographic minus and the no-break space, and drops stray byte-order and end-of-file marks.
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\ufeff": None, "\x1a": None})
_DELIMITERS = ";\t|, "  # if two suit a line equally well, the earlier is used
# A whole cell in quotes, inside which a quotation mark is doubled.
_QUOTED = re.compile(rf'(?<![^\n{_DELIMITERS}])"(?:[^"]|"")*+"(?![^\n{_DELIMITERS}])')
# Spaces end a cell, except inside a label that is in quotes, before a tab or after one, such as "user 1".
_SPACED_CELL = re.compile(r'"[^\W\d](?:[^"]|"")*"|[^\W\d][^\t]*(?=\t\S)|(?<=[^\t]\t)[^\W\d].*|\S+')
_SPACED_SIGN = re.compile(r"(?<=[\d.])[ ]+([+-])[ ]+(?=[\d.])")  # as in 1.0 + 2.0i
# An empty row or a comment, but not a spreadsheet error such as #N/A.
_NO_CELLS = re.compile(rf'[{_DELIMITERS}"]*$|\s*(%|#(?![A-Z/0]{{3}}))')
_GROUPED = re.compile(r"-?[1-9]\d{0,2},\d{3}")  # such as 1,234, where the comma may group thousands
# If at least this many entries are all complex, and only the very last is real, the file was probably cut off
# in the middle of that entry. With fewer, it could well be chance.
_MIN_PATTERN = 3


def decode(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with every line ending in a line feed."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every legacy code page, so replaced characters can only spoil a title.
    text = data.decode(encoding or "utf-8-sig", errors="replace")
    if "\0" in text:
        raise Refusal("is not a MAT, Octave, HDF5, NPZ, NPY or CSV file")
    return re.sub(r"\r\n?", "\n", text).translate(_PLAIN)


def read_text(path: Path, text: str) -> Variable:
    """The matrix in the text. `path` is used only in warnings."""
    every_line = _lines(path, text)
    lines = {n: line for n, line in every_line.items() if not _NO_CELLS.match(line)}
    if not lines:
        raise Refusal("holds no numbers")
    last = lines[max(lines)]
    if last.strip(_DELIMITERS + '"').upper() == "END":
        raise Refusal(
            f"ends in END on line {max(lines)}, as an instrument's export does. Such a file lists a trace "
            "over frequency, not a channel matrix. Save the matrix alone."
        )
    last_with_digits = next((line for line in reversed(lines.values()) if re.search(r"\d", line)), last)
    delimiter = _delimiter(last_with_digits)
    heading, rows, columns = _find_table(path, [Row(n, _cut(line, delimiter)) for n, line in lines.items()])
    cells = [row.cells[column] for row in rows for column in columns]
    _check_commas(cells, delimiter)
    matrix = np.array([[_value(row, column) for column in columns] for row in rows])
    # numpy.savetxt writes its heading as a comment, on the line above the data.
    above = _cut(every_line.get(rows[0].line - 1, "").lstrip("#% "), delimiter)
    headings = above if len(above) == len(columns) and not any(heading) else [heading[i] for i in columns]
    _check_labels(path, "columns", headings)
    beside = slice(columns[0]) if columns[0] else slice(columns[-1] + 1, None)  # the labels, left or right
    _check_labels(path, "rows", [" ".join(row.cells[beside]) for row in rows])
    matrix = _pair_columns([heading[column] for column in columns], matrix)
    ends_abruptly = not text.endswith("\n") and cells[-1][-1].isdigit() and matrix.size == len(cells)
    if ends_abruptly and matrix.size > _MIN_PATTERN and matrix.imag.flat[:-1].all():
        raise Refusal(
            f"seems truncated: its last entry, {cells[-1][:_QUOTED_CHARACTERS]!r}, has no imaginary part and "
            "ends no line. If the file is whole, add a line break at its end."
        )
    return Variable(matrix.shape, lambda: matrix)


def _warn(path: Path, doubt: str) -> None:
    warnings.warn(f"{path}: {doubt}", stacklevel=2)


def _lines(path: Path, text: str) -> dict[int, str]:
    """The lines by their numbers, from 1. A line break inside a quoted cell becomes a space.

    Two stray quotation marks can enclose rows of data. So a cell is not joined if what follows its first line
    is several numbers, and more numbers than words.
    """

    def join(cell: re.Match[str]) -> str:
        later = re.findall(rf'[^\n"{_DELIMITERS}]+', cell[0].partition("\n")[2])
        if sum(_number(word) is not None for word in later) > max(len(later) / 2, 1):
            _warn(path, f"the quotes in {cell[0][:_QUOTED_CHARACTERS]!r} span lines that were read as rows.")
            return cell[0]
        return cell[0].replace("\n", "\r")  # a mark of the join: `decode` leaves no carriage return

    lines, number = {}, 1
    for line in _QUOTED.sub(join, text).split("\n"):
        lines[number] = line.replace("\r", " ")
        number += 1 + line.count("\r")
    return lines


def _cut(line: str, delimiter: str) -> list[str]:
    """Split a line into cells. Spaces inside a complex number such as 1.0 + 2.0i do not split it."""
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(_SPACED_SIGN.sub(r"\1", line))]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _delimiter(line: str) -> str:
    """The delimiter that turns the largest share of the line's cells into numbers.

    A cell of words may be a label or a remark, so it counts only half as much against a delimiter.
    """

    def merit(delimiter: str) -> float:
        cells = [cell for cell in _cut(line, delimiter) if cell]
        numbers = sum(_number(cell) is not None for cell in cells)
        words = sum(_is_words(cell) and not re.search(r"\d[;\t|,]|[;\t|]", cell) for cell in cells)
        return numbers / max(len(cells) - words / 2, 1)

    return max((delimiter for delimiter in _DELIMITERS if delimiter in line + " "), key=merit)


def _check_commas(cells: list[str], delimiter: str) -> None:
    """Refuse a comma inside a number if it might group thousands instead of marking the decimals."""
    commas = [cell for cell in cells if "," in cell and not _is_words(cell)]
    grouped = delimiter == "," and all(map(_GROUPED.fullmatch, commas))
    if commas and (grouped or any("." in cell for cell in cells)):
        raise Refusal(f"has {commas[0]!r}, where the comma may group thousands. Save it without grouping.")


_QUOTED_CHARACTERS = 40  # the most of a cell that an error message quotes, to keep it on one line
_REMARKS = re.compile(r"(?i)(remark|note|comment)s?")
_SUMMARY = re.compile(r"(?i)(?<![a-z])((sub)?total|sum|mean|average|avg)s?(?![a-z])|^all$")
_YEAR_OR_DATE = re.compile(r"\d+|\d+([-/.])\d+\1\d+([ T][\d:.]+)?")


class Row(NamedTuple):
    """One line of the file, cut into cells."""

    line: int  # its number in the file, from 1
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def _find_table(path: Path, rows: list[Row]) -> tuple[list[str], list[Row], list[int]]:
    """The heading, the rows of data below it, and the indices of the columns that hold the matrix.

    The heading and the rows are padded with empty cells, so the heading is blank if the file has none.
    """
    first = next((i for i in range(len(rows)) if not _is_heading(path, rows, i)), len(rows))
    body = rows[first:]
    if not body:
        raise Refusal("holds no numbers")
    heading = rows[first - 1].cells if first else []
    width = max(len(row.cells) for row in body)
    body = [Row(line, _padded(cells, width)) for line, cells in body]
    columns = [i for i in range(width) if any(row.cells[i] for row in body)]
    heading = _padded(heading, width + 1)
    for i, name in enumerate(heading):
        if i not in columns and _same_series(name, heading[columns[-1]]):
            _warn(path, f"the column {name!r} is empty, and was left out.")
    unnamed_index = not heading[columns[0]] and heading[columns[0] + 1]  # pandas's row labels
    if unnamed_index and len(columns) > 1 and all(_is_label(row.cells[columns[0]]) for row in body):
        columns = columns[1:]
    data = [i for i in columns if not _is_remarks(heading[i], [row.cells[i] for row in body])]
    return heading, body, data or columns


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _is_label(cell: str) -> bool:
    """Whether a cell could label a row, as anything can but a number with an imaginary part."""
    value = _number(cell)
    return value is None or not value.imag


def _is_remarks(heading: str, cells: list[str]) -> bool:
    """Whether a column holds labels or remarks instead of data.

    In a single row without a heading, words may be a mistyped number, so they count as data.
    """
    if _REMARKS.fullmatch(heading):
        return True
    if len(cells) == 1 and not heading:
        return False
    return any(map(_is_words, cells)) and all(_number(cell) is None for cell in cells)


def _is_heading(path: Path, rows: list[Row], index: int) -> bool:
    """Whether `rows[index]` is a title or a heading. The last row serves as an example of data."""
    filled = rows[index].filled
    below = rows[index + 1 :]
    if not filled:
        return True
    if below and _same_series(filled[0], below[0].cells[0]) and not all(map(_is_words, below[0].filled)):
        return False  # "row 1" above "row 2" is data, even if its other cells are missing
    if all(map(_is_words, filled)):
        return True
    if not below:
        return False
    return _counts_columns(path, rows[index], below) or _is_title(filled, below)


def _same_series(label: str, following: str) -> bool:
    """Whether two labels differ only in their numbers, as "row 1" and "row 2" do."""
    if not _is_words(label) or label == following:
        return False
    return re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", following)


def _is_title(filled: list[str], below: list[Row]) -> bool:
    """Whether a row of both words and numbers is a title, such as "Measured, 2024", and not damaged data.

    It must begin with words and hold no complex number. Then it is a title if a heading follows it. It is
    also one if its length differs from that of the data, and it is mostly words or its numbers are dates.
    """
    last = below[-1].filled
    others = [cell for cell in filled if not _is_words(cell)]
    if not _is_words(filled[0]) or not last or any(getattr(_number(cell), "imag", 0) for cell in others):
        return False
    if len(below[0].filled) > 1 and all(map(_is_words, below[0].filled)):  # the heading is still to come
        return True
    if _is_words(last[0]) or len(filled) == len(last):
        return False
    if len(filled) > 2 * len(others):
        return True
    return all(map(_YEAR_OR_DATE.fullmatch, others)) and not _all_whole(last)


def _all_whole(cells: list[str]) -> bool:
    """Whether every cell, apart from those of words, is a whole number."""
    return all(re.fullmatch(r"-?\d+", cell) for cell in cells if not _is_words(cell))


def _counts_columns(path: Path, row: Row, below: list[Row]) -> bool:
    """Whether a row is a heading that numbers the columns, such as 0, 1, 2 or 1, 2, 3.

    Such a row could also be data. It is kept as data if the last row is whole numbers too, and is skipped
    with a warning if nothing else in the file settles the matter.
    """
    last = below[-1]
    counts = [cell for cell in row.filled if not _is_words(cell)]
    series = [[str(start + i) for i in range(len(counts))] for start in (0, 1)]
    over_index = not row.cells[0] and bool(last.cells[0])
    over_complex = all(re.search(r"\d[ij]", "".join(other.cells)) for other in below)
    remedy = f"If it is data, write its first number as {counts[0]}.0."
    if counts not in series:
        if over_complex and set(counts) in map(set, series):
            doubt = f"line {row.line} may number the columns out of order, but was read as data."
            _warn(path, f"{doubt} If it is a heading, sort the columns. {remedy}")
        return False
    if len(counts) == 1:  # pandas gives a single column the heading 0
        return counts == ["0"] and (over_index or (over_complex and "j" in "".join(last.cells)))
    if over_index and counts[0] == "0" and last.cells[0] == str(len(below) - 1):
        return True
    if _all_whole(last.filled):
        return False
    if not over_complex:
        _warn(path, f"line {row.line} counts {', '.join(counts[:3])}, and was skipped as a heading. {remedy}")
    return True


def _value(row: Row, column: int) -> complex:
    """The finite number in one cell, or a refusal that gives the cell's place."""
    cell = row.cells[column]
    value = _number(cell)
    place = f"on line {row.line}, column {column + 1}"
    if not cell:
        raise Refusal(f"has an empty cell {place}")
    if value is None:
        raise Refusal(f"has {cell[:_QUOTED_CHARACTERS]!r} {place}, which is not a number")
    if not cmath.isfinite(value):
        raise Refusal(f"has {cell[:_QUOTED_CHARACTERS]!r} {place}, which is not finite")
    return value


def _check_labels(path: Path, what: str, labels: list[str]) -> None:
    """Warn of a label such as "Total" among others, and of labels such as re2 and re1 that are out of order.

    what: "rows" or "columns". None is dropped or moved. A total may be a channel too, and the user's other
        files may list the same elements or antennas in the same order, without labels.
    """
    totals = list(filter(_SUMMARY.search, labels if all(labels) else labels[1:]))  # the first may be a title
    if 0 < len(totals) < len(labels):
        _warn(path, f"{totals[-1]!r} was read as one of the {what} of data. If it sums up others, delete it.")
    latest: dict[str, tuple[list[int], str]] = {}  # for each series, its latest numbers and their label
    for label in labels:
        series = re.sub(r"[\W\d_]", "", label.lower())
        numbers = [int(digits) for digits in re.findall(r"\d+", label)]
        if numbers and series in latest and numbers < latest[series][0]:
            doubt = f"the {what} are numbered out of order, with {latest[series][1]!r} before {label!r}."
            _warn(path, f"{doubt} They were read as they stand. If the numbers are right, sort the file.")
            return
        latest[series] = numbers, label


def _pair_columns(headings: list[str], matrix: Array) -> Array:
    """Join columns that are headed as real and imaginary parts. A column that counts the rows is dropped."""
    named = list(map(_part_named, headings))
    real, imaginary, others = (
        [i for i, (part, _) in enumerate(named) if part == wanted] for wanted in ("real", "imag", "")
    )
    if not real or not imaginary:
        return matrix
    counting = all(matrix[0, i] in (0, 1) and (np.diff(matrix[:, i]) == 1).all() for i in others)
    paired = [named[i][1] for i in real] == [named[i][1] for i in imaginary]
    if not counting or not paired or matrix.imag.any():
        raise Refusal(
            "has separate real and imaginary columns that do not form a matrix. "
            "Give each row of the matrix a line, and each of its columns a pair, such as re1, im1."
        )
    return matrix[:, real] + 1j * matrix[:, imaginary]


# A mistyped number, or a spreadsheet error such as #DIV/0!.
_LOOKS_LIKE_DATA = re.compile(r"[(+\-.]*\d\S*$|[(+\-]*\d[\d.]* *[+-] *\d|#[A-Z/0]+[!?]?$")
# The usual marks for a missing value.
_MISSING = re.compile(r"(?i)n/?a|n\.a\.|<na>|null|none|missing|error|[-–—?.]+")
_REAL = re.compile(r"(?i)real|(?<![a-z])re(?![a-z])")
_IMAGINARY = re.compile(r"(?i)imag(?:inary)?|(?<![a-z])im(?![a-z])")


def _number(cell: str) -> complex | None:
    """The number in a cell, or None. It reads 1.5, 1,5, 1d-3, 1+2i, (1+2j), 1 + 2*i, 1 + 2im and the like."""
    text = re.sub(r" *([+-]) *", r"\1", cell.lower())
    text = re.sub(r" *\*? *(?:im|i|j)(?=\)?$)", "j", text)
    text = re.sub(r"(?<=\d)[df](?=[+-]?\d)", "e", text)  # Fortran's and Julia's exponents
    text = text.replace("+-", "-").replace(",", ".")
    bracketed_real = "(" in text and "j" not in text  # in a spreadsheet, (1.5) may mean -1.5
    if "_" in text or text == "j" or bracketed_real:
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def _is_words(cell: str) -> bool:
    """Whether a cell holds real text, and not a number, a mistyped number or a mark for a missing value."""
    if not cell or _number(cell) is not None:
        return False
    return not (_LOOKS_LIKE_DATA.match(cell) or _MISSING.fullmatch(cell))


def _part_named(heading: str) -> tuple[str, str]:
    """The part that a heading names ("real", "imag", or "" for neither), and the rest of the heading."""
    real = _REAL.search(heading)
    imaginary = _IMAGINARY.search(heading)
    if real and not imaginary:
        return "real", _REAL.sub("", heading)
    if imaginary and not real:
        return "imag", _IMAGINARY.sub("", heading)
    return "", heading
