"""A program written against commit fc4913d. It passes there, and must pass in every later release.

Add to it, but change nothing in it. Accuracy is tested elsewhere, so the margins here are wide.
"""

import csv
import dataclasses
import pickle

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from matplotlib.figure import Figure
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import expit

import oamp
from oamp import experiments, imaging, io, mimo, mri, operators, priors, theory
from oamp.experiments import ensembles
from oamp.sklearn import OAMPRegressor

M, N, NOISE = 120, 200, 1e-4
SPARSE = priors.BernoulliGaussian(0.1, 1.0)
RNG = np.random.default_rng(0)
A = RNG.normal(size=(M, N)) / M**0.5
X = RNG.normal(size=(N, 2)) * (RNG.random((N, 2)) < 0.1)
Y = A @ X + NOISE**0.5 * RNG.normal(size=(M, 2))
x, y = X[:, 0], Y[:, 0]


def error(estimate, truth):
    return np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2)


def shrink(r, noise_var):
    return np.sign(r) * np.maximum(abs(r) - 1.2 * noise_var**0.5, 0)


class Coin(priors.Prior):
    def denoise(self, r, noise_var):
        p = expit((r - 0.5) / noise_var)
        return p, p * (1 - p)

    def sample(self, size, rng=None, complex=False):
        return np.random.default_rng(rng).integers(0, 2, size) * 1.0


class Shrinker(priors.Prior):
    bayesian = False

    def denoise(self, r, noise_var):
        return shrink(r, noise_var), noise_var * (shrink(r, noise_var) != 0)


class PairSums(operators.Operator):
    row_norms = 2**0.5

    def __init__(self, m):
        super().__init__(float, (m, 2 * m))

    def forward(self, x):
        return x[..., ::2] + x[..., 1::2]

    def adjoint(self, y):
        return np.repeat(y, 2, axis=-1)


def test_solve_and_its_result():
    steps = []
    result = oamp.solve(A, y, callback=steps.append)
    assert isinstance(result, oamp.Result) and error(result.x, x) < 0.01
    assert result.converged and result.status is oamp.Status.CONVERGED
    assert result.var.shape == (N,) and 0 < result.mse < 1e-3
    assert isinstance(result.mse, float) and isinstance(result.noise_var, float)
    assert NOISE / 3 < result.noise_var < 3 * NOISE
    assert isinstance(result.prior, priors.Prior)
    assert isinstance(result.method, oamp.OAMP | oamp.AMP | oamp.EP)
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))
    assert len(steps) == result.iterations and steps[-1].x.shape == (N,)
    assert steps[-1].mse > 0 and steps[-1].change >= 0 and result.history[-1].x is None
    again = oamp.solve(A, y, prior=result.prior, noise_var=result.noise_var, method=result.method)
    assert error(again.x, x) < 0.01
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    assert dataclasses.replace(result, mse=1.0).mse == 1


def test_a_solver_takes_batches_and_keeps_the_precision():
    solver = oamp.Solver(A=A)
    options = {"prior": SPARSE, "noise_var": NOISE, "method": oamp.OAMP(), "callback": None}
    assert error(solver.solve(y=y, max_iter=99, tol=1e-3, **options).x, x) < 0.01
    result = solver.solve(Y)
    assert error(result.x, X) < 0.01
    assert result.mse.shape == result.noise_var.shape == (2,) and len(result.prior) == 2
    assert oamp.solve(A.astype("f4"), y.astype("f4")).x.dtype == np.float32


def test_statuses_and_their_warning():
    def stop(step):
        raise StopIteration

    assert set(oamp.Status) >= {"converged", "stopped", "max_iter", "unreliable", "diverged"}
    assert all(status.remedy for status in oamp.Status)
    assert issubclass(oamp.ConvergenceWarning, UserWarning)
    for options, status in ({"max_iter": 2}, "max_iter"), ({"callback": stop}, "stopped"):
        with pytest.warns(oamp.ConvergenceWarning, match=status):
            result = oamp.solve(A, y, **options)
        assert result.status == status and not result.converged
    with pytest.warns(oamp.ConvergenceWarning, match="here"):
        oamp.Status.DIVERGED.warn(" here")
    with pytest.raises(ValueError, match="y"):
        oamp.solve(A, y[1:])
    with pytest.raises(TypeError, match="method"):
        oamp.solve(A, y, method="oamp")


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(
    "method",
    [
        *(oamp.OAMP(linear) for linear in ("auto", "lmmse", "pinv", "mf", "cg", "memory")),
        oamp.OAMP(linear="lmmse", damping=0.8, variance="propagate"),
        oamp.OAMP(variance="residual", output=priors.SoftThreshold()),
        oamp.OAMP.paper(),
        oamp.OAMP.paper("pinv", c=1.0, output=shrink),
        oamp.AMP(),
        oamp.AMP(damping=0.8),
        oamp.EP(),
        oamp.EP(damping=0.7),
    ],
    ids=lambda method: type(method).__name__,
)
def test_methods(method):
    result = oamp.solve(A, y, prior=SPARSE, noise_var=NOISE, method=method, max_iter=60)
    assert error(result.x, x) < 0.02 and type(result.method) is type(method)
    assert {method: 1}[pickle.loads(pickle.dumps(method))] == 1
    assert dataclasses.replace(method, damping=0.5).damping == 0.5


