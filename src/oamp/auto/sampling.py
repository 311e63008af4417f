"""When to use the Gibbs sampler, and whether its answer replaces that of message passing.

Gaussian messages cannot say "one of these columns", nor be unsure of a learnt prior and noise. So
the sampler is for effects among collinear columns, and for very few measurements.
"""

from collections.abc import Mapping

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.candidate import FEW_ROWS, NEGLIGIBLE, Candidate, gather
from oamp.auto.model import Model
from oamp.auto.pooling import clustered
from oamp.linear.collinearity import vif
from oamp.methods import AMP, EP, SBL
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import Gibbs, columns_of, in_one_unit, sample
from oamp.priors import NonNegative
from oamp.priors.evidence import inclusion
from oamp.priors.mixture import Mixture, is_centred, is_gaussian

_POLLED, _WIDESPREAD = 32, 0.25  # columns looked at, and the share of them that must be collinear
_LEAST_SURE_IID = 64  # with more rows than this, sampling gains nothing on an IID matrix
_STRONGEST = 64  # the effects that are checked for collinearity
_HIGH_VIF, _SEVERE_VIF = 10.0, 25.0
_EFFECT = 9.0  # an entry is an effect if it adds this many noise variances to y
_CLEAR_SCORE = 25.0  # the mean square z-score of a support, below which noise can pass for it
_QUIET = 1e-3  # with noise under this share of y, chains from zero may stall short of the answer
_LOUD = 0.05  # and with more than this, y may need large terms that cancel, beyond their prior
_RIDGE_LEAD = 0.7  # ridge regression stands if its GCV is below this share of the sampler's


def can_sample(model: Model) -> bool:
    """Whether the sampler takes this model, and message passing is not exact for it."""
    prior, problem = model.prior, model.problem
    if not model.plain or min(problem.system.shape) < 2:
        return False
    if model.positive:
        return problem.y.dtype.kind != "c" and (
            prior is None or isinstance(prior, NonNegative) or is_centred(prior)
        )
    return prior is None or (is_centred(prior) and not is_gaussian(prior))


