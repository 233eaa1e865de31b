"""The compiled BM3D over a run of frames: a stage's tiles, and their sum."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from .._compiled import aligned, in_threads
from .._simd import sandwich_table
from .geometry import PATCH, STEP, WINDOW, transforms
from .kernel import filter_tile
from .matching import Matches, match

__all__ = ["match", "sums"]

_TILE = 8, 24, 48  # Frames and references in a task. It is fixed, and so the order of every sum.
_AT_ONCE = 64  # Tasks whose sums are held in memory.


@functools.cache
def _tables(wiener: bool, dtype: np.dtype) -> np.ndarray:
    tables = aligned((2, 16, 64), dtype)
    tables[:] = [sandwich_table(each) for each in transforms(wiener=wiener)]
    return tables


def sums(
    images: Sequence[np.ndarray], groups: Matches, wiener: bool, level: float, workers: int | None
) -> tuple[np.ndarray, np.ndarray]:
    (colours, *shape), dtype, search = images[0].shape, images[0].dtype, groups.search
    images, border = [np.ascontiguousarray(image) for image in images], search.radius
    total = np.zeros((2, colours, shape[0], shape[1] + 2 * border, shape[2] + 2 * border), dtype)

    def one(task: tuple[int, ...]) -> tuple[tuple[int, ...], np.ndarray]:
        colour, *first = task
        tile = tuple(slice(at, at + n) for at, n in zip(first, _TILE, strict=True))
        sizes, members = (np.ascontiguousarray(m[tile]) for m in (groups.sizes, groups.members))
        frames = range(shape[0])[max(first[0] - search.reach, 0) : tile[0].stop + search.reach]
        corner = frames.start, STEP * first[1] - border, STEP * first[2] - border
        sides = (STEP * (n - 1) + PATCH + 2 * border for n in sizes.shape[1:])
        out, kept = aligned((2, len(frames), *sides), dtype), members.shape[-1]
        work = aligned((4, 64 * kept), dtype), aligned((64,), dtype), np.empty((kept, 3), int)
        own, tables = tuple(image[colour] for image in images), _tables(wiener, dtype)
        # One signature for every number of images, so one compilation.
        own += own[:1] * (4 - len(own))
        matches, how = (sizes, members, search.offsets), (len(images), wiener, dtype.type(level))
        filter_tile(out, own, *how, matches, tuple(first), corner, tables, work)
        return (colour, frames.start, STEP * first[1], STEP * first[2]), out

    tasks = itertools.product(range(colours), *map(range, (0, 0, 0), groups.sizes.shape, _TILE))
    while some := list(itertools.islice(tasks, _AT_ONCE)):
        for (colour, t, y, x), out in in_threads(one, some, workers):
            _, frames, rows, columns = out.shape
            total[:, colour, t : t + frames, y : y + rows, x : x + columns] += out
    weighted, weights = total[..., border : border + shape[1], border : border + shape[2]]
    return weighted, _windowed(weights)


def _windowed(weights: np.ndarray) -> np.ndarray:
    """Spread each patch's weight from its first pixel over its window."""
    from scipy import ndimage

    for axis in (2, 3):
        weights = ndimage.correlate1d(weights, WINDOW, axis, mode="constant", origin=PATCH // 2 - 1)
    return weights
