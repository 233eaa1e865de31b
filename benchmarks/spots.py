"""What faint spots keep, how many can be counted, and how many are made up.

``python benchmarks/spots.py``
"""

from functools import partial

import numpy as np
from scipy import ndimage, spatial
from skimage import data
from timing import compare

import clearhub

rng = np.random.default_rng(0)
SHAPE, EMPTY_FIELDS = (512, 512), 16


def field(width, pitch):
    """Give Gaussians of height 1 on a jittered grid, and their centres."""
    centres = np.mgrid[pitch // 2 : 512 : pitch, pitch // 2 : 512 : pitch].reshape(2, -1).T
    centres = centres + rng.uniform(-4, 4, centres.shape)
    rows, columns = np.exp(-((np.arange(512) - centres.T[..., None]) ** 2) / (2 * width**2))
    return rows.T @ columns, centres


def share(image, spots):
    return np.polyfit(spots.ravel(), image.ravel(), 1)[0]


def counted(image, centres):
    """Count the spots that are found at the threshold which gives five false detections."""
    peaks = np.argwhere(image == ndimage.maximum_filter(image, 5))
    distance, nearest = spatial.KDTree(centres).query(peaks)
    heights = image[tuple(peaks.T)]
    threshold = np.sort(heights[distance > 3])[-6]
    return len(set(nearest[(distance <= 3) & (heights > threshold)]))


def correlated(clean):
    noise = ndimage.gaussian_filter(rng.standard_normal(clean.shape), 0.6)
    return clean + noise / noise.std()


def warm(clean):
    return rng.normal(clean + (rng.random(SHAPE) < 0.002) * rng.uniform(3, 9, SHAPE))


y = np.float32(data.camera() + rng.normal(0, 25, SHAPE))
runs = partial(clearhub.refit, y, sigma=25), partial(clearhub.denoise, y, "bm3d-native", sigma=25)
compare("guided refit / plain bm3d-native, with σ given", *runs, 2)

print("spots | shares at 1.5, 2, 3, 4 and 8σ | counted at 1.5 and 2σ, over the best blur's")
for width, pitch in (0.8, 32), (1.3, 32), (1.3, 128), (1.8, 32), (3, 32):
    shares, counts = [], []
    for height in 1.5, 2, 3, 4, 8:
        found = []
        for _ in range(2 if pitch == 32 else 8):
            spots, centres = field(width, pitch)
            y = np.float32(height * spots + rng.standard_normal(SHAPE))
            result = clearhub.refit(y)
            blurs = (ndimage.gaussian_filter(y, k * width) for k in (0.8, 1, 1.25))
            best = max(counted(blur, centres) for blur in blurs)
            kept = [share(x, height * spots) for x in (result.estimate, result.refit)]
            found.append([*kept, counted(result.refit, centres), best])
        before, after, ours, theirs = np.mean(found, axis=0)
        shares.append(f"{before:.2f} → {after:.2f}")
        counts.append(f"{ours / theirs:.2f}")
    print("|", " | ".join([f"{width} pixels, {pitch} apart", *shares, ", ".join(counts[:2])]), "|")

print("noise | false spots in an empty 512² field: the refit is over σ from the estimate")
for name, level, record in [
    ("white", 100, rng.normal),
    ("correlated", 100, correlated),
    ("a read noise for each pixel", 100, lambda x: rng.normal(x, rng.lognormal(0, 0.5, SHAPE))),
    ("one pixel in 500 is 3 to 9σ too warm", 100, warm),
    ("2 photons a pixel", 2, rng.poisson),
    ("0.3 photons", 0.3, rng.poisson),
    ("0.15 photons", 0.15, rng.poisson),
    ("2 photons, each with a random gain", 2, lambda x: rng.gamma(rng.poisson(x))),
]:
    false = 0
    for _ in range(EMPTY_FIELDS):
        result = clearhub.refit(y := np.float32(record(np.full(SHAPE, level))))
        false += ndimage.label(np.abs(result.correction) > y.std())[1]
    print(f"| {name} | {false / EMPTY_FIELDS:.1f} |")