def test_methods_keep_their_parameters():
    method = oamp.OAMP.paper("mf", c=2)
    assert (method.linear, method.damping, method.variance) == ("mf", 1, "residual")
    assert (method.c, method.output) == (2, None)


@pytest.mark.parametrize(
    ("prior", "parameters", "mean", "power"),
    [
        (priors.BernoulliGaussian(0.1), {"rho": 0.1, "var": 10}, 0, 1),
        (priors.NonNegative(rho=0.2, var=2), {"rho": 0.2, "var": 2}, 0.4 / np.pi**0.5, 0.4),
        (priors.Gaussian(mean=1, var=2), {"mean": 1, "var": 2}, 1, 3),
        (
            priors.GaussianMixture(weights=[3, 1], means=[0, 2], variances=[0, 1]),
            {"weights": (0.75, 0.25), "means": (0, 2), "variances": (0, 1)},
            0.5,
            1.25,
        ),
        (priors.Discrete([0, 2], weights=[1, 1]), {"points": (0, 2), "weights": (0.5, 0.5)}, 1, 2),
        (priors.Discrete.bpsk(), {"points": (-1, 1)}, 0, 1),
        (priors.Discrete.qam(order=16), {"is_complex": True}, 0, 1),
        (Coin(), {"is_complex": False}, 0.5, 0.5),
    ],
)
def test_laws(prior, parameters, mean, power):
    assert isinstance(prior, priors.Prior) and prior.bayesian
    assert {name: getattr(prior, name) for name in parameters} == parameters
    assert (prior.mean, prior.power) == pytest.approx((mean, power), abs=0.01)
    truth = prior.sample(size=20_000, rng=1, complex=False)
    r = truth + priors.Gaussian(var=0.3).sample(20_000, 2, prior.is_complex)
    estimate, var = prior.denoise(r=r, noise_var=0.3)
    least = prior.mmse(noise_var=0.3, complex=False)
    assert (np.mean(abs(estimate - truth) ** 2), var.mean()) == pytest.approx([least] * 2, rel=0.1)
    assert np.allclose(prior.denoise(r, np.full(20_000, 0.3))[0], estimate)
    nodes, weights = prior.quadrature(noise_var=0.3, complex=False)
    assert np.sum(weights * abs(nodes) ** 2) == pytest.approx(power + 0.3, rel=0.02)


@pytest.mark.parametrize(
    "prior",
    [
        priors.SoftThreshold(),
        priors.SoftThreshold(1.2),
        priors.Denoiser(shrink),
        shrink,
        Shrinker(),
    ],
)
def test_denoisers(prior):
    assert error(oamp.solve(A, y, prior=prior).x, x) < 0.03


def test_denoisers_by_hand():
    soft, wrapped = priors.SoftThreshold(threshold=1.2), priors.Denoiser(function=shrink)
    assert (soft.threshold, wrapped.function) == (1.2, shrink)
    for denoiser in soft, wrapped:
        assert np.allclose(denoiser.denoise(y, 0.01)[0], shrink(y, 0.01)) and not denoiser.bayesian
    assert priors.SoftThreshold().tuned(y, 0.01, weights=np.ones(M)).threshold > 0


def test_a_prior_of_ones_own_solves_and_predicts():
    fast = operators.PartialHadamard(512, 400, scramble=True)
    truth = Coin().sample(512, 1)
    assert error(oamp.solve(fast, fast @ truth, prior=Coin(), noise_var=1e-3).x, truth) < 1e-3
    assert oamp.predict(fast, prior=Coin(), noise_var=1e-3, iterations=5).mse[-1] < 1e-3


