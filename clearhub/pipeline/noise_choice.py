"""The noise of a channel: as the user gave it, or measured."""

import functools
import math

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.jacobian.pairs import robust_rms
from clearhub.noise.description import (
    Noise,
    from_line,
    of_coarse_scales,
    over_image,
    typical,
    with_sigma,
)
from clearhub.noise.estimation import Line, Profile, sigma_between_gaps
from clearhub.notices import Notice, warn
from clearhub.pipeline.loading import Loader
from clearhub.tiling.crops import middle_crop, spread_crops, spread_planes
from clearhub.tiling.layout import SPACE, Channel

_PLANES = 12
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


def choose_noise(loader: Loader, channel: Channel, kind: str | None) -> list[Noise]:
    """Give the channel's noise, or one for each colour. If none was given, measure this `kind`."""
    mean, given = loader.summary.mean, loader.plan.given_noise(channel.number or 0)
    if not loader.summary.pixels:
        return [Noise()]
    return [over_image(typical(one), mean) for one in given] or [
        measure_noise(loader, channel, kind, mean)
    ]


def measure_noise(loader: Loader, channel: Channel, kind: str | None, mean: float = 0.0) -> Noise:
    """Measure noise of this kind. None is Gaussian, with a warning if the data says otherwise."""
    operator, colours = loader.plan.operator, sample_planes(loader, channel)
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None and kind != "auto":
        return _gaussian([sigma_between_gaps(planes) for planes in colours])
    pooled = functools.cache(lambda: Profile([plane for planes in colours for plane in planes]))
    alone = kind == "poisson-gaussian" or len(colours) == 1
    profiles = [pooled()] if alone else [Profile(planes) for planes in colours]
    may_grow = kind == "auto" and loader.plan.takes_photons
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
        elif kind is None and found.grows and loader.plan.takes_photons:
            warn(_PHOTONS)
    return _gaussian([found.sigma for found in profiles])


def _effective_sigma(found: Profile) -> float:
    source, factor = found.whitened(photons=False) or (found, 1.0)
    return source.white_sigma * math.sqrt(factor)


def _grows(found: Profile) -> bool:
    # The finest detail of very smooth noise is the scene's own, which grows with its brightness.
    whitened = found.whitened(photons=False) if found.is_smooth else None
    if whitened is None or (found.is_steep_at_the_finest and found.grows):
        return found.grows
    return whitened[0].grows


def _gaussian(sigmas: list[float]) -> Noise:
    return Noise(read_noise=math.hypot(*sigmas) / math.sqrt(len(sigmas)))


def sample_planes(loader: Loader, channel: Channel) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops of usable pixels to the host: one list for each colour."""
    crops: list[list[np.ndarray]] = []
    # Blank frames and padding may be most of the data, so look further if they were all that came.
    for most in (_PLANES, 10 * _PLANES):
        for index in spread_planes(channel, most):
            planes = host_planes(loader.usable(index), channel.layout.letters(index))
            if most == _PLANES or len(crops) < _PLANES:
                crops += [planes] if not np.isnan(planes).all() else []
        if crops:
            break
    return [list(colour) for colour in zip(*crops or [planes], strict=True)]


def host_planes(crop: Array, axes: str) -> list[np.ndarray]:
    """Take a crop apart into its colours and slices."""
    plane = [axis for letter in "XYZ" for axis in [axes.find(letter)] if axis >= 0][:2]
    values = np.moveaxis(arrays.to_numpy(crop), sorted(plane), range(-len(plane), 0))
    return list(values.reshape(-1, *(1, *values.shape[-len(plane) :])[-2:]))


def sigma_if_measurable(loader: Loader, channel: Channel) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not isinstance(loader.y, np.ndarray | LazyArray):
        return rough_sigma(loader, channel)
    try:
        return measure_noise(loader, channel, "gaussian").read_noise
    except InputError:
        return 0.0


def rough_sigma(loader: Loader, channel: Channel) -> float:
    """Measure σ quickly and on the data's own device. Texture makes it a little too high."""
    windows = [middle_crop(channel, 256**2), *spread_crops(channel, 256**2, 16 * 256**2)]
    found = (
        roughness(loader.usable(window.index), "".join(channel.layout.block)) for window in windows
    )
    return next(filter(None, found), 0.0)


def roughness(crop: Array, axes: str) -> float:
    """Give the robust rms of what changes from pixel to pixel. Flat areas and NaN do not count."""
    xp, gain = arrays.namespace(crop), 1.0
    for axis, letter in enumerate(axes):
        if letter in SPACE and crop.shape[axis] > 2:
            crop, gain = xp.diff(crop, axis=axis, n=2), gain * math.sqrt(6)
    sample = xp.reshape(crop, (-1,))[:: (arrays.size(crop) // 2**14) | 1]
    return robust_rms(sample[xp.abs(sample) > 0]) / gain if gain > 1 else 0.0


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
