"""State evolution against values computed independently, and the paper's closed forms."""

import numpy as np
import pytest

from oamp import AMP, OAMP, predict
from oamp.priors import BernoulliGaussian, Discrete
from oamp.theory import Spectrum, phi

FIG2 = Spectrum.iid(5324 / 8192), Discrete.bpsk(), 14
FIG3 = Spectrum.geometric(2000, 4000, 5), BernoulliGaussian(0.2), 60
FIG6 = Spectrum.orthogonal(2867 / 8192), BernoulliGaussian(0.1), 50


def fig4(kappa):
    return Spectrum.geometric(250, 500, kappa), BernoulliGaussian(0.2), 60


REFERENCE = [
    (FIG2, AMP(), -40.74),
    (FIG2, OAMP.paper("lmmse"), -40.74),
    (FIG2, OAMP.paper("pinv"), -14.08),
    (FIG2, OAMP.paper("mf"), -2.45),
    (FIG3, OAMP.paper("lmmse"), -61.23),
    (FIG3, OAMP.paper("pinv"), -59.14),
    (FIG3, OAMP.paper("mf"), -3.35),
    (fig4(1), OAMP.paper(), -62.64),
    (fig4(10), OAMP.paper(), -59.95),
    (fig4(100), OAMP.paper(), -54.23),
    (fig4(1000), OAMP.paper(), -47.01),
    (FIG6, OAMP.paper(), -54.24),
]


@pytest.mark.parametrize(("setting", "method", "expected"), REFERENCE)
def test_final_error_in_the_papers_settings(setting, method, expected):
    spectrum, prior, snr = setting
    noise_var = 10 ** (-snr / 10) / spectrum.ratio
    mse = predict(spectrum, prior=prior, noise_var=noise_var, method=method).mse[-1]
    assert 10 * np.log10(mse) == pytest.approx(expected, abs=0.005)  # the values' rounding


@pytest.mark.parametrize("ratio", [0.1, 0.65, 2.5])
@pytest.mark.parametrize("noise", [1e-8, 0.3])
def test_phi_has_the_closed_forms_of_an_iid_matrix(ratio, noise):
    v = np.geomspace(1e-4, 10, 6)
    c = 1 / ratio - 1
    b = noise + c * v
    root = np.sqrt(b**2 + 4 * noise * v)
    forms = {
        "mf": v / ratio + noise,
        "pinv": c * v + noise / (1 - ratio) if ratio < 1 else noise * ratio / (ratio - 1),
        "lmmse": (b + root) / 2 if ratio < 1 else 2 * noise * v / (root - b),
    }
    for linear, expected in forms.items():
        got = phi(Spectrum.iid(ratio), v, noise_var=noise, linear=linear)
        np.testing.assert_allclose(got, expected, rtol=1e-6)
