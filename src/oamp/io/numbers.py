"""Numbers as programs, spreadsheets and people spell them."""

import re
from collections.abc import Iterable

_LOOKALIKES = str.maketrans("−–－＋．，\xa0\u2009\u202f’", "---+.,   '")
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?(?:{_UNSIGNED}|nan|inf|infinity)")
_WITHOUT_E = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # Fortran drops the E beyond 1e99
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED}) *(?=[+-]))?(\+?-?) *({_UNSIGNED})? ?\*?[ij]")
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*(?:\{decimal}\d*)?")
    for decimal, group in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"|-+|—|\?+|\.+|\*+|n\.?/?a\.?|<na>|nan|null|none|missing|#\S+", re.I)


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


def count(cells: Iterable[str]) -> int:
    return sum(bool(marks(cell)) for cell in cells)


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_LOOKALIKES)).strip().lower()


def _real(text: str) -> float:
    return float(text.replace("d", "e"))
