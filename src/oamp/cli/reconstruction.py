"""The options and the summary that ``oamp image`` and ``oamp mri`` share."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from oamp.cli.report import report

NoiseVar = Annotated[
    float | None,
    typer.Option(min=0, help="The noise variance of one measurement. Estimated by default."),
]
MaxIter = Annotated[int, typer.Option(min=1, help="The most iterations.")]
Tol = Annotated[
    float | None, typer.Option(min=0, help="Stop once x changes by less than this fraction.")
]
EffortName = Annotated[
    str,
    typer.Option(
        metavar="normal|high", help="high adds a slower denoiser that is better on texture."
    ),
]


def parse_shape(shape: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([x×,]\d+){1,2}", shape.lower()):
        raise ValueError(f"--shape must be like 64x64 or 64x64x3, not {shape!r}")
    return tuple(map(int, re.findall(r"\d+", shape)))


def finish(
    result: Any,
    facts: dict[str, Any],
    seconds: float,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Report a reconstruction, and exit with the code for its status."""
    import numpy as np

    mse = float(np.mean(result.mse))
    power = float((abs(result.x).astype(float) ** 2).mean()) + mse
    fields = {
        "status": result.status,
        "shape": result.x.shape,
        **facts,
        "iterations": result.iterations,
        "seconds": seconds,
        "noise_var": result.noise_var,
        "mse": result.mse,
        "nmse_db": 10 * math.log10(mse / power) if mse else None,
        "mse_is_lower_bound": result.mse_is_lower_bound,
        "output": output if output or as_json else "none; -o FILE saves the image",
        "plot": plot,
    }
    report(fields, as_json=as_json, converged=result.converged)
