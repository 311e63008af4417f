"""Follow the plan: make each attempt where it is needed, and keep each row's best candidate."""

from collections.abc import Sequence
from dataclasses import replace

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check_collinearity, check_winner, cut_short
from oamp.auto.iid import suits
from oamp.auto.model import Model
from oamp.auto.nonnegative import projected, run_nnls
from oamp.auto.plan import Attempt, Relearn, plan
from oamp.auto.pool import Pool
from oamp.auto.pooling import can_pool, is_spread_out, pooling_wins, run_sbl
from oamp.auto.relearning import learn_group_widths, learn_mixture, learn_scale
from oamp.auto.restarts import aligned, repeated, run_with_restarts
from oamp.auto.sampling import (
    can_resume,
    can_sample,
    may_have_stalled,
    needs_sampling,
    rivals,
    sample_first,
    sample_rows,
)
from oamp.auto.scaling import Scaling, prefers_raw_scale
from oamp.auto.triage import triage
from oamp.auto.uncertainty import widen, widen_between
from oamp.methods import NNLS, OAMP, SBL, MessagePassing, Method
from oamp.methods.ridge import GaussianSite, Ridge
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import ROUNDS, Gibbs
from oamp.priors import Gaussian
from oamp.priors.learning import EMScale
from oamp.priors.site import PriorSite

_REFUTED_GCV = 2.0  # a run whose variances are wrong may understate its GCV by this factor
_ACCURATE = 0.003  # a claimed error below this share of x, if it holds, leaves SBL nothing to gain


def select(model: Model, method: Method | Gibbs | None, monitor: Monitor) -> list[Candidate]:
    """The answer for each right-hand side."""
    if isinstance(method, Gibbs | SBL | NNLS):
        best = _run_alone(model, method, monitor)
    else:
        pool, free = Pool(model, monitor, method is not None), method is None and monitor.tol != 0
        if method is None and monitor.tol is None and suits(model):
            pool.start_with_amp()
            if not pool.open:
                return [tried[0] for tried in pool.tried]
        if free:
            triage(pool, lambda poll, unseen: select(poll, None, unseen))
        pool.check_amp()
        if free and can_sample(model):
            best = _pass_messages_or_sample(pool)
        else:
            best = _pass_messages(pool, method)
        pooled = _pooling_wins(pool, best)
        for k in pool.open:
            best[k] = pool.pooled[k] if k in pooled else best[k]
            if free and model.positive and model.plain and model.problem.y.dtype.kind != "c":
                best[k] = _or_nnls(model, k, best[k], monitor)
            best[k] = check_collinearity(model, best[k])
    return [projected(candidate) for candidate in best] if model.positive else best


def _run_alone(model: Model, method: Gibbs | SBL | NNLS, monitor: Monitor) -> list[Candidate]:
    rows = list(range(len(model.problem.y)))
    if isinstance(method, Gibbs):
        return list(sample_rows(model, method, dict.fromkeys(rows), monitor, []).values())
    if isinstance(method, NNLS):
        if not (model.positive and model.plain):
            raise ValueError("NNLS needs positive=True, and takes no channel, joint or groups")
        return [run_nnls(model, k) for k in rows]
    if not can_pool(model):
        raise ValueError("oamp.SBL() takes no prior, and no channel but Clipped without joint")
    return list(run_sbl(model, rows, monitor, [None] * len(rows)).values())


def _pass_messages_or_sample(pool: Pool) -> list[Candidate]:
    """Chains start from zero, and again from the answer of message passing if that looks sound."""
    model, monitor = pool.model, pool.monitor
    gibbs, rows = model.sampler or Gibbs(), pool.open
    cold: dict[int, Candidate] = {}
    if monitor.budget >= ROUNDS and not any(pool.tried) and sample_first(model):
        cold = sample_rows(model, gibbs, dict.fromkeys(rows), monitor, [])
        if not (monitor.budget and any(map(may_have_stalled, cold.values()))):
            return list(cold.values())
    best = _pass_messages(pool, None)
    wanted = [k for k in rows if model.problem.y[k].any() and needs_sampling(model, best[k])]
    if monitor.budget >= ROUNDS and not cold:
        cold = sample_rows(model, gibbs, dict.fromkeys(wanted), monitor, best)
    for k in cold:
        if not rivals(model, best[k], cold[k]):
            best[k] = cold[k]
    wanted = [k for k in wanted if best[k] is not cold.get(k) and can_resume(model, best[k])]
    if monitor.budget < ROUNDS:
        return [cut_short(c, monitor) if k in wanted else c for k, c in enumerate(best)]
    starts = {k: best[k].of_x for k in wanted}
    for k, warm in sample_rows(model, gibbs, starts, monitor, best).items():
        best[k] = widen_between(warm, cold[k])
    return best


def _pass_messages(pool: Pool, method: MessagePassing | None) -> list[Candidate]:
    """Each row's best answer by message passing."""
    model, (raw, normalised) = pool.model, pool.scalings
    attempts, rows = plan(model, method, raw.system), pool.open
    if normalised and model.prior is None and model.any_units:
        rows = _follow(pool, attempts, normalised, rows)
    _follow(pool, attempts, raw, rows)
    winners = {k: _winner(pool, k) for k in pool.open}
    return [winners.get(k) or tried[0] for k, tried in enumerate(pool.tried)]


def _follow(pool: Pool, attempts: list[Attempt], scaling: Scaling, rows: list[int]) -> list[int]:
    """Make the attempts on one scaling. Return the rows that left it for the raw one."""
    left: list[int] = []
    for method, when in attempts:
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
                pool.tried[k].clear()
            left += ended
        rows = sorted(set(rows) - set(ended))
    return sorted(left)


def _pool_variances(pool: Pool, rows: list[int]) -> list[int]:
    """Try SBL where the best candidate leaves room. Return the rows that need nothing more."""
    model, system = pool.model, pool.model.problem.system
    rows = [k for k in rows if (best := pool.rehearsed(k)).inconclusive or best.nmse > _ACCURATE]
    rows = list(range(len(pool.tried))) if rows and model.joint else rows
    pool.pooled |= run_sbl(model, rows, pool.monitor, pool.leaders)
    last_resort = system.dense is None and system.band is None
    won = _pooling_wins(pool, [pool.best(k) if k in rows else None for k in range(len(pool.tried))])
    ended = [k for k in won if last_resort or model.joint or is_spread_out(pool.pooled[k])]
    for k in ended:
        pool.tried[k] = [pool.pooled.pop(k)]
    return ended


def _pooling_wins(pool: Pool, best: Sequence[Candidate | None]) -> list[int]:
    """The rows where SBL did better. Those with a joint support go by a majority."""
    pairs = {k: (pooled, rival) for k, pooled in pool.pooled.items() if (rival := best[k])}
    won = [k for k, pair in pairs.items() if pooling_wins(*pair)]
    return list(pairs) * (2 * len(won) > len(pairs)) if pool.model.joint else won


def _or_nnls(model: Model, k: int, best: Candidate, monitor: Monitor) -> Candidate:
    """NNLS's answer instead, if this one is in doubt, was not sampled, and is worse."""
    doubted = best.inconclusive or isinstance(best.method, SBL)
    if not (doubted and monitor.budget) or isinstance(best.method, Gibbs):
        return best
    other = run_nnls(model, k)
    refuted = best.failed or best.variance_refuted or isinstance(best.method, SBL)
    fits = other.gcv < best.gcv * (_REFUTED_GCV if refuted else 1)
    return other if fits and (best.failed or other.of_x.mse < best.of_x.mse) else best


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
