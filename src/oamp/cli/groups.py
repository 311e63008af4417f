"""The groups of x's entries that ``--groups`` gives."""

from collections.abc import Sequence

import numpy as np

from oamp._types import Array
from oamp.cli.names import order_of
from oamp.io.labels import read_labels
from oamp.io.source import Source


def read_groups(text: str, n: int, columns: Sequence[str]) -> Array:
    """A label for each of n entries. A file that names them is matched to A's ``columns``."""
    if not text.isdecimal():
        source = Source.parse(text, prefer="groups")
        labels, names = read_labels(source, n)
        return labels[order_of([columns] if columns else [], names, "A's columns", source.path)]
    if not int(text) or n % int(text):
        raise ValueError(f"--groups {text} does not divide the {n} entries of x into equal groups")
    return np.arange(n) // int(text)
