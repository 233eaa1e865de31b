"""How the noise's variance goes with the level. A new kind of noise is a subclass of `Law`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.noise.description import Noise, with_sigma

#: With fewer photons than this, the stabiliser does not even the noise.
FEW_PHOTONS = 3
#: Anscombe's transform of darkness, 2·√(3/8).
_DARKEST = math.sqrt(1.5)
#: The square of the mean magnitude of complex noise, over σ².
_RICE_FLOOR = math.pi / 2


@dataclass(frozen=True)
class Law:
    """How the variance goes with the level. This class itself is Gaussian noise: it does not.

    Each law has a change of values, after which the noise has the standard deviation `sigma`
    everywhere. Arrays are in the data's units.
    """

    #: The noise's rms over the image, if that is known.
    sigma: float | None
    #: Its numbers: none, one set, or one for each colour.
    noises: tuple[Noise, ...] = ()
    #: Where each colour has its own numbers, their axis, counted from the end.
    colour_axis: int | None = None

    @classmethod
    def of(cls, noises: Sequence[Noise]) -> Self | None:
        """Give the law of these noises, if they are of its kind."""
        return cls(noises[0].sigma if noises else None, tuple(noises))

    @property
    def is_even(self) -> bool:
        """Whether every value has the same noise as it is."""
        return True

    def averaged(self, frames: float) -> Self:
        """Give the law of the mean of so many frames."""
        return replace(self, sigma=(self.sigma or 0) / math.sqrt(frames), noises=())

    def photons(self, level: Array) -> Array:
        """Give the photons at this level, with the read noise counted as such; else infinity."""
        return math.inf

    def variance(self, y: Array) -> Array:
        """Estimate each pixel's variance from its noisy value. Only its sums have no bias."""
        return arrays.namespace(y).full_like(y, (self.sigma or 0) ** 2)

    def stabilise(self, y: Array) -> Array:
        """Give the image whose noise is even."""
        return y

    def restore(self, z: Array) -> Array:
        """Turn a denoised stabilised image back into the data's values."""
        return z

    def scale(self, x: Array, least_photons: float) -> Array | None:
        """Give the noise's standard deviation at `x`, over `sigma`. None stands for 1."""
        return None

    def simulate(self, x: Array, normal: Array) -> Array:
        """Turn standard normal values into this noise at the level `x`."""
        return (self.sigma or 0) * normal

    @property
    def has_floor(self) -> bool:
        """Whether the noise raises the data's mean above the signal."""
        return False

    def signal(self, mean: Array) -> Array:
        """Give the signal under which the data has this mean."""
        return mean

    def mean(self, signal: Array) -> Array:
        """Undo `signal`."""
        return signal


