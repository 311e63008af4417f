"""State evolution and its limits: what error to expect, and how many measurements it takes."""

from oamp.linear.spectrum import Spectrum
from oamp.theory.evolution import Prediction, predict

__all__ = ["Prediction", "Spectrum", "predict"]
