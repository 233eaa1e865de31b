"""A block as the frames or slices of whoever takes fewer axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from clearhub.arrays import Array, along, namespace
from clearhub.tiling.layout import Layout


@dataclass(frozen=True)
class Slices:
    """The axes along which a block is `cut`, with their `lengths`, and a slice's `colour` axis."""

    cut: tuple[int, ...]
    lengths: tuple[int, ...]
    colour: int | None
    #: The axis that comes first in each slice, if one is moved there; or whether one is added.
    moved: tuple[int, ...] = ()
    adds_axis: bool = False
    #: Whether all slices stay together as one batch, along a first axis.
    is_batch: bool = False

    @classmethod
    def along(cls, cut: Sequence[int], shape: Sequence[int], colour: int | None) -> "Slices":
        """Cut a block of this shape. Colour axes are counted from the end."""
        if colour is not None:
            colour += sum(axis - len(shape) > colour for axis in cut)
        return cls(tuple(cut), tuple(shape[axis] for axis in cut), colour)

    @classmethod
    def of(
        cls, block: Layout, shape: Sequence[int], taken: str, first: str | None = None
    ) -> "Slices":
        """Cut a block, or a part of this `shape`, so that colour and the axes `taken` remain.

        So does the axis `first`, which is made the first. If the block lacks it, it has length 1.
        """
        letters = list(block.block)
        cut = [n for n, a in enumerate(letters) if a not in ("S", *taken, first)]
        moved = [letters.index(first)] if first in letters else []
        colour = cls.along([*cut, *moved], shape, block.channel_axis).colour
        lengths = tuple(shape[axis] for axis in cut)
        return cls(tuple(cut), lengths, colour, tuple(moved), first is not None and not moved)

    def __bool__(self) -> bool:
        """Say whether a slice differs from the block."""
        return bool(self.cut or any(self.moved) or self.adds_axis)

    def __len__(self) -> int:
        return 1 if self.is_batch else math.prod(self.lengths)

    def split(self, x: Array) -> Sequence[Array]:
        if not self:
            return [x]
        xp, front = namespace(x), (*self.cut, *self.moved)
        x = xp.moveaxis(x, front, tuple(range(len(front))))
        x = xp.reshape(x, (-1, *[1] * self.adds_axis, *x.shape[len(self.cut) :]))
        return [x] if self.is_batch else xp.unstack(x)

    def joined(self, parts: Sequence[Array]) -> Array:
        if not self:
            return parts[0]
        xp, front = namespace(parts[0]), (*self.cut, *self.moved)
        whole = parts[0] if self.is_batch else xp.stack(parts)
        whole = xp.reshape(whole, (*self.lengths, *whole.shape[1 + self.adds_axis :]))
        return xp.moveaxis(whole, tuple(range(len(front))), front)


@dataclass(frozen=True)
class Bins:
    """So many bins of one `length` in a row, along a block's `axis`, which has this `letter`."""

    letter: str
    axis: int
    start: int
    length: int
    count: int

    @property
    def stop(self) -> int:
        return self.start + self.length * self.count

    def split(self, x: Array) -> list[Array]:
        """Give the first plane of each bin of a block, then the second, and so on."""
        before = [slice(None)] * self.axis
        firsts = range(self.start, self.start + self.length)
        return [x[(*before, slice(first, self.stop, self.length), ...)] for first in firsts]

    def joined(self, parts: Sequence[Array]) -> Array:
        """Undo `split`, and give the bins' part of the block."""
        xp, shape = namespace(parts[0]), list(parts[0].shape)
        shape[self.axis] *= self.length
        return xp.reshape(xp.stack(parts, axis=self.axis + 1), tuple(shape))

    def mean(self, x: Array) -> Array:
        xp, own = namespace(x), along(x, self.axis, self.start, self.stop)
        shape = *x.shape[: self.axis], self.count, self.length, *x.shape[self.axis + 1 :]
        return own if self.length == 1 else xp.mean(xp.reshape(own, shape), axis=self.axis + 1)
