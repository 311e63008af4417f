import struct
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

from oamp.io import read_array, write_array

pytestmark = pytest.mark.usefixtures("in_empty_folder")
COLOUR = np.random.default_rng(0).integers(256, size=(5, 7, 3), dtype=np.uint8)
GREY = COLOUR[..., 0]


def write_png(shape, bits, colour_type, rows, *others):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", shape[1], shape[0], bits, colour_type, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    Path("a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, [header, *others, pixels, b"IEND"]))
    )


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".bmp", ".gif", ".ppm"])
@pytest.mark.parametrize("pixels", [GREY, COLOUR])
def test_eight_bits(suffix, pixels):
    Image.fromarray(pixels).save(f"a{suffix}")
    assert_allclose(read_array(f"a{suffix}"), pixels / 255)


@pytest.mark.parametrize(
    ("colour_type", "colours", "alpha"), [(0, 1, 0), (4, 1, 1), (2, 3, 0), (6, 3, 1)]
)
def test_sixteen_bit_png_keeps_every_bit(colour_type, colours, alpha):
    pixels = np.random.default_rng(0).integers(65536, size=(5, 7, colours + alpha)).astype(">u2")
    pixels[..., colours:] = 65535
    write_png(pixels.shape, 16, colour_type, pixels)
    assert_allclose(read_array("a.png"), pixels[..., :colours].squeeze() / 65535)


def test_sixteen_bit_pgm():
    Path("a.pgm").write_bytes(b"P5 7 5 65535\n" + (GREY * 3.0).astype(">u2").tobytes())
    assert_allclose(read_array("a.pgm"), GREY * 3.0 / 65535)


@pytest.mark.parametrize("mode", ["P", "LA", "RGB", "RGBA", "1"])
def test_grey_in_any_mode(mode):
    Image.fromarray(np.uint8(255) * (GREY > 127)).convert(mode).save("a.png")
    assert_allclose(read_array("a.png"), GREY > 127)


def test_transparency_is_white_and_reported():
    Image.fromarray(np.array([[[0, 0], [0, 51], [0, 255]]], np.uint8)).save("a.png")
    with pytest.warns(UserWarning, match="white"):
        assert_allclose(read_array("a.png"), [[1, 0.8, 0]])


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize(("colour_type", "pixels"), [(0, GREY), (2, COLOUR)])
def test_a_transparent_colour(bits, colour_type, pixels):
    clear = b"tRNS" + np.array(pixels[0, 0], ">u2").tobytes()
    write_png(pixels.shape, bits, colour_type, pixels.astype(f">u{bits // 8}"), clear)
    with pytest.warns(UserWarning, match="white"):
        assert_allclose(read_array("a.png")[0, 0], 1)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("name", "mode"), [("a.png", "L"), ("a.tif", "L"), ("a.tif", "RGB"), ("a.tif", "CMYK")]
)
def test_a_camera_s_rotation_is_applied(orientation, name, mode):
    picture = Image.fromarray(GREY).convert(mode)
    picture.getexif()[0x0112] = orientation
    picture.save(name, exif=picture.getexif())
    upright = ImageOps.exif_transpose(picture).convert("L")
    assert_allclose(read_array(name), np.asarray(upright) / 255)


def test_frames_must_be_picked():
    Image.fromarray(GREY).save("a.tif", save_all=True, append_images=[Image.fromarray(COLOUR)])
    with pytest.raises(ValueError, match=r"frames 1 to 2; pick one, as in a\.tif:frame=1"):
        read_array("a.tif")
    assert_allclose(read_array("a.tif:frame=2"), COLOUR / 255)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"compression": "zlib", "byteorder": ">"}, {"tile": (16, 16)}],
)
def test_tiff_keeps_every_value(dtype, options):
    top = 1 if dtype[0] == "f" else np.iinfo(dtype).max
    values = (np.random.default_rng(0).uniform(dtype[0] == "u" or -1, top, (5, 7, 3))).astype(dtype)
    for stored, expected, layout in [
        (values[..., 0], values[..., 0], {}),
        (values, values, {"photometric": "rgb"}),
        (values.transpose(2, 0, 1), values, {"photometric": "rgb", "planarconfig": "separate"}),
    ]:
        tifffile.imwrite("a.tif", stored, **options, **layout)
        assert_allclose(read_array("a.tif"), expected / top, rtol=1e-15)


