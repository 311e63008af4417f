"""Monte Carlo experiments: a resumable sweep runner, and the paper's matrix ensembles."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from oamp.sweeps import Sweep, runner, sweep

if TYPE_CHECKING:
    from oamp.experiments import ensembles

__all__ = ["Sweep", "ensembles", "sweep"]

sys.modules[f"{__name__}.runner"] = runner  # where a Sweep that was pickled may say it is from


def __getattr__(name: str) -> ModuleType:
    if name == "ensembles":  # it loads SciPy, which a sweep does not need
        return import_module(f"{__name__}.ensembles")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
