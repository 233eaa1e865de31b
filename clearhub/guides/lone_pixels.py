"""Lone pixels: those that lie further out than optics could put them without their neighbours.

Each would pass for a spot, so the guide does not see them. How common they are also shows how long
the noise's tails are at each place, whatever its model says. The numbers were set on the spots and
the empty fields of `benchmarks/spots.py`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from clearhub.arrays import Array, Map, averages, clipped, namespace

#: The radius of the ground under a pixel, and that within which lone pixels are counted.
_GROUND = 8
_NEARBY = 64
#: The peak of a spot of 0.6 pixels lies so many times its neighbours' height above them, if
#: heights are taken from the local mean.
_PEAK = 3.6
#: Noise alone may lift those by so many σ.
_BY_CHANCE = 1.6
#: A pixel begins to be lone so many σ beyond that, and is wholly so one σ further.
_LONE = 2.5
#: Where this share of the pixels is lone, both allowances are halved.
_COMMON = 0.004
#: But neighbours count in full beyond so many σ, where no tail puts two side by side.
_BEYOND_TAILS = 5.0
#: Lone pixels are never taken to be rarer than this.
_RAREST = 1e-6


@dataclass(frozen=True)
class LonePixels:
    #: How far each lies beyond what its neighbours allow, with its sign. Other pixels have 0.
    excess: Array
    #: Their share of the pixels nearby.
    share: Array

    @classmethod
    def of(cls, y: Array, axes: Sequence[int], noise_at: Map) -> "LonePixels":
        """Find them along these one or two `axes`. `noise_at` gives a pixel's σ at a level."""
        xp = namespace(y)
        ground = averages.around(y, axes, _GROUND)
        height = y - ground
        sign = xp.astype(height > 0, y.dtype) * 2 - 1
        support = _supporting_neighbour(height, sign, axes)
        over_support = sign * height - support
        ground_noise = noise_at(ground)
        peak = _PEAK * clipped(support - _BY_CHANCE * ground_noise, 0.0, None)
        # With few photons the noise differs much between the two levels, so it is taken halfway.
        noise = noise_at(y - sign * over_support / 2)

        loneness = clipped((over_support - peak) / noise - _LONE, 0.0, 1.0)
        share = averages.around(loneness, axes, _NEARBY)
        allowance = 1 / (1 + share / _COMMON)
        doubtful = xp.minimum(peak, _PEAK * _BEYOND_TAILS * ground_noise + 0 * peak)
        beyond = over_support - peak + (1 - allowance) * doubtful
        loneness = clipped(beyond / noise - allowance * _LONE, 0.0, 1.0)
        return cls(sign * beyond * loneness, share)

    def taken_off(self, residual: Array) -> Array:
        """Take them off a residual, as far as that holds them. The estimate has kept the rest."""
        xp = namespace(residual)
        least = clipped(residual, None, 0.0)
        most = clipped(residual, 0.0, None)
        return residual - xp.minimum(xp.maximum(self.excess, least), most)

    @property
    def farthest(self) -> Array:
        """The z at which exp(−z²/2) falls to twice their share. Further out is no more evidence."""
        xp = namespace(self.share)
        return xp.sqrt(-2 * xp.log(clipped(2 * self.share, _RAREST, 0.5)))


def _supporting_neighbour(x: Array, sign: Array, axes: Sequence[int]) -> Array:
    """Give the greatest sign·neighbour; in a plane the second greatest, as one may be lone too."""
    xp = namespace(x)
    offsets = [step for step in itertools.product((-1, 0, 1), repeat=len(axes)) if any(step)]
    one, other, *rest = (sign * neighbour for neighbour in averages.shifted(x, axes, offsets))
    greatest = xp.maximum(one, other)
    second = xp.minimum(one, other)
    for neighbour in rest:
        second = xp.maximum(second, xp.minimum(greatest, neighbour))
        greatest = xp.maximum(greatest, neighbour)
    return second if rest else greatest
