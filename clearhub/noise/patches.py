"""An image's small patches, and their power in several bands. NaN marks what is left out.

There are two bases. Both are orthonormal, so white noise of variance σ² has the power σ² in every
coefficient. `Patches` are measured in cosines. A steep slope leaks into all of those, but leaves
polynomials of high order untouched. So `PolynomialPatches` show the noise even under bright, dense
structure.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clearhub.arrays.threads import in_threads

#: The side of a patch in pixels, unless it is a small or a tiny one.
SIDE = 8
#: The greatest sum of the two polynomial orders in a square patch. A signal's are scaled to it.
TOP_ORDER = 2 * (SIDE - 1)
#: The finest band of polynomials starts at this order.
FINEST_ORDER = 12
#: More pixels than this at the least or greatest value mean that the data was clipped there.
CLIPPED_PIXELS = 4
#: Within so many σ of the least value, noise is weakened by clipping or by taking a magnitude. Air
#: in a magnitude image lies at 1.9, and the least of a few thousand Gaussian values at 3.4.
NEAR_MINIMUM = 2.6
#: The most by which that divides the variance: 2.9 for clipping at the mean, 2.3 for a magnitude.
CLIPPING_FACTOR = 3.0

#: Patches are spaced so that there are at most about so many.
_MOST_PATCHES = 70_000
#: So many values stay in the cache together, which is several times faster.
_VALUES_AT_ONCE = 49_152
#: An area of one value is no noise if it has so many pixels.
_FLAT_AREA = 25
#: A patch adds min(2.2·s, 1) independent values for each coefficient, where s is the share of it
#: that the next patch does not cover.
_OVERLAP = 2.2
#: Patches near the least value are left out of a spectrum, unless their share exceeds this.
_MOST_NEAR_MINIMUM = 0.65
#: Patches that touch a limit are left out, unless less than this share would remain.
_LEAST_SHARE = 0.02
#: The share of a patch's cosines that make up its fine band.
_FINE_SHARE = 10 / 64
#: The share that make up its lowest band.
_LOWEST_SHARE = 15 / 64


@dataclass(frozen=True)
class Patches:
    """For each patch: its mean, and its power (the mean squared coefficient) in three bands.

    Every field has the shape (patches,). Powers are in the data's units squared.

    White noise is independent from band to band. So patches can be chosen for having little
    texture in `coarse`, and their noise read from `fine` without a bias from the choice.
    """

    mean: np.ndarray
    #: The lowest frequencies but 0. They are a part of `coarse`.
    lowest: np.ndarray
    #: All frequencies between 0 and `fine`.
    coarse: np.ndarray
    #: The highest frequencies.
    fine: np.ndarray
    #: Whether it lies so near the image's least value that its noise may have been cut off.
    near_minimum: np.ndarray
    #: The share of its values that equal the next one.
    repeats: np.ndarray
    #: How many independent values of `fine` it adds, given that patches overlap.
    independent_values: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, chosen: np.ndarray) -> "Patches":
        return Patches(**{name: values[chosen] for name, values in vars(self).items()})


def cosine_patches(
    planes: Sequence[np.ndarray],
    side: int = SIDE,
    fine_share: float = _FINE_SHARE,
    *,
    skip_saturated: bool = True,
) -> Patches:
    """Measure the bands of the cosine transform, in patches all over some planes of one shape."""
    shape = _patch_shape(planes, side)
    basis, bands = _cosines(shape, fine_share)
    pixels = len(basis)
    band_means = np.stack([np.isin(np.arange(pixels), band) / len(band) for band in bands], 1)

    def measure(values: np.ndarray) -> np.ndarray:
        # Products with a matrix are far quicker than sums along so short an axis.
        from_first = values - values[:, :1].astype(np.float64)
        coefficients = from_first @ basis.T
        mean = values[:, 0] + coefficients[:, 0] / math.sqrt(pixels)
        power = np.square(coefficients) @ band_means
        repeats = (values[:, 1:] == values[:, :-1]) @ np.full(pixels - 1, 1 / (pixels - 1))
        return np.column_stack([mean, power, repeats])

    sample = _sample(planes, shape, measure, skip_saturated=skip_saturated)
    mean, lowest, coarse, fine, repeats = np.ascontiguousarray(sample.rows.T)
    near_minimum = sample.near_minimum(mean, coarse, fine)
    independent_values = np.full(len(mean), sample.independent_values(len(bands[-1])))
    return Patches(mean, lowest, coarse, fine, near_minimum, repeats, independent_values)


def small_patches(planes: Sequence[np.ndarray], *, skip_saturated: bool = True) -> Patches:
    """Take 4 × 4 pixels. They find flat ground inside small objects, which are often bright."""
    return cosine_patches(planes, 4, 6 / 16, skip_saturated=skip_saturated)


def tiny_patches(planes: Sequence[np.ndarray]) -> Patches:
    """Take 2 × 2 pixels. They fit inside any object and show no straight edge, but tell little."""
    return cosine_patches(planes, 2, 1 / 4)


@functools.cache
def _cosines(shape: tuple[int, int], fine_share: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give the 2-D DCT's rows by rising frequency, and the rows of each band of `Patches`."""
    rows, columns = shape
    basis = np.kron(_dct(rows), _dct(columns))
    frequency = np.add.outer(np.arange(rows) / rows, np.arange(columns) / columns).ravel()
    count = len(basis)
    fine_start = count - max(round(count * fine_share), min(count // 4, 4))
    lowest = np.arange(1, max(round(count * _LOWEST_SHARE), 2))
    coarse = np.arange(1, fine_start)
    fine = np.arange(fine_start, count)
    return basis[np.argsort(frequency, kind="stable")], [lowest, coarse, fine]


def _dct(n: int) -> np.ndarray:
    # SciPy's would take longer to import than the whole estimate takes.
    rows = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


class PolynomialPatches:
    """For each patch: its squared coefficients in products of orthonormal polynomials.

    Attributes
    ----------
    orders : (coefficients,)
        The sum of each coefficient's two orders, from 0 to `TOP_ORDER`.
    power : (patches, coefficients)
        The squared coefficients, over `unit` squared. The first column is no coefficient.
    level : (patches,)
        The brightness of the pixels on which the finest band rests, in the data's units.
    places : (3, patches)
        The number of each patch's plane, and the row and the column of its middle.
    near_minimum : (patches,)
        Whether the patch's noise may have been cut off at the image's least value.
    """

    def __init__(self, planes: Sequence[np.ndarray]) -> None:
        self.shape = _patch_shape(planes, SIDE)
        basis, orders = polynomials(self.shape)
        self.orders = -(-orders * TOP_ORDER // orders[-1])  # Rounded up.
        level_weights = np.mean(basis[self.orders >= FINEST_ORDER] ** 2, axis=0)
        # Single precision is enough once a patch's level is gone, and its values are near 1.
        self.unit = float(max(np.nanmax(np.abs(plane), initial=0) for plane in planes)) or 1.0
        transform = basis.T.astype(np.float32)
        minimum = minimum_of(planes)

        def measure(values: np.ndarray) -> np.ndarray:
            level = values @ level_weights
            centred = ((values - level[:, None]) / self.unit).astype(np.float32)
            power = np.square(centred @ transform)
            power[:, 0] = (level - minimum) / self.unit
            return power

        self._sample = _sample(planes, self.shape, measure)
        self.power = self._sample.rows
        self.places = self._sample.places
        self.level = minimum + self.unit * self.power[:, 0].astype(np.float64)
        coarse = self.band(8, FINEST_ORDER - 1)
        fine = self.band(FINEST_ORDER, TOP_ORDER)
        self.near_minimum = self._sample.near_minimum(self.level, coarse, fine)

    def __len__(self) -> int:
        return len(self.level)

    def weighted_power(self, weights: np.ndarray) -> np.ndarray:
        """Give each patch's Σ weight·coefficient², in the data's units squared."""
        return (self.power @ weights.astype(np.float32)).astype(np.float64) * self.unit**2

    def in_band(self, first: int, last: int) -> np.ndarray:
        """Mark the coefficients whose order lies from `first` to `last`, both included."""
        return (self.orders >= first) & (self.orders <= last)

    def band(self, first: int, last: int) -> np.ndarray:
        """Give each patch's mean power in these orders, in the data's units squared."""
        within = self.in_band(first, last)
        return self.weighted_power(within / max(int(within.sum()), 1))

    def independent_values(self, coefficients: int) -> float:
        """Count the independent values that one patch adds to a band of so many coefficients."""
        return self._sample.independent_values(coefficients)


@functools.cache
def polynomials(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Give products of orthonormal polynomials as rows, and the sum of the orders of each."""
    rows, columns = shape
    basis = np.kron(orthonormal_polynomials(rows), orthonormal_polynomials(columns))
    orders = np.add.outer(np.arange(rows), np.arange(columns)).ravel()
    return basis, orders


def orthonormal_polynomials(n: int) -> np.ndarray:
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), n - 1)
    return np.linalg.qr(legendre)[0].T


@dataclass(frozen=True)
class _Sample:
    """What was measured of patches all over some planes."""

    #: One row of measurements for each patch.
    rows: np.ndarray
    #: The planes' least value.
    minimum: float
    #: Which patches hold that value.
    holds_minimum: np.ndarray
    #: The share of a patch that the next one does not cover.
    uncovered: float
    #: Each patch's plane, and the row and the column of its middle.
    places: np.ndarray

    def near_minimum(self, mean: np.ndarray, coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
        """Mark patches that hold the least value, or are flat and near it.

        They are judged by their coarse band, so that the fine one of the others has no bias.
        """
        if not len(mean):
            return self.holds_minimum
        variance = fine[coarse <= np.quantile(coarse, 0.1)].mean()
        darkest = np.quantile(mean, 0.02)
        if darkest - self.minimum > NEAR_MINIMUM * np.sqrt(variance):
            return self.holds_minimum
        is_near = mean - self.minimum < NEAR_MINIMUM * np.sqrt(coarse)
        is_flat = coarse < CLIPPING_FACTOR * variance
        return self.holds_minimum | (is_near & is_flat)

    def independent_values(self, coefficients: int) -> float:
        return coefficients * min(_OVERLAP * self.uncovered, 1)


def _sample(
    planes: Sequence[np.ndarray],
    shape: tuple[int, int],
    measure: Callable[[np.ndarray], np.ndarray],
    *,
    skip_saturated: bool = True,
) -> _Sample:
    """Measure the patches that hold no NaN.

    `measure` takes (patches, pixels), and gives (patches, measurements).
    """
    minimum = minimum_of(planes)
    ceiling = ceiling_of(planes) if skip_saturated else math.inf
    pixels = math.prod(shape)
    stride = math.ceil(math.sqrt(sum(plane.size for plane in planes) / _MOST_PATCHES))
    bands = []
    holds_minimum = []
    holds_ceiling = []
    for plane in planes:
        grid = sliding_window_view(plane, shape)[::stride, ::stride]
        rows_at_once = max(_VALUES_AT_ONCE // pixels // grid.shape[1], 1)
        bands += [grid[start : start + rows_at_once] for start in range(0, len(grid), rows_at_once)]
        holds_minimum.append(_any_in_patches(plane == minimum, shape, stride))
        holds_ceiling.append(_any_in_patches(plane == ceiling, shape, stride))
    rows = np.vstack(in_threads(lambda band: measure(band.reshape(-1, pixels)), bands, None))
    known = ~np.isnan(rows[:, 0])
    kept = _unless_few(known & ~np.hstack(holds_ceiling), known)
    places = np.array(np.unravel_index(np.flatnonzero(kept), (len(planes), *grid.shape[:2])))
    places[1:] = stride * places[1:] + np.array(shape)[:, None] // 2
    return _Sample(rows[kept], minimum, np.hstack(holds_minimum)[kept], stride**2 / pixels, places)


def _any_in_patches(marks: np.ndarray, shape: tuple[int, int], stride: int) -> np.ndarray:
    """Say of each patch, in the order of their rows, whether it holds a marked pixel."""
    for axis, side in enumerate(shape):
        windows = sliding_window_view(marks, side, axis)
        windows = windows[::stride] if axis == 0 else windows[:, ::stride]
        marks = functools.reduce(np.logical_or, np.moveaxis(windows, -1, 0))
    return marks.ravel()


def _patch_shape(planes: Sequence[np.ndarray], side: int) -> tuple[int, int]:
    """Give a square, or in a signal a stretch that is twice as long."""
    rows, columns = planes[0].shape
    if min(rows, columns) < 4:
        side *= 2
    return min(rows, side), min(columns, side)


def minimum_of(planes: Sequence[np.ndarray]) -> float:
    return min(float(np.nanmin(plane, initial=np.inf)) for plane in planes)


def maximum_of(planes: Sequence[np.ndarray]) -> float:
    return max(float(np.nanmax(plane, initial=-np.inf)) for plane in planes)


def ceiling_of(planes: Sequence[np.ndarray]) -> float:
    """Give the greatest value if the data was clipped there, and else infinity."""
    maximum = maximum_of(planes)
    count = sum(np.count_nonzero(plane == maximum) for plane in planes)
    return maximum if count > CLIPPED_PIXELS else math.inf


def usable_for_variance(near_minimum: np.ndarray) -> np.ndarray:
    """Mark the patches that are not `near_minimum`, or all if hardly any would remain."""
    return _unless_few(~near_minimum, np.ones(len(near_minimum), bool))


def usable_for_spectrum(near_minimum: np.ndarray) -> np.ndarray:
    """Mark the patches that are not `near_minimum`, or all if most of them are."""
    return ~near_minimum | (near_minimum.mean() > _MOST_NEAR_MINIMUM)


def _unless_few(preferred: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Give the marks `preferred`, unless they are too few among the `fallback`."""
    are_enough = np.count_nonzero(preferred) > _LEAST_SHARE * np.count_nonzero(fallback)
    return preferred if are_enough else fallback


def without_flat_areas(plane: np.ndarray) -> np.ndarray:
    """Put NaN in areas of one value that are too large for any but sparse noise to leave."""
    rows = min(plane.shape[0], 5)
    columns = min(plane.shape[1], _FLAT_AREA // rows)
    equals_next = plane[:, 1:] == plane[:, :-1]
    if columns < 2 or not equals_next.any():
        return plane
    corners = _all_in_window(equals_next, (rows, columns - 1))
    if rows > 1:
        corners &= _all_in_window(plane[1:] == plane[:-1], (rows - 1, columns))
    if not corners.any():
        return plane
    # A pixel is kept if no flat window that would cover it has its corner marked.
    margins = [(rows - 1, rows - 1), (columns - 1, columns - 1)]
    kept = _all_in_window(np.pad(~corners, margins, constant_values=True), (rows, columns))
    return np.where(kept, plane, np.nan)


def _all_in_window(marks: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """Mark the upper left corner of each window that is marked throughout."""
    for axis, length in enumerate(window):
        shifted = np.moveaxis(sliding_window_view(marks, length, axis), -1, 0)
        marks = functools.reduce(np.logical_and, shifted)
    return marks
