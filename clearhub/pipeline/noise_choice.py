"""The noise of a channel: as the user gave it, or measured."""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.jacobian.pairs import robust_rms
from clearhub.noise.description import Noise, from_line, over_image, with_sigma
from clearhub.noise.estimation import Profile, profile, sigma_between_gaps
from clearhub.notices import Notice, warn
from clearhub.pipeline.loading import Loader
from clearhub.pipeline.survey import Summary
from clearhub.tiling.crops import middle_crop, spread_planes
from clearhub.tiling.layout import SPACE, Channel

_NO_PHOTONS = Notice(
    "noise-model",
    "The noise does not grow with the brightness in this image, so it is treated as Gaussian.",
    "If you know the gain, give `noise=Noise(gain=..., offset=...)`.",
)
_PHOTONS = Notice(
    "noise-model",
    "The noise grows with the brightness, as photon noise does, so one sigma leaves bright areas "
    "noisy and smooths dark ones away.",
    'Use `noise="poisson-gaussian"`.',
)
_CORRELATED = Notice(
    "correlated-noise",
    "The noise is correlated between neighbouring pixels, as after resampling, compression or "
    "earlier filtering. Its estimate is rough, and denoisers take such noise for detail:",
    "use the raw data if you have it, or give `sigma`.",
)


def choose_noise(loader: Loader, channel: Channel, summary: Summary) -> list[Noise]:
    """Give the channel's noise, or one for each colour."""
    settings = loader.plan.settings
    given = settings.sigma or (None if isinstance(settings.noise, str) else settings.noise)
    if given is None and settings.noise == "poisson-gaussian":
        return [_measure_photons(loader, channel, summary.mean)]
    if given is None:
        return [Noise(read_noise=_measure_sigma(loader, channel, advise=settings.noise is None))]
    if not isinstance(given, tuple):
        given = (given,)
    elif channel.number is not None:
        given = (given[channel.number],)
    return [
        over_image(one, summary.mean) if isinstance(one, Noise) else Noise(read_noise=one)
        for one in given
    ]


def _measure_sigma(loader: Loader, channel: Channel, *, advise: bool = False) -> float:
    """Measure the noise's rms. With `advise`, warn if it is not white and uniform."""
    operator, colours = loader.plan.operator, _planes(loader.y, channel)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None:
        masks = _planes(operator.known, channel)
        sigmas = [sigma_between_gaps(*pair) for pair in zip(colours, masks, strict=True)]
    else:
        profiles = [profile(planes) for planes in colours]
        sigmas = [found.sigma for found in profiles]
        if advise:
            _advise(profiles, said_photons=False)
    return math.hypot(*sigmas) / math.sqrt(len(sigmas))


def _planes(y: Array, channel: Channel) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops to the host: one list for each colour."""
    planes = []
    for index in spread_planes(channel):
        crop = arrays.to_numpy(arrays.as_float(y[index]))
        kept = [
            a for a, at in zip(channel.layout.axes, index, strict=True) if isinstance(at, slice)
        ]
        colours = np.moveaxis(crop, kept.index("S"), 0) if "S" in kept else [crop]
        planes.append([np.atleast_2d(colour) for colour in colours])
    return [list(colour) for colour in zip(*planes, strict=True)]


def sigma_if_measurable(loader: Loader, channel: Channel) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not isinstance(loader.y, np.ndarray | LazyArray):
        return rough_sigma(loader, channel)
    try:
        return _measure_sigma(loader, channel)
    except InputError:
        return 0.0


def rough_sigma(loader: Loader, channel: Channel) -> float:
    """Measure σ quickly and on the data's own device. Texture makes it a little too high."""
    crop = loader.read(middle_crop(channel, 512**2).index)
    xp, gain = arrays.namespace(crop), 1.0
    for axis, letter in enumerate(channel.layout.block):
        if letter in SPACE and crop.shape[axis] > 2:
            crop, gain = xp.diff(crop, axis=axis, n=2), gain * math.sqrt(6)
    return robust_rms(crop[crop != 0]) / gain if gain > 1 else 0.0


def _measure_photons(loader: Loader, channel: Channel, mean: float) -> Noise:
    found = profile([p for colour in _planes(loader.y, channel) for p in colour], photons=True)
    _advise([found], said_photons=True)
    variance = found.gain * found.mean + found.intercept
    if found.gain <= 0 or variance <= 0:
        if found.sigma > 0:
            warn(_NO_PHOTONS)
        return Noise(read_noise=found.sigma)
    noise = from_line(found.gain, found.intercept)
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    if found.gain * mean + found.intercept < variance / 2:
        return with_sigma(noise, math.sqrt(variance))
    return over_image(noise, mean)


def _advise(profiles: list[Profile], *, said_photons: bool) -> None:
    if any(found.correlated for found in profiles):
        warn(_CORRELATED)
    elif not said_photons and any(found.signal_dependent for found in profiles):
        warn(_PHOTONS)
