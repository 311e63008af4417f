"""A figure's numbers, and how they become a picture and a table."""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from oamp.io import atomic_path, save_figure

_MARKERS = "osv^Dx"


@dataclass(frozen=True)
class Curve:
    """Simulated points, or a line from theory. Curves with one label share a colour."""

    label: str
    x: Any
    y: Any
    stderr: Any = None
    theory: bool = False
    panel: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    findings: dict[str, Any]
    """The numbers that say whether the paper's claim held."""
    axes: dict[str, Any] = field(default_factory=lambda: {"yscale": "log"})
    """Matplotlib's settings for each panel."""

    def write_table(self, path: Path) -> None:
        with atomic_path(path) as temporary, temporary.open("w", -1, "utf-8", newline="") as file:
            rows = csv.writer(file)
            rows.writerow(["panel", "curve", "source", self.x_label, self.y_label, "stderr"])
            for curve in self.curves:
                source = "theory" if curve.theory else "simulation"
                errors = [""] * len(curve.x) if curve.stderr is None else curve.stderr
                for numbers in zip(curve.x, curve.y, errors, strict=True):
                    rows.writerow([curve.panel, curve.label, source, *numbers])

    def draw(self, path: Path) -> None:
        panels = list(dict.fromkeys(curve.panel for curve in self.curves))
        labels = list(dict.fromkeys(curve.label for curve in self.curves))
        figure = Figure(figsize=(3.9 + 2.5 * len(panels), 4.6), layout="constrained")
        figure.suptitle(self.title, fontsize=10)
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        predicted = {curve.label for curve in self.curves if curve.theory}
        simulated = {curve.label for curve in self.curves if not curve.theory}
        for curve in self.curves:
            index = labels.index(curve.label)
            if curve.theory:
                style = {"linestyle": "-" if curve.label in simulated else "--"}
            else:
                style = {"linestyle": "" if curve.label in predicted else "-"}
                style |= {"marker": _MARKERS[index % len(_MARKERS)], "markerfacecolor": "none"}
            row[panels.index(curve.panel)].plot(
                curve.x,
                curve.y,
                color=f"C{index}",
                linewidth=1.1,
                markersize=5,
                label=curve.label
                + (", predicted" if curve.theory and style["linestyle"] == "-" else ""),
                **style,
            )
        for axes, panel in zip(row, panels, strict=True):
            axes.set(title=panel, xlabel=self.x_label, **self.axes)
            axes.grid(alpha=0.3)
            if np.asarray(self.curves[0].x).dtype.kind == "i":
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        row[0].set_ylabel(self.y_label)
        handles, names = row[-1].get_legend_handles_labels()
        figure.legend(
            handles,
            names,
            loc="outside lower center",
            ncols=2 + len(panels),
            fontsize=8,
            frameon=False,
        )
        save_figure(figure, path)
