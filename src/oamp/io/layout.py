"""Find a table's block of numbers among its titles and headers.

Nothing that could be data is dropped unless the file marks it as something else. Where two
readings are possible, the error names the line and the option for each.
"""

import re
from collections import Counter
from functools import cached_property
from itertools import dropwhile
from typing import NoReturn

import numpy as np

from oamp.io import numbers
from oamp.io.cells import Cutter, Line, all_quoted, sample
from oamp.io.source import YES_NO, ReadError, Source, quoted

RULE = re.compile(r"[ |:+]*[-=]{3}[-=\s|:+]*")
_DIGIT = re.compile(r"\d")
_VALUE_LIKE = re.compile(r"[-+−<>~(\[$€£]*\.?\d")
_CODE = re.compile(r"(?=.*[^\W\d_])\d.*[_:]")  # 1007_s_at, 1:1234:A:G
_DIGIT_NAME = re.compile(r"\d.*([^\W\d_]|[-:/]\d)")  # 900nm, 2024-01
_UNITS = re.compile(r"units?\b|[\[(-]|$", re.I)
_JUDGED = 50  # rows or columns
_FAR = 10  # times the largest value below
_UNLIKE = 4  # times as large or small
_LONG_RUN = 8  # so many values lie in order by chance once in 20,000 rows


