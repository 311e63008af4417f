"""Test a fit's residual for noise that grows with the reading and for outliers, and fit again.

`suspect` is a quick look at a batch of fits. `reweight` takes one fit further, by iteratively
reweighted least squares with a learnt variance function (Carroll and Ruppert, Transformation and
Weighting in Regression, 1988). Neither knows how a fit is made.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import as_column, larger, plain, squared
from oamp.auto.variance_function import Residuals, VarianceFit, fit_variances, inefficiency
from oamp.noise_law import NoiseLaw

T = TypeVar("T")

# White noise exceeds about the first of these over M^0.7 in excess kurtosis once in 2,000 tests, as
# simulated for M of 30 to 1,000. An excess below the second costs too little to matter.
_RARE_KURTOSIS, _SLIGHT_KURTOSIS = 76.0, 0.7
_RARE_SCORE = 3.7  # in standard deviations: white noise scores more in about one test of 1,000
_MOST_LEVERAGE = 0.9  # a fit that follows y more closely leaves too little residual to read
_MOST_REFITS, _MOST_FAILURES = 6, 3  # from one start: in all, and before any is taken
_SAME_WEIGHTS = 1.05  # weights that cost less than this factor in error need no other fit
_CLEARLY_WORSE = 6.0  # in log-likelihood
_MOST_UNEXPLAINED = 0.8  # of y's power: beyond it, the residual is mostly the signal itself


@dataclass(frozen=True, eq=False)
class NoiseFit(Generic[T]):
    """A caller's ``answer``, with what the tests need to know of it."""

    answer: T
    fitted: Array
    """Ax for the estimate of x, in y's shape and units, at the outliers too."""
    leverage: float = 0.0
    """The fit's degrees of freedom for each measurement. Zero serves if they are not known."""
    converged: bool = True


def suspect(y: Array, fitted: Array, leverage: Numbers = 0.0) -> Array:
    """For each row of a (K, M) batch, whether its residual may be other than white noise.

    The tests are of its kurtosis, and Breusch and Pagan's of its square against |Ax|.
    ``leverage`` is one number or a (K, 1) column, and the answer is such a column.
    """
    m, residual, parts = y.shape[1], y - fitted, 2 if y.dtype.kind == "c" else 1
    kept = larger(1 - plain(np.asarray(leverage)), np.float64(1 - _MOST_LEVERAGE))
    # The squares, |Ax| as it would be fitted without each measurement, and ones.
    series = np.ones((len(y), 3, m))
    series[:, 0], series[:, 1] = squared(residual), np.abs(y - residual / kept)
    sums = series[:, :2] @ series.mT
    (fourth, mixed, second), (_, sizes_squared, sizes) = (
        sums[0] if len(y) == 1 else sums.transpose(1, 2, 0)[..., None]
    )
    spread = abs(sizes_squared - (1 - 1e-6) * sizes * sizes / m)
    grows = mixed * m - second * sizes > _RARE_SCORE * second * (2 / parts * spread) ** 0.5
    kurtosis = 1 + 2 / parts + max(_RARE_KURTOSIS / (m + 20) ** 0.7, _SLIGHT_KURTOSIS) / parts**1.3
    # A close fit takes more of the noise in some rows than in others, which alone raises it.
    limit = kurtosis * larger(0.5 / kept, np.float64(1))
    return as_column(grows | (fourth * m > limit * second * second))


def has_outliers(
    y: Array, fit: NoiseFit, *, misfit: Array | None = None, measured: Array | None = None
) -> bool:
    """Whether a fit with equal weights clearly shows outliers. The arguments are `reweight`'s."""
    found = fit_variances(_residuals(y, fit, None, misfit, measured), may_grow=True)
    return not found.white and bool(found.law.outliers)


