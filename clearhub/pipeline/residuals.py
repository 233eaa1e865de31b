"""Sums over a tile's residual, from which a refit is judged."""

import math
import operator
from dataclasses import dataclass, field

from clearhub import arrays
from clearhub.arrays import Array, averages, count, dots
from clearhub.linearization import Linearization
from clearhub.methods.base import RhoSums

#: Structure is what differs from the mean of a cell of about this side.
_CELL = 32
#: A pixel stands out from here on, in units of the residual's rms.
_OUTLIER = 6.0


@dataclass(frozen=True)
class ResidualStatistics:
    """Sums over the pixels of a tile, in the data's space. They add up over the tiles."""

    count: float = 0.0
    residual_power: float = 0.0
    fit: RhoSums = field(default_factory=RhoSums)
    #: How much of the estimate's structure is in the data, the estimate and the correction.
    in_data: float = 0.0
    in_estimate: float = 0.0
    in_correction: float = 0.0
    #: ρ's sums without the few pixels whose residual or correction is far larger than the rest's.
    bulk: RhoSums = field(default_factory=RhoSums)
    outliers: float = 0.0
    #: Under photon noise: the light that the estimate lacks, and that in the correction.
    lost_light: float = 0.0
    restored_light: float = 0.0

    @classmethod
    def of(cls, linearization: Linearization, correction: Array | None) -> "ResidualStatistics":
        tile = linearization.tile
        has_photons = tile.noise.has_photons
        if correction is None and not has_photons:
            return cls()
        left = tile.core(tile.counted(linearization.data_residual))
        if correction is None:
            return cls(lost_light=arrays.total(left))

        observed = tile.operator.forward(correction)
        added = tile.core(tile.counted(observed))
        residual = linearization.weighted(linearization.data_residual)
        fitted = linearization.weighted(observed)
        seen_estimate = tile.core(tile.operator.forward(linearization.estimate))
        structure = _structure(seen_estimate, tile.window.layout.channel_axis)
        in_cells = tuple(slice(0, n) for n in structure.shape)
        pixels = arrays.size(residual) if tile.usable is None else count(tile.core(tile.usable))
        # All at once, since each call waits for a GPU.
        in_estimate, in_residual, in_correction, power, numerator, denominator = dots(
            [
                (structure, structure),
                (structure, left[in_cells]),
                (structure, added[in_cells]),
                (residual, residual),
                (fitted, residual),
                (fitted, fitted),
            ]
        )
        fit = RhoSums(numerator, denominator)

        xp = arrays.namespace(residual)
        limit = _OUTLIER * math.sqrt(power / max(pixels, 1))
        is_far = (xp.abs(residual) > limit) | (xp.abs(fitted) > limit)
        lights = [left, added] if has_photons else []
        outliers, *light = arrays.totals([xp.astype(is_far, residual.dtype), *lights])
        lost_light, restored_light = light or (0.0, 0.0)
        bulk = fit
        if outliers:
            bulk = RhoSums.of(xp.where(is_far, xp.zeros_like(fitted), fitted), residual)
        return cls(
            count=pixels,
            residual_power=power,
            fit=fit,
            in_data=in_estimate + in_residual,
            in_estimate=in_estimate,
            in_correction=in_correction,
            bulk=bulk,
            outliers=outliers,
            lost_light=lost_light,
            restored_light=restored_light,
        )

    def __add__(self, other: "ResidualStatistics") -> "ResidualStatistics":
        return ResidualStatistics(*map(operator.add, vars(self).values(), vars(other).values()))

    def unexplained(self, rho: float) -> float:
        """Give ‖y − Φ·refit‖²."""
        return self.residual_power - 2 * rho * self.fit.numerator + rho**2 * self.fit.denominator

    def contrast(self, rho: float) -> float:
        """Give the refit's contrast over the raw data's, on the structure that was kept."""
        if self.in_data <= 0:
            return 1.0
        return (self.in_estimate + rho * self.in_correction) / self.in_data


def _structure(x: Array, channel_axis: int | None) -> Array:
    """Take from each cell of a coarse grid its mean. A ragged edge is cut off."""
    xp = arrays.namespace(x)
    cells = [n // max(n // _CELL, 1) for n in x.shape]
    if channel_axis is not None:
        cells[channel_axis] = 1
    grid = averages.in_cells(x, cells)
    means = grid
    for axis in range(1, grid.ndim, 2):
        means = xp.mean(means, axis=axis, keepdims=True)
    shape = tuple(n - n % cell for n, cell in zip(x.shape, cells, strict=True))
    return xp.reshape(grid - means, shape)