@dataclass(frozen=True)
class PoissonGaussian(Law):
    """Noise whose variance is a line in the level, and may differ between the colours.

    It is evened out by the generalised Anscombe transform, and brought back by the closed-form
    approximation of its exact unbiased inverse (Mäkitalo and Foi 2013). Both are shifted and scaled
    to keep the image's mean level and `sigma`. So parameters keep the data's units, and a gain
    near 0 costs no precision.

    Below, g is the gain over σ, v the variance at the mean level over σ², and s a value's distance
    from that level over σ. So the variance at s is σ²·(v + g·s).
    """

    sigma: float

    @classmethod
    def of(cls, noises: Sequence[Noise]) -> Self | None:
        if len(noises) < 2 and not any(noise.gain for noise in noises):
            return None
        sigma = math.hypot(*(noise.sigma or 0 for noise in noises)) / len(noises) ** 0.5
        return cls(sigma, tuple(noises))

    @property
    def is_even(self) -> bool:
        return False

    def averaged(self, frames: float) -> Self:
        root = math.sqrt(frames)
        noises = []
        for noise in self.noises:
            mean = replace(noise, gain=noise.gain / frames, read_noise=noise.read_noise / root)
            noises.append(with_sigma(mean, (noise.sigma or 0) / root))
        return replace(self, sigma=self.sigma / root, noises=tuple(noises))

    def photons(self, level: Array) -> Array:
        if len(self.noises) > 1:
            return math.inf
        [noise] = self.noises
        return (level - noise.offset) / noise.gain + (noise.read_noise / noise.gain) ** 2

    def variance(self, y: Array) -> Array:
        gain, level, variance = self._terms(y)
        return self.sigma * (self.sigma * variance + gain * (y - level))

    def stabilise(self, y: Array) -> Array:
        """Give level + σ·2s / (√(c + g·s) + √c), with c = v + 3g²/8."""
        xp = arrays.namespace(y)
        gain, level, variance = self._terms(y)
        centre = variance + 3 / 8 * gain**2
        step = (y - level) / self.sigma
        # Below the root's zero, all values count as that.
        lowest = -centre / xp.where(gain > 0, gain, centre)
        step = xp.where(centre + gain * step > 0, step, lowest)
        root = xp.sqrt(xp.abs(centre + gain * step))
        return level + 2 * self.sigma * step / (root + xp.sqrt(centre))

    def restore(self, z: Array) -> Array:
        xp = arrays.namespace(z)
        gain, level, variance = self._terms(z)
        root = xp.sqrt(variance + 3 / 8 * gain**2)
        step = (z - level) / self.sigma
        darkest = _DARKEST - 2 * root / xp.where(gain > 0, gain, root)
        step = xp.where((gain > 0) & (step < darkest), darkest, step)
        # With D as Anscombe's value, the algebraic inverse lacks this many photons:
        # 1/4 + √(3/2)/(4D) − 11/(8D²) + 5√(3/2)/(8D³).
        inverse = gain / (gain * step + 2 * root)
        bias = 1 / 4 + inverse * (_DARKEST / 4 + inverse * (inverse * 5 * _DARKEST / 8 - 11 / 8))
        return level + self.sigma * (step * root + gain * (step**2 / 4 + bias))

    def scale(self, x: Array, least_photons: float) -> Array:
        variance, _ = self._variance_and_gain(x, least_photons)
        return arrays.namespace(x).sqrt(variance)

    def simulate(self, x: Array, normal: Array) -> Array:
        variance, gain = self._variance_and_gain(x, 0)
        # With Poisson's skew (Cornish and Fisher), which fades where there is hardly a photon.
        skew = gain * variance / (variance + gain**2 / 4) * (normal**2 - 1) / 6
        return self.sigma * (arrays.namespace(x).sqrt(variance) * normal + skew)

    def _terms(self, x: Array) -> list[Array]:
        """Give g, the mean level and v, as arrays that broadcast against the colours of `x`."""
        gains = []
        levels = []
        variances = []
        for noise in self.noises:
            variance = (noise.sigma or 0) ** 2
            light = (variance - noise.read_noise**2) / noise.gain if noise.gain else 0
            gains.append(noise.gain / self.sigma)
            levels.append(noise.offset + light)
            variances.append(variance / self.sigma**2)
        shape = [1] * x.ndim
        if self.colour_axis is not None:
            shape[self.colour_axis] = -1
        return [arrays.like(np.reshape(term, shape), x) for term in (gains, levels, variances)]

    def _variance_and_gain(self, x: Array, least_photons: float) -> tuple[Array, Array]:
        """Give v + g·s at `x`, but at least that of so many photons; and g."""
        gain, level, variance = self._terms(x)
        variance = variance + gain * (x - level) / self.sigma
        return arrays.namespace(x).maximum(variance, least_photons * gain**2), gain


@dataclass(frozen=True)
class Rician(Law):
    """The magnitude of a signal A plus complex noise. Its mean m has m² = A² + 2σ² − variance.

    That variance falls from σ² to 0.43 σ² in air, where there is nothing to lose. So a denoiser
    takes it for even noise, and its result is then turned into the signal.
    """

    sigma: float

    @classmethod
    def of(cls, noises: Sequence[Noise]) -> Self | None:
        if len(noises) != 1 or not noises[0].rician:
            return None
        return cls(noises[0].sigma or 0.0, tuple(noises))

    def variance(self, y: Array) -> Array:
        return self.sigma**2 * rice_variance(y / self.sigma)

    def simulate(self, x: Array, normal: Array) -> Array:
        return arrays.namespace(x).sqrt(self.variance(x)) * normal

    @property
    def has_floor(self) -> bool:
        return True

    def signal(self, mean: Array) -> Array:
        m = arrays.clipped(mean / self.sigma, 0.0, None)
        square = arrays.clipped(m * m - 2 + rice_variance(m), 0.0, None)
        return self.sigma * arrays.namespace(mean).sqrt(square)

    def mean(self, signal: Array) -> Array:
        xp = arrays.namespace(signal)
        power = (signal / self.sigma) ** 2 + 2
        m = xp.sqrt(power - 1)
        for _ in range(8):  # Each step leaves at most 0.28 of the error.
            m = xp.sqrt(power - rice_variance(m))
        return self.sigma * m


def rice_variance(mean: Array) -> Array:
    """Give the variance of a magnitude with this mean, for σ = 1.

    It is exact in air and far above the noise, and fitted to Rice's law within 0.003 between.
    """
    excess = arrays.clipped(mean * mean - _RICE_FLOOR, 0.0, 1e6)
    rate = 1.14 - 0.661 / (1 + excess / 12 + (excess / 8) ** 2)
    return 1 - (_RICE_FLOOR - 1) / (1 + rate * excess)


def law_of(noises: Sequence[Noise]) -> Law:
    """Give the law of the latest kind that takes these noises."""
    kinds: list[type[Law]] = [*reversed(Law.__subclasses__()), Law]
    return next(filter(None, (kind.of(noises) for kind in kinds)))
