"""Numbers as programs, spreadsheets and people spell them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from oamp.io.source import quoted

_LOOKALIKES = str.maketrans("−–－＋．，\xa0\u2009\u202f’", "---+.,   '")
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?(?:{_UNSIGNED}|nan|inf|infinity)", re.I)
_NAME = re.compile(r"(?!true|false)[a-z]\w*", re.I)
_WITHOUT_E = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # Fortran drops the E beyond 1e99
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED}) *(?=[+-]))?(\+? *-?) *({_UNSIGNED})? *\*?(?:im?|j)")
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*(?:\{decimal}\d*)?")
    for decimal, group in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    r"(?i)|-+|—|\?+|\.+|\*+|n\.?/?a\.?|n[./]d\.?|(?-i:ND)|<na>|nan|null|none|missing|failed|#\S+"
)


def parse(cell: str, decimal: str = ".") -> float | complex | None:
    """The value of a cell whose decimal mark is ``decimal``, or None if it is no number."""
    text = _plain(cell)
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if _REAL.fullmatch(text):
        return _real(text)
    if parts := _WITHOUT_E.fullmatch(text):
        return float("e".join(parts.groups()))
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if (parts := _COMPLEX.fullmatch(text)) and len(text) > 1:  # a lone i is a label
        sign = -1 if "-" in parts[2] else 1
        return complex(_real(parts[1] or "0"), sign * _real(parts[3] or "1"))
    return _TRUTH.get(text)


def marks(cell: str) -> str:
    """The decimal marks under which the cell is a number: none, one or both."""
    return "".join(mark for mark in ".," if parse(cell, mark) is not None)


def is_ambiguous(cell: str) -> bool:
    """Whether the cell's one point or comma could set off decimals or thousands."""
    return bool(_EITHER.fullmatch(_plain(cell)))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or (not _NAME.fullmatch(cell) and marks(cell)))


def is_integer(cell: str) -> bool:
    return cell.removeprefix("-").isdecimal()


def count(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def counts_up(cells: Sequence[str], first: int) -> bool:
    return bool(cells) and all(cell == str(i) for i, cell in enumerate(cells, first))


def reals(cells: Iterable[str]) -> np.ndarray:
    """Rough values to judge a layout by, with NaN for what is not a finite real number."""
    values = (parse(cell, "," if "," in cell else ".") for cell in cells)
    return np.array([v if isinstance(v, float) and v - v == 0 else np.nan for v in values])


def fault(cell: str) -> str:
    return "a value is missing" if not cell else f"{quoted(cell)} is not a number"


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_LOOKALIKES)).strip().lower()


def _real(text: str) -> float:
    return float(text.replace("d", "e"))
