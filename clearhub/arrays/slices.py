"""A volume as the slices that a denoiser of fewer axes takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from clearhub.arrays import Array, namespace


@dataclass(frozen=True)
class Slices:
    shape: tuple[int, ...]
    #: The colour axis of the whole, counted from the end.
    channel_axis: int | None
    #: The most spatial axes that a slice may have.
    ndim: int | None
    #: Each turn cuts along the next axis.
    turn: int = 0

    @property
    def space(self) -> list[int]:
        return [a for a in range(len(self.shape)) if a - len(self.shape) != self.channel_axis]

    @property
    def cut(self) -> tuple[int, ...]:
        start = self.turn % len(space := self.space)
        return tuple(sorted([*space[start:], *space[:start]][: -(self.ndim or len(space))]))

    @property
    def colour(self) -> int | None:
        """The colour axis of a slice."""
        if self.channel_axis is None:
            return None
        return self.channel_axis + sum(a - len(self.shape) > self.channel_axis for a in self.cut)

    def __len__(self) -> int:
        return math.prod(self.shape[axis] for axis in self.cut)

    def split(self, x: Array) -> Sequence[Array]:
        if not self.cut:
            return [x]
        xp = namespace(x)
        x = xp.moveaxis(x, self.cut, tuple(range(len(self.cut))))
        return xp.unstack(xp.reshape(x, (-1, *x.shape[len(self.cut) :])))

    def joined(self, parts: Sequence[Array]) -> Array:
        if not self.cut:
            return parts[0]
        xp, lengths = namespace(parts[0]), (self.shape[axis] for axis in self.cut)
        whole = xp.reshape(xp.stack(parts), (*lengths, *parts[0].shape))
        return xp.moveaxis(whole, tuple(range(len(self.cut))), self.cut)
