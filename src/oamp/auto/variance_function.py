"""Fit a variance function and a share of outliers to squared residuals, by maximum likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # whose optimize is slow to import, and loads on first use

from oamp._types import Array
from oamp.noise_law import NoiseLaw

_CLEAR_GAIN = 9.0  # in log-likelihood, for growth or for outliers: chance gives it once in 1e5
_WORTHWHILE = 1.1  # the factor in error that equal weights must cost
_MOST_SET_ASIDE = 1 / 3  # of the degrees of freedom that the fit leaves in the non-zero readings
_FIRST_OUTLIERS = 0.05
# An outlier's square over the variance is spread evenly on a log scale: from about the first of
# these, over the second in natural logarithms.
_LEAST_OUTLIER, _OUTLIER_RANGE = 9.0, 12.0
_CORRELATED = 0.25  # a serial correlation of the residual from which its growth is not believed
_MANY_ZEROS = 0.25  # as a share of the readings
_MILD_FLOOR = 0.4  # the constant term of milder weights, over the mean variance
_DISTRUST = 100.0  # an outlier's variance over its squared residual
_QUIETEST = 1e-3  # the least variance over the mean one, since a reading of zero is never exact
_VARIANCE_FLOOR = 0.25  # the share of the constant term that is noise, whatever the fit's own error
_LAW_STEPS, _EM_GAIN = 30, 0.02  # at most, and the gain in log-likelihood that ends them


@dataclass(frozen=True, eq=False)
class Residuals:
    """Leave-one-out residuals. The first four arrays have an entry for each measurement."""

    real: Array
    """The real part, of the first coil or colour."""
    square: Array
    size: Array
    """|Ax|, as predicted without that measurement."""
    reading: Array
    """|y|²."""
    rows: Array
    """The indices of the measurements that count."""
    parts: int
    """The real numbers over which each square is a mean."""
    leverage: float
    """The mean share of each residual that the fit had taken up."""
    error: float
    """The part of each residual's variance that is the prediction's own error."""
    misfit: Array | None
    """The shape of a further variance that is not noise."""

    @cached_property
    def non_zero(self) -> Array:
        """The rows whose reading is not zero. A zero may be exact while the others are noisy."""
        return self.rows[self.reading[self.rows] > 0]


@dataclass(frozen=True, eq=False)
class VarianceFit:
    """One model of the residuals, fitted."""

    residuals: Residuals
    terms: Array
    """The variance's coefficients of 1, |Ax| and |Ax|²."""
    chances: Array
    """For each of the rows that count, the probability that it is an outlier."""
    log_likelihood: float
    clear: bool = False
    """Whether it is clearly more likely than white noise."""

    @cached_property
    def law(self) -> NoiseLaw:
        constant, linear, quadratic = self.terms.tolist()
        constant = max(constant - float(self.residuals.error), _VARIANCE_FLOOR * constant)
        outliers = self.residuals.rows[self.chances > 0.5]
        return NoiseLaw(constant, linear, quadratic, tuple(outliers.tolist()))

    @cached_property
    def variances(self) -> Array:
        """For each measurement, the inverse of its expected precision."""
        rows, variances = self.residuals.rows, self.law.variance(self.residuals.size)
        usual = variances[rows]
        wild = usual + _DISTRUST * self.residuals.square[rows]
        variances[rows] = 1 / ((1 - self.chances) / usual + self.chances / wild)
        return variances

    @property
    def white(self) -> bool:
        """Whether equal weights would do about as well."""
        if not (self.law.grows or self.law.outliers):
            return True
        rows = self.residuals.rows
        usual = self.law.variance(self.residuals.size[rows])
        actual = usual + self.chances * self.residuals.square[rows]
        return inefficiency(1.0, actual) < _WORTHWHILE

    @property
    def unexplained(self) -> float:
        """The share of y's power that is left in the residual, outliers aside."""
        rows, sound = self.residuals.rows, 1 - self.chances
        power = max(sound @ self.residuals.reading[rows], np.finfo(float).tiny)
        return float(sound @ self.residuals.square[rows] / power)

    @property
    def correlated(self) -> bool:
        """Whether each residual is like the next, as a fit's errors often are and noise is not."""
        rows = self.residuals.rows
        scores = self.residuals.real[rows] / np.sqrt(self.variances[rows] + np.finfo(float).tiny)
        scores -= scores.mean()
        least = max(_CORRELATED, 3 / len(rows) ** 0.5)
        return bool(scores[1:] @ scores[:-1] > least * (scores @ scores))

    def starts(self) -> list["VarianceFit"]:
        """The models to begin fitting again with, if this one came from equal weights.

        Where noise grows, such a fit misses weak signals, and they then look like outliers among
        the quiet readings. So the growth is taken first. Where many readings are exactly zero the
        weights span so wide a range that a fit can settle wrongly, so milder ones are tried too.
        """
        if not self.law.grows:
            return [self]
        residuals = self.residuals
        first = _maximise(residuals, grows=True, outliers=False) if self.law.outliers else self
        if len(residuals.non_zero) > (1 - _MANY_ZEROS) * len(residuals.rows):
            return [first]
        floor = _MILD_FLOOR * first.variances.mean()
        return [first, replace(first, terms=np.maximum(first.terms, [floor, 0, 0]))]


