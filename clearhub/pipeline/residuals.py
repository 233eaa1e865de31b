"""Sums over a tile's residual, from which a refit is judged."""

import math
import operator
from dataclasses import dataclass, field

from clearhub import arrays
from clearhub.arrays import Array, averages, count, dots
from clearhub.methods.rho import RhoSums
from clearhub.pipeline.tile_linearization import TileLinearization

_CELL = 32
#: In units of the residual's rms.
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
    def of(cls, at: TileLinearization, correction: Array | None) -> "ResidualStatistics":
        def counted(d: Array) -> Array:
            return at.core(at.tile.counted(d))

        photons = at.tile.noise.photons(0) < math.inf
        if correction is None:
            return cls(lost_light=arrays.total(counted(at.data_residual)) if photons else 0.0)
        observed = at.forward(correction)
        left, added = counted(at.data_residual), counted(observed)
        residual = at.weighted(at.data_residual)
        fitted = at.weighted(observed)
        structure = _structure(at.core(at.forward(at.estimate)), at.tile.window.layout.channel_axis)
        crop, usable = tuple(slice(0, n) for n in structure.shape), at.tile.usable
        pixels = arrays.size(residual) if usable is None else count(at.core(usable))
        pairs = [(structure, other) for other in (structure, left[crop], added[crop])]
        pairs += [(residual, residual), (fitted, residual), (fitted, fitted)]
        in_estimate, in_residual, in_correction, power, *fit = dots(pairs)
        xp, limit = arrays.namespace(residual), _OUTLIER * math.sqrt(power / max(pixels, 1))
        far = (xp.abs(residual) > limit) | (xp.abs(fitted) > limit)
        outliers, *light = arrays.totals([xp.astype(far, residual.dtype), *[left, added] * photons])
        near = xp.where(far, xp.zeros_like(fitted), fitted) if outliers else None
        return cls(
            pixels,
            power,
            RhoSums(*fit),
            in_estimate + in_residual,
            in_estimate,
            in_correction,
            RhoSums(*fit) if near is None else RhoSums.of(near, residual),
            outliers,
            *light,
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
    means = grid = averages.in_cells(x, cells)
    for axis in range(1, grid.ndim, 2):
        means = xp.mean(means, axis=axis, keepdims=True)
    shape = tuple(n - n % cell for n, cell in zip(x.shape, cells, strict=True))
    return xp.reshape(grid - means, shape)
