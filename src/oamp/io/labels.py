"""A list of labels, which may be words, and which may each follow the name of what it labels."""

from contextlib import suppress

import numpy as np

from oamp._types import Array
from oamp.io import columns, table
from oamp.io.cells import Line
from oamp.io.read import open_source, read_named
from oamp.io.records import Headed
from oamp.io.source import ReadError, Source


def read_labels(source: Source, count: int) -> tuple[Array, list[list[str]]]:
    """The labels, of which ``count`` are expected, and any columns of names beside them."""
    if not isinstance(opened := open_source(source), table.Table):
        return np.atleast_1d(read_named(source, dense=True).values.squeeze()), []
    with suppress(ValueError):  # unless they are words
        if (numbers := read_named(source)).values.shape == (count,):
            return numbers.values, numbers.row_labels()

    class Listed(Headed):
        def find_start(self, lines: list[Line]) -> int:
            """Words look like a header, so go by the count. A header is not also a label."""
            last = [self.cells(line)[-1:] for line in lines]
            extra = len(lines) - count
            return int(bool(source.names) or (extra == 1 and last[0] not in last[1:]))

    with source.explaining():
        layout = opened.arrange(Listed)
        rows = [layout.cells(line) for line in layout.body]
        if len(rows) == 1:
            return np.array(rows[0]), []
        named = all(len(row) > 1 for row in rows) and len({row[0] for row in rows}) == len(rows)
        if layout.cutter.separator == " " and not source.names:  # a label may hold spaces
            labels = [" ".join(row[named:]) for row in rows]
        else:
            chosen = columns.named(layout, source.names) or list(range(named, layout.width))
            if len(chosen) > 1:
                example = source.spelled(str(layout.width))
                raise ReadError(f"name the one column that has the labels, as in {example}")
            (labels,) = table.column_cells(layout, chosen)
        if "" in labels:
            raise ReadError(f"line {layout.body[labels.index('')].number}: a label is missing")
    return np.array(labels), [*opened.index(), *[[row[0] for row in rows]] * named]
