"""``oamp ber``."""

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from oamp.cli.commands.detect import ConstellationOption, points_file, read_constellation
from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.report import JsonFlag, report

_MOST_LEVELS = 1000


def command(
    channel: Annotated[
        str,
        typer.Argument(
            help="ANTENNASxSTREAMS for Rayleigh fading, or a file of (..., antennas, streams)."
        ),
    ],
    constellation: ConstellationOption,
    snr: Annotated[str, typer.Option(metavar="DB", help="FIRST:LAST:STEP, or a list: 10,15,20.")],
    detectors: Annotated[
        str, typer.Option(help="Methods, each with an effort if wanted: ep,ep:high,oamp,lmmse.")
    ] = "ep,oamp,lmmse",
    correlation: Annotated[float, typer.Option(help="Kronecker correlation at both ends.")] = 0.0,
    vectors: Annotated[int, typer.Option(min=1, help="Vectors at each SNR.")] = 10_000,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write CSV here.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the curves (.png, .pdf, .svg).")] = None,
    store: Annotated[
        Path | None, typer.Option(help="Keep trials in this file, to resume or extend the sweep.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds every draw.")] = 0,
    workers: Annotated[int, typer.Option(help="Local processes; -1 is one for each core.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate MIMO symbol and bit error rates against SNR, with 95% confidence intervals."""
    levels = _levels(snr)

    from oamp import io, mimo

    size = re.fullmatch(r"(\d+)[x×](\d+)", channel.lower())
    inputs = [None if size else channel, points_file(constellation)]
    check_outputs(inputs=inputs, figures=[plot], others=[output, store])
    if output and output.suffix.lower() != ".csv":
        raise ValueError(f"{output}: the name must end in .csv")
    model = (int(size[1]), int(size[2])) if size else io.read_array(channel, dense=True, prefer="H")
    link = mimo.Link(model, read_constellation(constellation), correlation=correlation)
    names = [name.strip() for name in detectors.split(",")]
    with progress("simulating") as advance:
        rates = mimo.error_rates(
            link,
            levels,
            detectors=names,
            vectors=vectors,
            progress=advance,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            store=store,
        )
    if output:
        rates.write_table(output)
    if plot:
        rates.plot(plot)
    if as_json:
        report({"link": link, "rows": [asdict(row) for row in rates.rows]}, as_json=True)
        return
    typer.echo(f"{link}; {rates.rows[0].vectors} vectors at each SNR")
    typer.echo(f"{'detector':<12}{'SNR, dB':>7}  {'SER (95% interval)':<31}BER (95% interval)")
    for row in rates.rows:
        typer.echo(
            f"{row.detector:<12}{row.snr_db:>7g}  "
            f"{row.ser:.2e} ({row.ser_low:.2e}, {row.ser_high:.2e})  "
            f"{row.ber:.2e} ({row.ber_low:.2e}, {row.ber_high:.2e})"
        )


def _levels(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        raise ValueError(f"--snr takes FIRST:LAST:STEP or a list as 10,15, not {text!r}") from None
    if not 0 < count <= _MOST_LEVELS:
        raise ValueError(f"--snr {text} must give between 1 and {_MOST_LEVELS} values")
    return [round(first + index * step, 9) for index in range(count)]
