"""``oamp detect``."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oamp.cli.outputs import check_outputs
from oamp.cli.report import JsonFlag, report

if TYPE_CHECKING:
    from oamp._types import Array
    from oamp.mimo import AFDM, OTFS, Detection

_NEAR = 0.01  # --sent may be rounded to this share of the largest point, as in a text file
_POINTS = "bpsk, qpsk, 16qam, 64qam, 256qam or 1024qam (3GPP), or a file of points."
ConstellationOption = Annotated[str, typer.Option("--constellation", "-c", help=_POINTS)]


def command(
    channels: Annotated[
        str, typer.Argument(metavar="H", help="(..., antennas, streams): FILE[:VARIABLE].")
    ],
    received: Annotated[str, typer.Argument(metavar="Y", help="(..., antennas).")],
    constellation: Annotated[
        str,
        typer.Option("--constellation", "-c", help=f"{_POINTS} With commas, one for each stream."),
    ],
    noise_var: Annotated[
        str,
        typer.Option(
            metavar="NUMBER|FILE",
            help="The complex noise variance, or a file of variances or covariances.",
        ),
    ],
    channel_var: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER|FILE",
            help="H is an estimate with this error variance; a file's array broadcasts to H.",
        ),
    ] = None,
    precoder: Annotated[
        str | None,
        typer.Option(
            metavar="otfs:M,N|afdm:N[,C1[,C2]]|FILE",
            help="The symbols pass through this unitary map before H, which may then be sparse.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write everything to .npz or .mat, or else symbols."),
    ] = None,
    llr: Annotated[Path | None, typer.Option(help="Write the LLRs, ln P(1)/P(0), here.")] = None,
    bits: Annotated[Path | None, typer.Option(help="Write the bits here.")] = None,
    method: Annotated[str, typer.Option(help="ep, oamp or lmmse.")] = "ep",
    effort: Annotated[str, typer.Option(help="low, normal, high or max.")] = "normal",
    prior_llr: Annotated[
        str | None, typer.Option(metavar="FILE", help="Prior LLRs, (..., streams, bits).")
    ] = None,
    sent: Annotated[
        str | None, typer.Option(metavar="FILE", help="The symbols sent, to count errors.")
    ] = None,
    batch_last: Annotated[
        bool,
        typer.Option("--batch-last", help="Every array has its batch axes last, as in MATLAB."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Detect MIMO symbols in y = Hx + n, with H and y read from files.

    Files for --llr and --bits hold each vector's bits in one row, stream by stream.
    """
    import numpy as np

    from oamp import io, mimo
    from oamp.io.write import ARCHIVE_SUFFIXES

    noise_file = None if _is_number(noise_var) else noise_var
    error_file = None if channel_var is None or _is_number(channel_var) else channel_var
    listed, waveform = _listed(constellation), _waveform(precoder or "")
    inputs = [
        channels,
        received,
        noise_file,
        error_file,
        prior_llr,
        sent,
        None if waveform else precoder,
        *map(points_file, listed),
    ]
    check_outputs(inputs=inputs, arrays=[output, llr, bits])

    def read(source: str, name: str, core: int) -> Any:
        array = io.read_array(source, dense=not (precoder and name == "H"), prefer=name)
        return _rotate(array, core) if batch_last and isinstance(array, np.ndarray) else array

    def laid_out(array: Any, core: int) -> Any:
        return _rotate(array, array.ndim - core) if batch_last else array

    H, y = read(channels, "H", 2), read(received, "y", 1)
    if H.ndim >= 2 and y.ndim >= 2 and y.shape[-1] != H.shape[-2]:
        if y.shape == (H.shape[-2], 1):
            y = y[:, 0]
        elif not batch_last and y.shape[0] == H.shape[0]:
            raise ValueError(
                f"y of shape {y.shape} does not end in the antennas of H, {H.shape}; "
                "if antennas come first, add --batch-last"
            )
    noise: Any = float(noise_var) if noise_file is None else read(noise_file, "noise_var", 0)
    if noise_file and noise.size == 1:
        noise = noise.item()
    elif noise_file and y.ndim == 2 and noise.shape in ((1, len(y)), (len(y), 1)):
        noise = noise.ravel()
    elif noise_file and batch_last and noise.shape[:2] == y.shape[-1:] * 2:
        noise = _rotate(noise, 2)
    priors = None if prior_llr is None else read(prior_llr, "prior_llr", 2)
    truth = None if sent is None else read(sent, "x", 1)
    points = [read_constellation(each) for each in listed]
    error: Any = read(error_file, "channel_var", 2) if error_file else channel_var
    if error is not None and np.size(error) == 1:
        error = np.asarray(error).item() if error_file else float(error)
    unitary = io.read_array(precoder, prefer="U") if precoder and not waveform else waveform

    start = time.perf_counter()
    found = mimo.detect(
        H,
        y,
        noise,
        constellation=points if len(points) > 1 else points[0],
        method=method,
        effort=effort,
        prior_llr=priors,
        channel_var=error,
        precoder=unitary,
    )
    fields = {
        "vectors": found.symbols.size // H.shape[-1],
        "antennas": H.shape[-2],
        "streams": H.shape[-1],
        "method": method,
        "effort": effort,
        "seconds": time.perf_counter() - start,
        "expected_ber": _expected_ber(found),
        **({} if truth is None else _count_errors(found, truth)),
    }

    if output and output.suffix.lower() in ARCHIVE_SUFFIXES:
        cores = {"symbols": 1, "indices": 1, "bits": 2, "llr": 2}
        cores |= {"extrinsic": 2} if prior_llr else {}
        io.write_arrays(
            output, {key: laid_out(getattr(found, key), cores[key]) for key in cores}, keep=True
        )
    elif output:
        io.write_array(output, laid_out(found.symbols, 1), name="symbols")
    for name, path in ("llr", llr), ("bits", bits):
        if path:
            array = getattr(found, name)
            rows = array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])
            io.write_array(path, laid_out(rows, 1), name=name)
    report(fields, as_json=as_json)


