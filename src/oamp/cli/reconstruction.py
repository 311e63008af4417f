"""The options and the summary that ``oamp image`` and ``oamp mri`` share."""

import math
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


def finish(
    result: Any,
    facts: dict[str, Any],
    seconds: float,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Report a reconstruction, and exit with the code for its status."""
    power = float((abs(result.x).astype(float) ** 2).mean()) + result.mse
    fields = {
        "status": result.status,
        "shape": result.x.shape,
        **facts,
        "iterations": result.iterations,
        "seconds": seconds,
        "noise_var": result.noise_var,
        "mse": result.mse,
        "nmse_db": 10 * math.log10(result.mse / power) if result.mse else None,
        "output": output if output or as_json else "none; -o FILE saves the image",
        "plot": plot,
    }
    report(fields, as_json=as_json, converged=result.converged)
