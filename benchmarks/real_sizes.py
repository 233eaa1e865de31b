"""The default at the sizes of real data: ``python benchmarks/real_sizes.py``.

The unit is the time of plain `bm3d-native`, with σ given, on as many pixels of a 512² frame.
"""

from functools import partial

import numpy as np
from scipy import ndimage
from timing import photograph, seconds, show

import clearhub

rng = np.random.default_rng(0)
picture, frame = photograph()


def still_cells(frames, side=96):
    cells = ndimage.gaussian_filter(
        1.0 * (np.hypot(*(np.indices((side, side)) % 24 - 12)) <= 4), 0.8
    )
    events = 1.0 * (rng.random((frames, side // 24, side // 24)) < 0.04)
    traces = 1 + 2 * ndimage.convolve1d(events, np.exp(-np.arange(30) / 5), 0, origin=-15)
    return 20 * np.kron(traces, np.ones((24, 24))) * cells


def drifting(frames, side):
    shifts = ((-0.4 * t, -0.7 * t) for t in range(frames))
    return np.array([ndimage.shift(picture[60:, 100:], shift)[:side, :side] for shift in shifts])


blobs = ndimage.gaussian_filter(1.0 * (rng.random((32, 128, 128)) < 2e-3), (1.5, 2, 2))
CASES = {
    "one frame of 512²": (picture, "YX", 1.7),
    "a drifting movie, 32 × 256²": (drifting(32, 256), "TYX", 1.0),
    "still cells, 512 × 96²": (still_cells(512), "TYX", 0.7),
    "a stack of blobs, 32 × 128²": (30 * blobs / blobs.std(), "ZYX", None),
}

if __name__ == "__main__":
    for name, (clean, axes, most) in CASES.items():
        y = np.float32(clean + 20 * rng.standard_normal(clean.shape))
        result = clearhub.refit(y, axes=axes)
        gain = 20 * np.log10(20 / np.sqrt(np.mean((result.refit - clean) ** 2)))
        unit = partial(clearhub.denoise, frame, "bm3d-native", sigma=20)
        ours, plain = seconds(partial(clearhub.refit, y, axes=axes), unit, rounds=2, warm=False)
        what = f"{name}: {result.denoiser}, {gain:.2f} dB below the noise, {ours:.2f} s"
        show(what, ours / y.size / (plain / frame.size), most)