def points_file(constellation: str) -> str | None:
    """The option's value if it names a file, which a constellation's name never does."""
    return constellation if "." in constellation else None


def read_constellation(constellation: str) -> "str | Array":
    from oamp.io import read_array

    if not points_file(constellation):
        return constellation
    return read_array(constellation, dense=True, prefer="points").squeeze()


def _listed(constellation: str) -> list[str]:
    """The constellations between commas, unless the whole names a file."""
    if Path(constellation.rpartition(":")[0] or constellation).is_file():
        return [constellation]
    return [each.strip() for each in constellation.split(",")]


def _waveform(precoder: str) -> "OTFS | AFDM | None":
    """The operator that the option names, or None if it names a file."""
    from oamp import mimo

    name, _, listed = precoder.lower().partition(":")
    if name not in ("otfs", "afdm"):
        return None
    try:
        size, *rest = listed.split(",")
        if name == "otfs":
            return mimo.OTFS(int(size), *map(int, rest))
        return mimo.AFDM(int(size), *map(float, rest))
    except (TypeError, ValueError):
        raise ValueError(
            f"--precoder must be like otfs:64,16 or afdm:1024,0.004, or a file, not {precoder!r}"
        ) from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _rotate(array: "Array", count: int) -> "Array":
    """Move the first `count` axes to the end."""
    return array.transpose(*range(count, array.ndim), *range(min(count, array.ndim)))


def _expected_ber(found: "Detection") -> float | None:
    """The bit error rate that the LLRs themselves imply."""
    import numpy as np

    total, count = 0.0, 0
    for k, constellation in enumerate(found.constellations):
        odds = np.exp(-np.abs(found.llr[..., k, : constellation.bits_per_symbol]), dtype=float)
        total, count = total + (odds / (1 + odds)).sum(), count + odds.size
    return total / count if count else None


def _count_errors(found: "Detection", sent: "Array") -> dict[str, float]:
    import numpy as np
    from scipy.spatial import KDTree

    if sent.squeeze().shape != found.symbols.squeeze().shape:
        raise ValueError(f"--sent has shape {sent.shape}, and the symbols {found.symbols.shape}")
    sent, wrong, flipped, bits = sent.reshape(found.symbols.shape), 0, 0, 0
    for k, constellation in enumerate(found.constellations):
        points, labels, own = constellation.points, constellation.labels, sent[..., k].ravel()
        tree = KDTree(np.column_stack([points.real, points.imag]))
        gaps, indices = tree.query(np.column_stack([own.real, own.imag]))
        if (gaps > _NEAR * np.abs(points).max()).any():
            raise ValueError("--sent holds values that are not points of the constellation")
        decided = found.indices[..., k].ravel()
        wrong += int((indices != decided).sum())
        flipped += int((labels[indices] != labels[decided]).sum())
        bits += own.size * constellation.bits_per_symbol
    return {
        "symbol_errors": wrong,
        "ser": wrong / max(sent.size, 1),
        "bit_errors": flipped,
        "ber": flipped / max(bits, 1),
    }
