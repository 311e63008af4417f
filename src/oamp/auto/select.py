"""From a model to its answers: the stages of the automatic choice, in order."""

from oamp.auto.attempts import follow_plan, rows_won_by_pooling
from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import cut_short
from oamp.auto.iid import suits_em_amp
from oamp.auto.model import Model
from oamp.auto.nonnegative import or_nnls, projected, run_nnls
from oamp.auto.pool import Pool
from oamp.auto.pooling import can_pool, run_sbl
from oamp.auto.sampling import (
    can_resume,
    can_sample,
    may_have_stalled,
    needs_sampling,
    rivals,
    sample_first,
    sample_rows,
)
from oamp.auto.triage import WIDE_BATCH, triage
from oamp.auto.uncertainty import widen_between
from oamp.methods import NNLS, SBL, Method
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import ROUNDS, Gibbs


def select(model: Model, method: Method | Gibbs | None, monitor: Monitor) -> list[Candidate]:
    """The answer for each right-hand side. `plan.plan` spells out the policy."""
    if isinstance(method, Gibbs | SBL | NNLS):
        best = _run_alone(model, method, monitor)
    elif method is not None or monitor.tol == 0:
        best = follow_plan(Pool(model, monitor, named=method is not None), method)
    else:
        best = _choose(Pool(model, monitor, named=False))
    return [projected(candidate) for candidate in best] if model.positive else best


def _choose(pool: Pool) -> list[Candidate]:
    model, monitor = pool.model, pool.monitor
    if monitor.tol is None and suits_em_amp(model):
        pool.start_with_amp()
    if len(pool.open) >= WIDE_BATCH:
        triage(pool, lambda poll, unseen: select(poll, None, unseen))
    if not pool.open:
        return [tried[0] for tried in pool.tried]
    pool.check_amp()
    best = _follow_plan_and_sample(pool) if can_sample(model) else follow_plan(pool, None)
    for k in rows_won_by_pooling(pool, best):
        best[k] = pool.pooled[k]
    for k in pool.open:
        best[k] = or_nnls(model, k, best[k], monitor)
    return best


def _follow_plan_and_sample(pool: Pool) -> list[Candidate]:
    """Chains start from zero, and again from the answer of message passing if that looks sound."""
    model, monitor = pool.model, pool.monitor
    gibbs, rows = model.sampler or Gibbs(), pool.open
    cold: dict[int, Candidate] = {}
    if monitor.budget >= ROUNDS and not any(pool.tried) and sample_first(model):
        cold = sample_rows(model, gibbs, dict.fromkeys(rows), monitor, [])
        if not (monitor.budget and any(map(may_have_stalled, cold.values()))):
            return list(cold.values())
    best = follow_plan(pool, None)
    wanted = [k for k in rows if model.problem.y[k].any() and needs_sampling(model, best[k])]
    if monitor.budget >= ROUNDS and not cold:
        cold = sample_rows(model, gibbs, dict.fromkeys(wanted), monitor, best)
    for k in cold:
        if not rivals(model, best[k], cold[k]):
            best[k] = cold[k]
    wanted = [k for k in wanted if best[k] is not cold.get(k)]
    if monitor.budget < ROUNDS:
        return [cut_short(c, monitor) if k in wanted else c for k, c in enumerate(best)]
    starts = {k: best[k].of_x for k in wanted if can_resume(model, best[k])}
    for k, warm in sample_rows(model, gibbs, starts, monitor, best).items():
        best[k] = widen_between(warm, cold[k])
    return best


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