class Layout:
    """The lines ``above`` the numbers and of their ``body``, which starts at ``start`` if known."""

    holds_words = False
    """Whether columns of words are expected among the data."""

    def __init__(
        self, source: Source, text: list[str], lines: list[Line], cutter: Cutter, start: int = 0
    ) -> None:
        self.source, self.text, self.cutter = source, text, cutter
        given = source.options.get("header", "").isdecimal()
        start = int(source.options["header"]) if given else start
        rows = self.typical(
            [_trim(cutter.cut(line.text)) for line in sample(lines[start:] or lines)]
        )
        if not rows:
            last = lines[-1]
            raise ReadError(f"it holds no numbers; line {last.number} is {quoted(last.text)}")
        # Spreadsheets pad a table with empty columns on either side.
        self.margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
        self.width = Counter(len(row) - self.margin for row in rows[::-1]).most_common(1)[0][0]
        rows = [row[self.margin :] for row in rows if len(row) == self.margin + self.width]
        self.numeric = [2 * numbers.count(cells) > len(cells) for cells in zip(*rows, strict=True)]
        self.last = lines[-1]
        self.guessed = not (start or given)
        """Whether the start of the body was inferred."""
        start = self.find_start(lines) if self.guessed else start
        self.above, self.body = lines[:start], lines[start:]
        if not self.body:
            raise ReadError("it has a header but no numbers")

    def typical(self, rows: list[list[str]]) -> list[list[str]]:
        """Those of some rows that look like data."""
        return [row for row in rows if any(map(numbers.is_number, row))]

    def place(self, line: Line, column: int) -> str:
        return f"line {line.number}, column {column + 1}"

    def cells(self, line: Line) -> list[str]:
        cells = _trim(self.cutter.cut(line.text))
        return cells if any(cells[: self.margin]) else cells[self.margin :]

    def length(self, line: Line) -> int:
        """The number of cells, with the empty ones at the end."""
        return len(self.cutter.cut(line.text)) - self.margin

    def ask(self, line: Line, doubt: str, *options: str) -> NoReturn:
        ways = " or ".join(map(self.source.spelled, options))
        raise ReadError(f"line {line.number}: {doubt}; use {ways}")

    def names(self, line: Line) -> list[str]:
        """The cells of a header. R's has none over the row names, and must not be a title."""
        cells, text = self.cells(line), line.text
        absent = self.width - len(cells)
        if self.last.text[0] != " " == text[0] and absent in (1, len(text) - len(text.lstrip())):
            return [""] * absent + cells  # pandas' empty cells, where spaces separate them
        plain = all_quoted(text) or " " not in text or all(c[-1:].isdecimal() for c in cells)
        marked = text[0] == self.last.text[0] == '"' or (plain and len(cells) > 1)
        return ["", *cells] if marked and self.is_short(line) else cells

    def is_short(self, line: Line) -> bool:
        return self.length(line) == self.width - 1 == len(self.cells(line))

    def find_start(self, lines: list[Line]) -> int:
        """The position of the first row of data."""
        for start, line in enumerate(lines):  # noqa: B007
            cells = self.cells(line)
            if len(cells) == self.width and any(self.numeric):
                cells = [cell for cell, on in zip(cells, self.numeric, strict=True) if on]
            if cells and all(map(numbers.is_number, cells)):
                break
        else:
            start = next(i for i, line in enumerate(lines) if numbers.count(self.cells(line)))
        given = self.source.choice("header", YES_NO)
        named = self._under_header(lines, start)
        header = self._is_header(lines, start) if given is None else given and not named
        if header is None and not named:
            doubt = f"{quoted(lines[start].text)} could be column names or data"
            self.ask(lines[start], doubt, "header=yes", "header=no")
        if start and not header:
            self._check_above(lines, start - 1, bool(given))
        return start + bool(header)

    def _under_header(self, lines: list[Line], at: int) -> bool:
        return at > 0 and len(self.names(lines[at - 1])) == self.width

    def _is_header(self, lines: list[Line], at: int) -> bool | None:
        """Whether a line with numbers in it names the columns; None if it may."""
        line, below = lines[at], lines[at + 1 :]
        cells = ["", *self.cells(line)] if self.is_short(line) else self.names(line)
        filled = list(dropwhile("".__eq__, cells))
        if not below or len(cells) != self.width or any(map(numbers.is_missing, filled)):
            return False
        if len(set(filled)) < len(filled):
            return False
        words = [cell for cell in filled if not numbers.is_number(cell)]
        if not self._under_header(lines, at):
            commas = any("," in cell for cell in cells)  # are quoted for another reason
            if all_quoted(line.text) and not all_quoted(below[0].text) and not commas:
                return self.width > 1 or bool(words) or cells[0].isdecimal() or None
            if len(words) > max(2, self.width / 2) and all(word[0].isalpha() for word in words):
                return True
        axis = self.is_axis(cells, below)
        if self.numeric[0] and (words or not cells[0]):
            return axis or numbers.counts_up(filled[len(words) :], 0)  # pandas' unnamed columns
        # Over labels such as s1 and s2, a word without digits is likely to be their heading.
        labels = (self.cells(row)[:1] for row in below[:_JUDGED])
        corner = not self.numeric[0] and not _DIGIT.search(cells[0])
        corner = corner and (not cells[0] or all(_DIGIT.search("".join(cell)) for cell in labels))
        return True if axis and corner else None if axis or corner else False

    def is_axis(self, cells: list[str], below: list[Line]) -> bool:
        """Whether a line's numbers are of another kind than those below, as wavelengths are."""
        at = [i for i, cell in enumerate(cells[:_JUDGED]) if numbers.is_number(cell)]
        names = [cells[i] for i in at]
        whole, axis = all(map(str.isdecimal, names)), numbers.reals(names)
        if not names or not (whole or _is_ramp(axis)):
            return False
        rows = [self.cells(line) for line in [below[0], *sample(below)]]
        rows = [[row[i] for i in at] for row in rows if len(row) == len(cells)]
        seen = [cell for row in rows for cell in row]
        integers = sum(map(numbers.is_integer, seen))
        if numbers.counts_up(names, 0):
            return not (integers if len(names) == 1 else len(names) == 2 and {*seen} <= {"0", "1"})
        values = numbers.reals(seen).reshape(-1, len(at))
        if len(rows) < 3:
            return False
        far = len(cells) > 1 and not (_FAR * abs(values) >= abs(axis).min()).any()
        if whole and (far or (len(names) > 2 and _FAR * integers < len(seen))):
            return True
        if not _is_ramp(axis) or far or len(names) < _LONG_RUN:
            return far and _is_ramp(axis)
        # A smooth operator's first row may be a ramp, but the next is then about as large and even.
        ours, next_row = (abs(np.array([r[1:], np.diff(r)])).max(axis=1) for r in (axis, values[0]))
        return bool((ours > _UNLIKE * next_row).any() or (next_row > _UNLIKE * ours).any())

    def _check_above(self, lines: list[Line], at: int, is_header: bool) -> None:
        """Make sure that the last line taken for a header is not a row with faults."""
        line = lines[at]
        cells = self.cells(line) or [""]
        if RULE.fullmatch(line.text):
            return
        values = [cell for cell, on in zip(cells, self.numeric, strict=False) if on]
        labelled = not self.numeric[0] and not _UNITS.match(cells[0])
        faulty = all(map(numbers.is_missing, cells)) or (
            labelled and all(map(numbers.is_missing, values)) and (at > 0 or self.length(line) > 1)
        )
        if not faulty and not is_header and not self._is_header(lines, at):
            found, second = numbers.count(cells), self._under_header(lines, at)
            name = _DIGIT_NAME if len(set(self.names(line))) > 1 else _CODE
            faulty = (
                (found > 0 and (len(cells) == self.width or 2 * found >= self.width))
                or all(_VALUE_LIKE.match(c) and (second or not name.match(c)) for c in cells)
                or (labelled and second)
            )
        if faulty:
            bad = next((cell for cell in values if not numbers.is_number(cell)), "")
            header = "" if self._under_header(lines, at) else " add header=yes if it is a header,"
            raise ReadError(
                f"line {line.number}: {numbers.fault(bad)}; correct it,{header} or read only the "
                f"lines after it with {self.source.spelled(f'skip={line.number}')}"
            )

    @cached_property
    def headers(self) -> list[list[str]]:
        """The lines above the data that have one name for each column, nearest first."""
        rows = [self.names(line) for line in reversed(self.above)]
        first = self.body[0]
        if not rows and first.number > 1:  # numpy.savetxt puts the names in a comment
            comment = self.text[first.number - 2].lstrip()
            if comment.startswith(("#", "%")):
                rows = [_trim(self.cutter.cut(comment.lstrip("#% ")))]
        if self.above and self.width < len(rows[0]) <= self.length(first):
            if not self.source.names:
                self.ask(first, f"{quoted(rows[0][self.width])} has no value", f"1-{self.width}")
            rows[0] = rows[0][: self.width]
        return [row for row in rows if len(row) == self.width]


def _is_ramp(values: np.ndarray) -> bool:
    """Whether three or more values rise, or fall, in steps of like size."""
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    return len(steps) > 1 and bool(_FAR * steps.min() > steps.max() > 0)


def _trim(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
