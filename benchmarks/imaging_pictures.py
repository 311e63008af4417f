"""The pictures that the image and MRI benchmarks share, from scikit-image and PyWavelets."""

import numpy as np
import pywt.data
import skimage.data


def pictures(side=256):
    """Square grey pictures of different kinds, from 0 to 1. The side divides 256."""
    whole = {
        "camera": skimage.data.camera(),
        "astronaut": skimage.data.astronaut().mean(axis=2),
        "cells": skimage.data.immunohistochemistry().mean(axis=2),
        "brick": skimage.data.brick(),
        "stairs": pywt.data.ascent()[256:, :256],
        "gravel": skimage.data.gravel()[:256, :256],
        "page": np.vstack([skimage.data.page()[:128, :256], skimage.data.page()[63:, 128:]]),
    }
    return {
        name: picture.reshape(side, -1, side, len(picture) // side).mean(axis=(1, 3)) / 255
        for name, picture in whole.items()
    }
