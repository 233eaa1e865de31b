"""A block as the frames or slices of whoever takes fewer axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from clearhub.arrays import Array, namespace
from clearhub.tiling.layout import Layout


@dataclass(frozen=True)
class Slices:
    """The axes along which a block is `cut`, with their `lengths`, and a slice's `colour` axis."""

    cut: tuple[int, ...]
    lengths: tuple[int, ...]
    colour: int | None

    @classmethod
    def along(cls, cut: Sequence[int], shape: Sequence[int], colour: int | None) -> "Slices":
        """Cut a block of this shape. Colour axes are counted from the end."""
        if colour is not None:
            colour += sum(axis - len(shape) > colour for axis in cut)
        return cls(tuple(cut), tuple(shape[axis] for axis in cut), colour)

    @classmethod
    def of(cls, block: Layout, shape: Sequence[int], taken: str) -> "Slices":
        """Cut a block, or a part of this `shape`, so that colour and the axes `taken` remain."""
        cut = [axis for axis, letter in enumerate(block.block) if letter not in f"S{taken}"]
        return cls.along(cut, shape, block.channel_axis)

    def __len__(self) -> int:
        return math.prod(self.lengths)

    def split(self, x: Array) -> Sequence[Array]:
        if not self.cut:
            return [x]
        xp = namespace(x)
        x = xp.moveaxis(x, self.cut, tuple(range(len(self.cut))))
        return xp.unstack(xp.reshape(x, (-1, *x.shape[len(self.cut) :])))

    def joined(self, parts: Sequence[Array]) -> Array:
        if not self.cut:
            return parts[0]
        xp = namespace(parts[0])
        whole = xp.reshape(xp.stack(parts), (*self.lengths, *parts[0].shape))
        return xp.moveaxis(whole, tuple(range(len(self.cut))), self.cut)
