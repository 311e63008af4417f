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
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CHUNK = 1 << 24
_WORKING_COPIES = 4


def _open_bytes(path: Path) -> IO[bytes]:
    """Open a file, through its compression if it has any."""
    with path.open("rb") as file:
        start = file.read(6)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
    return opener(path, "rb")


def read_lines(path: Path, source: Source) -> list[str]:
    """The file's lines, without their ends or byte-order marks."""
    fits_in_memory(_WORKING_COPIES * path.stat().st_size, "reading this much text")
    data = bytearray()
    with _open_bytes(path) as file:
        while chunk := file.read(_CHUNK):
            data += chunk
            fits_in_memory(_WORKING_COPIES * len(data), "reading this much text")
    text = _decode(data, source.options.get("encoding"))
    del data
    if "\0" in text or _CONTROL.search(text, 0, 4096):
        raise ReadError(
            "it is damaged, or neither text nor a known format "
            "(.npy, .npz, .mat, .h5, .mtx, .cfl or a picture)"
        )
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(data: bytearray, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(bytes(data[:4096]))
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
    zeros = [2 * start[i::4].count(0) > len(start[i::4]) for i in range(4)]
    match zeros:
        case [False, _, True, True]:
            return "utf-32-le"
        case [True, True, _, False]:
            return "utf-32-be"
        case [False, True, False, _]:
            return "utf-16-le"
        case [True, False, _, False]:
            return "utf-16-be"
    return None
