"""Run seeded trials over a set of points, in parallel and resumably."""

from __future__ import annotations

import itertools
import numbers
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oamp._one_thread import one_thread
from oamp._types import Array
from oamp.sweeps import format1
from oamp.sweeps.identity import describe, digest
from oamp.sweeps.store import TRIAL, Outcome, open_store
from oamp.sweeps.workers import run_all

Point = dict[str, Any]
Points = Mapping[str, Iterable[object]] | Iterable[Mapping[str, object]]
Trial = Callable[..., ArrayLike | Mapping[str, ArrayLike]]


@dataclass(frozen=True, eq=False)
class Sweep:
    """Every trial's outcomes. ``result[name]`` has shape (points, trials, ...)."""

    points: tuple[Point, ...]
    names: tuple[str, ...]
    """The outcomes that each trial returned."""
    _outcomes: list[list[Outcome]] = field(repr=False)

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise KeyError(f"no outcome {name!r}; the trials returned {', '.join(self.names)}")
        if len({trial[name].shape for point in self._outcomes for trial in point}) > 1:
            raise ValueError(f"{name!r} differs in shape between points; select some with at()")
        return np.array([[trial[name] for trial in point] for point in self._outcomes])

    def at(self, **values: object) -> Sweep:
        """The part of the sweep whose points have these values."""
        chosen = list(range(len(self.points)))
        for name, value in values.items():
            held = {i: self.points[i][name] for i in chosen if name in self.points[i]}
            wanted = describe(value, name)
            chosen = [i for i in held if held[i] is value or describe(held[i]) == wanted] or [
                i
                for i in held
                if isinstance(held[i], np.ndarray) and np.array_equal(held[i], value)  # type: ignore[arg-type]
            ]
        if not chosen:
            raise KeyError(f"no point has {values}")
        return Sweep(
            tuple(self.points[i] for i in chosen), self.names, [self._outcomes[i] for i in chosen]
        )

    def mean(self, name: str) -> Array:
        """An outcome's mean over the trials at each point."""
        return self[name].mean(axis=1)

    def stderr(self, name: str) -> Array:
        """The standard error of that mean; infinite with one trial."""
        values = self[name]
        if values.shape[1] == 1:
            return np.full(values[:, 0].shape, np.inf)
        return values.std(axis=1, ddof=1) / np.sqrt(values.shape[1])


def sweep(
    trial: Trial,
    points: Points,
    *,
    trials: int = 1,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
    paired: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Sweep:
    """Call ``trial(rng, **arguments)`` ``trials`` times at each point.

    Parameters
    ----------
    trial
        Draws all its randomness from ``rng``. Returns a dict of numbers or numeric arrays, or
        just one, which is then named ``"value"``.
    points
        A dict of lists, meaning every combination with the last name varying fastest, or a
        list of dicts.
    settings
        Arguments that are the same at every point.
    paired
        Give trial k the same random numbers at every point, which sharpens comparisons.
    workers
        Local processes; -1 is one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then run the trials.
    store
        A file that keeps each trial as it finishes. A later call runs only what is missing,
        and may add points and trials. Another function, seed or setting is refused.
    progress
        Called with the number of trials done and the total.

    Notes
    -----
    A trial's generator depends on the seed, the point's values and the trial's number alone,
    and it runs on one thread, so its outcome depends on neither the workers nor the other points.
    """
    if not callable(trial):
        raise TypeError(f"trial must be a function, not {type(trial).__name__}")
    trials, seed = _whole(trials, "trials", 1), _whole(seed, "seed", 0)
    workers = workers if workers == -1 else _whole(workers, "workers", 1, " (or -1 for all cores)")
    grid, fixed = _expand(points), dict(settings or {})
    if both := sorted(fixed.keys() & {name for point in grid for name in point}):
        raise ValueError(f"{', '.join(both)} is given in both points and settings")
    keys = _keys(grid)
    distinct = dict(zip(keys, grid, strict=True))
    labels = {key: format1.label(point) for key, point in distinct.items()}
    streams = {key: 0 if paired else _stream(key, label) for key, label in labels.items()}
    done: dict[tuple[str, int], Outcome] = {}
    first: dict[str, Outcome] = {}

    def accept(key: str, number: int, outcome: Outcome) -> None:
        _check_alike(outcome, first, key)
        done[key, number] = outcome

    with ExitStack() as stack:
        kept = None
        if store is not None:
            identity = {TRIAL: trial, "the seed": seed, "pairing": bool(paired)}
            kept = stack.enter_context(open_store(Path(store), identity | fixed, labels))
            for key in distinct:
                for number, outcome in kept.read(key, trials):
                    accept(key, number, outcome)
        total = len(distinct) * trials
        missing = [(key, k) for k in range(trials) for key in distinct if (key, k) not in done]
        if missing and kept and not kept.writable:
            raise PermissionError(
                f"{store} is read-only, or its folder is, and lacks {len(missing)} of these "
                f"{total} trials; copy it to where it can be written"
            )
        if progress:
            progress(len(done), total)
        if missing:
            calls = (
                (trial, distinct[key] | fixed, key, number, seed, streams[key])
                for key, number in missing
            )
            results = run_all(_run, calls, workers, scheduler)
            for key, number, outcome in stack.enter_context(closing(results)):
                accept(key, number, outcome)
                if kept:
                    kept.write(key, number, outcome)
                if progress:
                    progress(len(done), total)
    outcomes = [[done[key, number] for number in range(trials)] for key in keys]
    return Sweep(tuple(grid), tuple(outcomes[0][0]), outcomes)


def _whole(value: Any, name: str, least: int, hint: str = "") -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}{hint}, not {value}")
    return int(value)


