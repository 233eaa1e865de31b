"""A few crops that stand for a whole channel, where measuring all of it would be waste."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from clearhub.arrays import Index
from clearhub.tiling.layout import Channel, Layout
from clearhub.tiling.windows import Window

_PLANE_SIDE = 512
_GOLDEN = (math.sqrt(5) - 1) / 2


def crop_around(channel: Channel, pixels: int, centre: Index | None = None) -> Window:
    """Give about so many pixels around a smaller crop, or else from the middle block's centre."""
    centre = centre or channel.blocks[len(channel.blocks) // 2]
    return centred(channel.layout, centre, crop_sides(channel.layout, pixels))


def centred(layout: Layout, centre: Index, sides: dict[str, int]) -> Window:
    """Give a crop of these sides around another, moved inwards where it would leave the image."""
    starts = []
    for letter, side in sides.items():
        span = layout.span(centre, letter)
        start = (span.start + span.stop - side) // 2
        starts.append(min(max(start, 0), layout.space[letter] - side))
    return _crop(layout, centre, starts, sides)


def spread_crops(channel: Channel, pixels: int, total: int) -> list[Window]:
    """Take all of a small channel, or crops of so many `pixels` up to about `total` pixels."""
    lengths, sides = channel.layout.space, crop_sides(channel.layout, pixels)
    counts = [len(channel.blocks), *(math.ceil(lengths[a] / sides[a]) for a in lengths)]
    crops = []
    for flat in _spread(math.prod(counts), max(total // math.prod(sides.values()), 2)):
        block, *cells = map(int, np.unravel_index(flat, counts))
        starts = [
            cell * (lengths[letter] - sides[letter]) // max(count - 1, 1)
            for letter, cell, count in zip(lengths, cells, counts[1:], strict=True)
        ]
        crops.append(_crop(channel.layout, channel.blocks[block], starts, sides))
    return crops


def spread_planes(channel: Channel, most: int) -> list[Index]:
    """Choose 2-D crops all over a channel, with all their colours."""
    layout = channel.layout
    space = [letter for letter in "XYZ" if letter in layout.axes][:2]
    side = _PLANE_SIDE if len(space) == 2 else _PLANE_SIDE**2
    choices: dict[str, Sequence[int | slice]] = {}
    for letter, length in layout.lengths.items():
        if letter in space:
            crop = min(side, length)
            starts = np.linspace(0, length - crop, math.ceil(length / crop)).astype(int)
            choices[letter] = [slice(int(start), int(start) + crop) for start in starts]
        elif letter in layout.block and letter != "S":
            choices[letter] = range(length)
    counts, found = [len(channel.blocks), *map(len, choices.values())], []
    for flat in _spread(math.prod(counts), most):
        block, *cells = map(int, np.unravel_index(flat, counts))
        index = dict(zip(layout.axes, channel.blocks[block], strict=True))
        index |= {letter: choices[letter][at] for letter, at in zip(choices, cells, strict=True)}
        found.append(tuple(index.values()))
    return found


def crop_sides(layout: Layout, pixels: float) -> dict[str, int]:
    """Share about so many pixels among the spatial axes. One that is little longer stays whole."""
    lengths = layout.space
    sides: dict[str, int] = {}
    for letter in sorted(lengths, key=lengths.__getitem__):
        side = 16 * max(round(pixels ** (1 / (len(lengths) - len(sides))) / 16), 1)
        sides[letter] = lengths[letter] if lengths[letter] < 1.5 * side else side
        pixels /= min(sides[letter], side)
    return {letter: sides[letter] for letter in lengths}


def _crop(layout: Layout, block: Index, starts: list[int], sides: dict[str, int]) -> Window:
    index = dict(zip(layout.axes, block, strict=True))
    for (letter, side), start in zip(sides.items(), starts, strict=True):
        index[letter] = slice(start, start + side)
    return Window.without_halo(layout, tuple(index.values()))


def _spread(total: int, most: int) -> list[int]:
    """Choose at most `most` of `total` positions, evenly but out of step with any grid."""
    if total <= most:
        return list(range(total))
    golden = ((0.5 + k * _GOLDEN) % 1 for k in itertools.count())
    return sorted({int(total * at) for at in itertools.islice(golden, most)})
