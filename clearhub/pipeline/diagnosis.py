"""Whether a refit deserves trust, judged from the data alone."""

from dataclasses import dataclass, field

from clearhub import arrays
from clearhub.arrays import Array, dot
from clearhub.methods.covariant import Projection

_CELL = 32
_SMALL_RHO, _LARGE_RHO = 0.45, 3.0
# Below this many values the sums say more about chance than about the refit.
_FEW = 256


@dataclass(frozen=True)
class Evidence:
    """Sums over the pixels of a block, in the data's space. They add up over the blocks."""

    count: float = 0.0
    residual_power: float = 0.0
    fit: Projection = field(default_factory=Projection)
    #: How much of the estimate's structure is in the data, the estimate and the correction.
    in_data: float = 0.0
    in_estimate: float = 0.0
    in_correction: float = 0.0

    @classmethod
    def of(
        cls,
        estimate: Array,
        residual: Array,
        correction: Array,
        fit: Projection,
        white_residual: Array,
        channel_axis: int | None,
    ) -> "Evidence":
        structure = _structure(estimate, channel_axis)
        crop = tuple(slice(0, n) for n in structure.shape)
        in_estimate = dot(structure, structure)
        return cls(
            arrays.size(residual),
            dot(white_residual, white_residual),
            fit,
            in_estimate + dot(structure, residual[crop]),
            in_estimate,
            dot(structure, correction[crop]),
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*(mine + getattr(other, name) for name, mine in vars(self).items()))

    def unexplained(self, rho: float) -> float:
        """Give ‖y − Φ·refit‖²."""
        return self.residual_power - 2 * rho * self.fit.overlap + rho**2 * self.fit.power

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


def rho_doubts(evidence: Evidence, rho: float, *, chosen: bool) -> list[str]:
    """List the doubts about the paper's ρ, or about one that the user has `chosen`."""
    if not chosen and rho < 0:
        return [
            f"rho is negative ({rho:.2g}): this denoiser's Jacobian works against the residual, as "
            "a median's or a box filter's does, and the refit restores no contrast. "
            "Use another denoiser."
        ]
    if not chosen and rho < _SMALL_RHO:
        return [
            f"rho is near 0 ({rho:.2g}), so the refit is little more than the plain estimate. The "
            "correction is mostly rounding or jumps, or the denoiser tunes itself to its input: "
            "fix its parameters, leave epsilon at auto, and try `clearhub check`."
        ]
    if chosen and evidence.unexplained(rho) > 1.25 * evidence.residual_power:
        return [
            f"With rho = {rho:.3g} the refit is further from the data than the estimate is. The "
            f"best fit is at rho = {evidence.fit.rho:.2g}: leave rho out, or use another denoiser."
        ]
    excess, lost = evidence.contrast(rho) - 1, 1 - evidence.contrast(0)
    overshoots = evidence.count >= _FEW and rho > 1.3 and excess > max(0.03, 0.65 * lost)
    if overshoots or (not chosen and rho > _LARGE_RHO):
        measured = f" (by about {excess:.0%} here)" if overshoots else ""
        return [
            f"rho is large ({rho:.3g}), so contrast overshoots{measured}: the denoiser is far "
            "from a projector. Use rho=1."
        ]
    return []


def noise_doubts(evidence: Evidence, rho: float, sigma: float) -> list[str]:
    """Say whether the refit mostly puts noise back.

    What a sound refit takes from the data has at least the power of the noise.
    """
    noise = evidence.count * sigma**2
    if evidence.count < _FEW or noise == 0:
        return []
    removed = evidence.unexplained(rho) / noise
    # An estimate that is itself too close to the data leaves the correction only noise to add.
    if removed >= (0.8 if evidence.residual_power < 0.97 * noise else 0.6):
        return []
    return [
        f"The refit mostly puts noise back: it removes only {max(removed, 0):.0%} of the noise's "
        "power. A refit needs a stronger denoiser than plain denoising does: raise the strength"
        + (", or use rho=1." if rho > 1.5 else ".")
    ]
