"""Priors as they are written on the command line."""

import math
import re
from typing import Any

PRIOR_HELP = (
    "bg:RHO[,VAR] (Bernoulli-Gaussian), nonneg:RHO[,VAR], gaussian[:VAR], bpsk, qpsk, 16qam, "
    "64qam, ..., discrete:P1,P2,... or soft[:THRESHOLD]."
)

_ALIASES = {"bernoulli-gaussian": "bg", "non-negative": "nonneg", "nonnegative": "nonneg"}


def parse_prior(text: str | None) -> Any:
    """The prior that ``text`` names, such as ``bg:0.1``; None for None or ``auto``."""
    if text is None or text.strip().lower() == "auto":
        return None
    name, _, rest = text.strip().lower().partition(":")
    words = re.split("[,:]", rest) if rest else []
    try:
        return _build(_ALIASES.get(name, name), words)
    except ValueError as error:
        raise ValueError(f"--prior {text}: {error}") from None


def _build(name: str, words: list[str]) -> Any:
    from oamp import priors

    if name == "discrete" and len(words) > 1:
        points = [_number(word) for word in words]
        real = not any(point.imag for point in points)
        return priors.Discrete([point.real for point in points] if real else points)
    values = [_real(word) for word in words]
    order = re.fullmatch(r"(\d+)-?qam|qam-?(\d+)", "4qam" if name == "qpsk" else name)
    match name, values:
        case "bg", [rho, *var] if len(var) < 2:
            return priors.BernoulliGaussian(rho, *var)
        case "nonneg", [rho, *var] if len(var) < 2:
            return priors.NonNegative(rho, *var)
        case "gaussian", []:
            return priors.Gaussian()
        case "gaussian", [power]:
            return priors.Gaussian(var=power)
        case "soft", [] | [_]:
            return priors.SoftThreshold(*values)
        case "bpsk", []:
            return priors.Discrete.bpsk()
        case _, [] if order:
            return priors.Discrete.qam(int(order[1] or order[2]))
    raise ValueError(f"expected {PRIOR_HELP.rstrip('.')}")


def _number(word: str) -> complex:
    try:
        value = complex(re.sub("i$", "j", word.strip()))
    except ValueError:
        value = math.nan
    if not math.isfinite(abs(value)):
        raise ValueError(f"{word!r} is not a finite number")
    return value


def _real(word: str) -> float:
    if (value := _number(word)).imag:
        raise ValueError(f"{word!r} is not a real number")
    return value.real
