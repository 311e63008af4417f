import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from oamp.io import read_array, write_array

pytestmark = pytest.mark.usefixtures("in_empty_folder")
COLOUR = np.random.default_rng(0).integers(256, size=(5, 7, 3), dtype=np.uint8)
GREY = COLOUR[..., 0]


def write_png(shape, bits, colour_type, rows):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", shape[1], shape[0], bits, colour_type, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(pixels) + chunk(b"IEND"))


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


@pytest.mark.parametrize("suffix", [".tif", ".pgm"])
def test_sixteen_bit_grey(suffix):
    Image.fromarray(GREY * np.uint16(3)).save(f"a{suffix}")
    assert_allclose(read_array(f"a{suffix}"), GREY * 3.0 / 65535)


@pytest.mark.parametrize("mode", ["P", "LA", "RGB", "RGBA", "1"])
def test_grey_in_any_mode(mode):
    Image.fromarray(np.uint8(255) * (GREY > 127)).convert(mode).save("a.png")
    assert_allclose(read_array("a.png"), GREY > 127)


def test_transparency_is_white_and_reported():
    Image.fromarray(np.array([[[0, 0], [0, 51], [0, 255]]], np.uint8)).save("a.png")
    with pytest.warns(UserWarning, match="white"):
        assert_allclose(read_array("a.png"), [[1, 0.8, 0]])


def test_a_camera_s_rotation_is_applied():
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(GREY).save("a.png", exif=exif)
    assert_allclose(read_array("a.png"), np.rot90(GREY, -1) / 255)


def test_frames_must_be_picked():
    Image.fromarray(GREY).save("a.tif", save_all=True, append_images=[Image.fromarray(COLOUR)])
    with pytest.raises(ValueError, match=r"frames 1 to 2; pick one, as in a\.tif:frame=1"):
        read_array("a.tif")
    assert_allclose(read_array("a.tif:frame=2"), COLOUR / 255)


def test_tiff_of_floats_is_not_scaled_and_signed_bytes_are_refused():
    Image.fromarray(GREY * np.float32(-2)).save("a.tif")
    assert_allclose(read_array("a.tif"), GREY * -2.0)
    Image.fromarray(GREY).save("a.tif", tiffinfo={339: 2})
    with pytest.raises(ValueError, match="signed 8-bit"):
        read_array("a.tif")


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
