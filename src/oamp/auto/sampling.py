"""The choice between message passing and sampling.

Message passing is kept unless an effect lies among near-twin or crowded columns, which Gaussian
messages cannot share out, or there are too few measurements to treat a learnt prior and noise as
known.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oamp._types import Array
from oamp.auto.candidate import FEW_ROWS, NEGLIGIBLE, Candidate, gather
from oamp.auto.twins import Twins
from oamp.linear.crowds import crowded
from oamp.linear.problem import Problem
from oamp.methods import AMP, EP, Method
from oamp.methods.estimate import Estimate
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import ROUNDS, Gibbs, columns_of, in_one_unit, sample
from oamp.priors import Prior
from oamp.priors.evidence import inclusion
from oamp.priors.mixture import Mixture, is_centred, is_gaussian
from oamp.status import Status

_POLLED = 32  # columns looked at to tell whether twins are rife
_RIFE = 0.25  # the share with a twin from which message passing is not worth starting
_LEADS, _CROWDS = 256, 16  # the most effects that are checked for a twin, and for a crowd
_CROWDED = 0.1  # EP can be sure and wrong where a crowd leaves less than this of a column
_EFFECT = 9.0  # an entry is an effect if it adds this many noise variances to y
_TOLD_APART = 50.0  # a twin is no rival if it would leave this many noise variances unexplained
_CLEAR = 25.0  # the mean square z-score of a support, below which noise can pass for it
_QUIET = 1e-3  # with noise under this share of y, chains from zero may stall short of the answer

Starts = dict[int, Estimate | None]


@dataclass(frozen=True)
class Finish:
    """Runs a search, a sampler, or one after the other.

    A caller who will read off the support gives a ``sampler``. It is then also used where the
    effects are too faint for a learnt prior to say how many there are.
    """

    problem: Problem
    monitor: Monitor
    any_units: bool = True
    sampler: Gibbs | None = None

    def solve(
        self,
        search: Callable[[Method | None, bool], list[Candidate]],
        prior: Prior | None,
        method: Method | Gibbs | None,
    ) -> list[Candidate]:
        problem, monitor, (m, n) = self.problem, self.monitor, self.problem.system.shape
        cold: Starts = dict.fromkeys(range(len(problem.y)))
        if isinstance(method, Gibbs):
            return replace(self, sampler=method)._sample(cold, [], prior)
        chosen = method is not None or monitor.tol == 0 or not (prior is None or _sparse(prior))
        if chosen or problem.y.dtype.kind == "c" or min(m, n) < 2:
            return search(method, self.any_units)

        sampled: list[Candidate] = []
        at_once = prior is None and monitor.budget >= ROUNDS and problem.y.any(axis=1).all()
        if at_once and self._rife():
            sampled = self._sample(cold, [])
            quiet = gather(sampled, "noise_var") < _QUIET * problem.level
            if not (monitor.budget and (quiet.any() or any(o.failed for o in sampled))):
                return sampled

        candidates, starts = search(None, self.any_units), Starts()
        for k, candidate in enumerate(candidates):
            vague = candidate.inconclusive
            if sampled and (vague or candidate.estimate.risk > 2 * sampled[k].estimate.risk):
                candidates[k] = sampled[k]
            elif not (problem.y[k].any() and self._defeated(candidate, vague, prior)):
                continue
            elif monitor.budget >= ROUNDS:
                starts[k] = None if vague else candidate.estimate
            elif not candidate.failed:
                status = Status.STOPPED if monitor.stopped else Status.MAX_ITER
                candidates[k] = replace(candidate, status=status)
        return self._sample(starts, candidates, prior) if starts else candidates

    @cached_property
    def _twins(self) -> Twins | None:
        A = columns_of(self.problem.system)
        return None if A is None else Twins(A)

    def _rife(self) -> bool:
        system, n = self.problem.system, self.problem.system.shape[1]
        if system.looks_iid or self._twins is None:
            return False
        return bool(
            np.isfinite(self._twins.gaps(np.arange(0, n, -(-n // _POLLED)))).mean() >= _RIFE
        )

    def _defeated(self, candidate: Candidate, vague: bool, given: Prior | None) -> bool:
        system, estimate, prior = self.problem.system, candidate.estimate, candidate.prior
        if given is not None and (prior is not given or candidate.status == Status.UNRELIABLE):
            return False  # y has spoken against that prior, which sampling under it would hide
        assert isinstance(prior, Mixture)
        if not (is_centred(prior) or vague):
            return False  # it has found a sign or an alphabet, which the sampler's prior lacks
        faint = self.sampler is not None and not _clear(candidate, prior)
        if isinstance(candidate.method, AMP) and not (vague or faint):
            return False  # twins would have kept AMP from settling
        if self._twins is None:
            return False
        (m, n), energies = system.shape, self._twins.A.column_energies()
        if faint:
            return True
        if given is None and vague and m <= FEW_ROWS and in_one_unit(energies):
            overfit = isinstance(candidate.method, EP) and candidate.dof > m / 2
            if self.sampler or (m <= n and (candidate.failed or overfit or system.coherent)):
                return True
        strength = energies * (estimate.x[0] ** 2 + estimate.var[0])
        noise = estimate.noise_var.item()
        leads = np.flatnonzero(strength > _EFFECT * noise)
        leads = leads[np.argsort(-strength[leads])[:_LEADS]]
        gaps = self._twins.gaps(leads)
        rivals = np.isfinite(gaps) if vague else strength[leads] * gaps <= _TOLD_APART * noise
        exact = not vague and estimate.risk.item() < NEGLIGIBLE * strength.sum() / m
        alike = not (candidate.confirmed or exact) and (system.dense is None or system.coherent)
        return bool(rivals.any()) or (alike and crowded(system, leads[:_CROWDS], _CROWDED))

    def _sample(
        self, starts: Starts, candidates: list[Candidate], prior: Prior | None = None
    ) -> list[Candidate]:
        """The candidates, with these rows sampled. A batch goes row by row, as one step in all."""
        monitor, method, last = self.monitor, self.sampler or Gibbs(), np.zeros(1)

        def record(x: Array, var: Array) -> bool:
            nonlocal last
            moved, size = (np.linalg.norm(part, axis=1, keepdims=True) for part in (x - last, x))
            monitor.record(lambda: x, var.mean(axis=1, keepdims=True), moved / (size + 1e-300))
            last = x
            return monitor.stopped

        found, alone = dict(enumerate(candidates)), len(self.problem.y) == 1
        for k, start in starts.items():
            options = monitor.budget, prior, start, self.any_units, record if alone else None
            run = sample(self.problem, k, method, *options)
            found[k] = Candidate(
                run.estimate,
                run.prior,
                run.status,
                method,
                *(self.problem.y.shape[1], self.problem.level[k, 0]),
                draws=run.draws,
            )
        candidates = list(found.values())
        if not alone:
            record(gather(candidates, "x"), gather(candidates, "var"))
        return candidates


def _sparse(prior: Prior) -> bool:
    """Whether the sampler can take it, and message passing is not exact under it."""
    return is_centred(prior) and not is_gaussian(prior)


def _clear(candidate: Candidate, prior: Mixture) -> bool:
    """Whether the entries that a run includes stand well out of the noise."""
    r, tau = candidate.estimate.r, candidate.estimate.tau
    included, scores = inclusion(r, tau, prior), (r**2 / tau)[0]
    # Entries included for the prior's sake alone, as all are by ridge regression.
    unproven = (included > 0.5) & (scores < _EFFECT / 3)
    return not (candidate.failed or unproven.any()) and included @ scores > _CLEAR * included.sum()
