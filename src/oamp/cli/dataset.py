"""Turn one or two tables into the features and target of ``oamp fit``."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np

from oamp._types import Array
from oamp.cli import names
from oamp.io.records import Records
from oamp.io.source import Source, listing, quoted


@dataclass
class _Part:
    """A table, with the columns that play each role, and the rows to use."""

    table: Records
    covariates: list[int]
    categorical: list[int]
    rows: list[int]

    @classmethod
    def of(cls, table: Records, covariates: list[str], categorical: list[str]) -> "_Part":
        fixed = list(dict.fromkeys(table.find(covariates)))
        return cls(table, fixed, table.find(categorical), list(range(len(table))))

    def read(self, chosen: list[int]) -> list[Array]:
        """Each chosen column, as an array of numbers or of words."""
        table = self.table
        worded = sorted({*table.word_columns(chosen), *set(self.categorical) & set(chosen)})
        numeric = sorted(set(chosen) - set(worded))
        found = dict(zip(numeric, table.numbers(numeric, self.rows).T, strict=True))
        for column, words in zip(worded, table.words(worded, self.rows), strict=True):
            _warn_of_spellings(table.names[column], words)
            found[column] = np.array(words)
        return [found[column] for column in chosen]


@dataclass
class Features:
    """Columns of numbers. One of words becomes a 0-1 dummy for each word but the commonest."""

    names: list[str] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    """For each feature, the position of the first that came from the same column."""
    baselines: dict[str, str] = field(default_factory=dict)
    """For each column of words, the one that its dummies are measured against."""

    def add(self, part: _Part, chosen: list[int]) -> None:
        for column, cells in zip(chosen, part.read(chosen), strict=True):
            name = part.table.names[column]
            added = self._dummies(name, cells) if cells.dtype.kind == "U" else {name: cells}
            self.groups += [len(self.names)] * len(added)
            self.names += added
            self.values += added.values()

    def _dummies(self, name: str, cells: Array) -> dict[str, Array]:
        words, counts = np.unique(cells, return_counts=True)
        self.baselines[name] = baseline = str(words[counts.argmax()])
        return {f"{name}={word}": cells == word for word in words if word != baseline}


@dataclass(frozen=True)
class Dataset:
    X: Array
    features: Features
    covariates: list[int]
    """The positions in X of the features that are always in the model."""
    target: str
    y: Array
    """Numbers, or words."""


def read_dataset(
    source: str,
    target: str,
    covariates: Sequence[str],
    drop: Sequence[str],
    categorical: Sequence[str],
) -> Dataset:
    """``target`` is a column, or a second file's. Covariates may be in either file."""
    table = Records(Source.parse(source))
    other, goal = _find_target(table, target)

    wanted = covariates, categorical
    apart = [[name for name in each if other.has(name) and not table.has(name)] for each in wanted]
    here = ([name for name in a if name not in b] for a, b in zip(wanted, apart, strict=True))
    first = _Part.of(table, *here)
    second = first if other is table else _Part.of(other, *apart)
    name, aside = other.names[goal], table.find(drop)
    if goal in second.covariates:
        raise ValueError(f"{quoted(name)} cannot be both the target and a covariate")

    if second is first:
        chosen, _ = _feature_columns(first, [goal, *aside])
    else:
        keys = other.labels_before(min([goal, *second.covariates]))
        keys += other.identifiers(sorted(set(range(len(other.names))) - {goal, *keys}))
        # A column that both files have is the samples' names, or the target again.
        known = table.find([other.names[i] for i in keys if table.has(other.names[i])])
        again = table.find([name] if table.has(name) else [])
        chosen, labels = _feature_columns(first, [*known, *again, *aside])
        first.rows, second.rows = _match(table, [*known, *labels], other, keys)

    features = Features()
    features.add(first, chosen)
    if not (free := len(features.names)):
        raise ValueError(f"{table.source.path} has no features beside the target and covariates")
    for part in [first] if second is first else [first, second]:
        features.add(part, part.covariates)
    X = np.array(features.values).T * 1.0
    return Dataset(X, features, list(range(free, X.shape[1])), name, *second.read([goal]))


def _feature_columns(part: _Part, aside: list[int]) -> tuple[list[int], list[int]]:
    """The columns that are features, and those that name the samples."""
    table, taken = part.table, {*aside, *part.covariates}
    if table.source.names:
        labels = table.labels_before(min(table.offered))
    else:
        labels = table.label_columns(min(taken | {*part.categorical}, default=None))
    chosen = [i for i in table.offered if i not in taken and i not in labels]
    unique = [i for i in table.identifiers(chosen) if i not in part.categorical]
    empty = table.empty_columns(chosen)
    for left_out, reason in (unique, "names of samples, and not features"), (empty, "empty"):
        if left_out:
            listed = listing([table.names[i] for i in left_out])
            warnings.warn(f"columns left out as {reason}: {listed}", stacklevel=2)
    return [i for i in chosen if i not in unique + empty], labels + unique


def _find_target(table: Records, target: str) -> tuple[Records, int]:
    """The table that holds the target, and its column."""
    source = Source.parse(target)
    if table.has(target) or not (source.path.is_file() or ":" in target or source.path.suffix):
        other, found = table, table.find([target])
    else:
        other = Records(source)
        labels = [] if other.source.names else other.labels_before(len(other.names) - 1)
        found = [i for i in other.offered if i not in labels]
    if len(found) > 1:
        example = f"{other.source.path}:{other.names[found[-1]]}"
        raise ValueError(f"the target must be one column, as in --target {example}")
    return other, found[0]


def _match(
    table: Records, labels: list[int], other: Records, keys: list[int]
) -> tuple[list[int], list[int]]:
    """The rows of each table that are the same samples."""
    here, there = table.source.path, other.source.path
    pair = names.comparable(table.row_labels(labels), other.row_labels(keys))
    if pair is None or pair[0] == pair[1]:
        if len(table) != len(other):
            raise ValueError(
                f"{here} has {len(table)} rows and {there} has {len(other)}, with no sample names "
                "to match them by; if a first column holds them, add :index=yes"
            )
        if pair is None:
            message = f"{here} and {there} share no sample names, and are paired in order"
            warnings.warn(message, stacklevel=2)
        return (rows := list(range(len(table)))), rows
    ours, theirs = names.positions(pair[0], here), names.positions(pair[1], there)
    if not (common := [name for name in ours if name in theirs]):
        raise ValueError(
            f"no sample of {here}, such as {quoted(pair[0][0])}, is among those of {there}, such "
            f"as {quoted(pair[1][0])}"
        )
    for own, others, file in (ours, theirs, here), (theirs, ours, there):
        if alone := [name for name in own if name not in others]:
            warnings.warn(
                f"{len(alone)} of {len(own)} samples are only in {file}, and are left out: "
                f"{listing(alone)}",
                stacklevel=2,
            )
    return [ours[name] for name in common], [theirs[name] for name in common]


def _warn_of_spellings(column: str, words: list[str]) -> None:
    spellings: dict[str, str] = {}
    for word in dict.fromkeys(words):
        plain = re.sub(r"[\s_]|\.$", "", normalize("NFKC", word).casefold())
        if (first := spellings.setdefault(plain, word)) != word:
            message = f"in {quoted(column)}, {quoted(first)} and {quoted(word)} count as different"
            warnings.warn(message, stacklevel=2)
            return
