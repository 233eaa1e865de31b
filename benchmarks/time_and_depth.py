"""What pooling frames and slices gains and costs: ``python benchmarks/time_and_depth.py``.

The comparison with the `bm4d` package needs that: ``pip install bm4d``.
"""

import tempfile
from functools import partial
from pathlib import Path

import bm4d
import numpy as np
from scipy import ndimage
from skimage import data
from timing import compare, peak_bytes

import clearhub

rng = np.random.default_rng(0)
DISTANCE = np.hypot(*(np.indices((96, 96)) % 24 - 12))
CELLS = ndimage.label(DISTANCE <= 4)[0]


def noisy(clean):
    return np.float32(clean + rng.standard_normal(clean.shape))


def decibels(x, clean):
    return -10 * np.log10(np.mean((x - clean) ** 2))


def cells(frames):
    events = 1.0 * (rng.random((frames, 4, 4)) < 0.04)
    traces = 1 + 2 * ndimage.convolve1d(events, np.exp(-np.arange(30) / 5), 0, origin=-15)
    return np.kron(traces, np.ones((24, 24))) * ndimage.gaussian_filter(1.0 * (CELLS > 0), 0.8)


def diffusing(frames):
    places = rng.uniform(0, 96, (25, 2)) + np.cumsum(rng.standard_normal((frames, 25, 2)), 0)
    lines = np.exp(-((np.arange(96) - places[..., None]) ** 2) / (2 * 1.5**2))
    return 3.5 * np.einsum("tky,tkx->tyx", lines[:, :, 0], lines[:, :, 1])


picture = data.camera() / 25
drifting = [ndimage.shift(picture[60:200, 150:290], (-0.4 * t, -0.7 * t)) for t in range(40)]
unrelated = [picture[y : y + 96, x : x + 96] for y in range(0, 400, 96) for x in range(0, 400, 96)]
movies = {
    "still cells with transients, 60 frames": cells(60),
    "the same, 1000 frames": cells(1000),
    "diffusing spots": diffusing(40),
    "a drifting picture": np.array(drifting)[:, :96, :96],
    "unrelated pictures": np.array(unrelated),
}
print("movie | dB below the noise: pool=False | no options | lowrank, refitted")
for name, clean in movies.items():
    y = noisy(clean)
    choices = {"pool": False}, {}, {"denoiser": "lowrank", "method": "guided"}
    found = (decibels(clearhub.refit(y, axes="TYX", **own).refit, clean) for own in choices)
    print("|", " | ".join([name, *(f"{value:.1f}" for value in found)]), "|")

print("photons of a cell on 1 | ΔF/F: raw | pool=False | no options")
for photons in 1, 2, 4:
    y = np.float32(
        rng.poisson(1 + (CELLS > 0) * np.repeat([photons, 2 * photons], 10)[:, None, None])
    )
    results = y, *(clearhub.refit(y, axes="TYX", pool=pool).refit for pool in (False, True))
    traces = (x[:, CELLS > 0].mean(1) - x[:, CELLS == 0].mean() for x in results)
    print("|", photons, *(f"| {t[10:].mean() / t[:10].mean() - 1:.2f}" for t in traces), "|")

print("event | share of it in the frames 4, 2 and 1 before, and in its first")
for name, length, height in (
    ("a flash of 3σ", 1, 3),
    ("a step of 3σ", 16, 3),
    ("a step of 1σ", 16, 1),
):
    shares = []
    for start in range(16, 20):
        clean = np.zeros((40, 96, 96))
        clean[start : start + length] = height * (DISTANCE <= 3)
        trace = clearhub.refit(noisy(clean), axes="TYX").refit[:, DISTANCE <= 3].mean(1) / height
        shares.append(trace[start - np.array([4, 2, 1, 0])])
    print("|", name, *(f"| {share:.2f}" for share in np.mean(shares, axis=0)), "|")

print("ground | share of a disc of 1σ and radius 2.5, on for 8 frames and off for 8")
tissue = ndimage.gaussian_filter(rng.standard_normal((96, 96)), 3)
is_on = np.arange(48) // 8 % 2 == 1
disc = DISTANCE <= 2.5
for name, ground in ("flat", 0), ("tissue", 2 * tissue / tissue.std()):
    result = clearhub.refit(noisy(ground + is_on[:, None, None] * disc), axes="TYX")
    traces = (x[:, disc].mean(1) for x in (result.estimate, result.refit))
    print("|", name, *(f"| {t[is_on].mean() - t[~is_on].mean():.2f}" for t in traces), "|")

print("planes that share their noise | the error of an empty field, over that of pool=False")
white = rng.standard_normal((40, 96, 96))
for name, axes, noise in (
    ("a running mean of 4 frames", "TYX", ndimage.uniform_filter1d(white, 4, 0)[8:32]),
    ("a running mean of 8 frames", "TYX", ndimage.uniform_filter1d(white, 8, 0)[8:32]),
    ("slices interpolated fourfold", "ZYX", ndimage.zoom(white[:7], (4, 1, 1), order=1)[:24]),
):
    results = (clearhub.refit(np.float32(noise), axes=axes, pool=pool) for pool in (True, False))
    pooled, apart = (np.linalg.norm(result.refit) for result in results)
    print(f"| {name} | {pooled / apart:.2f} |")

blobs = ndimage.gaussian_filter(1.0 * (rng.random((32, 96, 96)) < 2e-3), (1.5, 2, 2))
stack = noisy(blobs := 1.5 * blobs / blobs.std())
plain = clearhub.denoise(stack, pool=False), clearhub.denoise(stack), bm4d.bm4d(stack, 1.0)
print("a stack: slices, bm4d-native, bm4d |", *(f"{decibels(x, blobs):.1f}" for x in plain))
runs = partial(clearhub.refit, stack), partial(bm4d.bm4d, stack, 1.0)
compare("a stack's whole refit / the bm4d package", *runs, 0.2, rounds=1)
movie = noisy(np.tile(cells(192), (1, 2, 2)))
runs = (partial(clearhub.refit, movie, axes="TYX", pool=pool) for pool in (True, False))
compare("a movie's whole refit / pool=False", *runs, 2, rounds=1)

with tempfile.TemporaryDirectory() as folder:
    peaks = []
    for frames in 1024, 10_240:
        raw, out = Path(folder, f"{frames}.tif"), Path(folder, f"out{frames}.tif")
        clearhub.write(raw, clearhub.Image(noisy(cells(frames)[:, :48, :48]), "TYX"))
        peaks.append(peak_bytes(partial(clearhub.run, {"inputs": raw, "output": out, "tile": 512})))
    print(f"peak memory at ten times the frames, from disk to disk: {peaks[1] / peaks[0]:.2f}")
