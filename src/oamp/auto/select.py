"""Follow the plan: make each attempt where it is needed, and keep each row's best candidate."""

from dataclasses import replace

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check_collinearity, check_winner, cut_short
from oamp.auto.model import Model
from oamp.auto.plan import Attempt, Relearn, plan
from oamp.auto.pool import Pool
from oamp.auto.relearning import learn_group_widths, learn_mixture, learn_scale
from oamp.auto.restarts import aligned, repeated, run_with_restarts
from oamp.auto.sampling import (
    can_sample,
    may_have_stalled,
    needs_sampling,
    rivals,
    sample_first,
    sample_rows,
)
from oamp.auto.scaling import Scaling, prefers_raw_scale, scalings
from oamp.auto.uncertainty import widen, widen_between
from oamp.methods import OAMP, Method
from oamp.methods.ridge import GaussianSite, Ridge
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import ROUNDS, Gibbs
from oamp.priors import Gaussian
from oamp.priors.learning import EMScale
from oamp.priors.site import PriorSite


def select(model: Model, method: Method | Gibbs | None, monitor: Monitor) -> list[Candidate]:
    """The answer for each right-hand side."""
    if isinstance(method, Gibbs):
        return list(
            sample_rows(
                model, method, dict.fromkeys(range(len(model.problem.y))), monitor, []
            ).values()
        )
    if method is None and monitor.tol != 0 and can_sample(model):
        best = _pass_messages_or_sample(model, monitor)
    else:
        best = _pass_messages(model, method, monitor)
    return [check_collinearity(model, candidate) for candidate in best]


def _pass_messages_or_sample(model: Model, monitor: Monitor) -> list[Candidate]:
    """Chains start from zero, and again from the answer of message passing if that looks sound."""
    gibbs, rows = model.sampler or Gibbs(), range(len(model.problem.y))
    cold: dict[int, Candidate] = {}
    if monitor.budget >= ROUNDS and sample_first(model):
        cold = sample_rows(model, gibbs, dict.fromkeys(rows), monitor, [])
        if not (monitor.budget and any(map(may_have_stalled, cold.values()))):
            return list(cold.values())
    best = _pass_messages(model, None, monitor)
    wanted = [k for k in rows if model.problem.y[k].any() and needs_sampling(model, best[k])]
    if monitor.budget >= ROUNDS and not cold:
        cold = sample_rows(model, gibbs, dict.fromkeys(wanted), monitor, best)
    for k in cold:
        if not rivals(best[k], cold[k]):
            best[k] = cold[k]
    wanted = [k for k in wanted if best[k] is not cold.get(k)]
    if monitor.budget < ROUNDS:
        return [cut_short(c, monitor) if k in wanted else c for k, c in enumerate(best)]
    starts = {k: best[k].of_x for k in wanted}
    for k, warm in sample_rows(model, gibbs, starts, monitor, best).items():
        best[k] = widen_between(warm, cold[k])
    return best


def _pass_messages(model: Model, method: Method | None, monitor: Monitor) -> list[Candidate]:
    """Each row's best answer by message passing."""
    pool, site, learnt = Pool(model, monitor), model.site(), model.prior is None
    raw, normalised = Scaling(model.problem.system), None
    if learnt or (site.bayesian and not site.gaussian and method is None):
        raw, normalised = scalings(model.problem.system)
    attempts, rows = plan(model, method, raw.system), list(range(len(pool.tried)))
    if normalised and learnt and model.any_units:
        rows = _follow(pool, attempts, normalised, None, rows)
    _follow(pool, attempts, raw, normalised, rows)
    return [_winner(pool, k, raw) for k in range(len(pool.tried))]


def _follow(
    pool: Pool, attempts: list[Attempt], scaling: Scaling, other: Scaling | None, rows: list[int]
) -> list[int]:
    """Make the attempts on one scaling. Return the rows that left it for the raw one.

    A given prior is rescaled on the ``other`` scaling too.
    """
    left: list[int] = []
    for i, (method, when) in enumerate(attempts):
        chosen = [k for k in rows if not i or when(pool.best(k))]
        if method is Relearn.MIXTURE:
            learn_mixture(pool, scaling, chosen)
        elif method is Relearn.GROUP_WIDTHS:
            learn_group_widths(pool, scaling, chosen)
        elif method is Relearn.SCALE:
            for each in filter(None, (scaling, other)):
                learn_scale(pool, each, chosen)
        elif chosen:
            run_with_restarts(pool, method, _site(pool.model, method), scaling, chosen)
            for k in chosen:
                if pool.monitor.budget and prefers_raw_scale(pool.best(k)):
                    pool.tried[k].clear()
                    left.append(k)
            rows = sorted(set(rows) - set(left))
    return sorted(left)


def _site(model: Model, method: Method) -> PriorSite:
    if not isinstance(method, Ridge):
        return model.site()
    return GaussianSite() if model.observed is None else EMScale(Gaussian())


def _winner(pool: Pool, k: int, raw: Scaling) -> Candidate:
    """Row k's best candidate, with its final error and status."""
    model, best, tried = pool.model, pool.best(k), pool.tried[k]
    others = [aligned(c, best) if model.symmetric else c for c in tried if c is not best]
    agreed = not model.symmetric or repeated(best, tried)
    best = check_winner(model, widen(model, k, best, others, raw.system), tried, agreed)
    return replace(best, method=OAMP()) if isinstance(best.method, Ridge) else best