def _expand(points: Any) -> list[Point]:
    if isinstance(points, Mapping):
        for name, values in points.items():
            if isinstance(values, str) or not np.iterable(values):
                raise TypeError(f"points[{name!r}] must be a list; a constant goes in settings")
        points = [
            dict(zip(points, row, strict=True)) for row in itertools.product(*points.values())
        ]
    grid = list(points) if np.iterable(points) else [points]
    if not all(isinstance(point, Mapping) for point in grid):
        raise TypeError("points must be a dict of lists or a list of dicts")
    if not grid:
        raise ValueError("there are no points to sweep")
    return [dict(point) for point in grid]


def _keys(grid: list[Point]) -> list[str]:
    """A key for each point. Equal values of different types, as 1 and 1.0, get one each."""
    keys, sharing = [], defaultdict(list)
    for index, point in enumerate(grid):
        keys.append(describe(point, f"point {index}"))
        sharing[keys[-1]].append(index)
    for indices in sharing.values():
        if len(indices) > 1:
            exact = {i: describe(grid[i], f"point {i}", exact=True) for i in indices}
            if len(set(exact.values())) > 1:
                for index in indices:
                    keys[index] = exact[index]
    return keys


def _stream(key: str, label: format1.Label) -> int:
    """Which random numbers a point gets: those that it has had in every release."""
    return int(digest((label.text if label.faithful else key).encode()), 16)


def _run(
    trial: Trial, arguments: Point, key: str, number: int, seed: int, stream: int
) -> tuple[str, int, Outcome]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, stream)))
    try:
        with one_thread:
            returned = trial(rng, **arguments)
    except Exception as error:
        error.add_note(f"in trial {number} at {key}")
        raise
    named = returned if isinstance(returned, Mapping) else {"value": returned}
    outcome = {str(name): np.array(value) for name, value in named.items()}
    for name, value in outcome.items():
        if value.dtype.kind not in "biufc":
            raise TypeError(f"a trial must return numbers, but its {name!r} is {value!r:.60}")
    return key, number, outcome


def _check_alike(outcome: Outcome, first: dict[str, Outcome], key: str) -> None:
    """Every trial returns the same names, and at one point the same shapes."""
    here = first.setdefault(key, outcome)
    names = next(iter(first.values())).keys()
    if outcome.keys() != names:
        raise ValueError(f"one trial returned {list(names)} and another {list(outcome)}")
    for name, value in outcome.items():
        if value.shape != here[name].shape:
            raise ValueError(
                f"at {key}, {name!r} has shape {here[name].shape} in one trial "
                f"and {value.shape} in another"
            )
