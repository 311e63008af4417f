"""Sparse Bayesian regression and classification for scikit-learn."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError("oamp.sklearn needs scikit-learn: pip install scikit-learn")

from oamp.sklearn.classifier import OAMPClassifier
from oamp.sklearn.regressor import OAMPRegressor

__all__ = ["OAMPClassifier", "OAMPRegressor"]
