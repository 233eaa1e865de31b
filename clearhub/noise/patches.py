"""The spectra of an image's small patches, from which its noise is read."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MOST_PATCHES = 70_000
_FLAT_RUN = 25


@dataclass(frozen=True)
class Patches:
    """For each patch: its mean, and its mean squared DCT coefficient in several bands.

    White noise is independent from band to band. So patches can be chosen for having little
    texture in `coarse`, and their noise read from `fine` without a bias from the choice.
    """

    mean: np.ndarray
    lowest: np.ndarray
    middle: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    #: Whether the patch holds the image's least value, where noise may have been clipped.
    floored: np.ndarray
    #: The share of its values that equal the next one.
    repeats: np.ndarray
    #: How many independent values of `fine` it adds, given that patches overlap.
    worth: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, chosen: np.ndarray) -> "Patches":
        return Patches(**{name: values[chosen] for name, values in vars(self).items()})


def patches_of(planes: Sequence[np.ndarray], side: int = 8, fine_share: float = 10 / 64) -> Patches:
    """Sample the patches of 2-D planes, leaving out padding, black bars and saturation."""
    rows, columns = planes[0].shape
    side = side if min(rows, columns) >= 4 else 2 * side
    shape = min(rows, side), min(columns, side)
    low, high = min(p.min() for p in planes), max(p.max() for p in planes)
    stride = math.ceil(math.sqrt(sum(p.size for p in planes) / _MOST_PATCHES))
    saturated = sum(np.count_nonzero(p == high) for p in planes) > 4

    def windows(plane: np.ndarray) -> np.ndarray:
        return sliding_window_view(plane, shape)[::stride, ::stride].reshape(-1, math.prod(shape))

    values = np.concatenate([windows(p) for p in planes]).astype(np.float64)
    padded = np.concatenate([windows(_constant_areas(p)).any(axis=1) for p in planes])
    values = values[~padded]
    clear = (values != high).all(axis=1)
    if saturated and np.count_nonzero(clear) > 0.02 * len(values):
        values = values[clear]
    mean = values.mean(axis=1)
    basis, bands = _basis(shape, fine_share)
    power = ((values - mean[:, None]) @ basis.T) ** 2
    lowest, middle, coarse, fine = (power[:, band].mean(axis=1) for band in bands)
    floored, repeats = (values == low).any(axis=1), np.mean(np.diff(values) == 0, axis=1)
    worth = np.full(len(mean), len(bands[-1]) * min(2.2 * stride**2 / values.shape[1], 1))
    return Patches(mean, lowest, middle, coarse, fine, floored, repeats, worth)


def _constant_areas(plane: np.ndarray) -> np.ndarray:
    """Mark the pixels in runs of equal values too large for any noise to leave."""
    from scipy import ndimage

    rows = min(plane.shape[0], 5)
    window = rows, min(plane.shape[1], _FLAT_RUN // rows)
    plane = plane.astype(np.float64)
    flat = ndimage.maximum_filter(plane, window) == ndimage.minimum_filter(plane, window)
    # At the border a mirrored window holds too few distinct pixels to count.
    inside = np.zeros_like(flat)
    inside[
        tuple(slice(w // 2, n - (w - 1) // 2) for w, n in zip(window, flat.shape, strict=True))
    ] = 1
    return ndimage.maximum_filter(flat & inside, window)


@functools.cache
def _basis(shape: tuple[int, int], fine_share: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give the 2-D DCT's rows by rising frequency, and the bands of `Patches` among them."""
    from scipy import fft

    basis = np.kron(*(fft.dct(np.eye(n), axis=0, norm="ortho") for n in shape))
    frequency = np.add.outer(*(np.arange(n) / n for n in shape)).ravel()
    count = len(basis)
    fine = count - max(round(count * fine_share), 4)
    lowest, middle = max(round(count * 15 / 64), 2), round(count * 36 / 64)
    edges = [(1, lowest), (lowest, middle), (1, fine), (fine, count)]
    return basis[np.argsort(frequency, kind="stable")], [np.arange(*edge) for edge in edges]
