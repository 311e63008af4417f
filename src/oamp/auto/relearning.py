"""Run a row's best method again under a richer learnt prior, or a rescaled given one."""

from collections import defaultdict
from typing import cast

import numpy as np

from oamp._types import Array
from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import scale_of_y
from oamp.auto.pool import Pool
from oamp.auto.restarts import run_with_restarts
from oamp.auto.scaling import Scaling
from oamp.linear.system import System
from oamp.message import Message
from oamp.methods import MessagePassing
from oamp.priors.base import SpikeAndSlab
from oamp.priors.evidence import Law
from oamp.priors.group_sites import LADDER, EMGroups, uneven_groups
from oamp.priors.learning import EMMixture, EMScale
from oamp.priors.mixture import Mixture
from oamp.priors.selection import select_mixture, stacked
from oamp.status import Status

_MIXTURE_ROUNDS = 3  # each that halves the risk may uncover entries smaller still
_UNCOVERED = 0.7  # entries that really hid in the noise leave no more than this share of it
_OFF_SCALE = 2.0  # the factor between y's power and a given prior's that is worth a second look
_CLEAN = 0.01  # a risk below this share of y leaves nothing for another scale to explain


def learn_mixture(pool: Pool, scaling: Scaling, rows: list[int]) -> None:
    """Run again under a Gaussian mixture wherever the learnt prior visibly misfits."""
    problem = pool.model.problem
    for _ in range(_MIXTURE_ROUNDS):
        laws: dict[tuple[MessagePassing, bool], dict[int, Law]] = defaultdict(dict)
        proven: dict[int, bool] = {}
        before = {k: pool.best(k) for k in rows if pool.monitor.budget}
        for k, best in before.items():
            assert isinstance(best.prior, Mixture)
            if best.status == Status.DIVERGED or best.units is not scaling.units:
                continue
            if richer := select_mixture(best.estimate.r, best.estimate.tau, best.prior):
                law, proven[k] = richer
                # From scratch, small entries would pass for noise again while the large settle.
                resume = problem.noise_var is None and not (law[1].any() or best.failed)
                laws[cast(MessagePassing, best.method), resume][k] = law
        for (method, resume), by_row in laws.items():
            site = EMMixture(stacked(list(by_row.values())), pool.model.positive)
            if resume:
                system = problem.system if scaling.units is None else scaling.system
                site.resumed = _resumed([pool.best(k) for k in by_row], system)
            run_with_restarts(pool, method, site, scaling, list(by_row))
        for k, old in before.items():
            new = pool.best(k)
            if new is not old and not (proven.get(k, True) or old.failed or _uncovered(new, old)):
                pool.tried[k].remove(new)
        rows = [k for k, old in before.items() if pool.best(k).gcv < old.gcv / 2]


def learn_group_widths(pool: Pool, scaling: Scaling, rows: list[int]) -> None:
    """Run again with several widths of slab, if the groups are far from equally strong."""
    groups, (m, n) = pool.model.groups, scaling.system.shape
    sound = [best for best in map(pool.best, rows) if best.status != Status.DIVERGED]
    if sound and groups is not None:
        x, var = (np.vstack([getattr(c.estimate, name) for c in sound]) for name in ("x", "var"))
        if uneven_groups(x, var, groups):
            site = EMGroups(groups, m / n, LADDER, pool.model.positive)
            run_with_restarts(pool, cast(MessagePassing, sound[0].method), site, scaling, rows)


def learn_scale(pool: Pool, scaling: Scaling, rows: list[int]) -> None:
    """Run again with the given prior's scale learnt, wherever y suggests another.

    On the normalised scale, it is unknown from the start.
    """
    prior = pool.model.prior
    if not isinstance(prior, SpikeAndSlab):
        return
    scale, by_method = scale_of_y(pool.model.problem, prior)[:, 0], defaultdict(list)
    for k in rows:
        best = pool.best(k)
        clean = not best.failed and best.gcv < _CLEAN * best.level
        fits = scaling.units is None and 1 / _OFF_SCALE < scale[k] < _OFF_SCALE
        if not (clean or fits):
            by_method[cast(MessagePassing, best.method)].append(k)
    for method, chosen in by_method.items():
        run_with_restarts(pool, method, EMScale(prior), scaling, chosen)


def _resumed(answers: list[Candidate], system: System) -> tuple[Message, Array]:
    """These answers, with the error that they have if all that they left of y is signal."""
    x, left = (np.vstack([getattr(c.estimate, name) for c in answers]) for name in ("x", "risk"))
    return Message(x, left * system.shape[0] / x.shape[1] / system.gain), left


def _uncovered(new: Candidate, old: Candidate) -> bool:
    """Whether a run that looked for entries hidden in the noise found more than chance gives."""
    quieter = new.estimate.noise_var < _UNCOVERED * old.estimate.noise_var
    return bool(quieter or new.gcv < _UNCOVERED * old.gcv)
