"""An image behind an operator that scatters every pattern: one variance for each group."""

from dataclasses import replace

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.imaging.flatness import finest, flattest
from oamp.imaging.view import View
from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.message import Fit, Message, Posterior, extrinsic_var
from oamp.methods.images import ImageModel, Momentum
from oamp.priors.subbands import ImageDenoiser

_SHARE = 0.9  # one variance describes the error well, so little damping is needed
_STEEPEST = 0.98  # removing the divergence divides by 1 − slope
_FLAT = 1.1  # below this unevenness, A's spectrum cannot tell noise from the image
_DISCOUNT = 10  # over √N: about three standard errors of the variance seen in the flat parts
_LEAST = 0.01  # v over τ²: a difference of two measured variances is not known more finely


def white_model(view: View, problem: Problem, denoiser: ImageDenoiser) -> ImageModel:
    step = WhiteStep(view, problem)

    def site(given: Message) -> Posterior:
        x, slopes = denoiser(given.mean, given.var[:, 0])
        slope = np.minimum(view.group_mean(slopes), _STEEPEST)
        return Posterior(x, slope * given.var, slope, slope * given.var)

    s = Message(step.start, step.problem.power)
    return ImageModel(step, site, _WhiteUpdate(view, step), s, step.problem.measured)


class WhiteStep:
    """The solver's own linear step, on the planes of an image."""

    def __init__(self, view: View, problem: Problem) -> None:
        # That step judges scales from y, so it sees the image without its brightness.
        self._view, self.start = view, view.brightness(problem.y.ravel())
        y = problem.y.ravel() - view.forward(self.start)
        self.problem = replace(problem, y=y.reshape(view.groups, -1))
        self._step = LinearStep(self.problem, "auto", "ml")
        spectrum = self._step.resolvent.spectrum
        # The mean square of the eigenvalues of AAᴴ, over their squared mean.
        unevenness = spectrum.ratio * spectrum.weights @ spectrum.eigenvalues**2 / spectrum.gain**2
        self.tall = spectrum.ratio > 1
        self._judges_noise = problem.noise_var is None and unevenness < _FLAT

    @property
    def noise(self) -> float:
        return float(np.mean(self._step.noise_var))

    def image(self, x: Array) -> Array:
        return x

    def __call__(self, s: Message, z: Message) -> Fit:
        view, detail = self._view, s.mean - self.start
        if view.outlier:  # the denoiser passes the mean unchanged, so its error must not reach r
            detail = detail + view.brightness(z.mean.ravel() - view.forward(detail))
        fit = self._step(Message(view.rows(detail), s.var.reshape(-1, 1)), z)
        move = view.from_rows(fit.r.mean) - detail
        spread = view.group_mean(squared(move)) + 1e-30  # τ² + v, whatever the noise
        r = self.start + detail + move
        tau = self.seen = fit.r.var[..., None]
        if self._judges_noise:
            # Where A's spectrum is flat, only the image can tell noise from unrecovered detail.
            # Its flat parts show τ², which is discounted here by their sampling error.
            single = r.astype(np.float32 if view.real else np.complex64)
            seen = view.group_mean(finest(single)[:, flattest(single)]).astype(float)
            self.seen = seen / (1 + _DISCOUNT / fit.r.mean.shape[1] ** 0.5)
            tau = np.maximum(tau, np.minimum(self.seen, spread))
        gain = np.maximum(1 - tau / spread, _LEAST)
        mse = np.mean(gain * tau).reshape(1, 1)
        return Fit(Message(r, tau), mse, fit.noise_var, x=r - (1 - gain) * move)


class _WhiteUpdate(Momentum):
    def __init__(self, view: View, step: WhiteStep) -> None:
        super().__init__(share=_SHARE, carried=0.0)
        self._view, self._linear = view, step

    def _variance(self, old: Message, new: Array, given: Message, post: Posterior) -> Array:
        """The errors of s and r are orthogonal, so their distance gives v."""
        v = self._view.group_mean(squared(new - given.mean)) - self._linear.seen
        if self._linear.tall:  # v is lost beside τ², and too low a guess would be blamed on noise
            v = np.maximum(v, extrinsic_var(given.var, post.slope))
        return np.maximum(v, _LEAST * given.var)
