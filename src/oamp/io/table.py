"""Read a table's values: by NumPy if the text is plain, and otherwise cell by cell."""

import cmath
import codecs
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from itertools import groupby, islice, pairwise
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.io import columns, numbers, stray_rows
from oamp.io.cells import DECIMALS, Cutter, Line, find_cutter, without_brackets, without_comments
from oamp.io.layout import Layout
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, quoted
from oamp.io.text import decode

OPTIONS = ("decimal", "header", "index", "last", "skip")
HEAD_LINES = 100  # enough to judge a layout by, if the numbers start in the first half


Labels = Callable[[], list[list[str]]]
"""Gives each column of row labels. It is a function since few callers want them."""


@dataclass(frozen=True)
class Named:
    """An array, with the names that its file gave to its columns and rows, if it gave any."""

    values: Any
    columns: Sequence[str] = ()
    row_labels: Labels = list


@dataclass(frozen=True)
class Table:
    """A file of rows and columns, of any format, before its cells are parsed."""

    arrange: Callable[[type[Layout]], Layout]
    quick: Callable[[], Named] | None = None
    """A faster way to read it, which raises where it does not apply."""
    index: Labels = list
    """Row labels that the format keeps apart from the cells."""

    def layout(self, kind: type[Layout] = Layout) -> Layout:
        table = self.arrange(kind)
        stray_rows.check_top(table)
        stray_rows.check_end(table)
        return table

    def read(self) -> Named:
        if self.quick:
            with suppress(ValueError, OSError):  # the careful way says what is wrong, if anything
                return self.quick()
        return values(self.layout(), self.index)


def open_text(source: Source, data: bytes) -> Table:
    source.allow(*OPTIONS, "encoding", "separator", names=None)
    return Table(
        lambda kind: arrange(source, decode(data, source), kind=kind),
        lambda: _read_plain(source, data),
    )


def arrange(
    source: Source, text: list[str], cutter: Cutter | None = None, kind: type[Layout] = Layout
) -> Layout:
    skip = source.integer("skip") or 0
    lines = list(map(Line._make, enumerate(text[skip : source.integer("last")], skip + 1)))
    if not (lines := without_brackets(without_comments(lines))):
        raise ReadError("it holds no numbers")
    return kind(source, text, lines, cutter or find_cutter(lines, source))


def named(matrix: Array, table: Layout, chosen: Sequence[int], labels: Labels) -> Named:
    names = columns.names(table)
    return Named(shaped(matrix), [names[i] for i in chosen] if names else (), labels)


def row_labels(table: Layout, chosen: Sequence[int]) -> list[list[str]]:
    return column_cells(table, columns.labels_before(table, min(chosen)))


def column_cells(table: Layout, chosen: Sequence[int]) -> list[list[str]]:
    """The text of each chosen column."""
    rows = ([row[i] for i in chosen] for _, row in _rows(table, table.body if chosen else []))
    return list(map(list, zip(*rows, strict=True)))


def shaped(matrix: Array) -> Array:
    """A table of one row or one column is a vector."""
    return matrix.ravel() if 1 in matrix.shape else matrix


def _read_plain(source: Source, data: bytes) -> Named:
    """Judge the first lines; ValueError unless every later line is a row like theirs."""
    table = arrange(source, decode(b"".join(islice(BytesIO(data), HEAD_LINES)), source))
    stray_rows.check_top(table)
    chosen, first, separator = columns.choose(table), table.body[0], table.cutter.separator
    unproved = separator == ";" and "." not in first.text
    if first.number > HEAD_LINES // 2 or "last" in source.options or unproved:
        raise ValueError("the first lines do not settle the layout")
    if _decimal(table, set(chosen)) != "." or not all(table.numeric[i] for i in chosen):
        raise ValueError("the numbers are not plain")
    kind = complex if "j" in first.text and "j" in table.cells(first)[chosen[0]] else float
    runs = [(kind if on else "U1", len(list(run))) for on, run in groupby(table.numeric)]
    records = np.loadtxt(
        source.path if len(data) == source.path.stat().st_size else BytesIO(data),  # is faster
        [(str(i), dtype, (length,)) for i, (dtype, length) in enumerate(runs)],
        comments=None,
        delimiter=separator.strip(" ") or None,
        skiprows=first.number - 1,
        ndmin=1,
        encoding="utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "latin-1",
        quotechar='"',
    )
    parts = [records[str(i)] for i, (dtype, _) in enumerate(runs) if dtype is kind]
    matrix = np.hstack(parts) if len(parts) > 1 else parts[0]
    if chosen != list(np.flatnonzero(table.numeric)):
        matrix = matrix.take(np.cumsum(table.numeric)[chosen] - 1, axis=1)
    end = len(data) - len(data[-HEAD_LINES:]) + len(data[-HEAD_LINES:].rstrip())
    gaps = np.count_nonzero(np.frombuffer(data, "u1", end) == 10) + 2 - first.number - len(matrix)
    comments = not table.numeric[0] and np.isin(records["0"][:, 0], list("#%/! ")).any()
    last = data[data.rfind(b"\n", 0, end) + 1 : end][:HEAD_LINES].decode(errors="replace")
    if gaps or comments or stray_rows.SUMMARY.match(last) or not np.isfinite(matrix).all():
        raise ValueError("some line is not a plain row")
    _warn_of_gaps(table)
    return named(
        np.ascontiguousarray(matrix),
        table,
        chosen,
        lambda: row_labels(arrange(source, decode(data, source)), chosen),
    )


