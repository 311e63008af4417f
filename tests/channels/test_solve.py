"""`solve` under a channel: accuracy, what it learns, honesty, and what it refuses."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from planted import nmse, normal
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import norm

import oamp
from oamp.channels import Channel, Clipped, Magnitude, Poisson, Quantised, Robust, Sign
from oamp.priors import BernoulliGaussian, Discrete, Gaussian, SoftThreshold

EDGES = 0.6 * np.arange(-3, 4)
# The true channel, the one given, and an NMSE in dB that is 4 to 6 dB above the usual.
CASES = {
    "sign": (Sign(0.03), Sign(), -13),
    "quantised": (Quantised(EDGES, noise_var=1e-3), Quantised(EDGES), -25),
    "clipped": (Clipped(-0.6, 0.6, noise_var=1e-3), Clipped(), -32),
    "robust": (Robust(0.05, 100, noise_var=1e-3), Robust(), -37),
    "magnitude": (Magnitude(noise_var=1e-3), Magnitude(), -35),
    "poisson": (Poisson(2.0), Poisson(), -16),
}


def sparse(rng, n, k, dtype=float):
    x = normal(rng, n, dtype) * (rng.permutation(n) < k)
    return x / np.sqrt(np.mean(abs(x) ** 2))


def problem(seed=0, m=300, n=160, k=10, dtype=float):
    rng = np.random.default_rng(seed)
    return rng, normal(rng, (m, n), dtype) / n**0.5, sparse(rng, n, k, dtype)


def aligned(x, estimate, channel):
    """The truth, at the scale or phase that the channel cannot know."""
    overlap = np.vdot(x, estimate)
    if isinstance(channel, Sign):
        return x * overlap.real / np.vdot(x, x).real
    return x * overlap / abs(overlap) if isinstance(channel, Magnitude) else x


def check(result, x, channel, most):
    x = aligned(x, result.x, channel)
    assert nmse(result.x, x) < most
    assert abs(10 * np.log10(np.mean(abs(result.x - x) ** 2) / result.mse)) < 6


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("case", CASES)
def test_each_channel_recovers_x_and_knows_its_error(case, dtype):
    truth, channel, most = CASES[case]
    rng, A, x = problem(dtype=float if case == "poisson" else dtype)
    check(oamp.solve(A, truth.sample(A @ x, rng), channel=channel), x, channel, most)


@pytest.mark.parametrize("case", ["sign", "clipped", "magnitude"])
def test_a_real_x_is_found_through_a_complex_matrix(case):
    truth, channel, most = CASES[case]
    rng, A, _ = problem(m=200, dtype=complex)
    x = sparse(rng, 160, 10)
    result = oamp.solve(A, truth.sample(A @ x, rng), channel=channel, real=True)
    assert result.x.dtype == float
    check(result, x, channel, most)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_threshold_is_learnt_and_a_given_one_sets_the_scale(dtype):
    rng, A, x = problem(m=400, n=100, k=5, dtype=dtype)
    y = Sign(threshold=0.6).sample(A @ x, rng)
    learnt = oamp.solve(A, y, channel=Sign())
    assert nmse(learnt.x, aligned(x, learnt.x, Sign())) < -18
    assert learnt.channel.threshold / np.std(learnt.x) == pytest.approx(0.6, rel=0.15)
    assert nmse(oamp.solve(A, 1 * y, channel=Sign(threshold=0.6)).x, x) < -17


def test_a_column_of_ones_keeps_the_threshold():
    _, A, x = problem(m=400, n=100, k=5)
    A, x = np.column_stack([A, np.full(400, 0.1)]), np.append(x, -6)
    result = oamp.solve(A, A @ x > 0, channel=Sign())
    assert nmse(result.x, aligned(x, result.x, Sign())) < -18 and result.channel.threshold == 0


def photons(seed, fill):
    rng = np.random.default_rng(seed)
    A = 1.0 * (rng.random((120, 160)) < fill)
    x = rng.uniform(40, 120, 160) * (rng.permutation(160) < 6)
    return A, x, rng.poisson(A @ x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0.1, 0.5])
def test_photon_counts_come_near_a_genie_that_knows_the_support_and_the_variances(fill):
    excess = []
    for seed in range(4):
        A, x, y = photons(seed, fill)
        genie, roots = np.zeros(160), np.sqrt(np.maximum(A @ x, 1e-3))
        genie[x > 0] = np.linalg.lstsq(A[:, x > 0] / roots[:, None], y / roots)[0]
        result = oamp.solve(A, y, channel=Poisson(link="identity"))
        excess.append(nmse(result.x, x) - nmse(genie, x))
    assert np.mean(excess) < 1.5


def test_a_background_is_learnt():
    rng, A, x = problem(m=200, n=80, k=4)
    y = Poisson(100, "identity").sample(A @ (20 * x), rng)
    result = oamp.solve(A, y, channel=Poisson(link="identity"))
    assert result.channel.offset == pytest.approx(100, abs=3) and nmse(result.x, 20 * x) < -15


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_the_wrong_link_is_named():
    A, _, y = photons(0, 0.5)
    with pytest.warns(UserWarning, match="link='identity'"):
        oamp.solve(A, y, channel=Poisson(), max_iter=40)
    rng, A, x = problem(m=150, n=80, k=4)
    with pytest.warns(UserWarning, match="link='log'"):
        oamp.solve(A, Poisson(2).sample(A @ x, rng), channel=Poisson(link="identity"))


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(("step", "lowest"), [(2.5, -4), (0.6, 0), (1, 0)])
def test_codes_in_place_of_volts_are_named(step, lowest):
    _, A, x = problem(m=150, n=80, k=4)
    edges = step * np.arange(-3, 4)
    codes = np.digitize(A @ x * 2 * step, edges)
    with pytest.warns(UserWarning, match="converter's codes"):
        oamp.solve(A, codes + lowest, channel=Quantised(edges), max_iter=5)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*codes")
        oamp.solve(A, codes, channel=Quantised(np.arange(7) + 0.5), max_iter=5)


def test_what_is_learnt_is_the_truth():
    rng, A, x = problem(m=2000, n=110)

    def learnt(truth, channel):
        return oamp.solve(A, truth.sample(A @ x, rng), channel=channel).channel

    sign = learnt(Sign(0.1, noise_var=0.1), Sign())
    assert (sign.flip, sign.noise_var) == pytest.approx((0.1, 0.1), rel=0.5)
    clipped = learnt(Clipped(high=0.4, noise_var=0.01), Clipped())
    assert (clipped.low, clipped.high) == (-np.inf, 0.4)
    assert clipped.noise_var == pytest.approx(0.01, rel=0.15)
    robust = learnt(Robust(0.1, 400, noise_var=0.01), Robust(variances=400))
    assert (*robust.shares, robust.noise_var) == pytest.approx((0.1, 0.01), rel=0.2)
    assert robust.variances == (400,)
    counts = learnt(Poisson(3, noise_var=0.2), Poisson())
    assert (counts.offset, counts.noise_var) == pytest.approx((3, 0.2), abs=0.04)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_scale_of_the_data_does_not_matter(scale):
    rng, A, x = problem()
    y = CASES["quantised"][0].sample(A @ x, rng)
    plain = oamp.solve(A, y, channel=Quantised(EDGES)).x
    scaled = oamp.solve(A * 1e3, y * scale, channel=Quantised(EDGES * scale)).x
    assert nmse(scaled * 1e3 / scale, plain) < -60


def test_any_value_in_a_cell_and_any_coding_of_signs_gives_the_same_answer():
    rng, A, x = problem()
    y = Quantised(EDGES).sample(A @ x)
    moved = np.where(y > 1.8, 1e6, y + rng.uniform(-0.29, 0.29, y.size))
    answers = (oamp.solve(A, v, channel=Quantised(EDGES)).x for v in (y, moved))
    assert nmse(*answers) < -45
    first, *others = (oamp.solve(A, v, channel=Sign()).x for v in (np.sign(y), y > 0, 1 * (y > 0)))
    assert all((other == first).all() for other in others)
    assert np.mean(first**2) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("case", ["sign", "clipped", "robust"])
@pytest.mark.parametrize("kind", ["rows", "columns", "sparse", "zero rows", "single"])
def test_awkward_matrices(case, kind):
    truth, channel, most = CASES[case]
    rng, A, x = problem(m=400, n=120, k=15)
    if kind == "rows":
        A *= 3 * 30 ** -rng.random((400, 1))
    elif kind == "columns":
        units = 1000 ** rng.random(120)
        A, x = A * units, x / units
    elif kind == "sparse":
        A = scipy.sparse.csr_array(A * (rng.random(A.shape) < 0.25) * 2)
    elif kind == "zero rows":
        A[::10] = 0
    y = truth.sample(A @ x, rng)
    if kind == "single":
        A, y = A.astype("f"), y.astype("f")
    result = oamp.solve(A, y, channel=channel)
    assert result.x.dtype == y.dtype
    if kind == "columns":
        result, x = (
            replace(result, x=result.x * units, mse=np.mean(result.var * units**2)),
            x * units,
        )
    check(result, x, channel, most + 4)


def test_the_rows_of_a_large_operator_are_evened_too():
    rng = np.random.default_rng(0)
    mixing, x = oamp.operators.PartialDCT(4096, 2048, scramble=True), sparse(rng, 4096, 60)
    A = aslinearoperator(scipy.sparse.diags_array(1e3 ** rng.random(2048))) @ mixing
    check(oamp.solve(A, A @ x > 0, channel=Sign()), x, Sign(), -17)


def test_a_batch_learns_a_channel_for_each_column():
    rng, A, x = problem()
    X = np.column_stack([x, 100 * sparse(rng, 160, 5)])
    Y = np.column_stack(
        [
            Clipped(-s, s, noise_var=1e-3 * s * s).sample(z, rng)
            for s, z in zip((1, 100), (A @ X).T, strict=True)
        ]
    )
    result = oamp.Solver(A).solve(Y, channel=Clipped())
    assert [channel.high for channel in result.channel] == [1, 100]
    assert result.noise_var == pytest.approx([1e-3, 10], rel=0.4)
    assert max(nmse(result.x[:, k], X[:, k]) for k in (0, 1)) < -35


def test_priors_of_other_kinds():
    rng, A, x = problem()
    y = CASES["robust"][0].sample(A @ x, rng)
    assert nmse(oamp.solve(A, y, channel=Robust(), prior=SoftThreshold()).x, x) < -33
    off_scale = BernoulliGaussian(0.06, var=1e-2)
    assert nmse(oamp.solve(A, y, channel=Robust(), prior=off_scale).x, x) < -37
    bits = rng.choice([-1.0, 1.0], 160)
    assert nmse(oamp.solve(A, A @ bits > 0, channel=Sign(), prior=Discrete.bpsk()).x, bits) < -60


def test_under_no_distortion_it_is_ridge_regression():
    rng, A, _ = problem(m=120)
    y = normal(rng, 120)
    exact = A.T @ np.linalg.solve(A @ A.T + 0.3 * np.eye(120), y)
    for method in oamp.OAMP(), oamp.EP():
        options = {"prior": Gaussian(), "noise_var": 0.3, "tol": 1e-9, "method": method}
        assert nmse(oamp.solve(A, y, channel=Clipped(), **options).x, exact) < -120


class Rectified(Channel):
    """y = max(z + n, 0), written as a user would."""

    def denoise(self, y, p, var):
        total = var + 1e-3
        t = -p / total**0.5
        hazard = np.exp(norm.logpdf(t) - norm.logcdf(t))
        shift = np.where(y > 0, (y - p) / total**0.5, -hazard)
        told = np.where(y > 0, 1, hazard * (hazard + t))
        return p + var * shift / total**0.5, var - var**2 * told / total

    def sample(self, z, rng=None):
        return np.maximum(z + 1e-3**0.5 * np.random.default_rng(rng).normal(size=z.shape), 0)


def test_a_channel_of_ones_own_solves_and_predicts_as_the_built_in_does():
    rng, A, x = problem()
    own, built_in = Rectified(), Clipped(0, np.inf, noise_var=1e-3)
    y = own.sample(A @ x, rng)
    result = oamp.solve(A, y, channel=own)
    assert result.channel is own
    assert nmse(result.x, oamp.solve(A, y, channel=built_in).x) < -60
    options = {"prior": BernoulliGaussian(0.06), "iterations": 12}
    ours, theirs = (oamp.predict(A, channel=c, **options).mse for c in (own, built_in))
    np.testing.assert_allclose(ours, theirs, rtol=0.05)


def test_a_dense_complex_x_is_found_from_few_magnitudes():
    _, A, x = problem(m=280, n=110, k=110, dtype=complex)
    result = oamp.solve(A, abs(A @ x), channel=Magnitude())
    assert nmse(result.x, aligned(x, result.x, Magnitude())) < -90


def test_a_sparse_x_is_found_from_fewer_magnitudes_than_unknowns():
    _, A, x = problem(m=160, n=300, k=10)
    result = oamp.solve(A, abs(A @ x), channel=Magnitude())
    assert nmse(result.x, aligned(x, result.x, Magnitude())) < -90


def test_deep_clipping_settles_its_scale_and_admits_to_the_doubt_in_it():
    gaps = []
    for seed in range(6):
        rng, A, x = problem(seed, m=400, n=120, k=4)
        y = Clipped(-0.1, 0.1, noise_var=1e-4).sample(A @ x, rng)
        result = oamp.solve(A, y, channel=Clipped(), method=oamp.OAMP(), max_iter=90)
        gaps.append(np.mean((result.x - x) ** 2) / result.mse)
    assert 0.3 < np.mean(gaps) < 3


@pytest.mark.parametrize(("noise_var", "scale"), [(1e-4, 1), (1e5, 1e3)])
def test_signs_through_a_known_noise_come_to_rest(noise_var, scale):
    rng, A, x = problem(m=400, n=120)
    y = Sign(noise_var=noise_var).sample(A @ x * scale, rng)
    result = oamp.solve(A, y, channel=Sign(0), noise_var=noise_var)
    check(result, x, Sign(), -12)
    assert 0.1 < np.std(result.x) / scale < 2


@pytest.mark.parametrize("case", CASES)
def test_a_run_that_has_lost_x_does_not_claim_it(case):
    truth, channel, _ = CASES[case]
    rng, A, x = problem(m=24, n=100, k=25)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oamp.ConvergenceWarning)
        result = oamp.solve(A, truth.sample(A @ x, rng), channel=channel, max_iter=400)
    assert not result.converged or result.mse > 0.3 * np.mean(result.x**2)


def blurred(seed):
    rng = np.random.default_rng(seed)
    gaps = np.subtract.outer(np.arange(120), np.arange(120))
    return rng, np.exp(-(gaps**2) / 4) * (abs(gaps) < 5) / 1.6, sparse(rng, 120, 4)


def test_spikes_under_a_blur_are_not_taken_for_outliers():
    rng, A, x = blurred(0)
    result = oamp.solve(A, CASES["robust"][0].sample(A @ x, rng), channel=Robust())
    assert nmse(result.x, x) < -30


def test_spikes_that_saturate_a_blur_are_unreliable():
    rng, A, x = blurred(1)
    with pytest.warns(oamp.ConvergenceWarning, match="seen only by saturated rows"):
        oamp.solve(A, CASES["clipped"][0].sample(A @ x, rng), channel=Clipped(), method=oamp.EP())


def test_twin_columns_have_the_error_that_they_share():
    rng, A, x = problem()
    first, spare = np.argmax(abs(x)), np.argmin(abs(x))
    A[:, spare] = A[:, first]
    y = CASES["robust"][0].sample(A @ x, rng)
    result = oamp.solve(A, y, channel=Robust(), method=oamp.OAMP())
    assert result.mse > np.mean((result.x - x) ** 2) / 4


@pytest.mark.parametrize("case", ["clipped", "robust"])
def test_a_large_sparse_matrix_gets_a_variance_for_each_entry(case):
    (truth, channel, most), rng = CASES[case], np.random.default_rng(0)
    A = scipy.sparse.random_array((2200, 2000), density=0.015, format="csr", random_state=rng)
    A.data, x = rng.normal(size=A.nnz) / 30**0.5, sparse(rng, 2000, 100)
    check(oamp.solve(A, truth.sample(A @ x, rng), channel=channel), x, channel, most + 3)


def test_data_that_are_all_saturated_are_unreliable():
    _, A, x = problem()
    with pytest.warns(oamp.ConvergenceWarning):
        result = oamp.solve(
            A, np.where(A @ x > 0, 2.0, -2.0), channel=Quantised([-1, 0, 1]), method=oamp.OAMP()
        )
    assert result.status != "converged"


def test_a_noise_level_that_the_data_refute_is_not_believed():
    rng, A, x = problem(m=400, n=120)
    y = Quantised(EDGES, noise_var=0.3).sample(A @ x, rng)
    with pytest.warns(oamp.ConvergenceWarning):
        oamp.solve(A, y, channel=Quantised(EDGES), noise_var=1e-4, method=oamp.OAMP())


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, -1, 0], {"channel": Sign()}, "3 distinct values: -1, 0, 1"),
        ([1, 2, 1], {"channel": Sign()}, "signs must be"),
        ([1, -2, 1], {"channel": Magnitude()}, r"negative, but y\[1\] is -2"),
        ([1, 2j, 1], {"channel": Magnitude()}, "real numbers"),
        ([1, 2, -1], {"channel": Poisson()}, r"count cannot be negative, but y\[2\]"),
        ([1, 2.5, 1], {"channel": Poisson()}, "whole number"),
        ([0, 0, 0], {"channel": Poisson()}, "every count is zero"),
        ([1, 2, 0], {"channel": Clipped(-1, 1)}, r"from -1 to 1, but y\[1\] is 2"),
        ([1, 1, -1], {"channel": Sign(), "prior": Discrete.qam(4)}, "y must be complex"),
        ([1, 1, -1], {"channel": Sign(), "method": oamp.OAMP("mf")}, "a channel needs"),
        ([1, 1, -1], {"channel": Sign(), "method": oamp.OAMP("mf")}, "LMMSE"),
        ([1, 1, -1], {"channel": Sign(noise_var=1), "noise_var": 2}, "the channel's is 1"),
        ([1, 1, -1], {"channel": Sign(), "noise_var": [1, 2, 3]}, "one number"),
        ([1, 1, 0], {"channel": Rectified(), "noise_var": 1}, "includes its noise"),
        ([1, 1], {"channel": Sign()}, "3 rows but y has 2"),
        ([1, 1, -1], {"channel": Sign}, "an instance"),
        ([1, 1, -1], {"channel": Channel()}, "must define denoise"),
    ],
)
def test_what_a_channel_cannot_take_is_named(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oamp.solve(np.arange(6.0).reshape(3, 2), y, **options)
