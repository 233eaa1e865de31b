"""What a deconvolution of photons must know of its channel: the darkness, and the PSF's misfit."""

import math
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays.averages import cell_means
from clearhub.data import Channel
from clearhub.data.sampling import dark_ground
from clearhub.estimators import PhotonFit
from clearhub.tiling import Window
from clearhub.tiling.windows import centred

#: An estimated offset may be too high by this share of the light above it.
_DOUBT = 0.15
#: The misfit is taken on a crop of this side, through all slices.
_SIDE = 192
#: It is averaged in cells of this side, where noise cancels and a wrong PSF does not.
_CELL = 4
#: Sound data's misfit has less than so many times the noise's variance.
_SOUND = 3.0


def with_photon_fit(channel: Channel) -> Channel:
    """Add those facts to the noise of blurred photons."""
    if not channel.summary.variance:
        return channel
    noise = replace(channel.noise, darkness=_darkness(channel))
    channel = replace(channel, noise=noise)
    if channel.setup.denoiser is None:
        return channel
    crop = channel.tile(_crop(channel))
    fit = channel.setup.estimator(crop)
    if not isinstance(fit, PhotonFit):
        return channel
    with progress.part(0, 0, "trying the PSF"):
        left = arrays.to_numpy(crop.counted(fit.misfit(crop.data)))
    block = channel.layout.block
    # A crop's rim has light from beyond it, which no fit can explain.
    sides = zip(left.shape, block.values(), strict=True)
    left = left[tuple(slice(n // 4, -n // 4) if n < whole else slice(None) for n, whole in sides)]
    cells = [1 if a == "S" else min(_CELL, n) for a, n in zip(block, left.shape, strict=True)]
    power = float(np.mean(cell_means(left, cells) ** 2)) * math.prod(cells)
    power /= noise.white_level("".join(block)) ** 2
    return replace(channel, noise=replace(noise, misfit=max(power - _SOUND + 1, 1.0)))


def _crop(channel: Channel) -> Window:
    is_local = channel.plan.operator.reach is not None
    sides = {
        letter: _SIDE if is_local and letter != "Z" and length >= 1.5 * _SIDE else length
        for letter, length in channel.layout.space.items()
    }
    return centred(channel.layout, channel.crop(64**2).index, sides)


def _darkness(channel: Channel) -> float:
    """Give the level above which the image stays. Too low is the safe side."""
    summary = channel.summary
    offset = channel.noise.noises[0].offset
    if channel.noise.source != "given":
        offset = max(offset - _DOUBT * (summary.mean - offset), min(offset, 0.0))
    ground, chance = dark_ground(channel)
    is_below = ground < offset - chance * (channel.noise.sigma or 0)
    return ground - math.sqrt(summary.variance) if is_below else offset
