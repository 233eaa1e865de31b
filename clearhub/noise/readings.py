"""The noise in each patch of a frame, and how far texture may have raised it.

A patch counts for less the more texture it holds. A place's *tilt* is the power in its middle band
over that in its fine one, which is 1 for noise alone. The numbers were fitted on
`benchmarks/noise.py`, and on photographs under the same noises.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub.noise.patches import TOP_ORDER, PolynomialPatches
from clearhub.noise.spectrum import Whitening

# Bands of polynomial orders, each with both its ends.
_COARSE = (3, 6)
_MIDDLE = (7, 9)
_FINE = (10, TOP_ORDER)
#: A patch's weight is 1 / (1 + r²)², where r is (its coarse power over the noise's − 1) / this.
_ROUGH = 3.0
#: Texture has at most this share of its middle band's power in the fine one.
_SHARPEST = 0.5
#: No reading of a variance is surer than this share of it.
_LEAST_ERROR = 0.015
# Texture may have raised a reading's logarithm by (0.2 + 3·that share)·(tilt − 1)·tilt.
_LEAST_DOUBT = 0.2
_DOUBT = 3.0
# If the tilt is b more than the quiet places' and 0.05, by 12·b·(1 + 3·b) more.
_DOUBT_OF_RISE = 12.0
_USUAL_TILT = 0.05
#: A band with over so many times the coarse one's power holds a grating.
_HUMP = 1.3
#: The side of a place, in pixels.
PLACE = 32
#: It counts unless this share of its patches cannot be read.
_MOST_LEFT_OUT = 0.5
#: Keeps a ratio finite where nothing was read.
TINY = 1e-100

#: Gives the variance at some levels.
Variance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Readings:
    """For each patch: where it lies in the frame, its level, and its power in three bands."""

    row: np.ndarray
    column: np.ndarray
    level: np.ndarray
    coarse: np.ndarray
    middle: np.ndarray
    fine: np.ndarray
    #: How many independent values it adds to `fine`.
    values: np.ndarray
    #: How many coefficients `fine` is the mean of.
    coefficients: np.ndarray
    #: Whether it lies at the image's least value, where noise may have been cut off.
    near_minimum: np.ndarray

    @classmethod
    def of(
        cls, patches: PolynomialPatches, whitening: Whitening | None, corners: np.ndarray
    ) -> "Readings":
        """Read patches of planes with these `corners` in the frame, of the shape (planes, 2)."""
        if whitening is None:
            coarse, middle, fine = (patches.band(*band) for band in (_COARSE, _MIDDLE, _FINE))
            count = float(np.count_nonzero(patches.in_band(*_FINE)))
        else:
            bands = (whitening.coarse, whitening.broad, whitening.fine)
            coarse, middle, fine = map(patches.weighted_power, bands)
            count = whitening.coefficients
        coefficients = np.full(len(patches), count)
        values = coefficients * patches.independent_values(1)
        plane, row, column = patches.places
        row = row + corners[plane, 0]
        column = column + corners[plane, 1]
        return cls(
            row,
            column,
            patches.level,
            coarse,
            middle,
            fine,
            values,
            coefficients,
            patches.near_minimum,
        )

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Readings":
        return Readings(*(values[chosen] for values in vars(self).values()))

    def without(self, marks: np.ndarray) -> "Readings":
        """Leave these patches out, and all of a place that has many: what remains there is odd."""
        if not marks.any():
            return self
        place = self.row // PLACE * (self.column.max() // PLACE + 1) + self.column // PLACE
        share = np.bincount(place, marks)[place] / np.bincount(place)[place]
        return self[~marks & (share < _MOST_LEFT_OUT)]

    def thinned(self, most: int) -> "Readings":
        """Take at most so many. They overlap less, and each stands for those that it leaves out."""
        step = len(self) // most + 1
        some = self[::step]
        return replace(some, values=np.minimum(some.values * step, some.coefficients))

    def over(self, variance: Variance) -> "Readings":
        """Give the powers over what is expected. Where that is 0 or NaN, patches are left out."""
        expected = variance(self.level)
        known = self[expected > 0]
        expected = expected[expected > 0]
        return replace(
            known,
            coarse=known.coarse / expected,
            middle=known.middle / expected,
            fine=known.fine / expected,
        )


@dataclass(frozen=True)
class Sums:
    """For each place: the weighted sums of its patches' independent values, and of their bands."""

    values: np.ndarray
    coarse: np.ndarray
    middle: np.ndarray
    fine: np.ndarray
    #: Of fine² / (1 + 2 / coefficients), whose mean for even noise is (E fine)².
    square: np.ndarray

    def over(self, variance: np.ndarray) -> "Sums":
        bands = (band / variance for band in (self.coarse, self.middle, self.fine, self.square))
        coarse, middle, fine, square = bands
        return Sums(self.values, coarse, middle, fine, square / variance)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Sums":
        return Sums(*map(function, vars(self).values()))

    @property
    def variance(self) -> np.ndarray:
        return (self.fine + TINY) / (self.values + TINY)

    @property
    def error(self) -> np.ndarray:
        """The relative standard error of `variance`."""
        return np.sqrt(2 / (self.values + 1e-9) + _LEAST_ERROR**2)

    @property
    def tilt(self) -> np.ndarray:
        return (self.middle + TINY) / (self.fine + TINY)

    @property
    def coarse_tilt(self) -> np.ndarray:
        return (self.coarse + TINY) / (self.fine + TINY)

    @property
    def scatter(self) -> np.ndarray:
        """The relative variance of the patches' fine power, beyond that of even noise."""
        return np.maximum(self.square / (self.fine + TINY) / self.variance - 1, 0)


