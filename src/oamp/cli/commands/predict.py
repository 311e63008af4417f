"""``oamp predict``: what error to expect, and how many measurements it takes."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from oamp.cli.channels import CHANNEL_HELP, parse_channel
from oamp.cli.priors import PRIOR_HELP, parse_prior
from oamp.cli.report import JsonFlag, report

_LARGE = 100_000  # stands for N when only M/N is given
_BOUNDS = {"bayes_optimal": "Bayes-optimal", "genie": "genie"}
_STILL_FALLING = "the error is still falling; raise --iterations"
_OUT_OF_REACH = "out of reach at any M/N"


class Kind(StrEnum):
    iid = "iid"
    orthogonal = "orthogonal"


class Method(StrEnum):
    oamp = "oamp"
    lmmse = "lmmse"
    pinv = "pinv"
    mf = "mf"
    amp = "amp"


def command(
    matrix_file: Annotated[
        str | None, typer.Argument(metavar="[A]", help="A matrix file; or describe one by options.")
    ] = None,
    *,
    prior: Annotated[str, typer.Option(help=PRIOR_HELP)],
    snr: Annotated[float | None, typer.Option(help="E|Ax|² / E|n|² in dB.")] = None,
    noise_var: Annotated[
        float | None, typer.Option(help="E|n|² per measurement. By default there is no noise.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(help=f"What follows the noise, if anything: {CHANNEL_HELP}")
    ] = None,
    ratio: Annotated[float | None, typer.Option(help="M/N.")] = None,
    m: Annotated[int | None, typer.Option("-m", min=1, help="Measurements.")] = None,
    n: Annotated[
        int | None, typer.Option("-n", min=1, help="Unknowns. Adds counts that do in most draws.")
    ] = None,
    matrix: Annotated[
        Kind | None, typer.Option(help="IID entries (the default), or orthogonal rows as in a DCT.")
    ] = None,
    kappa: Annotated[
        float | None, typer.Option(help="Geometric singular values of this condition number.")
    ] = None,
    target: Annotated[
        float | None, typer.Option(help="Find the measurements needed for this NMSE in dB.")
    ] = None,
    method: Annotated[Method, typer.Option(help="OAMP, its linear step, or AMP.")] = Method.oamp,
    iterations: Annotated[int, typer.Option(min=1, help="How many to predict.")] = 200,
    signal: Annotated[
        str | None, typer.Option(help="The true law of x, if it is not the prior.")
    ] = None,
    complex: Annotated[bool, typer.Option("--complex", help="A complex problem.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the error against iterations and against M/N.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict the error, or the measurements needed, without solving."""
    described = {"--ratio": ratio, "-m": m, "-n": n, "--matrix": matrix, "--kappa": kappa}
    for name, value in (described | {"--target": target}).items():
        _not_both("a matrix file", matrix_file, name, value)
    _not_both("--snr", snr, "--noise-var", noise_var)
    _not_both("--matrix", matrix, "--kappa", kappa)
    _not_both("--ratio", ratio, "-m", m)
    if m is not None:
        if n is None:
            raise ValueError("-m needs -n too")
        ratio = m / n
    if snr is not None and not snr >= -300:
        raise ValueError(f"--snr is in dB and must be at least -300, not {snr}")
    if target is not None and not -250 <= target < 0:
        raise ValueError(f"--target is an NMSE in dB from -250 to below 0, not {target:g}")

    import oamp
    from oamp import theory
    from oamp._checks import positive, variance
    from oamp.cli.outputs import check_outputs

    check_outputs(inputs=[matrix_file], figures=[plot])
    assumed = parse_prior(prior)
    law = parse_prior(signal) or assumed
    if assumed is None:
        raise ValueError(f"a prediction needs a definite --prior: {PRIOR_HELP}")
    if not law.bayesian:
        raise ValueError("soft thresholding is no law for x; give one as --signal")
    spectrum = None
    if matrix_file is not None:
        A = oamp.io.read_array(matrix_file, dense=False, prefer="A")
        spectrum, n, complex = theory.Spectrum.of(A), A.shape[1], complex or A.dtype.kind == "c"
    linear = "lmmse" if method is Method.oamp else method.value
    setting = _Setting(
        law=law,
        snr=snr,
        noise_var=variance(noise_var or 0, "--noise-var"),
        kind=kappa if kappa is not None else matrix or Kind.iid,
        optimal=linear == "lmmse" and law == assumed,
        options={
            "prior": assumed,
            "signal": law,
            "method": oamp.AMP() if method is Method.amp else oamp.OAMP(linear),
            "iterations": iterations,
            "complex": complex,
            "channel": parse_channel(channel),
        },
    )
    if method is Method.amp and (matrix_file or setting.kind is not Kind.iid):
        warnings.warn("AMP's prediction holds only for matrices with IID entries", stacklevel=1)
    if ratio is not None:
        spectrum = setting.spectrum(positive(ratio, "--ratio"))

    fields = {} if spectrum is None else _errors(setting, spectrum, as_json)
    quiet, exact = replace(setting, snr=None, noise_var=0.0), 1e-10 * law.power
    goals: dict[str, tuple[_Setting, Callable[[float], float], float]] = {}
    if not setting.optimal:
        goals["noiseless"] = quiet, cache(quiet.required_ratio), exact
    elif not (setting.channel and matrix_file):  # or it would depend on a family of matrices
        family = {"channel": setting.channel, "spectrum": setting.spectrum}
        threshold = theory.threshold(law, complex=complex, **family)
        goals["noiseless"] = quiet, lambda _: threshold, exact
    if target is not None:
        goals["target"] = setting, cache(setting.required_ratio), law.power * 10 ** (target / 10)
    elif spectrum is None and (noise_var or snr is not None):
        raise ValueError("with noise, give --ratio for the error or --target for the measurements")
    needed = {}
    for name, (problem, ratio_for, mse) in goals.items():
        needed[name] = least = ratio_for(mse)
        fields[f"{name}_ratio"] = least if as_json or least < math.inf else _OUT_OF_REACH
        if least < math.inf:
            count = n and problem.measurements(n, ratio_for, mse)
            unsafe = count == math.inf and not as_json
            fields[f"{name}_measurements"] = (
                "no number is enough in most draws" if unsafe else count
            )
    if plot is not None:
        _draw(plot, setting, spectrum, needed, has_family=matrix_file is None)
    report(fields | {"plot": plot}, as_json=as_json)


