"""Message passing for y drawn from a channel p(y | z), with z = Ax.

OAMP becomes GVAMP (Schniter, Rangan and Fletcher 2016), AMP becomes GAMP (Rangan 2011), and EP
keeps a variance for each entry of z too. Messages about x are (K, N), and those about z (K, M).
"""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import as_column, combine, row_mean, squared
from oamp.channels.site import FIRST_OVERLAP, ChannelSite, Observed
from oamp.channels.survey import Survey
from oamp.linear.problem import Problem
from oamp.linear.sparse_cavity import SparseCavityStep, suits
from oamp.linear.step import LinearStep
from oamp.linear.two_way import TwoWayCavityStep, TwoWayStep
from oamp.message import Fit, Linear, Message, MessageUpdate, extrinsic, extrinsic_var
from oamp.methods import AMP, EP, OAMP, SBL, MessagePassing, Method
from oamp.methods.ep import MomentMatching
from oamp.methods.loop import Steps, iterate
from oamp.methods.updates import Damping, DivergenceFree
from oamp.operators.convert import gaussian
from oamp.priors.site import PriorSite

_NEWTON_SHARE = 0.5  # of a Newton step on the scale of x, since p answers two iterations late
_MOST_SCALE_STEP = 0.1  # in the scale's logarithm
_COOLING = 0.9  # the steps then add up to at most e⁵ in power, and die away within a usual run


def check_method(method: Method | None) -> None:
    if isinstance(method, OAMP):
        fits = method.linear in ("auto", "lmmse", "cg") and method.c is method.output is None
    else:
        fits = method is None or isinstance(method, AMP | EP | SBL)
    if not fits:
        raise ValueError(
            "a channel needs oamp.AMP(), oamp.EP(), or oamp.OAMP() with an LMMSE step "
            f"(auto, lmmse or cg) and no c or output; not {method!r}"
        )


