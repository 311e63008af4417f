"""Recover x from y = Ax + n by Orthogonal AMP, and predict the error by state evolution."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oamp.methods import AMP, EP, OAMP, SBL
    from oamp.methods.sampling.gibbs import Gibbs
    from oamp.result import Result
    from oamp.solver import Solver, solve
    from oamp.status import ConvergenceWarning, Status, Step
    from oamp.theory import predict

__all__ = [
    "AMP",
    "EP",
    "OAMP",
    "SBL",
    "ConvergenceWarning",
    "Gibbs",
    "Result",
    "Solver",
    "Status",
    "Step",
    "predict",
    "solve",
]

# Names load on first use, so that the command starts without NumPy, SciPy or Numba.
_HOMES = {
    "AMP": "methods",
    "EP": "methods",
    "OAMP": "methods",
    "SBL": "methods",
    "Gibbs": "methods.sampling.gibbs",
    "ConvergenceWarning": "status",
    "Result": "result",
    "Status": "status",
    "Step": "status",
    "Solver": "solver",
    "solve": "solver",
    "predict": "theory",
}
_MODULES = (
    "channels",
    "experiments",
    "imaging",
    "io",
    "mimo",
    "mri",
    "operators",
    "priors",
    "sionna",
    "sklearn",
    "theory",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"oamp.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"oamp.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("oamp")
    raise AttributeError(f"module 'oamp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
