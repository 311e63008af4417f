"""After a solve: hold its noise model against y, and solve again with weights or give advice."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.auto.advice import code_advice, link_advice, outlier_advice, saturation_advice
from oamp.auto.candidate import Candidate, gather
from oamp.auto.intercept import has_mean
from oamp.auto.links import better_link
from oamp.auto.model import Model
from oamp.auto.noise import NoiseFit, has_outliers, reweight, suspect
from oamp.auto.select import select
from oamp.channels import Poisson, Quantised
from oamp.linear.rows import row_norms
from oamp.linear.standard_form import StandardForm
from oamp.linear.system import System, uneven
from oamp.methods import SBL, Method
from oamp.methods.run import Monitor
from oamp.methods.sampling.gibbs import Gibbs
from oamp.noise_law import NoiseLaw
from oamp.operators.convert import gaussian

_GROSS = 10.0  # the mean squared residual over the median; Gaussian noise gives 2.2 at most
_EXACT_FIT = 1e-9  # below this share of y's power, what is left unexplained is no noise


@dataclass(frozen=True, eq=False)
class Review:
    """The answer for each right-hand side, and what its residual showed."""

    candidates: list[Candidate]
    laws: dict[int, NoiseLaw] = field(default_factory=dict)
    """For the right-hand sides that were solved again under noise that is not white."""
    advice: str = ""


@dataclass(frozen=True, eq=False)
class Reviewer:
    """The caller's problem, and how to pose it again."""

    system: System
    y: Array
    """Shape (M,) or (M, K)."""
    pose: Callable[..., tuple[StandardForm, Model]]
    """`make_model` with the caller's options, which still takes y and ``noise_var``."""
    method: Method | Gibbs | None
    monitor: Monitor

    def review(self, form: StandardForm, model: Model, candidates: list[Candidate]) -> Review:
        """White noise passes with one product by A and a few sums over the whole batch."""
        problem = form.problem

        def row_fitted(k: int) -> Array:
            return self._fit(form, [candidates[k]]).fitted[0]

        if model.observed is not None:
            return Review(candidates, advice=self._channel_advice(form, candidates[0]))
        x = gather(candidates, "x").astype(problem.y.dtype, copy=False)
        fitted = problem.system.A.forward(x)
        inexact = gather(candidates, "risk") > max(_EXACT_FIT, problem.eps) * problem.level
        if text := saturation_advice(self._rows, inexact, row_fitted):
            return Review(candidates, advice=text)
        leverage = gather(candidates, "slope") * (x.shape[1] / fitted.shape[1])
        doubtful = suspect(problem.y, fitted, leverage) & inexact
        if not np.count_nonzero(doubtful):
            return Review(candidates)
        rows = np.flatnonzero(doubtful).tolist()
        groups = [list(range(len(candidates)))] if model.joint else [[k] for k in rows]
        return self._look_closer(form, model, list(candidates), groups)

    @property
    def _rows(self) -> Array:
        return self.y.reshape(len(self.y), -1).T

    def _channel_advice(self, form: StandardForm, first: Candidate) -> str:
        """Whether the first right-hand side belies the channel. The others share its source."""
        channel, y = first.channel, self._rows[0].real
        if isinstance(channel, Quantised):
            return code_advice(channel, self._rows)
        if not isinstance(channel, Poisson):
            return ""

        def linear() -> NoiseFit[list[Candidate]] | None:
            if not has_mean(self.system):
                return None  # then Ax cannot be positive throughout, as counts are
            form, model = self.pose(y=y, channel=None, prior=None, noise_var=None)
            return self._fit(form, select(model, None, Monitor.unseen()))

        return link_advice(better_link(channel, y, self._fit(form, [first]), linear))

    def _look_closer(
        self, form: StandardForm, model: Model, candidates: list[Candidate], groups: list[list[int]]
    ) -> Review:
        """Each group of right-hand sides shares its weights."""
        laws, advice, shape = {}, "", self._residual_shape(form)
        before = gather(candidates, "x")
        for rows in groups:
            y, first = self._rows[rows], self._fit(form, [candidates[k] for k in rows])
            law = None
            if isinstance(first.answer[0].method, SBL) and not _has_gross_errors(y - first.fitted):
                continue
            # If y refutes a given prior, what that cannot fit would pass for outliers.
            if form.noise_var is None and (first.converged or model.prior is None):
                whole = len(rows) == len(candidates)
                answer, law = reweight(y, first, self._refit(y, whole), **shape)
            if law is not None:
                for k, candidate in zip(rows, answer, strict=True):
                    candidates[k], laws[k] = self._with_noise(form, candidate, law), law
            elif first.converged and not advice and has_outliers(y, first, **shape):
                advice = outlier_advice(form.noise_var is not None)
        if laws and len(groups[0]) < len(candidates):
            x = gather(candidates, "x")
            moved, size = (squared(each).sum(axis=1, keepdims=True) for each in (x - before, x))
            change = np.sqrt(moved / np.where(size > 0, size, 1))
            self.monitor.record(lambda: x, gather(candidates, "mse"), change)
        return Review(candidates, laws, advice)

    def _refit(self, y: Array, whole: bool) -> Callable[[Array], NoiseFit[list[Candidate]] | None]:
        """A part of a batch runs out of the callback's sight, and counts as one step in all."""
        monitor = self.monitor
        if not whole and monitor.budget:
            monitor = Monitor(monitor.max_iter and monitor.budget, monitor.tol, None, np.asarray)

        def refit(variances: Array) -> NoiseFit[list[Candidate]] | None:
            if not monitor.budget:
                return None
            form, model = self.pose(y=y.T, noise_var=variances)
            model = replace(model, problem=replace(model.problem, noise_var=None))
            return self._fit(form, select(model, self.method, monitor))

        return refit

    def _fit(self, form: StandardForm, candidates: list[Candidate]) -> NoiseFit[list[Candidate]]:
        fitted = self.system.A.forward(form.x(gather(candidates, "x")))
        leverage = float(np.mean([candidate.dof / candidate.m for candidate in candidates]))
        return NoiseFit(candidates, fitted, leverage, not any(c.failed for c in candidates))

    def _residual_shape(self, form: StandardForm) -> dict:
        """What was missed of x is larger in A's longer rows, and rows of zeros measure nothing."""
        A, norms, misfit = self.system.A, row_norms(self.system), None
        if norms is not None and uneven(norms[norms > 0]):  # else it would pass for the constant
            misfit = norms**2
        if isinstance(form.noise_var, np.ndarray):
            misfit = form.noise_var
        probe = gaussian(np.random.default_rng(0), (1, A.shape[1]), float)
        return {"misfit": misfit, "measured": (A.forward(probe)[0] != 0) | self._rows.any(axis=0)}

    def _with_noise(self, form: StandardForm, candidate: Candidate, law: NoiseLaw) -> Candidate:
        """The candidate with the law's mean variance in place of the weighted problem's."""
        mean = law.variance(self._fit(form, [candidate]).fitted).mean() / form.parts
        return replace(
            candidate, estimate=replace(candidate.estimate, noise_var=np.full((1, 1), mean))
        )


def _has_gross_errors(residual: Array) -> bool:
    """Where A does not mix x, the misfit itself is large in some measurements and small in most.

    Only outliers that dominate the residual can be told from it.
    """
    squares = squared(residual)
    return bool(squares.mean() > _GROSS * np.median(squares))
