"""The compiled non-local means over a whole image: its tiles and their memory."""

import itertools
import math

import numpy as np

from .._compiled import aligned, in_threads, thread_count
from .kernel import accumulate
from .portable import Window

#: The most rows of a tile.
_TILE_ROWS = 256
#: Tiles are made lower for more threads, down to this.
_LEAST_TILE_ROWS = 24
#: The columns of a tile.
_TILE_COLUMNS = 512
#: The values in a vector. Rows are rounded up to whole ones.
_VECTOR = 16


def average(y: np.ndarray, window: Window, workers: int | None) -> tuple[np.ndarray, np.ndarray]:
    sums = _sums(y, y[:0], y[:0], window, workers)
    total = sums[-1:] + window.own_weight
    return (sums[:-1] + window.own_weight * _inside(y, window)) / total, total


def differentiate(
    y: np.ndarray,
    mean: np.ndarray,
    total: np.ndarray,
    d: np.ndarray,
    window: Window,
    workers: int | None,
) -> np.ndarray:
    return (_sums(y, d, mean, window, workers) + window.own_weight * _inside(d, window)) / total


def _sums(
    y: np.ndarray, d: np.ndarray, mean: np.ndarray, window: Window, workers: int | None
) -> np.ndarray:
    """Give Σ weight·y for each colour and then Σ weight. Unless `d` is empty, give Jd·Σ weight.

    The sums leave out each pixel's weight for itself.
    """
    colours, height, width = _inside(y, window).shape
    planes = colours if len(d) else colours + 1
    sums = np.empty((planes, height, width), y.dtype)
    side = 2 * window.patch + 1
    margin = window.margin
    turns = tuple(tuple(np.uint64((k + j) % side) for j in range(side)) for k in range(side))

    # A pixel's sums do not depend on the rows of its tile.
    tiles_across = math.ceil(width / _TILE_COLUMNS)
    rows_per_thread = math.ceil(height * tiles_across / thread_count(workers))
    tile_rows = min(max(rows_per_thread, _LEAST_TILE_ROWS), _TILE_ROWS)

    def run_tile(corner: tuple[int, int]) -> None:
        top, left = corner
        out = sums[:, top : top + tile_rows, left : left + _TILE_COLUMNS]
        rows = out.shape[1]
        columns = _rounded(out.shape[2])
        line = _rounded(columns + 2 * margin) + 4 * _VECTOR
        around = np.s_[:, top : top + rows + 2 * margin, left : left + out.shape[2] + 2 * margin]
        tile = aligned((len(out), rows, columns), y.dtype)
        accumulate(
            tile,
            _copied(y[around], line + _VECTOR),
            _copied(d[around], line + _VECTOR),
            _copied(mean[:, top : top + rows, left : left + out.shape[2]], columns),
            turns,
            window.search,
            aligned((4, side, line), y.dtype),
            aligned((window.search + 1, 2, line), y.dtype),
        )
        out[:] = tile[:, :, : out.shape[2]]

    corners = itertools.product(range(0, height, tile_rows), range(0, width, _TILE_COLUMNS))
    in_threads(run_tile, corners, workers)
    return sums


def _inside(padded: np.ndarray, window: Window) -> np.ndarray:
    return padded[
        :,
        window.margin : padded.shape[1] - window.margin,
        window.margin : padded.shape[2] - window.margin,
    ]


def _rounded(n: int) -> int:
    return math.ceil(n / _VECTOR) * _VECTOR


def _copied(part: np.ndarray, columns: int) -> np.ndarray:
    copy = aligned((*part.shape[:2], columns), part.dtype)
    copy[:, :, : part.shape[2]] = part
    return copy
