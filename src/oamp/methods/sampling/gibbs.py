"""Gibbs sampling, for posteriors that Gaussian messages cannot describe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oamp._types import Array, Seed
from oamp.linear.problem import Problem
from oamp.linear.system import EMPTY, System
from oamp.methods.estimate import Estimate
from oamp.methods.sampling.draws import Draws
from oamp.methods.sampling.slabs import Slabs, default_slabs
from oamp.operators.adjusted import Adjusted
from oamp.priors import GaussianMixture, NonNegative, Prior
from oamp.priors.mixture import Mixture
from oamp.status import Status

_BURN_IN = 8  # rounds that are left out of the averages
ROUNDS = 32  # the fewest in all, which leave about 300 sweeps to average
_SHORT, _WIDE = 100, 8  # with so few rows, and so many columns to each, many supports fit y
_SCATTER = 0.1  # the share of the error that may be the chains' own; stuck apart, they give a third
_SPREAD, _RANGE = 1.5, 9.0  # of the log norms of columns that are in one unit, at most


@dataclass(frozen=True)
class Gibbs:
    """Markov chains that draw x from its posterior, for real A and y.

    It can say "one of these twenty columns", and is as unsure of the prior and the noise as the
    data leave it. An iteration is four sweeps of each of three chains. A prior, if given, must
    be a mixture of Gaussians centred on zero. The same ``random_state`` gives the same result.
    """

    random_state: Seed = 0

    def _slabs(self, energies: Array, m: int, power: float) -> Slabs:
        """The prior to learn if none is given. A subclass may choose another."""
        return default_slabs(energies, m, power)


class Sampled(NamedTuple):
    """The estimate's r and tau are no denoiser's input, and merely repeat x and var."""

    estimate: Estimate
    prior: Prior
    status: Status
    draws: Draws


def columns_of(system: System) -> Adjusted | None:
    """A in the form that the sampler reads, if its entries are at hand."""
    if isinstance(system.A, Adjusted):
        return system.A
    stored = system.A if system.stored else system.dense
    return None if stored is None else Adjusted(stored.matrix)


def in_one_unit(energies: Array) -> bool:
    logs = np.log(energies[energies > 0]) / 2
    return bool(logs.std() <= _SPREAD and np.ptp(logs) <= _RANGE)


def sample(
    problem: Problem,
    row: int,
    method: Gibbs,
    budget: int,
    prior: Prior | None = None,
    start: Estimate | None = None,
    any_units: bool = True,
    report: Callable[[Array, Array], bool] | None = None,
    positive: bool = False,
) -> Sampled:
    """Sample one row's x, from ``start`` or from zero, for at most ``budget`` rounds.

    Unless ``any_units``, a learnt prior is one of x itself, however uneven A's columns.
    ``report`` is given the mean and variance after each round, and returns whether to stop.
    If ``positive``, as under a `NonNegative` prior, the slabs are half-normal and x ≥ 0.
    """
    from oamp.methods.sampling.chains import Chains

    A, y = columns_of(problem.system), problem.y[row]
    if A is None:
        raise ValueError("Gibbs needs an A that is an array or a sparse matrix, or is small")
    y = y.astype(np.result_type(y, A.dtype))
    positive = positive or isinstance(prior, NonNegative)
    if positive and y.dtype.kind == "c":
        raise ValueError("x cannot be both non-negative and complex; if it is real, say real=True")
    (m, n), energies = A.shape, A.column_energies()
    units, live = np.ones(n), energies > EMPTY**2 * energies.max()
    if prior is None and any_units and not in_one_unit(energies[live]):
        units[live] = np.sqrt(np.median(energies[live]) / energies[live])
    noise_var = problem.noise_var if y.any() else problem.measured.var[row].item()
    first = np.zeros(n) if start is None else start.x[0] / units
    chains = Chains(
        A.scale_columns(units * live),
        y,
        noise_var,
        method._slabs if prior is None else _law(prior),
        np.maximum(first, 0) if positive else first,
        np.random.default_rng(method.random_state),
        0.0 if start is None else start.risk.item(),
        positive,
    )
    status, weights = Status.MAX_ITER, energies * units**2
    least = max(ROUNDS, min(budget, 4 * ROUNDS * (m <= _SHORT and n >= _WIDE * m)))
    for done in range(budget):
        # Chains that still disagree may have been late to arrive, so they start their sums again.
        if done in (_BURN_IN, 2 * least):
            chains.forget()
        chains.advance()
        mean, var, inclusion, scatter = chains.moments()
        x = mean * units
        if report and report(x[None], var[None] * units**2):
            status = Status.STOPPED
            break
        enough = chains.rounds >= least - _BURN_IN
        if enough and chains.abreast and weights @ (scatter - _SCATTER * var) <= 0:
            status = Status.CONVERGED
            break

    noise, fitted = np.mean(chains.noises), np.sum(np.abs(y - A.forward(x)) ** 2)
    dof = np.clip((np.mean(chains.misfits) - fitted) / noise, 0, min(m, n) * (1 - 1 / (m + 1)))
    deviations = np.stack(chains.draws, axis=1)
    deviations -= mean[:, None] / chains.unit
    scales = units * chains.unit / len(chains.draws) ** 0.5
    x, var = x[None], (var * units**2)[None]
    mse, slope, noise_level, risk = (
        np.full((1, 1), value) for value in (var.mean(), dof / n, noise, noise / (1 - dof / m))
    )
    return Sampled(
        Estimate(x, var, x, var, mse, slope, noise_level, risk),
        prior or _learnt(np.mean(chains.shares, axis=(0, 1)), chains.widths, positive),
        status,
        Draws(inclusion, deviations, scales, chains.supports),
    )


def _learnt(shares: Array, widths: Array, positive: bool) -> Prior:
    """The prior that was learnt or, if ``positive``, one of the same sparsity and power."""
    if not positive:
        return GaussianMixture(shares, np.zeros(len(widths)), widths)
    rho = shares[1:].sum()
    return NonNegative(min(rho, 1), shares @ widths / rho)


def _law(prior: Prior) -> Slabs:
    """The weights and variances of a spike, if only of no weight, and of ever wider slabs."""
    if isinstance(prior, NonNegative):
        return Slabs(np.array([0, prior.var]), np.array([max(1 - prior.rho, 1e-100), prior.rho]))
    if not isinstance(prior, Mixture) or prior._law[1].any() or not prior._law[2].any():
        raise ValueError(
            f"Gibbs needs a mixture of Gaussians centred on zero, or NonNegative, not {prior!r}"
        )
    weights, _, variances = prior._law
    widths, slab = np.unique(np.r_[0, variances], return_inverse=True)
    return Slabs(widths, np.bincount(slab, np.r_[1e-100, weights]))
