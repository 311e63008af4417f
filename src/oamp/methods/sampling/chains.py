"""Markov chains on x for y = Ax + n, under a prior of a spike and slabs of many widths.

The *near* columns are those whose Gram matrix is kept: all of them if it is small or banded, and
otherwise those that hold an effect or could take one over. They get most of the sweeps, and the
collapsed moves. The *far* ones are swept once a round, straight from the stored table.
"""

from collections import deque
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from oamp._types import Array
from oamp.methods.sampling.collapsed import MEMBERS, WIDE_SLAB, move_window
from oamp.methods.sampling.conditional import Model
from oamp.methods.sampling.draws import LARGE
from oamp.methods.sampling.gram import Gram, choose_near, dense_gram, whole_gram
from oamp.methods.sampling.single_site import sweep_gram, sweep_stored
from oamp.methods.sampling.slabs import Slabs
from oamp.operators.adjusted import Adjusted

_CHAINS = 3
_SWEEPS = 4  # of the near columns, by each chain in a round
_KEPT_DRAWS = 120  # of x, which give its part in a predictive variance to about 15%
_BEHIND = 100.0  # a chain with this much more noise than another has yet to find x
_RECENT = 48  # sweeps by which the chains are compared
_ENTRY_COST = 4.0  # roughly what one more large entry takes from the log posterior
_LAGGING = 3.0  # a chain this far below the best, in log posterior
_RESOLVED_NOISE = 1e-10  # as a share of y's power, that AᴴA can resolve in double precision
_WINDOW_MEMBERS = 24  # in an average window, where the columns are taken a window at a time
_ANNEALING = 0.1  # the least noise falls by this factor in each of the first rounds
_WIDEST_WINDOW = 512  # columns
_CROWDED_SHARES = 0.5, 0.3, 0.1  # of non-zero entries, in the passes that perturb a chain
_CROWDED_WINDOW = 64  # columns, in those passes


