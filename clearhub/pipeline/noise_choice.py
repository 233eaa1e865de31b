"""The noise of a problem: as the user gave it, or measured."""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.blocks import SPACE, Problem
from clearhub.errors import InputError, warn
from clearhub.io import LazyArray
from clearhub.jacobian.rungs import robust_rms
from clearhub.noise.description import Noise, from_line, over_image, with_sigma
from clearhub.noise.estimation import Profile, profile, sigma_between_gaps
from clearhub.noise.models import NoiseModel, Stabilised, White
from clearhub.operators import Matrix
from clearhub.pipeline.planning import Plan
from clearhub.pipeline.sampling import Summary, sample_planes
from clearhub.tiles import middle_crop


def choose_noise(y: Array, plan: Plan, problem: Problem, summary: Summary) -> list[Noise]:
    """Give the problem's noise, or one for each colour."""
    settings = plan.settings
    given = settings.sigma or (None if isinstance(settings.noise, str) else settings.noise)
    if given is None and settings.noise == "poisson-gaussian":
        return [_measure_photons(y, plan, problem, summary.mean)]
    if given is None:
        return [Noise(read_noise=measure_sigma(y, plan, problem, advise=settings.noise is None))]
    each = list(given) if isinstance(given, tuple) else [given] * len(plan.problems)
    own = each if problem.channel is None else [each[problem.channel]]
    return [
        over_image(one, summary.mean) if isinstance(one, Noise) else Noise(read_noise=one)
        for one in own
    ]


def model_of(noises: list[Noise], problem: Problem) -> NoiseModel:
    if len(noises) == 1 and noises[0].gain == 0:
        return White(noises[0].sigma)
    return Stabilised(tuple(noises), problem.channel_axis if len(noises) > 1 else None)


def measure_sigma(y: Array, plan: Plan, problem: Problem, *, advise: bool = False) -> float:
    """Measure the noise's rms. With `advise`, warn if it is not white and uniform."""
    if isinstance(plan.observation.shared, Matrix):
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    colours = sample_planes(y, plan.axes, problem)
    if plan.observation.known is not None:
        masks = sample_planes(plan.observation.known, plan.axes, problem)
        sigmas = [sigma_between_gaps(*pair) for pair in zip(colours, masks, strict=True)]
    else:
        profiles = [profile(planes) for planes in colours]
        sigmas = [found.sigma for found in profiles]
        if advise:
            _advise(profiles, said_photons=False)
    return math.hypot(*sigmas) / math.sqrt(len(sigmas))


def sigma_if_measurable(y: Array, plan: Plan, problem: Problem) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not isinstance(y, np.ndarray | LazyArray):
        return rough_sigma(y, plan, problem)
    try:
        return measure_sigma(y, plan, problem)
    except InputError:
        return 0.0


def rough_sigma(y: Array, plan: Plan, problem: Problem) -> float:
    """Measure σ quickly and on the data's own device. Texture makes it a little too high."""
    crop = arrays.as_float(y[middle_crop(problem, plan.axes, 512**2)])
    xp, gain = arrays.namespace(crop), 1.0
    for axis, letter in enumerate(problem.axes):
        if letter in SPACE and crop.shape[axis] > 2:
            crop, gain = xp.diff(crop, axis=axis, n=2), gain * math.sqrt(6)
    return robust_rms(crop[crop != 0]) / gain if gain > 1 else 0.0


def _measure_photons(y: Array, plan: Plan, problem: Problem, mean: float) -> Noise:
    planes: list[np.ndarray] = [
        p for colour in sample_planes(y, plan.axes, problem) for p in colour
    ]
    found = profile(planes, photons=True)
    _advise([found], said_photons=True)
    variance = found.gain * found.mean + found.intercept
    if found.gain <= 0 or variance <= 0:
        if found.sigma > 0:
            warn(
                "The noise does not grow with the brightness in this image, so it is treated as "
                "Gaussian. If you know the gain, give noise=Noise(gain=..., offset=...)."
            )
        return Noise(read_noise=found.sigma)
    noise = from_line(found.gain, found.intercept)
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    if found.gain * mean + found.intercept < variance / 2:
        return with_sigma(noise, math.sqrt(variance))
    return over_image(noise, mean)


def _advise(profiles: list[Profile], *, said_photons: bool) -> None:
    if any(found.correlated for found in profiles):
        warn(
            "The noise is correlated between neighbouring pixels, as after resampling, compression "
            "or earlier filtering. Its estimate is rough, and denoisers take such noise for "
            "detail: use the raw data if you have it, or give sigma."
        )
    elif not said_photons and any(found.signal_dependent for found in profiles):
        warn(
            "The noise grows with the brightness, as photon noise does, so one sigma leaves bright "
            'areas noisy and smooths dark ones away. Use noise="poisson-gaussian".'
        )
