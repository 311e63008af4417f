"""Cartesian MRI from undersampled k-space, with one coil or several."""

from oamp.mri.solver import reconstruct

__all__ = ["reconstruct"]
