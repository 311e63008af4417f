"""Simulated scans."""

import numpy as np
import pywt.data

AXES = (-2, -1)


def to_kspace(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, AXES), norm="ortho"), AXES)


def to_image(kspace):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, AXES), norm="ortho"), AXES)


def nmse(x, truth):
    return 10 * np.log10(np.sum(abs(x - truth) ** 2) / np.sum(abs(truth) ** 2))


def optimism(result, truth):
    return 10 * np.log10(np.mean(abs(result.x - truth) ** 2) / result.mse)


def places(shape):
    return np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")


def head(shape=(72, 63)):
    """A photograph in an oval, with a smooth phase."""
    photo = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 255
    y, x = places(shape)
    inside = np.hypot(y, x) < 0.9
    return (0.2 + photo[10 : 10 + shape[0], 25 : 25 + shape[1]]) * inside * np.exp(1j * (x * x + y))


def coil_maps(shape, coils=6):
    y, x = places(shape)
    spots = 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = 1 / (x + 1j * y - spots) ** 2
    return maps / np.linalg.norm(maps, axis=0)


def random_mask(shape, share, lines=False, seed=0, centre=6):
    """Denser towards a fully sampled centre; whole rows have the shape (h, 1)."""
    y, x = (abs(np.arange(side) - side // 2) for side in shape)
    y, x = y[:, None], 0 if lines else x
    draw = np.random.default_rng(seed).exponential(size=np.broadcast(y, x).shape)
    keys = draw * (np.hypot(y, x) + 4) ** 1.5 * (np.maximum(y, x) > centre)
    return keys <= np.quantile(keys, share)


def scan(image, mask, sd=0.003):
    noise = np.random.default_rng(1).standard_normal((*image.shape, 2)) @ [1, 1j]
    return (to_kspace(image) + sd / 2**0.5 * noise) * mask


def spokes(count, length):
    """Golden-angle positions, (count, length, 2), in cycles per pixel."""
    angles = np.arange(count) * np.pi * (5**0.5 - 1) / 2
    return np.einsum(
        "r,as->sra", np.arange(length) / length - 0.5, [np.cos(angles), np.sin(angles)]
    )


def solid(count=10, shape=(24, 20)):
    """An ellipsoid whose first slice is empty, and its coils' maps: (count, 4, *shape)."""
    z, y, x = places((count, *shape))
    image = (np.sqrt(z * z + y * y + x * x) < 0.95) * (1 + (np.hypot(y - z / 2, x) < 0.3))
    turns = np.exp(1j * z[:, None] * np.arange(4)[:, None, None])
    return image * np.exp(1j * (x + z) / 2), coil_maps(shape, 4) * turns


def scan_3d(images, mask, sd=0.003):
    """Of (readout, coils, h, w) images."""
    lines = np.fft.fft(np.fft.ifftshift(images, 0), axis=0, norm="ortho")
    return scan(np.fft.fftshift(lines, 0), mask, sd)


def beating(count=8, shape=(32, 28)):
    """Frames of `head` with a disc that swells and shrinks."""
    radii = 0.25 + 0.1 * np.cos(2 * np.pi * np.arange(count) / count)
    return head(shape) * (1 + (np.hypot(*places(shape)) < radii[:, None, None]))


def along(images, k):
    """The centred unitary DFT at the positions k, summed directly."""
    down, across = (
        np.exp(-2j * np.pi * k[..., axis, None] * (np.arange(n) - n // 2)) / n**0.5
        for axis, n in enumerate(images.shape[-2:])
    )
    return np.einsum("sry,...yx,srx->...sr", down, images, across, optimize=True)
