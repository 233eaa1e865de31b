"""The level below which a deconvolved image cannot lie. Too low is the safe side."""

import math
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays.averages import cell_means
from clearhub.data import Channel
from clearhub.tile import Tile
from clearhub.tiling import Tiling
from clearhub.tiling.windows import reading_side

#: Levels are read in cells of this side.
_CELL = 4
#: Chance moves the lowest of many cells by so many of their σ.
_CHANCE = 5.0
#: An estimated offset may be off by this share of the ground's light above it.
_DOUBT = 0.15
#: The lowest level is an empty ground where this share of the cells lies at it.
_EMPTY = 0.15
#: The image's own ground lies below the data's by at most so many times the haze on that. The haze
#: is measured from the blurred objects, which understates it.
_HAZE = 3.0
#: So many σ are left below an empty ground, so that its noise is not all cut to one side.
_ROOM = 0.5
#: Gaussian data has a dark level if half of it lies within this share of its spread above it.
_MOSTLY_DARK = 0.6


@dataclass(frozen=True)
class _Ground:
    """The darkest parts of the data."""

    level: float
    sigma: float
    #: By how much chance may have moved the level.
    chance: float
    #: The share of the data that lies at it, and the light that brighter parts have put there.
    share: float
    haze: float
    median: float


def dark_levels(channel: Channel, crop: Tile) -> list[float]:
    """Give the levels that it may be, from the highest to the safest. Some data has none."""
    noise = channel.noise
    spread = channel.setup.spread
    ground = _ground(channel, crop)
    if ground is None:
        return []
    under_ground = ground.level - _HAZE * ground.haze - _ROOM * ground.sigma
    is_empty = ground.share >= _EMPTY
    offset = min(one.offset for one in noise.noises) if noise.has_photons else 0.0
    is_mostly_dark = ground.median - ground.level < _MOSTLY_DARK * spread
    if not noise.has_photons and not (is_mostly_dark and noise.correlation is None):
        return []

    is_estimated = offset != 0 and not channel.plan.noise.given
    doubt = _DOUBT * max(ground.level - offset, 0.0) if is_estimated else 0.0
    if abs(offset) < doubt:  # Then nothing speaks for an offset.
        offset = doubt = 0.0
    if offset > ground.level + ground.chance:  # Too much was subtracted.
        safest = under_ground if is_empty else min(under_ground, ground.level - spread)
        # Or the estimate is a little high, and the ground is as dark as can be.
        is_near = is_estimated and offset - ground.level < _DOUBT * spread
        return sorted({safest, ground.level - ground.chance}, reverse=True) if is_near else [safest]
    least = under_ground if is_empty or not noise.has_photons else -math.inf
    return sorted({max(offset + doubt, least), max(offset - doubt, least)}, reverse=True)


def _ground(channel: Channel, crop: Tile) -> _Ground | None:
    layout = channel.layout
    sides = zip(layout.block, crop.data.shape, strict=True)
    cell = [min(_CELL, length) if letter in "YX" else 1 for letter, length in sides]
    windows = Tiling(reading_side(layout)).windows(channel.blocks)
    parts = (arrays.to_numpy(channel.on_host.usable(window.index)) for window in windows)
    lowest = min(
        np.fmin.reduce(cell_means(part, cell), axis=None, initial=math.inf) for part in parts
    )
    if not math.isfinite(lowest):
        return None

    noise = channel.noise
    in_the_dark = noise.law.variance(np.full([1] * (len(cell) - 1) + [len(noise.noises)], lowest))
    sigma = math.sqrt(max(float(np.max(in_the_dark)), 0.0))
    chance = _CHANCE * sigma * noise.white_level("YX") / math.sqrt(math.prod(cell))
    cells = cell_means(arrays.to_numpy(crop.data), cell)
    is_dark = cells <= max(lowest + 2 * chance, cells.min())
    level = min(float(np.median(cells[is_dark])), lowest + chance)
    # Noise would count as light, were the data not smoothed first.
    light = arrays.clipped(crop.operator.forward(crop.data) / crop.operator.gain - level, 0.0, None)
    haze = arrays.to_numpy(crop.operator.forward(light)) / crop.operator.gain
    return _Ground(
        level=float(level),
        sigma=sigma,
        chance=chance,
        share=float(np.mean(cells <= lowest + 2 * chance)),
        haze=float(np.median(cell_means(haze, cell)[is_dark])),
        median=float(np.median(cells)),
    )
