"""Pictures, as (height, width) or (height, width, 3) arrays on a scale of 0 to 1."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.io.atomic import atomic_path
from oamp.io.sizes import check_size
from oamp.io.source import ReadError, Source

FORMATS = {f".{name.lower()}": name for name in ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP")}
FORMATS |= {".jpg": "JPEG", ".tif": "TIFF"} | dict.fromkeys([".pbm", ".pgm", ".ppm", ".pnm"], "PPM")
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {"JPEG": {"quality": 95}, "WEBP": {"lossless": True}}
_ORIENTATION = 274  # in EXIF and TIFF
_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE = range(4)  # TIFF's photometric interpretations
_PREMULTIPLIED, _ALPHA = 1, 2  # its extra samples
_DEEP_PNG = re.compile(rb"(?s)\x89PNG.{20}\x10")
_DEEP_PPM = re.compile(rb"P[36](?:(?:\s|#.*)+(\d+)){3}")

# Colours and opacity, each (height, width, channels), and the orientation to apply.
_Decoded = tuple[Array, Array, int]


def read(source: Source, start: bytes) -> Array:
    is_tiff = start[:2] in (b"II", b"MM")
    source.allow("frame", *["channel"] * is_tiff)
    decoded = _read_tiff(source) if is_tiff else None
    pixels, alpha, orientation = decoded or _read_by_pillow(source, start)
    if (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    if (alpha < 1).any():
        warnings.warn(f"{source.path}: transparent parts are read as white", stacklevel=2)
        pixels = pixels * alpha + (1 - alpha)
    pixels = pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    pixels = pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def _pick(source: Source, option: str, count: int) -> int:
    """The position of the frame or channel to read, which must be named if there are several."""
    number = source.integer(option)
    if not 1 <= (number or 0) <= count and (count > 1 or number is not None):
        example = source.spelled(f"{option}=1")
        raise ReadError(f"it has {option}s 1 to {count}; pick one, as in {example}")
    return (number or 1) - 1


def _tiff_frame(source: Source, file: Any) -> tuple[Any, Callable[[], Array]]:
    """The page that describes the frame to read, and a function that gives its samples."""
    first = file.pages.first
    # ImageJ and MetaMorph may describe only the first frame, and store the others after it.
    stack = file.series[0] if len(file.pages) == 1 and first.is_contiguous else None
    frames = stack.size // first.size if stack and stack.dataoffset else len(file.pages)
    if frames < (file.imagej_metadata or {}).get("images", 0) and first.samplesperpixel == 1:
        raise ReadError("it is truncated: it has fewer frames than its description says")
    frame = _pick(source, "frame", frames)
    if frame < len(file.pages):
        page = file.pages[frame].aspage()
        return page, partial(page.asarray, squeeze=False, maxworkers=1)
    file.filehandle.seek(file.series[0].dataoffset + frame * first.nbytes)
    samples = file.filehandle.read_array(file.byteorder + first.dtype.char, first.size)
    return first, lambda: samples.reshape(first.shaped)


def _read_tiff(source: Source) -> _Decoded | None:
    """None for what is left to Pillow: one bit a pixel, and colours to convert, such as CMYK."""
    import tifffile

    with tifffile.TiffFile(source.path) as file:
        page, samples = _tiff_frame(source, file)
        check_size(page.shaped, 8)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > source.path.stat().st_size or page.imagedepth > 1:
            raise ReadError("it is truncated, or a volume and not a picture")
        picked = "channel" in source.options
        if page.bitspersample == (8 if page.photometric > _PALETTE else 1) and not picked:
            return None
        colours = 3 if page.photometric == _RGB else 1
        extra = page.extrasamples[0] if page.extrasamples else None
        transparent = extra in (_PREMULTIPLIED, _ALPHA)
        if page.photometric > _PALETTE:
            raise ReadError("its channels are neither grey nor RGB; save it as PNG or .npy")
        values = np.moveaxis(samples()[:, 0], 0, -1)
        values = values.reshape(*values.shape[:2], -1)
        others, count = values[..., colours + transparent :], values.shape[2]
        if picked:
            values = values[..., [_pick(source, "channel", count)]]
            colours, extra, transparent = 1, None, False
        elif (others != others[:1, :1]).any():  # a constant one is padding
            remedy = f"pick one, as in {source.spelled(f'channel={count}')}"
            if colours == 1:
                raise ReadError(f"its {count} channels are neither grey nor RGB; {remedy}")
            message = f"{source.path}: of its {count} channels, only RGB is read; or {remedy}"
            warnings.warn(message, stacklevel=2)
        if page.photometric == _PALETTE and page.colormap is not None:
            # Some writers fill only the high byte of a 16-bit entry, and some only the low one.
            shades = page.colormap.T
            top = 255 if shades.max() < 256 else 65535 if (shades & 255).any() else 255 << 8
            pixels = shades[values[..., 0].astype(int)] / top
        if values.dtype.kind in "biu":
            values = values / (2 ** (page.bitspersample - (values.dtype.kind == "i")) - 1)
        if page.photometric != _PALETTE:
            pixels = values[..., :colours].astype(np.result_type(values, float))
        alpha = values[..., colours : colours + transparent]
        if extra == _PREMULTIPLIED:
            pixels = pixels / np.where(alpha > 0, alpha, 1)
        if page.photometric == _WHITE_IS_ZERO and page.sampleformat == 1:
            pixels = 1 - pixels
        return pixels, alpha, page.tags.valueof(_ORIENTATION, 1)


def _read_by_pillow(source: Source, start: bytes) -> _Decoded:
    from PIL import Image, UnidentifiedImageError

    data = source.path.read_bytes()
    try:
        picture = Image.open(BytesIO(data), formats=sorted(set(FORMATS.values())))
    except UnidentifiedImageError:
        raise ReadError("it is damaged, or an unknown kind of picture; save it as PNG") from None
    except Image.DecompressionBombError as error:
        raise MemoryError(f"the picture is too large to read ({error})") from None
    # A camera's JPEG may carry previews as further frames.
    frames = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    picture.seek(_pick(source, "frame", frames))
    check_size((picture.height, picture.width, 4), 8)
    if picture.format == "PNG":  # decoding skips the checksums
        Image.open(BytesIO(data)).verify()
    if _DEEP_PNG.match(start) and not picture.tell():  # Pillow keeps 8 bits of colour
        from imagecodecs import png_decode

        values = png_decode(data) / 65535
    elif picture.mode[0] in "FI":
        values = np.asarray(picture, float) / (1 if picture.mode == "F" else 65535)
    else:
        if (deep := _DEEP_PPM.match(start)) and int(deep[1]) > 255:
            warnings.warn(f"{source.path}: colour PPM is read to 8 bits only", stacklevel=2)
        values = np.asarray(picture.convert("LA" if picture.mode in "1LA" else "RGBA")) / 255
    values = np.atleast_3d(values)
    colours = 3 if values.shape[2] > 2 else 1
    turned = picture.format == "TIFF"  # as it was loaded
    orientation = 1 if turned else picture.getexif().get(_ORIENTATION, 1)
    return values[..., :colours], values[..., colours:], orientation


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
