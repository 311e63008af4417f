"""Error rates against SNR, with confidence intervals."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import count, numeric
from oamp._types import Array
from oamp.mimo.detector import choose, detect
from oamp.mimo.link import Link
from oamp.sweeps import known_as, sweep

_BLOCK = 250  # vectors to a trial: fixed, so that a stored sweep can be extended
_TAIL = 0.025  # on each side of an interval


@dataclass(frozen=True)
class Rate:
    """One detector at one SNR. ``low`` and ``high`` bound 95% confidence intervals."""

    detector: str
    snr_db: float
    vectors: int
    symbol_errors: int
    ser: float
    ser_low: float
    ser_high: float
    bit_errors: int
    ber: float
    ber_low: float
    ber_high: float


@dataclass(frozen=True)
class ErrorRates:
    link: Link
    rows: tuple[Rate, ...]

    def write_table(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as CSV."""
        from oamp.io import atomic_path

        with atomic_path(path) as temporary, temporary.open("w", newline="") as file:
            writer = csv.DictWriter(file, [field.name for field in fields(Rate)])
            writer.writeheader()
            writer.writerows(map(asdict, self.rows))

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw both rates with their intervals. Where no error was seen, ▽ marks the bound."""
        from matplotlib.figure import Figure

        from oamp.io import save_figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        figure.suptitle(repr(self.link))
        panels = zip(figure.subplots(1, 2), ("ser", "ber"), ("symbol", "bit"), strict=True)
        for axes, name, unit in panels:
            columns = "snr_db", name, f"{name}_low", f"{name}_high"
            for index, detector in enumerate(dict.fromkeys(row.detector for row in self.rows)):
                rows = [row for row in self.rows if row.detector == detector]
                table = sorted([getattr(row, column) for column in columns] for row in rows)
                snr, rate, low, high = np.transpose(table)
                seen, colour = rate > 0, f"C{index}"
                bars = (rate - low)[seen], (high - rate)[seen]
                axes.errorbar(snr[seen], rate[seen], bars, fmt=f"{colour}.-", label=detector)
                axes.plot(snr[~seen], high[~seen], f"{colour}v", fillstyle="none")
            axes.set(xlabel="SNR, dB", ylabel=f"{unit} error rate", yscale="log")
            axes.grid(alpha=0.3)
            axes.legend()
        save_figure(figure, path)


def error_rates(
    link: Link,
    snr_db: ArrayLike,
    *,
    detectors: str | Sequence[str] = ("ep", "oamp", "lmmse"),
    vectors: int = 10_000,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> ErrorRates:
    """Simulate a link at each SNR. Every detector and SNR sees the same draws.

    Parameters
    ----------
    detectors
        Methods of `detect`, each with an effort if wanted, as in ``"ep:high"``.
    vectors
        How many to send at each SNR, rounded up to a multiple of 250.
    seed, workers, scheduler, store, progress
        As for `oamp.experiments.sweep`.
    """
    if not isinstance(link, Link):
        raise TypeError(f"link must be an oamp.mimo.Link, not {type(link).__name__}")
    names = list(dict.fromkeys([detectors] if isinstance(detectors, str) else detectors))
    for name in names:
        choose(**_parse(name))
    levels = numeric(snr_db, "snr_db").ravel()
    if np.iscomplexobj(levels):
        raise TypeError("snr_db must be real")
    trials = -(-count(vectors, "vectors") // _BLOCK)
    points = {"detector": names, "snr_db": levels.tolist()}
    result = sweep(
        _trial,
        points,
        trials=trials,
        settings={"link": link},
        paired=True,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        store=store,
        progress=progress,
    )
    sent, streams = trials * _BLOCK, link.shape[1]
    totals = result["symbols"].sum(axis=1), result["bits"].sum(axis=1)
    rows = (
        Rate(
            point["detector"],
            point["snr_db"],
            sent,
            *_estimate(symbols, sent, streams),
            *_estimate(bits, sent, streams * link.constellation.bits_per_symbol),
        )
        for point, symbols, bits in zip(result.points, *totals, strict=True)
    )
    return ErrorRates(link, tuple(rows))


def _parse(detector: str) -> dict[str, Any]:
    method, _, effort = str(detector).partition(":")
    return {"method": method, "effort": effort or "normal"}


@known_as("error rates")
def _trial(rng: np.random.Generator, detector: str, snr_db: float, link: Link) -> dict[str, Any]:
    """The sum and the sum of squares of the errors in each vector."""
    sent, constellation = link.transmit(_BLOCK, snr_db, rng), link.constellation
    found = detect(sent.H, sent.y, sent.noise_var, constellation=constellation, **_parse(detector))
    errors = {
        "symbols": (found.indices != sent.indices).sum(axis=1),
        "bits": (found.bits != constellation.labels[sent.indices]).sum(axis=(1, 2)),
    }
    return {name: [each.sum(), each @ each] for name, each in errors.items()}


def _estimate(sums: Array, vectors: int, size: int) -> tuple[int, float, float, float]:
    """The errors, their rate and its interval, from `vectors` of `size` chances each.

    Errors come in bursts within a vector, so this is a Clopper-Pearson interval on the number of
    independent chances that would give the variance seen between vectors.
    """
    from scipy.special import betaincinv

    errors, squares = map(int, sums)
    rate = errors / (vectors * size)
    if rate in (0, 1):
        chances = float(vectors)
    else:
        spread = max(squares / (vectors * size**2) - rate**2, rate * (1 - rate) / size)
        chances = vectors * rate * (1 - rate) / spread
    wrong, right = chances * rate, chances * (1 - rate)
    # The next vector to fail may fail worse than any so far, so the upper end allows for a
    # burst midway, on a log scale, between the typical one and the whole vector.
    burst = np.sqrt(chances / vectors)
    low = betaincinv(wrong, right + 1, _TAIL) if wrong else 0.0
    high = betaincinv(wrong + burst, right, 1 - _TAIL) if right else 1.0
    return errors, rate, float(low), float(high)
