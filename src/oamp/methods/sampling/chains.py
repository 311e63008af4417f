"""Markov chains on x for y = Ax + n, under a prior of a spike and slabs of many widths.

AᵀA is formed only for the *near* columns: all of them if they are few, and otherwise those that
hold an effect or could take one over. They get most of the sweeps, and the moves that pass an
effect between columns. The *far* ones are swept once a round, straight from the stored table.
"""

from collections import deque
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from oamp._types import Array
from oamp.methods.sampling import kernels
from oamp.methods.sampling.draws import LARGE
from oamp.methods.sampling.slabs import Slabs
from oamp.operators.adjusted import Adjusted, on_disk

_CHAINS = 3
_SWEEPS = 4  # of the near columns, by each chain in a round
_NEAR = 640  # columns, or as many as keep AᵀA to half a byte for each entry of A
_LEADS = 128  # the most entries whose rival columns are looked for
_DRAWS = 120  # of x are kept, which give its part in a predictive variance to about 15%
_BEHIND = 100.0  # a chain with this much more noise than another has yet to find x
_FLOOR = 1e-10  # the least noise, as a share of y, that AᵀA can resolve in double precision


@dataclass
class _Chain:
    rng: np.random.Generator
    x: Array
    labels: Array
    shares: Array
    noise: float
    residual: Array
    """y − Ax, kept current only if some columns are far."""
    z: Array = field(init=False)
    misfit: float = field(init=False)


