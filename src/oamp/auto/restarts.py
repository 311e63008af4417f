"""Random restarts, for a channel that cannot tell z from −z, where a run may get lost for good.

A lost run can pass its misfit off as noise. So an answer that does not fit y closely stands only
if two runs reach it.
"""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from oamp._vectors import distance, energy
from oamp.auto.candidate import Candidate
from oamp.auto.model import Model
from oamp.auto.pool import Pool
from oamp.auto.scaling import Scaling
from oamp.methods import OAMP, MessagePassing
from oamp.methods.ridge import Ridge
from oamp.priors import BernoulliGaussian
from oamp.priors.site import PriorSite
from oamp.priors.warm_up import WarmUp

_STARTS = 6  # where x can be found at all, at least one in two succeeds
_SPARSE, _DENSE = BernoulliGaussian(0.05), BernoulliGaussian(0.99)
_SPARSE_DAMPING = 0.5  # with less, a sparse start seizes on the first entries that it sees
_CLOSE_FIT = 1e-4  # a risk below this share of z's power leaves nothing for another run to gain
_GOOD_FIT = 0.01  # no wrong x predicts so well, unless it has used up a quarter of the measurements


def run_with_restarts(
    pool: Pool, method: MessagePassing, site: PriorSite, scaling: Scaling, rows: list[int]
) -> None:
    """`Pool.run`, from several random starts if the channel needs them.

    The first method on a scaling goes on until its answer is `repeated`. A later one goes on only
    while it does better.
    """
    model = pool.model
    if not (model.symmetric and rows):
        return pool.run(method, site, scaling, rows)
    first = all(candidate.units is not scaling.units for candidate in pool.tried[rows[0]])
    if not first:
        ridge = isinstance(method, Ridge)  # the dense starts have stood for it
        rows = [k for k in rows if not (ridge or _fits_closely(pool.best(k)))]
    for guess in _first_priors(model):
        if not (rows and pool.monitor.budget):
            return
        damped = method
        if guess is _SPARSE and isinstance(method, OAMP):
            damped = replace(method, damping=method.damping or _SPARSE_DAMPING)
        warming = WarmUp(model.site(guess), site, model.joint) if model.prior is None else site
        pool.run(damped, warming, scaling, rows)
        rows = [k for k in rows if not repeated(pool.best(k), pool.tried[k])]
        rows = [k for k in rows if first or pool.best(k) is pool.tried[k][-1]]


def repeated(best: Candidate, tried: list[Candidate]) -> bool:
    """Whether two of the runs reached the best one's x, or it fits y too well to need that."""
    x, error = best.of_x.x, best.of_x.var.sum()
    if _fits_closely(best) or best.failed or error > energy(x):
        return _fits_closely(best)
    near = sum(distance(x, aligned(other, best).of_x.x) <= error for other in tried)
    return bool(near >= 2 or (best.dof < best.m / 4 and best.gcv < _GOOD_FIT * best.level))


def aligned(candidate: Candidate, towards: Candidate) -> Candidate:
    """The candidate at the global phase that brings it nearest to another."""
    x = candidate.estimate.x
    phase = np.sign(np.vdot(candidate.of_x.x, towards.of_x.x)) or 1
    return replace(candidate, estimate=replace(candidate.estimate, x=(x * phase).astype(x.dtype)))


def _fits_closely(candidate: Candidate) -> bool:
    return candidate.gcv < _CLOSE_FIT * candidate.level


def _first_priors(model: Model) -> list[BernoulliGaussian]:
    """One for each start. A dense x takes more magnitudes than it has real unknowns."""
    assert model.observed is not None
    (m, n), parts = model.problem.system.shape, 1 + (model.problem.y.dtype.kind == "c")
    dense = model.groups is None and m / (1 + model.observed.stacked) > parts * n
    return list(islice(cycle((_DENSE, _SPARSE) if dense else (_SPARSE,)), _STARTS))
