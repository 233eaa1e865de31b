"""A noise level for each frame, where frames clearly differ. Even frames share one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array
from clearhub.data.channel import ChannelData
from clearhub.data.noise_choice import Doubt, choose_noise, host_planes, roughness
from clearhub.errors import InputError
from clearhub.noise import Noise, NoiseModel
from clearhub.noise.estimation import Profile
from clearhub.noise.models import model_of
from clearhub.tiling import Channel

#: The ratio to the median from which on a frame is looked at closely, and gets its own level.
_SUSPECT, _CLEAR = 1.15, 1.25
_FEW_PHOTONS = 3


@dataclass(frozen=True)
class SettledNoise:
    #: As it was given or measured: none, one, or one for each colour.
    noises: list[Noise]
    model: NoiseModel
    doubts: set[Doubt]


def settle_noise(data: ChannelData, kind: str | None) -> SettledNoise:
    """Take the noise that was given, or measure this `kind`: for each frame, if they differ."""

    def settled(data: ChannelData) -> SettledNoise:
        noises, doubts = choose_noise(data, kind)
        return SettledNoise(noises, model_of(noises, data.channel.layout.channel_axis), doubts)

    found = settled(data)
    if not data.plan.noises and found.model.sigma and (usual := _usual_frames(data, found.model)):
        common = settled(replace(data, channel=usual))
        if common.model.sigma and (own := _with_levels(data, usual, common.model)).frames:
            return replace(common, model=own)
    return found


def _stabilised(data: ChannelData, noise: NoiseModel, frame: int) -> Array | None:
    """Give a crop of one frame, unless its photons are too few for its noise to be evened."""
    place = zip(data.channel.layout.axes, data.crop(256**2).index, strict=True)
    y = data.usable(tuple(frame if letter == "T" else at for letter, at in place))
    xp = arrays.namespace(y)
    values = y[~xp.isnan(y)]
    if (
        arrays.size(values) == 0
        or noise.photons(arrays.total(values) / arrays.size(values)) < _FEW_PHOTONS
    ):
        return None
    return xp.where(xp.isnan(y), y, noise.stabilise(arrays.without_nan(y)))


def _usual_frames(data: ChannelData, noise: NoiseModel) -> Channel | None:
    """Give the frames whose noise is roughly the usual one, if some others' may not be."""
    channel = data.channel
    frames = range(channel.layout.lengths.get("T", 1))
    if len(frames) < 2:
        return None
    crops = (_stabilised(data, noise, frame) for frame in frames)
    levels = np.array(
        [0.0 if crop is None else roughness(crop, "".join(channel.layout.block)) for crop in crops]
    )
    if np.count_nonzero(levels) < 2:
        return None
    misses = np.abs(
        np.log(levels[levels > 0] / np.quantile(levels[levels > 0], 0.5, method="lower"))
    )
    usual = misses < math.log(_SUSPECT) + _chance(channel)
    return None if usual.all() else channel.only(np.flatnonzero(levels)[usual].tolist())


def _with_levels(data: ChannelData, usual: Channel, noise: NoiseModel) -> NoiseModel:
    """Measure the frames that are not `usual` against those that are."""
    layout, axes = usual.layout, "".join(usual.layout.block)
    common = sorted({layout.position(block, "T") for block in usual.blocks})

    def level(frame: int) -> float:
        crop = _stabilised(data, noise, frame)
        try:
            return 0.0 if crop is None else Profile(host_planes(crop, axes)).white_sigma
        except InputError:
            return 0.0

    reference = float(np.median([level(frame) for frame in common[:: len(common) // 6 + 1]]))
    factors = []
    for frame in range(layout.lengths["T"]):
        factor = 1.0 if frame in common or reference == 0 else level(frame) / reference or 1.0
        factors.append(factor if abs(math.log(factor)) > math.log(_CLEAR) + _chance(usual) else 1.0)
    return noise if set(factors) == {1.0} else replace(noise, frames=tuple(factors))


def _chance(channel: Channel) -> float:
    """Give by how much the level of a small frame may be off."""
    return 5 / math.sqrt(math.prod(channel.layout.block_shape))
