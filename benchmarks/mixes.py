"""The seeded mixes of problems on which the solver's honesty is measured."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import problems

import oamp
from oamp.priors import BernoulliGaussian, GaussianMixture

MATRICES = {
    "IID": problems.iid,
    "complex IID": lambda rng, m, n: problems.iid(rng, m, n) + 1j * problems.iid(rng, m, n),
    "partial DCT": lambda rng, m, n: oamp.operators.PartialDCT(n, min(m, n), seed=rng).toarray(),
    "0/1": problems.binary,
    "10% filled": lambda rng, m, n: problems.iid(rng, m, n) * (rng.random((m, n)) < 0.1),
    "κ to 1000": lambda rng, m, n: problems.conditioned(rng, m, n, 1000 ** rng.random()),
    "AR(1) to 0.95": lambda rng, m, n: problems.correlated(rng, m, n, rng.uniform(0.5, 0.95)),
    "uneven columns": problems.uneven,
}
AMPLITUDES = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "Student t(3)": lambda rng, n: rng.standard_t(3, n),
    "±1": lambda rng, n: rng.choice([-1.0, 1.0], n),
    "positive": lambda rng, n: rng.exponential(size=n),
}


@dataclass
class Case:
    A: np.ndarray
    x: np.ndarray
    y: np.ndarray
    noise_var: Any
    variances: np.ndarray
    """What a genie is told of each non-zero entry's size."""
    groups: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    law: Any = None
    """The law of x · units."""
    units: Any = 1.0

    def whitened(self):
        """A and y for noise of unit variance, over the field that x lies in."""
        root = np.sqrt(np.maximum(self.noise_var, 1e-20 * np.mean(abs(self.y) ** 2)))
        A, y = (self.A.T / root).T, self.y / root
        if np.iscomplexobj(A) and np.isrealobj(self.x):
            A, y = np.r_[A.real, A.imag] * 2**0.5, np.r_[y.real, y.imag] * 2**0.5
        return A, y


def plain(rng, matrix, amplitude, n, rho):
    A = MATRICES[matrix](rng, int(n * rng.uniform(0.25, 1.25)), n)
    x = AMPLITUDES[amplitude](rng, n) * (rng.permutation(n) < max(2, rho * n))
    noise = rng.standard_normal(len(A))
    if np.iscomplexobj(A):
        x = x * np.exp(2j * np.pi * rng.random(n))
        noise = (noise + 1j * rng.standard_normal(len(A))) / np.sqrt(2)
    noise_var = np.var(A @ x) * 10 ** (-rng.uniform(10, 60) / 10)
    variances = np.full(n, np.mean(abs(x[x != 0]) ** 2))
    return Case(A, x, A @ x + noise * np.sqrt(noise_var), noise_var, variances)


def standard(rng):
    """Bernoulli-Gaussian x at about the size of the accuracy benchmark."""
    matrix = rng.choice(list(MATRICES))
    case = plain(rng, matrix, "Gaussian", int(rng.uniform(400, 600)), rng.uniform(0.05, 0.25))
    case.groups = [matrix]
    return case


def wild(rng):
    """Any amplitudes, down to 64 unknowns and two non-zeros."""
    matrix, amplitude = rng.choice(list(MATRICES)), rng.choice(list(AMPLITUDES))
    case = plain(rng, matrix, amplitude, int(64 * 8 ** rng.random()), 0.02 * 25 ** rng.random())
    few = "under 20 non-zeros" if np.count_nonzero(case.x) < 20 else "20 or more non-zeros"
    case.groups = [f"{amplitude} amplitudes", few]
    return case


def _sparse(rng, m=None, n=None, matrix=None):
    """A, a Bernoulli-Gaussian x with a unit slab, its law, and an SNR."""
    n = n or int(rng.uniform(200, 400))
    matrix = matrix or rng.choice(["IID", "IID", "0/1", "κ to 1000", "AR(1) to 0.95"])
    A, rho = MATRICES[matrix](rng, m or int(n * rng.uniform(0.4, 0.8)), n), rng.uniform(0.03, 0.15)
    x = rng.standard_normal(n) * (rng.permutation(n) < rho * n)
    return A, x, BernoulliGaussian(rho, 1), rng.uniform(20, 60)


def _measured(rng, A, x, law, snr_db, shape=1.0, seen=None):
    """Noise ``snr_db`` below A @ seen, with variances in proportion to ``shape``."""
    noise = rng.standard_normal(len(A))
    if np.iscomplexobj(A):
        noise = (noise + 1j * rng.standard_normal(len(A))) / np.sqrt(2)
    noise_var = np.var(A @ (x if seen is None else seen)) * 10 ** (-snr_db / 10) * shape
    return Case(A, x, A @ x + noise * np.sqrt(noise_var), noise_var, np.ones(len(x)), law=law)


def other_units(rng):
    case = _measured(rng, *_sparse(rng))
    case.units = 10 ** (rng.choice([2, 3]) * rng.uniform(-1, 1, len(case.x)))
    case.A, case.x, case.variances = case.A * case.units, case.x / case.units, case.units**-2
    return case


