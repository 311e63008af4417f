"""A check of a run's error that needs no theory: solve a like problem whose answer is known.

OAMP's one variance is right only if A mixes x, spreading each entry's error evenly over all the
others. Missing seismic traces, for one, keep the error within each temporal frequency.
"""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import half, inner, squared
from oamp.auto.candidate import Candidate
from oamp.auto.model import Model
from oamp.auto.running import Setup, run_candidates
from oamp.auto.scaling import Scaling
from oamp.linear.system import System
from oamp.methods import OAMP
from oamp.methods.run import Monitor
from oamp.operators.convert import gaussian
from oamp.operators.derived import together
from oamp.priors import NonNegative
from oamp.priors.mixture import is_centred

_REHEARSAL_SEED = 1979  # anything unlikely to have made A or x too
_MOVED_BY = 3
_EXCESS_KURTOSIS = 0.25  # over a Gaussian's, as a share of it, beyond what sampling error gives


def mixes(system: System, best: Candidate) -> bool:
    """Whether what A leaks from each entry of such an x into the others is white and Gaussian."""
    if system.looks_iid or getattr(system.A, "signs", None) is not None:  # a scrambled transform
        return True
    x = look_alike(
        best.estimate.x, best.estimate.var, False, np.random.default_rng(_REHEARSAL_SEED)
    )
    x /= np.abs(x).max() + 1e-300
    back = system.A.adjoint(system.A.forward(x)) / system.gain
    leak = squared(back - x * (inner(x, back) / (inner(x, x) + 1e-300)))
    if leak.sum() <= 1e-10:
        return True
    gaussian_kurtosis, kurtosis = 1 + 1 / half(back), np.mean((leak / leak.mean()) ** 2)
    return bool(kurtosis / gaussian_kurtosis - 1 < _EXCESS_KURTOSIS + 8 / leak.size**0.5)


def rehearse(model: Model, k: int, best: Candidate, scaling: Scaling) -> Array | None:
    """The squared error of each entry when row k's method and prior are given a look-alike.

    That is an x of the same sizes and random signs, measured through A with the learnt noise.
    None if there is no way to measure it.
    """
    rng, problem, observed = np.random.default_rng(_REHEARSAL_SEED), model.problem, model.observed
    x, var = best.estimate.x, best.estimate.var
    if is_centred(best.prior) or isinstance(best.prior, NonNegative):
        x = look_alike(x, var, model.positive, rng)
    else:  # new signs would break an alphabet, so its entries move along instead
        x = np.roll(x + np.sqrt(var) * gaussian(rng, x.shape, x.dtype), _MOVED_BY, axis=1)
    z = problem.system.A.forward(x if best.units is None else x / best.units)
    if observed is None:
        y = z + gaussian(rng, z.shape, z.dtype) * np.sqrt(best.estimate.noise_var)
        model = replace(model, problem=replace(problem, y=y.astype(problem.y.dtype)))
    else:
        channel = best.channel
        assert channel is not None
        z = together(z) if observed.stacked else z
        try:
            y = channel.sample(z if observed.norms is None else z * observed.norms, rng)
        except NotImplementedError:
            return None
        observed = replace(observed, channel=channel, y=y)
        model = replace(model, problem=replace(problem, y=problem.y[k : k + 1]), observed=observed)
    setup, monitor = (
        Setup.of(model, [0], model.site(best.prior), scaling),
        Monitor.unseen(),
    )
    assert isinstance(best.method, OAMP)
    (found,) = run_candidates(setup, best.method, monitor, [None])
    return squared(setup.unscaled(found).estimate.x - x)


def look_alike(x: Array, var: Array, positive: bool, rng: np.random.Generator) -> Array:
    """Another x with about the sizes of this one, in the same places."""
    draw = gaussian(rng, x.shape, x.dtype)
    factors = np.abs(draw) if positive else np.sign(draw)
    return (np.sqrt(squared(x) + (0 if positive else var)) * factors).astype(x.dtype)
