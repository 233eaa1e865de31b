"""The few planes of a channel from which its noise is read, and a quick look at that noise."""

import math
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.averages import cell_means
from clearhub.data.channel import ChannelData
from clearhub.jacobian.pairs import robust_rms
from clearhub.tiling import SPACE, Channel
from clearhub.tiling.crops import spread_planes

_PLANES, _PAIRS = 12, 4
#: Frames or slices so far apart share their structure, but no noise that was spread between them.
_GAPS = {"T": 16, "Z": 4}
#: The dark parts are this share of the means over cells of this side.
_DARK, _CELL = 0.1, 16


def sample_planes(data: ChannelData) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops of usable pixels to the host: one list for each colour."""
    crops: list[list[np.ndarray]] = []
    # Blank frames and padding may be most of the data, so look further if they were all that came.
    for most in (_PLANES, 10 * _PLANES):
        for index in spread_planes(data.channel, most):
            planes = planes_at(data, index)
            if most == _PLANES or len(crops) < _PLANES:
                crops += [planes] if not np.isnan(planes).all() else []
        if crops:
            break
    return [list(colour) for colour in zip(*crops or [planes], strict=True)]


def sample_pairs(data: ChannelData) -> list[list[tuple[np.ndarray, np.ndarray]]]:
    """Do the same for crops and their neighbours in time or depth, if there are any."""
    pairs = [
        zip(planes_at(data, index), planes_at(data, other), strict=True)
        for index, other in neighbouring_planes(data.channel, _PAIRS)
    ]
    return [list(colour) for colour in zip(*pairs, strict=True)]


def neighbouring_planes(channel: Channel, most: int) -> Iterator[tuple[Index, Index]]:
    """Give 2-D crops, each with the same place in another of the channel's frames or slices."""
    axes = channel.layout.axes
    for index in spread_planes(channel, most):
        for letter, gap in _GAPS.items():
            own = dict(zip(axes, index, strict=True)).get(letter)
            if isinstance(own, int) and len(others := channel.positions(letter, index)) > 1:
                other = min(set(others) - {own}, key=lambda at: abs(abs(at - own) - gap))
                yield (
                    index,
                    tuple(other if a == letter else at for a, at in zip(axes, index, strict=True)),
                )
                break


def planes_at(data: ChannelData, index: Index) -> list[np.ndarray]:
    return host_planes(data.on_host.usable(index), data.channel.layout.letters(index))


def host_planes(crop: Array, axes: str) -> list[np.ndarray]:
    """Take a crop apart into its colours and slices."""
    plane = [axis for letter in "XYZ" for axis in [axes.find(letter)] if axis >= 0][:2]
    values = np.moveaxis(arrays.to_numpy(crop), sorted(plane), range(-len(plane), 0))
    return list(values.reshape(-1, *(1, *values.shape[-len(plane) :])[-2:]))


def rough_sigma(data: ChannelData) -> float:
    """Measure σ quickly, on one crop. Texture makes it a little too high."""
    crop = data.on_host.usable(data.crop(256**2).index)
    return roughness(crop, "".join(data.channel.layout.block))


def dark_ground(data: ChannelData) -> tuple[float, float]:
    """Give the level of the data's dark parts, and by how many σ chance may have lowered it."""
    crop, block = arrays.to_numpy(data.usable(data.crop(512**2).index)), data.channel.layout.block
    cells = [_CELL if letter in "YX" else 1 for letter in block]
    sums, known = (cell_means(each, cells) for each in (np.nan_to_num(crop), 1.0 * ~np.isnan(crop)))
    means = sums[known > 0.5] / known[known > 0.5]
    ground = min(float(np.quantile(means, _DARK)) if means.size else np.inf, data.summary.mean)
    return ground, 3 / math.sqrt(math.prod(map(min, cells, crop.shape)))


def roughness(crop: Array, axes: str) -> float:
    """Give the robust rms of what changes from pixel to pixel. Flat areas and NaN do not count."""
    xp, sample = arrays.namespace(crop), finest_detail(crop, axes)
    return robust_rms(sample[xp.abs(sample) > 0])


def finest_detail(crop: Array, axes: str) -> Array:
    """Sample the second differences along all of space, in which white noise keeps its σ."""
    xp, gain = arrays.namespace(crop), 1.0
    for axis, letter in enumerate(axes):
        if letter in SPACE and crop.shape[axis] > 2:
            crop, gain = xp.diff(crop, axis=axis, n=2), gain * math.sqrt(6)
    return xp.reshape(crop, (-1,))[:: (arrays.size(crop) // 2**14) | 1] * (float(gain > 1) / gain)
