"""All that is known of a channel's noise, and how it is made to look even to a denoiser.

`NoiseModel` has a part for each way in which noise can vary. Its `Law` says how the variance goes
with the level. A new kind of noise is a subclass of that.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.noise.description import Noise, with_sigma
from clearhub.noise.levels import VarianceLine

#: With fewer photons than this, the stabiliser does not even the noise.
FEW_PHOTONS = 3
#: Anscombe's transform of darkness, 2·√(3/8).
_DARKEST = math.sqrt(1.5)
#: Where x̂ is dark, one stray photon must not count without bound.
_LEAST_PHOTONS = 0.1
#: The variance of λ stabilised photons is about 1 − exp(−λ times this).
_RISE = 1.25
#: Correlated noise is given by its coarse scales, and a guide meets this share of that at the fine
#: ones. Set by trial, against `tests/noise/test_auto.py`.
_FINE_SHARE = 0.8

#: What the data shows against the kind of noise that was taken, or leaves open.
Doubt = Literal["photons", "no photons", "correlated photons", "undecided", "texture"]
#: A frame and a slice.
Plane = tuple[int, int]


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


def law_of(noises: Sequence[Noise]) -> Law:
    """Give the law of the latest kind that takes these noises."""
    kinds: list[type[Law]] = [*reversed(Law.__subclasses__()), Law]
    return next(filter(None, (kind.of(noises) for kind in kinds)))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of a channel, or of one of its tiles. With no parts given, it is unknown."""

    # How it varies.

    #: With the level, in the usual plane.
    law: Law = field(default_factory=lambda: Law(None))
    #: From plane to plane: the laws of those that are not usual. A tile has one law only.
    planes: Mapping[Plane, Law] = field(default_factory=dict)
    #: In a tile: its σ over its channel's.
    relative: float = 1.0
    #: From pixel to pixel: a camera's maps, of which `law` has the medians. A tile holds the counts
    #: of a uniform camera, and needs none.
    maps: Noise | None = None
    #: Whether neighbours share it. `law` then has the level of its coarse scales.
    is_correlated: bool = False

    # What the data has shown of it.

    #: "corrected" if a first estimate took structure for correlated noise, and this replaced it.
    source: Literal["given", "estimated", "corrected"] = "estimated"
    doubts: frozenset[Doubt] = frozenset()
    #: The variance at each level, if it is lower where the image is brighter.
    falling: VarianceLine | None = None
    #: Of correlated noise that was estimated, the σ of one pixel.
    pixel_sigma: float | None = None
    #: The share of σ that it really has once it is stabilised. That falls short at few photons.
    stabilised_share: float = 1.0
    #: The data's level without any light, if blurred photons are to be fitted.
    darkness: float | None = None
    #: What the PSF cannot explain of such data, over the noise's variance. It counts as noise.
    misfit: float = 1.0

    @classmethod
    def of(cls, noises: Sequence[Noise]) -> "NoiseModel":
        """Make the model of no noise, of one, or of one for each colour."""
        return cls(law_of(noises), is_correlated=any(noise.correlated for noise in noises))

    @classmethod
    def white(cls, sigma: float | None) -> "NoiseModel":
        return cls(Law(sigma))

    @property
    def sigma(self) -> float | None:
        """Its rms. It is None if that is unknown, and 0 if the data has no noise."""
        return self.law.sigma

    @property
    def noises(self) -> tuple[Noise, ...]:
        return self.law.noises

    @property
    def is_even(self) -> bool:
        return self.law.is_even

    @property
    def is_by_colour(self) -> bool:
        return len(self.noises) > 1

    @property
    def has_photons(self) -> bool:
        return self.law.photons(0) < math.inf

    @property
    def fine_share(self) -> float:
        """The share of σ that it has at the fine scales, where correlated noise is weak."""
        return _FINE_SHARE if self.is_correlated else 1.0

    def described(self) -> Noise | tuple[Noise, ...] | None:
        """Give it as a user is told: no noise, one with its maps, or one for each colour."""
        if self.maps is not None:
            return with_sigma(self.maps, self.sigma or 0)
        if self.is_by_colour:
            return self.noises
        return self.noises[0] if self.noises else None

    # The same noise in other data.

    def law_at(self, plane: Plane) -> Law:
        return self.planes.get(plane, self.law)

    def relative_sigma(self, law: Law) -> float:
        """Give the σ of a plane with this law, over the usual plane's."""
        if law is self.law:
            return 1.0
        return (law.sigma or 0) / (self.sigma or 1)

    def on(self, planes: Iterable[Plane], colour_axis: int | None) -> "NoiseModel":
        """Give the model of a tile that holds these planes. They all have the same law."""
        law = self.law_at(next(iter(planes)))
        tile = replace(self, law=law, planes={}, relative=self.relative_sigma(law), maps=None)
        return tile.with_colour_axis(colour_axis)

    def with_colour_axis(self, axis: int | None) -> "NoiseModel":
        if not self.is_by_colour:
            return self
        return replace(self, law=replace(self.law, colour_axis=axis))

    def of_colour(self, colour: int) -> "NoiseModel":
        def narrowed(law: Law) -> Law:
            return law_of([law.noises[colour]]) if len(law.noises) > 1 else law

        planes = {plane: narrowed(law) for plane, law in self.planes.items()}
        return replace(self, law=narrowed(self.law), planes=planes)

    def in_data(self, mean: float, variance: float) -> "NoiseModel":
        """Settle `stabilised_share`, for data of this mean and variance.

        Below a photon or two the transform squeezes the noise. What counts is the level at which a
        typical photon arrives, E[λ²] / E[λ], since most pixels may be dark around a bright object.
        """
        if not self.has_photons:
            return self
        photons = max(self.photons(mean), 1e-6)
        spread = self.photons(mean + math.sqrt(max(variance, 0.0))) - self.photons(mean)
        typical = photons + max(spread**2 - photons, 0.0) / photons
        return replace(self, stabilised_share=math.sqrt(1 - math.exp(-_RISE * typical)))

    def of_mean(self, planes: int, excess: float) -> "NoiseModel":
        """Give the model of the mean of so many planes, with its σ raised `excess` times."""
        share = math.sqrt(1 - (1 - self.stabilised_share**2) ** planes)
        return replace(self, law=self.law.averaged(planes / excess**2), stabilised_share=share)

    def with_misfit_counted(self) -> "NoiseModel":
        return replace(self, law=self.law.averaged(1 / self.misfit), misfit=1.0)

    # What it does to images. `Law` explains these.

    def photons(self, level: Array) -> Array:
        return self.law.photons(level)

    def variance(self, y: Array) -> Array:
        return self.law.variance(y)

    def stabilise(self, y: Array) -> Array:
        return self.law.stabilise(y)

    def restore(self, z: Array) -> Array:
        return self.law.restore(z)

    def scale(self, x: Array, least_photons: float = _LEAST_PHOTONS) -> Array | None:
        return self.law.scale(x, least_photons)

    def simulate(self, x: Array, normal: Array) -> Array:
        return self.law.simulate(x, normal)
