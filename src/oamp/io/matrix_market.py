"""Matrix Market files.

SciPy's reader takes the longest prefix of a value that it understands, so that 1,5 and 1.0D+03
both become 1. It is given only entries that are known to be plain, or have been spelled anew.
"""

import re
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.io import numbers
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source, quoted
from oamp.io.text import decode

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|(?:unsigned-)?integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.I,
)
_HEAD = re.compile(rb"(?:[ \t]*%.*\n|\s*\n)+[ \t\d]+\r?\n")
_CHUNK = 1 << 18  # stays in the processor's cache


def read(source: Source, data: bytes) -> Any:
    source.allow("encoding")
    if head := _HEAD.match(data):
        with suppress(ValueError, OverflowError):  # the careful way says what is wrong
            return _read(decode(head[0], source), data, head.end())
    return _read(decode(data, source))


def _read(lines: list[str], data: bytes = b"", start: int = 0) -> Any:
    """The matrix whose entries are in the lines, or in ``data`` from ``start`` if it is given."""
    from scipy.io import mmread
    from scipy.sparse import coo_array

    used = [(i, text) for i, text in enumerate(lines, 1) if text.strip() and text[:3] != "```"]
    if not used or not (banner := _BANNER.fullmatch(used[0][1])):
        example = "%%MatrixMarket matrix coordinate real general"
        raise ReadError(f"it does not start with a Matrix Market banner, such as {example!r}")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    field, sparse = field if field in ("complex", "pattern") else "real", layout == "coordinate"
    if not (used := [(i, text) for i, text in used if not text.lstrip().startswith("%")]):
        raise ReadError("it is truncated: it ends before the line that gives its size")
    size = used[0][1].split()
    if len(size) != 2 + sparse or not all(word.isdecimal() for word in size):
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise ReadError(f"line {used[0][0]}: expected the {wanted}, not {quoted(used[0][1])}")
    m, n = int(size[0]), int(size[1])
    if (symmetry != "general" and m != n) or (field == "pattern" and not sparse) or not m * n:
        raise ReadError(f"a matrix cannot be {m}x{n} and '{layout} {field} {symmetry}'")
    triangle = n * (n + 1) // 2 - (symmetry == "skew-symmetric") * n
    count = int(size[2]) if sparse else m * n if symmetry == "general" else triangle
    width = 2 * sparse + {"pattern": 0, "real": 1, "complex": 2}[field]
    if not data:
        if len(used) != count + 1:
            raise ReadError(
                f"it is truncated or damaged: it has {len(used) - 1} of {count} entries"
            )
        data = "".join(_respell(*line, width, (m, n)[: 2 * sparse]) for line in used[1:]).encode()
    elif not _is_plain(data, start, count * width, field == "complex"):
        raise ValueError("the entries are not plain")
    check_size((max(m, n),), 8)
    head = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n".encode()
    if not data.startswith(head):
        data = head + " ".join(size).encode() + b"\n" + data[start:]
    matrix = mmread(BytesIO(data))
    if sparse and symmetry != "general":  # SciPy puts the mirror images after the listed entries
        rows, columns = matrix.row[:count], matrix.col[:count]
        if (rows < columns).any() and (rows > columns).any():
            listed = coo_array((rows != columns, (rows, columns)), shape=(m, n))
            if listed.multiply(listed.T).count_nonzero():
                raise ReadError(f"it is {symmetry} but lists both triangles; mark it 'general'")
    return matrix


def _is_plain(data: bytes, at: int, count: int, pairs: bool) -> bool:
    """Whether the text from ``at`` is ``count`` numbers, each of which SciPy reads to its end.

    A cursor walks through every word at once, since a scan of the bytes costs as much as SciPy.
    Bit i stands for byte i, so adding a cursor to a run of digits carries it to the run's end.
    """
    while at < len(data):
        end = data.index(b"\n", min(at + _CHUNK, len(data) - 1)) + 1
        text, at = np.frombuffer(data, "u1", end - at + 1, at - 1), end
        word, space, digit = _bits(text > 32), _bits(text == 32), _bits(text - ord("0") < 10)
        sign = _bits((text == ord("+")) | (text == ord("-")))
        point, e = _bits(text == ord(".")), _bits(text | 32 == ord("e"))
        start = _add(~word, ~word) & word
        whole = _add(_add(start, start & sign), digit) & ~digit
        fraction = _add(_add(whole, whole & point), digit) & ~digit
        power = _add(fraction & e, fraction & e)
        power = _add(power, power & sign)
        stop = fraction & ~e | _add(power, digit) & ~digit
        # Only a real part is followed by more on its line, so a position is a whole number.
        if (stop & word | power & ~digit).any() or (not pairs and (stop & space & ~whole).any()):
            return False
        count -= int(np.bitwise_count(stop).sum())
    return not count


def _bits(mask: Array) -> Array:
    packed = np.packbits(mask, bitorder="little")
    return np.concatenate([packed, np.zeros(-len(packed) % 8, "u1")]).view("<u8")


def _add(a: Array, b: Array) -> Array:
    total = a + b
    total[1:] += (total < a)[:-1]
    return total


def _respell(number: int, text: str, width: int, shape: tuple[int, ...]) -> str:
    values: Any = [None if "," in w else numbers.parse(w) for w in text.partition("%")[0].split()]
    if len(values) != width or not all(isinstance(value, float) for value in values):
        wanted = f"{width} number{'s' * (width > 1)}, with decimal points"
        raise ReadError(f"line {number}: expected {wanted}, not {quoted(text)}")
    for i, length in enumerate(shape):
        if not (1 <= values[i] <= length and values[i].is_integer()):
            where = f"a {shape[0]}x{shape[1]} matrix, counting from 1"
            raise ReadError(f"line {number}: {quoted(text)} is not a position in {where}")
        values[i] = int(values[i])
    return " ".join(map(str, values)) + "\n"
