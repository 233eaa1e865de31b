"""How strong the noise is around each pixel, against what a model expects there.

A plane is cut into blocks of 4 × 4 pixels, and 4 × 4 blocks make a cell. Each cell gets a reading.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clearhub.arrays.averages import cell_means, local_mean
from clearhub.noise.patches import polynomials

#: The side of a block, in pixels.
_BLOCK = 4
#: The side of a cell, in blocks.
_CELL = 4
#: Cells are pooled within these radii, from wide to narrow.
_RADII = (8, 2)
#: The side of a cell, in pixels.
PITCH = _BLOCK * _CELL
#: How far a pixel's reading reaches, in pixels.
REACH = 2 * PITCH * _RADII[0]
#: The lower quartile of pure noise's power in the middle band, over its mean.
_QUARTILE = 0.61

# Those below were set against the coverage in `tests/pipeline/test_regions.py`.
#: A block is flat if its middle band has at most so many times the noise's power. That holds for
#: two thirds of the blocks of pure noise.
_FLAT_POWER = 1.15
#: A reading needs this share of the blocks to be flat.
_LEAST_FLAT_SHARE = 0.3
#: Where fewer are, the noise may be far above the model's, so the search starts from all blocks.
_HARDLY_ANY = 0.02
#: A reading counts if it is off by so many of its standard errors.
_SURE = 3.0
#: Its logarithm must also be off by this much.
_NOTABLE = 0.1

Variance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class NoiseBlocks:
    """A plane's blocks: their power in two bands, over the variance expected at their level.

    Each band has the shape (rows of blocks, columns of blocks). It is NaN where a pixel is. Where
    no variance is expected, the block is never flat.
    """

    middle: np.ndarray
    fine: np.ndarray
    #: How many coefficients each `fine` is the mean of.
    fine_coefficients: int

    @classmethod
    def of(cls, plane: np.ndarray, variance: Variance) -> "NoiseBlocks":
        """Cut up a plane whose sides are multiples of the pitch."""
        rows = plane.shape[0] // _BLOCK
        columns = plane.shape[1] // _BLOCK
        grid = plane.reshape(rows, _BLOCK, columns, _BLOCK).swapaxes(1, 2)
        blocks = grid.reshape(rows, columns, -1)
        level = blocks.mean(axis=2, dtype=np.float64)
        basis, orders = polynomials((_BLOCK, _BLOCK))
        power = np.square((blocks - level[..., None]) @ basis.T)
        expected = variance(level)
        middle_band = (orders >= 2) & (orders < _BLOCK)
        fine_band = orders >= _BLOCK
        middle = power[..., middle_band].mean(axis=2) / expected
        fine = power[..., fine_band].mean(axis=2) / expected
        middle[np.isnan(expected) & ~np.isnan(level)] = np.inf
        return cls(middle, fine, int(fine_band.sum()))

    def ratio(self, middle: float = 1, fine: float = 1) -> np.ndarray:
        """Give each cell's variance over the expected one, which is 1 unless it clearly differs.

        `middle` and `fine` are the noise's usual power in each band, which is 1 if it is white.
        """
        # The bands are independent, so choosing blocks by one leaves the other without bias.
        choosing = self.middle / middle
        reading = self.fine / fine
        known = ~np.isnan(choosing)
        ratio = np.ones([length // _CELL for length in reading.shape])
        for radius in _RADII:
            is_flat = known & (choosing < _FLAT_POWER * _for_each_block(ratio))
            is_flat |= known & _for_each_block(_pooled(is_flat, radius) < _HARDLY_ANY)
            for _ in range(4):
                flat_share = _pooled(is_flat, radius)
                flat_power = _pooled(np.where(is_flat, reading, 0), radius)
                measured = flat_power / np.maximum(flat_share, 1e-9)
                is_flat = known & (choosing < _FLAT_POWER * _for_each_block(measured))
            pooled_cells = math.prod(min(1.5 * radius, length) for length in ratio.shape)
            values = flat_share * pooled_cells * _CELL**2 * self.fine_coefficients
            error = np.sqrt(2 / np.maximum(values, 1))
            change = np.abs(np.log(np.maximum(measured, 1e-300) / ratio))
            is_valid = (flat_share > _LEAST_FLAT_SHARE * _pooled(known, radius)) & (measured > 0)
            differs = change > np.maximum(_SURE * error, _NOTABLE)
            ratio = np.where(is_valid & differs, measured, ratio)
        return ratio


def usual_power(planes: Sequence[NoiseBlocks]) -> list[float]:
    """Give the noise's power in the middle band and the fine one, from the flattest blocks."""
    powers = []
    for blocks in planes:
        known = blocks.middle[np.isfinite(blocks.middle)]
        if known.size:
            middle = np.quantile(known, 0.25) / _QUARTILE
            fine = blocks.fine[blocks.middle <= _FLAT_POWER * middle].mean()
            powers.append([middle, fine])
    if not powers:
        return [1.0, 1.0]
    return [float(power) or 1.0 for power in np.mean(powers, axis=0)]


def on_grid(plane: np.ndarray) -> np.ndarray:
    """Fill a plane up with NaN to a multiple of the pitch."""
    return np.pad(plane, [(0, -length % PITCH) for length in plane.shape], constant_values=np.nan)


def _for_each_block(cells: np.ndarray) -> np.ndarray:
    return cells.repeat(_CELL, 0).repeat(_CELL, 1)


def _pooled(blocks: np.ndarray, radius: int) -> np.ndarray:
    """Give each cell the mean of the blocks within `radius` cells."""
    return local_mean(cell_means(blocks.astype(np.float64), (_CELL, _CELL)), (radius, radius))
