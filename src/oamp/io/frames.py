"""Tables of typed cells: spreadsheets, Parquet and JSON. The rules for text tables apply."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.io import columns, numbers, table
from oamp.io.cells import Cutter, Line
from oamp.io.layout import Layout
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, optional

_HEAD_ROWS = 20  # enough to recognise labels by
_TABS = Cutter("\t")


def read_spreadsheet(source: Source) -> Array:
    source.allow(*table.OPTIONS, "sheet", names=None)
    with source.path.open("rb") as file:
        book = optional("python_calamine", "tables").CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    cells = {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    shapes = {
        name: (sheet.height, sheet.width)
        for name, sheet in sheets.items()
        if any(numbers.is_number(str(cell)) for row in cells[name] for cell in row if cell != "")
    }
    picked = tuple(value for option, value in source.options.items() if option == "sheet")
    if not picked and source.names and source.names[0] in shapes:
        picked, source = source.names[:1], replace(source, names=source.names[1:])
    name = replace(source, names=picked, options={}).pick(shapes)
    sheet, text = sheets[name], [_spell(row, whole=True) for row in cells[name]]
    # An error value, such as #N/A, arrives as an empty cell, and must not pass for a blank line.
    for i in range(sheet.start[0] if sheet.width == 1 else len(text) - 1, len(text)):
        text[i] += "" if text[i].strip() else '""'
    return table.values(table.arrange(source, text, _TABS))


def read_parquet(source: Source) -> Array:
    source.allow("index", names=None)
    with source.path.open("rb") as file:
        parquet = optional("pyarrow.parquet", "tables").ParquetFile(file)
        check_size((parquet.metadata.num_rows, parquet.metadata.num_columns), 8)
        frame = parquet.read(use_threads=False)
    index = (frame.schema.pandas_metadata or {}).get("index_columns", [])
    if not source.names:
        frame = frame.drop_columns([name for name in index if isinstance(name, str)])

    def arrange(part: Any) -> Layout:
        return _named(source, part.column_names, zip(*(c.to_pylist() for c in part), strict=True))

    with suppress(ValueError):  # cell by cell says what is wrong, if anything is
        chosen = columns.choose(arrange(frame.slice(0, _HEAD_ROWS)))
        matrix = np.array([frame[i].to_numpy() for i in chosen]).T
        if matrix.dtype.kind in "biuf" and np.isfinite(matrix).all():
            return table.shaped(matrix.astype(float, copy=False))
    return table.values(arrange(frame))


def read_json(source: Source, text: str) -> Array:
    """An array, a list of records, pandas' object of columns, or one array of an object."""
    value = json.loads(text)
    if isinstance(value, dict) and not _is_frame(list(value.values())):
        arrays = dict(_arrays(value))
        shapes = {name: np.array(array, object).shape for name, array in arrays.items()}
        value = arrays[source.pick(shapes)]
        source = replace(source, names=())
    rows = list(value.values()) if isinstance(value, dict) else value
    if _is_frame(rows):
        source.allow("encoding", "index", names=None)
        cells = [[row[key] for key in rows[0]] for row in rows]
        by_column = isinstance(value, dict)
        names, body = (value, zip(*cells, strict=True)) if by_column else (rows[0], cells)
        return table.values(_named(source, names, body))
    with suppress(ValueError, TypeError):
        if np.isfinite(array := np.array(value, float)).all():
            return table.shaped(array) if array.ndim == 2 else array
    raise ReadError("its array has a missing value or text, or rows that differ in length")


def _is_frame(rows: list[Any]) -> bool:
    """Whether these are objects of plain values under the same keys."""
    alike = bool(rows) and all(isinstance(r, dict) and r.keys() == rows[0].keys() for r in rows)
    return alike and not any(isinstance(cell, list | dict) for cell in rows[0].values())


def _arrays(value: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for name, item in value.items():
        if isinstance(item, dict):
            yield from _arrays(item, f"{prefix}{name}.")
        elif isinstance(item, list) and item and not isinstance(item[0], str):
            yield prefix + name, item


def _named(source: Source, names: Iterable[str], rows: Iterable[Iterable[Any]]) -> Layout:
    """A table with a header for certain, which counts as line 1."""
    text = [_spell(names), *map(_spell, rows)]
    if len(text) == 1:
        raise ReadError("it has a header but no numbers")
    return Layout(source, text, list(map(Line._make, enumerate(text, 1))), _TABS, start=1)


def _spell(row: Iterable[Any], whole: bool = False) -> str:
    """A row as R would write it, with quotes round text. ``whole`` writes 7.0 as 7."""
    cells = []
    for cell in row:
        if isinstance(cell, int | float):
            text = str(cell).removesuffix(".0" * whole)
            cells.append(text + "0" * (text[-4:-3] == "."))  # 1.2340 is no thousand
        else:
            text = " ".join(str("null" if cell is None else cell).replace('"', "'").split())
            cells.append(text and f'"{text}"')
    return "\t".join(cells)
