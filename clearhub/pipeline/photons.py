"""What a deconvolution of photons must know of its channel: the darkness, and the PSF's misfit."""

import math
from dataclasses import replace

import numpy as np

from clearhub import arrays, progress
from clearhub.arrays.averages import cell_means
from clearhub.data import ChannelData
from clearhub.data.sampling import dark_ground
from clearhub.estimators import PhotonFit
from clearhub.pipeline.setup import Setup
from clearhub.tiling import Window
from clearhub.tiling.crops import centred

#: An estimated offset may be too high by this share of the light above it.
_DOUBT = 0.15
#: The misfit is taken on a crop of this side, through all slices, in cells of that side.
_SIDE, _CELL = 192, 4
#: Sound data's misfit has less than so many times the noise's variance.
_SOUND = 3.0


def with_photon_fit(data: ChannelData, setup: Setup) -> Setup:
    """Add those facts, if a prior is to deconvolve photons."""
    spreads = data.plan.operator.spreads_light
    if not spreads or setup.noise.photons(0) == math.inf or not data.summary.variance:
        return setup
    setup, window = replace(setup, darkness=_darkness(data, setup)), _crop(data)
    if not isinstance(fit := setup.estimator(crop := data.tile(window, setup.noise)), PhotonFit):
        return setup
    with progress.part(0, 0, "trying the PSF"):
        left = arrays.to_numpy(crop.counted(fit.misfit(crop.data)))
    # A crop's rim has light from beyond it, which no fit can explain.
    lengths = data.channel.layout.block.items()
    left = left[
        *(
            slice(k // 4, -k // 4) if k < n else slice(None)
            for k, (_, n) in zip(left.shape, lengths, strict=True)
        )
    ]
    cells = [
        1 if a == "S" else min(_CELL, k) for k, (a, _) in zip(left.shape, lengths, strict=True)
    ]
    power = float(np.mean(cell_means(left, cells) ** 2)) * math.prod(cells)
    return replace(setup, misfit=max(power - _SOUND + 1, 1.0))


def _crop(data: ChannelData) -> Window:
    layout, is_local = data.channel.layout, data.plan.operator.reach is not None
    sides = {
        letter: _SIDE if is_local and letter != "Z" and n >= 1.5 * _SIDE else n
        for letter, n in layout.space.items()
    }
    return centred(layout, data.crop(64**2).index, sides)


def _darkness(data: ChannelData, setup: Setup) -> float:
    """Give the level above which the image stays. Too low is the safe side."""
    offset, summary = setup.noises[0].offset, data.summary
    if not data.plan.noises:
        offset = max(offset - _DOUBT * (summary.mean - offset), min(offset, 0.0))
    ground, chance = dark_ground(data)
    is_below = ground < offset - chance * (setup.noise.sigma or 0)
    return ground - math.sqrt(summary.variance) if is_below else offset
