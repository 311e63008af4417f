"""The long-memory matched filter of Memory AMP (Liu, Huang and Kurkoski, 2022)."""

import numpy as np

from oamp._types import Array
from oamp._vectors import combine, inner
from oamp.linear.problem import Problem
from oamp.message import Fit, Message

_MIXED = 3  # how many of the latest inputs are mixed for the least residual


class MemoryStep:
    """A de-correlated step that takes one relaxation sweep towards LMMSE in each iteration.

    It costs three products an iteration, and keeps every past input and residual.

    Notes
    -----
    With G = AAᴴ, c the centre of its spectrum, and z_t = y − A s_t::

        u_t = (c − G) u_{t−1} / (c + σ²/v) + ξ z_t  =  Σ P_i(G) z_i
        r = (Aᴴ u_t + Σ p_i s_i) / Σ p_i,     p_i = tr(G P_i(G)) / N

    The p_i de-correlate r from the errors of all past inputs, and ξ minimises τ². Each
    polynomial P_i is kept as its values on the spectrum, where its moments would overflow.
    """

    by_row = ("problem", "risk", "_inputs", "_residuals", "_levels", "_polynomials", "_u", "_back")

    def __init__(self, problem: Problem) -> None:
        self.problem, rows = problem, len(problem.y)
        self.spectrum = problem.system.resolvent("memory").spectrum
        self.risk = problem.level
        self._inputs: list[Array] = []
        self._residuals: list[Array] = []
        self._levels = np.empty((rows, 0, 0))  # z_iᴴ z_j / M
        self._polynomials = np.empty((rows, 0, len(self.spectrum.eigenvalues)))

    def __call__(self, s: Message, z: Message) -> Fit:
        problem, A, values = self.problem, self.problem.system.A, self.spectrum.eigenvalues
        self._remember(s.mean, problem.residual(s.mean, z))
        self.risk = np.maximum(self._levels[:, -1, -1:], problem.least_noise)
        noise_var = problem.noise_beside(self.risk, s.var, z)
        to_x = problem.power / problem.level
        noise = np.clip(self.risk - s.var / to_x / 4, problem.least_noise, noise_var)
        covariance = (self._levels - noise[..., None]) * to_x[..., None]
        centre = (1.02 * values.max() + values.min()) / 2
        relax = 1 / (centre + noise / np.maximum(covariance[:, -1, -1:], problem.least_var))
        aged = self._polynomials * (relax * (centre - values))[:, None]
        xi, shares, tau = self._weigh(aged, covariance, noise)

        residual = self._residuals[-1]
        if len(self._inputs) == 1:
            self._u: Array = residual
        else:
            pushed = A.forward(self._back).astype(residual.dtype, copy=False)
            self._u = combine((relax * centre, self._u), (-relax, pushed), (xi, residual))
        self._back: Array = A.adjoint(self._u).astype(s.mean.dtype, copy=False)
        total = shares.sum(axis=1, keepdims=True)
        r = combine((1 / total, self._back), (shares[:, -1:] / total, self._inputs[-1]))
        for i, past in enumerate(self._inputs[:-1]):
            r = combine((1, r), (shares[:, i : i + 1] / total, past))
        return Fit(Message(r, np.maximum(tau, problem.least_var)), self.risk, noise_var)

    def _remember(self, s: Array, z: Array) -> None:
        """Store the mix of s, whose residual is z, and the last inputs that has the least."""
        if self._inputs:
            inputs, residuals = self._inputs[1 - _MIXED :], self._residuals[1 - _MIXED :]
            gaps = [past - z for past in residuals]
            normal = np.stack([np.hstack([inner(a, b) for a in gaps]) for b in gaps], axis=1)
            pull = np.stack([-inner(gap, z) for gap in gaps], axis=1)
            # The ridge keeps s when the residuals differ by no more than their sampling error.
            ridge = 1e-3 * np.trace(normal, axis1=1, axis2=2) + 20 * self.risk[:, 0]
            mix = np.linalg.solve(normal + ridge[:, None, None] * np.eye(len(gaps)), pull)
            new = s
            for i, (past, gap) in enumerate(zip(inputs, gaps, strict=True)):
                s = combine((1, s), (mix[:, i], past), (-mix[:, i], new))
                z = combine((1, z), (mix[:, i], gap))
        self._inputs.append(s)
        self._residuals.append(z)
        latest = np.hstack([inner(past, z) for past in self._residuals]) / z.shape[1]
        self._levels = np.pad(self._levels, ((0, 0), (0, 1), (0, 1)))
        self._levels[:, -1] = self._levels[:, :, -1] = latest

    def _weigh(self, aged: Array, covariance: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Append the best constant ξ to the aged polynomials; return ξ, the p_i and τ²."""
        values, weights = self.spectrum.eigenvalues, self.spectrum.weights
        old = np.pad(aged, ((0, 0), (0, 1), (0, 0)))
        new = np.zeros_like(old)
        new[:, -1] = 1

        def shares(polynomials: Array) -> Array:
            return polynomials @ (weights * values)

        def error(a: Array, b: Array) -> Array:
            """The covariance of the errors that two sets of polynomials leave, unnormalised."""
            leak = (a * (weights * values**2)) @ b.mT - shares(a)[..., None] * shares(b)[:, None]
            passed = shares(a.sum(axis=1) * b.sum(axis=1))
            return (np.sum(leak * covariance, axis=(1, 2)) + noise[:, 0] * passed)[:, None]

        xi = np.ones_like(noise)
        if aged.shape[1]:
            had, adds = (shares(part).sum(axis=1, keepdims=True) for part in (old, new))
            cross = error(old, new)
            xi = (error(old, old) * adds - cross * had) / (error(new, new) * had - cross * adds)
            xi = np.where(np.isfinite(xi), xi, 1.0)
        self._polynomials = both = old + xi[..., None] * new
        return xi, shares(both), error(both, both) / shares(both).sum(axis=1, keepdims=True) ** 2