def values(table: Layout, index: Labels) -> Named:
    """The chosen columns, as float64 or complex128."""
    chosen = columns.choose(table)
    matrix = parse(table, chosen, table.body)
    _warn_of_gaps(table)
    return named(matrix, table, chosen, lambda: [*index(), *row_labels(table, chosen)])


def parse(table: Layout, chosen: Sequence[int], lines: Sequence[Line]) -> Array:
    """The numbers in these columns and lines."""
    decimal = _decimal(table, set(chosen))
    check_size((len(lines), len(chosen)), 8)
    matrix: Array = np.empty((len(lines), len(chosen)))
    for row, (line, cells) in enumerate(_rows(table, lines)):
        parsed = _plain_row(line, [cells[i] for i in chosen], decimal)
        if parsed is None:
            parsed = [_number(table, line, i, cells[i], decimal) for i in chosen]
            if not np.iscomplexobj(matrix) and any(isinstance(v, complex) for v in parsed):
                matrix = np.concatenate([matrix[:row], np.zeros_like(matrix[row:], complex)])
        matrix[row] = parsed
    return matrix


def _rows(table: Layout, lines: Sequence[Line]) -> Iterator[tuple[Line, list[str]]]:
    for line in lines:
        cells = table.cells(line)
        if len(cells) < table.width <= table.length(line):
            cells += [""] * (table.width - len(cells))
        if len(cells) != table.width:
            raise ReadError(
                f"line {line.number}: {quoted(line.text)} has {len(cells)} cells where other "
                f"rows have {table.width}; {_remedy(table, line)}"
            )
        yield line, cells


def _remedy(table: Layout, line: Line) -> str:
    top = line.number - table.body[0].number < table.body[-1].number - line.number
    way, side = (f"skip={line.number}", "after") if top else (f"last={line.number - 1}", "before")
    return f"correct it, or read only the lines {side} it with {table.source.spelled(way)}"


def _decimal(table: Layout, chosen: set[int]) -> str:
    """The decimal mark, which the numbers must prove if one could be read in two ways."""
    if given := table.source.choice("decimal", DECIMALS):
        return given
    separator = table.cutter.separator
    texts = (line.text for line in table.body)
    if separator == ",":  # only quotes can hide one
        texts = (part for text in texts for part in text.split('"')[1::2])
    if separator != ";" and not any("," in text for text in texts):
        return "."
    decimal, both_marks = "", False
    doubts: dict[str, tuple[Line, str]] = {}
    for line, cells in _rows(table, table.body):
        if decimal and {".": ",", ",": "."}[decimal] not in "".join(cells):
            continue
        for i, cell in enumerate(cells):
            if numbers.is_ambiguous(cell):
                if i in chosen:
                    doubts.setdefault("." if "." in cell else ",", (line, cell))
            elif len(marks := numbers.marks(cell)) == 1:
                decimal = decimal or marks
                both_marks = both_marks or {".": ",", ",": "."}[marks] in cell
    if not decimal and separator != ";" and "," not in doubts:
        return "."
    for mark, (line, cell) in doubts.items():
        if mark != decimal and not both_marks:
            doubt = f"the '{mark}' in {quoted(cell)} could set off decimals or thousands"
            table.ask(line, doubt, "decimal=point", "decimal=comma")
    return decimal or "."


def _plain_row(line: Line, cells: list[str], decimal: str) -> list[complex] | None:
    """A row of ordinary finite numbers, quickly; None for any other."""
    if "_" in "".join(cells) or (decimal == "," and "." in line.text):  # float reads 1_2 as 12
        return None
    try:
        row: list[complex] = [float(cell.replace(decimal, ".")) for cell in cells]
    except ValueError:
        return None
    return row if cmath.isfinite(sum(row)) else None


def _number(table: Layout, line: Line, column: int, cell: str, decimal: str) -> complex:
    value, numeric = numbers.parse(cell, decimal), table.numeric
    if value is not None and cmath.isfinite(value):
        return value
    where = table.place(line, column)
    if value is not None:
        raise ReadError(f"{where}: {quoted(cell)} is not a finite number; correct it")
    if numbers.is_number(cell):
        raise ReadError(f"{where}: {quoted(cell)} does not have the decimal mark '{decimal}'")
    wanted = numeric[column] or table.source.names or table.holds_words
    if wanted or table.width == 1 or not any(numeric):
        raise ReadError(f"{where}: {numbers.fault(cell)}; {_remedy(table, line)}")
    first = numeric.index(True)
    last = [*numeric, False].index(False, first)
    example = table.source.spelled(f"{first + 1}-{last}" if last > first + 1 else str(last))
    raise ReadError(f"{where}: {numbers.fault(cell)}; name the columns to read, as in {example}")


def _warn_of_gaps(table: Layout) -> None:
    """A spreadsheet saves a row without values as a blank line, or as bare separators."""
    pairs = list(pairwise(line.number for line in table.above[-1:] + table.body))
    if len(pairs) > 1 and len({after - before for before, after in pairs}) == 1:
        return
    for number in (number for before, after in pairs for number in range(before + 1, after)):
        text = table.text[number - 1]
        if not text.strip(" \t,;|") and (table.width == 1 or text.strip(" ")):
            message = f"{table.source.path}: line {number} has no value and is left out"
            warnings.warn(message, stacklevel=2)
            return
