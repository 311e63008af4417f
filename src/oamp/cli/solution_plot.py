"""The figure of ``oamp solve --plot``: the estimate, its fit to y, and the run."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from oamp._types import Array
from oamp.result import Result

_MOST_POINTS = 20_000


def draw(result: Result, y: Array, fit: Array, shape: tuple[int, ...] | None) -> Figure:
    """Of several right-hand sides, the first is drawn."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplot_mosaic("xf\nxr" if shape else "xx\nfr")
    x, var, y, fit = (a.reshape(len(a), -1)[:, 0] for a in (result.x, result.var, y, fit))
    several = f"; column 1 of {result.x.shape[1]}" if result.x.size > x.size else ""
    plural = "s" * (result.iterations != 1)
    figure.suptitle(f"{result.status} after {result.iterations} iteration{plural}{several}")

    name, values = ("|x|", abs(x)) if np.iscomplexobj(x) else ("x", x)
    if shape:
        low, high = np.percentile(values, [0.5, 99.5])  # a few outliers would flatten the rest
        limits = {"vmin": low, "vmax": high} if low < high else {}
        picture = axes["x"].imshow(values.reshape(shape), cmap="gray", **limits)
        figure.colorbar(picture, label=name, shrink=0.7, extend="both" if limits else "neither")
        axes["x"].set_title("Estimate")
    else:
        _entries(axes["x"], values, 2 * np.sqrt(var), name)
    (_through if result.channel else _fit)(axes["f"], y, fit)
    _run(axes["r"], result)
    return figure


def _entries(axes: Any, values: Array, spread: Array, name: str) -> None:
    # Of a long x, keep the lowest and highest entry of each stretch, so that no spike is lost.
    shown = np.arange(len(values))
    if len(values) > _MOST_POINTS:
        parts = np.array_split(shown, _MOST_POINTS // 2)
        shown = np.array([p[pick(values[p])] for p in parts for pick in (np.argmin, np.argmax)])
    low, high = (values - spread)[shown], (values + spread)[shown]
    axes.vlines(shown, low, high, color="C0", alpha=0.35, label="±2 standard deviations")
    axes.plot(shown, values[shown], ".", color="C0", markersize=4)
    axes.set(title="Estimate", xlabel="entry", ylabel=name)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def _fit(axes: Any, y: Array, fit: Array) -> None:
    every = -(-len(y) // _MOST_POINTS)
    fit, residual = fit[::every], (y - fit)[::every]
    axes.axhline(0, color="0.7", linewidth=1)
    axes.plot(fit.real, residual.real, ".", markersize=3, label="real part")
    if np.iscomplexobj(residual):
        axes.plot(fit.imag, residual.imag, ".", markersize=3, label="imaginary part")
        axes.legend()
    axes.set(title="Residual", xlabel="Ax", ylabel="y − Ax")


def _through(axes: Any, y: Array, fit: Array) -> None:
    """y against Ax, which traces the channel."""
    every, lost = -(-len(y) // _MOST_POINTS), np.iscomplexobj(fit) and not np.iscomplexobj(y)
    axes.plot((abs(fit) if lost else fit.real)[::every], y.real[::every], ".", markersize=3)
    axes.set(title="Channel", xlabel="|Ax|" if lost else "Ax", ylabel="y")


def _run(axes: Any, result: Result) -> None:
    mse = np.array([np.ravel(step.mse)[0] for step in result.history], float)
    decibels = 10 * np.log10(np.where(mse > 0, mse, np.nan))
    iterations, methods = np.arange(1, len(mse) + 1), [step.method for step in result.history]
    colours = {name: f"C{k}" for k, name in enumerate(dict.fromkeys(methods))}
    for name, colour in colours.items():
        own = np.where([method == name for method in methods], decibels, np.nan)
        axes.plot(iterations, own, ".-", color=colour, label=name)
    for last, (before, after) in enumerate(pairwise(methods), 1):
        if before != after:
            axes.axvline(last + 0.5, color="0.7", linestyle=":")
    if (returned := np.ravel(result.mse)[0]) > 0:  # of several attempts, not always the last
        axes.axhline(10 * np.log10(returned), color="0.5", linestyle="--", label="x as returned")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="The solver's estimate of its error", xlabel="iteration", ylabel="MSE (dB)")
