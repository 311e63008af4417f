"""Choose a table's columns: those named, or all but the row labels."""

import re
from collections.abc import Sequence

from oamp.io import numbers
from oamp.io.cells import Line, all_quoted
from oamp.io.layout import Layout
from oamp.io.source import YES_NO, ReadError, listing, quoted

_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?i?id|id[\W_].*)|.*[a-z]I[dD]")
# With the names that pandas and readr give an index that was saved and read back as a column.
_INDEX = re.compile(r"(?i)|#|no\.?|row(\.?names?)?|idx|index|level_\d|unnamed: [\d.]+|\.{3}\d+")
_R_INDEX = re.compile(r"X(\.\d+)?")
_LABEL_CHARACTERS = 300  # of a line, to hold its labels and a few values
_FEWEST_LABELS = 4  # fewer integers are often distinct by chance


def choose(table: Layout) -> list[int]:
    source, width = table.source, table.width
    if source.names:
        return named(table, source.names)
    headers = table.headers
    if len(table.above) == 1 and table.length(line := table.above[0]) == width > 2:
        cells = table.cells(line)
        if len(cells) == width - 1 and all(cells):  # an index, or a row's total
            doubt = "the last column has no name and could be data or not"
            table.ask(line, doubt, f"1-{width}", f"1-{width - 1}")
    labels = count_labels(table)
    if _labels_given(table) is None:
        for i, name in enumerate(headers[0] if headers and width > labels + 1 else ()):
            if i >= labels and is_identifier(table, i, name):
                spans = [f"{a}-{b}" for a, b in [(labels + 1, i), (i + 2, width)] if a <= b]
                doubt = f"column {quoted(name)} could be identifiers or data"
                table.ask(table.body[0], doubt, ",".join(spans), f"{labels + 1}-")
    return list(range(labels, width))


def count_labels(table: Layout, data: int | None = None) -> int:
    """How many leading columns label the rows, if the column ``data`` is known not to."""
    width, exact = table.width, _labels_given(table)
    labels = int(table.source.choice("index", YES_NO) or 0) if exact is None else exact
    if labels >= width:
        raise ReadError(f"it has only {width} column{'s' * (width > 1)}, so none would be left")
    while exact is None and labels < width - 1 and labels != data and _is_label(table, labels):
        labels += 1
    return labels


def labels_before(table: Layout, data: int) -> range:
    """The label columns before a chosen one. A first that could be labels or data is not data."""
    try:
        return range(min(count_labels(table, data), data))
    except ReadError:
        return range(min(1, data))


def _labels_given(table: Layout) -> int | None:
    """The exact number of label columns, if the source says."""
    given = table.source.options.get("index", "").lower()
    return int(given) if given.isdecimal() else 0 if given == "no" else None


def names(table: Layout) -> list[str]:
    """The header that best tells the columns apart, as one of units does not; empty if none."""
    return max(reversed(table.headers), key=lambda row: len(set(row) - {""}), default=[])


def named(table: Layout, wanted: Sequence[str]) -> list[int]:
    return [column for name in wanted for column in _named(table, name)]


def is_identifier(table: Layout, column: int, name: str) -> bool:
    """Whether a column holds whole numbers under a name such as subject_id."""
    return bool(_IDENTIFIER.fullmatch(name)) and _starts_whole(table, column)


def _starts_whole(table: Layout, column: int) -> bool:
    return (numbers.reals(table.cells(table.body[0])[column : column + 1]) % 1 == 0).any().item()


def _named(table: Layout, name: str) -> range:
    for header in table.headers:
        found = [i for i, cell in enumerate(header) if cell == name]
        found = found or [i for i, cell in enumerate(header) if cell.casefold() == name.casefold()]
        if len(found) > 1:
            raise ReadError(f"{len(found)} columns are called {name!r}; give the number of one")
        if found:
            return range(found[0], found[0] + 1)
    if span := re.fullmatch(r"(\d+)(-(\d*))?", name):
        first, last = int(span[1]), int(span[3] or table.width) if span[2] else int(span[1])
        if 1 <= first <= last <= table.width:
            return range(first - 1, last)
    known = f" ({listing(names(table))})" if table.headers else ""
    raise ReadError(f"it has no column {name!r}, only 1 to {table.width}{known}")


def _is_label(table: Layout, at: int) -> bool:
    """Whether a column, the first or the next after labels, labels the rows."""
    heads = [header[at] for header in table.headers]
    marked = bool(heads) and all(_INDEX.fullmatch(n) or _IDENTIFIER.fullmatch(n) for n in heads)
    blank = marked and not any(heads)
    if table.numeric[at] and not blank and not _starts_whole(table, at):
        return False
    rows = [table.cells(Line(0, line.text[:_LABEL_CHARACTERS])) for line in table.body]
    column, *others = zip(*(row[at:] or [""] for row in rows), strict=False)
    distinct = len(set(column)) == len(column)
    if not table.numeric[at]:
        words = sum(cell[:1].isalpha() and not numbers.is_missing(cell) for cell in column)
        gaps = all(numbers.is_missing(cell) or numbers.is_number(cell) for cell in column)
        return not gaps and (marked or (distinct and words == len(column) > 1))
    if marked and _are_keys(column):
        return True
    headed = table.source.options.get("header", "").lower() != "no"
    short = headed and any(map(table.is_short, table.above[-1:]))  # R's header, or a title
    in_quotes = table.body[0].text[0] == '"' and not all_quoted(table.body[0].text)
    counting = numbers.counts_up(column, 0) or numbers.counts_up(column, 1)
    # The first of x1, x2, ... is of a kind with the rest, and so are integers among integers.
    series = any(h[at].strip("0123456789") == h[at + 1].strip("0123456789") for h in table.headers)
    odd = len(column) >= _FEWEST_LABELS and 2 * sum(_alike(c, column) for c in others) < len(others)
    keys = _are_keys(column) and ((counting and len(column) > 2) or (odd and not series))
    doubtful = keys or (distinct and column[0].isdecimal() and (short or in_quotes))
    if marked or (doubtful and (not at or any(map(_R_INDEX.fullmatch, heads)))):
        doubt = f"column {at + 1} ({', '.join(column[:3])}, ...) could be row labels or data"
        options = (f"index={at + 1}", f"index={at}") if at else ("index=yes", "index=no")
        table.ask(table.body[0], doubt, *options)
    return False


def _are_keys(column: tuple[str, ...]) -> bool:
    return len(set(column)) == len(column) and all(map(numbers.is_integer, column))


def _alike(other: tuple[str, ...], keys: tuple[str, ...]) -> bool:
    """Whether a column holds integers as long as these keys, and mostly distinct too."""
    long = max(map(len, other)) >= max(map(len, keys))
    return long and 2 * len(set(other)) > len(other) and all(map(numbers.is_integer, other))
