"""Fig. 5: noiseless phase transitions with a partial DCT."""

from collections.abc import Callable

import numpy as np

from oamp.experiments.ensembles import partial_dct
from oamp.experiments.paper.chart import Chart, Curve
from oamp.experiments.paper.trials import METHODS, Problem, Run
from oamp.priors import BernoulliGaussian
from oamp.status import Step
from oamp.sweeps import known_as
from oamp.theory import donoho_tanner, threshold

SUCCESS = 1e-6
"""Recovery succeeds once the NMSE is below this."""

CURVES = {
    "OAMP, 50 iterations": ("OAMP-LMMSE", 50),
    "AMP, 50 iterations": ("AMP", 50),
    "AMP, 500 iterations": ("AMP", 500),
}


def find_transition(succeeds: Callable[[float], bool], trials: int, step: float) -> float:
    """The level in [0, 1] at which half of all trials succeed.

    Bisection comes within ``step`` of it. A staircase then goes up after each success and down
    after each failure, which keeps every trial near the transition, and its levels are averaged.
    """
    level, stride = 0.5, 0.25
    levels: list[float] = []
    while len(levels) < trials:
        level += stride if succeeds(level) else -stride
        level = min(max(level, step), 1 + step)
        if stride <= step:
            levels.append(level)
        stride = max(stride / 2, step)
    return min(float(np.mean(levels)), 1)


@known_as("figure 5")
def search(rng: np.random.Generator, curve: str, ratio: float, n: int, trials: int) -> float:
    m, (method, iterations) = round(ratio * n), CURVES[curve]

    def succeeds(load: float) -> bool:
        prior = BernoulliGaussian(min(load * m / n, 1))
        problem = Problem.draw(partial_dct(m, n, rng), prior, 0, rng)
        goal = SUCCESS * problem.error(0)

        def watch(step: Step) -> None:
            if problem.error(step.x) <= goal:
                raise StopIteration

        result = problem.solve(METHODS[method], iterations, 1e-6, callback=watch)
        return problem.error(result.x) <= goal

    return find_transition(succeeds, trials, step=0.5 / np.sqrt(m))


def make(run: Run) -> Chart:
    n, trials = run.pick(8192, 1024), run.count(100, 10)
    ratios = np.linspace(0.05, 0.95, run.pick(10, 4)).round(2)
    points = [{"curve": curve, "ratio": r, "trials": trials} for r in ratios for curve in CURVES]
    result = run.sweep(search, points, 1, n=n)
    found = {label: result.at(curve=label).mean("value") for label in CURVES}
    rhos = np.concatenate([np.geomspace(0.005, 0.08, 8), np.linspace(0.1, 0.95, 24)])
    needed = np.array([threshold(BernoulliGaussian(rho)) for rho in rhos])
    curves = [
        *(Curve(label, ratios, loads) for label, loads in found.items()),
        Curve("state evolution, unlimited iterations", needed, rhos / needed, theory=True),
        Curve("ℓ1 minimisation", needed, donoho_tanner(needed), theory=True),
    ]
    findings = {}
    for label in list(CURVES)[1:]:
        lead = found["OAMP, 50 iterations"] - found[label]
        findings[f"OAMP's lead in K/M over {label}: least"] = lead.min()
        findings[f"OAMP's lead in K/M over {label}: greatest"] = lead.max()
    title = f"Fig. 5. Noiseless phase transitions: partial DCT, N = {n}, {trials} trials a point"
    return Chart(title, "M/N", "K/M", curves, findings, {"xlim": (0, 1), "ylim": (0, 1)})
