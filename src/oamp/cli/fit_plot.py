"""The figure of ``oamp fit --plot``: the largest effects, and predictions against the target."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from oamp._types import Array
from oamp.cli.dataset import Dataset
from oamp.cli.effects import Row, strongest
from oamp.cli.fitting import Fit

_BARS = 15
_LONGEST_NAME = 30


def draw(rows: list[Row], data: Dataset, fit: Fit) -> Figure:
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    target, classify = _label(data.target), fit.predicted.ndim > 1
    _effects(left, strongest(rows, data.X, _BARS))
    changed = "the class's probability" if classify else target
    left.set_xlabel(f"change in {changed}, per unit of the feature")
    (_confusion if classify else _predictions)(right, fit.y, fit.predicted)
    title = "Cross-validated predictions" if fit.held_out else "Fit to the same samples"
    right.set(title=title, xlabel=f"predicted {target}", ylabel=f"observed {target}")
    return figure


def _effects(axes: Any, rows: list[Row]) -> None:
    for place, row in enumerate(rows):
        colour = "0.5" if row["credible_set"] is None else "C0"
        axes.errorbar(row["effect"], place, xerr=2 * row["deviation"], fmt="o", color=colour)
    names = [f"{r['feature']} ({r['class']})" if "class" in r else r["feature"] for r in rows]
    axes.set_yticks(range(len(rows)), map(_label, names))
    axes.axvline(0, color="0.7", linewidth=1)
    axes.invert_yaxis()
    axes.set_title("Largest effects ±2 deviations; blue if in a credible set")


def _predictions(axes: Any, y: Array, predicted: Array) -> None:
    axes.axline((y.mean(), y.mean()), slope=1, color="0.7", linewidth=1)
    axes.plot(predicted, y, ".", markersize=4, rasterized=True)


def _confusion(axes: Any, y: Array, probabilities: Array) -> None:
    classes, observed = np.unique(y, return_inverse=True)
    counts = np.zeros((len(classes), len(classes)), int)
    np.add.at(counts, (observed, probabilities.argmax(axis=1)), 1)
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, count or "", ha="center", va="center")
    names = [_label(str(name)) for name in classes]
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes.set_yticks(range(len(names)), names)


def _label(name: str) -> str:
    """Short enough to fit, and with no dollar sign that Matplotlib would take for mathematics."""
    name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return name.replace("$", r"\$")
