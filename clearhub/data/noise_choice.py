"""The one noise of a channel: as the user gave it, or measured."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from clearhub.arrays import has_kernels
from clearhub.data.channel import Channel
from clearhub.data.sampling import rough_sigma, sample_pairs, sample_planes
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import as_correlated, from_line, over_image, typical, with_sigma
from clearhub.noise.differences import with_differences
from clearhub.noise.estimation import Profile, sigma_between_gaps
from clearhub.noise.model import Doubt

#: Beyond this ratio between the noise and the data, their squares leave single precision.
_PROPORTION = 1e15
#: What is measured below this share of the data's range is the rounding of an exact gradient.
_LEAST = 1e-9


def choose_noise(channel: Channel, kind: str, *, white: bool = False) -> NoiseModel:
    """Take the noise that was given, or else measure this `kind`."""
    summary = channel.summary
    given = channel.plan.noise.given
    if not summary.pixels:
        return NoiseModel.of([Noise()])
    if given:
        noise = NoiseModel.of([_over(channel, typical(colour)) for colour in given])
        return replace(noise, source="given").with_colour_axis(channel.layout.channel_axis)
    noise = measure_noise(channel, kind, white=white)
    is_rounding = (noise.noises[0].sigma or 0) < _LEAST * (summary.high - summary.low)
    return NoiseModel.of([Noise()]) if is_rounding else noise


def _over(channel: Channel, given: Noise) -> Noise:
    """Give a noise its rms over the data, unless it is out of all proportion to that."""
    noise = over_image(given, channel.summary.mean)
    peak = max(-channel.summary.low, channel.summary.high)
    if noise.sigma and peak and not 1 / _PROPORTION < noise.sigma / peak < _PROPORTION:
        raise InputError(
            f"The noise that was given has a sigma of {noise.sigma:g}, but the data's greatest "
            f"magnitude is {peak:g}. Give it in the data's units, or leave it out."
        )
    return noise


def measure_noise(channel: Channel, kind: str, *, white: bool = False) -> NoiseModel:
    """Measure noise of this kind. With `white`, all that is correlated counts as structure."""
    operator = channel.plan.operator
    planes = sample_planes(channel)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None and kind != "auto":
        return _model(_gaussian([sigma_between_gaps(colour) ** 2 for colour in planes]))
    pairs = sample_pairs(channel)

    @functools.cache
    def profile_of(*colours: int) -> Profile:
        profile = Profile([plane for colour in colours for plane in planes[colour]], white=white)
        if not pairs:
            return profile
        return with_differences(profile, [pair for colour in colours for pair in pairs[colour]])

    colours = range(len(planes))
    if kind == "poisson-gaussian":
        return _as_photons(profile_of(*colours), channel.summary.mean)
    noisy = [colour for colour in colours if not profile_of(colour).is_noiseless] or list(colours)
    profiles = [profile_of(colour) for colour in noisy]
    if kind == "gaussian":
        noise = _gaussian([profile.pixel_variance for profile in profiles])
        return _model(noise, _if_undecided(profiles))
    grows = any(profile.grows for profile in profiles)
    gaussian = _as_gaussian(profiles)
    if not grows:
        return gaussian
    if channel.plan.noise.why_even_only:
        return replace(gaussian, doubts=gaussian.doubts | {"photons"})
    # Colours that go together share one noise. Scaling each to its own costs a photograph up to
    # 1.4 dB, since its detail then no longer lies in their mean.
    pooled = profile_of(*noisy)
    photons = _photon_noise(pooled, channel.summary.mean)
    return gaussian if photons is None else _with_correlation(photons, pooled, set())


def _model(noise: Noise, doubts: Iterable[Doubt] = ()) -> NoiseModel:
    return replace(NoiseModel.of([noise]), doubts=frozenset(doubts))


def _as_photons(profile: Profile, mean: float) -> NoiseModel:
    noise = _photon_noise(profile, mean)
    if noise is not None:
        doubts: set[Doubt] = {"correlated photons"} if profile.is_smooth else set()
        return _with_correlation(noise, profile, doubts)
    doubts = _if_undecided([profile])
    if not profile.is_noiseless:
        doubts.add("no photons")
    if profile.is_smooth:
        return replace(_as_gaussian([profile]), doubts=frozenset(doubts))
    return _model(_gaussian([profile.pixel_variance]), doubts)


def _as_gaussian(colours: list[Profile]) -> NoiseModel:
    noise = _gaussian([profile.variance(profile.mean) for profile in colours])
    model = _with_correlation(noise, colours[0], _if_undecided(colours))
    return replace(model, falling=colours[0].falling) if len(colours) == 1 else model


def _if_undecided(colours: list[Profile]) -> set[Doubt]:
    return {"undecided"} if all(profile.is_undecided for profile in colours) else set()


def _with_correlation(noise: Noise, profile: Profile, doubts: set[Doubt]) -> NoiseModel:
    """Make the model of a noise that was read from this profile."""
    if not profile.correlated:
        return _model(noise, doubts)
    if profile.may_be_texture:
        doubts = doubts | {"texture"}
    pixel_sigma = (noise.sigma or 0) * math.sqrt(profile.correlated.pixel_share)
    return replace(_model(as_correlated(noise), doubts), pixel_sigma=pixel_sigma)


def _gaussian(variances: list[float]) -> Noise:
    return Noise(read_noise=math.sqrt(sum(variances) / len(variances)))


def _photon_noise(profile: Profile, mean: float) -> Noise | None:
    line = profile.line
    variance = line(profile.mean)
    if line.gain <= 0 or variance <= 0:
        return None
    noise = from_line(line.gain, line.intercept)
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    if line(mean) < variance / 2:
        return with_sigma(noise, math.sqrt(variance))
    return over_image(noise, mean)


def sigma_if_measurable(channel: Channel) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not (isinstance(channel.y, np.ndarray | LazyArray) or has_kernels(channel.y)):
        return rough_sigma(channel)
    try:
        return measure_noise(channel, "gaussian").sigma or 0.0
    except InputError:
        return 0.0
