"""The noise of a channel: as the user gave it, or measured."""

import functools
import math
from dataclasses import dataclass, field
from typing import Literal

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

#: What the data shows against the kind of noise that was asked for, or leaves open.
Doubt = Literal["photons", "no photons", "correlated", "correlated photons", "undecided", "texture"]
#: Beyond this ratio between the noise and the data, their squares leave single precision.
_PROPORTION = 1e15


@dataclass(frozen=True)
class Reading:
    """A channel's noise: none, one, or one for each colour."""

    noises: list[Noise]
    doubts: set[Doubt] = field(default_factory=set)
    #: The variance at each level, if it is lower where the image is brighter.
    falling: Line | None = None
    #: Of correlated noise, the σ of one pixel. `noises` has that of its coarse scales.
    pixel_sigma: float | None = None


def choose_noise(data: ChannelData, kind: str | None, *, white: bool = False) -> Reading:
    """Take the noise that was given, or else measure this `kind`."""
    if not data.summary.pixels:
        return Reading([Noise()])
    if given := data.plan.given_noise(data.channel.number or 0):
        return Reading([_over(data, typical(one)) for one in given])
    return measure_noise(data, kind, white=white)


def _over(data: ChannelData, given: Noise) -> Noise:
    """Give a noise its rms over the data, unless it is out of all proportion to that."""
    noise, peak = over_image(given, data.summary.mean), max(-data.summary.low, data.summary.high)
    if noise.sigma and not 1 / _PROPORTION < noise.sigma / (peak or noise.sigma) < _PROPORTION:
        raise InputError(
            f"The noise that was given has a sigma of {noise.sigma:g}, but the data's greatest "
            f"magnitude is {peak:g}. Give it in the data's units, or leave it out."
        )
    return noise


def measure_noise(data: ChannelData, kind: str | None, *, white: bool = False) -> Reading:
    """Measure noise of this kind. None is Gaussian, with doubts if the data says otherwise.

    With `white`, all that is correlated counts as structure.
    """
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
    profiles = [profile(*every)] if kind == "poisson-gaussian" else [profile(n) for n in every]
    may_grow, doubts = data.plan.takes_photons, set[Doubt]()
    if kind == "poisson-gaussian" or (
        kind == "auto" and may_grow and any(p.grows for p in profiles)
    ):
        pooled = profile(*every)
        if (noise := _photon_noise(pooled, data.summary.mean)) is not None:
            if kind != "auto" and pooled.is_smooth:
                doubts.add("correlated photons")
            return _reading(noise, pooled, doubts)
        if kind != "auto" and not pooled.is_noiseless:
            doubts.add("no photons")
    if all(found.is_undecided for found in profiles):
        doubts.add("undecided")
    if kind == "auto":
        noise, first = _gaussian([found.variance(found.mean) for found in profiles]), profiles[0]
        return _reading(noise, first, doubts, first.falling if len(profiles) == 1 else None)
    for found in profiles if kind != "gaussian" else []:
        if found.is_smooth:
            doubts.add("correlated")
        elif kind is None and may_grow and found.grows:
            doubts.add("photons")
    return Reading([_gaussian([found.pixel_variance for found in profiles])], doubts)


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