@pytest.mark.filterwarnings("ignore:.*transparent")
@pytest.mark.parametrize(
    ("extra", "expected"),
    [("unspecified", 0.2), ("unassalpha", 0.2 * 0.6 + 0.4), ("assocalpha", 0.2 + 0.4)],
)
def test_tiff_s_fourth_channel(extra, expected):
    values = np.full((5, 7, 4), np.array([1, 1, 1, 3]) * 65535 // 5, "u2")
    tifffile.imwrite("a.tif", values, photometric="rgb", extrasamples=[extra])
    assert_allclose(read_array("a.tif"), np.full((5, 7), expected))


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("P", None), ("1", "group4"), ("1", None), ("CMYK", None), ("RGB", "jpeg"), ("YCbCr", "jpeg")],
)
def test_tiff_s_other_colours(mode, compression):
    Image.fromarray(COLOUR).convert(mode).save("a.tif", compression=compression)
    with Image.open("a.tif") as picture:
        expected = np.asarray(picture.convert("L" if mode == "1" else "RGB")) / 255
    assert_allclose(read_array("a.tif"), expected, atol=0.01 * (compression == "jpeg"))


def test_tiff_where_zero_is_white_and_of_many_bands():
    tifffile.imwrite("a.tif", GREY, photometric="miniswhite")
    assert_allclose(read_array("a.tif"), 1 - GREY / 255)
    tifffile.imwrite("a.tif", COLOUR, photometric="minisblack", planarconfig="contig")
    with pytest.raises(ValueError, match="neither grey nor RGB"):
        read_array("a.tif")


@pytest.mark.parametrize("layout", ["contig", "separate"])
def test_a_second_channel_is_not_dropped(layout):
    dyes = COLOUR[..., :2]
    stored = dyes if layout == "contig" else np.moveaxis(dyes, -1, 0)
    tifffile.imwrite("a.tif", stored, photometric="minisblack", planarconfig=layout)
    with pytest.raises(ValueError, match=r"2 channels .* as in a\.tif:channel=2"):
        read_array("a.tif")
    assert_allclose(read_array("a.tif:channel=2"), dyes[..., 1] / 255)


def test_a_band_beside_rgb_is_mentioned_unless_it_is_padding():
    options = {"photometric": "rgb", "extrasamples": ["unspecified"]}
    tifffile.imwrite("a.tif", np.dstack([COLOUR, GREY]), **options)
    with pytest.warns(UserWarning, match="only RGB is read"):
        assert_allclose(read_array("a.tif"), COLOUR / 255)
    assert_allclose(read_array("a.tif:channel=4"), GREY / 255)
    tifffile.imwrite("a.tif", np.dstack([COLOUR, 0 * GREY]), **options)
    with warnings.catch_warnings(action="error"):
        assert_allclose(read_array("a.tif"), COLOUR / 255)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("writer", [{"imagej": True}, {"photometric": "minisblack"}])
def test_a_stack_that_describes_only_its_first_frame(order, writer):
    stack = np.random.default_rng(0).integers(0, 65535, (3, 2, 6, 7), dtype="u2")
    tifffile.imwrite("a.tif", stack, truncate=True, byteorder=order, **writer)
    with pytest.raises(ValueError, match="frames 1 to 6"):
        read_array("a.tif")
    for number, frame in enumerate(stack.reshape(6, 6, 7), 1):
        assert_allclose(read_array(f"a.tif:frame={number}"), frame / 65535)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        read_array("a.tif:frame=6")


def test_a_huge_header_is_refused():
    write_png((10**7, 10**7), 8, 0, GREY)
    with pytest.raises(MemoryError, match=r"a\.png"):
        read_array("a.png")


def test_writing():
    write_array("a.png", [[-0.1, 0.2, 1.1]])
    assert_allclose(read_array("a.png"), [[0, 0.2, 1]])
    write_array("a.png", [[0.2j, -1]])
    assert_allclose(read_array("a.png"), [[0.2, 1]])
    write_array("a.png", np.array([[1, 65535]], np.uint16))
    assert_allclose(read_array("a.png"), [[1 / 65535, 1]])
    with pytest.warns(UserWarning, match="clipped"):
        write_array("a.png", [[0.0, 255.0]])
    for bad in ([[np.nan]], [0.5, 0.5]):
        with pytest.raises(ValueError, match="a picture"):
            write_array("a.png", bad)
