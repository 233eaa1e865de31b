import numpy as np
from skimage import data


def camera(side=96):
    """A crop with edges, texture and sky, as float64 in 0-255."""
    return data.camera()[64 : 64 + 2 * side : 2, 160 : 160 + 2 * side : 2].astype(float)


def noisy(clean, sigma=20, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def discs(side=128, height=60, radii=(3, 5, 8, 11), background=80):
    """Discs on a flat background, and the mask of the discs."""
    rows, columns = np.mgrid[:side, :side]
    mask = np.zeros((side, side), bool)
    centres = [(r, c) for r in range(16, side, 32) for c in range(16, side, 32)]
    for number, (r, c) in enumerate(centres):
        mask |= np.hypot(rows - r, columns - c) <= radii[(number + r // 32) % len(radii)]
    return background + height * mask.astype(float), mask


def contrast(image, clean, mask):
    def height(x):
        return x[mask].mean() - x[~mask].mean()

    return height(image) / height(clean)


def psnr(image, clean):
    return 10 * np.log10(255**2 / np.mean((image - clean) ** 2))


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def spots(shape, widths, pitch=32):
    """Gaussians of height 1 on a grid, each at another fraction of a pixel."""
    field, rng = 1.0, np.random.default_rng(0)
    for n, width, step in zip(*np.broadcast_arrays(shape, widths, pitch), strict=True):
        centres = np.arange(step // 2, n, step)[:, None]
        centres = centres + rng.uniform(-0.5, 0.5, centres.shape)
        line = np.exp(-0.5 * ((np.arange(n) - centres) / width) ** 2).sum(0)
        field = np.multiply.outer(field, line)
    return field


def share(image, added):
    """The least-squares amplitude of what was added, on an unknown flat ground."""
    return np.polyfit(added.ravel(), np.ravel(image), 1)[0]
