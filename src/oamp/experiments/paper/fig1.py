"""Fig. 1: AMP's state evolution fails on a partial DCT, unless the denoiser has no divergence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from oamp._types import Array
from oamp.experiments.ensembles import iid_singular_values, partial_dct
from oamp.experiments.haar import LazyHaar
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import Problem, Run, noise_at
from oamp.methods import AMP
from oamp.priors import BernoulliGaussian, Prior
from oamp.sweeps import known_as

SIGNAL = BernoulliGaussian(0.4)
ITERATIONS = 50


@dataclass(frozen=True)
class PartlyFreed(Prior):
    """Equation (9): soft thresholding at 1, with the share 1 − β of its divergence removed."""

    beta: float
    bayesian = False

    def denoise(self, r: Array, noise_var: Any) -> tuple[Array, Array]:
        kept = np.abs(r) > 1
        removed = (1 - self.beta) * np.count_nonzero(kept) / r.size
        return (1 - removed) * r - np.clip(r, -1, 1), noise_var * (kept - removed)

    def risk(self, tau2: float) -> float:
        """The error on SIGNAL plus noise, in closed form: r is a mixture of two Gaussians."""
        weights, own = np.array([1 - SIGNAL.rho, SIGNAL.rho]), np.array([0, SIGNAL.var])
        spread = own + tau2
        kept = 2 * ndtr(-(spread**-0.5))
        energy = (1 + spread) * kept - np.sqrt(2 * spread / np.pi) * np.exp(-0.5 / spread)
        removed = (1 - self.beta) * weights @ kept
        square = energy - 2 * removed * spread * kept + removed**2 * spread
        return weights @ (square - 2 * own * (kept - removed) + own)

    def evolve(self, leak: float, noise_var: float) -> float:
        """The final error of the recursion τ² = leak · v² + σ²."""
        v2 = SIGNAL.power
        for _ in range(ITERATIONS):
            v2 = self.risk(leak * v2 + noise_var)
        return v2


@known_as("figure 1")
def trial(rng: np.random.Generator, m: int, n: int, betas: Array) -> dict[str, list[float]]:
    values = iid_singular_values(m, n, rng)
    errors: dict[str, list[float]] = {"iid": [], "dct": []}
    for beta in betas:
        for name, A in ("iid", LazyHaar(values, (m, n), rng)), ("dct", partial_dct(m, n, rng)):
            problem = Problem.draw(A, SIGNAL, noise_at(50, m, n), rng)
            errors[name].append(problem.errors(AMP(), ITERATIONS, prior=PartlyFreed(beta))[-1])
    return errors


def make(run: Run) -> Chart:
    m, n = run.pick((5734, 8192), (717, 1024))
    betas, trials = np.arange(6) / 5, run.count(100, 10)
    result = run.sweep(trial, [{}], trials, m=m, n=n, betas=betas)
    curves: list[Curve] = []
    findings: dict[str, float] = {}
    for label, name, leak in [
        ("IID Gaussian, SE (5)", "iid", n / m),
        ("partial DCT, SE (5)", "dct", n / m),
        ("partial DCT, SE (11)", "dct", n / m - 1),
    ]:
        theory = np.array([PartlyFreed(beta).evolve(leak, noise_at(50, m, n)) for beta in betas])
        mean, stderr = result.mean(name)[0], result.stderr(name)[0]
        error = np.abs(mean - theory) / mean
        curves.append(Curve(label, betas, error, stderr * theory / mean**2))
        findings |= {
            f"{label}: E at β = 0": error[0],
            f"{label}: E at β = 1": error[-1],
            f"{label}: largest E": error.max(),
        }
    title = f"Fig. 1. AMP's prediction error: {m}×{n}, ρ = 0.4, 50 dB, {trials} trials"
    return Chart(title, "β", "E = |simulated − predicted| / simulated", curves, findings)
