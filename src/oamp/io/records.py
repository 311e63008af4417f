"""A table with a row for each sample and named columns, which may hold words as well as numbers."""

import re
from collections.abc import Sequence
from unicodedata import normalize

from oamp._types import Array
from oamp.io import columns, numbers, table
from oamp.io.cells import Line
from oamp.io.layout import RULE, Layout
from oamp.io.read import open_source
from oamp.io.source import ReadError, Source, quoted

# Fewer marks than in a column of numbers, since "none", "failed" and "-" may be categories.
_MISSING_WORD = re.compile(r"|NA|(?i:#?n/a|<na>|nan|null)|\?")
_AMOUNT = re.compile(r"[-+−(<>]?[$€£¥] ?-?[\d.,' ]+\)?|[-+−]?\d[\d.,' ]*\s?[%$€£¥]")


class Headed(Layout):
    """Since words may be data, the header is the first line that is as wide as the rows."""

    holds_words = True

    def typical(self, rows: list[list[str]]) -> list[list[str]]:
        return found if 2 * len(found := super().typical(rows)) >= len(rows) else rows

    def find_start(self, lines: list[Line]) -> int:
        widths = self.width, self.length(self.last)  # the last column may be all but empty
        at = next((i for i, line in enumerate(lines) if len(self.names(line)) in widths), 0)
        if any(self.numeric) and not self._has_names(lines[at]):
            return super().find_start(lines)  # the names are numbers, or there are none
        for below in lines[at + 1 : at + 3]:
            units = sum(self.numeric) > 1 and not numbers.count(self.cells(below))
            asked = any(
                not name[0].isdigit() and name in self.cells(below) for name in self.source.names
            )
            if not (asked or RULE.fullmatch(below.text) or (units and self._has_names(below))):
                break
            at += 1
        return at + 1

    def _has_names(self, line: Line) -> bool:
        """Whether the line has more words than numbers where other lines have numbers."""
        cells = [cell for cell, on in zip(self.names(line), self.numeric, strict=False) if on]
        cells = [cell for cell in cells if not numbers.is_missing(cell)]
        return 2 * numbers.count(cells) < len(cells)

    def place(self, line: Line, column: int) -> str:
        first, names = self.cells(line)[0], columns.names(self)
        row = f" ({quoted(first)})" if column and first and not self.numeric[0] else ""
        return f"line {line.number}{row}, column {quoted(names[column]) if names else column + 1}"


class Records:
    """Columns count from 0. Cells are parsed on request, so a gap that is not used does no harm."""

    def __init__(self, source: Source) -> None:
        if not isinstance(opened := open_source(source), table.Table):
            raise ValueError(
                f"{source.path}: it is not a table, such as a CSV, Excel or Parquet file"
            )
        self.source, self._index = source, opened.index
        with source.explaining():
            self._table = layout = opened.layout(Headed)
            given = columns.names(layout) or [""] * layout.width
            self.offered = columns.named(layout, source.names) or list(range(layout.width))
            """The columns that the source names, or else all."""
        self.names = [name or str(number) for number, name in enumerate(given, 1)]

    def __len__(self) -> int:
        return len(self._table.body)

    def has(self, name: str) -> bool:
        return any(
            name.casefold() == cell.casefold() for row in self._table.headers for cell in row
        )

    def find(self, names: Sequence[str]) -> list[int]:
        """The columns that go by these names, numbers from 1, or spans such as ``2-5``."""
        with self.source.explaining():
            return columns.named(self._table, names)

    def label_columns(self, data: int | None) -> list[int]:
        """The leading columns that label the rows, given the first that is known to hold data."""
        with self.source.explaining():
            return list(range(columns.count_labels(self._table, data)))

    def labels_before(self, data: int) -> list[int]:
        """The same, where no column before this one is wanted as data."""
        return list(columns.labels_before(self._table, data))

    def identifiers(self, among: Sequence[int]) -> list[int]:
        """Those that hold words, mostly distinct, or whole numbers under a name like patient_id."""
        words = self.word_columns(among)
        distinct = {i: len(set(cells)) for i, cells in zip(words, self._cells(words), strict=True)}
        return [
            i
            for i in among
            if distinct.get(i, 0) > max(2, len(self) / 2)
            or (i not in distinct and columns.is_identifier(self._table, i, self.names[i]))
        ]

    def row_labels(self, chosen: Sequence[int]) -> list[list[str]]:
        """The cells of these columns, after any index that the file keeps apart."""
        return [*self._index(), *self._cells(chosen)]

    def empty_columns(self, among: Sequence[int]) -> list[int]:
        doubtful = [i for i in among if not self._table.numeric[i]]
        return [
            i for i, cells in zip(doubtful, self._cells(doubtful), strict=True) if not any(cells)
        ]

    def word_columns(self, among: Sequence[int]) -> list[int]:
        """Those in which most of what is not missing is neither a number nor an amount, as 5%."""
        doubtful = [i for i in among if not self._table.numeric[i]]
        found = []
        for i, cells in zip(doubtful, self._cells(doubtful), strict=True):
            present = [cell for cell in cells if not numbers.is_missing(cell)]
            amounts = sum(numbers.is_number(c) or bool(_AMOUNT.fullmatch(c)) for c in present)
            found += [i] * (2 * amounts < len(present))
        return found

    def words(self, chosen: Sequence[int], rows: Sequence[int]) -> list[list[str]]:
        """A list of words for each chosen column, none of them missing."""
        found = [[normalize("NFC", cells[row]) for row in rows] for cells in self._cells(chosen)]
        with self.source.explaining():
            for column, cells in zip(chosen, found, strict=True):
                for row, cell in zip(rows, cells, strict=True):
                    if _MISSING_WORD.fullmatch(cell):
                        where = self._table.place(self._table.body[row], column)
                        raise ReadError(
                            f"{where}: a value is missing; correct it, or remove the row"
                        )
        return found

    def numbers(self, chosen: Sequence[int], rows: Sequence[int]) -> Array:
        """A matrix with these rows and columns."""
        with self.source.explaining():
            return table.parse(self._table, chosen, [self._table.body[row] for row in rows])

    def _cells(self, chosen: Sequence[int]) -> list[list[str]]:
        with self.source.explaining():
            return table.column_cells(self._table, chosen)
