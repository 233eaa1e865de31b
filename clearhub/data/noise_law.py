"""How a channel's noise goes with the level: which law it has, and that law's numbers."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub.arrays.averages import cell_means, local_mean
from clearhub.data.channel import Channel
from clearhub.data.sampling import Crops
from clearhub.noise import Noise
from clearhub.noise.description import from_line, over_image, scaled
from clearhub.noise.differences import with_differences
from clearhub.noise.estimation import Profile
from clearhub.noise.laws import law_of
from clearhub.noise.levels import VarianceLine
from clearhub.noise.model import Doubt
from clearhub.noise.patches import minimum_of, without_flat_areas
from clearhub.noise.readings import Readings
from clearhub.noise.spectrum import Correlated

#: A pixel that shares its noise with so many others no longer has the detector's gain.
_RESAMPLED = 3.0
#: With fewer photons than this, a patch does not show their variance.
_LEAST_PHOTONS = 2.0
#: Read noise takes a local mean at most so many photons below the level that has no variance.
_BELOW_OFFSET = 3.0
#: Air is sought in cells of this side, and needs so many.
_AIR_CELL = 8
_LEAST_AIR = 8
#: In air, the mean square is 4/π times the squared mean: within this in a cell, and this in all.
_SHAPE_OF_A_CELL = 0.08
_SHAPE_OF_AIR = 0.04
#: A cell's mean lies within this share of the usual one, which is three of its standard errors.
_MEAN_OF_A_CELL = 0.2


@dataclass(frozen=True)
class FoundLaw:
    """A noise with no part but its law, and the evidence of each colour that has noise."""

    noise: Noise
    #: The level at which it has its rms.
    level: float
    profiles: Sequence[Profile]
    doubts: frozenset[Doubt]
    falling: VarianceLine | None = None
    #: Whether it is known to be the same at every place.
    is_even: bool = False

    @property
    def correlated(self) -> Correlated | None:
        return self.profiles[0].correlated

    @functools.cached_property
    def readings(self) -> Readings | None:
        alike = [one for one in self.profiles if bool(one.correlated) == bool(self.correlated)]
        parts = [profile.readings for profile in alike if profile.readings is not None]
        return self.readable(Readings.joined(parts)) if parts else None

    def readable(self, readings: Readings) -> Readings:
        """Leave out patches with too few photons, or whose Gaussian noise may have been clipped."""
        if not self.noise.gain:
            return readings.without(readings.near_minimum)
        return readings.without(law_of([self.noise]).photons(readings.level) < _LEAST_PHOTONS)

    def variance(self, level: np.ndarray) -> np.ndarray:
        return law_of([self.noise]).variance(level)

    @property
    def line(self) -> VarianceLine:
        noise = self.noise
        return VarianceLine(noise.gain, noise.read_noise**2 - noise.gain * noise.offset)

    def along(self, shape: VarianceLine, level: float) -> "FoundLaw":
        """Give it the `shape` of a line that grows, and keep its variance at this level."""
        factor = self.line(level) / shape(level)
        if not (factor > 0 and shape(self.level) > 0):
            return self
        noise = from_line(factor * shape.gain, factor * shape.intercept)
        return replace(self, noise=over_image(noise, self.level))

    def above(self, crops: Crops) -> "FoundLaw":
        """Turn the line about its level, if it leaves no noise for the darkest of these crops.

        A stabiliser would cut off what lies below its offset.
        """
        noise = self.noise
        if not noise.gain:
            return self
        least = noise.offset - noise.read_noise**2 / noise.gain - _BELOW_OFFSET * noise.gain
        planes = crops.planes(range(len(crops.colours)))
        darker = [without_flat_areas(plane) for plane in planes if minimum_of([plane]) < least]
        if not any(minimum_of([local_mean(plane, (2, 2))]) < least for plane in darker):
            return self
        return self.along(VarianceLine(1.0, -minimum_of(darker)), self.level)

    def scaled(self, factor: float) -> "FoundLaw":
        """Give it with so many times the standard deviation."""
        return replace(self, noise=over_image(scaled(self.noise, factor), self.level))


def find_law(
    channel: Channel,
    kind: str,
    crops: Crops,
    pairs: Sequence[Crops],
    *,
    white: bool,
    is_evened: bool = False,
) -> FoundLaw:
    """Read a law of this kind from some crops, and from the differences of `pairs` of them."""

    @functools.cache
    def profile_of(*colours: int) -> Profile:
        profile = Profile(crops.planes(colours), crops.corners * len(colours), white=white)
        if not pairs:
            return profile
        planes = list(zip(*(side.planes(colours) for side in pairs), strict=True))
        return with_differences(profile, planes, pairs[0].corners * len(colours))

    colours = range(len(crops.colours))
    mean = channel.summary.mean
    if kind == "poisson-gaussian":
        return _as_photons(profile_of(*colours), mean).above(crops)
    noisy = [colour for colour in colours if not profile_of(colour).is_noiseless] or list(colours)
    gaussian = _as_gaussian([profile_of(colour) for colour in noisy], mean)
    if kind == "rician":
        sigma = None if is_evened else _sigma_in_air(crops.planes(noisy))
        if sigma is None:
            return replace(gaussian, noise=replace(gaussian.noise, rician=True))
        noise = Noise(read_noise=sigma, rician=True)
        return replace(gaussian, noise=noise, doubts=frozenset(), is_even=True)
    if kind == "gaussian":
        return replace(gaussian, doubts=gaussian.doubts - {"texture"})
    if not any(profile.grows for profile in gaussian.profiles):
        first = gaussian.profiles[0]
        falling = first.falling if len(noisy) == 1 else None
        return replace(gaussian, falling=falling, is_even=first.looks_rician)
    if channel.plan.noise.why_even_only:
        return replace(gaussian, doubts=gaussian.doubts | {"photons"})
    # Colours that go together share one noise. Scaling each to its own costs a photograph up to
    # 1.4 dB, since its detail then no longer lies in their mean.
    return (_photons(profile_of(*noisy), mean) or gaussian).above(crops)


def _as_gaussian(colours: list[Profile], mean: float) -> FoundLaw:
    variances = [profile.variance(profile.mean) for profile in colours]
    doubts = _doubts(colours[0])
    if all(profile.is_undecided for profile in colours):
        doubts |= {"undecided"}
    return FoundLaw(Noise(read_noise=math.sqrt(np.mean(variances))), mean, colours, doubts)


def _doubts(profile: Profile) -> frozenset[Doubt]:
    return frozenset({"texture"} if profile.may_be_texture else ())


def _as_photons(profile: Profile, mean: float) -> FoundLaw:
    found = _photons(profile, mean)
    if found is None:
        gaussian = _as_gaussian([profile], mean)
        if profile.is_noiseless:
            return gaussian
        return replace(gaussian, doubts=gaussian.doubts | {"no photons"})
    if profile.correlated and profile.correlated.correlation.sum() > _RESAMPLED:
        return replace(found, doubts=found.doubts | {"correlated photons"})
    return found


def _photons(profile: Profile, mean: float) -> FoundLaw | None:
    line = profile.line
    variance = line(profile.mean)
    if line.gain <= 0 or variance <= 0:
        return None
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    level = profile.mean if line(mean) < variance / 2 else mean
    noise = over_image(from_line(line.gain, line.intercept), level)
    return FoundLaw(noise, level, [profile], _doubts(profile))


def _sigma_in_air(planes: Sequence[np.ndarray]) -> float | None:
    """Read σ where a magnitude has no signal, if there is such air, and its noise is even."""
    values = np.array(planes, np.float64)
    means, squares = (cell_means(x, (1, _AIR_CELL, _AIR_CELL)) for x in (values, values**2))
    known = means > 0
    means = means[known]
    shapes = squares[known] / means**2
    like_air = means[np.abs(shapes - 4 / math.pi) < _SHAPE_OF_A_CELL]
    if len(like_air) < _LEAST_AIR:
        return None
    darkest, usual = np.quantile(like_air, [0.1, 0.5])
    is_air = np.abs(means / usual - 1) < _MEAN_OF_A_CELL
    is_air &= np.abs(shapes - 4 / math.pi) < 2 * _SHAPE_OF_A_CELL
    is_even = darkest > (1 - _MEAN_OF_A_CELL) * usual
    if not is_even or abs(shapes[is_air].mean() - 4 / math.pi) > _SHAPE_OF_AIR:
        return None
    return float(means[is_air].mean()) / math.sqrt(math.pi / 2)
