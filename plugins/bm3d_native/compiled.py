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

#: The frames, and the rows and columns of references, in a task. That fixes the order of every sum.
_TILE = (8, 24, 48)
#: The number of tasks whose sums are held in memory.
_AT_ONCE = 64


@functools.cache
def _tables(wiener: bool, dtype: np.dtype) -> np.ndarray:
    tables = aligned((2, 16, 64), dtype)
    tables[:] = [sandwich_table(matrix) for matrix in transforms(wiener=wiener)]
    return tables


def sums(
    images: Sequence[np.ndarray],
    groups: Matches,
    wiener: bool,
    level: float,
    covariances: np.ndarray | None,
    workers: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    images = [np.ascontiguousarray(image) for image in images]
    colours, frames, height, width = images[0].shape
    border = groups.search.radius
    total = np.zeros((2, colours, frames, height + 2 * border, width + 2 * border), images[0].dtype)
    starts = [range(0, n, side) for n, side in zip(groups.sizes.shape, _TILE, strict=True)]
    tasks = list(itertools.product(range(colours), *starts))
    if covariances is None:
        covariances = np.empty((0, 0, 0, PATCH**2))
    covariances = covariances.astype(images[0].dtype)
    run = functools.partial(_tile_sums, images, groups, wiener, level, covariances)
    for done in range(0, len(tasks), _AT_ONCE):
        for (colour, t, y, x), out in in_threads(run, tasks[done : done + _AT_ONCE], workers):
            _, depth, rows, columns = out.shape
            total[:, colour, t : t + depth, y : y + rows, x : x + columns] += out
    weighted, weights = total[..., border : border + height, border : border + width]
    return weighted, _windowed(weights)


def _tile_sums(
    images: Sequence[np.ndarray],
    groups: Matches,
    wiener: bool,
    level: float,
    covariances: np.ndarray,
    task: tuple[int, ...],
) -> tuple[tuple[int, ...], np.ndarray]:
    """Filter one colour of a tile's groups. The `task` names it, and the tile's first reference.

    Give the place of its sums in the bordered whole, and the sums, of the shape (2, frames, Y, X).
    """
    colour, frame, row, column = task
    first = (frame, row, column)
    tile = tuple(slice(start, start + side) for start, side in zip(first, _TILE, strict=True))
    sizes = np.ascontiguousarray(groups.sizes[tile])
    members = np.ascontiguousarray(groups.members[tile])

    # The sums cover every patch that the tile's groups can hold.
    search = groups.search
    first_frame = max(frame - search.reach, 0)
    end_frame = min(frame + _TILE[0] + search.reach, images[0].shape[1])
    corner = (first_frame, STEP * row - search.radius, STEP * column - search.radius)
    sides = [STEP * (references - 1) + PATCH + 2 * search.radius for references in sizes.shape[1:]]
    dtype = images[0].dtype
    out = aligned((2, end_frame - first_frame, *sides), dtype)

    # There are always four, so that the kernel is compiled once for any number of images.
    planes = [image[colour] for image in images]
    planes += [planes[0]] * (4 - len(planes))
    kept = members.shape[-1]
    coefficients = aligned((4, 64 * kept), dtype)
    deviations = aligned((64 * kept,), dtype)
    work = (coefficients, deviations, aligned((64,), dtype), np.empty((kept, 3), int))
    filter_tile(
        out,
        tuple(planes),
        len(images),
        wiener,
        dtype.type(level),
        (sizes, members, search.offsets),
        first,
        corner,
        _tables(wiener, dtype),
        covariances,
        work,
    )
    return (colour, first_frame, STEP * row, STEP * column), out


def _windowed(weights: np.ndarray) -> np.ndarray:
    """Spread each patch's weight from its first pixel over its window."""
    from scipy import ndimage

    for axis in (2, 3):
        weights = ndimage.correlate1d(weights, WINDOW, axis, mode="constant", origin=PATCH // 2 - 1)
    return weights
