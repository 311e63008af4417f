import runpy
import sys

import numpy as np
import pytest
from pages import EXAMPLES, needs_sionna

from oamp.io import read_array

RUNNABLE = [path for path in EXAMPLES if not needs_sionna(path.read_text("utf-8"))]


def within_3_db(a, b):
    return np.all(abs(10 * np.log10(np.divide(a, b))) < 3)


# What an example must reach, given its variables.
TARGETS = {
    "channel_estimate": lambda error, noise_var, **_: error < noise_var / 3,
    "classifier": lambda losses, **_: np.less(*map(sum, losses.values())),
    "photons": lambda before, after, result, **_: (
        after > before + 4 and 0.8 < result.noise.linear < 1.2
    ),
    "otfs": lambda rates, **_: rates["OTFS", "oamp"][-1] < 2e-3,
    "seismic": lambda error, **_: error < -15,
    "demo": lambda psnr, **_: psnr > 28,
    "diffraction": lambda psnr, **_: psnr > 40,
    "fine_mapping": lambda model, causal, **_: np.isin(
        causal, np.hstack(model.credible_sets_)
    ).all(),
    "link": lambda made, sent, **_: made < 0.02 * sent.indices.size,
    "mri": lambda error, **_: error < -25,
    "one_bit": lambda error, predicted, **_: error < predicted + 3,
    "sparse": lambda errors, results, paths, **_: (
        within_3_db(errors, [result.mse for result in results])
        and within_3_db(errors[-1], paths[-1].mse[-1])
    ),
    "user_activity": lambda missed, false, **_: missed + false <= 2,
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_short(script):
    assert len(script.read_text("utf-8").splitlines()) < 40


@pytest.mark.parametrize("script", RUNNABLE, ids=lambda path: path.stem)
def test_an_example_runs_and_draws(script, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name, "out.png"])
    names = runpy.run_path(str(script), run_name="__main__")
    picture = read_array("out.png")
    assert min(picture.shape[:2]) > 200 and picture.std() > 0.05
    assert script.stem not in TARGETS or TARGETS[script.stem](**names)
