"""The units of a denoised image.

A denoiser keeps the means of large cells. So a line through those of the data against those of the
estimate gives the units, whatever was done to them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, averages

#: The side of a cell, unless fewer than `LEAST_CELLS` would then fit along an axis.
_CELL = 16
LEAST_CELLS = 8
#: Means that differ by under this share of their level are flat.
_ROUNDING = 1e-12


def cell_side(length: int) -> int:
    return min(max(length // LEAST_CELLS, 1), _CELL)


@dataclass(frozen=True)
class CellFit:
    """The data's cell means against the estimate's: ``gain * x + offset`` fits best."""

    gain: float
    offset: float
    gain_error: float
    level: float
    #: The data's level less the estimate's.
    gap: float
    #: The rms of the cell means about their level, and about the line.
    spread: float
    scatter: float

    @classmethod
    def through(cls, sums: np.ndarray, cells: int) -> "CellFit":
        """Fit the sums of products of the data, the estimate and a flat image, as Φ shows them."""
        weight = sums[2, 2] or 1.0
        level, estimates_level = sums[:2, 2] / weight
        (yy, xy), (_, xx) = sums[:2, :2] - np.outer(sums[:2, 2], sums[:2, 2]) / weight
        flat = xx <= 1e-12 * sums[1, 1]
        gain = 1.0 if flat else xy / xx
        rest = max(yy if flat else yy - gain * xy, 0.0)
        error = math.inf if flat else math.sqrt(rest / max(cells - 2, 1) / xx)
        return cls(
            gain,
            offset=level - gain * estimates_level,
            gain_error=error,
            level=level,
            gap=level - estimates_level,
            spread=math.sqrt(max(yy, 0.0) / weight),
            scatter=math.sqrt(rest / weight),
        )

    @classmethod
    def between(cls, y: Array, x: Array, cells: Sequence[int]) -> "CellFit":
        """Fit the data `y` to an estimate `x` of the same shape."""
        rows = [arrays.to_numpy(averages.cell_means(image, cells)).ravel() for image in (y, x)]
        means = np.array(rows, float)
        # About their levels, or the sums would lose the detail on a high baseline.
        level, estimates_level = means.mean(axis=1)
        centred = np.vstack([means - means.mean(axis=1, keepdims=True), np.ones(means.shape[1])])
        fit = cls.through(centred @ centred.T, means.shape[1])
        if np.ptp(means[1]) <= _ROUNDING * abs(estimates_level):
            fit = replace(fit, gain=1.0, gain_error=math.inf, scatter=fit.spread)
        offset = level - fit.gain * estimates_level
        return replace(fit, offset=offset, level=level, gap=level - estimates_level)

    def is_related(self, noise: float, cells: Sequence[int]) -> bool:
        """Say whether the line explains most of what is not noise, and has a sure slope."""
        chance = 2 * noise**2 / math.prod(cells)
        is_close = self.scatter**2 - chance <= 0.5 * self.spread**2
        return is_close and abs(self.gain) >= 5 * self.gain_error
