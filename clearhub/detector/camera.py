"""A camera whose pixels each have their own gain, offset and read noise, as an sCMOS has.

Its counts are turned into those of a camera whose pixels are all alike, and results are turned
back. So a denoiser meets no fixed pattern, and does not smooth it away.
"""

from dataclasses import dataclass

from clearhub.arrays import Array, averages, namespace
from clearhub.noise import Noise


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

    def evened(self, uniform: Array, axes: str) -> Array:
        """Draw noisy pixels towards their neighbours, until their noise is the typical one."""
        xp = namespace(uniform)
        typical = self.typical
        radii = [1 + (a in "YX") for a in axes]
        own = (self.read_noise / self.response) ** 2
        # Without any read noise there is nothing to even out, and nothing to divide by.
        least = 1e-3 * (typical.read_noise**2 + typical.gain**2)
        weights = least / (own + least + typical.read_noise**2 / 4)
        around = averages.local_mean(weights * uniform, radii) / averages.local_mean(weights, radii)
        photons = typical.gain * xp.maximum(around - typical.offset, 0 * around) + least
        share = (photons + typical.read_noise**2) / (photons + own)
        return around + (uniform - around) * xp.sqrt(xp.minimum(share, xp.ones_like(share)))
