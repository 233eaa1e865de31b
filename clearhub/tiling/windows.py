"""Where tiles lie: blocks cut into windows that overlap by a halo."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from clearhub.arrays import Index
from clearhub.tiling.layout import Channel, Layout

#: A block with more values than this is tiled by the command line, and for Dask arrays. It is the
#: same on every machine, so that a job gives the same result on all.
LARGEST_BLOCK = 2**23
_SIDES = {1: 2**20, 2: 1024, 3: 128}
#: In slices. A shorter run would be mostly halo, and a longer one only takes more memory.
_SHORTEST_RUN, _LONGEST_RUN = 8, 32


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


@dataclass(frozen=True)
class Tiling:
    """Tiles of `side` pixels, or whole blocks if that is None."""

    side: int | None = None
    halo: Mapping[str, int] = field(default_factory=dict)
    #: Tiles start at multiples of this, so that a denoiser's grid falls as in the whole image.
    period: int = 1
    least: int = 2
    #: The length of tiles along an axis that only a guide takes, in place of `side`.
    runs: Mapping[str, int] = field(default_factory=dict)

    def cuts(self, layout: Layout) -> list[str]:
        """List the axes that are cut."""
        return [letter for letter, n in layout.space.items() if n > (self._side(letter) or n)]

    def _side(self, letter: str) -> int | None:
        return self.runs.get(letter, self.side)

    def windows(self, channel: Channel) -> Iterator[Window]:
        layout = channel.layout
        cuts, lengths = self.cuts(layout), layout.block
        spans = [list(self._spans(letter, lengths[letter])) for letter in cuts]
        for block, chosen in itertools.product(channel.blocks, itertools.product(*spans)):
            index, target = (dict(zip(layout.axes, block, strict=True)) for _ in range(2))
            core: dict[str, int | slice] = dict.fromkeys(lengths, slice(None))
            for letter, (read, kept) in zip(cuts, chosen, strict=True):
                index[letter], target[letter] = read, kept
                core[letter] = slice(kept.start - read.start, kept.stop - read.start)
            yield Window(
                layout, (*index.values(),), (*core.values(),) if cuts else None, (*target.values(),)
            )

    def _spans(self, letter: str, length: int) -> Iterator[tuple[slice, slice]]:
        side, halo = self._side(letter), self.halo.get(letter, 0)
        assert side is not None
        for start in range(0, length, side):
            stop = min(start + side, length)
            last = min(max(stop + halo, self.least), length)
            first = max(min(start - halo, last - self.least), 0)
            yield (
                slice(first - first % (1 if letter in self.runs else self.period), last),
                slice(start, stop),
            )


def run_length(layout: Layout, side: int | None) -> int | None:
    """Say how many of these blocks, or of their tiles, may be taken together, if that is of use."""
    run = LARGEST_BLOCK // math.prod(min(n, side or n) for n in layout.space.values())
    return min(run, _LONGEST_RUN) if run >= _SHORTEST_RUN else None


def automatic_side(layout: Layout) -> int | None:
    """Give the side of tiles for blocks that are too large to take whole."""
    return None if math.prod(layout.block_shape) <= LARGEST_BLOCK else reading_side(layout)


def reading_side(layout: Layout) -> int:
    """Give a side at which a tile takes some megabytes."""
    lengths = sorted(layout.space.values())
    if len(lengths) == 3 and lengths[0] < _SIDES[3]:  # A thin stack has room for wider tiles.
        return max(math.isqrt(_SIDES[3] ** 3 // lengths[0]) // 64 * 64, _SIDES[3])
    return _SIDES[len(lengths)]
