"""Rows of numbers that may not be data: a header's second row, and totals at the end."""

import re

from oamp.io import numbers
from oamp.io.cells import Line
from oamp.io.layout import Layout
from oamp.io.source import quoted

SUMMARY = re.compile(
    r"(?im)^\W*((?:(?:grand|column|sub)[ -]?)?totals?|sum|mean|average|median|std|sd|min|max|all"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|totale|totaal|итого|合计|合計)[ :.\"]*([,;|\s]|$)"
)
"""The start of a line whose label says that it sums up the others."""


def check_top(table: Layout) -> None:
    """Stop if the first rows could be further names for the columns."""
    if not table.guessed or "header" in table.source.options or len(table.body) < 3:
        return
    first, second, third = table.body[:3]
    cells, above = table.cells(first), len(table.above)
    extra: int  # rows
    if above:
        named = table.length(table.above[-1]) >= table.width - 1 and numbers.count(cells) > 2
        extra = _subdivides(table, table.above[-1], first) or (
            named and len(set(cells)) == len(cells) and table.is_axis(cells, table.body[1:])
        )
    else:  # the rows of a Hadamard matrix subdivide each other too, but so it goes on
        fractions = not all(map(numbers.is_integer, table.cells(third)[1:]))
        extra = 2 * (fractions and _subdivides(table, first, second) and cells[-1].isdecimal())
    if extra:
        doubt = f"{quoted(first.text)} could be a row of the header or data"
        table.ask(first, doubt, f"header={above + extra}", f"header={above}")


def _subdivides(table: Layout, upper: Line, lower: Line) -> bool:
    """Whether one line repeats its cells under each name of the other, as 1,2,1,2 under a,a,b,b."""
    start = 0 if all(table.numeric) or not any(table.numeric) else table.numeric.index(True)
    names, parts = table.cells(upper)[start:], table.cells(lower)[start:]
    period = len(set(parts))
    return (
        1 < period < len(parts)
        and parts == parts[:period] * len(names[::period])
        and all(name in ("", names[i - i % period]) for i, name in enumerate(names))
        and len(set(names[::period]) - {""}) == len(names[::period])
    )


def check_end(table: Layout) -> None:
    """Stop if the last rows are labelled as totals or the like, and no other row is."""
    source = table.source
    parsed = table.numeric[0] and not source.names and "index" not in source.options
    if parsed or "last" in source.options:  # a word among numbers stops the read anyway
        return
    labels = [found and found[1].lower() for found in (SUMMARY.match(x.text) for x in table.body)]
    end = next((i + 1 for i in reversed(range(len(labels))) if not labels[i]), 0)
    if 0 < end < len(labels) and labels[-1] not in labels[:-1]:
        line = table.body[end]
        doubt = f"{quoted(line.text)} could sum up the other rows or be data"
        table.ask(line, doubt, f"last={line.number - 1}", f"last={table.body[-1].number}")
