"""All that is known of a channel's noise, in parts that are independent of each other.

A pixel's noise is  √law(level) · field(place) · u,  where u has the variance 1, a correlation with
its neighbours, and perhaps long tails. Stripes add to that. White noise is the case with no parts.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.noise.correlation import Correlation
from clearhub.noise.description import Noise, Plane, have_same_parts, typical, without_field
from clearhub.noise.field import Field
from clearhub.noise.laws import Law, law_of
from clearhub.noise.levels import VarianceLine

#: Where x̂ is dark, one stray photon must not count without bound.
_LEAST_PHOTONS = 0.1
#: The variance of λ stabilised photons is about 1 − exp(−λ times this).
_RISE = 1.25

#: What the data shows against the kind of noise that was taken, or leaves open.
Doubt = Literal["photons", "no photons", "correlated photons", "undecided", "texture"]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of a channel, or of one of its tiles. With no parts given, it is unknown."""

    #: As a user is told it: none, one, or one for each colour. A tile needs none.
    told: tuple[Noise, ...] = ()

    # How it varies.

    #: With the level, in the usual plane, and where the field has its rms.
    law: Law = dataclasses.field(default_factory=lambda: Law(None))
    #: From plane to plane: the laws of those that are not usual. A tile has one law only.
    planes: Mapping[Plane, Law] = dataclasses.field(default_factory=dict)
    #: In a tile: its σ over its channel's.
    relative: float = 1.0
    #: In a tile: with the place. Its channel works that out from the maps that it was `told`.
    field: Field | None = None
    #: What neighbours share, along the `axes`.
    correlation: Correlation | None = None
    #: The letters of the axis along which planes follow each other, and of a plane's two.
    axes: str = "TYX"
    #: The standard deviation of log σ from pixel to pixel.
    tails: float = 0.0
    #: The standard deviations of the rows' offsets and of the columns'.
    stripes: tuple[float, float] | None = None

    # What the data has shown of it.

    #: "corrected" if a first estimate took structure for correlated noise, and this replaced it.
    source: Literal["given", "estimated", "corrected"] = "estimated"
    doubts: frozenset[Doubt] = frozenset()
    #: The variance at each level, if it is lower where the image is brighter.
    falling: VarianceLine | None = None
    #: The share of σ that it really has once it is stabilised. That falls short at few photons.
    stabilised_share: float = 1.0
    #: The data's level without any light, if blurred photons are to be fitted.
    darkness: float | None = None
    #: What the PSF cannot explain of such data, over the noise's variance. It counts as noise.
    misfit: float = 1.0

    @classmethod
    def of(cls, noises: Sequence[Noise]) -> "NoiseModel":
        """Make the model of no noise, of one, or of one for each colour."""
        if not noises:
            return cls()
        first = noises[0]
        if not all(have_same_parts(first, other) for other in noises[1:]):
            raise InputError(
                "The colours of a photograph are filtered together, so their noises may differ "
                "only in gain, offset and read_noise. Give one noise, or name the axis C."
            )
        own = {plane: noise for plane, noise in first._planes.items() if noise is not None}
        return cls(
            told=tuple(noises),
            law=_law(noises),
            planes={plane: _law([noise]) for plane, noise in own.items()},
            correlation=None if first.correlation is None else Correlation(first.correlation),
            tails=first.tails,
            stripes=first.stripes,
        )

    @classmethod
    def white(cls, sigma: float | None) -> "NoiseModel":
        return cls(law=Law(sigma))

    @property
    def sigma(self) -> float | None:
        """A pixel's rms. It is None if that is unknown, and 0 if the data has no noise."""
        return self.law.sigma

    @property
    def noises(self) -> tuple[Noise, ...]:
        """The numbers of its law."""
        return self.law.noises

    @property
    def has_field(self) -> bool:
        return self.field is not None or any(noise.field is not None for noise in self.told)

    @property
    def is_even(self) -> bool:
        """Whether every value has the same noise."""
        return self.law.is_even and not self.has_field

    @property
    def is_by_colour(self) -> bool:
        return len(self.noises) > 1

    @property
    def has_photons(self) -> bool:
        return self.law.photons(0) < math.inf

    def correlation_along(self, letters: str) -> Correlation | None:
        """Give its correlation in an array that has these axes, unless it is white there."""
        return self.correlation and self.correlation.along(self.axes, letters)

    def white_level(self, letters: str) -> float:
        """Give the σ, over its own, for a filter along these axes that takes it for white."""
        correlation = self.correlation_along(letters)
        return correlation.worst_level if correlation else 1.0

    def described(self) -> Noise | tuple[Noise, ...] | None:
        """Give it as a user is told: no noise, one, or one for each colour."""
        if len(self.told) > 1:
            return self.told
        return self.told[0] if self.told else None

    # The same noise in other data.

    def law_at(self, plane: Plane) -> Law:
        return self.planes.get(plane, self.law)

    def relative_sigma(self, law: Law) -> float:
        """Give the σ of a plane with this law, over the usual plane's."""
        if law is self.law:
            return 1.0
        return (law.sigma or 0) / (self.sigma or 1)

    def on(self, planes: Iterable[Plane], colour_axis: int | None) -> "NoiseModel":
        """Give the model of a tile that holds these planes, as yet without its field."""
        law = self.law_at(next(iter(planes)))
        tile = replace(self, told=(), law=law, planes={}, relative=self.relative_sigma(law))
        return tile.with_colour_axis(colour_axis)

    def with_colour_axis(self, axis: int | None) -> "NoiseModel":
        if not self.is_by_colour:
            return self
        return replace(self, law=replace(self.law, colour_axis=axis))

    def of_colour(self, colour: int) -> "NoiseModel":
        if not self.is_by_colour:
            return self
        own = NoiseModel.of([self.told[colour]])
        return replace(own, source=self.source, doubts=self.doubts)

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

    def of_mean(self, letter: str, planes: int, excess: float) -> "NoiseModel":
        """Give the model of the mean of so many planes, with its σ raised `excess` times."""
        between = self.correlation_along(letter)
        count = between.independent(planes) if between else planes
        return replace(
            self,
            law=self.law.averaged(count / excess**2),
            stabilised_share=math.sqrt(1 - (1 - self.stabilised_share**2) ** count),
        )

    def with_misfit_counted(self) -> "NoiseModel":
        return replace(self, law=self.law.averaged(1 / self.misfit), misfit=1.0)

    # What it does to a tile's images. `Law` explains these.

    def photons(self, level: Array) -> Array:
        return self.law.photons(level)

    def variance(self, y: Array) -> Array:
        return self.law.variance(y) * self._factor(y) ** 2

    def stabilise(self, y: Array) -> Array:
        return self.law.stabilise(y)

    def restore(self, z: Array) -> Array:
        return self.law.restore(z)

    def scale(self, x: Array, least_photons: float = _LEAST_PHOTONS) -> Array | None:
        of_level = self.scale_of_level(x, least_photons)
        if self.field is None:
            return of_level
        return self._factor(x) * (
            arrays.namespace(x).ones_like(x) if of_level is None else of_level
        )

    def scale_of_level(self, x: Array, least_photons: float = _LEAST_PHOTONS) -> Array | None:
        """Give the part of `scale` that `stabilise` evens out."""
        return self.law.scale(x, least_photons)

    def simulate(self, x: Array, unit: Array) -> Array:
        """Turn a tile's `unit_noise` into this noise at the level `x`."""
        return self.law.simulate(x, unit) * self._factor(x)

    def signal(self, mean: Array) -> Array:
        if not self.law.has_floor:
            return mean
        return self.law.signal(mean / self._factor(mean)) * self._factor(mean)

    def mean(self, signal: Array) -> Array:
        if not self.law.has_floor:
            return signal
        return self.law.mean(signal / self._factor(signal)) * self._factor(signal)

    def _factor(self, model: Array) -> Array:
        return 1.0 if self.field is None else arrays.like(self.field.factor, model)


def _law(noises: Sequence[Noise]) -> Law:
    return law_of([without_field(typical(noise)) for noise in noises])
