"""Text tables: find the block of numbers among titles, headers and labels, and read it.

Nothing that could be data is dropped unless the file marks it as something else. Where two
readings are possible, the error names the line and the option for each.
"""

import cmath
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from oamp.io import numbers
from oamp.io.cells import DECIMALS, Line, find_cutter, sample, without_brackets, without_comments
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, listing, quoted
from oamp.result import Array

_RULE = re.compile(r"[ |:+]*[-=]{3}[-=\s|:+]*")
_YES_NO = {"yes": True, "no": False}
_INDEX_NAMES = {"", "#", "id", "idx", "index", "no", "no.", "row", "unnamed: 0"}


def read(source: Source, text: list[str]) -> Array:
    """The table as float64 or complex128, and as a vector if it is one row or one column."""
    source.allow("decimal", "encoding", "header", "index", "last", "separator", "skip", names=None)
    skip = source.integer("skip") or 0
    lines = list(map(Line._make, enumerate(text[skip : source.integer("last")], skip + 1)))
    values = _Table(source, lines, text).values()
    return values.ravel() if 1 in values.shape else values


class _Table:
    def __init__(self, source: Source, lines: list[Line], text: list[str]) -> None:
        self.source, self.text = source, text
        lines = without_brackets(without_comments(lines))
        if not lines:
            raise ReadError("it holds no numbers")
        self.cutter = find_cutter(lines, source)

        # Spreadsheets pad a table with empty columns on either side.
        self.margin = 0
        rows = [self.cutter.cut(line.text) for line in sample(lines)]
        filled = [row for row in map(_trim, rows) if numbers.count(row[:50] + row[-50:])]
        if not filled:
            raise ReadError(
                f"it holds no numbers; line {lines[-1].number} is {quoted(lines[-1].text)}"
            )
        self.margin = min(next(i for i, cell in enumerate(row) if cell) for row in filled)
        filled = [row[self.margin :] for row in filled]
        self.width = Counter(len(row) for row in filled[::-1]).most_common(1)[0][0]
        filled = [row for row in filled if len(row) == self.width]
        self.numeric = [
            2 * numbers.count(column) > len(column) for column in zip(*filled, strict=True)
        ]

        start = self._start(lines)
        self.above, self.body = lines[:start], lines[start:]
        if not self.body:
            raise ReadError("it has a header but no numbers")
        self._check_above()

    def _cells(self, line: Line) -> list[str]:
        cells = _trim(self.cutter.cut(line.text))
        return cells if any(cells[: self.margin]) else cells[self.margin :]

    def _start(self, lines: list[Line]) -> int:
        """The position of the first row of data."""
        header = self.source.choice("header", _YES_NO)
        for start, line in enumerate(lines):
            cells = self._cells(line)
            fits = len(cells) == self.width and any(self.numeric)
            wanted = [c for c, on in zip(cells, self.numeric, strict=True) if on] if fits else cells
            if cells and not cells[0] and _counts(cells[1:], 0):  # pandas' unnamed columns
                return start + 1
            if wanted and numbers.count(wanted) == len(wanted):
                if start and len(self._cells(lines[start - 1])) == self.width:
                    return start
                if header is None:
                    self._check_numbered_header(line, lines[start + 1 :])
                return start + bool(header)
        return next(i for i, line in enumerate(lines) if numbers.count(self._cells(line)))

    def _check_numbered_header(self, line: Line, rest: list[Line]) -> None:
        """pandas names its columns 0, 1, 2, ..., which reads as a row."""
        if not rest or not _counts(self._cells(line), 0):
            return
        below = {cell for row in sample(rest) for cell in self._cells(row)}
        if self.width == 1:
            usual = any(cell.lstrip("-").isdecimal() for cell in below)
        else:
            usual = self.width == 2 and below <= {"0", "1"}
        if not usual:
            raise ReadError(
                f"line {line.number}: {quoted(line.text)} could be column names or data; use "
                f"{self.source.spelled('header=yes')} or {self.source.spelled('header=no')}"
            )

    def _check_above(self) -> None:
        """Make sure that the last line taken for a header is not a damaged row."""
        if not self.above or self.source.choice("header", _YES_NO):
            return
        line = self.above[-1]
        cells = self._cells(line) or [""]
        if (not cells[0] and _counts(cells[1:], 0)) or _RULE.fullmatch(line.text):
            return
        found = numbers.count(cells)
        if (
            (found and (len(cells) == self.width or 2 * found >= self.width))
            or all(map(numbers.is_missing, cells))
            or all(re.match(r"[-+−<>~(\[$€£]*\.?\d", cell) for cell in cells)
        ):
            bad = next((cell for cell in cells if not numbers.marks(cell)), "")
            raise ReadError(
                f"line {line.number}: {_fault(bad)}; correct it, or if the line is a title or "
                f"header, use {self.source.spelled(f'skip={line.number}')}"
            )

    @cached_property
    def _headers(self) -> list[list[str]]:
        """The lines above the data that have one name for each column, nearest first."""
        rows = [self._cells(line) for line in reversed(self.above)]
        if not rows and self.body[0].number > 1:  # numpy.savetxt puts the names in a comment
            comment = self.text[self.body[0].number - 2].lstrip()
            if comment.startswith(("#", "%")):
                rows = [_trim(self.cutter.cut(comment.lstrip("#% ")))]
        elif rows and len(rows[0]) == self.width - 1 and self._has_r_row_names():
            rows[0] = ["", *rows[0]]
        if self.above and self.width < len(rows[0]) <= len(self.cutter.cut(self.body[0].text)):
            if not self.source.names:
                raise ReadError(
                    f"line {self.body[0].number}: column {quoted(rows[0][self.width])} has no "
                    f"value; fill it in, or use {self.source.spelled(f'1-{self.width}')}"
                )
            rows[0] = rows[0][: self.width]
        return [row for row in rows if len(row) == self.width]

    def _has_r_row_names(self) -> bool:
        """R quotes the row names, but not the numbers, and gives the names no heading."""
        first = self.body[0].text
        return self.above[-1].text[0] == first[0] == '"' and first.count('"') == 2

    def _rows(self) -> Iterator[tuple[Line, list[str]]]:
        for line in self.body:
            cells = self._cells(line)
            if len(cells) < self.width <= len(self.cutter.cut(line.text)) - self.margin:
                cells += [""] * (self.width - len(cells))
            if len(cells) != self.width:
                raise ReadError(
                    f"line {line.number}: {quoted(line.text)} has {len(cells)} cells where other "
                    f"rows have {self.width}; correct it{self._or_leave_out(line)}"
                )
            yield line, cells

    def _or_leave_out(self, line: Line) -> str:
        top = line.number - self.body[0].number < self.body[-1].number - line.number
        option, side = (
            (f"skip={line.number}", "after") if top else (f"last={line.number - 1}", "before")
        )
        return f", or read only the lines {side} it with {self.source.spelled(option)}"

    def _columns(self) -> list[int]:
        headers = self._headers
        if self.source.names:
            return [column for name in self.source.names for column in self._named(name)]
        self._check_unnamed_last()
        index = self.source.choice("index", _YES_NO)
        if index is None:
            index = self.width > 1 and self._has_index({row[0].casefold() for row in headers})
        if index and self.width == 1:
            raise ReadError("it has only one column, so that cannot be an index")
        return list(range(index, self.width))

    def _check_unnamed_last(self) -> None:
        """A last column without a name, among named ones, may be an index or a row's total."""
        names = self.cutter.cut(self.above[0].text)[self.margin :] if len(self.above) == 1 else []
        if len(names) == self.width > 2 and all(names[:-1]) and not names[-1]:
            raise ReadError(
                f"line {self.above[0].number}: the last column has no name and could be data or "
                f"not; use {self.source.spelled(f'1-{self.width}')} to read it, or "
                f"{self.source.spelled(f'1-{self.width - 1}')}"
            )

    def _named(self, name: str) -> range:
        for header in self._headers:
            found = [i for i, cell in enumerate(header) if cell == name]
            found = found or [
                i for i, cell in enumerate(header) if cell.casefold() == name.casefold()
            ]
            if len(found) > 1:
                raise ReadError(f"{len(found)} columns are called {name!r}; give the number of one")
            if found:
                return range(found[0], found[0] + 1)
        if span := re.fullmatch(r"(\d+)(-(\d*))?", name):
            first, last = int(span[1]), int(span[3] or self.width) if span[2] else int(span[1])
            if 1 <= first <= last <= self.width:
                return range(first - 1, last)
        names = f" ({listing(self._headers[-1])})" if self._headers else ""
        raise ReadError(f"it has no column {name!r}, only 1 to {self.width}{names}")

    def _has_index(self, names: set[str]) -> bool:
        """Whether the first column labels the rows."""
        if self.numeric[0] and not re.fullmatch(r"\d+(\.0*)?", self._cells(self.body[0])[0]):
            return False
        column = [cells[0] for _, cells in self._rows()]
        distinct = len(set(column)) == len(column)
        marked = bool(names) and names <= _INDEX_NAMES
        if not self.numeric[0]:
            words = all(cell[:1].isalpha() and not numbers.is_missing(cell) for cell in column)
            return marked or (distinct and words and len(column) > 1 and not numbers.count(column))
        if marked and distinct and all(cell.isdecimal() for cell in column):
            return True
        unnamed = any(len(self._cells(line)) == self.width - 1 for line in self.above[-1:])
        if marked or ((unnamed or len(column) > 2) and (_counts(column, 0) or _counts(column, 1))):
            raise ReadError(
                f"line {self.body[0].number}: the first column ({', '.join(column[:3])}, ...) "
                f"could be row numbers or data; use {self.source.spelled('index=yes')} or "
                f"{self.source.spelled('index=no')}"
            )
        return False

    def _decimal(self, columns: set[int]) -> str:
        """The decimal mark, which the numbers must prove if one could be read in two ways."""
        if given := self.source.choice("decimal", DECIMALS):
            return given
        separator = self.cutter.separator
        hidden = '"' if separator == "," else ","
        commas = any(hidden in line.text for line in self.body)
        if not commas and separator != ";":
            return "."
        decimal, both_marks = "", False
        doubts: dict[str, tuple[Line, str]] = {}
        for line, cells in self._rows():
            if decimal and {".": ",", ",": "."}[decimal] not in "".join(cells):
                continue
            for i, cell in enumerate(cells):
                if numbers.is_ambiguous(cell):
                    if i in columns:
                        doubts.setdefault("." if "." in cell else ",", (line, cell))
                elif len(marks := numbers.marks(cell)) == 1:
                    decimal = decimal or marks
                    both_marks = both_marks or {".": ",", ",": "."}[marks] in cell
        if not decimal and separator != ";" and "," not in doubts:
            return "."
        for mark, (line, cell) in doubts.items():
            if mark != decimal and not both_marks:
                raise ReadError(
                    f"line {line.number}: the '{mark}' in {quoted(cell)} could set off decimals "
                    f"or thousands; use {self.source.spelled('decimal=point')} or "
                    f"{self.source.spelled('decimal=comma')}"
                )
        return decimal or "."

    def values(self) -> Array:
        columns = self._columns()
        decimal = self._decimal(set(columns))
        check_size((len(self.body), len(columns)), 8)
        values: Array = np.empty((len(self.body), len(columns)))
        for row, (line, cells) in enumerate(self._rows()):
            parsed = _plain_row(line, [cells[i] for i in columns], decimal)
            if parsed is None:
                parsed = [self._number(line, i, cells[i], decimal) for i in columns]
                if not np.iscomplexobj(values) and any(isinstance(v, complex) for v in parsed):
                    values = np.concatenate([values[:row], np.zeros_like(values[row:], complex)])
            values[row] = parsed
        self._warn_of_gaps()
        return values

    def _number(self, line: Line, column: int, cell: str, decimal: str) -> float | complex:
        value = numbers.parse(cell, decimal)
        if value is not None and cmath.isfinite(value):
            return value
        where = f"line {line.number}, column {column + 1}"
        if value is not None:
            raise ReadError(f"{where}: {quoted(cell)} is not a finite number; correct it")
        if numbers.marks(cell):
            raise ReadError(f"{where}: {quoted(cell)} does not have the decimal mark '{decimal}'")
        if self.numeric[column] or self.width == 1 or self.source.names or not any(self.numeric):
            raise ReadError(f"{where}: {_fault(cell)}; correct it{self._or_leave_out(line)}")
        first = self.numeric.index(True)
        last = [*self.numeric, False].index(False, first)
        example = self.source.spelled(f"{first + 1}-{last}" if last > first + 1 else str(last))
        raise ReadError(f"{where}: {_fault(cell)}; name the columns to read, as in {example}")

    def _warn_of_gaps(self) -> None:
        """A spreadsheet saves a row without values as a blank line, or as bare separators."""
        steps = [b.number - a.number for a, b in pairwise(self.body)]
        if len(steps) > 1 and len(set(steps)) == 1:
            return
        for before, after in pairwise(self.body):
            for number in range(before.number + 1, after.number):
                text = self.text[number - 1]
                if not text.strip(" \t,;|") and (self.width == 1 or text.strip(" ")):
                    message = f"{self.source.path}: line {number} has no value and is left out"
                    warnings.warn(message, stacklevel=2)
                    return


def _plain_row(line: Line, cells: list[str], decimal: str) -> list[float | complex] | None:
    """A row of ordinary finite numbers, quickly; None for any other."""
    if "_" in line.text or (decimal == "," and "." in line.text):  # float reads 1_2 as 12
        return None
    try:
        values: list[float | complex] = list(
            map(float, cells if decimal == "." else [cell.replace(",", ".") for cell in cells])
        )
    except ValueError:
        return None
    return values if cmath.isfinite(sum(values)) else None


def _trim(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _counts(cells: list[str], first: int) -> bool:
    return bool(cells) and all(cell == str(i) for i, cell in enumerate(cells, first))


def _fault(cell: str) -> str:
    return f"{quoted(cell)} is not a number" if cell else "a value is missing"
