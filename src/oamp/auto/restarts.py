"""The search under a channel that cannot tell z from −z, where a run may get lost for good."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from oamp._vectors import distance, energy
from oamp.auto.candidate import Candidate
from oamp.auto.channel_search import ChannelSearch
from oamp.auto.columns import Columns
from oamp.auto.plan import Attempt
from oamp.methods import OAMP
from oamp.methods.ridge import Ridge
from oamp.priors import BernoulliGaussian
from oamp.priors.hesitant import WarmUp
from oamp.priors.learning import PriorSite
from oamp.priors.shared import GroupSite
from oamp.status import Status

_STARTS = 6  # where x can be found at all, at least one in two succeeds
_SPARSE, _DENSE = BernoulliGaussian(0.05), BernoulliGaussian(0.99)
_SPARSE_DAMPING = 0.5  # with less, a sparse start seizes on the first entries that it sees
_EXACT = 1e-4  # a risk below this share of z's power leaves nothing for another attempt to gain
_SURE = 0.01  # no wrong x predicts so well, unless it has used up a quarter of the measurements


class RestartingSearch(ChannelSearch):
    """Makes the first attempt from several random starts.

    A lost run can pass its misfit off as noise. So an answer that does not fit y closely stands
    only if two runs reach it.
    """

    _columns: Columns | None = None

    def _try(self, attempt: Attempt, columns: Columns, rows: list[int], site: PriorSite) -> None:
        first, self._columns = columns is not self._columns, columns
        if not first:
            ridge = isinstance(attempt.method, Ridge)  # the dense starts have stood for it
            rows = [k for k in rows if not (ridge or self._exact(self._best[k], k))]
        for guess in self._guesses():
            if not rows or not self.monitor.budget:
                return
            method = attempt.method
            if guess is _SPARSE and isinstance(method, OAMP):
                method = replace(method, damping=method.damping or _SPARSE_DAMPING)
            hesitant = self._hesitant(site, guess)
            super()._try(attempt._replace(method=method), columns, rows, hesitant)
            rows = [k for k in rows if not self._confirmed(self._best[k], k)]
            if not first:  # a later attempt goes on only while it does better
                rows = [k for k in rows if self._best[k] is self._all[k][-1]]

    def _guesses(self) -> list[BernoulliGaussian]:
        """The priors to start from. A dense x takes more magnitudes than it has real unknowns."""
        (m, n), parts = self.problem.system.shape, 1 + (self.problem.y.dtype.kind == "c")
        dense = self._support is None and m / (1 + self._observed.stacked) > parts * n
        return list(islice(cycle((_DENSE, _SPARSE) if dense else (_SPARSE,)), _STARTS))

    def _hesitant(self, site: PriorSite, guess: BernoulliGaussian) -> PriorSite:
        if self.prior is not None:
            return site
        support = self._support
        fixed = PriorSite(guess) if support is None else GroupSite(guess, support)
        return WarmUp(fixed, site, support is not None and support.joint)

    def _exact(self, best: Candidate, k: int) -> bool:
        return bool(best.estimate.risk < _EXACT * self.problem.level[k])

    def _confirmed(self, best: Candidate, k: int) -> bool:
        x, error, spare = best.shown.x, best.shown.var.sum(), best.dof < self._m / 4
        if self._exact(best, k) or best.failed or error > energy(x):
            return self._exact(best, k)
        near = sum(distance(x, _turned(other, best).shown.x) <= error for other in self._all[k])
        return bool(near >= 2 or (spare and best.estimate.risk < _SURE * self.problem.level[k]))

    def _doubted(self, k: int) -> Candidate:
        best = self._best[k]
        doubted = self._among(k, [_turned(run, best) for run in self._all[k] if run is not best])
        if best.failed or self._confirmed(best, k):
            return doubted
        cause = "no two random starts reached the same x"
        return replace(doubted, status=Status.UNRELIABLE, cause=cause)


def _turned(candidate: Candidate, towards: Candidate) -> Candidate:
    """The candidate at the global phase that brings it nearest to another."""
    x = candidate.estimate.x
    phase = np.sign(np.vdot(candidate.shown.x, towards.shown.x)) or 1
    return replace(candidate, estimate=replace(candidate.estimate, x=(x * phase).astype(x.dtype)))
