"""The automatic choice: from facts about A, which methods to try, in order, and on which rows."""

from enum import Enum, auto
from typing import NamedTuple, Protocol

from oamp.linear.system import EP_COST
from oamp.methods import AMP, EP, OAMP, Method
from oamp.methods.ridge import Ridge

_FEWEST = 64  # unknowns or measurements from which AMP settles more often than not
_TINY = 100  # so few unknowns or measurements that averages over them are not to be trusted
_CHEAP = 1e8  # the M²N up to which EP is tried on the off chance
_ONE_VARIANCE = 1.5  # where EP is called for, OAMP's own risk can be this much too low


class Facts(Protocol):
    """What the choice depends on. Each may be costly to find, and is read only if needed."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def dense(self) -> object: ...
    @property
    def coherent(self) -> bool: ...
    @property
    def looks_iid(self) -> bool: ...
    @property
    def nearly_iid(self) -> bool: ...


class Rows(Enum):
    """Which rows an attempt is for, going by their best candidates so far."""

    ALL = auto()
    UNCONFIRMED = auto()
    """Those that are vague, or that the exact errors on a clear support have not borne out."""
    VAGUE = auto()
    """Those that failed, or may be stuck short of what another method would reach."""
    SHAKEN = auto()
    """Those that failed, or that the exact errors refute."""
    FAILED = auto()
    MISFIT = auto()
    """Those that a richer prior explains better."""
    OFF_SCALE = auto()
    """Those whose y is far from the size that a given prior leads one to expect."""


class Attempt(NamedTuple):
    rows: Rows
    method: Method | None
    """None is whichever did best on that row."""
    markup: float = 1.0
    """The factor on its risk when candidates are ranked."""


def plan(A: Facts, bayesian: bool, learnt: bool, checkable: bool) -> list[Attempt]:
    """The attempts for a prior that is ``learnt`` or given, and ``bayesian`` or a mere denoiser.

    Under a ``checkable`` one, OAMP's answer can be confirmed for far less than EP's costs.
    """
    cost = min(A.shape) ** 2 * max(A.shape)
    ep = bayesian and A.dense is not None and cost <= EP_COST
    tiny, table = ep and min(A.shape) <= _TINY, []
    iid = bayesian and min(A.shape) >= _FEWEST and A.nearly_iid
    if iid:  # AMP needs no factorisation, so it is tried first wherever it may do
        table.append(Attempt(Rows.ALL, AMP(), _ONE_VARIANCE if tiny else 1.0))
        # On a large IID matrix, no other method gets further than AMP.
        next_ = Rows.FAILED if cost > EP_COST and A.looks_iid else Rows.VAGUE
    else:
        next_ = Rows.ALL
    coherent = ep and not (tiny or iid) and A.coherent
    if coherent and checkable:
        table += [Attempt(next_, OAMP(), _ONE_VARIANCE), Attempt(Rows.UNCONFIRMED, EP())]
    elif coherent or tiny:
        table += [Attempt(next_, EP()), Attempt(Rows.VAGUE, OAMP(), _ONE_VARIANCE)]
    else:
        table.append(Attempt(next_, OAMP()))
        if ep:
            table.append(Attempt(Rows.VAGUE if cost <= _CHEAP else Rows.SHAKEN, EP()))
    if learnt:
        return [*table, Attempt(Rows.MISFIT, None), Attempt(Rows.VAGUE, Ridge())]
    return [*table, Attempt(Rows.OFF_SCALE, None), Attempt(Rows.FAILED, Ridge())]


def named(method: Method, learnt: bool) -> list[Attempt]:
    """The attempts when the caller has chosen the method."""
    return [Attempt(Rows.ALL, method), *[Attempt(Rows.MISFIT, None)] * learnt]
