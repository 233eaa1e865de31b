"""Non-local means on a GPU."""

import math
from pathlib import Path

from .._arrays import Array, kernels
from .._support import DECAY_LIMIT
from . import portable
from .portable import Window

_SOURCE = Path(__file__).with_name("means.cu")


def _tile(y: Array, window: Window, fields: int) -> int | None:
    """Give the greatest side of a tile whose two sheets of sums fit in shared memory."""
    for tile in (32, 16):
        side = tile + 4 * window.patch
        if 2 * fields * side * (side + 1) * y.itemsize <= kernels.SHARED_BYTES:
            return tile
    return None


def _launch(images: list[Array], window: Window, tile: int, *, tangent: bool) -> None:
    colours, *batch, height, width = images[2].shape
    blocks = math.prod(batch) * kernels.blocks_for(height, tile) * kernels.blocks_for(width, tile)
    kernels.launch(
        *(_SOURCE, "means", blocks, kernels.THREADS),
        *images,
        *(math.prod(batch), height, width, window.search, window.own_weight),
        TANGENT=tangent,
        COLOURS=colours,
        HALF=window.patch,
        TILE=tile,
        THREADS=kernels.THREADS,
        DECAY_LIMIT=DECAY_LIMIT,
    )


def average(y: Array, window: Window, workers: int | None) -> tuple[Array, Array]:
    tile = _tile(y, window, fields=1)
    if tile is None:
        return portable.average(y, window, workers)
    colours, *batch, height, width = y.shape
    shape = (*batch, height - 2 * window.margin, width - 2 * window.margin)
    mean = kernels.empty((colours, *shape), y)
    total = kernels.empty((1, *shape), y)
    _launch([y, y, mean, total, mean], window, tile, tangent=False)
    return mean, total


def differentiate(
    y: Array, mean: Array, total: Array, d: Array, window: Window, workers: int | None
) -> Array:
    tile = _tile(y, window, fields=2)
    if tile is None:
        return portable.differentiate(y, mean, total, d, window, workers)
    change = kernels.empty(mean.shape, y)
    _launch([y, d, mean, total, change], window, tile, tangent=True)
    return change
