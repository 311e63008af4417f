"""What this library's own functions and objects are known by in a store.

None of it rests on source text, or on what an object happens to keep, so that a refactoring
locks nobody out of a store. The names here are part of the stored format.
"""

import dataclasses
import functools
import inspect
import operator
import sys
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_TRANSFORM = "grid=_grid rows signs row_norms"

# For each class, the attributes that make an object what it is, as NAME or NAME=WHERE.IT.IS.
_ATTRIBUTES = {
    "AMP": "damping",
    "EP": "damping",
    "OAMP": "linear damping variance c output",
    "Solver": "A=_system.A",
    "Result": "x var mse prior noise_var iterations status history method",
    "Step": "iteration mse change x",
    "BernoulliGaussian": "rho var",
    "Denoiser": "function",
    "Discrete": "points weights",
    "Gaussian": "mean var",
    "GaussianMixture": "weights means variances",
    "NonNegative": "rho var",
    "SoftThreshold": "threshold",
    "Dense": "matrix",
    "Sparse": "matrix",
    "Foreign": "source",
    "PartialDCT": _TRANSFORM,
    "PartialDFT": _TRANSFORM,
    "PartialHadamard": _TRANSFORM,
    "LazyHaar": "shape singular_values=_singular_values rng=_rng drawn=_drawn",
    "Spectrum": "eigenvalues weights ratio",
    "Prediction": "mse tau2 v2",
    "FixedPoint": "mse tau2 v2 stable information bayes_optimal",
    "Constellation": "points",
    "Link": "shape constellation correlation matrices=_matrices",
    "Transmission": "H y noise_var indices",
    "OAMPRegressor": "fit_intercept standardize max_iter tol",
}


def known_as(name: str) -> Callable[[F], F]:
    """Name one of the library's trials. Give it a new name when old trials must not join new."""

    def declare(trial: F) -> F:
        _TRIALS[trial] = name
        return trial

    return declare


_TRIALS: dict[Callable[..., Any], str] = {}


def is_ours(definition: object) -> bool:
    """Whether a class or function is this library's."""
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "oamp"


def is_listed(kind: type) -> bool:
    return is_ours(kind) and kind.__name__ in _ATTRIBUTES


def own_name(function: Callable[..., Any]) -> str | None:
    """The lasting name of one of the library's functions."""
    if function in _TRIALS:
        return _TRIALS[function]
    return import_path(function, function.__module__) if is_ours(function) else None


def import_path(value: Any, module: str) -> str | None:
    """The shortest dotted name for a value of this module, which outlasts moves in a package."""
    parts, name = module.split("."), getattr(value, "__name__", "")
    for depth in range(1, len(parts) + 1):
        package = sys.modules.get(".".join(parts[:depth]))
        # Our names load on first use, while another package may warn when asked for an old one.
        look = getattr if parts[0] == "oamp" else inspect.getattr_static
        if look(package, name, None) is value:
            return ".".join([*parts[:depth], name])
    return None


def own_state(value: Any) -> dict[str, Any]:
    """What one of the library's objects is made from.

    A parameter that its class gains later counts only where it is not at its default.
    """
    kind, state = type(value), {}
    for entry in _ATTRIBUTES.get(kind.__name__, "").split():
        name, _, path = entry.partition("=")
        state[name] = operator.attrgetter(path or name)(value)
    if dataclasses.is_dataclass(value):
        others = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif not state or hasattr(value, "get_params"):  # an estimator also keeps what it has fitted
        others = without_caches(kind, vars(value))
    else:
        return state
    parameters = inspect.signature(kind).parameters
    for name, part in others.items():
        default = parameters[name].default if name in parameters else inspect.Parameter.empty
        if type(part) is not type(default) or part != default:
            state.setdefault(name, part)
    return state


TRACES_OF_USE = {
    *("matvec_count", "rmatvec_count", "matmat_count", "rmatmat_count"),  # PyLops
    *("_has_canonical_format", "_has_sorted_indices", "_MatrixLinearOperator__adj"),  # SciPy
}


def without_caches(kind: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """An object's attributes, less those that merely using it has set."""
    foreign = any(str(base.__module__).startswith(("pylops.", "scipy.")) for base in kind.__mro__)
    return {
        name: part
        for name, part in attributes.items()
        if not isinstance(getattr(kind, str(name), None), functools.cached_property)
        and not (foreign and name in TRACES_OF_USE)
    }
