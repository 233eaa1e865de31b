"""Cutting blocks into tiles that overlap by a halo."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from clearhub.arrays import Index
from clearhub.blocks import Problem

#: A block with more values than this is tiled by the command line, and for Dask arrays. It is the
#: same on every machine, so that a job gives the same result on all.
LARGEST_BLOCK = 2**23
_SIDES = {1: 2**20, 2: 1024, 3: 128}


@dataclass(frozen=True)
class Tile:
    """What is read, the part of that which is kept, and where that part goes."""

    index: Index
    core: Index | None
    target: Index


@dataclass(frozen=True)
class Tiling:
    """Tiles of `side` pixels, or whole blocks if that is None."""

    side: int | None = None
    halo: Mapping[str, int] = field(default_factory=dict)
    #: Tiles start at multiples of this, so that a denoiser's grid falls as in the whole image.
    period: int = 1
    least: int = 2

    def cuts(self, problem: Problem) -> list[str]:
        """List the axes that are cut."""
        return [letter for letter, n in problem.space.items() if n > (self.side or n)]

    def count(self, problem: Problem) -> int:
        cuts = (
            math.ceil(problem.space[letter] / (self.side or 1)) for letter in self.cuts(problem)
        )
        return len(problem.blocks) * math.prod(cuts)

    def tiles(self, problem: Problem, axes: str) -> Iterator[Tile]:
        cuts, lengths = self.cuts(problem), problem.space
        spans = [list(self._spans(lengths[letter], self.halo.get(letter, 0))) for letter in cuts]
        for block, chosen in itertools.product(problem.blocks, itertools.product(*spans)):
            index, target = (dict(zip(axes, block, strict=True)) for _ in range(2))
            core: dict[str, int | slice] = dict.fromkeys(problem.axes, slice(None))
            for letter, (read, kept) in zip(cuts, chosen, strict=True):
                index[letter], target[letter] = read, kept
                core[letter] = slice(kept.start - read.start, kept.stop - read.start)
            yield Tile(
                tuple(index.values()),
                tuple(core.values()) if cuts else None,
                tuple(target.values()),
            )

    def _spans(self, length: int, halo: int) -> Iterator[tuple[slice, slice]]:
        assert self.side is not None
        for start in range(0, length, self.side):
            stop = min(start + self.side, length)
            last = min(max(stop + halo, self.least), length)
            first = max(min(start - halo, last - self.least), 0)
            yield slice(first - first % self.period, last), slice(start, stop)


def automatic_side(problem: Problem) -> int | None:
    """Give the side of tiles for blocks that are too large to take whole."""
    if math.prod(problem.shape) <= LARGEST_BLOCK:
        return None
    return reading_side(problem)


def reading_side(problem: Problem) -> int:
    """Give a side at which a tile takes some megabytes."""
    lengths = sorted(problem.space.values())
    if len(lengths) == 3 and lengths[0] < _SIDES[3]:  # A thin stack has room for wider tiles.
        return max(math.isqrt(_SIDES[3] ** 3 // lengths[0]) // 64 * 64, _SIDES[3])
    return _SIDES[len(lengths)]


def middle_crop(problem: Problem, axes: str, pixels: int) -> Index:
    """Give about so many pixels from the centre of the middle block."""
    index = dict(zip(axes, problem.blocks[len(problem.blocks) // 2], strict=True))
    for letter, side in crop_sides(problem, pixels).items():
        start = (problem.space[letter] - side) // 2
        index[letter] = slice(start, start + side)
    return tuple(index.values())


def crop_sides(problem: Problem, pixels: float) -> dict[str, int]:
    """Share about so many pixels among the spatial axes. One that is little longer stays whole."""
    lengths = problem.space
    sides: dict[str, int] = {}
    for letter in sorted(lengths, key=lengths.__getitem__):
        side = 16 * max(round(pixels ** (1 / (len(lengths) - len(sides))) / 16), 1)
        sides[letter] = lengths[letter] if lengths[letter] < 1.5 * side else side
        pixels /= min(sides[letter], side)
    return {letter: sides[letter] for letter in lengths}
