"""Pictures, as (height, width) or (height, width, 3) arrays on a scale of 0 to 1."""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from oamp.io.atomic import atomic_path
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source
from oamp.result import Array

FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".gif": "GIF",
    ".webp": "WEBP",
    ".pbm": "PPM",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95}, "WEBP": {"lossless": True}}
_TIFF_BITS, _TIFF_COMPRESSION, _TIFF_PHOTOMETRIC = 258, 259, 262
_TIFF_PLANES, _TIFF_SAMPLE_FORMAT = 284, 339


def read(source: Source) -> Array:
    source.allow("frame")
    with _open(source) as picture:
        if picture.format == "PNG":
            _verify(source)
        if picture.format == "TIFF":
            _refuse_misread_tiff(picture)
        pixels, alpha = _pixels(picture, source)
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    if alpha is not None and (alpha < 1).any():
        warnings.warn(f"{source.path}: transparent parts are read as white", stacklevel=2)
        alpha = alpha if pixels.ndim == 2 else alpha[..., None]
        pixels = pixels * alpha + (1 - alpha)
    return np.ascontiguousarray(pixels)


def _open(source: Source) -> Any:
    """The picture at the wanted frame, not yet decoded."""
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            picture = Image.open(source.path, formats=sorted(set(FORMATS.values())))
    except UnidentifiedImageError:
        raise ReadError(
            "it is damaged, or a kind of picture that cannot be read; save it as PNG"
        ) from None
    except Image.DecompressionBombError as error:
        raise MemoryError(f"the picture is too large to read ({error})") from None
    try:
        # A camera's JPEG may carry previews as further frames.
        frames = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
        frame = source.integer("frame")
        if not 1 <= (frame or 0) <= frames and (frames > 1 or frame is not None):
            raise ReadError(f"it has frames 1 to {frames}; pick one, as in {source.path}:frame=1")
        if frames > 1:
            picture.seek((frame or 1) - 1)
        check_size((picture.height, picture.width, len(picture.getbands())), 8)
    except BaseException:
        picture.close()
        raise
    return picture


def _verify(source: Source) -> None:
    """Test a PNG's checksums, which decoding skips."""
    from PIL import Image

    with Image.open(source.path, formats=["PNG"]) as picture:
        picture.verify()


def _refuse_misread_tiff(picture: Any) -> None:
    """Pillow decodes these kinds to wrong values without complaint."""
    tags = picture.tag_v2
    bits, unsigned = tags.get(_TIFF_BITS, (1,)), tags.get(_TIFF_SAMPLE_FORMAT, (1,))[0] == 1
    if len(bits) > 1 and bits[0] > 8 and tags.get(_TIFF_PLANES) == 2:
        kind = "16-bit colours in separate planes"
    elif not unsigned and bits[0] == 8:
        kind = "signed 8-bit values"
    elif (
        picture.mode in ("F", "I") and tags.prefix == b"MM" and tags.get(_TIFF_COMPRESSION, 1) != 1
    ):
        kind = "compressed big-endian signed or 32-bit values"
    else:
        return
    raise ReadError(f"a TIFF of {kind} cannot be read; save it as PNG or .npy")


def _upright(picture: Any) -> Any:
    from PIL import ImageOps

    picture.load()
    return ImageOps.exif_transpose(picture)


def _pixels(picture: Any, source: Source) -> tuple[Array, Array | None]:
    """The grey or colour values, and the opacity if there is any."""
    tags = getattr(picture, "tag_v2", {})
    layout = _layout(picture.tile[0][3]) if picture.tile else ""
    if picture.mode == "F":
        return np.asarray(_upright(picture), float), None
    if picture.mode.startswith("I"):
        values = np.asarray(_upright(picture))
        bits = tags.get(_TIFF_BITS, (16,))[0]
        signed = tags.get(_TIFF_SAMPLE_FORMAT, (1,))[0] == 2
        clear = picture.info.get("transparency")
        grey = (values if signed else values.astype(np.uint32)) / (2 ** (bits - signed) - 1)
        if tags.get(_TIFF_PHOTOMETRIC) == 0:  # zero is white
            grey = 1 - grey
        return grey, None if clear is None else (values != clear).astype(float)
    if layout == "LA;16B":
        channels = _decode_as(source, "RGBA").view(">u2") / 65535
    elif layout[:-1] in ("RGB;16", "RGBA;16"):
        # Pillow keeps only the high byte of 16-bit colour. Told the other byte order, it keeps
        # the low one.
        little = layout[-1] == "L" or (layout[-1] == "N" and sys.byteorder == "little")
        low = _decode_as(source, layout[:-1] + ("B" if little else "L"))
        channels = (_decode_as(source, layout) * 256.0 + low) / 65535
    else:
        if picture.format == "PPM" and picture.tile[0][0] == "ppm" and picture.tile[0][3][1] > 255:
            warnings.warn(f"{source.path}: colour PPM is read to 8 bits only", stacklevel=2)
        mode = "L" if picture.mode in ("1", "L", "LA") else "RGB"
        alpha = "A" if picture.has_transparency_data else ""
        channels = np.atleast_3d(np.asarray(_upright(picture).convert(mode + alpha))) / 255
    if channels.shape[2] in (2, 4):
        return channels[..., :-1], channels[..., -1]
    return channels, None


def _layout(arguments: Any) -> str:
    """Pillow's name for the arrangement of the stored bytes."""
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


def _decode_as(source: Source, layout: str) -> Array:
    with _open(source) as picture:
        for i, tile in enumerate(picture.tile):
            arguments = (layout, *tile[3][1:]) if isinstance(tile[3], tuple) else layout
            make = getattr(tile, "_make", tuple)  # a named tuple from Pillow 11 on
            picture.tile[i] = make((*tile[:3], arguments))
        return np.array(_upright(picture))


def write(path: Path, array: Array) -> None:
    from PIL import Image

    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] == 3)) or not array.size:
        raise ValueError(
            f"{path}: a picture has the shape (height, width) or (height, width, 3), "
            f"not {array.shape}; write a .npy file instead"
        )
    kind = FORMATS[path.suffix.lower()]
    if array.dtype == np.uint16 and not (array.ndim == 2 and kind in ("PNG", "TIFF")):
        array = array / 65535
    if array.dtype not in (np.uint8, np.uint16):
        values = np.abs(array) if np.iscomplexobj(array) else array.astype(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{path}: a picture cannot hold NaN or infinity")
        if values.min() < -0.5 or values.max() > 1.5:  # beyond any ringing at an edge
            warnings.warn(
                f"{path}: values from {values.min():.3g} to {values.max():.3g} are clipped to 0..1",
                stacklevel=3,
            )
        array = np.rint(255 * values.clip(0, 1)).astype(np.uint8)
    with atomic_path(path) as temporary:
        Image.fromarray(array).save(temporary, kind, **_SAVE_OPTIONS.get(kind, {}))
