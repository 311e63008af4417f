"""Pictures of different kinds, from 0 to 1: three photographs, a texture, print and a phantom."""

import numpy as np
import pywt.data
from PIL import Image, ImageDraw, ImageFont


def _print():
    page = Image.new("L", (256, 256), 230)
    words = "each pixel is a guess\nand the error of each\nguess is measured\nas the run goes on\n"
    ImageDraw.Draw(page).text((4, 0), 2 * words, 20, ImageFont.load_default(26))
    return np.asarray(page)


def _weave():
    y, x = np.mgrid[:256, :256] / 4
    across = (y // 16 + x // 16) % 2
    return 128 + 90 * np.tanh(2 * np.sin(np.where(across, y + 0.3 * x, x - 0.4 * y) * 1.3))


def _discs():
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    discs = [(0, 0, 0.8, 250), (0, 0, 0.7, -150), (0.2, 0.3, 0.2, 100), (-0.3, -0.2, 0.15, -70)]
    return sum(level * (np.hypot(y - a, x - b) < r) for a, b, r, level in discs)


PICTURES = {
    name: picture.reshape(64, -1, 64, len(picture) // 64).mean(axis=(1, 3)) / 255
    for name, picture in {
        "camera": pywt.data.camera(),
        "aerial": pywt.data.aero()[:256, :256],
        "stairs": pywt.data.ascent()[256:384, :128],
        "weave": _weave(),
        "print": _print(),
        "discs": _discs(),
    }.items()
}
