"""Monte Carlo experiments: a resumable sweep runner, and the paper's matrix ensembles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oamp.experiments.runner import Sweep, sweep

__all__ = ["Sweep", "sweep"]

_HOMES = {"Sweep": "runner", "sweep": "runner"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