@pytest.mark.parametrize(
    "wrap",
    [np.ndarray.tolist, scipy.sparse.csr_matrix, aslinearoperator, pylops.MatrixMult],
)
def test_matrices_of_other_libraries(wrap):
    operator = operators.as_operator(wrap(A))
    assert isinstance(operator, operators.Operator) and isinstance(operator, LinearOperator)
    assert np.allclose(operator.toarray(), A) and operators.check_adjoint(wrap(A), seed=1) < 1e-9
    assert error(oamp.solve(wrap(A), y).x, x) < 0.01


def test_dense_and_custom_operators():
    dense, pairs = operators.Dense(matrix=A), PairSums(M)
    assert dense.matrix is A and dense.shape == (M, N) and dense.row_norms is None
    assert np.allclose(dense.forward(X.T), (A @ X).T) and np.allclose(dense.adjoint(y), A.T @ y)
    assert np.allclose(dense.column_energies(), np.sum(A**2, axis=0))
    assert np.allclose(dense.scale_columns(x).toarray(), A * x)
    ridge = oamp.solve(pairs, y, prior=priors.Gaussian(0, 0.1), noise_var=0.1).x
    assert error(ridge, pairs.H @ y / 3) < 1e-3
    with pytest.raises(ValueError, match="adjoint"):
        operators.check_adjoint(LinearOperator((M, N), lambda v: A @ v, lambda v: -A.T @ v))


@pytest.mark.parametrize(
    ("kind", "full"),
    [
        (operators.PartialDCT, scipy.fft.dct(np.eye(8), axis=0, norm="ortho")),
        (operators.PartialDFT, scipy.linalg.dft(8, "sqrtn")),
        (operators.PartialHadamard, scipy.linalg.hadamard(8) / 8**0.5),
    ],
)
def test_fast_transforms(kind, full):
    fast = kind(n=8, rows=3, scramble=True, seed=5, row_norms=[1, 2, 3])
    # A seed stands for measurements that users have taken, so it keeps its rows and signs.
    assert fast.rows.tolist() == [0, 4, 5] and fast.signs.tolist() == [1, 1, -1, -1, -1, -1, 1, 1]
    matrix = fast.row_norms[:, None] * full[fast.rows] * fast.signs
    assert np.allclose(fast.toarray(), matrix) and fast.dtype == full.dtype
    assert np.allclose(fast @ Y[:8], matrix @ Y[:8])
    assert np.allclose(fast.H @ y[:3], matrix.conj().T @ y[:3])
    assert np.allclose(kind(8, [0, 5]).toarray(), 2 * full[[0, 5]])
    assert kind((2, 4), np.eye(2, 4, dtype=bool)).rows.tolist() == [0, 5]


def test_spectra():
    Spectrum = theory.Spectrum
    given = Spectrum(singular_values=[2, 2], shape=(2, 4))
    assert given.eigenvalues @ given.weights == given.gain == 2 and given.ratio == 0.5
    assert given.mmse(v=1, noise_var=4) == pytest.approx(0.75)
    assert given.phi(v=1, noise_var=2, linear="pinv") == pytest.approx(2)
    for spectrum in Spectrum.iid(0.6), Spectrum.orthogonal(0.6), Spectrum.geometric(M, N, kappa=5):
        assert (spectrum.ratio, spectrum.gain) == pytest.approx((0.6, 1))
    assert Spectrum.of(A).gain == pytest.approx(np.sum(A**2) / N) and Spectrum.of(given) is given


def test_theory():
    flat, normal = theory.Spectrum.orthogonal(0.5), priors.Gaussian()
    known = {"prior": SPARSE, "noise_var": NOISE, "complex": False}
    path = theory.predict(flat, method=oamp.OAMP(), iterations=30, signal=SPARSE, **known)
    assert isinstance(path, theory.Prediction) and oamp.predict is theory.predict
    assert path.mse.shape == path.tau2.shape == path.v2.shape == (30,)
    (point,) = theory.fixed_points(flat, **known)
    assert isinstance(point, theory.FixedPoint) and point.stable and point.bayes_optimal
    ends = path.mse[-1], path.tau2[-1], path.v2[-1]
    assert (point.mse, point.tau2, point.v2) == pytest.approx(ends, rel=0.01)
    assert point.information > 0 and 0 < theory.genie_bound(flat, **known) < point.mse
    assert oamp.predict(A, method=oamp.AMP(), **known).mse[-1] < NOISE
    assert theory.phi(flat, [1, 2], noise_var=1, linear="mf") == pytest.approx([2, 3])
    assert theory.phi(flat, 1, noise_var=1, linear=lambda values, v2: values) == pytest.approx(2)
    assert theory.psi(normal, 0.5, signal=normal, c=None, complex=False) == pytest.approx(1)
    assert theory.mmse(normal, [1, 3], signal=None, complex=True) == pytest.approx([0.5, 0.75])
    assert theory.eta_transform(flat, gamma=0.5) == pytest.approx(0.75)
    assert theory.r_transform(flat, z=-0.375) == pytest.approx(2 / 3)
    assert theory.threshold(SPARSE, complex=False) == pytest.approx(0.208, abs=0.002)
    assert theory.donoho_tanner(0.5, nonnegative=False) == pytest.approx(0.386, abs=0.002)
    assert theory.donoho_tanner([0.5], complex=True)[0] > 0.4
    options = {"prior": normal, "spectrum": theory.Spectrum.orthogonal, "iterations": 3}
    least = theory.required_ratio(0.5, noise_var=lambda ratio: 0, **options)
    assert least == pytest.approx(0.5, abs=0.01)


