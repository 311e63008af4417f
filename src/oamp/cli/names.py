"""Pair the rows of two files by the names that the files give them."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import product

from oamp.io.numbers import counts_up
from oamp.io.source import quoted

Names = list[str]


def comparable(
    ours: Sequence[Sequence[str]], theirs: Sequence[Sequence[str]]
) -> tuple[Names, Names] | None:
    """Of each file's columns of labels, the two that share the most names, row numbers last.

    None if a file has no names, or if both only number their rows, as pandas and R do.
    """
    pairs = product(map(_plain, ours), map(_plain, theirs))
    named = [(a, b) for a, b in pairs if not (len(a) == len(b) and _numbered(a) and _numbered(b))]
    shared = [(a, b) for a, b in named if not set(a).isdisjoint(b)]
    return max(
        shared or [(a, b) for a, b in named if not (_numbered(a) or _numbered(b))],
        key=lambda pair: (-sum(map(_numbered, pair)), len(set(pair[0]) & set(pair[1]))),
        default=None,
    )


def positions(names: Names, file: object) -> dict[str, int]:
    """Where each name is, if none is repeated."""
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{file} has {count} rows named {quoted(name)}, so they cannot be matched")
    return {name: row for row, name in enumerate(names)}


def order_of(
    ours: Sequence[Sequence[str]], theirs: Sequence[Sequence[str]], what: str, file: object
) -> list[int] | slice:
    """Which of a file's rows go with ``what``, such as "A's rows", given the labels of each."""
    wanted, given = comparable(ours, theirs) or ([], [])
    differing = [i for i, (a, b) in enumerate(zip(wanted, given, strict=False)) if a != b]
    if not differing:
        return slice(None)
    if set(wanted) <= set(given):
        rows = positions(given, file)
        warnings.warn(f"{file} is not in the order of {what}, and is matched by name", stacklevel=2)
        return [rows[name] for name in wanted]
    at, absent = differing[0], next(name for name in wanted if name not in set(given))
    moved = {wanted[i] for i in differing} & {given[i] for i in differing}
    if moved and not (_numbered(wanted) or _numbered(given)):
        raise ValueError(
            f"{file} is not in the order of {what}, and has no {quoted(absent)} to match them by "
            "name; give both the same names"
        )
    warnings.warn(
        f"{file} has the name {quoted(given[at])} where {what} have {quoted(wanted[at])}; "
        "they are paired in order",
        stacklevel=2,
    )
    return slice(None)


def _plain(names: Sequence[str]) -> Names:
    """A spreadsheet turns 007 into 7, and pandas may turn 7 into 7.0."""
    return [re.sub(r"^0*(\d+?)(\.0)?$", r"\1", name.strip()) for name in names]


def _numbered(names: Names) -> bool:
    return counts_up(names, 0) or counts_up(names, 1)
