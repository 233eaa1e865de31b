"""The noise of a channel: as the user gave it, or measured."""

import functools
import math
from dataclasses import replace

import numpy as np

from clearhub.arrays.kernels import has_kernels
from clearhub.data.channel import ChannelData
from clearhub.data.sampling import rough_sigma, sample_pairs, sample_planes
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.noise import Noise
from clearhub.noise.description import from_line, of_coarse_scales, over_image, typical, with_sigma
from clearhub.noise.differences import with_differences
from clearhub.noise.estimation import Profile, sigma_between_gaps
from clearhub.noise.levels import Line
from clearhub.noise.reading import Doubt, Reading

#: Beyond this ratio between the noise and the data, their squares leave single precision.
_PROPORTION = 1e15
#: What is measured below this share of the data's range is the rounding of an exact gradient.
_LEAST = 1e-9


def choose_noise(data: ChannelData, kind: str, *, white: bool = False) -> Reading:
    """Take the noise that was given, or else measure this `kind`."""
    if not data.summary.pixels:
        return Reading([Noise()])
    if given := data.plan.given_noise(data.channel.number or 0):
        return Reading([_over(data, typical(one)) for one in given])
    reading = measure_noise(data, kind, white=white)
    is_rounding = (reading.noises[0].sigma or 0) < _LEAST * (data.summary.high - data.summary.low)
    return Reading([Noise()]) if is_rounding else reading


def _over(data: ChannelData, given: Noise) -> Noise:
    """Give a noise its rms over the data, unless it is out of all proportion to that."""
    noise, peak = over_image(given, data.summary.mean), max(-data.summary.low, data.summary.high)
    if noise.sigma and not 1 / _PROPORTION < noise.sigma / (peak or noise.sigma) < _PROPORTION:
        raise InputError(
            f"The noise that was given has a sigma of {noise.sigma:g}, but the data's greatest "
            f"magnitude is {peak:g}. Give it in the data's units, or leave it out."
        )
    return noise


def measure_noise(data: ChannelData, kind: str, *, white: bool = False) -> Reading:
    """Measure noise of this kind. With `white`, all that is correlated counts as structure."""
    operator, colours = data.plan.operator, sample_planes(data)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None and kind != "auto":
        return Reading([_gaussian([sigma_between_gaps(planes) ** 2 for planes in colours])])
    pairs = sample_pairs(data) or [[]] * len(colours)

    @functools.cache
    def profile(*numbers: int) -> Profile:
        found = Profile([plane for n in numbers for plane in colours[n]], white=white)
        return with_differences(found, [pair for n in numbers for pair in pairs[n]])

    every = range(len(colours))
    if kind == "poisson-gaussian":
        return _as_photons(profile(*every), data.summary.mean)
    noisy = [n for n in every if not profile(n).is_noiseless] or list(every)
    profiles = [profile(n) for n in noisy]
    if kind == "gaussian":
        noise = _gaussian([found.pixel_variance for found in profiles])
        return Reading([noise], _if_undecided(profiles))
    reading = _as_gaussian(profiles)
    if not any(found.grows for found in profiles):
        return reading
    if data.plan.even_noise_only:
        return replace(reading, doubts=reading.doubts | {"photons"})
    # Colours that go together share one noise. Scaling each to its own costs a photograph up to
    # 1.4 dB, since its detail then no longer lies in their mean.
    pooled = profile(*noisy)
    photons = _photon_noise(pooled, data.summary.mean)
    return reading if photons is None else _reading(photons, pooled, set())


def _as_photons(found: Profile, mean: float) -> Reading:
    noise = _photon_noise(found, mean)
    if noise is not None:
        return _reading(noise, found, {"correlated photons"} if found.is_smooth else set())
    doubts = _if_undecided([found])
    if not found.is_noiseless:
        doubts.add("no photons")
    if found.is_smooth:
        return replace(_as_gaussian([found]), doubts=doubts)
    return Reading([_gaussian([found.pixel_variance])], doubts)


def _as_gaussian(colours: list[Profile]) -> Reading:
    noise = _gaussian([found.variance(found.mean) for found in colours])
    falling = colours[0].falling if len(colours) == 1 else None
    return _reading(noise, colours[0], _if_undecided(colours), falling)


def _if_undecided(colours: list[Profile]) -> set[Doubt]:
    return {"undecided"} if all(found.is_undecided for found in colours) else set()


def _reading(
    noise: Noise, found: Profile, doubts: set[Doubt], falling: Line | None = None
) -> Reading:
    if not found.correlated:
        return Reading([noise], doubts, falling)
    pixel = (noise.sigma or 0) * math.sqrt(found.correlated.pixel_share)
    doubts = doubts | {"texture"} if found.may_be_texture else doubts
    return Reading([of_coarse_scales(noise)], doubts, pixel_sigma=pixel)


def _gaussian(variances: list[float]) -> Noise:
    return Noise(read_noise=math.sqrt(sum(variances) / len(variances)))


def sigma_if_measurable(data: ChannelData) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not (isinstance(data.y, np.ndarray | LazyArray) or has_kernels(data.y)):
        return rough_sigma(data)
    try:
        return float(measure_noise(data, "gaussian").noises[0].read_noise)
    except InputError:
        return 0.0


def _photon_noise(found: Profile, mean: float) -> Noise | None:
    line = found.line
    variance = line(found.mean)
    if line.gain <= 0 or variance <= 0:
        return None
    noise = from_line(line.gain, line.intercept)
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    if line(mean) < variance / 2:
        return with_sigma(noise, math.sqrt(variance))
    return over_image(noise, mean)
