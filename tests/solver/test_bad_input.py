import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.priors import BernoulliGaussian, Discrete, Prior, SoftThreshold

A, y = np.arange(12.0).reshape(3, 4) ** 2, np.ones(3)
HOLE = np.where(A == 25, np.nan, A)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"y": np.ones(5)}, ValueError, "A has 3 rows but y has 5"),
        ({"y": np.ones(4)}, ValueError, "is A transposed"),
        ({"y": np.ones((2, 3))}, ValueError, "is y transposed"),
        ({"y": np.ones((3, 1, 1))}, ValueError, r"shape \(M,\) or \(M, K\)"),
        ({"y": 1.0}, ValueError, r"shape \(M,\) or \(M, K\)"),
        ({"y": [1, np.inf, 2]}, ValueError, r"y contains NaN or infinity.*\[1\]"),
        ({"y": np.ma.masked_equal([1, 2, 3], 2)}, ValueError, "masked"),
        ({"y": ["a", "b", "c"]}, TypeError, "y must hold numbers"),
        ({"y": None}, TypeError, "y must hold numbers"),
        ({"y": y * 1e200}, ValueError, "y is too large"),
        ({"A": HOLE}, ValueError, r"A contains NaN.*\[1, 1\]"),
        ({"A": scipy.sparse.csr_array(HOLE)}, ValueError, "A contains NaN"),
        ({"A": np.zeros((3, 0))}, ValueError, "A is empty"),
        ({"A": 0 * A}, ValueError, "all zeros"),
        ({"A": LinearOperator((3, 4), (0 * A).dot, (0 * A.T).dot)}, ValueError, "all zeros"),
        ({"A": A * 1e-200}, ValueError, "A is too large or small"),
        ({"A": y}, ValueError, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, ValueError, "not rectangular"),
        ({"A": A.dot}, TypeError, "LinearOperator"),
        ({"A": LinearOperator((3, 4), A.dot)}, TypeError, "no adjoint"),
        ({"A": LinearOperator((3, 4), A.dot, (2 * A.T).dot)}, ValueError, "adjoint does not match"),
        ({"A": LinearOperator((3, 10**13), A.dot, A.T.dot, dtype=float)}, MemoryError, "GiB"),
        ({"A": np.broadcast_to(1.0, (10**7, 10**7))}, MemoryError, "GiB"),
        ({"noise_var": -1}, ValueError, "noise_var must be finite and not negative"),
        ({"noise_var": "1"}, TypeError, "one real number"),
        ({"noise_var": [1, 2]}, ValueError, r"each of the 3 measurements.*\(2,\)"),
        ({"noise_var": np.eye(3)}, ValueError, r"each of the 3 measurements.*\(3, 3\)"),
        ({"noise_var": [1, -2, 3]}, ValueError, "negative, but is -2 at index 1"),
        ({"noise_var": [1, 2, np.nan]}, ValueError, r"noise_var contains NaN.*\[2\]"),
        ({"noise_var": [1, 2, 3j]}, TypeError, "noise_var must be real"),
        ({"real": True, "prior": Discrete.qam(4)}, ValueError, "prior is complex, but x is real"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"method": "amp"}, TypeError, "oamp.AMP"),
        ({"prior": BernoulliGaussian}, TypeError, "instance"),
        ({"prior": Prior()}, TypeError, "must define denoise"),
        ({"prior": lambda r, v: r[1:]}, ValueError, "returned shape"),
        ({"prior": lambda r, v: r * np.nan}, ValueError, "denoiser returned NaN"),
        ({"prior": SoftThreshold(), "method": oamp.EP()}, ValueError, "posterior variances"),
        ({"callback": 3}, TypeError, "callable"),
    ],
)
def test_solve_names_the_cause(changes, error, message):
    with pytest.raises(error, match=message):
        oamp.solve(**{"A": A, "y": y, **changes})


@pytest.mark.parametrize(
    "options", [{"linear": "svd"}, {"damping": 0}, {"damping": 2}, {"variance": "x"}, {"c": -1}]
)
def test_bad_method_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        oamp.OAMP(**options)


def test_predict_needs_a_law_and_a_method_with_a_theory():
    with pytest.raises(ValueError, match="signal="):
        oamp.predict(A, prior=SoftThreshold(), noise_var=1)
    with pytest.raises(TypeError, match="state evolution"):
        oamp.predict(A, prior=BernoulliGaussian(0.1), noise_var=1, method=oamp.EP())