def inefficiency(assumed: Array | float, actual: Array) -> float:
    """About the factor by which a fit's error grows if it assumes the wrong noise variances."""
    best = np.mean(1 / actual)
    return float(best * np.mean(actual / assumed / assumed) / np.mean(1 / assumed) ** 2)


def fit_variances(residuals: Residuals, may_grow: bool, lenient: bool = False) -> VarianceFit:
    """The simplest of four models, unless growth, outliers or both are clearly more likely.

    If ``lenient``, half the evidence will do.
    """
    if not residuals.square[residuals.non_zero].any():
        return VarianceFit(residuals, np.zeros(3), np.zeros(len(residuals.rows)), np.inf)
    models = [(grows, outliers) for grows in range(1 + may_grow) for outliers in range(2)]
    fits = {model: _maximise(residuals, *map(bool, model)) for model in models}
    spare = len(residuals.non_zero) - residuals.leverage * len(residuals.rows)
    models = [m for m in models if fits[m].chances.sum() <= _MOST_SET_ASIDE * max(spare, 0)]
    if may_grow and fits[1, 0].correlated:
        models = [(grows, outliers) for grows, outliers in models if not grows]
    penalty = _CLEAR_GAIN / (1 + lenient)
    best = max(models, key=lambda m: fits[m].log_likelihood - penalty * sum(m))
    gain = fits[best].log_likelihood - fits[0, 0].log_likelihood
    return replace(fits[best], clear=gain > _CLEAR_GAIN)


def _maximise(residuals: Residuals, grows: bool, outliers: bool) -> VarianceFit:
    """Expectation-maximisation, with a step of Fisher scoring for the non-negative coefficients."""
    rows, half = residuals.rows, residuals.parts / 2
    square, size = residuals.square[rows], residuals.size[rows]
    shapes = [size**power for power in range(3 if grows else 1)]
    shapes += [] if residuals.misfit is None else [residuals.misfit[rows]]
    units = np.maximum(np.mean(shapes, axis=1), np.finfo(float).tiny)
    design = np.array(shapes) / units[:, None]

    share = _FIRST_OUTLIERS * outliers
    usual = max(np.median(residuals.square[residuals.non_zero]), 1e-20 * square.mean())
    terms = np.full(len(design), (2 * usual if outliers else square.mean()) / len(design))
    best, last = VarianceFit(residuals, np.zeros(3), 0 * square, -np.inf), terms
    for _ in range(_LAW_STEPS):
        variances = terms @ design
        # Small counts have long tails, which do no harm while they stay within the mean noise.
        large = square > grows * _LEAST_OUTLIER / (2 * half) * terms[:3].sum()
        densities, chances = _mixture(square / variances, half, share, large)
        log_likelihood = float(np.sum(densities - half * np.log(variances)))
        if log_likelihood < best.log_likelihood - _EM_GAIN:  # the step went too far
            terms = (terms + last) / 2
            continue
        if log_likelihood < best.log_likelihood + _EM_GAIN:
            break
        law = np.pad((terms / units)[: 3 if grows else 1], (0, 0 if grows else 2))
        best, last = VarianceFit(residuals, law, chances, log_likelihood), terms
        share = min(chances.mean(), _MOST_SET_ASIDE)
        weights = np.sqrt(1 - chances) / variances
        unit = terms.sum()
        terms = unit * scipy.optimize.nnls((design * (unit * weights)).T, square * weights)[0]
        terms[0] = max(terms[0], _QUIETEST * max(terms.sum(), usual))
    return best


def _mixture(ratios: Array, half: float, share: float, large: Array) -> tuple[Array, Array]:
    """The log-density of residuals of unit variance, and the chance that each is an outlier.

    ``ratios`` are their mean squares over 2·``half`` real parts. Only a ``large`` one can be.
    """
    sound = half * (math.log(half) - ratios) - math.lgamma(half)
    if not share:
        return sound, np.zeros_like(ratios)
    wild = math.log(share / _OUTLIER_RANGE) - half * np.log(ratios + _LEAST_OUTLIER / (2 * half))
    wild[~large] = -np.inf
    both = np.logaddexp(sound + math.log1p(-share), wild)
    return both, np.exp(wild - both)
