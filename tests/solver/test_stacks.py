"""A matrix for each problem."""

import numpy as np
import pytest
from planted import conditioned, nmse, normal, plant

import oamp


def stacked(cases):
    return (np.array([getattr(case, name) for case in cases]) for name in "Ayx")


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
def test_each_problem_ends_as_it_would_alone(dtype):
    rng = np.random.default_rng(0)
    matrices = [normal(rng, (40, 80), dtype) * 10**k for k in range(-2, 3)]
    matrices += [conditioned(rng, 40, 80, 100, dtype), matrices[0].copy()]
    cases = [plant(rng, A) for A in matrices]
    cases[-1].A[:, np.argmin(abs(cases[-1].x))] = cases[-1].A[:, np.argmax(abs(cases[-1].x))]
    As, ys, _ = stacked(cases)
    seen = []
    result = oamp.solve(As, ys, callback=lambda step: seen.append(step.x.shape))
    assert result.x.shape == result.var.shape == result.inclusion.shape == (7, 80)
    assert set(seen) == {(7, 80)} and result.x.dtype == dtype and len(result.prior) == 7
    for k, case in enumerate(cases):
        alone = oamp.solve(case.A, case.y)
        assert np.mean(abs(result.x[k] - alone.x) ** 2) < 0.03 * alone.mse
        assert (result.mse[k], result.noise_var[k]) == pytest.approx(
            (alone.mse, alone.noise_var), rel=0.1
        )


def test_options_reach_every_problem():
    rng, prior = np.random.default_rng(0), oamp.priors.BernoulliGaussian(0.1)
    As, ys, xs = stacked([plant(rng, normal(rng, (40, 60))) for _ in range(3)])
    variances = np.array([[0.004], [0.006], [0.008]])
    result = oamp.solve(list(As), ys, prior=prior, noise_var=variances)
    assert result.prior is prior and nmse(result.x, xs) < -35
    np.testing.assert_array_equal(result.noise_var, variances[:, 0])


def test_the_warning_names_the_problems_that_failed():
    rng = np.random.default_rng(0)
    As, ys, _ = stacked([plant(rng, normal(rng, (40, 60))) for _ in range(2)])
    with pytest.warns(oamp.ConvergenceWarning, match=r"max_iter in 2 of the stack's problems"):
        oamp.solve(As, ys, max_iter=2)

    def stop(step):
        raise StopIteration

    with pytest.warns(oamp.ConvergenceWarning, match="stopped"):
        assert oamp.solve(As, ys, callback=stop).iterations == 1


@pytest.mark.parametrize(
    ("y_shape", "options", "words"),
    [
        ((20, 3), {}, r"y must have shape \(3, 20\), not \(20, 3\); is y transposed"),
        ((20,), {}, r"stack of shape \(3, 20, 30\)"),
        ((3, 20), {"joint": True}, "not a stack"),
        ((3, 20), {"noise_var": [1, 2, 3]}, r"shape \(3, 1\) for each problem"),
        ((3, 20), {}, "in problem 1 of the stack: A is all zeros"),
    ],
)
@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_what_does_not_fit_is_named(y_shape, options, words):
    rng = np.random.default_rng(0)
    As = normal(rng, (3, 20, 30)) * np.array([1, 0, 1])[:, None, None]
    with pytest.raises(ValueError, match=words):
        oamp.solve(As, normal(rng, y_shape), **options)
