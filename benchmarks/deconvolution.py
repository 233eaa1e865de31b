"""Reconstructions beside Richardson–Lucy at its best: ``python benchmarks/deconvolution.py``."""

import numpy as np
import timing  # noqa: F401
from scipy import ndimage
from skimage import color, data

import clearhub

rng = np.random.default_rng(0)
pictures = [data.camera(), 255 * color.rgb2gray(data.astronaut()), data.coins()]
pictures = [np.float32(x[30:286, 110:366]) for x in pictures]
blur = clearhub.Blur(ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.6))


def psnr(x, clean):
    return 10 * np.log10(255**2 / np.mean((x - clean) ** 2))


def noisy(x, sigma):
    return x + sigma * rng.standard_normal(x.shape, np.float32)


def richardson_lucy(y, clean):
    y, x, best = np.maximum(y, 0), np.full_like(y, y.mean()), -np.inf
    for _ in range(150):
        x = x * blur.adjoint(y / np.maximum(blur.forward(x), 1e-9))
        best = max(best, psnr(x, clean))
    return best


def cubic(y, clean):
    return psnr(ndimage.zoom(y, 2, grid_mode=True, mode="reflect"), clean)


def counts(x, peak):
    return np.float32(x.max() / peak * rng.poisson(np.maximum(x, 0) * peak / x.max()))


print("data | peer | tv | the default's estimate | its refit | its light")
for name, operator, degrade, peer in [
    ("blur of 1.6 px, σ = 5", blur, lambda x: noisy(x, 5), richardson_lucy),
    ("the same, 300 photons at the peak", blur, lambda x: counts(x, 300), richardson_lucy),
    ("the same, 30 photons", blur, lambda x: counts(x, 30), richardson_lucy),
    ("half the size, σ = 2", clearhub.Downsample(2), lambda x: noisy(x, 2), cubic),
    ("half missing, σ = 5", clearhub.Mask(rng.random((256, 256)) > 0.5), lambda x: noisy(x, 5), 0),
]:
    rows = []
    for clean in pictures:
        y = degrade(operator.forward(clean))
        best = clearhub.refit(y, operator=operator, nonnegative=True)
        tv = clearhub.denoise(y, "tv", operator=operator, noise="auto")
        decibels = (psnr(x, clean) for x in (tv, best.estimate, best.refit))
        light = operator.forward(best.refit).sum() / (y.sum() if peer else np.nan)
        rows.append([peer(y, clean) if peer else np.nan, *decibels, light])
    *decibels, light = np.mean(rows, axis=0)
    print("|", " | ".join([name, *(f"{value:.2f}" for value in decibels), f"{light:.4f}"]), "|")
