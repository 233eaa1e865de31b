"""The compiled BM3D over a whole image: a stage's tiles, and their sum."""

import functools
from collections.abc import Sequence

import numpy as np

from .._compiled import aligned, in_threads
from .._simd import sandwich_table
from .geometry import OFFSETS, PATCH, SEARCH, STEP, WINDOW, transforms
from .kernel import filter_tile
from .matching import Matches, match

__all__ = ["match", "sums"]

_TILE = 24, 48  # References in a task. It is fixed, and with it the order of every sum.


@functools.cache
def _tables(wiener: bool, dtype: np.dtype) -> np.ndarray:
    tables = aligned((2, 16, 64), dtype)
    tables[:] = [sandwich_table(each) for each in transforms(wiener=wiener)]
    return tables


def sums(
    images: Sequence[np.ndarray], groups: Matches, wiener: bool, level: float, workers: int | None
) -> tuple[np.ndarray, np.ndarray]:
    (colours, height, width), dtype = images[0].shape, images[0].dtype
    rows, columns = groups.sizes.shape
    total = np.zeros((2, colours, height + 2 * SEARCH, width + 2 * SEARCH), dtype)

    def one(task: tuple[int, int, int]) -> np.ndarray:
        colour, top, left = task
        tile = np.s_[top : top + _TILE[0], left : left + _TILE[1]]
        sizes, members = (np.ascontiguousarray(m[tile]) for m in vars(groups).values())
        out = aligned((2, *(STEP * (n - 1) + PATCH + 2 * SEARCH for n in sizes.shape)), dtype)
        kept = members.shape[-1]
        work = aligned((4, 64 * kept), dtype), aligned((64,), dtype), np.empty((kept, 2), int)
        planes = tuple(image[colour] for image in images)
        own, tables = dtype.type(level), _tables(wiener, dtype)
        # One signature for every number of images, so one compilation.
        planes += planes[:1] * (4 - len(planes))
        matches = sizes, members, OFFSETS
        filter_tile(out, planes, len(images), wiener, own, matches, (top, left), tables, work)
        return out

    tops, lefts = range(0, rows, _TILE[0]), range(0, columns, _TILE[1])
    tasks = [(colour, top, left) for colour in range(colours) for top in tops for left in lefts]
    for (colour, top, left), out in zip(tasks, in_threads(one, tasks, workers), strict=True):
        y, x = STEP * top, STEP * left
        total[:, colour, y : y + out.shape[1], x : x + out.shape[2]] += out
    weighted, weights = total[:, :, SEARCH:-SEARCH, SEARCH:-SEARCH]
    return weighted, _windowed(weights)


def _windowed(weights: np.ndarray) -> np.ndarray:
    """Spread each patch's weight from its first pixel over its window."""
    from scipy import ndimage

    for axis in (1, 2):
        weights = ndimage.correlate1d(weights, WINDOW, axis, mode="constant", origin=PATCH // 2 - 1)
    return weights