class Chains:
    """Several chains, and what they have seen since they were last told to `forget`.

    ``slabs`` is the prior, or makes it as `default_slabs` does. A noise variance not given
    begins no lower than the start's ``risk``, or entries that merely fit the noise would stay.
    """

    def __init__(
        self,
        A: Adjusted,
        y: Array,
        noise_var: float | None,
        slabs: Slabs | Callable[[Array, int, float], Slabs],
        start: Array,
        rng: np.random.Generator,
        risk: float = 0.0,
    ) -> None:
        self._A, self._noise_var, (m, n) = A, noise_var, A.shape
        self._energies = A.column_energies()
        self._level = max(y @ y / m, noise_var or 0)
        self._slabs = slabs if isinstance(slabs, Slabs) else slabs(self._energies, m, self._level)
        shares, self.widths = self._slabs.shares, self._slabs.widths
        self.unit = self.widths[-1] ** 0.5
        """Of the draws, which would not otherwise fit in single precision at every scale."""
        residual = y - A.forward(start)
        labels = np.searchsorted(self.widths[:-1], start**2)
        noise = max(residual @ residual / (2 * m), risk, noise_var or 0, _FLOOR * self._level)
        self._chains = [
            _Chain(own, start.copy(), labels.copy(), shares, noise, residual.copy())
            for own in rng.spawn(_CHAINS)
        ]
        self._room, self._age = max(_NEAR, int((m * n / 16) ** 0.5)), 0
        roomy = A.X.dtype == float and not on_disk(A.X)  # so that AᵀA is not large beside it
        self._whole = n <= max(self._room, 2 * _NEAR * roomy)
        if self._whole:
            self._near, self._gram = np.arange(n), A.gram()
            for chain in self._chains:
                chain.z, chain.misfit = A.adjoint(residual), residual @ residual
        self.forget()

    @property
    def abreast(self) -> bool:
        """Whether no chain has lagged far behind another in explaining y."""
        noises = np.reshape(self.noises, (-1, _CHAINS, _SWEEPS)).mean(axis=(0, 2))
        return bool(noises.max() < _BEHIND * noises.min())

    def forget(self) -> None:
        """Start the averages afresh, and any chain that lags from where the best one is."""
        best = min(self._chains, key=lambda chain: chain.noise)
        for k, chain in enumerate(self._chains):
            if chain.noise >= _BEHIND * best.noise:
                self._chains[k] = deepcopy(best)
                self._chains[k].rng = chain.rng
        self.rounds, self._sums = 0, np.zeros((_CHAINS, len(self._energies), 3))
        self.draws: deque[Array] = deque(maxlen=_DRAWS)
        self.supports: list[Array] = []
        self.noises: list[float] = []
        self.misfits: list[float] = []
        self.shares: list[Array] = []

    def moments(self) -> tuple[Array, Array, Array, Array]:
        """Each entry's mean, variance, chance of being large, and the variance of that mean."""
        each = self._sums / self.rounds
        mean, square, large = each.mean(axis=0).T
        scatter = each[..., 0].var(axis=0, ddof=1) / _CHAINS
        return mean, np.maximum(square - mean**2, 0) + scatter, np.minimum(large, 1), scatter

    def advance(self) -> None:
        """One round."""
        self._age, self.rounds = self._age + 1, self.rounds + 1
        if not self._whole:
            if self._age.bit_count() == 1:  # ever more rarely, so that the chains' law settles
                self._choose_near()
            self._sweep_far()
        for chain, sums in zip(self._chains, self._sums, strict=True):
            self._sweep_near(chain, sums)
            self.draws.append((chain.x / self.unit).astype(np.float32))

    def _choose_near(self) -> None:
        """Rank columns by the effect that they could take over, and the rest by their own."""
        A, chains, energies = self._A, self._chains, np.maximum(self._energies, 1e-300)
        strength = energies * np.mean([chain.x**2 / chain.noise for chain in chains], axis=0)
        z = A.adjoint(np.mean([chain.residual / chain.noise**0.5 for chain in chains], axis=0))
        score = -1 / (1 + strength + z * z / energies)
        leads = np.argsort(-strength)[:_LEADS]
        for group, rows in A.overlaps(leads[strength[leads] > LARGE]):
            shared, lead = (
                np.minimum(rows**2 / energies / energies[group, None], 1),
                strength[group],
            )
            # A move loses half of lead × (1 − shared) in log likelihood. Past 30 a lead is certain.
            rivalry = np.minimum(lead, 30)[:, None] / (1 + lead[:, None] * (1 - shared) / 4)
            score = np.maximum(score, np.where(shared > 0.25, rivalry, -1).max(axis=0))
        score[strength > 30] = np.inf
        self._near, self._gram = np.sort(np.argsort(-score)[: self._room]), np.empty(0)
        self._part = A.take(self._near)
        self._gram, self._is_near = self._part.gram(), np.isin(np.arange(len(z)), self._near)

    def _sweep_far(self) -> None:
        A = self._A
        residuals = A.whiten_adjoint(np.array([chain.residual for chain in self._chains]))
        along = np.zeros((_CHAINS, A.loadings.shape[1]))
        for run, *stored in A.stored_columns():
            columns = *stored, A.loadings[run], A.factors[run], self._energies[run]
            for k, chain in enumerate(self._chains):
                kernels.sweep_stored(
                    *columns,
                    *(self._is_near[run], A.weights, residuals[k], along[k]),
                    *(chain.x[run], chain.labels[run], self._sums[k, run]),
                    *(self.widths, chain.shares, chain.noise, chain.rng),
                )
        for chain, residual in zip(self._chains, residuals, strict=True):
            chain.residual = A.whiten(residual / np.where(A.weights > 0, A.weights, 1))

    def _sweep_near(self, chain: _Chain, sums: Array) -> None:
        near, residual = self._near, chain.residual
        if not self._whole:
            chain.z, chain.misfit = self._part.adjoint(residual), float(residual @ residual)
        x, labels, seen = chain.x[near], chain.labels[near], np.zeros((len(near), 3))
        state = self._gram, self._energies[near], chain.z, x, labels
        for sweep in range(_SWEEPS):
            model = self.widths, chain.shares, chain.noise, chain.rng
            chain.misfit += kernels.sweep_gram(*state, seen, *model)
            if sweep % 2 == 0:
                before = chain.z.copy(), x.copy(), labels.copy()
                if np.isfinite(change := kernels.move_stiff(*state, *model)):
                    chain.misfit += change
                else:  # dependent columns in next to no noise have cancelled every digit
                    chain.z[:], x[:], labels[:] = before
            chain.labels[near] = labels
            self._redraw_parameters(chain)
            large = self.widths[chain.labels] * self._energies >= LARGE * chain.noise
            self.supports.append(np.flatnonzero(large).astype(np.int32))
        if not self._whole:
            residual -= self._part.forward(x - chain.x[near])
        chain.x[near] = x
        sums[near] += seen / _SWEEPS

    def _redraw_parameters(self, chain: _Chain) -> None:
        m, noise = self._A.shape[0], self._noise_var
        if noise is None:
            # The prior is flat in σ². One flat in log σ² lets a wide A fit y exactly, for ever.
            noise = min(chain.misfit / chain.rng.chisquare(max(m - 2, 1)), 4 * self._level)
        chain.noise = max(noise, _FLOOR * self._level)
        counts = np.bincount(chain.labels, minlength=len(self.widths))
        chain.shares = self._slabs.draw_shares(counts, chain.rng)
        self.noises.append(chain.noise)
        self.misfits.append(chain.misfit)
        self.shares.append(chain.shares)