def test_constellations():
    qam = mimo.Constellation(points="16qam")
    assert qam.bits_per_symbol == 4 and qam.labels[5].tolist() == [0, 1, 0, 1]
    assert qam.modulate(bits=[0, 0, 0, 0]) == qam.points[0] == pytest.approx((1 + 1j) / 10**0.5)
    assert mimo.Constellation([0, 1, 3]).points.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    ("method", "effort"),
    [*(("ep", e) for e in ("low", "normal", "high", "max")), ("oamp", "low"), ("lmmse", "normal")],
)
def test_detection(method, effort):
    link = mimo.Link(channel=(6, 3), constellation="qpsk", correlation=0.2)
    assert (link.shape, link.correlation) == ((6, 3), 0.2)
    sent = link.transmit(vectors=10, snr_db=25, rng=0)
    options = {"constellation": link.constellation, "method": method, "effort": effort}
    for noise_var in sent.noise_var, np.full(10, sent.noise_var), sent.noise_var * np.eye(6):
        found = mimo.detect(sent.H, sent.y, noise_var, prior_llr=np.ones((10, 3, 2)), **options)
        assert isinstance(found, mimo.Detection) and np.array_equal(found.indices, sent.indices)
    assert np.allclose(found.symbols, found.constellation.points[sent.indices])
    assert np.array_equal(found.bits, link.constellation.labels[sent.indices])
    assert np.array_equal(found.llr > 0, found.bits) and np.allclose(found.extrinsic, found.llr - 1)


def test_error_rates(tmp_path):
    link, counts = mimo.Link(np.eye(2)[None], "qpsk"), []
    options = {"seed": 1, "workers": 1, "scheduler": None, "store": tmp_path / "trials"}
    rates = mimo.error_rates(
        link,
        [0],
        detectors=["ep:low"],
        vectors=500,
        progress=lambda *c: counts.append(c),
        **options,
    )
    (row,) = rates.rows
    assert isinstance(rates, mimo.ErrorRates) and rates.link is link and counts[-1] == (2, 2)
    assert (row.detector, row.snr_db, row.vectors) == ("ep:low", 0, 500)
    assert row.ber_low < row.ber == row.bit_errors / 2000 < row.ber_high
    assert row.ser_low < row.ser == row.symbol_errors / 1000 < row.ser_high
    assert row.ber == pytest.approx(0.159, abs=0.03)
    rates.write_table(path=tmp_path / "rates.csv")
    rates.plot(path=tmp_path / "rates.svg")
    (written,) = csv.DictReader((tmp_path / "rates.csv").read_text().splitlines())
    assert float(written["ber"]) == row.ber and "<svg" in (tmp_path / "rates.svg").read_text()


IMAGE = np.exp(-(np.hypot(*np.mgrid[-2:2:32j, -2:2:32j]) ** 2))


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_images():
    def smooth(image, noise_var):
        return scipy.fft.idctn(shrink(scipy.fft.dctn(image, norm="ortho"), noise_var), norm="ortho")

    fast, steps = operators.PartialDFT(IMAGE.size, 400, scramble=True), []
    measured = fast @ IMAGE.ravel()
    result = imaging.reconstruct(fast, measured, shape=(32, 32), real=True, callback=steps.append)
    assert isinstance(result, oamp.Result) and np.isrealobj(result.x)
    assert error(result.x, IMAGE) < 0.01 and len(steps) == result.iterations == len(result.history)
    assert result.var.shape == steps[-1].x.shape == (32, 32) and result.mse >= 0
    options = {"real": True, "denoiser": smooth, "noise_var": 1e-6, "max_iter": 30, "tol": 1e-3}
    assert error(imaging.reconstruct(fast, measured, shape=(32, 32), **options).x, IMAGE) < 0.01
    colour = imaging.reconstruct(fast, np.outer(measured, [1, 1, 1]), shape=(32, 32, 3), max_iter=3)
    assert colour.x.shape == (32, 32, 3) and np.iscomplexobj(colour.x)


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_mri():
    density = np.where(np.max(abs(np.mgrid[-16:16, -16:16]), axis=0) <= 8, 1, 0.5)
    mask, steps = np.random.default_rng(0).random((32, 32)) < density, []
    maps = np.multiply.outer([0.6, 0.8j], np.ones((32, 32)))
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(IMAGE), norm="ortho"))
    options = {"noise_var": 1e-8, "max_iter": 20, "tol": 1e-3, "callback": steps.append}
    for result in (
        mri.reconstruct(kspace * mask),
        mri.reconstruct(kspace=kspace, mask=mask, density=density, **options),
        mri.reconstruct(maps * kspace, mask, maps),
        mri.reconstruct(maps * kspace * mask),
    ):
        assert isinstance(result, oamp.Result) and error(abs(result.x), IMAGE) < 0.01
    assert steps[0].iteration == 1


