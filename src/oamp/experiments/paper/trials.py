"""What the figures' simulations share."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from oamp._types import Array
from oamp.experiments.paper.chart import Curve
from oamp.methods import AMP, OAMP
from oamp.priors import Prior
from oamp.result import Result
from oamp.solver import solve
from oamp.status import ConvergenceWarning, Step
from oamp.sweeps import Sweep, sweep

T = TypeVar("T")

METHODS: dict[str, Any] = {
    "AMP": AMP(),
    "OAMP-MF": OAMP.paper("mf"),
    "OAMP-PINV": OAMP.paper("pinv"),
    "OAMP-LMMSE": OAMP.paper("lmmse"),
}


@dataclass(frozen=True)
class Run:
    """How large a figure is to be, and the options of its sweep."""

    quick: bool = False
    trials: int | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def count(self, full: int, quick: int) -> int:
        return self.trials or self.pick(full, quick)

    def sweep(self, trial: Callable[..., Any], points: Any, trials: int, **settings: Any) -> Sweep:
        return sweep(trial, points, trials=trials, settings=settings, **self.options)


def noise_at(snr_db: float, m: int, n: int) -> float:
    """σ² for SNR = E‖Ax‖²/E‖n‖², with tr(AᵀA) = N and x of unit power."""
    return n / m * 10 ** (-snr_db / 10)


def decibels(value: Any) -> Any:
    return 10 * np.log10(value)


@dataclass(frozen=True)
class Problem:
    A: Any
    x: Array
    y: Array
    prior: Prior
    noise_var: float

    @classmethod
    def draw(cls, A: Any, prior: Prior, noise_var: float, rng: np.random.Generator) -> "Problem":
        x = prior.sample(A.shape[1], rng)
        return cls(A, x, A @ x + rng.normal(0, noise_var**0.5, A.shape[0]), prior, noise_var)

    def error(self, estimate: Any) -> float:
        difference = estimate - self.x
        return float(difference @ difference) / len(difference)

    def solve(self, method: Any, iterations: int, tol: float = 0, **options: Any) -> Result:
        """Run the library's solver. A figure shows failures, so it is not warned of them."""
        # It covers only calls from this module. catch_warnings would be unsafe in Dask's threads.
        warnings.filterwarnings("ignore", category=ConvergenceWarning, module=__name__)
        known: dict[str, Any] = {"prior": self.prior, "noise_var": self.noise_var} | options
        return solve(self.A, self.y, method=method, max_iter=iterations, tol=tol, **known)

    def errors(self, method: Any, iterations: int, **options: Any) -> Array:
        """The true error of each iterate. A run that blew up stays at its last error."""
        errors: list[float] = []

        def record(step: Step) -> None:
            errors.append(self.error(step.x))

        self.solve(method, iterations, callback=record, **options)
        return np.pad(errors, (0, iterations - len(errors)), mode="edge")


def simulated(label: str, result: Sweep, name: str = "value", panel: str = "") -> Curve:
    """Mean error against iteration, from a sweep of one point."""
    mean, stderr = result.mean(name)[0], result.stderr(name)[0]
    return Curve(label, np.arange(1, len(mean) + 1), mean, stderr, panel=panel)


def predicted(label: str, mse: Array, panel: str = "") -> Curve:
    return Curve(label, np.arange(1, len(mse) + 1), mse, theory=True, panel=panel)


def agreement(name: str, simulation: Curve, theory: Curve) -> dict[str, float]:
    gap = decibels(simulation.y / theory.y)
    return {
        f"{name}: predicted final MSE, dB": decibels(theory.y[-1]),
        f"{name}: final gap, dB": gap[-1],
        f"{name}: largest gap, dB": gap[np.argmax(np.abs(gap))],
    }
