"""Whether what a refit removed looks like the correlated noise that was estimated.

Only that estimate can exceed the floor of the spectrum, and so only it can take structure for
noise. Structure always adds to what is removed, so a crude denoiser leaves these checks silent:
each asks for a place where too little was. See `tests/noise/test_harm.py`.
"""

import math

import numpy as np

from clearhub import arrays
from clearhub.arrays.averages import cell_means
from clearhub.data.sampling import host_planes, neighbouring_planes
from clearhub.noise import NoiseModel
from clearhub.noise.differences import COPY, repeating
from clearhub.noise.laws import FEW_PHOTONS
from clearhub.noise.patches import without_flat_areas
from clearhub.notices import Notice
from clearhub.pipeline.driver import ChannelResult
from clearhub.tiling import Window

#: The correlation between planes from which on something repeats.
_REPEATS = 0.6
#: The rms is taken in cells of this side.
_CELL = 4
#: It is uneven if the upper tenth has so many times that of the lower quarter.
_UNEVEN = 4.0
#: Noise may exceed the data's spread by this factor, since it is only estimated.
_OF_SPREAD = 1.3


def unlike_noise(result: ChannelResult) -> str | None:
    """Say how what was removed differs from noise, if it does."""
    channel = result.channel
    pixel_sigma = channel.noise.sigma
    if not pixel_sigma or not channel.plan.operator.is_identity or channel.plan.noise.given:
        return None
    if channel.plan.noise.recorded:  # The run that estimated it has made this check.
        return None
    if pixel_sigma > _OF_SPREAD * math.sqrt(channel.summary.variance):
        return "would exceed all that varies in the data"
    for pair in neighbouring_planes(channel.blocks, 1):
        a, b = (_removed(result, Window.without_halo(channel.layout, index)) for index in pair)
        unshared = np.inf if np.isnan(a - b).all() else np.sqrt(np.nanmean((a - b) ** 2) / 2)
        if _REPEATS < repeating(a, b) < COPY and unshared < pixel_sigma / 2:
            return "repeats from plane to plane"
    if channel.noise.photons(channel.summary.mean) < FEW_PHOTONS:
        return None
    power = cell_means(_removed(result, channel.crop(256**2)) ** 2, (1, _CELL, _CELL))
    power = power[~np.isnan(power)]
    if power.size:
        low, high = np.sqrt(np.quantile(power, [0.25, 0.9]))
        if high > _UNEVEN * low and low < pixel_sigma / _UNEVEN:
            return "follows the image's structure"
    return None


def corrected_noise(flaw: str, before: NoiseModel, after: NoiseModel) -> Notice:
    return Notice(
        "corrected-noise",
        f"The image seemed to have correlated noise (sigma {before.sigma:.3g}), but what that "
        f"removed {flaw}, so it is structure. The result was made again with sigma "
        f"{after.sigma:.3g}, and some noise may be left.",
        "If you know the noise, give `sigma` or `noise`.",
    )


def _removed(result: ChannelResult, window: Window) -> np.ndarray:
    """Give the planes of what was removed, on the scale of even noise."""
    tile = result.channel.on_host.tile(window)
    _, image = result.images(tile)
    xp = arrays.namespace(image)
    scale = tile.noise.scale(image)
    removed = (tile.data - image) / (tile.noise.relative * (1 if scale is None else scale))
    if tile.usable is not None:
        removed = xp.where(tile.usable, removed, removed * math.nan)
    axes = window.layout.letters(window.index)
    # The noise was not read where the data is flat, and nothing can be removed there.
    flat = np.isnan([without_flat_areas(plane) for plane in host_planes(tile.data, axes)])
    return np.where(flat, np.nan, np.array(host_planes(removed, axes), np.float64))
