"""One stage of BM3D over a whole image: its transforms, its tiles and their sum."""

import functools
from dataclasses import dataclass

import numpy as np

from .._compiled import aligned, in_threads
from .._simd import sandwich_table
from .._support import opponent_basis
from .kernel import filter_tile
from .matching import OFFSETS, PATCH, SEARCH, STEP, Matches

_TILE = 24, 48  # References in a task. It is fixed, and with it the order of every sum.
_WINDOW = np.kaiser(PATCH, 2.0)


def _bior15() -> np.ndarray:
    """Give the periodic bior1.5 wavelet transform of 8 samples, with rows of length 1."""
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128
    coarse, details = np.eye(PATCH), []
    while len(coarse) > 1:
        details.append(coarse[::2] - coarse[1::2])
        coarse = np.sum([t * np.roll(coarse, 4 - k, 0)[::2] for k, t in enumerate(taps)], axis=0)
    rows = np.concatenate([coarse, *details[::-1]])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@functools.cache
def _tables(wiener: bool, dtype: np.dtype) -> np.ndarray:
    forward = opponent_basis(PATCH) if wiener else _bior15()
    tables = aligned((2, 16, 64), dtype)
    tables[:] = sandwich_table(forward), sandwich_table(_WINDOW[:, None] * np.linalg.inv(forward))
    return tables


@dataclass(frozen=True)
class Stage:
    """The hard threshold at `level`, or the Wiener filter of variance `level`, on some groups."""

    matches: Matches
    wiener: bool
    level: float
    workers: int | None

    def sums(self, *images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the weighted sum of the filtered patches, and the sum of their weights.

        Images are (colour, Y, X). With the tangents among them, the sums are differentiated, as
        far as they vary.
        """
        (colours, height, width), dtype = images[0].shape, images[0].dtype
        rows, columns = self.matches.sizes.shape
        total = np.zeros((2, colours, height + 2 * SEARCH, width + 2 * SEARCH), dtype)

        def one(task: tuple[int, int, int]) -> np.ndarray:
            colour, top, left = task
            tile = np.s_[top : top + _TILE[0], left : left + _TILE[1]]
            sizes, members = (np.ascontiguousarray(m[tile]) for m in vars(self.matches).values())
            out = aligned((2, *(STEP * (n - 1) + PATCH + 2 * SEARCH for n in sizes.shape)), dtype)
            kept = members.shape[-1]
            work = aligned((4, 64 * kept), dtype), aligned((64,), dtype), np.empty((kept, 2), int)
            planes = tuple(image[colour] for image in images)
            level, tables = dtype.type(self.level), _tables(self.wiener, dtype)
            # One signature for every number of images, so one compilation.
            planes += planes[:1] * (4 - len(planes))
            matches = sizes, members, OFFSETS
            filter_tile(
                out, planes, len(images), self.wiener, level, matches, (top, left), tables, work
            )
            return out

        tops, lefts = range(0, rows, _TILE[0]), range(0, columns, _TILE[1])
        tasks = [(colour, top, left) for colour in range(colours) for top in tops for left in lefts]
        for (colour, top, left), out in zip(
            tasks, in_threads(one, tasks, self.workers), strict=True
        ):
            y, x = STEP * top, STEP * left
            total[:, colour, y : y + out.shape[1], x : x + out.shape[2]] += out
        weighted, weights = total[:, :, SEARCH:-SEARCH, SEARCH:-SEARCH]
        return weighted, _windowed(weights)


def _windowed(weights: np.ndarray) -> np.ndarray:
    """Spread each patch's weight from its first pixel over its window."""
    from scipy import ndimage

    for axis in (1, 2):
        weights = ndimage.correlate1d(
            weights, _WINDOW, axis, mode="constant", origin=PATCH // 2 - 1
        )
    return weights
