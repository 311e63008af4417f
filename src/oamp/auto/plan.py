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
_LEAST_GAMP = 300  # and from which it saves a costly factorisation under a channel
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


def untried(best: Candidate) -> bool:
    """Only for rows that have no candidate yet."""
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
    """The attempts, in order. A is the model's matrix with even columns.

    A named ``method`` is used alone, and so is OAMP under a Gaussian prior, where it is exact.
    Otherwise each step is taken only by the rows that the earlier ones left in doubt:

    1. AMP, if A has the spectrum of an IID matrix. It needs no factorisation, and on a large IID
       matrix nothing gets further. With a learnt prior, `iid.py` has made this attempt already.
    2. OAMP and EP, in the order that `_oamp_and_ep` gives.
    3. SBL, between those two, if the entries found lie together or are in groups.
    4. The best method again, under a richer learnt prior or a rescaled given one.
    5. Under a channel, OAMP with heavy damping.
    6. Ridge regression, which every other answer must beat.

    The Gibbs sampler goes before all these if collinear columns are widespread, and after them if
    an effect lies among such columns or the measurements are very few: see `sampling.py`.
    """
    site, learnt, channel = model.site(), model.prior is None, model.observed is not None
    richer = Attempt(Relearn.MIXTURE if model.groups is None else Relearn.GROUP_WIDTHS, always)
    if method is not None or (site.gaussian and not channel):
        return [Attempt(method or OAMP(), always), *[richer] * learnt]

    iid = site.bayesian and _suits_amp(model, A)
    final = iid and ep_cost(A.shape) > EP_COST and (channel or A.looks_iid)
    first, *second = _oamp_and_ep(model, A, iid, failed if final else inconclusive)
    attempts = [Attempt(AMP(), untried)] * iid + [first]
    if model.sampler is None and can_pool(model):
        attempts.append(Attempt(SBL(), partial(worth_pooling, model)))
    attempts += second
    if learnt:
        attempts.append(richer)
    elif model.groups is None and not site.gaussian:
        attempts.append(Attempt(Relearn.SCALE, always))
    if channel:
        attempts.append(Attempt(OAMP(damping=0.3), failed))
    if not site.gaussian:
        doubted = learnt and not (channel and final)
        attempts.append(Attempt(Ridge(), inconclusive if doubted else failed))
    return attempts


def _suits_amp(model: Model, A: System) -> bool:
    if model.observed is None:
        return min(A.shape) >= _LEAST_AMP and A.nearly_iid
    if min(A.shape) < _LEAST_GAMP or model.symmetric or model.observed.channel._counts_photons:
        return False
    return A.as_iid is not None and A.as_iid.means is None


def _oamp_and_ep(
    model: Model, A: System, iid: bool, when: Callable[[Candidate], bool]
) -> list[Attempt]:
    """EP has a variance for each entry, but costs M²N an iteration unless A is banded or sparse.

    So OAMP goes first, unless its one variance will not do and no cheap check could tell: for a
    tiny or banded A, and under a channel for a sparse A, coherent columns or photon counts.
    """
    site, channel, cost = model.site(), model.observed is not None, ep_cost(A.shape)
    ep_first = [Attempt(EP(), when), Attempt(OAMP(), inconclusive)]
    if not site.bayesian or (site.gaussian and not suits(A)):
        return [Attempt(OAMP(), when)]
    if suits(A) if channel else A.band is not None:
        return ep_first
    if cost > EP_COST or A.dense is None:
        return [Attempt(OAMP(), when)]
    if model.observed is not None and (model.observed.channel._counts_photons or A.coherent):
        return [Attempt(EP(), when), Attempt(OAMP(), failed)]
    if min(A.shape) <= FEW_ROWS:
        return ep_first
    if iid or not A.coherent:
        return [
            Attempt(OAMP(), when),
            Attempt(EP(), inconclusive if cost <= _CHEAP_EP else refuted),
        ]
    # Among coherent columns, the exact errors on a support can confirm OAMP under a centred prior.
    if site.separable and (model.prior is None or is_centred(model.prior)):
        return [Attempt(OAMP(), when), Attempt(EP(), unconfirmed)]
    return ep_first
