"""The noise of a channel: as the user gave it, or measured."""

import functools
import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.jacobian.pairs import robust_rms
from clearhub.noise.description import Noise, from_line, of_coarse_scales, over_image, with_sigma
from clearhub.noise.estimation import Line, Profile, sigma_between_gaps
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
    'Use `noise="auto"` or `noise="poisson-gaussian"`.',
)
_CORRELATED = Notice(
    "correlated-noise",
    "The noise is correlated between neighbouring pixels, as after resampling, compression or "
    "earlier filtering, or it hides under fine texture. "
    "Its estimate is rough, and denoisers take such noise for detail:",
    'use `noise="auto"`, which allows for it, or the raw data, or give `sigma`.',
)
_CORRELATED_PHOTONS = Notice(
    _CORRELATED.kind,
    "The noise is correlated between neighbouring pixels, as after resampling. The gain is that of "
    "its coarser scales, and not the detector's.",
    "Use the raw data if you have it.",
)


def choose_noise(loader: Loader, channel: Channel, summary: Summary) -> list[Noise]:
    """Give the channel's noise, or one for each colour."""
    settings = loader.plan.settings
    given = settings.sigma or (None if isinstance(settings.noise, str) else settings.noise)
    if given is None:
        return [_measure(loader, channel, settings.noise_kind, summary.mean)]
    if not isinstance(given, tuple):
        given = (given,)
    elif channel.number is not None:
        given = (given[channel.number],)
    return [
        over_image(one, summary.mean) if isinstance(one, Noise) else Noise(read_noise=one)
        for one in given
    ]


def _measure(loader: Loader, channel: Channel, kind: str | None, mean: float = 0.0) -> Noise:
    """Measure noise of this kind. None is Gaussian, with a warning if the data says otherwise."""
    operator, colours = loader.plan.operator, _planes(loader.y, channel)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None:
        masks = _planes(operator.known, channel)
        colours = [
            [np.where(known != 0, plane, np.nan) for plane, known in zip(*pair, strict=True)]
            for pair in zip(colours, masks, strict=True)
        ]
        return _gaussian([sigma_between_gaps(planes) for planes in colours])
    pooled = functools.cache(lambda: Profile([plane for planes in colours for plane in planes]))
    alone = kind == "poisson-gaussian" or len(colours) == 1
    profiles = [pooled()] if alone else [Profile(planes) for planes in colours]
    may_grow = kind == "auto" and operator.pixelwise
    if kind == "poisson-gaussian" or (may_grow and any(map(_grows, profiles))):
        if (noise := _photon_noise(pooled(), mean)) is not None:
            if kind != "auto" and pooled().is_smooth:
                warn(_CORRELATED_PHOTONS)
            return of_coarse_scales(noise) if pooled().whitened(photons=True) else noise
        if kind != "auto" and not pooled().is_noiseless:
            warn(_NO_PHOTONS)
    if kind == "auto":
        noise = _gaussian([_effective_sigma(found) for found in profiles])
        return of_coarse_scales(noise) if profiles[0].whitened(photons=False) else noise
    for found in profiles if kind != "gaussian" else []:
        if found.is_smooth:
            warn(_CORRELATED)
        elif kind is None and found.grows:
            warn(_PHOTONS)
    return _gaussian([found.sigma for found in profiles])


def _effective_sigma(found: Profile) -> float:
    source, factor = found.whitened(photons=False) or (found, 1.0)
    return source.white_sigma * math.sqrt(factor)


def _grows(found: Profile) -> bool:
    # The finest detail of very smooth noise is the scene's own, which grows with its brightness.
    whitened = found.whitened(photons=False) if found.is_smooth else None
    return (whitened[0] if whitened else found).grows


def _gaussian(sigmas: list[float]) -> Noise:
    return Noise(read_noise=math.hypot(*sigmas) / math.sqrt(len(sigmas)))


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
        return _measure(loader, channel, "gaussian").read_noise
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


def _photon_noise(found: Profile, mean: float) -> Noise | None:
    source, factor = found.whitened(photons=True) or (found, 1.0)
    line = Line(factor * source.line.gain, factor * source.line.intercept)
    variance = line(found.mean)
    if line.gain <= 0 or variance <= 0:
        return None
    noise = from_line(line.gain, line.intercept)
    # Padding below the offset can pull the whole frame's mean to where no noise would be.
    if line(mean) < variance / 2:
        return with_sigma(noise, math.sqrt(variance))
    return over_image(noise, mean)
