"""Frames and slices whose noise clearly differs get their own, as if they were alone."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data.channel import ChannelData
from clearhub.data.noise_choice import choose_noise
from clearhub.data.sampling import finest_detail, roughness
from clearhub.errors import InputError
from clearhub.noise import NoiseModel
from clearhub.noise.models import FEW_PHOTONS, model_of
from clearhub.noise.reading import Reading, RecordedNoise
from clearhub.tiling import Channel

#: The ratio to the usual noise from which on a plane is looked at closely, and gets its own.
_SUSPECT, _CLEAR = 1.15, 1.25


@dataclass(frozen=True)
class SettledNoise:
    reading: Reading
    model: NoiseModel


@dataclass(frozen=True)
class _Look:
    """A quick look at a block: its mean, and its noise over what a model expects."""

    block: Index
    mean: float
    ratio: float


def settle_noise(data: ChannelData, kind: str, *, white: bool = False) -> SettledNoise:
    """Take the noise that was given, or measure this `kind`: for each plane, if they differ."""

    def settled(data: ChannelData, white: bool) -> SettledNoise:
        reading = choose_noise(data, kind, white=white)
        return SettledNoise(reading, model_of(reading.noises, data.channel.layout.channel_axis))

    def alone(group: list[_Look]) -> SettledNoise:
        channel = replace(data.channel, blocks=[look.block for look in group])
        summary = replace(data.summary, mean=float(np.mean([look.mean for look in group])))
        # Alone, a plane's fine texture can pass for correlated noise. Together they told it apart.
        is_white = white or (kind == "auto" and found.reading.pixel_sigma is None)
        return settled(replace(data, channel=channel, summary=summary), is_white)

    found, layout = settled(data, white), data.channel.layout
    if data.plan.noises or not found.model.sigma or len(groups := _alike(data, found.model)) < 2:
        return found
    common, planes = alone(groups[0]), dict[tuple[int, int], NoiseModel]()
    is_known = common.model.sigma and "undecided" not in common.reading.doubts
    for group in groups[1:] if is_known else ():
        try:
            own = alone(group)
        except InputError:
            continue
        mean = np.mean([look.mean for look in group], keepdims=True)
        ours, usual = (float(each.model.variance(mean)[0]) for each in (own, common))
        differs = usual <= 0 or abs(math.log(max(ours, 1e-300) / usual)) / 2 > _clear(data.channel)
        if differs and ours > 0 and "undecided" not in own.reading.doubts:
            model = _beside(own.model, common.model)
            planes |= {at: model for look in group for at in layout.planes(look.block)}
    return replace(common, model=replace(common.model, planes=planes)) if planes else found


def as_recorded(data: ChannelData, recorded: RecordedNoise) -> SettledNoise:
    """Take the noise that an earlier run estimated of this very data."""
    axis = data.channel.layout.channel_axis
    usual = model_of(recorded.reading.noises, axis)
    planes = {at: _beside(model_of(own, axis), usual) for at, own in recorded.planes.items()}
    return SettledNoise(recorded.reading, replace(usual, planes=planes))


def _beside(own: NoiseModel, usual: NoiseModel) -> NoiseModel:
    """Give the model of a plane whose noise is not the usual one."""
    return replace(own, relative=(own.sigma or 0) / (usual.sigma or 1))


def _alike(data: ChannelData, noise: NoiseModel) -> list[list[_Look]]:
    """Group the blocks by their noise, from a quick look. The usual ones come first."""
    if len(data.channel.blocks) < 2:
        return []
    looks = _looks(data, noise, data.channel.blocks)
    usual = np.quantile([look.ratio for look in looks] or [1], 0.5, method="lower")
    groups: dict[int, list[_Look]] = defaultdict(list)
    for look in looks:
        miss = math.log(look.ratio / usual)
        is_usual = abs(miss) < math.log(_SUSPECT) + _chance(data.channel)
        groups[0 if is_usual else int(miss / math.log(_CLEAR) + math.copysign(1, miss))].append(
            look
        )
    return [groups[step] for step in sorted(groups, key=abs)]


def noise_ratio(data: ChannelData, noise: NoiseModel) -> float | None:
    """Give the data's noise over this model's, from a quick look at one crop."""
    return next((look.ratio for look in _looks(data, noise, [data.crop(256**2).index])), None)


def _looks(data: ChannelData, noise: NoiseModel, blocks: list[Index]) -> list[_Look]:
    axes, pairs = (
        "".join(data.channel.layout.block),
        zip(blocks, data.looks(256**2, blocks), strict=True),
    )
    return [look for block, y in pairs if (look := _look(y, axes, noise, block))]


def _look(y: Array, axes: str, noise: NoiseModel, block: Index) -> _Look | None:
    xp = arrays.namespace(y)
    if arrays.size(values := y[~xp.isnan(y)]) == 0:
        return None
    mean = arrays.total(values) / arrays.size(values)
    if noise.photons(mean) < FEW_PHOTONS:
        detail, expected = finest_detail(y, axes), float(noise.variance(np.array([mean]))[0])
        detail = detail[~xp.isnan(detail)]
        ratio = (
            arrays.rms(detail) / math.sqrt(expected)
            if expected > 0 and arrays.size(detail)
            else 0.0
        )
    else:
        even = xp.where(xp.isnan(y), y, noise.stabilise(arrays.without_nan(y)))
        ratio = roughness(even, axes) / (noise.sigma or 1)
    return _Look(block, mean, ratio) if ratio > 0 else None


def _clear(channel: Channel) -> float:
    return math.log(_CLEAR) + _chance(channel)


def _chance(channel: Channel) -> float:
    """Give by how much the level of a small plane may be off."""
    return 5 / math.sqrt(math.prod(channel.layout.block_shape))
