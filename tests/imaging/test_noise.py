"""Images under photon noise, dead detector bins, saturation and uneven noise."""

import numpy as np
import pytest
import scipy.sparse
from pictures import PICTURES
from planted import nmse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from oamp import ConvergenceWarning
from oamp.channels import Clipped, Poisson, Sign
from oamp.imaging import reconstruct
from oamp.operators import PartialDCT

SHAPE = (64, 64)
DOWN, ACROSS = np.mgrid[:64, :64] - 31.5
DISCS = PICTURES["discs"]
CELLS = 0.3 + gaussian_filter(
    80.0 * (np.hypot(DOWN - 9, ACROSS) < 7) + 50 * (np.hypot(DOWN + 12, ACROSS - 10) < 4), 0.8
)


def blur(width):
    def apply(x):
        return gaussian_filter(1.0 * x.reshape(SHAPE), width, mode="wrap").ravel()

    return LinearOperator((4096, 4096), apply, apply, dtype=float)


def projections(views=18, bins=96):
    angles = np.pi * np.arange(views)[:, None] / views
    at = ACROSS.ravel() * np.cos(angles) + DOWN.ravel() * np.sin(angles) + bins / 2
    rows, share = np.divmod(at + bins * np.arange(views)[:, None], 1)
    where = np.r_[rows, rows + 1].astype(int).ravel(), np.tile(np.arange(4096), 2 * views)
    return scipy.sparse.csr_array((np.r_[1 - share, share].ravel(), where), (views * bins, 4096))


def noisy(z, share, seed=0):
    return z + share * z.std() * np.random.default_rng(seed).normal(size=z.shape)


def error(A, y, x, **options):
    return nmse(reconstruct(A, y, shape=x.shape, **options).x, x)


def test_photon_noise_is_learnt_and_the_image_is_level_with_richardson_lucy():
    A = blur(1.5)
    y = np.random.default_rng(0).poisson(A @ CELLS.ravel())
    x, best = np.full(4096, y.mean()), 0
    for _ in range(60):
        x = x * (A @ (y / (A @ x)))
        best = min(best, nmse(x, CELLS.ravel()))
    learnt = reconstruct(A, y, shape=SHAPE)
    assert learnt.noise.variance(40) == pytest.approx(40, rel=0.25)
    assert learnt.converged and nmse(learnt.x, CELLS) < best + 0.5
    told = reconstruct(A, y, shape=SHAPE, channel=Poisson(link="identity"), positive=True)
    assert nmse(told.x, CELLS) < best + 0.5 and told.x.min() >= 0 and told.noise is None
    assert told.var[41, 32] > 10 * told.var[2, 2]


def test_no_room_for_the_weighted_run_is_not_convergence():
    A = blur(1.5)
    y = np.random.default_rng(0).poisson(A @ CELLS.ravel())
    starts = [s.iteration for s in reconstruct(A, y, shape=SHAPE).history if s.change == 1]
    with pytest.warns(ConvergenceWarning, match="not to be white"):
        assert reconstruct(A, y, shape=SHAPE, max_iter=starts[1] + 1).status == "max_iter"


def test_colours_share_the_law_of_their_noise():
    A, x = blur(1.5), CELLS[..., None] * [1, 0.7, 0.5]
    y = np.random.default_rng(1).poisson(A @ x.reshape(-1, 3))
    result = reconstruct(A, y, shape=x.shape)
    assert result.noise.grows and nmse(result.x, x) < nmse(y.reshape(x.shape), x) - 3


def test_dead_bins_cost_little():
    A = projections()
    y = noisy(A @ DISCS.ravel(), 0.01)
    dead = np.isin(np.arange(len(y)) % 96, [37, 66])
    result = reconstruct(A, np.where(dead, 0, y), shape=SHAPE)
    assert nmse(result.x, DISCS) < error(A, y, DISCS) + 2
    assert np.isin(np.flatnonzero(dead), result.noise.outliers).all()


@pytest.mark.parametrize("A", [blur(1.5), PartialDCT(SHAPE, 1400, scramble=True)])
def test_spikes_are_named(A):
    x = PICTURES["camera"]
    y = noisy(A @ x.ravel(), 0.01)
    result = reconstruct(A, y + 3 * np.isin(np.arange(len(y)), [300, 700, 1200]), shape=SHAPE)
    assert result.noise.outliers == (300, 700, 1200) and nmse(result.x, x) < error(A, y, x) + 0.5


@pytest.mark.parametrize(
    ("A", "x"),
    [
        (projections(), 0.2 * DISCS + 20 * ((DOWN == 8.5) & (ACROSS == 3.5))),
        (projections(), 1.0 * (abs(np.hypot(DOWN, 1.2 * ACROSS) - 25) < 1)),
        (blur(1.5), PICTURES["stairs"]),
        (scipy.sparse.eye(4096).tocsr(), PICTURES["camera"]),
    ],
    ids=["a bright point", "a thin shell", "texture", "no blur"],
)
def test_sharp_detail_does_not_pass_for_noise(A, x):
    assert reconstruct(A, noisy(A @ x.ravel(), 0.002), shape=SHAPE).noise is None


def test_each_measurement_may_have_its_own_variance():
    A, x = PartialDCT(SHAPE, 2000, scramble=True), PICTURES["camera"]
    variances = np.where(np.arange(2000) % 4 == 1, 0.04, 1e-4)
    variances[7] = 1e9
    y = A @ x.ravel() + np.sqrt(variances) * np.random.default_rng(0).normal(size=2000)
    result = reconstruct(A, y, shape=SHAPE, noise_var=variances)
    quiet = variances == 1e-4
    alone = error(A.toarray()[quiet], y[quiet], x, noise_var=1e-4)
    assert nmse(result.x, x) < alone + 0.5 and np.array_equal(result.noise_var, variances)


def test_saturated_readings_are_filled_in():
    A = blur(1.5)
    y = noisy(A @ DISCS.ravel(), 0.01).clip(None, 0.7)
    result = reconstruct(A, y, shape=SHAPE, channel=Clipped())
    assert result.channel.high == 0.7 and nmse(result.x, DISCS) < error(A, y, DISCS) - 1


def test_counts_of_transmitted_photons():
    A, x = projections(), 0.08 * DISCS
    y = np.random.default_rng(0).poisson(1000 * np.exp(-A @ x.ravel()))
    assert error(-A, y, x, channel=Poisson(np.log(1000))) < -15


@pytest.mark.parametrize("A", [projections(), PartialDCT(SHAPE, 1200, scramble=True)])
def test_positivity_helps_on_a_black_background(A):
    y = noisy(A @ DISCS.ravel(), 0.02)
    result = reconstruct(A, y, shape=SHAPE, positive=True)
    assert result.x.min() == 0 and nmse(result.x, DISCS) < error(A, y, DISCS) - 0.2


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (1, {"channel": Sign()}, "Poisson and Clipped, not Sign"),
        (-1, {"channel": Poisson(link="identity")}, "cannot be negative"),
        (0, {"channel": Poisson(link="identity")}, "every count is zero"),
        (1, {"channel": Clipped(0, 1)}, "every measurement is saturated"),
        (1, {"channel": Clipped(), "noise_var": np.ones(4096)}, "one number"),
        (1, {"noise_var": np.ones(5)}, "each of the 4096"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(blur(1), np.full(4096, y), shape=SHAPE, **options)
