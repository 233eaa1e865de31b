"""Uneven noise under an operator that mixes pixels. No stabiliser passes that, but weights do."""

import functools
from dataclasses import dataclass

from clearhub.arrays import Array, averages
from clearhub.noise.model import NoiseModel

#: A weight follows the mean within this radius.
_RADIUS = 8
#: It stops rising at so few photons.
_LEAST_PHOTONS = 1.0


@dataclass(frozen=True, eq=False)
class Weights:
    noise: NoiseModel
    data: Array
    channel_axis: int | None

    def scale_at(self, x: Array) -> Array:
        """Give the noise over σ around a noisy `x`. A weight must not follow one pixel's noise."""
        return self.noise.scale(averages.smoothed(x, _RADIUS, [self.channel_axis]), _LEAST_PHOTONS)

    @functools.cached_property
    def scale(self) -> Array:
        """Each value's noise over σ, in the data."""
        return self.scale_at(self.data)