def wide_range(rng):
    """Sizes spread evenly over 80 dB, or a column of ones with an offset 40 to 80 dB up."""
    A, x, law, snr_db = _sparse(rng)
    if rng.random() < 0.5:
        levels, shares = 10.0 ** np.arange(9), np.full(9, law.rho / 9)
        variances = rng.choice(levels, len(x))
    else:
        A[:, 0], x[0], variances = 1, 1, np.ones(len(x))
        variances[0] = np.var(A[:, 1:] @ x[1:]) * 10 ** rng.uniform(4, 8)
        levels, shares = [1, variances[0]], [law.rho, 1 / len(x)]
    law = GaussianMixture([1 - law.rho, *shares], np.zeros(len(levels) + 1), [0, *levels])
    case = _measured(rng, A, x * np.sqrt(variances), law, snr_db, seen=x)
    case.variances = variances
    return case


def prior_on_another_scale(rng):
    case = _measured(rng, *_sparse(rng))
    factor = 10 ** (rng.uniform(0.5, 2) * rng.choice([-1, 1], p=[0.25, 0.75]))
    case.options = {"prior": BernoulliGaussian(case.law.rho, factor**-2)}
    return case


def too_few_rows(rng):
    A, x, law, snr_db = _sparse(rng, rng.integers(30, 61), 300)
    return _measured(rng, A, x, law, rng.choice([snr_db, np.inf]))


def real_x(rng):
    case = _measured(rng, *_sparse(rng, rng.integers(45, 100), 300, "complex IID"))
    case.options = {"real": True}
    return case


def uneven_noise(rng):
    A, x, law, snr_db = _sparse(rng)
    case = _measured(rng, A, x, law, snr_db, 10 ** rng.uniform(-2, 2, len(A)))
    case.options = {"noise_var": case.noise_var}
    return case


KINDS = other_units, wide_range, prior_on_another_scale, too_few_rows, real_x, uneven_noise


def _one_of(kinds, rng):
    kind = kinds[rng.integers(len(kinds))]
    case = kind(rng)
    case.groups = [kind.__name__.replace("_", " ")]
    return case


def awkward(rng):
    """What users bring: each of the kinds above, equally often."""
    return _one_of(KINDS, rng)


def alike(rng):
    """Spikes closer than the instrument resolves, or a few columns in use with a near twin."""
    A, x, law, snr_db = _sparse(rng, matrix="IID")
    (m, n), x = A.shape, x * (rng.random(len(x)) < 0.7)
    x[rng.integers(n)], law = 1, BernoulliGaussian(0.7 * law.rho, 1)
    lags = ((np.linspace(0, n, m)[:, None] - np.arange(n)) / rng.uniform(1, 3)) ** 2
    used = np.flatnonzero(x)[: rng.integers(1, 11)]
    twins = A[:, used] + rng.uniform(0.1, 0.5) * problems.iid(rng, m, len(used))
    A[:, np.flatnonzero(x == 0)[: len(used)]] = twins
    kinds = {
        "near twins": A,
        "Gaussian blur": np.exp(-lags / 2),
        "Ricker wavelet": (1 - lags / 2) * np.exp(-lags / 4),
        "low frequencies": np.cos(np.pi * np.arange(m // 2)[:, None] * (np.arange(n) + 0.5) / n),
    }
    kind = rng.choice(list(kinds))
    case = _measured(rng, kinds[kind], x, law, snr_db)
    case.groups = [kind]
    return case


def photon_counts(rng):
    """Masks of 0 and 1, with 10 to 1,000 photons from each source."""
    A, x, _, _ = _sparse(rng, matrix="IID")
    A = 1.0 * (rng.random(A.shape) < rng.choice([0.1, 0.25, 0.5]))
    x = (x != 0) * rng.uniform(0.5, 1.5, len(x)) * 10 ** rng.uniform(1, 3)
    variances = np.full(len(x), np.mean(x[x != 0] ** 2))
    return Case(A, x, 1.0 * rng.poisson(A @ x), np.maximum(A @ x, 0.1), variances)


def relative_error(rng):
    """Noise that is a share of the reading, above a floor 10 to 30 dB below its mean."""
    A, x, law, snr_db = _sparse(rng)
    shape = (A @ x) ** 2 / np.mean((A @ x) ** 2) + 10 ** rng.uniform(-3, -1)
    return _measured(rng, A, x, law, snr_db, shape)


def spikes(rng):
    """From one measurement to a tenth of them have noise 20 to 50 dB above the rest."""
    A, x, law, snr_db = _sparse(rng)
    hit = rng.permutation(len(A)) < (len(A) / 10) ** rng.random()
    return _measured(rng, A, x, law, snr_db, np.where(hit, 10 ** rng.uniform(2, 5), 1))


def dead_sensors(rng):
    """One to five measurements read zero, and the others' noise grows with the reading."""
    A, x, law, snr_db = _sparse(rng)
    case = _measured(rng, A, x, law, snr_db, 0.1 + abs(A @ x) / np.mean(abs(A @ x)))
    dead = rng.permutation(len(A))[: rng.integers(1, 6)]
    case.y[dead], case.noise_var[dead] = 0, 1e6 * np.var(A @ x)
    return case


def heavy_tails(rng):
    """Student's t with 1.5 to 4 degrees of freedom."""
    A, x, law, snr_db = _sparse(rng)
    dof = rng.uniform(1.5, 4)
    return _measured(rng, A, x, law, snr_db, dof / rng.chisquare(dof, len(A)))


NOISES = photon_counts, relative_error, spikes, dead_sensors, heavy_tails


def noise(rng):
    """Noise as instruments make it. Only the genie and the told run know each variance."""
    return _one_of(NOISES, rng)


MIXES = {mix.__name__: mix for mix in (standard, wild, awkward, alike, noise)}
