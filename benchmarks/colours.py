"""Colour: what photographs gain by joint filtering, and what merges of stains keep apart.

Each line is the refit with no options, in dB over a refit of each colour as a channel of its own.
"""

import warnings

import numpy as np
from scipy import ndimage
from skimage import data

import clearhub

PHOTOGRAPHS = "astronaut chelsea coffee hubble_deep_field immunohistochemistry retina rocket"
SIDE, CROPS = 160, 3
RNG = np.random.default_rng(0)


def psnr(image, truth):
    return 10 * np.log10(255**2 / np.mean((image - truth) ** 2))


def white(clean, sigma):
    return clean + RNG.normal(0, 1, clean.shape) * sigma


def photons(clean, gain):
    return gain * RNG.poisson(clean / gain)


NOISES = {
    "σ = 5": lambda clean: white(clean, 5),
    "σ = 25": lambda clean: white(clean, 25),
    "σ = 50": lambda clean: white(clean, 50),
    "σ = 10, 15, 30": lambda clean: white(clean, np.array([10, 15, 30])),
    "photons": lambda clean: photons(clean, 5),
}


def crop(image):
    top, left = (RNG.integers(n - SIDE) for n in image.shape[:2])
    return image[top : top + SIDE, left : left + SIDE].astype(float)


def stain(width):
    """Make blobs and ridges of about this width on a dark ground."""
    field = ndimage.gaussian_filter(RNG.normal(size=(SIDE, SIDE)), width)
    return 5 + 80 * np.maximum(field / field.std() - 0.3, 0)


def fine_correlation(image):
    fine = image - ndimage.gaussian_filter(image, (2, 2, 0))
    return np.corrcoef(fine[..., 0].ravel(), fine[..., 1].ravel())[0, 1]


def compared(y, clean):
    """Give the refit, whether its colours went together, and its lead over separate channels."""
    y = y.astype(np.float32)
    refit, apart = (clearhub.refit(y, axes=axes).refit for axes in ("YXS", "YXC"))
    return refit, not np.allclose(refit, apart, atol=0.01), psnr(refit, clean) - psnr(apart, clean)


def main():
    warnings.simplefilter("ignore", clearhub.ClearhubWarning)
    crops = [crop(getattr(data, name)()) for name in PHOTOGRAPHS.split() for _ in range(CROPS)]
    for title, add_noise in NOISES.items():
        _, together, leads = zip(*(compared(add_noise(x), x) for x in crops), strict=True)
        print(
            f"photographs, {title}: {sum(together)} of {len(crops)} together, "
            f"{np.mean(leads):+.2f} dB (least {min(leads):+.2f})"
        )
    for title, add_noise in NOISES.items():
        merges = [np.stack([stain(1.5), stain(w), stain(4)], axis=-1) for w in (1.5, 3, 6)]
        refits, together, _ = zip(*(compared(add_noise(x), x) for x in merges), strict=True)
        worst = max(abs(fine_correlation(refit)) for refit in refits)
        print(f"stains, {title}: {sum(together)} of 3 together, correlation up to {worst:.2f}")


if __name__ == "__main__":
    main()