class Cells:
    """Readings on a grid of cells with this `side`, in a frame of this `shape`."""

    def __init__(self, readings: Readings, shape: tuple[int, int], side: int) -> None:
        self.readings = readings
        self.shape = (math.ceil(shape[0] / side), math.ceil(shape[1] / side))
        self._cell = readings.row // side * self.shape[1] + readings.column // side

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, values, math.prod(self.shape)).reshape(self.shape)

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (self.total(weights * values) + TINY) / (self.total(weights) + TINY)

    def at_patches(self, grid: np.ndarray) -> np.ndarray:
        return grid.ravel()[self._cell]

    def weights(self, variance: np.ndarray) -> np.ndarray:
        """Give each patch's independent values, as far as it counts under the cells' variance."""
        roughness = np.maximum(self.readings.coarse / self.at_patches(variance) - 1, 0) / _ROUGH
        return self.readings.values / (1 + np.minimum(roughness, 1e9) ** 2) ** 2

    @functools.cached_property
    def own_weights(self) -> np.ndarray:
        """The weights under the variance that each cell's own patches show."""
        # From below, or patches that hold a corner of an object would pass for stronger noise.
        least = np.full(math.prod(self.shape), np.inf)
        np.minimum.at(least, self._cell, self.readings.coarse + self.readings.middle)
        weights = self.weights(least + TINY)
        for _ in range(2):
            weights = self.weights(self.mean(self.readings.fine, weights))
        return weights

    def sums(self, weights: np.ndarray) -> Sums:
        readings = self.readings
        square = readings.fine**2 / (1 + 2 / readings.coefficients)
        terms = (1, readings.coarse, readings.middle, readings.fine, square)
        return Sums(*(self.total(weights * term) for term in terms))


@dataclass(frozen=True)
class Texture:
    """What a frame's texture is like."""

    #: Its power in the fine band, over that in the middle one.
    share: float
    #: The tilt of the quietest places, and that of their coarse band; but at least 1.
    quiet_tilt: float
    quiet_coarse_tilt: float

    @classmethod
    def of(cls, cells: Cells) -> "Texture":
        sums = cells.sums(cells.own_weights)
        is_read = sums.values > 0
        is_quiet = is_read & (sums.variance <= np.quantile(sums.variance[is_read], 0.25))
        tilt, coarse_tilt = np.median([sums.tilt[is_quiet], sums.coarse_tilt[is_quiet]], axis=1)
        return cls(_fine_share(cells, sums.variance), max(tilt, 1.0), max(coarse_tilt, 1.0))

    def doubt(self, sums: Sums, chance: np.ndarray | float = 0.0) -> np.ndarray:
        """Give by how much it may have raised the logarithm of each place's variance.

        Noise has no tilt or hump, and is the same in all patches of a place. Where there is more of
        it, texture shows less. So a place that is stronger and more tilted owes that to texture.
        A tilt may be off by `chance`.
        """
        tilt = sums.tilt
        of_tilt = (_LEAST_DOUBT + _DOUBT * self.share) * np.maximum(tilt - 1, 0) * tilt
        beyond_quiet = np.maximum(tilt - self.quiet_tilt - _USUAL_TILT - chance, 0)
        hump = np.maximum(np.maximum(tilt, 1) / sums.coarse_tilt - _HUMP - chance, 0)
        rise = np.minimum(beyond_quiet + hump, 1e9)
        return (of_tilt + _DOUBT_OF_RISE * rise * (1 + _DOUBT * rise)) * (1 + _DOUBT * sums.scatter)


def _fine_share(cells: Cells, variance: np.ndarray) -> float:
    """Give how the fine band follows the coarse one within cells, over how the middle band does."""
    readings = cells.readings
    weights = cells.own_weights
    relative = 1 / cells.at_patches(variance)
    rough = np.minimum(readings.coarse * relative, 10 * _ROUGH)
    rough -= cells.at_patches(cells.mean(rough, weights))
    middle_rise = np.sum(weights * rough * relative * readings.middle)
    fine_rise = np.sum(weights * rough * relative * readings.fine)
    is_sure = middle_rise > 3 * math.sqrt(np.sum(weights * rough**2))
    return float(np.clip(fine_rise / middle_rise, 0, _SHARPEST)) if is_sure else 0.0
