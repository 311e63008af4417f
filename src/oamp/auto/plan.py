"""The automatic choice: which methods to try, in what order, and on which right-hand sides."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from oamp.auto.candidate import FEW_ROWS, Candidate
from oamp.auto.model import Model
from oamp.auto.pooling import can_pool, worth_pooling
from oamp.linear.sparse_cavity import suits
from oamp.linear.system import EP_COST, System, ep_cost
from oamp.methods import AMP, EP, OAMP, SBL, MessagePassing
from oamp.methods.ridge import Ridge
from oamp.priors.mixture import is_centred

_LEAST_AMP = 64  # unknowns or measurements from which AMP settles more often than not
_CHEAP_EP = 1e8  # the M²N up to which EP is tried on the off chance


class Relearn(Enum):
    """Attempts that repeat a row's best method under another prior, if y calls for one."""

    MIXTURE = auto()
    GROUP_WIDTHS = auto()
    SCALE = auto()


class Attempt(NamedTuple):
    method: MessagePassing | SBL | Relearn
    when: Callable[[Candidate], bool]
    """Whether a row needs it, given its best candidate. A row that has none always does."""


def always(best: Candidate) -> bool:
    return True


def never(best: Candidate) -> bool:
    return False


def failed(best: Candidate) -> bool:
    return best.failed


def refuted(best: Candidate) -> bool:
    return best.failed or best.variance_refuted


def inconclusive(best: Candidate) -> bool:
    return best.inconclusive


def unconfirmed(best: Candidate) -> bool:
    return best.inconclusive or not best.confirmed


def plan(model: Model, method: MessagePassing | None, A: System) -> list[Attempt]:
    """The attempts of message passing, in order. A is the model's matrix with even columns.

    A named ``method`` is used alone, and so is OAMP under a Gaussian prior, where it is exact.
    Otherwise each step is taken only by the rows that the earlier ones left in doubt:

    1. AMP, if A has the spectrum of an IID matrix and the noise is Gaussian. It needs no
       factorisation, and on a large IID matrix nothing gets further.
    2. OAMP and then EP, which has a variance for each entry but costs M²N an iteration. EP goes
       first where one variance will not do and no cheap check could tell: for a tiny A, a large
       banded one, a large sparse one under a channel, or coherent columns under a channel or an unusual prior.
    3. SBL, after the first of those, if the entries found lie together or are in groups. Where
       its answer is spread out, or A is too large for EP, winning ends the search.
    4. The best method again, under a richer learnt prior or a rescaled given one.
    5. Under a channel, OAMP with heavy damping.
    6. Ridge regression, which every other answer must beat.

    `sampling.py` says when a Gibbs sampler goes before these, or after them.
    """
    site, learnt, channel = model.site(), model.prior is None, model.observed is not None
    richer = Attempt(Relearn.MIXTURE if model.groups is None else Relearn.GROUP_WIDTHS, always)
    if method is not None or (site.gaussian and not channel):
        return [Attempt(method or OAMP(), always), *[richer] * learnt]
    cost = ep_cost(A.shape)
    small = A.dense is not None and cost <= EP_COST
    ep = site.bayesian and not site.gaussian and (small or (A.band is not None and not channel))
    tiny = ep and min(A.shape) <= FEW_ROWS
    iid = site.bayesian and min(A.shape) >= _LEAST_AMP and A.nearly_iid
    when = failed if iid and cost > EP_COST and A.looks_iid else inconclusive
    checkable = site.separable and (model.prior is None or is_centred(model.prior))

    attempts = [Attempt(AMP(), never)] if iid and not channel else []
    if channel and site.bayesian and suits(A):
        attempts += [Attempt(EP(), always), Attempt(OAMP(), inconclusive)]
    elif channel and ep and A.coherent:
        attempts += [Attempt(EP(), always), Attempt(OAMP(), failed)]
    elif (
        (coherent := ep and not (tiny or iid) and (not small or A.coherent)) and checkable and small
    ):
        attempts += [Attempt(OAMP(), when), Attempt(EP(), unconfirmed)]
    elif coherent or tiny:
        attempts += [Attempt(EP(), when), Attempt(OAMP(), inconclusive)]
    else:
        attempts += [Attempt(OAMP(), when)]
        attempts += [Attempt(EP(), inconclusive if cost <= _CHEAP_EP else refuted)] * ep
    if model.sampler is None and can_pool(model):
        first = 1 + isinstance(attempts[0].method, AMP)
        attempts.insert(first, Attempt(SBL(), partial(worth_pooling, model)))
    if learnt:
        attempts.append(richer)
    elif model.groups is None and not site.gaussian:
        attempts.append(Attempt(Relearn.SCALE, always))
    attempts += [Attempt(OAMP(damping=0.3), failed)] * channel
    return attempts + [Attempt(Ridge(), inconclusive if learnt else failed)] * (not site.gaussian)