def _not_both(one: str, value: Any, other: str, other_value: Any) -> None:
    if value is not None and other_value is not None:
        raise ValueError(f"give {one} or {other}, not both")


@dataclass(frozen=True)
class _Setting:
    """Everything about a problem but its number of measurements."""

    law: Any
    snr: float | None
    noise_var: float
    kind: Kind | float
    optimal: bool
    """Whether the method is the OAMP that the replica equation describes."""
    options: dict[str, Any]

    @property
    def channel(self) -> Any:
        return self.options["channel"]

    def spectrum(self, ratio: float) -> Any:
        """A channel's levels are set for Ax, so under one Ax has the power of x at every M/N."""
        from oamp.theory import Spectrum

        if isinstance(self.kind, Kind):
            found = getattr(Spectrum, self.kind)(ratio)
        else:
            found = Spectrum.geometric(max(round(ratio * _LARGE), 1), _LARGE, self.kind)
        return found._with_unit_rows() if self.channel else found

    def noise(self, spectrum: Any) -> float:
        if self.snr is None:
            return self.noise_var
        return spectrum.gain * self.law.power / spectrum.ratio * 10 ** (-self.snr / 10)

    def path(self, spectrum: Any) -> Any:
        from oamp.theory import predict

        return predict(spectrum, noise_var=self.noise(spectrum), **self.options)

    def mse(self, spectrum: Any) -> Any:
        return self.path(spectrum).mse

    def bounds(self, spectrum: Any) -> dict[str, float]:
        from oamp.theory import fixed_points, genie_bound

        if self.channel:  # the replica equation here is that of Gaussian noise
            return {}
        known = {"prior": self.law, "complex": self.options["complex"]}
        points = fixed_points(spectrum, noise_var=self.noise(spectrum), **known)
        return {
            "limit": points[0].mse,
            "bayes_optimal": next(point.mse for point in points if point.bayes_optimal),
            "genie": genie_bound(spectrum, noise_var=self.noise(spectrum), **known),
        }

    def required_ratio(self, mse: float) -> float:
        from oamp.theory import required_ratio

        return required_ratio(
            mse,
            noise_var=lambda ratio: self.noise(self.spectrum(ratio)),
            spectrum=self.spectrum,
            **self.options,
        )

    def measurements(self, n: int, ratio_for: Callable[[float], float], mse: float) -> float:
        """How many to advise for n unknowns: more than the ratio says, since draws differ."""
        from oamp.priors import Gaussian
        from oamp.theory.finite import safe_measurements

        count = n * (ratio := ratio_for(mse))
        exact = not (self.channel or self.noise_var or self.snr is not None)
        # Exact equations leave a Gaussian x the mean error 1 − M/N at any size, with no threshold.
        if ratio and not (exact and isinstance(self.law, Gaussian)):
            path, complex = self.path(self.spectrum(ratio)), self.options["complex"]
            count = safe_measurements(
                n, ratio_for, mse, path, self.law, complex or self.law.is_complex
            )
        if self.optimal and exact:
            count = min(count, n)  # so many exact equations settle x
        return max(math.ceil(count), 1) if count < math.inf else count

    def nmse_db(self, mse: float) -> float:
        return 10 * math.log10(mse / self.law.power) if mse else -math.inf


