"""All that the caller has said of a problem, as data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import variance
from oamp._types import Array
from oamp.channels.base import Channel, as_channel
from oamp.channels.site import Observed
from oamp.channels.survey import Survey, survey
from oamp.linear.problem import Problem, check_rows
from oamp.linear.rows import row_norms
from oamp.linear.standard_form import StandardForm, standardise
from oamp.linear.system import System
from oamp.methods.sampling.gibbs import Gibbs
from oamp.operators.convert import Foreign
from oamp.priors import BernoulliGaussian, NonNegative, Prior
from oamp.priors.group_sites import EMGroups, GroupSite
from oamp.priors.groups import Groups, as_groups
from oamp.priors.learning import EMBernoulliGaussian
from oamp.priors.mixture import Mixture
from oamp.priors.neighbours import Grid, as_grid
from oamp.priors.site import PriorSite, TruncatedSite


@dataclass(frozen=True, eq=False)
class Model:
    problem: Problem
    """Under a channel its y is a stand-in, which has only the size and the power of z = Ax."""
    grid: Grid
    prior: Prior | None = None
    """None is learnt."""
    groups: Groups | None = None
    observed: Observed | None = None
    """The measurements and their channel. None is Gaussian noise."""
    survey: Survey | None = None
    """What those measurements say of z before any run."""
    positive: bool = False
    """Whether x ≥ 0. A mixture prior then stands for its part at zero and above."""
    any_units: bool = True
    """Whether a learnt prior may be that of x times its column's norm, and not of x itself."""
    sampler: Gibbs | None = None
    """Given by a caller who will read off the support, to be used wherever that is unclear."""

    @property
    def plain(self) -> bool:
        """Whether the noise is Gaussian and the entries of x are independent."""
        return self.observed is None and self.groups is None

    @property
    def symmetric(self) -> bool:
        """Whether z and −z give the same y, as in phase retrieval."""
        return self.survey is not None and self.survey.symmetric

    @property
    def joint(self) -> bool:
        """Whether all right-hand sides share one support, and so must be solved together."""
        return self.groups is not None and self.groups.joint

    def site(self, prior: Prior | None = None) -> PriorSite:
        """A new site for one run: of this prior, or else the model's, or else one to learn."""
        (m, n), prior, groups = self.problem.system.shape, prior or self.prior, self.groups
        if prior is None and groups is None:
            return EMBernoulliGaussian(m / n, positive=self.positive)
        if prior is None:
            assert groups is not None
            return EMGroups(groups, m / n, positive=self.positive)
        prior = _non_negative(prior) if self.positive else prior
        if groups is not None:
            return GroupSite(prior, groups)
        return (
            TruncatedSite(prior)
            if self.positive and isinstance(prior, Mixture)
            else PriorSite(prior)
        )


def make_model(
    system: System,
    y: Array,
    *,
    prior: Prior | None = None,
    noise_var: ArrayLike | None = None,
    real: bool = False,
    channel: Channel | None = None,
    joint: bool = False,
    groups: ArrayLike | None = None,
    any_units: bool = True,
    sampler: Gibbs | None = None,
    positive: bool = False,
    shape: Sequence[int] | None = None,
) -> tuple[StandardForm, Model]:
    """The model that `oamp.solve`'s arguments describe, and the way back to the caller's terms."""
    if not isinstance(positive, bool | np.bool_):
        raise TypeError(f"positive must be True or False, not {positive!r}")
    if shape is None and isinstance(system.A, Foreign):
        shape = system.A.dims
    prior = _non_negative(prior) if positive and prior is not None else prior
    observed = facts = None
    if channel is None:
        form = standardise(system, y, noise_var, real, prior is not None and prior.is_complex)
    else:
        form, observed, facts = _standardise_channel(system, y, channel, noise_var, real, prior)
    shared = as_groups(groups, joint, system.shape[1], 1 + form.split)
    if positive and (form.split or form.problem.y.dtype.kind == "c"):
        raise ValueError(
            "positive=True needs a real x, but A, y or the prior is complex; "
            "if x is real all the same, also give real=True"
        )
    grid = as_grid(shape, system.shape[1], 1 + form.split)
    positive = bool(positive) or isinstance(prior, NonNegative)
    model = Model(form.problem, grid, prior, shared, observed, facts, positive, any_units, sampler)
    return form, model


def _non_negative(prior: Prior) -> Prior:
    """The prior's part at zero and above, where there is a class for it."""
    if isinstance(prior, BernoulliGaussian):
        return NonNegative(prior.rho, prior.var)
    if isinstance(prior, Mixture) and not np.any((prior._law[1].real >= 0) | (prior._law[2] > 0)):
        raise ValueError(f"positive=True contradicts {prior!r}, which has only negative values")
    return prior


def _standardise_channel(
    system: System,
    y: Array,
    channel: Channel,
    noise_var: ArrayLike | None,
    real: bool,
    prior: Prior | None,
) -> tuple[StandardForm, Observed, Survey]:
    """As `standardise`. It also evens the norms of A's rows, and estimates the power of z."""
    check_rows(system.shape, y)
    if noise_var is not None and np.size(noise_var) > 1:
        raise ValueError("under a channel, noise_var must be one number")
    channel = as_channel(channel, None if noise_var is None else variance(noise_var, "noise_var"))
    complex_prior = prior is not None and prior.is_complex
    complex = system.A.dtype.kind == "c" or complex_prior
    rows = y.reshape(len(y), -1).T.astype(np.result_type(y, float), order="C")
    rows = channel._read(rows.real.copy() if real and not complex else rows, complex)

    norms = row_norms(system)
    if norms is not None:
        system = system.weighted(np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0))
        rows, norms = rows[:, norms > 0], norms[norms > 0]
    one = np.ones(1, y.real.dtype) * (1 + 1j if complex or np.iscomplexobj(rows) else 1)
    form = standardise(system, np.broadcast_to(one, rows.T.shape), None, real, complex_prior)
    problem = form.problem
    observed = Observed(channel, rows, norms, form.parts > 1)
    facts = survey(observed, problem.y.dtype)
    power = facts.power
    if facts.scale_free:
        known = prior is not None and prior._has_moments
        of_x = prior.power if prior is not None and known else 1.0
        power = problem.level / problem.power * of_x / (1 + form.split)
    if not ((power > 1e-120) & (power < 1e120)).all():
        raise ValueError("y is too large or small to square; scale it to within 1e±60")
    stand_in = np.broadcast_to(np.sqrt(power), problem.y.shape).astype(problem.y.dtype, order="C")
    problem = replace(problem, y=stand_in, noise_var=0.0)
    return replace(form, problem=problem, parts=1), observed, facts
