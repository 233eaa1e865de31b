"""The few planes of a channel from which its noise is read, and a quick look at that noise."""

import math
from collections.abc import Iterator

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.averages import cell_means
from clearhub.data.channel import Channel
from clearhub.tiling import SPACE, Blocks
from clearhub.tiling.windows import spread_planes

_PLANES = 12
_PAIRS = 4
#: Frames or slices so far apart share their structure, but no noise that was spread between them.
_GAPS = {"T": 16, "Z": 4}
#: The dark parts are this share of the means over cells.
_DARK = 0.1
_CELL = 16
#: About so many values tell the rms of the finest detail.
_SAMPLE = 2**14


def sample_planes(channel: Channel) -> list[list[np.ndarray]]:
    """Copy a few 2-D crops of usable pixels to the host: one list for each colour."""
    crops: list[list[np.ndarray]] = []
    # Blank frames and padding may be most of the data, so look further if they were all that came.
    for most in (_PLANES, 10 * _PLANES):
        for index in spread_planes(channel.blocks, most):
            colours = _planes_at(channel, index)
            if len(crops) < _PLANES and not np.isnan(colours).all():
                crops.append(colours)
        if crops:
            break
    return [list(planes) for planes in zip(*crops or [colours], strict=True)]


def sample_pairs(channel: Channel) -> list[list[tuple[np.ndarray, np.ndarray]]]:
    """Do the same for crops and their neighbours in time or depth, if there are any."""
    crops = [
        zip(_planes_at(channel, index), _planes_at(channel, other), strict=True)
        for index, other in neighbouring_planes(channel.blocks, _PAIRS)
    ]
    return [list(pairs) for pairs in zip(*crops, strict=True)]


def neighbouring_planes(blocks: Blocks, most: int) -> Iterator[tuple[Index, Index]]:
    """Give 2-D crops, each with the same place in another of the channel's frames or slices."""
    layout = blocks.layout
    for index in spread_planes(blocks, most):
        for letter, gap in _GAPS.items():
            position = dict(zip(layout.axes, index, strict=True)).get(letter)
            if not isinstance(position, int):
                continue
            others = set(blocks.positions(letter, index)) - {position}
            if others:
                other = min(others, key=lambda other: abs(abs(other - position) - gap))
                yield index, layout.at(index, letter, other)
                break


def _planes_at(channel: Channel, index: Index) -> list[np.ndarray]:
    return host_planes(channel.on_host.usable(index), channel.layout.letters(index))


def host_planes(crop: Array, axes: str) -> list[np.ndarray]:
    """Take a crop apart into its colours and slices. A signal becomes a plane of one row."""
    plane = sorted([axes.index(letter) for letter in "XYZ" if letter in axes][:2])
    values = np.moveaxis(arrays.to_numpy(crop), plane, range(-len(plane), 0))
    rows = values.shape[-2] if len(plane) == 2 else 1
    return list(values.reshape(-1, rows, values.shape[-1]))


def rough_sigma(channel: Channel) -> float:
    """Measure σ quickly, on one crop. Texture makes it a little too high."""
    crop = channel.on_host.usable(channel.crop(256**2).index)
    return roughness(crop, "".join(channel.layout.block))


def dark_ground(channel: Channel) -> tuple[float, float]:
    """Give the level of the data's dark parts, and by how many σ chance may have lowered it."""
    crop = arrays.to_numpy(channel.usable(channel.crop(512**2).index))
    cells = [_CELL if letter in "YX" else 1 for letter in channel.layout.block]
    share_known = cell_means(1.0 * ~np.isnan(crop), cells)
    is_known = share_known > 0.5
    means = cell_means(np.nan_to_num(crop), cells)[is_known] / share_known[is_known]
    ground = channel.summary.mean
    if means.size:
        ground = min(float(np.quantile(means, _DARK)), ground)
    return ground, 3 / math.sqrt(math.prod(map(min, cells, crop.shape)))


def roughness(crop: Array, axes: str) -> float:
    """Give the robust rms of what changes from pixel to pixel. Flat areas and NaN do not count."""
    sample = finest_detail(crop, axes)
    return arrays.robust_rms(sample[arrays.namespace(crop).abs(sample) > 0])


def finest_detail(crop: Array, axes: str) -> Array:
    """Sample the second differences along all of space, in which white noise keeps its σ."""
    xp = arrays.namespace(crop)
    gain = 1.0
    for axis, letter in enumerate(axes):
        if letter in SPACE and crop.shape[axis] > 2:
            crop = xp.diff(crop, axis=axis, n=2)
            gain *= math.sqrt(6)  # The norm of (1, −2, 1).
    # An odd stride does not fall into step with the usual image widths.
    sample = xp.reshape(crop, (-1,))[:: (arrays.size(crop) // _SAMPLE) | 1]
    return sample * (1 / gain if gain > 1 else 0.0)
