"""Whether a refit deserves trust, judged from the data alone."""

from dataclasses import dataclass, field

from clearhub import arrays
from clearhub.arrays import Array, dot
from clearhub.methods.rho import RhoSums
from clearhub.notices import Notice
from clearhub.pipeline.linearization import TileLinearization

_CELL = 32
_SMALL_RHO, _LARGE_RHO = 0.45, 3.0
# Below this many values the sums say more about chance than about the refit.
_FEW = 256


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

    @classmethod
    def of(cls, at: TileLinearization, correction: Array) -> "ResidualStatistics":
        observed, residual = at.forward(correction), at.weighted(at.data_residual)
        structure = _structure(at.core(at.forward(at.estimate)), at.tile.window.layout.channel_axis)
        crop = tuple(slice(0, n) for n in structure.shape)
        in_estimate = dot(structure, structure)
        return cls(
            arrays.size(residual),
            dot(residual, residual),
            RhoSums.of(at.weighted(observed), residual),
            in_estimate + dot(structure, at.core(at.data_residual)[crop]),
            in_estimate,
            dot(structure, at.core(observed)[crop]),
        )

    def __add__(self, other: "ResidualStatistics") -> "ResidualStatistics":
        return ResidualStatistics(
            *(mine + getattr(other, name) for name, mine in vars(self).items())
        )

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
    x = x[tuple(slice(0, n - n % cell) for n, cell in zip(x.shape, cells, strict=True))]
    grid = xp.reshape(x, tuple(m for n, c in zip(x.shape, cells, strict=True) for m in (n // c, c)))
    means = grid
    for axis in range(1, grid.ndim, 2):
        means = xp.mean(means, axis=axis, keepdims=True)
    return xp.reshape(grid - means, x.shape)


def judge_rho(statistics: ResidualStatistics, rho: float, *, fixed: bool) -> Notice | None:
    """Say what is wrong with the paper's ρ, or with one that is `fixed`."""
    if not fixed and rho < 0:
        return Notice(
            "small-rho",
            f"rho is negative ({rho:.2g}): this denoiser's Jacobian works against the residual, as "
            "a median's or a box filter's does, and the refit restores no contrast.",
            "Use another denoiser.",
        )
    if not fixed and rho < _SMALL_RHO:
        return Notice(
            "small-rho",
            f"rho is near 0 ({rho:.2g}), so the refit is little more than the plain estimate. The "
            "correction is mostly rounding or jumps, or the denoiser tunes itself to its input:",
            "fix its parameters, leave `epsilon` at auto, and try `clearhub check`.",
        )
    if fixed and statistics.unexplained(rho) > 1.25 * statistics.residual_power:
        return Notice(
            "poor-fit",
            f"With rho = {rho:.3g} the refit is further from the data than the estimate is. The "
            f"best fit is at rho = {statistics.fit.rho:.2g}:",
            "leave `rho` out, or use another denoiser.",
        )
    excess, lost = statistics.contrast(rho) - 1, 1 - statistics.contrast(0)
    overshoots = statistics.count >= _FEW and rho > 1.3 and excess > max(0.03, 0.65 * lost)
    if overshoots or (not fixed and rho > _LARGE_RHO):
        measured = f" (by about {excess:.0%} here)" if overshoots else ""
        return Notice(
            "large-rho",
            f"rho is large ({rho:.3g}), so contrast overshoots{measured}: the denoiser is far "
            "from a projector.",
            "Use `rho=1`.",
        )
    return None


def judge_noise(statistics: ResidualStatistics, rho: float, sigma: float) -> Notice | None:
    """Say whether the refit mostly puts noise back.

    What a sound refit takes from the data has at least the power of the noise.
    """
    noise = statistics.count * sigma**2
    if statistics.count < _FEW or noise == 0:
        return None
    removed = statistics.unexplained(rho) / noise
    # An estimate that is itself too close to the data leaves the correction only noise to add.
    if removed >= (0.8 if statistics.residual_power < 0.97 * noise else 0.6):
        return None
    return Notice(
        "noise-back",
        f"The refit mostly puts noise back: it removes only {max(removed, 0):.0%} of the noise's "
        "power. A refit needs a stronger denoiser than plain denoising does:",
        "raise the `strength`" + (", or use `rho=1`." if rho > 1.5 else "."),
    )
