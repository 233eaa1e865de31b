"""The patches, windows and transforms of BM3D, which all its back ends share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support import opponent_basis

#: The side of a patch, in pixels.
PATCH = 8
#: The distance between reference patches, in pixels.
STEP = 3
#: A patch that shares its reference's noise only seems like it. Its favour falls by so many times
#: their correlation. Tuned on blurred noise, and on running means.
_AGAINST_SHARED_NOISE = 6.0
#: The weights with which a patch is put back, along each axis.
WINDOW = np.kaiser(PATCH, 2.0)


@dataclass(frozen=True)
class Grouping:
    """Up to `kept` patches make a group, if they are within a mean squared distance `limit`."""

    kept: int
    limit: float
    #: What is taken off the distance of the same place in another frame. The best of many noisy
    #: patches is like the reference's noise (V-BM3D: Dabov, Foi and Egiazarian 2007).
    favour: float
    #: The noise's correlation along (frames, Y, X), centred, unless it is white.
    correlation: np.ndarray | None = None

    def favours(self, search: "SearchWindow") -> np.ndarray:
        """Give what is taken off the sum of squares at each offset."""
        weights = search.same_place.astype(float)
        if self.correlation is not None:
            reach = np.array(self.correlation.shape) // 2
            is_near = np.all(np.abs(search.offsets) <= reach, axis=1)
            shared = self.correlation[tuple((search.offsets[is_near] + reach).T)]
            weights[is_near] -= _AGAINST_SHARED_NOISE * np.maximum(shared, 0)
        return self.favour * PATCH**2 * weights


class SearchWindow:
    """Where a patch's likes are sought: within ``radii[n]`` pixels in frames that are n away."""

    def __init__(self, radii: Sequence[int], *, is_sparse: bool = False) -> None:
        self._is_sparse = is_sparse
        self.reach = len(radii) - 1
        self.radius = max(radii)
        half = np.array([self.reach, self.radius, self.radius])
        offsets = np.indices(2 * half + 1).reshape(3, -1).T - half
        radius_in_frame = np.take(radii, np.abs(offsets[:, 0]))
        offsets = offsets[np.abs(offsets[:, 1:]).max(1) <= radius_in_frame]
        #: Frames, rows and columns. Near patches tend to be alike, and first they save insertions.
        self.offsets = offsets[np.lexsort([offsets[:, 0] ** 2, np.sum(offsets[:, 1:] ** 2, 1)])]
        self.same_place = np.all(self.offsets[:, 1:] == 0, axis=1)

    def references(self, shape: Sequence[int]) -> np.ndarray:
        """Mark the patches that get a group, of those that lie `STEP` apart in frames of `shape`.

        A sparse search takes one in four, on a lattice that shifts from frame to frame. Each
        pixel is still in one, and the groups of the frames nearby bring it more patches.
        """
        count, *sides = shape
        along_axes = []
        for side in sides:
            places = np.arange((side - PATCH) // STEP + 1)
            is_on_lattice = (places + np.arange(count)[:, None]) % 2 == 0
            is_on_lattice[:, [0, -1]] = True
            along_axes.append(is_on_lattice | (not self._is_sparse))
        rows, columns = along_axes
        return rows[:, :, None] & columns[:, None, :]


def _bior15() -> np.ndarray:
    """Give the periodic bior1.5 wavelet transform of 8 samples, with rows of length 1."""
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128
    coarse = np.eye(PATCH)
    details = []
    while len(coarse) > 1:
        details.append(coarse[::2] - coarse[1::2])
        coarse = np.sum([t * np.roll(coarse, 4 - k, 0)[::2] for k, t in enumerate(taps)], axis=0)
    rows = np.concatenate([coarse, *details[::-1]])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def transforms(*, wiener: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give a stage's transform along one axis of a patch, and its windowed inverse."""
    forward = opponent_basis(PATCH) if wiener else _bior15()
    return forward, WINDOW[:, None] * np.linalg.inv(forward)
