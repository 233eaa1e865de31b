"""Uneven noise under an operator that mixes pixels. No stabiliser passes that, but weights do."""

import functools
from dataclasses import dataclass

from clearhub.arrays import Array, averages, namespace
from clearhub.noise.field import Evening, Field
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
    #: The noise's field on the grid of the image.
    field: Field | None

    def scale_at(self, x: Array) -> Array:
        """Give the noise over σ around an image `x`."""
        of_level = self.noise.scale_of_level(self._level(x), _LEAST_PHOTONS)
        if of_level is None:
            of_level = namespace(x).ones_like(x)
        return of_level if self.field is None else of_level * self.field.of_place

    @functools.cached_property
    def scale(self) -> Array:
        """Each value's noise over σ, in the data."""
        return self.noise.scale(self._level(self.data), _LEAST_PHOTONS)

    def evened(self, x: Array) -> Array:
        """Give an image on the scale on which its noise would be σ everywhere."""
        z = self.noise.stabilise(x)
        return z if self.field is None else Evening(self.field).evened(z)[0]

    def _level(self, x: Array) -> Array:
        # A weight must not follow one pixel's noise.
        return averages.smoothed(x, _RADIUS, [self.channel_axis])
