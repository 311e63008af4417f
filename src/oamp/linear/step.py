"""The de-correlated linear step of equation (19a), with its estimates of the variances."""

from typing import Any

import numpy as np

from oamp._types import Array
from oamp._vectors import as_column, combine, energy, plain, some
from oamp.linear.problem import Problem
from oamp.message import Fit, Message

TRUST = 20.0  # the weight, in measurements, of the error variance that the denoiser reports


class LinearStep:
    """r = s + W(y − As) with tr(I − WA) = 0, and the variance τ² of r − x.

    Notes
    -----
    In the singular basis the residual z = y − As has independent entries of variance
    v λ² + σ². Each solve therefore gives, at no further cost, one step of Fisher scoring towards
    the maximum-likelihood v and σ². The v that the denoiser passes on counts as a few more
    measurements, which settles what z cannot: a flat spectrum does not tell v from σ², and a
    tiny problem says little of either.
    """

    by_row = ("problem", "resolvent", "noise_var", "v")

    def __init__(self, problem: Problem, linear: str, variance: str) -> None:
        self.problem, self.linear, self.variance = problem, linear, variance
        self.resolvent = problem.system.resolvent(linear).fresh()
        self.noise_var = problem.measured.var

    def __call__(self, s: Message, z: Message) -> Fit:
        problem, residual = self.problem, self.problem.residual(s.mean, z)
        if problem.noise_var is not None:
            self.noise_var = z.var
        reported = v = plain(
            self._from_residual(residual) if self.variance == "residual" else s.var
        )
        for _ in range(3):
            d, response, scored = self._filter(residual, v, reported)
            v, stale = scored, some(abs(np.log(scored / v)) > 1)
            if not stale or self.linear in ("mf", "pinv"):
                break
        trace, tau = self._spectrum._decorrelate(response, v, plain(self.noise_var))
        self.v, self.trace = as_column(v), as_column(trace)
        r = combine((1, s.mean), (1 / trace, d.astype(s.mean.dtype, copy=False)))
        tau = np.maximum(tau, problem.least_var)
        return Fit(Message(r, tau), as_column(self._risk), self.noise_var)

    def _from_residual(self, z: Array) -> Array:
        """Equation (30), kept positive."""
        problem, noise = self.problem, self.noise_var
        excess = np.maximum(energy(z) / z.shape[1] - noise, 1e-6 * noise)
        return excess * (problem.power / problem.level)

    def _filter(self, z: Array, v: Array, reported: Array) -> tuple[Array, Array, Array]:
        """Ŵz for this v, the response of Ŵ's inner factor, and the next v. Learns the noise.

        The variances here are `plain` columns.
        """
        problem, noise = self.problem, plain(self.noise_var)
        spectrum = self.resolvent.spectrum
        shift: Any
        if self.linear == "mf":
            d, misfit = problem.system.A.adjoint(z), plain(energy(z))
            shift, response = 1.0, spectrum._response(None)
        else:
            shift = noise / v
            if self.linear == "pinv":
                shift = np.full_like(v, 1e-8 * spectrum.eigenvalues.min())
            resolvent = self.resolvent.reaching(shift)
            shift, spectrum = np.maximum(shift, resolvent.least_shift), resolvent.spectrum
            d, misfit = resolvent.solve(z, as_column(shift))
            misfit, response = plain(misfit), spectrum._response(shift)
        self._spectrum = spectrum

        # The normal equations for the new v and σ² as multiples of the old, each divided by N.
        m, n = problem.system.shape
        outside = m / n - spectrum._seen  # measurements that only noise reaches
        outside = outside if outside > 1e-9 else 0.0
        passed = response * spectrum.eigenvalues
        unit = spectrum._mean(passed * (passed * v + response * noise)) / spectrum._mean(passed)
        p, q, q_outside = passed * (v / unit), response * (noise / unit), noise / (unit * shift)
        # Generalised cross-validation.
        self._risk = misfit * m / (n * (spectrum._mean(response) * shift + outside)) ** 2
        if self.variance != "ml" and problem.noise_var is not None:
            return d, response, v
        pp, pq = spectrum._mean(p * p) + TRUST / n, spectrum._mean(p * q)
        qq = spectrum._mean(q * q) + outside * q_outside**2 + 1e-3 / n
        on_v = (plain(energy(d)) / unit * (v / unit) + TRUST * reported / v) / n
        on_noise = (misfit / (unit * shift) * q_outside + 1e-3) / n
        factor: Any = 1.0
        if problem.noise_var is None:
            if self.variance == "ml":
                factor = (on_noise - pq / pp * on_v) / (qq - pq / pp * pq)
            else:
                factor = (on_noise - pq) / qq
            learnt = np.maximum(noise * np.maximum(factor, 0.1), plain(problem.least_noise))
            learnt = np.minimum(learnt, 2 * plain(problem.level))
            self.noise_var, factor = as_column(learnt), learnt / noise
        if self.variance == "ml":
            v = np.maximum(v * np.maximum((on_v - pq * factor) / pp, 0.1), plain(problem.least_var))
        return d, response, v