def reweight(
    y: Array,
    first: NoiseFit[T],
    refit: Callable[[Array], NoiseFit[T] | None],
    *,
    misfit: Array | None = None,
    measured: Array | None = None,
    may_grow: bool = True,
) -> tuple[T, NoiseLaw | None]:
    """The answer under the noise that y clearly shows: the ``first`` and None, if that is white.

    Parameters
    ----------
    y
        Real or complex. Shape (M,), or (C, M) for C coils or colours that share each
        measurement's variance, and so its outliers.
    first
        The fit with equal weights.
    refit
        Fits again, given a noise variance for each of the M measurements, or returns None if it
        cannot. It should trust only their ratios. An outlier's is huge, and may be left out.
    misfit
        Shape (M,): how an error in x would spread over the measurements, as variances up to a
        factor. A residual of that shape is not blamed on the noise.
    measured
        Shape (M,): False where y holds no measurement.
    may_grow
        False looks for outliers alone.

    Notes
    -----
    A new fit is taken only if it converged, predicts left-out measurements about as well as any
    before it or better, explains a part of y, and still shows the noise clearly.
    """
    return refit_until_settled(
        y,
        first,
        lambda found: refit(found.variances),
        misfit=misfit,
        measured=measured,
        may_grow=may_grow,
    )


def refit_until_settled(
    y: Array,
    first: NoiseFit[T],
    refit: Callable[[VarianceFit], NoiseFit[T] | None],
    *,
    misfit: Array | None = None,
    measured: Array | None = None,
    may_grow: bool = True,
    compare: bool = True,
) -> tuple[T, NoiseLaw | None]:
    """`reweight`, for a ``refit`` that needs the law and the outliers apart.

    Unless ``compare``, fits are not held against each other. That suits a caller who cannot give
    their leverage, without which the fit that follows the noise most closely would win.
    """
    # A fit hides part of an outlier, so a hint is followed up. One fit or the other must be clear.
    shown = fit_variances(_residuals(y, first, None, misfit, measured), may_grow, lenient=True)
    if shown.white or first.leverage > _MOST_LEVERAGE:
        return first.answer, None

    def settle(found: VarianceFit) -> tuple[float, T, NoiseLaw | None]:
        """The last fit to be taken from this start, with its log-likelihood."""
        best: tuple[float, T, NoiseLaw | None] = -np.inf, first.answer, None
        highest = shown.log_likelihood if first.converged else -np.inf
        for count in range(1, _MOST_REFITS + 1):
            if (fit := refit(found)) is None:
                break
            used = found.variances
            residuals = _residuals(y, fit, used, misfit, measured)
            found = fit_variances(residuals, may_grow, lenient=shown.clear)
            if found.white:
                break
            as_good = not compare or found.log_likelihood > highest - _CLEARLY_WORSE
            if fit.converged and as_good and _is_plausible(found):
                best = found.log_likelihood, fit.answer, found.law
                highest = max(highest, found.log_likelihood)
            elif best[2] is not None or count == _MOST_FAILURES:
                break
            if inefficiency(used, found.variances) < _SAME_WEIGHTS:
                break
        return best

    starts = shown.starts()[: None if compare else 1]
    return max(map(settle, starts), key=lambda outcome: outcome[0])[1:]


def _is_plausible(found: VarianceFit) -> bool:
    """Whether the residual can be noise at all, which is smaller than what it is added to."""
    return found.unexplained < _MOST_UNEXPLAINED and found.law.quadratic < 1


def _residuals(
    y: Array, fit: NoiseFit, variances: Array | None, misfit: Array | None, measured: Array | None
) -> Residuals:
    """What a fit with these variances would leave of each measurement that it had not seen.

    If such a prediction errs by q, a measurement of variance v has the leverage q / (q + v), and
    its residual is smaller by one less that (approximate leave-one-out).
    """
    y = np.atleast_2d(y).astype(np.result_type(y, float), copy=False)
    variances = np.ones(y.shape[1]) if variances is None else variances
    rows = np.arange(y.shape[1]) if measured is None else np.flatnonzero(measured)
    leverage = min(fit.leverage, _MOST_LEVERAGE)
    error = _prediction_error(variances[rows], leverage)
    residual = (y - fit.fitted) * (1 + error / variances)
    square, size, reading = (squared(part).mean(axis=0) for part in (residual, y - residual, y))
    error *= np.mean((square / (variances + error))[rows])  # in y's units
    parts = len(y) * (2 if residual.dtype.kind == "c" else 1)
    return Residuals(
        residual[0].real, square, np.sqrt(size), reading, rows, parts, leverage, error, misfit
    )


def _prediction_error(variances: Array, leverage: float) -> float:
    """The q at which the mean of q / (q + v) is the leverage, by Newton's method from below."""
    error = 0.0
    for _ in range(100):
        inverse = 1 / (error + variances)
        if (short := leverage - error * inverse.mean()) <= 1e-3 * leverage:
            break
        error += short / np.mean(variances * inverse * inverse)
    return error
