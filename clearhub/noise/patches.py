"""The spectra of an image's small patches, from which its noise is read."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MOST_PATCHES, _AT_ONCE = 70_000, 768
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


def patches_of(
    planes: Sequence[np.ndarray],
    side: int = 8,
    fine_share: float = 10 / 64,
    *,
    saturation: bool = True,
) -> Patches:
    """Sample the patches of 2-D planes that hold no NaN, and are not saturated."""
    rows, columns = planes[0].shape
    side = side if min(rows, columns) >= 4 else 2 * side
    shape = min(rows, side), min(columns, side)
    low = min(np.nanmin(p, initial=np.inf) for p in planes)
    high = max(np.nanmax(p, initial=-np.inf) for p in planes)
    stride = math.ceil(math.sqrt(sum(p.size for p in planes) / _MOST_PATCHES))
    saturated = saturation and sum(np.count_nonzero(p == high) for p in planes) > 4

    basis, bands = _basis(shape, fine_share)
    averages = np.stack([np.isin(np.arange(len(basis)), band) / len(band) for band in bands], 1)

    def measured(windows: np.ndarray) -> np.ndarray:
        values = windows.reshape(-1, len(basis))
        mean = values.mean(axis=1, dtype=np.float64)
        power = np.square((values - mean[:, None]) @ basis.T) @ averages
        repeats = np.count_nonzero(values[:, 1:] == values[:, :-1], axis=1) / (len(basis) - 1)
        marks = [(values == limit).any(axis=1) for limit in (low, high)]
        return np.vstack([mean, power.T, repeats, *marks])

    # A few rows at a time stay in the cache, which is several times faster.
    grids = [sliding_window_view(plane, shape)[::stride, ::stride] for plane in planes]
    step = max(_AT_ONCE // grids[0].shape[1], 1)
    found = np.hstack([measured(g[at : at + step]) for g in grids for at in range(0, len(g), step)])
    found = found[:, ~np.isnan(found[0])]
    if saturated and np.count_nonzero(clear := found[-1] == 0) > 0.02 * found.shape[1]:
        found = found[:, clear]
    mean, lowest, middle, coarse, fine, repeats, floored, _ = np.ascontiguousarray(found)
    worth = np.full(len(mean), len(bands[-1]) * min(2.2 * stride**2 / len(basis), 1))
    return Patches(mean, lowest, middle, coarse, fine, floored > 0, repeats, worth)


def without_flat_areas(plane: np.ndarray) -> np.ndarray:
    """Put NaN in areas of one value that are too large for any but sparse noise to leave."""
    rows = min(plane.shape[0], 5)
    window = rows, min(plane.shape[1], _FLAT_RUN // rows)
    same = plane[:, 1:] == plane[:, :-1]
    if window[1] < 2 or not same.any():
        return plane
    flat = _all_of(same, (rows, window[1] - 1))
    if rows > 1:
        flat &= _all_of(plane[1:] == plane[:-1], (rows - 1, window[1]))
    if not flat.any():
        return plane
    covered = ~_all_of(
        np.pad(~flat, [(w - 1, w - 1) for w in window], constant_values=True), window
    )
    return np.where(covered, np.nan, plane)


def _all_of(marks: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    for axis, length in enumerate(window):
        shifted = np.moveaxis(sliding_window_view(marks, length, axis), -1, 0)
        marks = functools.reduce(np.logical_and, shifted)
    return marks


def _dct(n: int) -> np.ndarray:
    # SciPy's would take longer to import than the whole estimate takes.
    rows = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@functools.cache
def _basis(shape: tuple[int, int], fine_share: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give the 2-D DCT's rows by rising frequency, and the bands of `Patches` among them."""
    basis = np.kron(*(_dct(n) for n in shape))
    frequency = np.add.outer(*(np.arange(n) / n for n in shape)).ravel()
    count = len(basis)
    fine = count - max(round(count * fine_share), 4)
    lowest, middle = max(round(count * 15 / 64), 2), round(count * 36 / 64)
    edges = [(1, lowest), (lowest, middle), (1, fine), (fine, count)]
    return basis[np.argsort(frequency, kind="stable")], [np.arange(*edge) for edge in edges]
