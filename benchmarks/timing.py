"""Timing side by side. Machines differ, so only ratios within one run mean anything."""

import time
import tracemalloc
import warnings

import numpy as np
from skimage import data

import clearhub

warnings.simplefilter("ignore", clearhub.ClearhubWarning)


def photograph(side=512, sigma=20):
    """Give the camera image, cropped or mirrored to `side`, and its noisy float32 copy."""
    extra = max(side - 512, 0)
    clean = np.pad(data.camera(), (0, extra), mode="symmetric")[:side, :side].astype(np.float32)
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return clean, clean + sigma * noise


def seconds(*functions, rounds=5, warm=True):
    """Give each function's best time, taking turns so that all meet the same machine."""
    best = [np.inf] * len(functions)
    for turn in range(rounds + warm):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            if turn or not warm:
                best[i] = min(best[i], time.perf_counter() - start)
    return best


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def show(what, value, target=None):
    verdict = (
        ""
        if target is None
        else f"  (at most {target:g}: {'met' if value <= target else 'MISSED'})"
    )
    print(f"{what:68} {value:8.3f}{verdict}", flush=True)


def compare(what, ours, peer, target=None, **options):
    mine, theirs = seconds(ours, peer, **options)
    show(f"{what} [{mine:.3f} s / {theirs:.3f} s]", mine / theirs, target)
