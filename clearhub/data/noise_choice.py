"""The noise of a channel: as the user gave it, or measured."""

import functools
import math
from typing import Literal

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.data.channel import ChannelData
from clearhub.errors import InputError
from clearhub.io import LazyArray
from clearhub.jacobian.pairs import robust_rms
from clearhub.noise import Noise
from clearhub.noise.description import from_line, of_coarse_scales, over_image, typical, with_sigma
from clearhub.noise.estimation import Line, Profile, sigma_between_gaps
from clearhub.tiling import SPACE
from clearhub.tiling.crops import spread_planes

_PLANES = 12
#: What the data shows against the kind of noise that was asked for.
Doubt = Literal["photons", "no photons", "correlated", "correlated photons"]


def choose_noise(data: ChannelData, kind: str | None) -> tuple[list[Noise], set[Doubt]]:
    """Give the channel's noise, or one for each colour. If none was given, measure this `kind`."""
    if not data.summary.pixels:
        return [Noise()], set()
    if given := data.plan.given_noise(data.channel.number or 0):
        return [over_image(typical(one), data.summary.mean) for one in given], set()
    noise, doubts = measure_noise(data, kind)
    return [noise], doubts


def measure_noise(data: ChannelData, kind: str | None) -> tuple[Noise, set[Doubt]]:
    """Measure noise of this kind. None is Gaussian, with doubts if the data says otherwise."""
    operator, colours, doubts = data.plan.operator, sample_planes(data), set[Doubt]()
    if not operator.pictorial:
        raise InputError("The noise cannot be estimated through a matrix. Give sigma.")
    if operator.known is not None and kind != "auto":
        return _gaussian([sigma_between_gaps(planes) for planes in colours]), doubts
    pooled = functools.cache(lambda: Profile([plane for planes in colours for plane in planes]))
    alone = kind == "poisson-gaussian" or len(colours) == 1
    profiles = [pooled()] if alone else [Profile(planes) for planes in colours]
    may_grow = kind == "auto" and data.plan.takes_photons
    if kind == "poisson-gaussian" or (may_grow and any(map(_grows, profiles))):
        if (noise := _photon_noise(pooled(), data.summary.mean)) is not None:
            if kind != "auto" and pooled().is_smooth:
                doubts.add("correlated photons")
            return of_coarse_scales(noise) if pooled().whitened(photons=True) else noise, doubts
        if kind != "auto" and not pooled().is_noiseless:
            doubts.add("no photons")
    if kind == "auto":
        noise = _gaussian([_effective_sigma(found) for found in profiles])
        return of_coarse_scales(noise) if profiles[0].whitened(photons=False) else noise, doubts
    for found in profiles if kind != "gaussian" else []:
        if found.is_smooth:
            doubts.add("correlated")
        elif kind is None and found.grows and data.plan.takes_photons:
            doubts.add("photons")
    return _gaussian([found.sigma for found in profiles]), doubts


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


def sample_planes(data: ChannelData) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops of usable pixels to the host: one list for each colour."""
    crops: list[list[np.ndarray]] = []
    # Blank frames and padding may be most of the data, so look further if they were all that came.
    for most in (_PLANES, 10 * _PLANES):
        for index in spread_planes(data.channel, most):
            planes = host_planes(data.usable(index), data.channel.layout.letters(index))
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


def sigma_if_measurable(data: ChannelData) -> float:
    """Measure σ for a diagnosis, which must not fail where the refit did not."""
    if not isinstance(data.y, np.ndarray | LazyArray):
        return rough_sigma(data)
    try:
        return measure_noise(data, "gaussian")[0].read_noise
    except InputError:
        return 0.0


def rough_sigma(data: ChannelData) -> float:
    """Measure σ quickly and on the data's own device. Texture makes it a little too high."""
    return roughness(data.usable(data.crop(256**2).index), "".join(data.channel.layout.block))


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
