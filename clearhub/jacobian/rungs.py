"""Slopes of a black box along one line, and what they say about its derivative.

A *rung* is the pair of slopes on either side of the point at one step size. The gap between them
measures the noise. A `Fit` merges rungs from the smallest step up: a small step is noisy but seldom
crosses a jump, so it may veto the spikes of a larger one, pixel by pixel.

Slopes are in units of the direction's rms, so that nothing here depends on the data's scale.
"""

import math
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.protocols import Map

# Equal steps would round alike on both sides, and hide the input's rounding from the gap.
_BACKWARD = -0.85
_OUTLIER = _VETO = 4.0
_SAMPLE = 1 << 15
# The smallest 70 % of Gaussian values have 0.556 times the rms of them all.
_KEPT, _KEPT_RMS = 0.7, 0.556


class Line:
    """A function along ``point + t * direction``. `base` is its value at the point."""

    def __init__(self, function: Map, point: Array, base: Array, direction: Array) -> None:
        self.function, self.point, self.base, self.direction = function, point, base, direction
        self.unit = arrays.rms(direction)
        self.calls = 0

    def slope(self, t: float) -> Array:
        self.calls += 1
        return (self.function(self.point + t * self.direction) - self.base) / (t * self.unit)


def robust_rms(values: Array) -> float:
    """Give the rms of the bulk of a vector, blind to spikes in up to 30 % of it."""
    xp, count = arrays.namespace(values), arrays.size(values)
    if count == 0:
        return 0.0
    # An odd stride does not fall into step with the usual image widths.
    ordered = xp.sort(xp.abs(values[:: (count // _SAMPLE) | 1]))
    first = arrays.rms(ordered[: math.ceil(_KEPT * arrays.size(ordered))]) / _KEPT_RMS
    return arrays.rms(ordered[ordered <= 5 * first])


def bulk(slope: Array) -> float:
    """Give the robust rms of a whole image."""
    return robust_rms(arrays.namespace(slope).reshape(slope, (-1,)))


class Rung:
    """Two slopes at one step size, and their statistics over the pixels that moved."""

    def __init__(self, line: Line, size: float, *, may_retry: bool = True) -> None:
        self.size = size
        steps = [size, _BACKWARD * size]
        slopes = [line.slope(t) for t in steps]
        if may_retry and (jumped := _jumped_side(slopes)) is not None:
            # No jump lies between the point and the other side's end, so halve that step instead.
            steps[jumped] = 0.45 * steps[1 - jumped]
            slopes[jumped] = line.slope(steps[jumped])
        self.first, self.second = slopes
        a, b = 1 / steps[0], 1 / steps[1]
        # On opposite sides, this weighting cancels the curvature.
        share = a / (a - b) if a * b < 0 else 0.5
        # How noise of size 1 in every output shows in one slope, their mean, and their gap.
        self.side_gain = math.sqrt(2) * max(abs(a), abs(b))
        self.mean_gain = math.hypot(share * a, (1 - share) * b, share * a + (1 - share) * b)
        gap_gain = math.sqrt(a * a + b * b + (a - b) ** 2)

        xp = arrays.namespace(self.first)
        moved = (self.first != 0) | (self.second != 0)
        self.gap = xp.abs(self.first - self.second)
        gaps = self.gap[moved]
        self.share_moved = arrays.size(gaps) / arrays.size(self.first)
        spread = robust_rms(gaps)
        #: The noise in one output of the denoiser: rounding, jitter, or jumps that are everywhere.
        self.output_noise = spread / gap_gain
        self.noise = self.output_noise * self.mean_gain
        self.mean = share * self.first + (1 - share) * self.second
        self.agree = self.gap <= _OUTLIER * spread
        agreed = self.mean[self.agree & moved]
        power = arrays.rms(agreed) ** 2 if arrays.size(agreed) else 0.0
        self.signal = math.sqrt(max(power - self.noise**2, 0.0))

    @property
    def usable(self) -> bool:
        return self.signal > 2 * self.noise

    def side_nearest(self, target: Array) -> Array:
        xp = arrays.namespace(self.first)
        nearer = xp.abs(self.first - target) <= xp.abs(self.second - target)
        return xp.where(nearer, self.first, self.second)


def _jumped_side(slopes: list[Array]) -> int | None:
    """Find a side where the whole image jumped, as when a solver stops one iteration later."""
    sizes = [bulk(slope) for slope in slopes]
    calm = sizes.index(min(sizes))
    return 1 - calm if 0 < 2 * sizes[calm] < sizes[1 - calm] else None


@dataclass(frozen=True)
class Fit:
    """The best slope so far, with its variance at each pixel."""

    slope: Array
    variance: Array
    output_noise: float

    @classmethod
    def start(cls, rung: Rung) -> "Fit":
        xp = arrays.namespace(rung.mean)
        zero = xp.zeros_like(rung.mean)
        # A jump usually lies on one side only, so where the sides differ the smaller is right.
        side = rung.side_nearest(zero)
        ceiling = 2 * float(xp.max(xp.where(rung.agree, xp.abs(rung.mean), zero)))
        both_jumped = (xp.abs(side) > max(ceiling, 2.0)) & (rung.gap > 0.01 * xp.abs(side))
        chance = float(xp.mean(xp.astype(~rung.agree, zero.dtype)))
        doubt = (
            chance * xp.minimum(rung.gap**2, side**2) + (rung.output_noise * rung.side_gain) ** 2
        )
        doubt = xp.where(both_jumped, zero + rung.signal**2, doubt)
        return cls(
            xp.where(rung.agree, rung.mean, xp.where(both_jumped, zero, side)),
            xp.where(rung.agree, zero + rung.noise**2, doubt),
            rung.output_noise,
        )

    def refined(self, rung: Rung) -> "Fit":
        """Merge a larger step in, as far as it is consistent with what is known."""
        xp = arrays.namespace(self.slope)
        zero, known = xp.zeros_like(self.slope), self.variance
        noise = min(self.output_noise, rung.output_noise)
        mean_variance, side_variance = (noise * rung.mean_gain) ** 2, (noise * rung.side_gain) ** 2
        tolerance = _VETO**2 * (known + side_variance)

        # Sides that agree to within rounding are seldom wrong together: doubt the veto instead.
        tolerance = xp.where(rung.gap**2 <= 16 * side_variance, 6 * tolerance, tolerance)
        # A gap that the smaller step cannot resolve may be curvature, which the mean cancels.
        both = (rung.agree | (rung.gap**2 <= 9 * known)) & (
            (rung.mean - self.slope) ** 2 <= tolerance
        )
        change = xp.where(both, rung.mean, rung.side_nearest(self.slope)) - self.slope
        variance = xp.where(both, zero + mean_variance, zero + side_variance)
        taken = (change**2 <= tolerance) & (known > 0)
        if not bool(xp.any(taken)):
            return self
        # What the noise does not explain is the larger step's bias: curvature, or small jumps.
        # It is greatest where the sides differ most.
        excess = (change**2 - known - variance)[taken & (known <= 4 * robust_rms(known[taken]))]
        gaps = xp.minimum(rung.gap**2, 4 * tolerance)
        typical = float(xp.mean(gaps[taken]))
        bias = max(float(xp.mean(excess)), 0.0) if arrays.size(excess) and typical else 0.0
        variance = variance + bias * (0.3 + 0.7 * gaps / (typical or 1.0))
        weight = xp.where(taken, known / xp.where(taken, known + variance, zero + 1), zero)
        return Fit(self.slope + weight * change, (1 - weight) * known, noise)

    @property
    def error(self) -> float:
        return math.sqrt(float(arrays.namespace(self.variance).mean(self.variance)))

    @property
    def relative_error(self) -> float:
        power = arrays.rms(self.slope) ** 2 - self.error**2
        return self.error / math.sqrt(power) if power > 0 else math.inf