class Chains:
    """Several chains, and what they have seen since they were last told to `forget`.

    ``slabs`` is the prior, or makes it as `default_slabs` does. If ``positive``, its slabs are
    half-normal. A noise variance that is not given is drawn too. It begins no lower than the
    start's ``risk``, or entries that merely fit the noise would stay.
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
        positive: bool = False,
    ) -> None:
        self._A, self._noise_var, self._rng, m = A, noise_var, rng, len(y)
        self.energies, self._positive = A.column_energies(), positive or None
        self._power = max(np.vdot(y, y).real / m, noise_var or 0)
        self._slabs = slabs if isinstance(slabs, Slabs) else slabs(self.energies, m, self._power)
        self.widths = self._slabs.widths
        self.unit = self.widths[-1] ** 0.5
        """What `draws` are divided by, so that they fit in single precision at any scale."""
        self._complex, self._age = y.dtype.kind == "c", 0

        # The state has a row for each chain.
        self._x = np.tile(start.astype(y.dtype), (_CHAINS, 1))
        self._labels = np.searchsorted(self.widths[:-1], np.abs(self._x) ** 2)
        self._shares = np.tile(self._slabs.shares, (_CHAINS, 1))
        self._seeds = rng.integers(2**64, size=(_CHAINS, 1), dtype=np.uint64)
        self._residual = y - A.forward(self._x)
        """y − Ax, kept current only if some columns are far."""
        self._misfit = np.sum(np.abs(self._residual) ** 2, axis=1)
        least = max(risk, noise_var or 0, self._least_noise)
        self._noise = np.maximum(self._misfit / (2 * m), least)
        self._leader: np.intp | None = None
        self._scratch = np.zeros((3, len(self.widths)))

        self._part: Adjusted | None = None
        """The near columns, unless all are."""
        if gram := whole_gram(A):
            self._keep(gram)
            self._z = np.ascontiguousarray(A.adjoint(self._residual)[:, gram.near])
        else:
            self._choose_near()
        self.forget()

    @property
    def abreast(self) -> bool:
        """Whether no chain has lagged far behind another in explaining y."""
        noises = np.mean(self.noises, axis=0)
        return bool(noises.max() < _BEHIND * noises.min())

    def forget(self) -> None:
        """Start the averages afresh, and any chain that lags from where the best one is."""
        self._copy(self._noise.argmin(), self._noise >= _BEHIND * self._noise.min())
        self.rounds, self._sums = 0, np.zeros((*self._x.shape, 3), self._x.dtype)
        self.draws: deque[Array] = deque(maxlen=_KEPT_DRAWS)
        self.supports: list[Array] = []
        # These three gain an item at each sweep, with a row for each chain.
        self.noises: list[Array] = []
        self.misfits: list[Array] = []
        self.shares: list[Array] = []

    def regroup(self) -> None:
        """Move any chain whose recent states were clearly less probable to where the best one is.

        The best is no longer perturbed, so that what it has found is kept.
        """
        sizes = np.reshape([len(support) for support in self.supports], (-1, _CHAINS))
        size, misfit, noise = (
            np.mean(history[-_RECENT:], axis=0) for history in (sizes, self.misfits, self.noises)
        )
        costs = (1 + self._complex) * misfit / (2 * noise.min()) + _ENTRY_COST * size
        self._leader = costs.argmin()
        self._copy(self._leader, costs > costs.min() + _LAGGING)

    def moments(self) -> tuple[Array, Array, Array, Array]:
        """Each entry's mean, variance and chance of being large, and its mean's sampling variance.

        That last comes from the differences between the chains, and is included in the variance.
        """
        each = self._sums / self.rounds
        mean, square, large = each.mean(axis=0).T
        scatter = each[..., 0].var(axis=0, ddof=1) / _CHAINS
        var = np.maximum(square.real - np.abs(mean) ** 2, 0) + scatter
        return mean, var, np.minimum(large.real, 1), scatter

    def advance(self, perturb: bool = False) -> None:
        """One round. If ``perturb``, it is no draw from the posterior, but may escape a mode."""
        self._age, self.rounds = self._age + 1, self.rounds + 1
        # Choices that depend on the state are made ever more rarely, so that the law settles.
        adapt = self._age.bit_count() == 1
        if self._part is not None:
            if adapt and self._age > 1:
                self._choose_near()
            self._sweep_far()
        self._sweep_near(adapt, perturb)
        self.draws.extend(
            (self._x / self.unit).astype(np.complex64 if self._complex else np.float32)
        )

    def _copy(self, source: np.intp, targets: Array) -> None:
        kept = self._z if self._part is None else self._residual
        for state in (self._x, self._labels, self._shares, self._noise, self._misfit, kept):
            state[targets] = state[source]

    @property
    def _least_noise(self) -> float:
        """Under x ≥ 0 the noise is annealed, which thins a start that fits y too well."""
        annealed = _ANNEALING ** (2 + self._age) if self._positive else 0
        return float(self._power * max(annealed, _RESOLVED_NOISE))

    def _model(self, chain: int, shares: Array | None = None) -> Model:
        noise, seed = self._noise[chain], self._seeds[chain]
        shares = self._shares[chain] if shares is None else shares
        return self.widths, shares, noise, 1j if self._complex else 0.0, seed, self._scratch

    def _keep(self, gram: Gram) -> None:
        self._gram = gram
        self._band = gram.band.astype(self._x.dtype, copy=False)

    def _choose_near(self) -> None:
        deviation = np.sqrt(self._noise)[:, None]
        near = choose_near(self._A, self._x / deviation, self._residual / deviation)
        self._part, self._is_near = self._A.take(near), np.isin(np.arange(self._A.shape[1]), near)
        self._keep(dense_gram(self._part, near))

    def _sweep_far(self) -> None:
        A = self._A
        residuals = A.whiten_adjoint(self._residual)
        along = np.zeros((_CHAINS, A.loadings.shape[1]), residuals.dtype)
        for run, *stored in A.stored_columns():
            columns = *stored, A.loadings[run], A.factors[run], self.energies[run]
            for k in range(_CHAINS):
                sweep_stored(
                    *columns,
                    *(self._is_near[run], A.weights, residuals[k], along[k]),
                    *(self._x[k, run], self._labels[k, run], self._sums[k, run]),
                    *(self._model(k), self._positive),
                )
        self._residual = A.whiten(residuals / np.where(A.weights > 0, A.weights, 1))

    def _sweep_near(self, adapt: bool, perturb: bool) -> None:
        """Several sweeps, and collapsed moves after every other. ``adapt`` resizes the windows."""
        near, energies = self._gram.near, self.energies[self._gram.near]
        if self._part is not None:
            self._z = np.ascontiguousarray(self._part.adjoint(self._residual))
            self._misfit = np.sum(np.abs(self._residual) ** 2, axis=1)
        x, labels = self._x.take(near, axis=1), self._labels.take(near, axis=1)
        sums = np.zeros((*x.shape, 3), x.dtype)
        shared = self._band, self._gram.first, energies
        states = [(*shared, *own) for own in zip(self._z, x, labels, strict=True)]
        for k, state in enumerate(states):
            if perturb and k != self._leader:
                self._perturb(k, state, np.bincount(labels[k], np.abs(x[k]) ** 2).argmax())
        for sweep in range(_SWEEPS):
            for k, state in enumerate(states):
                self._misfit[k] += sweep_gram(*state, sums[k], self._model(k), self._positive)
            if sweep % 2 == 0:
                if adapt:
                    wide = self.widths[labels] * energies / self._noise[:, None] >= WIDE_SLAB
                    self._members = max(wide.sum(axis=1).max(), 1)
                # Swaps between distant columns need one window, which holds only so many members.
                whole = not self._gram.banded and (sweep == 0 or self._members < 0.75 * MEMBERS)
                width = min(len(near) * _WINDOW_MEMBERS // self._members, _WIDEST_WINDOW)
                for k, state in enumerate(states):
                    self._move(k, state, [(0, len(near))] if whole else self._windows(width))
            self._labels[:, near] = labels
            self._redraw_parameters()
            large = self.widths[self._labels] * self.energies >= LARGE * self._noise[:, None]
            self.supports += [row.nonzero()[0].astype(np.int32) for row in large]
        if self._part is not None:
            self._residual -= self._part.forward(x - self._x[:, near])
        self._x[:, near] = x
        self._sums[:, near] += sums / _SWEEPS

    def _perturb(self, chain: int, state: tuple[Array, ...], slab: np.intp) -> None:
        """Crowd x with entries from this slab, and thin them out again.

        A cluster of spikes can be mimicked by a few others, and the way from one support to the
        other leads through their union. The posterior rarely goes there, but a dense prior does.
        """
        for share in _CROWDED_SHARES:
            shares = np.full(len(self.widths), 1e-9)
            shares[slab], shares[0] = share, 1 - share
            self._move(chain, state, self._windows(_CROWDED_WINDOW), shares)

    def _move(
        self,
        chain: int,
        state: tuple[Array, ...],
        windows: list[tuple[int, int]],
        shares: Array | None = None,
    ) -> None:
        """A collapsed move in each window, under other ``shares`` if they are given."""
        rest = self._model(chain, shares), self._positive
        self._misfit[chain] += sum(move_window(state, *window, *rest) for window in windows)

    def _windows(self, width: int) -> list[tuple[int, int]]:
        """The near columns in runs of this width, whose ends fall anew each time."""
        n = len(self._gram.near)
        return list(pairwise([0, *range(1 + self._rng.integers(width), n, width), n]))

    def _redraw_parameters(self) -> None:
        """The noise variance and the prior's shares, unless they are known."""
        noise, parts = np.full(_CHAINS, self._noise_var or 0.0), 1 + self._complex
        if self._noise_var is None:
            # The prior is flat in σ². One flat in log σ² lets a wide A fit y exactly, for ever.
            dof = max(parts * self._A.shape[0] - 2, 1)
            noise = parts * self._misfit / self._rng.chisquare(dof, _CHAINS)
            noise = np.minimum(noise, 4 * self._power)
        self._noise = np.maximum(noise, self._least_noise)
        counts = np.array([np.bincount(row, minlength=len(self.widths)) for row in self._labels])
        self._shares = self._slabs.draw_shares(counts, self._rng)
        self.noises.append(self._noise)
        self.misfits.append(self._misfit.copy())
        self.shares.append(self._shares)
