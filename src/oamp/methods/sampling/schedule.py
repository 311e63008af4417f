"""How long the chains run: their burn-in, when it is repeated, and when they have converged."""

from collections.abc import Callable

from oamp._types import Array
from oamp.methods.sampling.chains import Chains
from oamp.status import Status

_BURN_IN = 8  # rounds that are left out of the averages
_PERTURBED = range(2, 6)  # the rounds of a burn-in that also shake the chains out of their modes
_AGREED, _APART = 0.1, 0.2  # of the variance, owed to the chains' disagreement; at most a third
_TRANSIENT = 0.6  # a variance that arose early falls to a half as the run doubles in length


def run_chains(
    chains: Chains, least: int, budget: int, report: Callable[[Array, Array], bool]
) -> Status:
    """Advance the chains by at least ``least`` rounds and at most ``budget``.

    They have converged once the variance of their common mean, as told by the differences between
    them, is a small part of the posterior variance (after Gelman and Rubin, "Inference from
    iterative simulation using multiple sequences", 1992). Chains that stay far apart get another
    burn-in, and averages that a late arrival has spoilt begin again. ``report`` is given the mean
    and the variance after each round, and returns whether to stop.
    """
    averaged, halfway = -_BURN_IN, 0.0  # the rounds in the averages, and the variance at half
    needed = least - _BURN_IN
    for left in reversed(range(budget)):
        if averaged == 0:
            chains.forget()
        chains.advance(perturb=averaged + _BURN_IN in _PERTURBED)
        averaged += 1
        mean, var, _, scatter = chains.moments()
        if report(mean, var):
            return Status.STOPPED
        total, between = float(chains.energies @ var), float(chains.energies @ scatter)
        if averaged == needed // 2:
            halfway = total
        if averaged < needed:
            continue
        if averaged == needed and total < _TRANSIENT * halfway and left >= least:
            averaged = 0
        elif chains.abreast and between <= _AGREED * total:
            return Status.CONVERGED
        elif (between > _APART * total or not chains.abreast) and left >= 2 * least:
            chains.regroup()
            averaged = -_BURN_IN
    return Status.MAX_ITER