def sample_first(model: Model) -> bool:
    """Whether so many columns are severely collinear that message passing is not worth starting."""
    system, n = model.problem.system, model.problem.system.shape[1]
    if model.prior is not None or system.looks_iid or not model.problem.y.any(axis=1).all():
        return False
    if (system.dense and not system.coherent) or columns_of(system) is None:
        return False
    if model.sampler is None and len(model.problem.y) == 1:  # SBL may be both better and quicker
        seen = squared(system.A.adjoint(model.problem.y[0]) / system.centred_norms)
        if clustered(model, seen, system.shape[0] / 4):
            return False
    polled = vif(system, np.arange(0, n, -(-n // _POLLED)))
    return bool(np.mean(polled > _SEVERE_VIF) >= _WIDESPREAD)


def may_have_stalled(sampled: Candidate) -> bool:
    """Whether chains that started from zero should be checked against message passing."""
    share = sampled.estimate.noise_var.item() / sampled.level
    return sampled.failed or not _QUIET < share < _LOUD


def rivals(model: Model, passed: Candidate, sampled: Candidate) -> bool:
    """Whether message passing may have found a mode, or a prior, that chains from zero did not."""
    if model.prior is not None and passed.prior is not model.prior:
        return passed.gcv < sampled.gcv  # or sampling would hide that y spoke against the prior
    if is_gaussian(passed.prior):
        return passed.gcv < _RIDGE_LEAD * sampled.gcv
    if passed.inconclusive:
        return sampled.failed and passed.gcv < sampled.gcv
    return passed.gcv <= 2 * sampled.gcv


def can_resume(model: Model, passed: Candidate) -> bool:
    """Whether chains may go on from it: not if they would lose its alphabet, scale or density."""
    if model.prior is not None:
        return passed.prior is model.prior
    return not is_gaussian(passed.prior) and (is_centred(passed.prior) or passed.inconclusive)


def needs_sampling(model: Model, best: Candidate) -> bool:
    """Whether message passing's best candidate is of a kind that the sampler improves on."""
    system = model.problem.system
    if isinstance(best.method, SBL):
        return False
    faint = model.sampler is not None and not _support_is_clear(best)
    if isinstance(best.method, AMP) and not (best.inconclusive or faint):
        return False  # collinear columns would have kept AMP from settling
    if (A := columns_of(system)) is None:
        return False
    energies = A.column_energies()
    return faint or _too_few_rows(model, best, energies) or _collinear_effect(model, best, energies)


def _too_few_rows(model: Model, best: Candidate, energies: Array) -> bool:
    """Whether a prior learnt from few measurements has left an answer that sampling may better."""
    system, (m, n) = model.problem.system, model.problem.system.shape
    if not (model.prior is None and best.inconclusive and m <= FEW_ROWS and in_one_unit(energies)):
        return False
    if model.sampler is not None:
        return True
    if m > _LEAST_SURE_IID and system.as_iid is not None:
        return False
    overfits = isinstance(best.method, EP) and best.dof > m / 2
    return m <= n and (best.failed or overfits or system.coherent)


def _collinear_effect(model: Model, best: Candidate, energies: Array) -> bool:
    """Whether an inexact fit has one of its strongest effects among collinear columns."""
    system, estimate = model.problem.system, best.of_x
    strength = energies * (squared(estimate.x[0]) + estimate.var[0])
    if not best.inconclusive and best.gcv < NEGLIGIBLE * strength.sum() / best.m:
        return False
    effects = np.flatnonzero(strength > _EFFECT * estimate.noise_var.item())
    strongest = effects[np.argsort(-strength[effects])[:_STRONGEST]]
    # Message passing copes with the VIF that an ill-conditioned but random A has by chance.
    copes = best.confirmed or (system.dense is not None and not system.coherent)
    return bool(np.any(vif(system, strongest) > (_SEVERE_VIF if copes else _HIGH_VIF)))


def _support_is_clear(best: Candidate) -> bool:
    """Whether the entries that a run includes stand well out of the noise."""
    r, tau, prior = best.estimate.r, best.estimate.tau, best.prior
    assert isinstance(prior, Mixture)
    included, scores = inclusion(r, tau, prior), (squared(r) / tau)[0]
    # A dense prior includes entries of which y says nothing, as ridge regression does.
    unproven = (included > 0.5) & (scores < _EFFECT / 3)
    clear = included @ scores > _CLEAR_SCORE * included.sum()
    return clear and not (best.failed or unproven.any())


def sample_rows(
    model: Model,
    method: Gibbs,
    starts: Mapping[int, Estimate | None],
    monitor: Monitor,
    others: list[Candidate],
) -> dict[int, Candidate]:
    """Sample the rows that have ``starts``. A batch is one step, shown among the ``others``."""
    problem, last = model.problem, np.zeros(1)

    def record(x: Array, var: Array) -> bool:
        nonlocal last
        monitor.method = Gibbs.__name__
        moved, size = (np.linalg.norm(part, axis=1, keepdims=True) for part in (x - last, x))
        monitor.record(lambda: x, var.mean(axis=1, keepdims=True), moved / (size + 1e-300))
        last = x
        return monitor.stopped

    found, alone = {}, len(problem.y) == 1
    for k, start in starts.items():
        options = monitor.budget, model.prior, start, model.any_units, record if alone else None
        run, size = (
            sample(problem, k, method, *options, model.positive),
            (problem.y.shape[1], problem.level[k, 0]),
        )
        found[k] = Candidate(run.estimate, run.prior, run.status, method, *size, draws=run.draws)
    if found and not alone:
        shown = list((dict(enumerate(others)) | found).values())
        record(gather(shown, "x"), gather(shown, "var"))
    return found
