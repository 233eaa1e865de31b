"""Slopes of a black box along one line, and what they say about its derivative.

Differences come in pairs, one on either side of the point. The gap between them measures the noise.

Slopes are in units of the direction's rms, so that nothing here depends on the data's scale.
"""

import math

from clearhub import arrays
from clearhub.arrays import Array, Map

# Equal steps would round alike on both sides, and hide the input's rounding from the gap.
_BACKWARD = -0.85
_OUTLIER, _HALVED = 4.0, 0.45
#: A gap under this share of the slope is curvature at an edge, and no jump.
CURVATURE = 0.01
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


def _bulk(slope: Array) -> float:
    """Give the robust rms of a whole image."""
    return robust_rms(arrays.namespace(slope).reshape(slope, (-1,)))


class DifferencePair:
    """Two slopes at one step size, and their statistics over the pixels that moved."""

    @classmethod
    def probe(cls, line: Line, size: float, *, may_retry: bool = True) -> "DifferencePair":
        steps = [size, _BACKWARD * size]
        slopes = [line.slope(t) for t in steps]
        if may_retry and (jumped := jumped_side(slopes)) is not None:
            # No jump lies between the point and the other side's end, so halve that step instead.
            steps[jumped] = _HALVED * steps[1 - jumped]
            slopes[jumped] = line.slope(steps[jumped])
        return cls(size, steps, slopes)

    def beyond(self, inner: "DifferencePair") -> "DifferencePair":
        """Give the slopes from the ends of `inner` outwards, which are free of its jumps."""
        lengths = [far - near for far, near in zip(self.steps, inner.steps, strict=True)]
        first = (self.steps[0] * self.first - inner.steps[0] * inner.first) / lengths[0]
        second = (self.steps[1] * self.second - inner.steps[1] * inner.second) / lengths[1]
        return DifferencePair(self.size, lengths, [first, second])

    def __init__(self, size: float, steps: list[float], slopes: list[Array]) -> None:
        self.size, self.steps = size, steps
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
        self.agree = self.agree | (self.gap <= CURVATURE * self.signal)

    @property
    def usable(self) -> bool:
        return self.signal > 2 * self.noise

    def side_nearest(self, target: Array) -> Array:
        xp = arrays.namespace(self.first)
        nearer = xp.abs(self.first - target) <= xp.abs(self.second - target)
        return xp.where(nearer, self.first, self.second)


def jumped_side(slopes: list[Array]) -> int | None:
    """Find a side where the whole image jumped, as when a solver stops one iteration later."""
    sizes = [_bulk(slope) for slope in slopes]
    calm = sizes.index(min(sizes))
    return 1 - calm if 0 < 2 * sizes[calm] < sizes[1 - calm] else None
