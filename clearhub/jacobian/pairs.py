"""Slopes of a black box along one line, and what they say about its derivative.

Differences come in pairs, one on either side of the point. The gap between them measures the noise.

A slope has the shape of the function's output. It is in units of the direction's rms, so that
nothing here depends on the data's scale.
"""

import math

from clearhub import arrays
from clearhub.arrays import Array, Map

#: A gap under this share of the slope is curvature at an edge, and no jump.
CURVATURE = 0.01
#: The second step of a pair, over the first. Equal steps would round alike on both sides, and hide
#: the input's rounding from the gap.
_BACKWARD = -0.85
#: Where one side jumped everywhere, its step becomes this share of the other side's.
_HALVED = 0.45
#: The sides disagree where their gap is more than so many times its robust rms.
_OUTLIER = 4.0


class FunctionOnLine:
    """A function f along ``point + t * direction``. `base` is f(point)."""

    def __init__(self, function: Map, point: Array, base: Array, direction: Array) -> None:
        self.function = function
        self.point = point
        self.base = base
        self.direction = direction
        #: The direction's rms.
        self.unit = arrays.rms(direction)
        self.calls = 0

    def slope(self, t: float) -> Array:
        """Give (f(point + t·direction) − f(point)) / (t·unit), in one call of f."""
        self.calls += 1
        return (self.function(self.point + t * self.direction) - self.base) / (t * self.unit)


class DifferencePair:
    """Two slopes at one step size, and their statistics over the pixels that moved.

    Attributes
    ----------
    size, steps : float, and two floats
        The nominal step, and the signed one at which each slope was taken.
    first, second, mean, gap : array
        The slopes, their weighted mean, and |first − second|.
    agree : array of bool
        Where the gap is no more than noise or curvature.
    share_moved : float
        The share of the pixels at which either slope is not 0.
    output_noise : float
        The rms noise in one output of the denoiser, over the direction's rms: rounding, jitter, or
        jumps that are everywhere.
    side_gain, mean_gain : float
        The factors by which that noise shows in one slope, and in `mean`.
    noise, signal : float
        The rms of the noise in `mean`, and of the rest of it.
    """

    def __init__(self, size: float, steps: list[float], slopes: list[Array]) -> None:
        self.size = size
        self.steps = steps
        self.first, self.second = slopes

        # The slopes are a·(f₁ − f₀) and b·(f₂ − f₀), and each of f₀, f₁ and f₂ has its own noise.
        a = 1 / steps[0]
        b = 1 / steps[1]
        # On opposite sides, this weight of the first slope cancels the curvature.
        weight = a / (a - b) if a * b < 0 else 0.5
        self.side_gain = math.sqrt(2) * max(abs(a), abs(b))
        self.mean_gain = math.hypot(weight * a, (1 - weight) * b, weight * a + (1 - weight) * b)
        gap_gain = math.sqrt(a * a + b * b + (a - b) ** 2)

        xp = arrays.namespace(self.first)
        moved = (self.first != 0) | (self.second != 0)
        self.gap = xp.abs(self.first - self.second)
        moved_gaps = self.gap[moved]
        self.share_moved = arrays.size(moved_gaps) / arrays.size(self.first)
        usual_gap = arrays.robust_rms(moved_gaps)
        self.output_noise = usual_gap / gap_gain
        self.noise = self.output_noise * self.mean_gain

        self.mean = weight * self.first + (1 - weight) * self.second
        self.agree = self.gap <= _OUTLIER * usual_gap
        agreed_slopes = self.mean[self.agree & moved]
        power = arrays.rms(agreed_slopes) ** 2 if arrays.size(agreed_slopes) else 0.0
        self.signal = math.sqrt(max(power - self.noise**2, 0.0))
        self.agree = self.agree | (self.gap <= CURVATURE * self.signal)

    @classmethod
    def probe(
        cls, line: FunctionOnLine, size: float, *, may_retry: bool = True
    ) -> "DifferencePair":
        """Take a slope on each side, in two calls. With `may_retry` it may take a third."""
        steps = [size, _BACKWARD * size]
        slopes = [line.slope(step) for step in steps]
        jumped = jumped_side(slopes) if may_retry else None
        if jumped is not None:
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

    @property
    def usable(self) -> bool:
        """Whether a slope shows above the noise."""
        return self.signal > 2 * self.noise

    @property
    def smaller_rms(self) -> float:
        """The rms of the side that has the smaller one."""
        return min(arrays.rms(self.first), arrays.rms(self.second))

    def side_nearest(self, target: Array) -> Array:
        """Give at each pixel the slope that is nearer to `target`."""
        xp = arrays.namespace(self.first)
        first_is_nearer = xp.abs(self.first - target) <= xp.abs(self.second - target)
        return xp.where(first_is_nearer, self.first, self.second)


def jumped_side(slopes: list[Array]) -> int | None:
    """Find a side where the whole image jumped, as when a solver stops one iteration later.

    Give the index of the slope that is more than twice the size of the other, if one is.
    """
    xp = arrays.namespace(slopes[0])
    first, second = (arrays.robust_rms(xp.reshape(slope, (-1,))) for slope in slopes)
    if 0 < 2 * second < first:
        return 0
    if 0 < 2 * first < second:
        return 1
    return None
