"""Seeded trials, run in parallel and resumably. Users get these from `oamp.experiments`."""

from oamp.sweeps.declared import known_as
from oamp.sweeps.runner import Sweep, sweep

__all__ = ["Sweep", "known_as", "sweep"]
