"""Turn a text file's bytes into lines, whatever wrote it."""

import bz2
import codecs
import gzip
import lzma
import re
from pathlib import Path
from typing import IO, Any

from oamp._checks import fits_in_memory
from oamp.io.source import ReadError, Source

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE = {"x.00": "utf-32-le", "00.x": "utf-32-be", "x0x": "utf-16-le", "0x.x": "utf-16-be"}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CHUNK = 1 << 24
_WORKING_COPIES = 4


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, through its compression if it has any."""
    with path.open("rb") as file:
        start = file.read(6)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
    return opener(path, "rb")


def read_bytes(path: Path) -> bytes:
    chunks, size = [], path.stat().st_size
    fits_in_memory(_WORKING_COPIES * size, "reading this much text")
    with open_bytes(path) as file:
        while chunk := file.read(max(size, _CHUNK)):
            chunks.append(chunk)
            fits_in_memory(_WORKING_COPIES * sum(map(len, chunks)), "reading this much text")
    return b"".join(chunks)


def decode(data: bytes, source: Source) -> list[str]:
    """The lines, without their ends or byte-order marks."""
    text = _decode(data, source.options.get("encoding"))
    if "\0" in text or _CONTROL.search(text, 0, 4096):
        raise ReadError("it is damaged, or neither text nor a known format")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return (re.sub("\r\r?\n|\r", "\n", text) if "\r" in text else text).split("\n")


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(data[:4096])
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ReadError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ReadError(f"it is not valid {encoding} at byte {error.start}") from None
    # Code pages agree on digits, signs and separators, so the choice only affects labels.
    return data.decode("cp1252", errors="replace")


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of wide characters, gives away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = "".join("0" if 2 * start[i::4].count(0) > len(start[i::4]) else "x" for i in range(4))
    return next((name for pattern, name in _WIDE.items() if re.match(pattern, zeros)), None)
