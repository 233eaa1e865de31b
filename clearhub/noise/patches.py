"""An image's small patches, and their power in several bands. NaN marks what is left out."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MOST_PATCHES, _AT_ONCE = 70_000, 768
_FLAT_RUN = 25
#: More pixels than this at the least or greatest value mean that the data was clipped there.
PILE = 4
#: Overlapping patches hold about this many independent values of a band, over its share of a patch.
_OVERLAP = 2.2
#: Within so many σ of the least value, noise is weakened by clipping or by taking a magnitude. Air
#: in a magnitude image lies at 1.9, and the least of a few thousand Gaussian values at 3.4.
NEAR_FLOOR = 2.6
#: Clipping at the mean divides the variance by 2.9, and taking a magnitude by 2.3.
FLOOR_EFFECT = 3.0
#: Patches near the least value are left out of a spectrum, unless more than this share is.
MOST_FLOORED = 0.65
#: Patches that touch a limit are left out, unless less than this share would remain.
_LEAST_SHARE = 0.02
#: Of an 8 × 8 patch's 64 cosines, so many are the finest, and so many the lowest.
_FINE, _LOWEST = 10 / 64, 15 / 64


@dataclass(frozen=True)
class Patches:
    """For each patch: its mean, and its mean squared coefficient in several bands.

    White noise is independent from band to band. So patches can be chosen for having little
    texture in `coarse`, and their noise read from `fine` without a bias from the choice.
    """

    mean: np.ndarray
    lowest: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    #: Whether it lies so near the image's least value that its noise may have been cut off.
    floored: np.ndarray
    #: The share of its values that equal the next one.
    repeats: np.ndarray
    #: How many independent values of `fine` it adds, given that patches overlap.
    worth: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, chosen: np.ndarray) -> "Patches":
        return Patches(**{name: values[chosen] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Sample:
    """What was measured of patches all over some planes: one row for each patch."""

    rows: np.ndarray
    #: The planes' least value, and which patches hold it.
    low: float
    at_low: np.ndarray
    #: The share of a patch that the next one does not cover.
    fresh: float

    def floored(self, mean: np.ndarray, coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
        """Mark patches that hold the least value, or are flat and near it.

        They are judged by their coarse band, so that the fine one of the others has no bias.
        """
        flattest = fine[coarse <= np.quantile(coarse, 0.1)].mean() if len(fine) else 0.0
        if not len(mean) or np.quantile(mean, 0.02) - self.low > NEAR_FLOOR * np.sqrt(flattest):
            return self.at_low
        is_near = mean - self.low < NEAR_FLOOR * np.sqrt(coarse)
        return self.at_low | (is_near & (coarse < FLOOR_EFFECT * flattest))

    def worth(self, band: int) -> float:
        return band * min(_OVERLAP * self.fresh, 1)


def patch_shape(planes: Sequence[np.ndarray], side: int) -> tuple[int, int]:
    """Give a square, or in a signal a stretch that is twice as long."""
    rows, columns = planes[0].shape
    side = side if min(rows, columns) >= 4 else 2 * side
    return min(rows, side), min(columns, side)


def ceiling(planes: Sequence[np.ndarray]) -> float:
    """Give the greatest value if the data was clipped there, and else infinity."""
    high = float(max(np.nanmax(p, initial=-np.inf) for p in planes))
    return high if sum(np.count_nonzero(p == high) for p in planes) > PILE else math.inf


def sample(
    planes: Sequence[np.ndarray],
    shape: tuple[int, int],
    measure: Callable[[np.ndarray], np.ndarray],
    *,
    saturation: bool = True,
) -> Sample:
    """`measure` patches that hold no NaN, and are not saturated. It gets one in each row."""
    low = min(np.nanmin(p, initial=np.inf) for p in planes)
    high = ceiling(planes) if saturation else math.inf
    stride = math.ceil(math.sqrt(sum(p.size for p in planes) / _MOST_PATCHES))
    grids = [sliding_window_view(plane, shape)[::stride, ::stride] for plane in planes]
    # A few rows at a time stay in the cache, which is several times faster.
    step, rows, marks = max(_AT_ONCE // grids[0].shape[1], 1), [], []
    for part in (g[at : at + step] for g in grids for at in range(0, len(g), step)):
        values = part.reshape(-1, math.prod(shape))
        rows.append(measure(values))
        marks.append([(values == limit).any(axis=1) for limit in (low, high)])
    found, (at_low, at_high) = np.vstack(rows), np.hstack(marks)
    kept = ~np.isnan(found[:, 0])
    kept = unless_few(kept & ~at_high, kept)
    return Sample(found[kept], float(low), at_low[kept], stride**2 / math.prod(shape))


def unless_few(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Give the marks `some`, unless they are too few among the `others`."""
    return some if np.count_nonzero(some) > _LEAST_SHARE * np.count_nonzero(others) else others


def patches_of(
    planes: Sequence[np.ndarray],
    side: int = 8,
    fine_share: float = _FINE,
    *,
    saturation: bool = True,
) -> Patches:
    """Measure the bands of patches' cosine transforms."""
    basis, bands = _basis(shape := patch_shape(planes, side), fine_share)
    averages = np.stack([np.isin(np.arange(len(basis)), band) / len(band) for band in bands], 1)

    def measure(values: np.ndarray) -> np.ndarray:
        mean = values.mean(axis=1, dtype=np.float64)
        power = np.square((values - mean[:, None]) @ basis.T) @ averages
        repeats = np.count_nonzero(values[:, 1:] == values[:, :-1], axis=1) / (len(basis) - 1)
        return np.column_stack([mean, power, repeats])

    found = sample(planes, shape, measure, saturation=saturation)
    mean, lowest, coarse, fine, repeats = np.ascontiguousarray(found.rows.T)
    worth = np.full(len(mean), found.worth(len(bands[-1])))
    return Patches(mean, lowest, coarse, fine, found.floored(mean, coarse, fine), repeats, worth)


def small_patches(planes: Sequence[np.ndarray], *, saturation: bool = True) -> Patches:
    """These find flat ground even inside small objects, which are often the bright ones."""
    return patches_of(planes, 4, 6 / 16, saturation=saturation)


def tiny_patches(planes: Sequence[np.ndarray]) -> Patches:
    """These fit inside any object, and show no straight edge. But they tell little."""
    return patches_of(planes, 2, 1 / 4)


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
    fine = count - max(round(count * fine_share), min(count // 4, 4))
    edges = [(1, max(round(count * _LOWEST), 2)), (1, fine), (fine, count)]
    return basis[np.argsort(frequency, kind="stable")], [np.arange(*edge) for edge in edges]
