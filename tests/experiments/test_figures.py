import numpy as np
import pytest
from scipy import stats

from oamp.experiments.paper import fig1, fig3, fig5, fig6, fig7
from oamp.experiments.paper.trials import Run


@pytest.mark.parametrize("beta", [0, 0.4, 1])
def test_the_risk_and_slope_of_figure_1s_denoiser(beta):
    rng, denoiser = np.random.default_rng(0), fig1.PartlyFreed(beta)
    x, noise = fig1.SIGNAL.sample(500_000, rng), rng.normal(0, 0.7, 500_000)
    estimate, var = denoiser.denoise(x + noise, 0.49)
    assert denoiser.risk(0.49) == pytest.approx(np.mean((estimate - x) ** 2), rel=0.01)
    assert var.mean() == pytest.approx(np.mean(noise * estimate), abs=0.004)  # Stein's lemma


@pytest.mark.parametrize("centre", [0.12, 0.5, 0.93])
def test_the_search_finds_where_half_of_the_trials_succeed(centre):
    rng = np.random.default_rng(0)

    def succeeds(level):
        return rng.random() < stats.norm.sf(level, centre, 0.015)

    found = np.array([fig5.find_transition(succeeds, 100, 0.008) for _ in range(5)])
    assert abs(found - centre).max() < 0.007


def test_the_search_stays_in_range():
    assert fig5.find_transition(lambda level: True, 20, 0.01) == 1
    assert fig5.find_transition(lambda level: False, 20, 0.01) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("figure", "trials", "wanted", "curves", "limit"),
    [(fig3, 8, "OAMP", 3, 0.6), (fig6, 10, "N = 8192", 3, 0.4), (fig7, 20, "C =", 3, 0.5)],
)
def test_simulation_ends_where_state_evolution_does(figure, trials, wanted, curves, limit):
    findings = figure.make(Run(trials=trials)).findings
    gaps = [gap for name, gap in findings.items() if wanted in name and "final gap" in name]
    assert len(gaps) == curves
    assert np.abs(gaps).max() < limit
