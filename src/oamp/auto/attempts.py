"""Follow the plan: make each attempt where it is needed, and keep each row's best candidate."""

from collections.abc import Sequence
from dataclasses import replace

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check_winner
from oamp.auto.model import Model
from oamp.auto.plan import Attempt, Relearn, plan
from oamp.auto.pool import Pool
from oamp.auto.pooling import is_spread_out, pooling_wins, run_sbl
from oamp.auto.relearning import learn_group_widths, learn_mixture, learn_scale
from oamp.auto.restarts import aligned, repeated, run_with_restarts
from oamp.auto.scaling import Scaling, prefers_raw_scale
from oamp.auto.uncertainty import widen
from oamp.methods import OAMP, SBL, MessagePassing
from oamp.methods.ridge import GaussianSite, Ridge
from oamp.priors import Gaussian
from oamp.priors.learning import EMScale
from oamp.priors.site import PriorSite

_ACCURATE = 0.003  # an error below this share of x leaves SBL nothing to gain


def follow_plan(pool: Pool, method: MessagePassing | None) -> list[Candidate]:
    """Each row's best answer short of the sampler's."""
    model, (raw, normalised) = pool.model, pool.scalings
    attempts, rows = plan(model, method, raw.system), pool.open
    left: dict[int, list[Candidate]] = {}
    if normalised and model.prior is None and model.any_units:
        left = _on_scaling(pool, attempts, normalised, rows)
        rows = sorted(left)
    _on_scaling(pool, attempts, raw, rows)
    for k, discarded in left.items():  # in case the caller's limits allowed no other run
        pool.tried[k] = pool.tried[k] or discarded
    winners = {k: _winner(pool, k) for k in pool.open}
    return [winners.get(k) or tried[0] for k, tried in enumerate(pool.tried)]


def _on_scaling(
    pool: Pool, attempts: list[Attempt], scaling: Scaling, rows: list[int]
) -> dict[int, list[Candidate]]:
    """Make the attempts on one scaling. Return the runs of the rows that left it, discarded."""
    left = {}
    for method, when in attempts:
        if not pool.monitor.budget:
            break
        if not (chosen := [k for k in rows if not pool.tried[k] or when(pool.best(k))]):
            continue
        ended = []
        if method is Relearn.MIXTURE:
            learn_mixture(pool, scaling, chosen)
        elif method is Relearn.GROUP_WIDTHS:
            learn_group_widths(pool, scaling, chosen)
        elif method is Relearn.SCALE:
            for each in filter(None, pool.scalings):
                learn_scale(pool, each, chosen)
        elif isinstance(method, SBL):
            ended = _pool_variances(pool, chosen)
        else:
            run_with_restarts(pool, method, _site(pool.model, method), scaling, chosen)
            ended = [k for k in chosen if pool.monitor.budget and prefers_raw_scale(pool.best(k))]
            for k in ended:
                left[k], pool.tried[k] = pool.tried[k], []
        rows = sorted(set(rows) - set(ended))
    return left


def _pool_variances(pool: Pool, rows: list[int]) -> list[int]:
    """Try SBL where the best candidate leaves room. Return the rows that need nothing more."""
    model, system = pool.model, pool.model.problem.system
    rows = [k for k in rows if (best := pool.rehearsed(k)).inconclusive or best.nmse > _ACCURATE]
    rows = list(range(len(pool.tried))) if rows and model.joint else rows
    pool.pooled |= run_sbl(model, rows, pool.monitor, pool.leaders)
    last_resort = system.dense is None and system.band is None
    won = rows_won_by_pooling(
        pool, [pool.best(k) if k in rows else None for k in range(len(pool.tried))]
    )
    ended = [k for k in won if last_resort or model.joint or is_spread_out(pool.pooled[k])]
    for k in ended:
        pool.tried[k] = [pool.pooled.pop(k)]
    return ended


def rows_won_by_pooling(pool: Pool, best: Sequence[Candidate | None]) -> list[int]:
    """The rows where SBL did better. Those with a joint support go by a majority."""
    pairs = {k: (pooled, rival) for k, pooled in pool.pooled.items() if (rival := best[k])}
    won = [k for k, pair in pairs.items() if pooling_wins(*pair, pool.model.groups is not None)]
    return list(pairs) * (2 * len(won) > len(pairs)) if pool.model.joint else won


def _site(model: Model, method: MessagePassing) -> PriorSite:
    if not isinstance(method, Ridge):
        return model.site()
    return GaussianSite() if model.observed is None else EMScale(Gaussian())


def _winner(pool: Pool, k: int) -> Candidate:
    """Row k's best candidate, with its final error and status."""
    model, best, tried = pool.model, pool.rehearsed(k), pool.tried[k]
    if isinstance(best.method, SBL):
        return best
    others = [aligned(c, best) if model.symmetric else c for c in tried if c is not best]
    agreed = not model.symmetric or repeated(best, tried)
    best = check_winner(
        model, widen(model, k, best, others, pool.scalings[0].system), tried, agreed
    )
    return replace(best, method=OAMP()) if isinstance(best.method, Ridge) else best
