"""The few planes of a channel from which its noise is read, and a quick look at that noise."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.averages import cell_means
from clearhub.data.channel import Channel
from clearhub.noise.field import Evening, Field
from clearhub.noise.patches import without_flat_areas
from clearhub.tiling import SPACE, Blocks
from clearhub.tiling.windows import spread_planes

_PLANES = 12
_PAIRS = 4
#: The side of the crop that is followed from plane to plane.
_RUN_SIDE = 96
#: Frames or slices so far apart share their structure, but no noise that was spread between them.
GAPS = {"T": 16, "Z": 8}
#: The dark parts are this share of the means over cells.
_DARK = 0.1
_CELL = 16
#: About so many values tell the rms of the finest detail.
_SAMPLE = 2**14


@dataclass(frozen=True)
class Crops:
    """2-D crops of usable pixels on the host: for each colour, a list of planes of one shape."""

    colours: list[list[np.ndarray]]
    #: Where each starts in its frame.
    corners: list[tuple[int, int]]

    @classmethod
    def at(cls, channel: Channel, indices: Sequence[Index]) -> "Crops":
        return cls.of(channel, [(index, _planes_at(channel, index)) for index in indices])

    @classmethod
    def of(cls, channel: Channel, crops: Sequence[tuple[Index, list[np.ndarray]]]) -> "Crops":
        layout = channel.layout
        _, down, across = tuple(layout.stack_axes)
        corners = [(layout.span(at, down)[0], layout.span(at, across)[0]) for at, _ in crops]
        colours = zip(*(planes for _, planes in crops), strict=True)
        return cls([list(planes) for planes in colours], corners)

    def planes(self, colours: Sequence[int]) -> list[np.ndarray]:
        return [plane for colour in colours for plane in self.colours[colour]]

    def evened(self, field: np.ndarray) -> "Crops":
        """Give them with the noise that they would have without this field of the frame."""

        def even(plane: np.ndarray, corner: tuple[int, int]) -> np.ndarray:
            plane = without_flat_areas(plane)
            known = ~np.isnan(plane)
            part = field[corner[0] :, corner[1] :][: plane.shape[0], : plane.shape[1]]
            evening = Evening(Field(part.astype(plane.dtype), (0, 1)), known)
            return np.where(known, evening.evened(np.nan_to_num(plane))[0], np.nan)

        return replace(self, colours=[[*map(even, one, self.corners)] for one in self.colours])


def sample_planes(channel: Channel) -> Crops:
    """Take a few crops from all over a channel."""
    crops: list[tuple[Index, list[np.ndarray]]] = []
    # Blank frames and padding may be most of the data, so look further if they were all that came.
    for most in (_PLANES, 10 * _PLANES):
        for index in spread_planes(channel.blocks, most):
            colours = _planes_at(channel, index)
            if len(crops) < _PLANES and not np.isnan(colours).all():
                crops.append((index, colours))
        if crops:
            break
    return Crops.of(channel, crops or [(index, colours)])


def sample_pairs(channel: Channel) -> list[Crops]:
    """Take crops, and the same in their neighbours in time or depth; or none if there are none."""
    sides = zip(*neighbouring_planes(channel.blocks, _PAIRS), strict=True)
    return [Crops.at(channel, indices) for indices in sides]


def sample_run(channel: Channel, most: int) -> np.ndarray:
    """Take a crop's first colour in so many planes that follow each other: (planes, Y, X)."""
    layout = channel.layout
    axis, down, across = tuple(layout.stack_axes)
    index = channel.crop(_RUN_SIDE**2).index
    for letter in (down + across).strip("-"):  # A volume's crop is narrower.
        length = layout.lengths[letter]
        span = layout.span(index, letter)
        start = max(min((span.start + span.stop - _RUN_SIDE) // 2, length - _RUN_SIDE), 0)
        index = layout.at(index, letter, slice(start, min(start + _RUN_SIDE, length)))
    positions = channel.blocks.positions(axis, index)
    middle = len(positions) // 2
    positions = positions[max(middle - most // 2, 0) :][:most]
    if len(positions) < 2 or positions[-1] - positions[0] >= len(positions):
        return np.empty((0, 0, 0))
    for letter in "TZS":
        if letter in layout.axes and letter not in (axis, down, across):
            index = layout.at(index, letter, layout.span(index, letter)[0])
    index = layout.at(index, axis, slice(positions[0], positions[-1] + 1))
    return np.array(_planes_at(channel, index))


def whole_frame(channel: Channel) -> Iterator[Crops]:
    """Cover one frame with crops, one at a time."""
    layout = channel.layout
    _, down, across = tuple(layout.stack_axes)
    [index] = spread_planes(channel.blocks, 1)
    spans = []
    for letter in (down, across):
        side = len(layout.span(index, letter))
        length = layout.lengths[letter]
        starts = np.linspace(0, length - side, math.ceil(length / side)).astype(int).tolist()
        spans.append([slice(start, start + side) for start in starts])
    for rows, columns in itertools.product(*spans):
        yield Crops.at(channel, [layout.at(layout.at(index, down, rows), across, columns)])


def neighbouring_planes(blocks: Blocks, most: int) -> Iterator[tuple[Index, Index]]:
    """Give 2-D crops, each with the same place in another of the channel's frames or slices."""
    layout = blocks.layout
    for index in spread_planes(blocks, most):
        for letter, gap in GAPS.items():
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
