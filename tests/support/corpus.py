"""Scenes with known noise, against which the noise estimate is designed and tested."""

import functools
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial
from skimage import color, data

import clearhub


def picture(name, blur=0):
    def draw(rng, side):
        whole = getattr(data, name)()
        whole = color.rgb2gray(whole) if whole.ndim == 3 else whole / 255
        top, left = (rng.integers(n - side + 1) for n in whole.shape)
        return ndimage.gaussian_filter(whole, blur)[top : top + side, left : left + side]

    return draw


def field(rng, side, width):
    x = ndimage.gaussian_filter(rng.standard_normal((side, side)), width, mode="wrap")
    return (x - x.min()) / np.ptp(x)


def walls(rng, side, cell=13, blur=1.2):
    seeds = rng.random((side**2 // cell**2, 2)) * side
    cells = spatial.KDTree(seeds).query(np.moveaxis(np.indices((side, side)), 0, -1))[1]
    edges = (cells != np.roll(cells, 1, 0)) | (cells != np.roll(cells, 1, 1))
    x = ndimage.gaussian_filter(edges.astype(float), blur)
    return x / x.max()


def fibres(rng, side):
    rows, columns = np.indices((side, side)) - side / 2
    x = np.zeros((side, side))
    for angle, at, light in rng.random((side // 3, 3)):
        across = rows * np.sin(7 * angle) + columns * np.cos(7 * angle) + side * (at - 0.5)
        x += light * np.exp(-(across**2) / 2 / 1.2**2)
    return x / x.max()


def distance(rng, side, pitch):
    """From each pixel to the nearest point of a grid that has been shaken."""
    grid = np.array(list(itertools.product(range(pitch // 2, side - 4, pitch), repeat=2)))
    points = spatial.KDTree(grid + rng.uniform(-pitch / 8, pitch / 8, grid.shape))
    return points.query(np.moveaxis(np.indices((side, side)), 0, -1))[0]


def beads(width, pitch):
    return lambda rng, side: 0.002 + np.exp(-(distance(rng, side, pitch) ** 2) / 2 / width**2)


SCENES = {
    "texture": {
        "gravel": picture("gravel"),
        "grass": picture("grass"),
        "brick": picture("brick"),
        "blurred gravel": picture("gravel", 1),
        "blurred grass": picture("grass", 1),
        "fine speckle": lambda rng, side: field(rng, side, 1.1),
        "speckle on shading": lambda rng, side: field(rng, side, 2) / 2 + field(rng, side, 20) / 2,
    },
    "membranes": {
        "walls": walls,
        "thin walls": functools.partial(walls, cell=10, blur=0.8),
        "wide cells": functools.partial(walls, cell=30, blur=1.5),
        "fibres": fibres,
    },
    "beads": {
        "beads": beads(1.5, 32),
        "packed beads": beads(1.5, 8),
        "discs": lambda rng, side: 0.1 + 0.9 * (distance(rng, side, 24) <= 5),
    },
    "sparse": {
        "narrow spots": beads(1.0, 32),
        "dots": lambda r, n: 0.01 + (distance(r, n, 32) < 2.2),
    },
    "smooth": {"blobs": lambda rng, side: field(rng, side, 8), "cell": picture("cell")},
    "photographs": {"camera": picture("camera"), "astronaut": picture("astronaut")},
    "saturated": {"overexposed": lambda rng, side: 1.5 * field(rng, side, 5)},
}
DRAW = {name: draw for group in SCENES.values() for name, draw in group.items()}
#: From faint to heavy: σ over the scene's height, and the photons at its peak.
SHARES, PEAKS = (0.004, 0.015, 0.05, 0.2), (8000, 500, 40, 4)
SPREADS = (
    lambda y: ndimage.shift(y, 0.5, order=1, mode="reflect"),
    lambda y: ndimage.shift(y, (0.3, 0.5), order=3, mode="reflect"),
    lambda y: ndimage.gaussian_filter(y, 0.8),
    lambda y: ndimage.convolve1d(y, [0.15, 0.7, 0.15]),
)
NOISES = ("white", "photons", "correlated", "clipped", "uneven")


@dataclass(frozen=True)
class Case:
    scene: str
    noise: str
    level: int
    seed: int = 0

    def __str__(self):
        return f"{self.scene}, {self.noise} {self.level}"

    @functools.cached_property
    def drawn(self):
        """The data, the truth, and the noise as one who knew it would give it."""
        rng = np.random.default_rng([self.seed, self.level, *f"{self.scene}{self.noise}".encode()])
        side, offset = rng.choice([96, 128, 256]), rng.choice([0, 100, 10_000])
        x, normal = DRAW[self.scene](rng, side), rng.standard_normal((side, side))
        height = 255 if self.noise == "clipped" else rng.choice([255, 1000])
        sigma = SHARES[self.level] * height
        clean, told = offset + height * x, clearhub.Noise(read_noise=sigma)
        y = clean + sigma * normal
        if self.noise == "photons":
            gain, photons = rng.choice([0.5, 1, 4]), PEAKS[self.level] * x
            told = clearhub.Noise(gain=gain, offset=offset, read_noise=gain * rng.choice([0, 1.5]))
            clean, height = offset + gain * photons, gain * PEAKS[self.level]
            y = offset + gain * rng.poisson(photons) + told.read_noise * normal
        elif self.noise == "correlated":  # At its coarse scales it keeps its σ.
            spread = SPREADS[rng.integers(len(SPREADS))]
            y, clean = spread(y), spread(clean)
        elif self.noise == "clipped":
            y = np.rint(y).clip(offset, offset + height)
        elif self.noise == "uneven":
            y = clean + sigma * np.linspace(0.4, 1.5, side) * normal
        if self.scene == "overexposed":
            y, clean = (np.minimum(each, offset + height) for each in (y, clean))
        return np.float32(y), clean, told

    def score(self):
        """Give the dB gained over the raw data with no options, and when told; and any warnings."""
        y, clean, told = self.drawn
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = clearhub.refit(y).refit
        with warnings.catch_warnings(action="ignore"):
            best = clearhub.refit(y, noise=told).refit
        raw, *errors = (np.mean((each - clean) ** 2) for each in (y, found, best))
        return *(10 * np.log10(raw / np.array(errors))), {each.message.kind for each in caught}


def cases(seed=0):
    return [Case(*each, seed) for each in itertools.product(DRAW, NOISES, range(len(SHARES)))]
