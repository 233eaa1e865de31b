"""Where windows lie: tiles that overlap by a halo, and crops that stand for a whole channel."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from clearhub.arrays import Index
from clearhub.tiling.layout import SPACE, Blocks, Layout

#: A block with more values than this is tiled by the command line, and for Dask arrays. It is the
#: same on every machine, so that a job gives the same result on all.
LARGEST_BLOCK = 2**23
#: The largest side of a plane from which the noise is read.
_PLANE_SIDE = 512
_GOLDEN = (math.sqrt(5) - 1) / 2
#: The side of a tile, by the number of axes.
_SIDES = {1: 2**20, 2: 1024, 3: 128}


@dataclass(frozen=True, eq=False)
class Window:
    """A tile's position: what is read, the part of that which is kept, and where that part lies."""

    layout: Layout
    index: Index
    core: Index | None
    target: Index

    @classmethod
    def without_halo(cls, layout: Layout, index: Index) -> "Window":
        return cls(layout, index, None, index)

    def span(self, letter: str) -> range:
        """Give the frames or the slices that it holds."""
        return self.layout.span(self.index, letter)

    def kept(self, letter: str) -> range:
        """Give the positions, among those that it holds, of the frames or slices that are kept."""
        span = self.span(letter)
        target = self.layout.span(self.target, letter)
        return range(target.start - span.start, target.stop - span.start)

    def first(self, letter: str, count: int) -> "Window":
        """Give the window of its first frames or slices."""
        start = self.span(letter).start
        index = self.layout.at(self.index, letter, slice(start, start + count))
        return Window.without_halo(self.layout, index)


@dataclass(frozen=True)
class Tiling:
    """Tiles of `side` pixels, or whole blocks if that is None."""

    side: int | None = None
    halo: Mapping[str, int] = field(default_factory=dict)
    #: Tiles start at multiples of this, so that a denoiser's grid falls as in the whole image.
    period: int = 1
    #: The shortest side that a tile may have, with its halo.
    least: int = 2
    #: The length of tiles along the axis whose frames or slices make runs.
    runs: Mapping[str, int] = field(default_factory=dict)

    def cuts(self, layout: Layout) -> list[str]:
        """List the axes that are cut."""
        return [letter for letter, n in layout.block.items() if n > (self._side(letter) or n)]

    def _side(self, letter: str) -> int | None:
        return self.runs.get(letter, self.side if letter in SPACE else None)

    def windows(self, blocks: Blocks) -> Iterator[Window]:
        layout = blocks.layout
        cuts = self.cuts(layout)
        for block in blocks.indices:
            if not cuts:
                yield Window.without_halo(layout, block)
                continue
            spans = [self._spans(letter, layout.span(block, letter)) for letter in cuts]
            for chosen in itertools.product(*spans):
                index = block
                target = block
                core = dict.fromkeys(layout.block, slice(None))
                for letter, (read, kept) in zip(cuts, chosen, strict=True):
                    index = layout.at(index, letter, read)
                    target = layout.at(target, letter, kept)
                    core[letter] = slice(kept.start - read.start, kept.stop - read.start)
                yield Window(layout, index, tuple(core.values()), target)

    def _spans(self, letter: str, span: range) -> Iterator[tuple[slice, slice]]:
        """Give what each tile reads along one axis, and what it keeps."""
        side = self._side(letter) or len(span)
        halo = self.halo.get(letter, 0)
        # A run that starts anywhere cannot keep a denoiser's grid, and along time there is none.
        period = self.period if letter in SPACE and span.start == 0 else 1
        for corner in range(span.start - span.start % side, span.stop, side):
            start = max(corner, span.start)
            stop = min(corner + side, span.stop)
            last = min(max(stop + halo, span.start + self.least), span.stop)
            first = max(min(start - halo, last - self.least), span.start)
            last += (span.stop - last) % period  # A grid may start at either end.
            yield slice(first - first % period, last), slice(start, stop)


def automatic_side(layout: Layout) -> int | None:
    """Give the side of tiles for blocks that are too large to take whole."""
    return None if math.prod(layout.block_shape) <= LARGEST_BLOCK else reading_side(layout)


def reading_side(layout: Layout) -> int:
    """Give a side at which a tile takes some megabytes."""
    lengths = sorted(layout.space.values())
    if len(lengths) == 3 and lengths[0] < _SIDES[3]:  # A thin stack has room for wider tiles.
        return max(math.isqrt(_SIDES[3] ** 3 // lengths[0]) // 64 * 64, _SIDES[3])
    return _SIDES[len(lengths)]


# Crops, for where measuring all of a channel would be waste.


def crop_around(blocks: Blocks, pixels: int, centre: Index | None = None) -> Window:
    """Give about so many pixels around a smaller crop, or else from the middle block's centre."""
    centre = centre or blocks.indices[len(blocks.indices) // 2]
    return centred(blocks.layout, centre, crop_sides(blocks.layout, pixels))


def centred(layout: Layout, centre: Index, sides: dict[str, int]) -> Window:
    """Give a crop of these sides around another, moved inwards where it would leave the image."""
    starts = []
    for letter, side in sides.items():
        span = layout.span(centre, letter)
        start = (span.start + span.stop - side) // 2
        starts.append(min(max(start, 0), layout.space[letter] - side))
    return _crop(layout, centre, starts, sides)


def spread_crops(blocks: Blocks, pixels: int, total: int) -> list[Window]:
    """Take all of a small channel, or crops of so many `pixels` up to about `total` pixels."""
    lengths = blocks.layout.space
    sides = crop_sides(blocks.layout, pixels)
    counts = [len(blocks.indices), *(math.ceil(lengths[a] / sides[a]) for a in lengths)]
    crops = []
    for flat in _spread(math.prod(counts), max(total // math.prod(sides.values()), 2)):
        block, *cells = map(int, np.unravel_index(flat, counts))
        starts = [
            cell * (lengths[letter] - sides[letter]) // max(count - 1, 1)
            for letter, cell, count in zip(lengths, cells, counts[1:], strict=True)
        ]
        crops.append(_crop(blocks.layout, blocks.indices[block], starts, sides))
    return crops


def spread_planes(blocks: Blocks, most: int) -> list[Index]:
    """Choose 2-D crops all over a channel, with all their colours."""
    layout = blocks.layout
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
    counts = [len(blocks.indices), *map(len, choices.values())]
    planes = []
    for flat in _spread(math.prod(counts), most):
        block, *cells = map(int, np.unravel_index(flat, counts))
        index = dict(zip(layout.axes, blocks.indices[block], strict=True))
        index |= {letter: choices[letter][at] for letter, at in zip(choices, cells, strict=True)}
        planes.append(tuple(index.values()))
    return planes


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
