"""Monte Carlo experiments: a resumable sweep runner, and the paper's matrix ensembles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oamp.experiments import ensembles
    from oamp.experiments.runner import Sweep, sweep

__all__ = ["Sweep", "ensembles", "sweep"]


def __getattr__(name: str) -> Any:
    if name == "ensembles":
        return import_module(f"{__name__}.ensembles")
    if name in __all__:
        return getattr(import_module(f"{__name__}.runner"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
