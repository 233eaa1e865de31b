"""Where tiles lie: blocks cut into windows that overlap by a halo."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from clearhub.arrays import Index
from clearhub.tiling.layout import SPACE, Channel, Layout

#: A block with more values than this is tiled by the command line, and for Dask arrays. It is the
#: same on every machine, so that a job gives the same result on all.
LARGEST_BLOCK = 2**23
_SIDES = {1: 2**20, 2: 1024, 3: 128}
#: The pixels of a run of frames or slices, and its usual length. Its halo is extra.
_RUN_PIXELS, RUN = 2**24, 64
#: Runs start at multiples of this, as a guide's bins do. A shorter one would be mostly halo.
_SHORTEST_RUN = 16
_NARROWEST_RUN = 256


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
        span, target = self.span(letter), self.layout.span(self.target, letter)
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
    least: int = 2
    #: The length of tiles along the axis whose frames or slices make runs.
    runs: Mapping[str, int] = field(default_factory=dict)

    def cuts(self, layout: Layout) -> list[str]:
        """List the axes that are cut."""
        return [letter for letter, n in layout.block.items() if n > (self._side(letter) or n)]

    def _side(self, letter: str) -> int | None:
        return self.runs.get(letter, self.side if letter in SPACE else None)

    def windows(self, channel: Channel) -> Iterator[Window]:
        layout = channel.layout
        cuts, lengths = self.cuts(layout), layout.block
        for block in channel.blocks:
            spans = (self._spans(letter, layout.span(block, letter)) for letter in cuts)
            for chosen in itertools.product(*spans):
                index, target, core = block, block, dict.fromkeys(lengths, slice(None))
                for letter, (read, kept) in zip(cuts, chosen, strict=True):
                    index, target = layout.at(index, letter, read), layout.at(target, letter, kept)
                    core[letter] = slice(kept.start - read.start, kept.stop - read.start)
                yield Window(layout, index, (*core.values(),) if cuts else None, target)

    def _spans(self, letter: str, span: range) -> Iterator[tuple[slice, slice]]:
        side, halo = self._side(letter) or len(span), self.halo.get(letter, 0)
        # A run that starts anywhere cannot keep a denoiser's grid, and along time there is none.
        period = self.period if letter in SPACE and span.start == 0 else 1
        for at in range(span.start - span.start % side, span.stop, side):
            start, stop = max(at, span.start), min(at + side, span.stop)
            last = min(max(stop + halo, span.start + self.least), span.stop)
            first = max(min(start - halo, last - self.least), span.start)
            yield slice(first - first % period, last), slice(start, stop)


def _pixels(layout: Layout, side: int | None) -> int:
    return math.prod(min(n, side or n) for n in layout.space.values())


def may_join(layout: Layout, side: int | None) -> bool:
    """Say whether a run of these blocks, or of their tiles, fits in memory."""
    return _pixels(layout, side) * _SHORTEST_RUN <= _RUN_PIXELS


def run_length(layout: Layout, side: int | None, longest: float) -> int:
    """Say how many of these blocks, or of their tiles, make a run."""
    fitting = int(min(_RUN_PIXELS / _pixels(layout, side), longest))
    return max(fitting - fitting % _SHORTEST_RUN, _SHORTEST_RUN)


def side_for_runs(layout: Layout, length: int) -> int | None:
    """Give the side of tiles, if so many of these blocks do not fit in a run."""
    if _pixels(layout, None) * length <= 1.5 * _RUN_PIXELS:
        return None
    side = round((_RUN_PIXELS / length) ** (1 / len(layout.space))) // 128 * 128
    return max(side, _NARROWEST_RUN)


def automatic_side(layout: Layout) -> int | None:
    """Give the side of tiles for blocks that are too large to take whole."""
    return None if math.prod(layout.block_shape) <= LARGEST_BLOCK else reading_side(layout)


def reading_side(layout: Layout) -> int:
    """Give a side at which a tile takes some megabytes."""
    lengths = sorted(layout.space.values())
    if len(lengths) == 3 and lengths[0] < _SIDES[3]:  # A thin stack has room for wider tiles.
        return max(math.isqrt(_SIDES[3] ** 3 // lengths[0]) // 64 * 64, _SIDES[3])
    return _SIDES[len(lengths)]
