"""In a wide batch of noisy problems, poll a few to see whether the costly methods pay.

Image patches under a redundant dictionary are the usual case. Every one is inconclusive, yet EP and
the sampler, at a hundred times OAMP's cost, would move each by less than its error.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oamp._vectors import narrowed, squared
from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check
from oamp.auto.model import Model
from oamp.auto.pool import Pool
from oamp.auto.running import Setup, run_candidates
from oamp.auto.uncertainty import widen_by
from oamp.methods import OAMP
from oamp.methods.run import Monitor

WIDE_BATCH = 200  # rows, from which a poll costs little beside what it may save
_POLLED_ROWS = 5
_PAYS = 1.5  # OAMP's error over the whole plan's, from which every row follows that plan


def triage(pool: Pool, solve_fully: Callable[[Model, Monitor], list[Candidate]]) -> None:
    """If the poll allows, close the open rows that OAMP leaves converged but inconclusive."""
    model, (scaling, normalised) = pool.model, pool.scalings
    if not model.plain or normalised or not pool.monitor.budget:
        return

    def run_oamp(model: Model, rows: list[int], monitor: Monitor, others: list) -> list[Candidate]:
        setup = Setup.of(model, rows, model.site(), scaling)
        found = check(setup, run_candidates(setup, OAMP(), monitor, others))
        return [setup.unscaled(candidate) for candidate in found]

    polled = np.array(pool.open)[np.linspace(0, len(pool.open) - 1, _POLLED_ROWS).astype(int)]
    poll = replace(model, problem=narrowed(model.problem, polled))
    quick = run_oamp(poll, list(range(_POLLED_ROWS)), Monitor.unseen(True), [None] * _POLLED_ROWS)
    if sum(map(_is_noisy, quick)) < _POLLED_ROWS - 1:
        return
    losses, understatements = [], []
    for first, full in zip(quick, solve_fully(poll, Monitor.unseen(True)), strict=True):
        if _is_noisy(first):
            error = squared(first.of_x.x - full.of_x.x).mean() + full.of_x.mse.item()
            losses.append(error / full.of_x.mse.item())
            understatements.append(error / first.of_x.mse.item())
    if not np.median(losses) < _PAYS:  # one odd row must not slow the whole batch
        return
    factor = max(float(np.mean(understatements)), 1)
    found = dict(
        zip(pool.open, run_oamp(model, pool.open, pool.monitor, pool.leaders), strict=True)
    )
    for k, candidate in found.items():
        if _is_noisy(candidate) or not pool.monitor.budget:
            pool.tried[k] = [widen_by(candidate, factor)]
    pool.open = [k for k in pool.open if not _is_noisy(found[k])]


def _is_noisy(candidate: Candidate) -> bool:
    return candidate.inconclusive and not candidate.failed
