"""The demo's movie, on which the page for microscopists is followed."""

import numpy as np
from scipy import ndimage

from clearhub.io.image import Image

_FRAMES = 24
_SHAPE = 96, 144
#: Each cell's row, column and radius, its photons at rest, and the frame in which it fires.
_CELLS = [
    (26, 26, 9, 3.0, 5),
    (30, 74, 6, 4.0, 9),
    (24, 118, 11, 2.0, 13),
    (70, 30, 5, 5.0, 16),
    (68, 76, 10, 1.5, 3),
    (72, 120, 4, 3.0, 11),
]
_BACKGROUND = 2.0
#: The frames in which a cell's light falls back by a factor of e.
_DECAY = 5.0
# The camera.
_GAIN = 2.0
_OFFSET = 100
_READ_NOISE = 1.0


def cells() -> tuple[Image, np.ndarray]:
    """Give a dim movie of six cells that each fire once, and a label image of them."""
    rows, columns = np.indices(_SHAPE)
    labels = np.zeros(_SHAPE, np.uint16)
    photons = np.full((_FRAMES, *_SHAPE), _BACKGROUND)
    for label, (row, column, radius, at_rest, onset) in enumerate(_CELLS, 1):
        inside = np.hypot(rows - row, columns - column) <= radius
        labels[inside] = label
        since = np.arange(_FRAMES) - onset
        trace = at_rest * (1 + 2 * (since >= 0) * np.exp(-since / _DECAY))
        photons += np.multiply.outer(trace, ndimage.gaussian_filter(1.0 * inside, 1))
    rng = np.random.default_rng(0)
    counts = _OFFSET + _GAIN * rng.poisson(photons) + rng.normal(0, _READ_NOISE, photons.shape)
    spacing = {"X": 0.5, "Y": 0.5}
    data = np.rint(counts).astype(np.uint16)
    return Image(data, "TYX", spacing=spacing, unit="µm", frame_interval=0.5), labels
