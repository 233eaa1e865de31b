"""Reconstructions beside Richardson–Lucy at its best: ``python benchmarks/deconvolution.py``."""

from functools import partial

import numpy as np
from scipy import fft, ndimage
from skimage import color, data
from timing import compare

import clearhub

rng = np.random.default_rng(0)
pictures = [data.camera(), 255 * color.rgb2gray(data.astronaut()), data.coins()]
pictures = [np.float32(x[30:286, 110:366]) for x in pictures]
blur = clearhub.Blur(ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.6))


def psnr(x, clean):
    return 10 * np.log10(255**2 / np.mean((x - clean) ** 2))


def noisy(x, sigma):
    return x + sigma * rng.standard_normal(x.shape, np.float32)


def richardson_lucy(y, clean, blur=blur):
    y, x, scores = np.maximum(y, 0), np.full_like(y, y.mean()), []
    while len(scores) < min(1000, np.argmax([*scores, -np.inf]) + 30):
        x = x * np.maximum(blur.adjoint(y / np.maximum(blur.forward(x), 1e-6)), 0)
        scores.append(psnr(x, clean))
    return max(scores)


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

shape = 32, 64, 64
kernel = clearhub.psf(1.2, 0.5, (0.25, 0.1, 0.1), 1.33, shape=(31, 41, 41))
widefield, places = clearhub.Blur(kernel), np.moveaxis(np.indices(shape), 0, -1)
beads = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 4e-4), (0.8, 1.2, 1.2))
centres = rng.uniform((8, 10, 10), (24, 54, 54), (6, 3))
nuclei = np.max([np.linalg.norm((places - at) / (5, 9, 9), axis=-1) < 1 for at in centres], axis=0)
nuclei = nuclei * (1 + 4 * ndimage.gaussian_filter(rng.standard_normal(shape), 2))
walks = np.cumsum(ndimage.gaussian_filter1d(rng.normal(0, 2, (8, 200, 3)), 12, 1), 1) + 20
fibres = np.histogramdd(walks.reshape(-1, 3) % shape, shape, [(0, n) for n in shape])[0] > 0
volumes = {"beads": beads, "nuclei": nuclei, "fibres": ndimage.gaussian_filter(1.0 * fibres, 0.7)}
volumes["beads in a cell"] = beads / beads.max() + 0.15 * ndimage.gaussian_filter(nuclei, 2) + 0.03

print("widefield stack | the refit's dB above Richardson–Lucy, at peaks of 30 | 300 | 3000 photons")
for name, volume in volumes.items():
    leads = []
    for peak in 30, 300, 3000:
        clean = np.float32(volume * peak / widefield.forward(volume).max())
        y = np.float32(rng.poisson(np.maximum(widefield.forward(clean), 0)))
        refit = clearhub.refit(y, operator=widefield).refit
        leads.append(psnr(refit, clean) - richardson_lucy(y, clean, widefield))
        assert abs(refit.sum() / y.sum() - 1) < 0.01
    print("|", " | ".join([name, *(f"{lead:.1f}" for lead in leads)]), "|")

waves = [
    np.cos(np.pi * np.outer(np.arange(n), np.arange(k) - k // 2) / n)
    for n, k in zip(shape, kernel.shape, strict=True)
]
gains = np.float32(np.einsum("abc,za,yb,xc->zyx", kernel, *waves, optimize=True))


def peer():
    def blurred(x):
        return fft.idctn(fft.dctn(x, workers=1) * gains, workers=1)

    x = np.full_like(y, y.mean())
    for _ in range(100):
        x = x * blurred(y / np.maximum(blurred(x), 1e-6))


ours = partial(clearhub.refit, y, operator=widefield)
compare("a stack's whole refit / 100 iterations by SciPy's cosine transforms", ours, peer, 10)
bright = np.float32(rng.poisson(100 + 2e5 * widefield.forward(1.0 * (nuclei > 0))))
compare(
    "the same at 200,000 photons / at 3000",
    partial(ours.func, bright, operator=widefield),
    ours,
    rounds=1,
)
