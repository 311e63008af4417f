"""Matrix Market files."""

from io import StringIO
from typing import Any

from oamp.io.source import Source


def read(source: Source, lines: list[str]) -> Any:
    from scipy.io import mmread

    source.allow("encoding")
    return mmread(StringIO("\n".join(lines)))
