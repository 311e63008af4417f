"""Channels as they are written on the command line."""

from typing import Any

CHANNEL_HELP = (
    "sign[:FLIP,threshold=T], quantised:EDGE,EDGE,..., clipped[:LOW,HIGH], "
    "robust[:SHARE,VARIANCE,...], magnitude or poisson[:OFFSET,link=log|identity]."
)


def parse_channel(text: str | None) -> Any:
    """The channel that ``text`` names, such as ``clipped:-1,1``; None for None or ``gaussian``."""
    if text is None or text.strip().lower() == "gaussian":
        return None
    name, _, rest = text.strip().lower().partition(":")
    words = [word.strip() for word in rest.split(",")] if rest else []
    named = dict(word.split("=", 1) for word in words if "=" in word)
    try:
        return _build(name, [_number(word) for word in words if "=" not in word], named)
    except ValueError as error:
        raise ValueError(f"--channel {text}: {error}") from None


def _build(name: str, values: list[float], named: dict[str, Any]) -> Any:
    from oamp import channels

    match name, values, list(named):
        case "sign", [] | [_], [] | ["threshold"]:
            return channels.Sign(*values, **{key: _number(word) for key, word in named.items()})
        case "quantised" | "quantized", [_, *_], []:
            return channels.Quantised(values)
        case "clipped", [] | [_, _], []:
            return channels.Clipped(*values)
        case "robust", _, [] if len(values) % 2 == 0:
            return channels.Robust(values[::2] or None, values[1::2] or None)
        case "magnitude", [], []:
            return channels.Magnitude()
        case "poisson", [] | [_], [] | ["link"]:
            return channels.Poisson(values[0] if values else None, **named)
    raise ValueError(f"expected {CHANNEL_HELP.rstrip('.')}")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"{word!r} is not a number; expected {CHANNEL_HELP[:-1]}") from None
