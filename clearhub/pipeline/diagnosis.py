"""Whether a refit deserves trust, judged from the data alone."""

from dataclasses import dataclass, field

from clearhub import arrays
from clearhub.arrays import Array, averages, dot
from clearhub.methods.rho import RhoSums
from clearhub.notices import Notice
from clearhub.pipeline.linearization import TileLinearization
from clearhub.pipeline.planning import ELSEWHERE
from clearhub.pipeline.plausibility import may_lack_scale, scale_cure
from clearhub.pipeline.setup import Setup

_CELL = 32
_SMALL_RHO, _LARGE_RHO = 0.45, 3.0
# Below this many values the sums say more about chance than about the refit.
_FEW = 256
#: A denoiser that removes less than this share of the noise's power does hardly anything.
_IDLE = 0.15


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
    means = grid = averages.in_cells(x, cells)
    for axis in range(1, grid.ndim, 2):
        means = xp.mean(means, axis=axis, keepdims=True)
    return xp.reshape(
        grid - means, tuple(n - n % cell for n, cell in zip(x.shape, cells, strict=True))
    )


def judge_guide(statistics: ResidualStatistics, rho: float) -> Notice | None:
    """Say whether a guided refit has moved away from the data."""
    if statistics.count < _FEW or statistics.unexplained(rho) <= 1.1 * statistics.residual_power:
        return None
    cause = f"With rho = {rho:.3g} the refit is further from the data than the estimate is."
    return Notice("poor-fit", cause, "Leave `guide` out." if rho == 1 else "Leave `rho` out.")


def judge_rho(statistics: ResidualStatistics, rho: float, *, fixed: bool) -> Notice | None:
    """Say what is wrong with the paper's ρ, or with one that is `fixed`."""
    if not fixed and rho < 0:
        return Notice(
            "small-rho",
            f"rho is negative ({rho:.2g}): this denoiser's Jacobian works against the residual, as "
            "a median's or a box filter's does, and the refit restores no contrast.",
            'Use `method="guided"`, or another denoiser.',
        )
    if not fixed and rho < _SMALL_RHO:
        return Notice(
            "small-rho",
            f"rho is near 0 ({rho:.2g}), so the refit is little more than the plain estimate. The "
            "correction is mostly rounding or jumps, or the denoiser tunes itself to its input:",
            'use `method="guided"`; or fix its parameters, leave `epsilon` at auto, and try '
            "`clearhub check`.",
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


def removed_noise(statistics: ResidualStatistics, rho: float, sigma: float) -> tuple[float, float]:
    """Give the power that the estimate and the refit take from the data, over the noise's."""
    noise = statistics.count * sigma**2
    if statistics.count < _FEW or noise == 0:
        return 1.0, 1.0
    return statistics.residual_power / noise, max(statistics.unexplained(rho), 0) / noise


def puts_noise_back(
    statistics: ResidualStatistics, rho: float, sigma: float, *, guided: bool
) -> bool:
    """What a sound refit takes from the data has about the power of the noise, or more."""
    by_estimate, by_refit = removed_noise(statistics, rho, sigma)
    if guided:  # A denoiser at its best strength leaves some noise itself.
        return by_estimate < _IDLE or by_refit < min(0.5, 0.6 * by_estimate)
    # An estimate that is itself too close to the data leaves the correction only noise to add.
    return by_refit < (0.8 if by_estimate < 0.97 else 0.6)


def noise_notice(
    statistics: ResidualStatistics, rho: float, sigma: float, setup: Setup, *, tunable: bool
) -> Notice:
    """Word what `puts_noise_back` found, for a denoiser whose strength is `tunable` or not."""
    by_estimate, by_refit = removed_noise(statistics, rho, sigma)
    guided = setup.method.guide_for(setup.spec) is not None
    stated = (
        f"The refit mostly puts noise back: it removes only {by_refit:.0%} of the noise's power."
    )
    if by_estimate < _IDLE and (
        guided or not tunable or (may_lack_scale(setup) and by_estimate < 0.02)
    ):
        cause = f"{stated} The estimate itself removes only {by_estimate:.0%}."
        cures = [scale_cure(setup)] if may_lack_scale(setup) and setup.spec is not ELSEWHERE else []
        cures += ["Raise the `strength`."] if tunable else []
        cures += (
            []
            if tunable
            else ["Use a denoiser that suits this noise: by default clearhub takes its own."]
        )
        return Notice("noise-back", cause, " Else: ".join(cures))
    if guided:
        return Notice("noise-back", f"{stated} The guide is too weak.", "Leave `guide` out.")
    if tunable:
        cause = f"{stated} A refit needs a stronger denoiser than plain denoising does:"
        return Notice(
            "noise-back",
            cause,
            "raise the `strength`" + (", or use `rho=1`." if rho > 1.5 else "."),
        )
    cause = f"{stated} The paper's refit needs more smoothing than this denoiser can be set to."
    scale = f" {scale_cure(setup)}" if may_lack_scale(setup) and by_estimate < 0.5 else ""
    return Notice("noise-back", cause, f'Use `method="guided"`.{scale}')