def _errors(setting: _Setting, spectrum: Any, as_json: bool) -> dict[str, Any]:
    mse, bounds = setting.mse(spectrum), setting.bounds(spectrum)
    near = (mse <= mse[-1] * 10**0.01) & (mse >= mse[-1] * 10**-0.01)
    settled = max((t + 2 for t in range(len(mse)) if not near[t]), default=1)
    note = None
    if not bounds:
        note = _STILL_FALLING if settled == len(mse) > 1 else None
    elif setting.optimal and bounds["limit"] > bounds["bayes_optimal"]:
        note = "OAMP stalls above the Bayes-optimal error here; take more measurements"
    elif setting.optimal and mse[-1] > 1.1 * bounds["limit"] + 1e-20 * setting.law.power:
        note = _STILL_FALLING
    return {
        "ratio": spectrum.ratio,
        "noise_var": setting.noise(spectrum),
        "mse": mse[-1],
        "nmse_db": setting.nmse_db(mse[-1]),
        "iterations_needed": settled,
        **{f"{name}_nmse_db": setting.nmse_db(bounds[name]) for name in _BOUNDS if bounds},
        "note": note,
        "mse_by_iteration": mse if as_json else None,
    }


def _draw(
    path: Path, setting: _Setting, spectrum: Any, needed: dict[str, float], has_family: bool
) -> None:
    import numpy as np
    from matplotlib.figure import Figure

    from oamp.io import save_figure

    def decibels(values: Any) -> Any:
        return np.maximum([setting.nmse_db(value) for value in values], -150)

    count = (spectrum is not None) + has_family
    figure = Figure(figsize=(5.5 * count, 4), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False)[0]
    if spectrum is not None:
        errors = decibels(setting.mse(spectrum))
        shown = 5 + np.flatnonzero(~np.isclose(errors, errors[-1], 0, 0.01)).max(initial=0)
        panels[0].plot(np.arange(len(errors))[:shown] + 1, errors[:shown], ".-")
        panels[0].set(xlabel="iteration", title=f"M/N = {spectrum.ratio:.4g}")
        panels[0].locator_params("x", integer=True)
    if has_family:
        marks = {f"{name}: {least:.3g}": least for name, least in needed.items() if least < np.inf}
        if spectrum is not None:
            marks[f"given: {spectrum.ratio:.3g}"] = spectrum.ratio
        ratios = np.linspace(0, 1.5 * max(marks.values(), default=0) or 1, 49)[1:]
        spectra = [setting.spectrum(ratio) for ratio in ratios]
        panels[-1].plot(ratios, decibels(setting.mse(s)[-1] for s in spectra), label="predicted")
        bounds = [setting.bounds(s) for s in spectra[1::2]]
        for name, label in _BOUNDS.items() if bounds[0] else ():
            panels[-1].plot(ratios[1::2], decibels(b[name] for b in bounds), "--", label=label)
        for index, (label, ratio) in enumerate(marks.items()):
            panels[-1].axvline(ratio, color=f"C{index + 3}", linestyle=":", label=label)
        panels[-1].set(xlabel="M/N", title="Final error")
        panels[-1].legend(fontsize=8)
    for axes in panels:
        axes.set_ylabel("NMSE, dB")
        axes.grid(alpha=0.3)
    save_figure(figure, path)
