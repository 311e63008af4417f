"""CPU times of rivals that take turns."""

import os
import time

import numpy as np


def clock():
    return time.process_time() + sum(os.times()[2:4])  # with that of child processes


def race(*runners, repeats=3, clock=clock):
    """The least time of each runner, taking turns, and their results."""
    times, results = np.zeros((repeats, len(runners))), [None] * len(runners)
    for repeat, k in np.ndindex(times.shape):
        start, results[k] = clock(), runners[k]()
        times[repeat, k] = clock() - start
    return times.min(axis=0), results
