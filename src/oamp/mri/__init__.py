"""MRI from undersampled k-space, on a grid or along a trajectory, with one coil or several."""

from oamp.mri.result import ScanResult
from oamp.mri.solver import reconstruct

__all__ = ["ScanResult", "reconstruct"]
