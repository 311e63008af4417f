"""The plan follows from facts about A and the prior."""

from types import SimpleNamespace

import numpy as np
import pytest

import oamp
from oamp.auto.model import make_model
from oamp.auto.plan import Relearn, plan
from oamp.linear.system import System
from oamp.priors import BernoulliGaussian, Discrete, SoftThreshold

SPARSE = {"prior": BernoulliGaussian(0.1)}
SIGNS = SPARSE | {"channel": oamp.channels.Sign()}


@pytest.mark.parametrize(
    ("facts", "options", "expected"),
    [
        ({"shape": (50, 500)}, SPARSE, "EP OAMP"),
        ({"coherent": True}, SPARSE, "OAMP EP"),
        ({"coherent": True}, {"prior": Discrete.bpsk()}, "EP OAMP"),
        ({"coherent": True}, SIGNS, "EP OAMP OAMP"),
        ({"coherent": True, "shape": (2000, 4000)}, SPARSE, "OAMP"),
        ({"looks_iid": True}, SPARSE, "AMP OAMP EP"),
        ({"looks_iid": True, "shape": (100, 200)}, SPARSE, "AMP EP OAMP"),
        ({"looks_iid": True}, {"prior": SoftThreshold()}, "OAMP"),
        ({"dense": None}, SPARSE, "OAMP"),
    ],
)
def test_the_methods_and_their_order(facts, options, expected):
    usual = {"shape": (250, 500), "dense": True, "coherent": False, "looks_iid": False}
    facts = usual | facts
    A = SimpleNamespace(**facts, A=None, band=None, as_iid=None, nearly_iid=facts["looks_iid"])
    _, model = make_model(System(np.eye(4)), np.array([1.0, -1, 1, -1]), **options)
    methods = [step.method for step in plan(model, None, A) if not isinstance(step.method, Relearn)]
    assert [type(method).__name__ for method in methods] == [*expected.split(), "Ridge"]
