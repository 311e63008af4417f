"""Tables of typed cells: spreadsheets, Parquet and JSON. The rules for text tables apply."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.io import columns, numbers, table
from oamp.io.cells import Cutter, Line
from oamp.io.layout import Layout
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, optional
from oamp.io.stray_rows import SUMMARY

_HEAD_ROWS = 20  # enough to recognise labels by
_TABS = Cutter("\t")


def open_spreadsheet(source: Source) -> table.Table:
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
    return table.Table(partial(table.arrange, source, text, _TABS))


def open_parquet(source: Source) -> table.Table:
    source.allow("index", "last", names=None)
    with source.path.open("rb") as file:
        parquet = optional("pyarrow.parquet", "tables").ParquetFile(file)
        check_size((parquet.metadata.num_rows, parquet.metadata.num_columns), 8)
        whole = parquet.read(use_threads=False).slice(0, _row_count(source))
    listed = (whole.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in listed if isinstance(name, str)]
    frame = whole if source.names else whole.drop_columns(index)

    def arrange(part: Any, kind: type[Layout] = Layout) -> Layout:
        rows = zip(*(column.to_pylist() for column in part), strict=True)
        return _headed(source, part.column_names, rows, kind)

    def text(parts: Iterable[Any]) -> list[list[str]]:
        return [list(map(str, part.to_pylist())) for part in parts]

    def quick() -> table.Named:
        head = arrange(frame.slice(0, _HEAD_ROWS))
        chosen, last = columns.choose(head), arrange(frame.slice(len(frame) - 1)).last
        matrix = np.array([frame[i].to_numpy() for i in chosen]).T
        if (
            matrix.dtype.kind not in "biuf"
            or not np.isfinite(matrix).all()
            or SUMMARY.match(last.text)
        ):
            raise ValueError("some row is not plain")
        labels = [
            *whole.select(index),
            *(frame[i] for i in columns.labels_before(head, min(chosen))),
        ]
        return table.named(matrix.astype(float, copy=False), head, chosen, partial(text, labels))

    return table.Table(partial(arrange, frame), quick, partial(text, whole.select(index)))


def open_json(source: Source, text: str) -> table.Table | Array:
    """An array, a list of records, pandas' object of columns or of values, or an object's array."""
    value = json.loads(text)
    if isinstance(value, dict) and _is_frame([value]) and not source.names:  # a Series
        value = {"value": value}
    if isinstance(value, dict) and not _is_frame(list(value.values())):
        arrays = dict(_arrays(value))
        shapes = {name: np.array(array, object).shape for name, array in arrays.items()}
        value = arrays[source.pick(shapes)]
        source = replace(source, names=())
    rows = list(value.values()) if isinstance(value, dict) else value
    if _is_frame(rows):
        source.allow("encoding", "index", "last", names=None)
        cells, count = [[row[key] for key in rows[0]] for row in rows], _row_count(source)
        if not isinstance(value, dict):
            return table.Table(partial(_headed, source, rows[0], cells[:count]))
        body = list(zip(*cells, strict=True))[:count]
        return table.Table(
            partial(_headed, source, value, body), index=lambda: [[*rows[0]][:count]]
        )
    with suppress(ValueError, TypeError):
        if np.isfinite(array := np.array(value, float)).all():
            return table.shaped(array) if array.ndim == 2 else array
    raise ReadError("its array has a missing value or text, or rows that differ in length")


def _row_count(source: Source) -> int | None:
    """The rows up to the last line wanted, where the names count as line 1."""
    return None if (last := source.integer("last")) is None else max(last - 1, 0)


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


def _headed(
    source: Source, names: Iterable[str], rows: Iterable[Iterable[Any]], kind: type[Layout]
) -> Layout:
    """A table with a header for certain, which counts as line 1."""
    text = [_spell(names), *map(_spell, rows)]
    if len(text) == 1:
        raise ReadError("it has a header but no numbers")
    return kind(source, text, list(map(Line._make, enumerate(text, 1))), _TABS, start=1)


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
