"""Frames and slices whose noise clearly differs get their own, as if they were alone."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data.channel import Channel
from clearhub.data.noise_choice import choose_noise
from clearhub.data.sampling import finest_detail, roughness
from clearhub.errors import InputError
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.description import Plane, scaled, with_planes
from clearhub.noise.laws import FEW_PHOTONS

#: From this ratio to the usual noise on, a plane is looked at closely.
_SUSPECT = 1.15
#: From this ratio on, it gets its own.
_CLEAR = 1.25
#: Planes that share their noise are uneven if their rms is so many times that of the quiet ones.
_UNEVEN_PLANES = 1.04


@dataclass(frozen=True)
class _Look:
    """A quick look at a block: its mean, and its noise over what a model expects."""

    block: Index
    mean: float
    ratio: float


def by_plane(channel: Channel, pooled: NoiseModel, kind: str, *, white: bool) -> NoiseModel:
    """Measure the noise again for each group of planes, if they differ from the `pooled` one."""
    if np.ndim(pooled.told[0].correlation) == 3:
        return _with_all_planes_counted(channel, pooled)
    groups = _alike(channel, pooled)
    if len(groups) < 2:
        return pooled
    # Alone, a plane's fine texture can pass for correlated noise. Together they told it apart.
    white = white or (kind == "auto" and not pooled.correlation)

    def noise_of(group: list[_Look]) -> NoiseModel:
        blocks = replace(channel.blocks, indices=[look.block for look in group])
        summary = replace(channel.summary, mean=float(np.mean([look.mean for look in group])))
        return choose_noise(replace(channel, blocks=blocks, summary=summary), kind, white=white)

    usual = noise_of(groups[0])
    if not usual.sigma or "undecided" in usual.doubts:
        return pooled
    planes: dict[Plane, Noise] = {}
    for group in groups[1:]:
        try:
            noise = noise_of(group)
        except InputError:
            continue
        if _clearly_differs(channel, noise, usual, group):
            for look in group:
                planes |= dict.fromkeys(channel.layout.planes(look.block), noise.noises[0])
    if not planes:
        return pooled
    everywhere = dict.fromkeys(channel.layout.all_planes())
    whole = NoiseModel.of([with_planes(usual.told[0], everywhere | planes)])
    return replace(whole, doubts=usual.doubts)


def _with_all_planes_counted(channel: Channel, pooled: NoiseModel) -> NoiseModel:
    """Interpolated planes are quieter than the others, and gave the level. Take the rms of all."""
    ratios = [look.ratio for look in _looks(channel, pooled, channel.blocks.indices)] or [1.0]
    factor = min(math.sqrt(np.mean(np.square(ratios))) / np.quantile(ratios, 0.25), math.sqrt(2))
    if factor < _UNEVEN_PLANES:
        return pooled
    return replace(NoiseModel.of([scaled(pooled.told[0], factor)]), doubts=pooled.doubts)


def _clearly_differs(
    channel: Channel, noise: NoiseModel, usual: NoiseModel, group: list[_Look]
) -> bool:
    mean = np.mean([look.mean for look in group], keepdims=True)
    variance = float(noise.variance(mean)[0])
    usual_variance = float(usual.variance(mean)[0])
    if variance <= 0 or "undecided" in noise.doubts:
        return False
    if usual_variance <= 0:
        return True
    return abs(math.log(variance / usual_variance)) / 2 > math.log(_CLEAR) + _chance(channel)


def _alike(channel: Channel, noise: NoiseModel) -> list[list[_Look]]:
    """Group the blocks by their noise, from a quick look. The usual ones come first."""
    looks = _looks(channel, noise, channel.blocks.indices)
    usual = np.quantile([look.ratio for look in looks] or [1], 0.5, method="lower")
    groups: dict[int, list[_Look]] = defaultdict(list)
    for look in looks:
        miss = math.log(look.ratio / usual)
        step = 0
        if abs(miss) >= math.log(_SUSPECT) + _chance(channel):
            step = int(miss / math.log(_CLEAR) + math.copysign(1, miss))
        groups[step].append(look)
    return [groups[step] for step in sorted(groups, key=abs)]


def noise_ratio(channel: Channel) -> float | None:
    """Give the data's noise over its model's, from a quick look at one crop."""
    looks = _looks(channel, channel.noise, [channel.crop(256**2).index])
    return looks[0].ratio if looks else None


def _looks(channel: Channel, noise: NoiseModel, blocks: list[Index]) -> list[_Look]:
    axes = "".join(channel.layout.block)
    looks = []
    for block, y in zip(blocks, channel.looks(256**2, blocks), strict=True):
        values = y[~arrays.namespace(y).isnan(y)]
        if arrays.size(values) == 0:
            continue
        mean = arrays.total(values) / arrays.size(values)
        ratio = _ratio(y, axes, noise, mean)
        if ratio > 0:
            looks.append(_Look(block, mean, ratio))
    return looks


def _ratio(y: Array, axes: str, noise: NoiseModel, mean: float) -> float:
    """Give a crop's noise over what the model expects at its `mean`, or 0 if it shows none."""
    xp = arrays.namespace(y)
    if noise.photons(mean) >= FEW_PHOTONS:
        even = xp.where(xp.isnan(y), y, noise.stabilise(arrays.without_nan(y)))
        return roughness(even, axes) / (noise.sigma or 1)
    detail = finest_detail(y, axes)
    detail = detail[~xp.isnan(detail)]
    expected = float(noise.variance(np.array([mean]))[0])
    if expected <= 0 or arrays.size(detail) == 0:
        return 0.0
    return arrays.rms(detail) / math.sqrt(expected)


def _chance(channel: Channel) -> float:
    """Give by how much the logarithm of a small plane's σ may be off."""
    return 5 / math.sqrt(math.prod(channel.layout.block_shape))