def test_regression():
    from sklearn.base import clone

    options = {"fit_intercept": True, "standardize": False, "max_iter": 300, "tol": 1e-3}
    model = clone(OAMPRegressor(**options)).fit(A, y + 3, np.ones(M))
    assert model.get_params().items() >= options.items()
    assert error(model.coef_, x) < 0.01 and model.intercept_ == pytest.approx(3, abs=0.01)
    assert (
        model.coef_std_.shape == (N,) and model.inclusion_probabilities_[abs(x) > 0.2].min() > 0.9
    )
    assert model.status_ == "converged" and model.n_iter_ > 0 and 0 < model.noise_var_ < 1e-3
    mean, std = model.predict(A, True)
    assert np.array_equal(mean, model.predict(X=A)) and np.all((std > 0) & (std < 0.1))
    assert model.score(A, y + 3) > 0.99 and model.n_features_in_ == N


def test_sweeps(tmp_path):
    def trial(rng, a, b, shift):
        return {"sum": a + b + shift, "draw": rng.random()}

    points, options = {"a": [1, 2], "b": [10]}, {"settings": {"shift": 100}, "seed": 3}
    result = experiments.sweep(trial, points, trials=2, store=tmp_path / "trials", **options)
    assert isinstance(result, experiments.Sweep) and result.names == ("sum", "draw")
    assert result.points == ({"a": 1, "b": 10}, {"a": 2, "b": 10})
    assert result.mean("sum").tolist() == [111, 112] and not result.stderr("sum").any()
    assert result.at(a=2)["draw"].tolist() == [[0.4508753598094386, 0.9056407757086357]]
    paired = experiments.sweep(trial, result.points, paired=True, workers=1, **options)
    assert paired["draw"][0] == paired["draw"][1]


def test_ensembles():
    for lazy in False, True:
        for matrix in (
            ensembles.iid_gaussian(m=32, n=64, rng=0, lazy=lazy),
            ensembles.geometric(32, 64, np.random.default_rng(0), kappa=3, lazy=lazy),
            ensembles.partial_haar(32, 64, lazy=lazy),
        ):
            assert isinstance(matrix, operators.Operator if lazy else np.ndarray)
            assert np.sum((matrix @ np.eye(64)) ** 2) == pytest.approx(64, rel=0.1)
    for draw in ensembles.partial_dct, ensembles.partial_hadamard:
        rows = draw(32, 64, 0).toarray()
        assert np.allclose(rows @ rows.T, 2 * np.eye(32))


def test_files(tmp_path):
    for suffix in "npy", "npz", "mat", "mtx", "csv":
        io.write_array(tmp_path / f"a.{suffix}", Y, name="Y")
        assert np.allclose(io.read_array(source=tmp_path / f"a.{suffix}"), Y)
    io.write_array(tmp_path / "a.png", IMAGE)
    assert np.allclose(io.read_array(tmp_path / "a.png"), IMAGE, atol=0.003)
    io.write_arrays(tmp_path / "b.mat", arrays={"A": scipy.sparse.csr_array(A), "Y": Y})
    assert isinstance(io.read_array(f"{tmp_path}/b.mat:A"), scipy.sparse.csr_array)
    assert np.array_equal(io.read_array(tmp_path / "b.mat", dense=True, prefer="A"), A)
    io.save_figure(figure=Figure(), path=tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with io.atomic_path(tmp_path / "a.txt") as temporary:
        temporary.write_text("volts;amps\n1,5;2\n2,5;3\n")
    assert io.read_array(f"{tmp_path}/a.txt:volts,decimal=comma").ravel().tolist() == [1.5, 2.5]
