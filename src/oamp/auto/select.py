"""Follow the plan: make each attempt where it is needed, and keep each row's best candidate."""

from dataclasses import replace

from oamp.auto.candidate import Candidate
from oamp.auto.diagnostics import check_collinearity, check_winner
from oamp.auto.model import Model
from oamp.auto.plan import Attempt, Relearn, plan
from oamp.auto.pool import Pool
from oamp.auto.relearning import learn_group_widths, learn_mixture, learn_scale
from oamp.auto.restarts import aligned, repeated, run_with_restarts
from oamp.auto.sampling import Finish
from oamp.auto.scaling import Scaling, prefers_raw_scale, scalings
from oamp.auto.uncertainty import widen
from oamp.methods import OAMP, Method
from oamp.methods.ridge import GaussianSite, Ridge
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import Gibbs
from oamp.priors import Gaussian
from oamp.priors.learning import EMScale
from oamp.priors.site import PriorSite


def select(model: Model, method: Method | Gibbs | None, monitor: Monitor) -> list[Candidate]:
    """The answer for each right-hand side."""
    search = lambda method, _: _pass_messages(model, method, monitor)
    finish = Finish(model.problem, monitor, model.any_units, model.sampler)
    best = finish.solve(search, model.prior, method) if model.plain else search(method, None)
    return [check_collinearity(model, candidate) for candidate in best]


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
    for i, (method, when, markup) in enumerate(attempts):
        chosen = [k for k in rows if not i or when(pool.best(k))]
        if method is Relearn.MIXTURE:
            learn_mixture(pool, scaling, chosen)
        elif method is Relearn.GROUP_WIDTHS:
            learn_group_widths(pool, scaling, chosen)
        elif method is Relearn.SCALE:
            for each in filter(None, (scaling, other)):
                learn_scale(pool, each, chosen)
        elif chosen:
            run_with_restarts(pool, method, _site(pool.model, method), scaling, chosen, markup)
            for k in [k for k in chosen if prefers_raw_scale(pool.best(k))]:
                pool.tried[k] = [replace(c, markup=c.markup * 2) for c in pool.tried[k]]
                left.append(k)
            rows = sorted(set(rows) - set(left))
    return sorted(left)


def _site(model: Model, method: Method) -> PriorSite:
    if not isinstance(method, Ridge):
        return model.site()
    return GaussianSite() if model.observed is None else EMScale(Gaussian())


def _winner(pool: Pool, k: int, raw: Scaling) -> Candidate:
    """Row k's best candidate as an estimate of x itself, with its final error and status."""
    model, best, tried = pool.model, pool.best(k), pool.tried[k]
    others = [aligned(c, best) if model.symmetric else c for c in tried if c is not best]
    agreed = not model.symmetric or repeated(best, tried)
    best = check_winner(model, widen(model, k, best, others, raw.system), tried, agreed).in_x()
    return replace(best, method=OAMP()) if isinstance(best.method, Ridge) else best
