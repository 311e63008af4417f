"""Results, solvers and fitted estimators that commit bdf5991 pickled still open and work."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import oamp

ARCHIVE = zipfile.ZipFile(Path(__file__).with_name("pickles-bdf5991.zip"))
NAMES = [name.removesuffix(".pickle") for name in ARCHIVE.namelist()]
DATA = dict(np.load(io.BytesIO(ARCHIVE.read("arrays.npz"))))

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def stored(name):
    return pickle.loads(ARCHIVE.read(f"{name}.pickle"))


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("result")])
def test_a_result_has_every_field_and_its_parts_can_be_used_again(name):
    result = stored(name)
    np.testing.assert_array_equal(result.x, DATA[f"{name}_x"])
    assert isinstance(result, oamp.Result) and isinstance(result.status, oamp.Status)
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))
    assert "Result(" in repr(result) and "Step(" in repr(result.history)
    assert all(hasattr(result, field) for field in oamp.Result.__dataclass_fields__)
    if result.channel is not None:
        assert result.channel.sample(DATA["y"] / 3, 0).shape == DATA["y"].shape
    elif result.x.ndim == 1:
        again = oamp.solve(DATA["A"], DATA["y"], prior=result.prior, method=result.method)
        np.testing.assert_allclose(again.x, DATA["x"], atol=0.02)


@pytest.mark.parametrize("method", [None, oamp.OAMP(), oamp.OAMP("cg"), oamp.EP(), oamp.Gibbs()])
@pytest.mark.parametrize("name", ["solver", "solver_tridiagonal", "solver_cg", "solver_svd"])
def test_a_used_solver_solves(name, method):
    y = DATA["y"][: 30 if name == "solver_svd" else None]
    np.testing.assert_allclose(stored(name).solve(y, method=method).x, DATA["x"], atol=0.03)


def test_a_used_solver_of_a_transform_solves():
    np.testing.assert_allclose(stored("solver_dct").solve(DATA["y_dct"]).x, DATA["x"], atol=1e-6)


def test_the_regressor_predicts_as_it_did():
    mean, std = stored("regressor").predict(DATA["A"], return_std=True, covariates=DATA["Z"])
    np.testing.assert_allclose(mean, DATA["regressor_mean"])
    np.testing.assert_allclose(std, DATA["regressor_std"])


def test_the_classifier_predicts_as_it_did():
    np.testing.assert_allclose(
        stored("classifier").predict_proba(DATA["A"]), DATA["classifier_proba"]
    )