class GeneralisedRun:
    """One run under a channel. It is itself the loop's `Linear`: a two-way step, then a rescaling.

    If ``free``, the prior leaves the scale of x to the data. Signs would then let that wander and
    clipping would make it crawl, so each message p about z is scaled towards where y puts it.
    """

    def __init__(self, problem: Problem, observed: Observed, survey: Survey, free: bool) -> None:
        self.problem, self._unit, self._survey, self._free = problem, observed.unit, survey, free
        self._power, self._step_size = problem.level, _NEWTON_SHARE
        self.site = ChannelSite(observed, problem.level)

    def steps(
        self, method: MessagePassing, prior: PriorSite, damping: Damping, rng: np.random.Generator
    ) -> Steps:
        problem = self.problem
        s, z = self._first_messages(prior, rng)
        if isinstance(method, AMP):
            return self._gamp(prior, s, damping)
        updates: tuple[MessageUpdate, MessageUpdate]
        if isinstance(method, OAMP):
            # While a random start finds its feet, the residual says nothing of the error in x.
            told = prior.gaussian or (self._survey.symmetric and prior.bayesian)
            step = LinearStep(problem, method.linear, "propagate" if told else method.variance)
            self._step: Linear = TwoWayStep(step)
            updates = (
                DivergenceFree(damping, problem.least_var, prior.bayesian),
                DivergenceFree(damping, problem.least_noise),
            )
        elif prior.bayesian:
            self._step = (SparseCavityStep if suits(problem.system) else TwoWayCavityStep)(problem)
            s, z = (_by_entry(message) for message in (s, z))
            updates = (
                MomentMatching(damping, problem.least_var),
                MomentMatching(damping, problem.least_noise),
            )
        else:
            raise ValueError("EP needs posterior variances, which a mere denoiser does not give")
        return iterate(self, prior, updates[0], s, z, self.site, updates[1])

    def _first_messages(
        self, prior: PriorSite, rng: np.random.Generator
    ) -> tuple[Message, Message]:
        """The prior's mean, or if need be a random point near it, and what y then says of z."""
        problem = self.problem
        s, dtype = problem.first_guess(prior.start), problem.y.dtype
        if self._survey.symmetric:
            offset = gaussian(rng, s.mean.shape, dtype) * np.sqrt(FIRST_OVERLAP * s.var)
            s = Message((s.mean + offset).astype(dtype), (1 - FIRST_OVERLAP) * s.var)
        image = problem.system.A.forward(s.mean).astype(dtype, copy=False)
        p = Message(image, s.var * (problem.level / problem.power))
        return s, undamped(self.site, p, problem.least_noise)

    def _gamp(self, prior: PriorSite, first: Message, damping: Damping) -> Steps:
        """p = Ax − τₚ²u and r = x + τ²Aᴴu, where u is the channel's pull on p."""
        problem, system, working = self.problem, self.problem.system, self.problem.system.as_iid
        A = system.A if working is None or working.means is not None else working
        x, v, u, (m, n) = first.mean, first.var, np.zeros_like(problem.y), system.shape
        while True:
            spread = np.maximum(v * (system.gain * n / m), problem.least_noise)
            p = Message(A.forward(x) - (spread * u).astype(u.dtype), spread)
            factor = self._factor(p) if self._free and u.any() else np.ones_like(spread)
            p = _scaled(p, factor)
            seen = self.site(p)
            u, self.z = (
                (seen.mean - p.mean) / p.var.astype(u.real.dtype),
                Message(extrinsic(p.mean, seen.mean, seen.slope), extrinsic_var(p.var, seen.slope)),
            )
            tau = (p.var + self.z.var) / system.gain
            r = combine((factor, x), (tau, A.adjoint(u).astype(x.dtype, copy=False)))
            fit = Fit(Message(r, tau), self._risk(p), self.site.noise_var, p)
            post = prior(fit.r)
            yield fit, post
            x = combine((damping.share, post.mean), ((1 - damping.share) * factor, x))
            v = damping.share * post.mse + (1 - damping.share) * v * factor**2
            u = u * as_column(damping.share).astype(u.real.dtype)

    def __call__(self, s: Message, z: Message) -> Fit:
        self.z, fit = z, self._step(s, z)
        assert fit.p is not None
        risk, p = self._risk(fit.p), _scaled(fit.p, self._factor(fit.p)) if self._free else fit.p
        return replace(fit, p=p, risk=risk, noise_var=self.site.noise_var)

    def _risk(self, p: Message) -> Array:
        """The error in predicting z + n: as claimed, or more if p and z's message are far apart."""
        apart = row_mean(squared(self.z.mean - p.mean) / (self.z.var + p.var))
        return (row_mean(p.var) + self.site.noise_var / self._unit) * np.maximum(apart, 1)

    def _factor(self, p: Message) -> Array:
        if not self._survey.scale_free:
            slope, curvature, assumed = self.site.scale()
            newton = slope / (curvature + 1)
            if not self._survey.signs:  # take the part of the step that the run would not
                step = newton - slope / (np.maximum(assumed, curvature) + 1)
                return np.exp(np.clip(_NEWTON_SHARE * step, -_MOST_SCALE_STEP, _MOST_SCALE_STEP))
            # Signs through a known noise show the scale so faintly that it must be brought to rest.
            self._power = self._power * np.exp(self._step_size * np.clip(2 * newton, -1, 1))
            self._step_size *= _COOLING
        return np.sqrt(self._power / (row_mean(squared(p.mean)) + row_mean(p.var)))


def _scaled(p: Message, factor: Array) -> Message:
    return Message(p.mean * factor.astype(p.mean.real.dtype), p.var * factor**2)


def _by_entry(message: Message) -> Message:
    mean = message.mean.astype(np.result_type(message.mean, float))
    return Message(mean, np.broadcast_to(message.var, mean.shape))


def undamped(site: ChannelSite, p: Message, least_var: Array) -> Message:
    """The channel's first message about z."""
    return DivergenceFree(Damping(1, len(p.mean)), least_var)(p, p, site(p))
