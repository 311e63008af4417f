"""``oamp solve``."""

import math
import re
import time
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import oamp
from oamp.cli.channels import CHANNEL_HELP, parse_channel
from oamp.cli.outputs import check_outputs
from oamp.cli.priors import PRIOR_HELP, parse_prior
from oamp.cli.progress import progress
from oamp.cli.report import JsonFlag, report


class Method(StrEnum):
    AUTO = "auto"
    OAMP = "oamp"
    LMMSE = "lmmse"
    PINV = "pinv"
    MF = "mf"
    CG = "cg"
    MEMORY = "memory"
    AMP = "amp"
    EP = "ep"


def command(
    matrix: Annotated[str, typer.Argument(metavar="A", help="The M x N matrix: FILE[:VARIABLE].")],
    measurements: Annotated[
        str, typer.Argument(metavar="Y", help="M measurements, or M x K for K problems.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write x here (.npy, .npz, .mat, .mtx, .cfl, .csv)."),
    ] = None,
    var: Annotated[
        Path | None, typer.Option(help="Write each entry's error variance here.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw x, the fit and the run here (.png, .pdf, .svg).")
    ] = None,
    shape: Annotated[
        str | None,
        typer.Option(metavar="HxW", help="x is a grid, row by row, whose neighbours may be alike."),
    ] = None,
    prior: Annotated[str | None, typer.Option(help=f"{PRIOR_HELP} Learnt by default.")] = None,
    noise_var: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER|FILE",
            help="The noise variance, or a file with one for each measurement. Learnt by default.",
        ),
    ] = None,
    real: Annotated[
        bool, typer.Option("--real", help="x is real although A or y is complex.")
    ] = False,
    positive: Annotated[
        bool, typer.Option("--positive", help="No entry of x is negative.")
    ] = False,
    channel: Annotated[
        str | None, typer.Option(help=f"If y is not Ax plus Gaussian noise: {CHANNEL_HELP}")
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="The K columns of x are zero in the same places.")
    ] = False,
    groups: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|SIZE",
            help="Entries that are zero together: a file with a label for each, or a size for all.",
        ),
    ] = None,
    method: Annotated[
        Method,
        typer.Option(help="auto chooses and checks; lmmse to memory are OAMP's linear steps."),
    ] = Method.AUTO,
    damping: Annotated[
        float | None, typer.Option(help="The share of each new message to take; 1 is undamped.")
    ] = None,
    max_iter: Annotated[int | None, typer.Option(min=1, help="The most iterations in all.")] = None,
    tol: Annotated[
        float | None, typer.Option(min=0, help="Stop once x changes by less than this fraction.")
    ] = None,
    rows: Annotated[
        int | None, typer.Option(min=1, help="Use only this many first rows of A and y.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recover x from y = Ax + n, with A and y read from files.

    It reads .npy, .npz, .mat, .h5, .mtx, .cfl and text tables. The exit code is 3 if x was written
    but the run did not converge.
    """
    from oamp import io
    from oamp.cli.groups import read_groups
    from oamp.cli.problem import read_inputs
    from oamp.operators import as_operator

    number = _number(noise_var)
    noise_file = noise_var if noise_var and number is None else None
    inputs = [matrix, measurements, noise_file, None if (groups or "").isdecimal() else groups]
    check_outputs(inputs=inputs, arrays=[output, var], figures=[plot])
    grid = _grid(shape)
    options = {"prior": parse_prior(prior), "method": _method(method, damping), "real": real}
    options |= {
        "channel": parse_channel(channel),
        "joint": joint,
        "positive": positive,
        "shape": grid,
    }
    read = read_inputs(matrix, measurements, noise_file, rows)
    A, y, noise = read.A, read.y, read.noise_var if noise_file else number
    if groups is not None:
        options["groups"] = read_groups(groups, A.shape[1], read.columns)
    if grid and math.prod(grid) != A.shape[1]:
        raise ValueError(f"--shape {shape} does not have the {A.shape[1]} entries of x")

    start = time.perf_counter()
    with progress("solving", max_iter if tol == 0 else None) as advance:
        result = oamp.solve(
            A, y, noise_var=noise, max_iter=max_iter, tol=tol, callback=advance, **options
        )
    seconds = time.perf_counter() - start

    if output:
        io.write_array(output, result.x)
    if var:
        io.write_array(var, result.var, name="var")
    fit = as_operator(A) @ result.x  # which does not widen a mapped A
    if plot:
        from oamp.cli.solution_plot import draw

        io.save_figure(draw(result, y, fit, grid if grid and len(grid) == 2 else None), plot)
    fields = {
        "status": result.status,
        "rows": A.shape[0],
        "columns": A.shape[1],
        "method": result.method,
        "iterations": result.iterations,
        "seconds": seconds,
        "prior": _describe(result.prior, as_json),
        **({"channel": _describe(result.channel, as_json)} if result.channel else {}),
        "noise_var": noise_var if noise_file and not as_json else result.noise_var,
        "noise": _noise_law(result.noise, as_json),
        "mse": result.mse,
        **_relative_errors(result, y, fit),
        "output": output if output or as_json else "none; -o FILE saves x",
        "var": var,
        "plot": plot,
    }
    report(fields, as_json=as_json, converged=result.converged)


def _number(noise_var: str | None) -> float | None:
    try:
        number = float(noise_var or "")
    except ValueError:
        return None
    if number < 0:
        raise typer.BadParameter(f"{number} is negative", param_hint="'--noise-var'")
    return number


def _grid(shape: str | None) -> tuple[int, ...] | None:
    if shape is None:
        return None
    if not re.fullmatch(r"\d+([x×,]\d+)*", shape.lower()):
        raise ValueError(f"--shape must be the lengths of x's sides, such as 64x64, not {shape!r}")
    return tuple(map(int, re.findall(r"\d+", shape)))


def _method(method: Method, damping: float | None) -> Any:
    options: dict[str, Any] = {} if damping is None else {"damping": damping}
    match method:
        case Method.AUTO if damping is None:
            return None
        case Method.AUTO | Method.OAMP:
            return oamp.OAMP(**options)
        case Method.AMP:
            return oamp.AMP(**options)
        case Method.EP:
            return oamp.EP(**options)
    return oamp.OAMP(linear=method.value, **options)


def _describe(prior: Any, as_json: bool) -> Any:
    """A prior or channel in full for JSON, and otherwise short enough for one line."""
    if as_json:
        return prior
    if isinstance(prior, tuple):
        return f"learnt for each of {len(prior)} columns"
    text = re.sub(r"\d+\.\d{4,}(e[+-]\d+)?", lambda found: f"{float(found[0]):.3g}", str(prior))
    return text if len(text) <= 160 else f"{type(prior).__name__} (--json has its parameters)"


def _noise_law(law: Any, as_json: bool) -> Any:
    """What was found of noise that is not white: None, or one finding for each column of y."""
    if isinstance(law, tuple):
        return [_noise_law(each, as_json) or (None if as_json else "white") for each in law]
    return asdict(law) if law and as_json else law


def _relative_errors(result: Any, y: Any, fit: Any) -> dict[str, Any]:
    """The estimated ‖x̂ − x‖² / ‖x‖² in dB, and ‖y − A x̂‖ / ‖y‖; NaN where y is zero."""
    import numpy as np

    with np.errstate(divide="ignore", invalid="ignore"):
        power = np.mean(np.square(abs(result.x), dtype=float), axis=0) + result.mse
        misfit, size = (np.linalg.norm(v.astype(complex), axis=0) for v in (y - fit, y))
        residual = None if result.channel else misfit / size  # which a channel makes meaningless
        return {"estimated_nmse_db": 10 * np.log10(result.mse / power), "residual": residual}
