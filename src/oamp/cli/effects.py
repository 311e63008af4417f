"""The table of effects that ``oamp fit`` writes and prints."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.cli.dataset import Dataset
from oamp.cli.fitting import Fit
from oamp.io import atomic_path
from oamp.io.write import SEPARATORS

Row = dict[str, Any]

_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet runs a cell that starts so
_SHOWN = 10


def effects_of(fit: Fit, data: Dataset) -> list[Row]:
    """A row for each feature, and with more than two classes, for each class in turn."""
    rows = []
    for k, (label, model) in enumerate(fit.regressions.items()):
        sets: dict[int, int] = {}
        for number, members in enumerate(model.credible_sets_, 1):
            sets = dict.fromkeys(members.tolist(), number) | sets
        for i, name in enumerate(data.features.names):
            row = {
                "feature": name,
                "effect": model.coef_[i],
                "deviation": model.coef_std_[i],
                "probability": model.inclusion_probabilities_[i],
                "credible_set": sets.get(i),
            }
            classed = (
                {} if label is None else {"class": label, "log_odds": fit.predictor.coef_[k, i]}
            )
            rows.append(row | classed)
    return rows


def strongest(rows: list[Row], X: Array, count: int = _SHOWN) -> list[Row]:
    """The rows that move the prediction most over the samples in X."""
    spreads = X.std(axis=0)
    sizes = np.abs([row["effect"] for row in rows]) * np.tile(spreads, len(rows) // len(spreads))
    return [rows[i] for i in np.argsort(-sizes, kind="stable")[:count]]


def write_effects(path: Path, rows: list[Row]) -> None:
    """Names come from someone's file, so none may turn into a formula in a spreadsheet."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.startswith(_FORMULA):
            return f"'{value}"
        return value.item() if isinstance(value, np.generic) else value

    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        # Quotes keep a name whole where a spreadsheet splits cells at another mark.
        separator = SEPARATORS[path.suffix.lower()]
        file.write(separator.join(rows[0]) + "\r\n")
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(cell, row.values()) for row in rows)
