"""Scenes with known noise, against which the noise estimate is designed and tested."""

import functools
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, spatial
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


def fringes(rng, side):
    """A smooth scene under the stripes of structured illumination, 20 % deep."""
    angle, period = rng.uniform(0, np.pi), rng.choice([2.5, 3.3, 5])
    rows, columns = np.indices((side, side))
    phase = 2 * np.pi * (rows * np.sin(angle) + columns * np.cos(angle)) / period
    return (0.1 + 0.7 * field(rng, side, 6)) * (1 + 0.2 * np.cos(phase))


def speckled(rng, side):
    return (0.1 + 0.6 * picture("camera", 1.5)(rng, side)) * (0.5 + field(rng, side, 0.9))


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
    "patterns": {"fringes": fringes, "speckle on a scene": speckled},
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


def blurring(width):
    return ndimage.gaussian_filter(np.pad([[1.0]], 8), width)


def scanning(share=0.6):
    return share ** np.arange(17.0)[None]


def back_projecting(cutoff=0.5):
    """The filter of the noise that a ramp with a Hann window leaves: √f · window."""
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(33)] * 2))
    window = np.cos(np.pi / 2 * np.minimum(radius / cutoff, 1)) ** 2
    return np.fft.fftshift(np.fft.ifft2(np.sqrt(radius) * window).real)


def correlated(rng, shape, kernel):
    """Give white noise of the variance 1 after this filter, and its correlation."""
    kernel = kernel.reshape((1,) * (len(shape) - kernel.ndim) + kernel.shape)
    kernel = kernel / np.linalg.norm(kernel)
    white = rng.standard_normal(np.add(shape, kernel.shape) - 1)
    return signal.fftconvolve(white, kernel, "valid"), signal.correlate(kernel, kernel)


def ramp(side):
    return np.broadcast_to(np.linspace(0.4, 1.5, side), (side, side))


def vignette(side):
    return 0.6 + 1.2 * np.sum(np.square(np.indices((side, side)) / side * 2 - 1), axis=0) / 2


def stitched(side):
    return np.where(np.sum(np.indices((side, side)) // (side // 2 + 1), axis=0) % 2, 0.55, 1.3)


FIELDS = {"uneven": ramp, "vignetted": vignette, "stitched": stitched}
FILTERS = {
    "smooth": lambda rng: blurring(rng.choice([0.7, 1.0, 1.5])),
    "scanned": lambda rng: scanning(rng.choice([0.3, 0.6])),
    "back projected": lambda rng: back_projecting(rng.choice([0.5, 0.7])),
}
PLAIN = ("white", "photons")
IN_TIME = ("fading", "averaged")
NOISES = (
    *(*PLAIN, "clipped", *FIELDS, "flat-fielded", "interpolated", *FILTERS),
    *("striped", "rician", *IN_TIME),
)
FRAMES = 12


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
        side = 96 if self.noise in IN_TIME else side
        x, normal = DRAW[self.scene](rng, side), rng.standard_normal((side, side))
        height = 255 if self.noise == "clipped" else rng.choice([255, 1000])
        if self.noise in ("photons", "flat-fielded", "fading"):
            y, clean, told, height = self._counted(rng, x, normal, offset)
        elif self.noise == "rician":
            y, clean, told = self._magnitude(rng, height * x, SHARES[self.level] * height)
            offset = 0
        else:
            y, clean, told = self._added(rng, offset + height * x, normal, height)
        if self.noise == "clipped":
            y = np.rint(y).clip(offset, offset + height)
        if self.scene == "overexposed":
            y, clean = (np.minimum(each, offset + height) for each in (y, clean))
        return np.float32(y), clean, told

    def _counted(self, rng, x, normal, offset):
        gain, photons = rng.choice([0.5, 1, 4]), PEAKS[self.level] * x
        told = {"gain": gain, "offset": offset, "read_noise": gain * rng.choice([0, 1.5])}
        if self.noise == "fading":
            photons = np.multiply.outer(np.geomspace(1, 0.25, FRAMES), photons)
            normal = rng.standard_normal(photons.shape)
        flat = 1.0
        if self.noise == "flat-fielded":
            flat = (0.6 / vignette(len(x))) ** 2
            told["field"] = flat**-0.5
        y = offset + gain * rng.poisson(flat * photons) / flat
        y = y + told["read_noise"] * normal / flat**0.5
        return y, offset + gain * photons, clearhub.Noise(**told), gain * PEAKS[self.level]

    def _magnitude(self, rng, x, sigma):
        in_body = np.hypot(*(np.indices(x.shape) / len(x) - 0.5)) < 0.38
        clean = in_body * x
        real, imaginary = sigma * rng.standard_normal((2, *x.shape))
        told = clearhub.Noise(read_noise=sigma, rician=True)
        return np.hypot(clean + real, imaginary), clean, told

    def _added(self, rng, clean, normal, height):
        sigma = SHARES[self.level] * height
        told = {"read_noise": sigma}
        if self.noise in FIELDS:
            told["field"] = FIELDS[self.noise](len(clean))
            normal = normal * told["field"]
        elif self.noise in FILTERS:
            normal, told["correlation"] = correlated(rng, clean.shape, FILTERS[self.noise](rng))
        elif self.noise == "averaged":
            clean = np.stack([clean] * FRAMES)
            normal, told["correlation"] = correlated(rng, clean.shape, np.ones((3, 1, 1)))
        elif self.noise == "striped":
            told["stripes"] = (sigma, 0)
            normal = normal + rng.standard_normal((len(clean), 1))
        elif self.noise == "interpolated":
            spread = SPREADS[rng.integers(len(SPREADS))]
            kernel = spread(np.pad([[1.0]], 8))
            told["read_noise"] *= np.linalg.norm(kernel)
            told["correlation"] = correlated(rng, (1, 1), kernel)[1]
            return spread(clean + sigma * normal), spread(clean), clearhub.Noise(**told)
        return clean + sigma * normal, clean, clearhub.Noise(**told)

    def gain(self, noise=None):
        """Give the dB gained over the raw data, and the kinds of any warnings."""
        y, clean, _ = self.drawn
        if noise is None and self.noise == "rician":
            noise = "rician"
        with warnings.catch_warnings(record=True, action="always") as caught:
            refit = clearhub.refit(y, noise=noise, axes="TYX"[-y.ndim :]).refit
        gain = 10 * np.log10(np.mean((y - clean) ** 2) / np.mean((refit - clean) ** 2))
        return gain, {each.message.kind for each in caught}

    def score(self):
        """Give the dB gained over the raw data with no options, and when told; and any warnings."""
        found, kinds = self.gain()
        return found, self.gain(self.drawn[2])[0], kinds


def cases(seed=0):
    return [Case(*each, seed) for each in itertools.product(DRAW, NOISES, range(len(SHARES)))]
