"""How strong the noise is around each pixel, against what a model expects there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.arrays.averages import cell_means, local_mean
from clearhub.noise.detail import polynomials

_SIDE = 4
#: Blocks are pooled in cells of this many, and cells within these radii, from wide to narrow.
_CELL, _RADII = 4, (8, 2)
#: The grid's pitch in pixels, and how far a pixel's reading reaches.
PITCH = _SIDE * _CELL
REACH = 2 * PITCH * _RADII[0]
# Set against the coverage in `tests/pipeline/test_regions.py`.
#: A block is flat if its middle orders have at most this many times the noise's power. That holds
#: for two thirds of the blocks of pure noise, and a reading takes this share of them.
_FLAT, _LEAST_FLAT = 1.15, 0.3
#: Where fewer are, the noise may be far above the model's, so the search starts from all blocks.
_HARDLY_ANY = 0.02
#: A reading counts if it is off by so many of its standard errors, and by this share.
_SURE, _NOTABLE = 3.0, 0.1
#: The lower quartile of pure noise's middle orders, over their mean.
_QUARTILE = 0.61

Variance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Blocks:
    """A plane's blocks: their power in two bands, over the variance expected at their level.

    It is NaN where a pixel is. Where no variance is expected, the block is never flat.
    """

    middle: np.ndarray
    fine: np.ndarray
    #: How many values each `fine` is the mean of.
    values: int

    @classmethod
    def of(cls, plane: np.ndarray, variance: Variance) -> "Blocks":
        """Cut up a plane whose sides are multiples of the pitch."""
        rows, columns = (n // _SIDE for n in plane.shape)
        basis, orders = polynomials((_SIDE, _SIDE))
        blocks = (
            plane.reshape(rows, _SIDE, columns, _SIDE).swapaxes(1, 2).reshape(rows, columns, -1)
        )
        level = blocks.mean(axis=2, dtype=np.float64)
        power, expected = np.square((blocks - level[..., None]) @ basis.T), variance(level)
        bands = (orders >= 2) & (orders < _SIDE), orders >= _SIDE
        middle, fine = (power[..., band].mean(axis=2) / expected for band in bands)
        middle[np.isnan(expected) & ~np.isnan(level)] = np.inf
        return cls(middle, fine, int(bands[1].sum()))

    def ratio(self, middle: float = 1, fine: float = 1) -> np.ndarray:
        """Give each cell's variance over the expected one, which is 1 unless it clearly differs.

        Correlated noise has another power than 1 in each band.
        """
        choosing, reading = self.middle / middle, self.fine / fine
        known = ~np.isnan(choosing)
        found = np.ones([n // _CELL for n in reading.shape])
        for radius in _RADII:
            flat = known & (choosing < _FLAT * _of_blocks(found))
            flat |= known & _of_blocks(_pooled(flat, radius) < _HARDLY_ANY)
            for _ in range(4):  # The bands are independent, so choosing by one leaves the other.
                share = _pooled(flat, radius)
                mean = _pooled(np.where(flat, reading, 0), radius) / np.maximum(share, 1e-9)
                flat = known & (choosing < _FLAT * _of_blocks(mean))
            cells = math.prod(min(1.5 * radius, n) for n in found.shape)
            error = np.sqrt(2 / np.maximum(share * cells * _CELL**2 * self.values, 1))
            miss = np.abs(np.log(np.maximum(mean, 1e-300) / found))
            counts = (share > _LEAST_FLAT * _pooled(known, radius)) & (mean > 0)
            found = np.where(counts & (miss > np.maximum(_SURE * error, _NOTABLE)), mean, found)
        return found


def usual_power(planes: Sequence[Blocks]) -> list[float]:
    """Give the noise's power in each band, from each plane's flattest blocks."""
    means = []
    for blocks in planes:
        if (known := blocks.middle[np.isfinite(blocks.middle)]).size:
            middle = np.quantile(known, 0.25) / _QUARTILE
            means.append([middle, blocks.fine[blocks.middle <= _FLAT * middle].mean()])
    return [float(mean) or 1.0 for mean in np.mean(means or [[1, 1]], axis=0)]


def on_grid(plane: np.ndarray) -> np.ndarray:
    """Fill a plane up with NaN to a multiple of the pitch."""
    return np.pad(plane, [(0, -n % PITCH) for n in plane.shape], constant_values=np.nan)


def _of_blocks(cells: np.ndarray) -> np.ndarray:
    return cells.repeat(_CELL, 0).repeat(_CELL, 1)


def _pooled(blocks: np.ndarray, radius: int) -> np.ndarray:
    return local_mean(cell_means(blocks.astype(np.float64), (_CELL, _CELL)), (radius, radius))
