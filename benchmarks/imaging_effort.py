"""effort="high" against the default, and against BM3D as the plug-in denoiser.

    OMP_NUM_THREADS=1 python benchmarks/imaging_effort.py [--seed 0] [--bm3d [PICTURE ...]]

It needs scikit-image. BM3D takes minutes a picture, and its package is for non-commercial use.
"""

import argparse
import time
from functools import partial

import numpy as np
from imaging_pictures import pictures

import oamp


def plug_in(image, noise_var):
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(image, noise_var**0.5, profile)


def score(image, seed, **options):
    A = oamp.operators.PartialDCT(image.shape, image.size // 4, scramble=True, seed=seed)
    start = time.process_time()
    result = oamp.imaging.reconstruct(A, A @ image.ravel(), shape=image.shape, **options)
    seconds = time.process_time() - start
    true, expected = -10 * np.log10([np.mean((result.x - image) ** 2), result.mse])
    return f"{true:.2f} dB (expecting {expected:.1f}, {result.status}) in {seconds:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bm3d", nargs="*", choices=list(pictures()), help="alone, all of them")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    run = partial(score, seed=arguments.seed)
    run(pictures(32)["camera"], effort="high")  # loads the compiled kernels
    for name, image in pictures().items():
        print(f"{name:10}{run(image)}; high {run(image, effort='high')}", flush=True)
        if arguments.bm3d is not None and name in (arguments.bm3d or [name]):
            print(f"{'':10}BM3D {run(image, denoiser=plug_in, max_iter=30)}")
