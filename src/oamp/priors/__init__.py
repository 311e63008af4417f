"""What is known about x, in the form of a denoiser."""

from oamp.priors.base import Prior
from oamp.priors.denoiser import Denoiser
from oamp.priors.discrete import Discrete
from oamp.priors.mixture import BernoulliGaussian, Gaussian, GaussianMixture
from oamp.priors.nonnegative import NonNegative
from oamp.priors.threshold import SoftThreshold

__all__ = [
    "BernoulliGaussian",
    "Denoiser",
    "Discrete",
    "Gaussian",
    "GaussianMixture",
    "NonNegative",
    "Prior",
    "SoftThreshold",
]
