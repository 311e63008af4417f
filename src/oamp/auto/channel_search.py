"""The search under a channel."""

from oamp.auto.candidate import Candidate
from oamp.auto.channel_trial import ChannelTrial
from oamp.auto.columns import Columns
from oamp.auto.plan import Attempt, Rows
from oamp.auto.shared_search import SharedSearch
from oamp.auto.trial import Trial
from oamp.channels.site import Observed
from oamp.channels.survey import Survey
from oamp.linear.problem import Problem
from oamp.linear.sparse_cavity import suits
from oamp.linear.system import System
from oamp.methods import AMP, EP, OAMP, Method
from oamp.methods.ridge import Ridge
from oamp.methods.run import Monitor
from oamp.priors import Gaussian, Prior
from oamp.priors.learning import PriorSite
from oamp.priors.scaled import EMScale
from oamp.priors.support import Support

_CAUTIOUS = OAMP(damping=0.3)


class ChannelSearch(SharedSearch):
    """The problem's y stands in for what was ``observed``, with only the size and power of z."""

    def __init__(
        self,
        observed: Observed,
        facts: Survey,
        support: Support | None,
        problem: Problem,
        prior: Prior | None,
        monitor: Monitor,
    ) -> None:
        super().__init__(support, problem, prior, monitor)
        self._observed, self._facts = observed, facts

    def _table(self, method: Method | None, system: System, site: PriorSite) -> list[Attempt]:
        """AMP has no message for z, and heavy damping comes before the last resort."""
        table = super()._table(method, system, site)
        if method is not None:
            return table
        table = [attempt for attempt in table if not isinstance(attempt.method, AMP)]
        rest = [attempt for attempt in table if type(attempt.method) not in (EP, OAMP)]
        if suits(system) and site.bayesian:
            table = [Attempt(Rows.ALL, EP()), Attempt(Rows.VAGUE, OAMP()), *rest]
        elif any(isinstance(attempt.method, EP) for attempt in table) and system.coherent:
            table = [Attempt(Rows.ALL, EP()), Attempt(Rows.FAILED, OAMP()), *rest]
        table.insert(max(len(table) - 1, 1), Attempt(Rows.FAILED, _CAUTIOUS))
        return [table[0]._replace(rows=Rows.ALL), *table[1:]]

    def _try(self, attempt: Attempt, columns: Columns, rows: list[int], site: PriorSite) -> None:
        ridge = isinstance(attempt.method, Ridge)
        super()._try(attempt, columns, rows, EMScale(Gaussian()) if ridge else site)

    def _trial(self, rows: list[int]) -> Trial:
        return ChannelTrial(
            self._observed, self._facts, self.problem, self.monitor, self._best, rows
        )

    def _doubted(self, k: int) -> Candidate:
        return self._among(k, self._all[k])
