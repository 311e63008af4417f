"""Reconstruct an image under Gaussian noise whose variances are given, or whose law is learnt."""

from dataclasses import replace

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import squared
from oamp.auto.noise import NoiseFit, refit_until_settled, suspect
from oamp.auto.variance_function import VarianceFit
from oamp.imaging.coverage import Coverage
from oamp.imaging.fitting import ImageFit, ImageProblem
from oamp.imaging.streaks import without_streaks
from oamp.noise_law import NoiseLaw

_DARKEST = 0.05  # the least variance, as a share of their mean: a wider range slows the solves
_AS_STRONG = 0.9  # a ratio of deviations
_SLIGHT_NOISE = 1e-5  # a residual below this share of y's power is the iteration's own
_USELESS = 1e4  # a variance this many times their upper quartile tells nothing
# Variances that were estimated from y carry some of its noise into the pixels' gains, where no
# denoiser can remove it. So they count this many times, if the gains spread this much or more.
_ESTIMATED, _UNEVEN_GAINS = 2.0, 0.1


def with_given_noise(problem: ImageProblem, y: Array, noise_var: Numbers) -> ImageFit:
    """One variance, or one for each measurement, of which a huge one leaves it out."""
    if not isinstance(noise_var, np.ndarray):
        return problem.fit(y, noise_var)
    if not noise_var.any():
        fit = problem.fit(y, 0.0)
    else:
        kept = noise_var < _USELESS * np.quantile(noise_var[noise_var > 0], 0.75)
        mean = noise_var[kept].mean()
        fit = problem.fit(y, np.where(kept, np.maximum(noise_var, _DARKEST * mean), mean), kept)
    return replace(fit, result=replace(fit.result, noise_var=noise_var))


def with_learnt_noise(problem: ImageProblem, y: Array) -> ImageFit:
    """White noise, unless y clearly shows outliers or noise that grows with the reading.

    A residual shows noise only if the image cannot follow it, as when A scatters or blurs. If one
    measurement alone sees each pixel, nothing can tell noise from detail.
    """
    best, law, coverage = problem.fit(y, None), None, problem.coverage
    if coverage.additive and not coverage.redundant:
        return best
    if coverage.redundant and not best.scatters:
        best, dropped = without_streaks(problem, y, best)
        if dropped.any():
            outliers = tuple(np.flatnonzero(dropped).tolist())
            law = NoiseLaw(float(best.result.noise_var), outliers=outliers)
    if best.scatters or coverage.blurs:
        best, found = _from_residual(problem, y, best)
        law = found or law
    if law is None:
        return best
    mean = float(law.variance(problem.forward(best.result.x)).mean())
    return replace(best, result=replace(best.result, noise=law, noise_var=mean))


def _from_residual(
    problem: ImageProblem, y: Array, first: ImageFit
) -> tuple[ImageFit, NoiseLaw | None]:
    def described(fit: ImageFit) -> NoiseFit[ImageFit]:
        return NoiseFit(fit, problem.forward(fit.result.x), converged=fit.result.converged)

    def refit(found: VarianceFit) -> NoiseFit[ImageFit] | None:
        if not problem.monitor.budget:
            return None
        law, kept = found.law, found.chances <= 0.5
        if not law.grows:
            return described(problem.fit(y, None, kept))
        return described(with_estimated(problem, y, law.variance(found.residuals.size), kept))

    rows, start = y.reshape(len(y), -1).T, described(first)
    slight = squared(rows - start.fitted).sum() < _SLIGHT_NOISE * squared(rows).sum()
    if slight or not suspect(rows, start.fitted).any():
        return first, None
    if not (first.scatters or _is_noise(problem.coverage, rows, start.fitted)):
        return first, None
    best, law = refit_until_settled(rows, start, refit, compare=False)
    if law is None and first.result.converged and not problem.monitor.budget:
        status = problem.monitor.unfinished
        doubt = " (the noise seems not to be white, and there was no room for another run)"
        best = replace(first, result=replace(first.result, status=status), doubt=doubt)
    return best, law


def _is_noise(coverage: Coverage, y: Array, fitted: Array) -> bool:
    """Whether a suspect residual is noise, and not detail that the image has missed.

    A blur makes little of that detail beyond its passband, where noise is as strong as anywhere.
    """
    residual, fitted = (y - fitted).real.mean(axis=0), fitted.real.mean(axis=0)
    white = np.random.default_rng(0).standard_normal(len(residual))
    left, of_white = coverage.beyond_any_image(residual), coverage.beyond_any_image(white)
    as_strong = np.std(left) > _AS_STRONG * np.std(residual) * np.std(of_white)
    return bool(as_strong and suspect((fitted + left)[None], fitted[None]).item())


def with_estimated(
    problem: ImageProblem, y: Array, variances: Array, kept: Array | None = None
) -> ImageFit:
    """The fit of the ``kept`` rows, under variances that were estimated from y."""
    variances = variances + _DARKEST * variances.mean()
    uneven = np.std(problem.gains(variances)) > _UNEVEN_GAINS
    return problem.fit(y, variances * (_ESTIMATED if uneven else 1), kept)
