"""State evolution and its limits: what error to expect, and how many measurements it takes."""

from oamp.theory.evolution import Prediction, predict
from oamp.theory.limits import donoho_tanner, required_ratio, threshold
from oamp.theory.maps import mmse, phi, psi
from oamp.theory.replica import FixedPoint, fixed_points, genie_bound
from oamp.theory.spectrum import Spectrum
from oamp.theory.transforms import eta_transform, r_transform

__all__ = [
    "FixedPoint",
    "Prediction",
    "Spectrum",
    "donoho_tanner",
    "eta_transform",
    "fixed_points",
    "genie_bound",
    "mmse",
    "phi",
    "predict",
    "psi",
    "r_transform",
    "required_ratio",
    "threshold",
]
