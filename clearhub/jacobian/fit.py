"""Merging pairs of differences into one slope, from the smallest step up.

A small step is noisy but seldom crosses a jump. So where a larger step disagrees sharply with it,
the larger one is ignored. What passes is weighted by its variance.
"""

import math
from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.jacobian.pairs import CURVATURE, DifferencePair, jumped_side, robust_rms

# Set by trial, as those of `steps` were. Ties leave under that share of the noise further out, and
# this share of a larger step's bias is the same at every pixel.
_VETO, _TIED, _EVEN_BIAS = 4.0, 0.2, 0.3


@dataclass(frozen=True)
class Fit:
    """The best slope so far, with its variance at each pixel."""

    slope: Array
    variance: Array
    output_noise: float
    #: The pair that it came from, while there has been no other.
    origin: DifferencePair | None = None

    @classmethod
    def start(cls, pair: DifferencePair) -> "Fit":
        xp = arrays.namespace(pair.mean)
        zero = xp.zeros_like(pair.mean)
        # A jump usually lies on one side only, so where the sides differ the smaller is right.
        side = pair.side_nearest(zero)
        ceiling = 2 * float(xp.max(xp.where(pair.agree, xp.abs(pair.mean), zero)))
        both_jumped = (xp.abs(side) > max(ceiling, 2.0)) & (pair.gap > CURVATURE * xp.abs(side))
        chance = float(xp.mean(xp.astype(~pair.agree, zero.dtype)))
        rounding = (pair.output_noise * pair.side_gain) ** 2
        variance = chance * xp.minimum(pair.gap**2, side**2) + rounding
        variance = xp.where(both_jumped, zero + pair.signal**2, variance)
        return cls(
            xp.where(pair.agree, pair.mean, xp.where(both_jumped, zero, side)),
            xp.where(pair.agree, zero + pair.noise**2, variance),
            pair.output_noise,
            pair,
        )

    def _rescued(self, inner: DifferencePair, pair: DifferencePair) -> "Fit":
        """Mend the pixels where the first step jumped on both sides."""
        xp, outer = arrays.namespace(self.slope), pair.beyond(inner)
        if outer.output_noise < _TIED * inner.output_noise:  # Ties: it jumped nearly everywhere.
            return Fit.start(outer)
        variance = (self.output_noise * outer.side_gain) ** 2
        zero = xp.zeros_like(self.slope)
        agree, smaller = outer.gap**2 <= 16 * variance, outer.side_nearest(zero)
        wrong = (outer.mean - self.slope) ** 2 > 9 * (variance + inner.noise**2)
        spike = xp.abs(inner.side_nearest(zero)) > 2 * xp.abs(smaller) + inner.signal
        mend = ~inner.agree & xp.where(agree, wrong, spike)
        return Fit(
            xp.where(mend, xp.where(agree, outer.mean, smaller), self.slope),
            xp.where(mend, zero + variance, self.variance),
            self.output_noise,
        )

    def refined(self, pair: DifferencePair) -> "Fit":
        """Merge a larger step in, as far as it is consistent with what is known."""
        fit = self if self.origin is None else self._rescued(self.origin, pair)
        return fit._merged(pair)

    def _merged(self, pair: DifferencePair) -> "Fit":
        xp = arrays.namespace(self.slope)
        zero, known = xp.zeros_like(self.slope), self.variance
        noise = min(self.output_noise, pair.output_noise)
        mean_variance, side_variance = (noise * pair.mean_gain) ** 2, (noise * pair.side_gain) ** 2
        tolerance = _VETO**2 * (known + side_variance)

        # Sides that agree to within rounding are seldom wrong together: distrust the veto instead.
        tolerance = xp.where(pair.gap**2 <= 16 * side_variance, 6 * tolerance, tolerance)
        # A gap that the smaller step cannot resolve may be curvature, which the mean cancels.
        is_curved = pair.gap**2 <= 9 * known
        both = (pair.agree | is_curved) & ((pair.mean - self.slope) ** 2 <= tolerance)
        change = xp.where(both, pair.mean, pair.side_nearest(self.slope)) - self.slope
        changes = [pair.first - self.slope, pair.second - self.slope]
        if (jumped := jumped_side(changes)) is not None:
            both, change = xp.zeros_like(both), changes[1 - jumped]
        variance = xp.where(both, zero + mean_variance, zero + side_variance)
        taken = (change**2 <= tolerance) & (known > 0)
        if not bool(xp.any(taken)):
            return self
        # What the noise does not explain is the larger step's bias: curvature, or small jumps.
        # It is greatest where the sides differ most.
        excess = (change**2 - known - variance)[taken & (known <= 4 * robust_rms(known[taken]))]
        gaps = xp.minimum(pair.gap**2, 4 * tolerance)
        typical = float(xp.mean(gaps[taken]))
        bias = max(float(xp.mean(excess)), 0.0) if arrays.size(excess) and typical else 0.0
        variance = variance + bias * (_EVEN_BIAS + (1 - _EVEN_BIAS) * gaps / (typical or 1.0))
        weight = xp.where(taken, known / xp.where(taken, known + variance, zero + 1), zero)
        return Fit(self.slope + weight * change, (1 - weight) * known, noise)

    @property
    def error(self) -> float:
        return math.sqrt(float(arrays.namespace(self.variance).mean(self.variance)))

    @property
    def relative_error(self) -> float:
        power = arrays.rms(self.slope) ** 2 - self.error**2
        return self.error / math.sqrt(power) if power > 0 else math.inf
