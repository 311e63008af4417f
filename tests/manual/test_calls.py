"""The examples in docstrings, and the calls in the home page's table."""

import doctest
import re
from importlib import import_module

import numpy as np
import pytest
from pages import EXAMPLES, ROOT

import oamp
from oamp import channels, sklearn

SOURCE = ROOT / "src"
WITH_EXAMPLES = [
    ".".join(path.relative_to(SOURCE).with_suffix("").parts)
    for path in sorted(SOURCE.rglob("*.py"))
    if ">>> " in path.read_text("utf-8") and "sionna" not in path.parts
]
CALLS = re.findall(
    r"^\|[^|]+\| `((?:oamp\.|OAMP)[^`]+)`", (ROOT / "docs/index.md").read_text("utf-8"), re.M
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_example_runs(name):
    failed, tried = doctest.testmod(import_module(name))
    assert tried and not failed


@pytest.mark.parametrize(
    "function",
    [
        oamp.solve,
        oamp.predict,
        oamp.mimo.detect,
        oamp.mimo.estimate_channel,
        oamp.imaging.reconstruct,
        oamp.mri.reconstruct,
        sklearn.OAMPRegressor,
        sklearn.OAMPClassifier,
    ],
)
def test_a_main_function_has_an_example(function):
    assert ">>> " in function.__doc__


def trial(rng, m):
    return {"mean": rng.normal(size=m).mean()}


@pytest.fixture(scope="module")
def names():
    rng, prior = np.random.default_rng(0), oamp.priors.BernoulliGaussian(0.1)
    A, x = rng.normal(size=(120, 60)), prior.sample(60, rng)
    y, picture = A @ x + 0.1 * rng.normal(size=120), np.outer(np.hanning(32), np.hanning(32))
    camera, H = oamp.operators.PartialDCT((32, 32), 500, scramble=True), A[:4, :4] + 0j
    data = {
        "A": A,
        "X": A,
        "y": y,
        "Y": np.c_[y, -y],
        "As": np.array([A, -A]),
        "ys": np.array([y, y]),
        "shape": (6, 10),
        "variances": np.full(120, 0.01),
        "prior": prior,
        "operator": oamp.operators.as_operator(A),
        "counts": rng.poisson(abs(A) @ abs(x)),
        "labels": np.arange(60) // 3,
        "H": H,
        "received": H @ np.full(4, (1 + 1j) / 2**0.5),
        "grid": np.ones((2, 4, 24), complex),
        "pilots": np.ones((1, 4, 24), complex),
        "camera": camera,
        "readings": camera @ picture.ravel(),
        "kspace": np.fft.fftshift(np.fft.fft2(picture)),
        "trial": trial,
    }
    public = {
        name: getattr(module, name) for module in (channels, sklearn) for name in module.__all__
    }
    return data | public | {"oamp": oamp, "np": np}


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize("call", CALLS)
def test_a_call_on_the_home_page_runs(call, names):
    assert eval(call, dict(names)) is not None


def test_the_gallery_lists_every_example():
    listed = re.findall(
        r"\.\./examples/(\w+)\.py\): ", (ROOT / "docs/gallery.md").read_text("utf-8")
    )
    assert sorted(listed) == [path.stem for path in EXAMPLES]
