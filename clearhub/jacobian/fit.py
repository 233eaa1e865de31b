"""Merging pairs of differences into one slope, from the smallest step up.

A small step is noisy but seldom crosses a jump. So where a larger step disagrees sharply with it,
the larger one is ignored. What passes is weighted by its variance, at each pixel:

    w = V / (V + V'),    slope ← slope + w·(slope' − slope),    V ← (1 − w)·V

where slope' and V' are the larger step's. Slopes have the units of `pairs`.
"""

import math
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.pairs import CURVATURE, DifferencePair, jumped_side

# These were set by trial, against the black boxes of `tests/jacobian/test_engine.py`.
#: A larger step is ignored where it is off by more than so many standard errors.
_VETO = 4.0
#: The first step has crossed ties if the slopes beyond it have under this share of its noise.
_TIED = 0.2
#: This share of a larger step's bias is the same at every pixel. The rest goes with its gap².
_EVEN_BIAS = 0.3


@dataclass(frozen=True)
class SlopeFit:
    """The best slope so far, with its variance at each pixel."""

    slope: Array
    variance: Array
    #: The least `output_noise` of its pairs.
    output_noise: float
    #: The pair that it came from, while there has been no other.
    origin: DifferencePair | None = None

    @classmethod
    def start(cls, pair: DifferencePair) -> "SlopeFit":
        """Take the pair's mean where its sides agree, and elsewhere the smaller side.

        A jump usually lies on one side only. Where both are implausibly large, the slope is 0.
        """
        xp = arrays.namespace(pair.mean)
        zero = xp.zeros_like(pair.mean)
        smaller = pair.side_nearest(zero)
        largest_agreed = float(xp.max(xp.where(pair.agree, xp.abs(pair.mean), zero)))
        plausible = max(2 * largest_agreed, 2.0)
        both_jumped = (xp.abs(smaller) > plausible) & (pair.gap > CURVATURE * xp.abs(smaller))
        jump_probability = float(xp.mean(xp.astype(~pair.agree, zero.dtype)))
        side_variance = (pair.output_noise * pair.side_gain) ** 2
        variance = jump_probability * xp.minimum(pair.gap**2, smaller**2) + side_variance
        variance = xp.where(both_jumped, zero + pair.signal**2, variance)
        return cls(
            slope=xp.where(pair.agree, pair.mean, xp.where(both_jumped, zero, smaller)),
            variance=xp.where(pair.agree, zero + pair.noise**2, variance),
            output_noise=pair.output_noise,
            origin=pair,
        )

    @property
    def error(self) -> float:
        """The slope's rms error."""
        return math.sqrt(float(arrays.namespace(self.variance).mean(self.variance)))

    @property
    def relative_error(self) -> float:
        """The error over the rms of the true slope."""
        power = arrays.rms(self.slope) ** 2 - self.error**2
        return self.error / math.sqrt(power) if power > 0 else math.inf

    def refined(self, pair: DifferencePair) -> "SlopeFit":
        """Merge a larger step in, as far as it is consistent with what is known."""
        if self.origin is None:
            return self._merged(pair)
        return self._mended(self.origin, pair)._merged(pair)

    def _mended(self, inner: DifferencePair, pair: DifferencePair) -> "SlopeFit":
        """Where the first step jumped on both sides, take the slope from its ends outwards."""
        xp = arrays.namespace(self.slope)
        outer = pair.beyond(inner)
        if outer.output_noise < _TIED * inner.output_noise:  # It jumped nearly everywhere.
            return SlopeFit.start(outer)
        variance = (self.output_noise * outer.side_gain) ** 2
        zero = xp.zeros_like(self.slope)
        outer_agrees = outer.gap**2 <= 4**2 * variance
        smaller = outer.side_nearest(zero)
        is_contradicted = (outer.mean - self.slope) ** 2 > 3**2 * (variance + inner.noise**2)
        is_spike = xp.abs(inner.side_nearest(zero)) > 2 * xp.abs(smaller) + inner.signal
        is_wrong = ~inner.agree & xp.where(outer_agrees, is_contradicted, is_spike)
        return SlopeFit(
            slope=xp.where(is_wrong, xp.where(outer_agrees, outer.mean, smaller), self.slope),
            variance=xp.where(is_wrong, zero + variance, self.variance),
            output_noise=self.output_noise,
        )

    def _merged(self, pair: DifferencePair) -> "SlopeFit":
        xp = arrays.namespace(self.slope)
        zero = xp.zeros_like(self.slope)
        prior = self.variance
        noise = min(self.output_noise, pair.output_noise)
        mean_variance = (noise * pair.mean_gain) ** 2
        side_variance = (noise * pair.side_gain) ** 2

        # The greatest squared change that is accepted. Sides that agree to within rounding are
        # seldom wrong together, so there it is wider.
        tolerance = _VETO**2 * (prior + side_variance)
        tolerance = xp.where(pair.gap**2 <= 4**2 * side_variance, 6 * tolerance, tolerance)

        # Take the mean of both sides, or else the side nearer to what is known. A gap that the
        # smaller step cannot resolve may be curvature, which the mean cancels.
        is_curved = pair.gap**2 <= 3**2 * prior
        takes_mean = (pair.agree | is_curved) & ((pair.mean - self.slope) ** 2 <= tolerance)
        change = xp.where(takes_mean, pair.mean, pair.side_nearest(self.slope)) - self.slope
        side_changes = [pair.first - self.slope, pair.second - self.slope]
        jumped = jumped_side(side_changes)
        if jumped is not None:
            takes_mean = xp.zeros_like(takes_mean)
            change = side_changes[1 - jumped]
        variance = xp.where(takes_mean, zero + mean_variance, zero + side_variance)
        accepted = (change**2 <= tolerance) & (prior > 0)
        if not bool(xp.any(accepted)):
            return self

        # What the noise does not explain is the larger step's bias: curvature, or small jumps.
        # It is measured where the slope is well known, and is greatest where the sides differ most.
        usual_prior = arrays.robust_rms(prior[accepted])
        excess = (change**2 - prior - variance)[accepted & (prior <= 4 * usual_prior)]
        squared_gap = xp.minimum(pair.gap**2, 4 * tolerance)
        usual_gap = float(xp.mean(squared_gap[accepted]))
        if arrays.size(excess) and usual_gap:
            bias = max(float(xp.mean(excess)), 0.0)
            variance = variance + bias * (_EVEN_BIAS + (1 - _EVEN_BIAS) * squared_gap / usual_gap)

        weight = xp.where(accepted, prior / xp.where(accepted, prior + variance, zero + 1), zero)
        return SlopeFit(self.slope + weight * change, (1 - weight) * prior, noise)
