"""How noise of any kind is made to look white and uniform to a denoiser."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.noise.description import Noise, with_sigma

_ROOT = math.sqrt(1.5)  # Anscombe's transform of darkness
#: Where x̂ is dark, one stray photon must not count without bound.
_LEAST_PHOTONS = 0.1
#: The variance of λ stabilised photons is about 1 − exp(−λ times this).
_RISE = 1.25
#: With fewer photons than this, the stabiliser does not even the noise.
FEW_PHOTONS = 3


@dataclass(frozen=True)
class NoiseModel:
    """A change of values, after which the noise has the one standard deviation `sigma`.

    This class itself is white noise, for which nothing changes. Its `sigma` may be unknown.
    """

    sigma: float | None
    #: The models of the planes whose noise differs, by frame and slice.
    planes: Mapping[tuple[int, int], "NoiseModel"] = field(default_factory=dict, hash=False)
    #: One plane's `sigma` over its channel's.
    relative: float = 1.0
    #: The colour axis, if each colour has its own noise.
    axis: int | None = None

    def on(self, planes: Iterable[tuple[int, int]], colour_axis: int | None) -> "NoiseModel":
        """Give the model of a tile. Planes whose noise differs never share one."""
        if self.planes:
            return self.planes.get(next(iter(planes))) or replace(self, planes={})
        return self if self.axis is None else replace(self, axis=colour_axis)

    def averaged(self, frames: float) -> "NoiseModel":
        """Give the model of the mean of so many frames."""
        return replace(self, sigma=(self.sigma or 0) / math.sqrt(frames))

    def photons(self, level: Array) -> Array:
        """Give the photons at this level, with the read noise counted as such; else infinity."""
        return math.inf

    def variance(self, y: Array) -> Array:
        """Estimate each pixel's variance from its noisy value. Only its sums have no bias."""
        return arrays.namespace(y).full_like(y, (self.sigma or 0) ** 2)

    def stabilise(self, y: Array) -> Array:
        """Give the image that the denoiser sees."""
        return y

    def restore(self, z: Array) -> Array:
        """Turn a denoised stabilised image back into the data's values."""
        return z

    def scale(self, x: Array, least_photons: float = _LEAST_PHOTONS) -> Array | None:
        """Give the noise's standard deviation at `x`, over `sigma`. None stands for 1."""
        return None

    def simulate(self, x: Array, normal: Array) -> Array:
        """Turn standard normal values into this noise at the level `x`."""
        return (self.sigma or 0) * normal


@dataclass(frozen=True)
class Stabilised(NoiseModel):
    """Noise that differs with the level, or between the colours along `axis`.

    This is the generalised Anscombe transform with the closed-form approximation of its exact
    unbiased inverse (Mäkitalo and Foi 2013). It is shifted and scaled to keep the image's mean
    level and `sigma`. So parameters keep the data's units, and a gain near 0 costs no precision.
    """

    sigma: float
    noises: tuple[Noise, ...] = ()

    def averaged(self, frames: float) -> "Stabilised":
        root = math.sqrt(frames)
        noises = []
        for one in self.noises:
            mean = replace(one, gain=one.gain / frames, read_noise=one.read_noise / root)
            noises.append(with_sigma(mean, (one.sigma or 0) / root))
        return replace(self, sigma=self.sigma / root, noises=tuple(noises))

    def photons(self, level: Array) -> Array:
        one = self.noises[0]
        if self.axis is not None or not one.gain:
            return math.inf
        return (level - one.offset) / one.gain + (one.read_noise / one.gain) ** 2

    def variance(self, y: Array) -> Array:
        gain, level, variance = self._terms(y)
        return self.sigma * (self.sigma * variance + gain * (y - level))

    def _terms(self, x: Array) -> list[Array]:
        """Give the gain, the mean level and the variance there, in units of `sigma`."""
        rows = []
        for noise in self.noises:
            variance = (noise.sigma or 0) ** 2
            above = (variance - noise.read_noise**2) / noise.gain if noise.gain else 0
            rows.append((noise.gain / self.sigma, noise.offset + above, variance / self.sigma**2))
        shape = [-1 if axis - x.ndim == self.axis else 1 for axis in range(x.ndim)]
        return [arrays.like(np.reshape(column, shape), x) for column in zip(*rows, strict=True)]

    def stabilise(self, y: Array) -> Array:
        xp, (gain, level, variance) = arrays.namespace(y), self._terms(y)
        centre = variance + 3 / 8 * gain**2
        step = (y - level) / self.sigma
        step = xp.where(centre + gain * step > 0, step, -centre / xp.where(gain > 0, gain, centre))
        root = xp.sqrt(xp.abs(centre + gain * step))
        return level + 2 * self.sigma * step / (root + xp.sqrt(centre))

    def restore(self, z: Array) -> Array:
        xp, (gain, level, variance) = arrays.namespace(z), self._terms(z)
        root = xp.sqrt(variance + 3 / 8 * gain**2)
        step = (z - level) / self.sigma
        darkest = _ROOT - 2 * root / xp.where(gain > 0, gain, root)
        step = xp.where((gain > 0) & (step < darkest), darkest, step)
        inverse = gain / (gain * step + 2 * root)
        bias = 1 / 4 + inverse * (_ROOT / 4 + inverse * (inverse * 5 * _ROOT / 8 - 11 / 8))
        return level + self.sigma * (step * root + gain * (step**2 / 4 + bias))

    def _variance(self, x: Array, least_photons: float) -> tuple[Array, Array]:
        xp, (gain, level, variance) = arrays.namespace(x), self._terms(x)
        return xp.maximum(variance + gain * (x - level) / self.sigma, least_photons * gain**2), gain

    def scale(self, x: Array, least_photons: float = _LEAST_PHOTONS) -> Array:
        return arrays.namespace(x).sqrt(self._variance(x, least_photons)[0])

    def simulate(self, x: Array, normal: Array) -> Array:
        variance, gain = self._variance(x, 0)
        # With Poisson's skew (Cornish and Fisher), which fades where there is hardly a photon.
        skew = gain * variance / (variance + gain**2 / 4) * (normal**2 - 1) / 6
        return self.sigma * (arrays.namespace(x).sqrt(variance) * normal + skew)


def model_of(noises: Sequence[Noise], colour_axis: int | None) -> NoiseModel:
    """Make the model of no noise, of one, or of one for each colour."""
    if len(noises) > 1 or any(each.gain for each in noises):
        sigma = math.hypot(*(noise.sigma or 0 for noise in noises)) / len(noises) ** 0.5
        return Stabilised(sigma, axis=colour_axis if noises[1:] else None, noises=tuple(noises))
    return NoiseModel(noises[0].sigma if noises else None)


def stabilised_share(noise: NoiseModel, mean: float, variance: float) -> float:
    """Give the share of σ that the noise has once stabilised, in data of this mean and variance.

    Below a photon or two the transform squeezes the noise. What counts is the level at which a
    typical photon arrives, since most pixels may be dark around a bright object.
    """
    if (photons := max(noise.photons(mean), 1e-6)) == math.inf:
        return 1.0
    spread = noise.photons(mean + math.sqrt(max(variance, 0.0))) - noise.photons(mean)
    typical = photons + max(spread**2 - photons, 0.0) / photons
    return math.sqrt(1 - math.exp(-_RISE * typical))
