"""One run under a channel: the loop with a site on each side, and the check of its answer."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.channels.site import FIRST_OVERLAP, ChannelSite, Observed
from oamp.channels.survey import Survey
from oamp.linear.problem import Problem
from oamp.linear.sparse_cavity import SparseCavityStep, suits
from oamp.linear.step import LinearStep
from oamp.linear.two_way import TwoWayCavityStep, TwoWayStep
from oamp.message import Fit, Linear, Message, MessageUpdate
from oamp.methods import EP, OAMP, SBL, MessagePassing, Method
from oamp.methods.ep import MomentMatching
from oamp.methods.loop import Steps, iterate
from oamp.methods.updates import Damping, DivergenceFree
from oamp.operators.convert import gaussian
from oamp.priors.site import PriorSite

_URGE = 0.5  # the share of a Newton step on the scale to take, since p answers two iterations late
_MOST_URGE = 0.1  # in the scale's logarithm
_COOLING = 0.9  # the steps then add up to at most e⁵ in power, and die away within a usual run


def check_method(method: Method | None) -> None:
    if isinstance(method, OAMP):
        fits = method.linear in ("auto", "lmmse", "cg") and method.c is method.output is None
    else:
        fits = method is None or isinstance(method, EP | SBL)
    if not fits:
        raise ValueError(
            "a channel needs oamp.EP(), or oamp.OAMP() with an LMMSE step "
            f"(auto, lmmse or cg) and no c or output; not {method!r}"
        )


class GeneralisedRun:
    """The parts of a run, and the `Linear` among them: a two-way step that steers p's scale.

    If ``free``, the prior leaves the scale of x to the data. Then signs would let it wander, and
    clipping would make it crawl.
    """

    def __init__(self, problem: Problem, observed: Observed, facts: Survey, free: bool) -> None:
        self.problem, self._unit, self._facts, self._free = problem, observed.unit, facts, free
        self._power, self._heat = problem.level, _URGE
        self.site = ChannelSite(observed, problem.level)

    def steps(
        self, method: MessagePassing, prior: PriorSite, damping: Damping, rng: np.random.Generator
    ) -> Steps:
        problem = self.problem
        s, z = self._first_messages(prior, rng)
        updates: tuple[MessageUpdate, MessageUpdate]
        if isinstance(method, OAMP):
            # While a random start finds its feet, the residual says nothing of the error in x.
            told = prior.gaussian or (self._facts.symmetric and prior.bayesian)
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
        if self._facts.symmetric:
            offset = gaussian(rng, s.mean.shape, dtype) * np.sqrt(FIRST_OVERLAP * s.var)
            s = Message((s.mean + offset).astype(dtype), (1 - FIRST_OVERLAP) * s.var)
        image = problem.system.A.forward(s.mean).astype(dtype, copy=False)
        p = Message(image, s.var * (problem.level / problem.power))
        return s, undamped(self.site, p, problem.least_noise)

    def __call__(self, s: Message, z: Message) -> Fit:
        self.z, fit = z, self._step(s, z)
        p, noise = fit.p, self.site.noise_var
        assert p is not None
        # The error in predicting z + n: as claimed, or more if p and z's message are too far apart.
        apart = row_mean(squared(z.mean - p.mean) / (z.var + p.var))
        risk = (row_mean(p.var) + noise / self._unit) * np.maximum(apart, 1)
        if self._free:
            factor = self._factor(p)
            p = Message(p.mean * factor.astype(p.mean.real.dtype), p.var * factor**2)
        return replace(fit, p=p, risk=risk, noise_var=noise)

    def _factor(self, p: Message) -> Array:
        if not self._facts.scale_free:
            slope, curvature, assumed = self.site.scale()
            newton = slope / (curvature + 1)
            if not self._facts.signs:  # take the part of the step that the run would not
                step = newton - slope / (np.maximum(assumed, curvature) + 1)
                return np.exp(np.clip(_URGE * step, -_MOST_URGE, _MOST_URGE))
            # Signs through a known noise show the scale so faintly that it must be brought to rest.
            self._power = self._power * np.exp(self._heat * np.clip(2 * newton, -1, 1))
            self._heat *= _COOLING
        return np.sqrt(self._power / (row_mean(squared(p.mean)) + row_mean(p.var)))


def _by_entry(message: Message) -> Message:
    mean = message.mean.astype(np.result_type(message.mean, float))
    return Message(mean, np.broadcast_to(message.var, mean.shape))


def undamped(site: ChannelSite, p: Message, least_var: Array) -> Message:
    """The channel's first message about z."""
    return DivergenceFree(Damping(1, len(p.mean)), least_var)(p, p, site(p))
