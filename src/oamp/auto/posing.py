"""From the caller's A, y and channel to the search that solves them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import variance
from oamp._types import Array
from oamp.auto.candidate import Candidate
from oamp.auto.channel_search import ChannelSearch
from oamp.auto.channel_trial import Heard
from oamp.auto.restarts import RestartingSearch
from oamp.auto.search import Search
from oamp.auto.shared_search import SharedSearch
from oamp.channels.base import Channel, as_channel
from oamp.channels.site import Observed
from oamp.channels.survey import Survey, survey
from oamp.linear.problem import check_rows
from oamp.linear.rows import row_norms
from oamp.linear.standard_form import StandardForm, standardise
from oamp.linear.system import System
from oamp.methods import Method
from oamp.methods.generalised import check_method
from oamp.methods.run import Monitor
from oamp.priors import Prior
from oamp.priors.support import as_support


def prepare(
    system: System,
    y: Array,
    prior: Prior | None,
    noise_var: ArrayLike | None,
    method: Method | None,
    real: bool,
    channel: Channel | None,
    joint: bool,
    groups: ArrayLike | None,
) -> tuple[StandardForm, Callable[[Monitor], Search]]:
    """The problem that `oamp.solve`'s arguments pose, and what makes its search."""
    kind: Callable[..., Search] = SharedSearch
    if channel is None:
        form = standardise(system, y, noise_var, real, prior is not None and prior.is_complex)
    else:
        check_method(method)
        form, observed, facts = _frame_channel(system, y, channel, noise_var, real, prior)
        kind = partial(RestartingSearch if facts.symmetric else ChannelSearch, observed, facts)
    support = as_support(groups, joint, system.shape[1], 1 + form.split)
    return form, partial(kind, support, form.problem, prior)


def learnt_channel(
    candidates: list[Candidate], given: Channel | None, batched: bool
) -> Channel | tuple[Channel, ...] | None:
    """One for each row of a batch, unless there was nothing to learn."""
    channels = tuple(candidate.channel for candidate in candidates if isinstance(candidate, Heard))
    if batched and any(channel is not given for channel in channels):
        return channels
    return channels[0] if channels else None


def _frame_channel(
    system: System,
    y: Array,
    channel: Channel,
    noise_var: ArrayLike | None,
    real: bool,
    prior: Prior | None,
) -> tuple[StandardForm, Observed, Survey]:
    """As `standardise`. The problem's y is a stand-in, which has only the size and power of z."""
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
