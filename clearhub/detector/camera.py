"""A camera whose pixels each have their own gain, offset and read noise, as an sCMOS has.

Its counts are turned into those of a camera whose pixels are all alike, and results are turned
back. So a denoiser meets no fixed pattern, and does not smooth it away. What is left, that
some pixels are noisier, is the noise's field.
"""

from dataclasses import dataclass

from clearhub.arrays import Array, averages, clipped, namespace
from clearhub.noise import Noise

#: The radius in pixels within which the level is taken that sets a pixel's shot noise.
REACH = 4


@dataclass(frozen=True, eq=False)
class Camera:
    """One tile's part of the maps, beside the `typical` pixel."""

    typical: Noise
    #: Each pixel's gain over the typical one.
    response: Array
    offset: Array
    read_noise: Array

    def uniform(self, counts: Array) -> Array:
        return (counts - self.offset) / self.response + self.typical.offset

    def counts(self, uniform: Array) -> Array:
        return (uniform - self.typical.offset) * self.response + self.offset

    def variance(self, counts: Array) -> Array:
        """Estimate each pixel's variance from its counts. Only its sums have no bias."""
        return self.typical.gain * self.response * (counts - self.offset) + self.read_noise**2

    def field(self, uniform: Array, axes: str) -> Array:
        """Give each pixel's noise in the `uniform` counts, over that of the typical pixel."""
        typical = self.typical
        level = averages.local_mean(uniform, [REACH if letter in "YX" else 1 for letter in axes])
        shot_noise = typical.gain * clipped(level - typical.offset, 0.0, None)
        # In the dark and without read noise, there would be nothing to divide by.
        least = 1e-3 * (typical.read_noise**2 + typical.gain**2)
        own = shot_noise / self.response + (self.read_noise / self.response) ** 2
        return namespace(uniform).sqrt((own + least) / (shot_noise + typical.read_noise**2 + least))
