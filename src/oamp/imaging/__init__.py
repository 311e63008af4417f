"""Images from any linear measurements, with a wavelet prior that is learnt as it goes."""

from oamp.imaging.solver import reconstruct

__all__ = ["reconstruct"]
