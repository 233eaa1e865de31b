"""Which axes, frames and slices go together.

A denoiser takes the axes of space that it declares, and gets any others one by one. Along one more
axis, time or depth, a denoiser or a guide may *pool* planes. They then get *runs* of those.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

from clearhub.arrays import Array, along, namespace
from clearhub.registry import Denoiser
from clearhub.tiling.layout import Blocks, Layout
from clearhub.tiling.windows import Window

#: The usual number of planes in a run. Its halo is extra.
RUN = 64
#: The planes of a crop on which a denoiser that takes runs is tried.
FEW_PLANES = 16
#: The pixels that a run may hold.
_RUN_PIXELS = 2**24
#: Runs start at multiples of this, as a guide's bins do. A shorter one would be mostly halo.
_SHORTEST_RUN = 16
#: The least side of a tile that is cut for a run's sake.
_NARROWEST_RUN = 256

#: A frame and a slice.
Plane = tuple[int, int]


def pooled_axis(whole: Layout, specs: Sequence[Denoiser] = ()) -> str | None:
    """Choose the axis that these denoisers ask for, or else the longer of time and depth."""
    frames = whole.lengths.get("T", 1)
    slices = whole.lengths["Z"] if len(whole.space) == 3 else 1
    if frames == slices == 1:
        return None
    for spec in specs:
        if spec.time:
            return "T" if frames > 1 else "Z"
        if spec.depth_margin is not None and slices > 1:
            return "Z"
    return "T" if frames >= slices else "Z"


@dataclass(frozen=True)
class Blocking:
    """How an array is taken apart for its denoiser, and how its planes may be joined again."""

    #: The data's axes, in the blocks that the denoiser takes. Without runs, nothing takes more.
    layout: Layout
    #: The axis along which planes may be pooled: "T", "Z" or none.
    axis: str | None = None
    #: Whether the denoiser itself takes runs along that axis.
    denoiser_pools: bool = False
    #: Whether the default guide may pool.
    guide_may_pool: bool = False
    #: Whether a blank or repeated plane stays alone. Only a denoiser of the user's choice takes it.
    parts_lone_planes: bool = True
    #: The side of tiles, if blocks are cut within the plane too.
    tile: int | None = None

    @classmethod
    def for_denoiser(
        cls,
        whole: Layout,
        spec: Denoiser | None,
        axis: str | None,
        *,
        tile: int | None,
        guide_may_pool: bool,
        is_default: bool,
    ) -> "Blocking":
        """Take blocks that hold all of space apart, as far as the denoiser needs it."""
        blocking = cls(whole, axis, guide_may_pool=guide_may_pool, tile=tile)
        if spec is None:
            return replace(blocking, layout=whole.for_denoiser(None))
        if axis is None or blocking.run_axis(spec) is None:
            return replace(blocking, layout=whole.for_denoiser(spec.ndim))
        ndim = min(spec.ndim or 3, 2) if axis == "Z" else spec.ndim
        layout = whole.for_denoiser(ndim)
        pooling = replace(
            blocking, layout=layout, denoiser_pools=True, parts_lone_planes=is_default
        )
        return pooling.with_room_for(spec)

    def with_room_for(self, spec: Denoiser) -> "Blocking":
        """Give it with tiles in which this denoiser's runs fit, unless it has tiles."""
        assert self.axis is not None
        if self.tile is not None or spec.margin is None:
            return self
        length = min(self.layout.lengths[self.axis], spec.run_length or RUN)
        return replace(self, tile=_side_for_runs(self.layout, length))

    def without_runs(self) -> "Blocking":
        return Blocking(self.layout, tile=self.tile)

    def run_axis(self, spec: Denoiser) -> str | None:
        """Give the axis that this denoiser gets first, as a run, if it takes runs.

        Slices may stand in for frames. Where there are neither, time has the length 1.
        """
        if spec.time:
            return self.axis or "T"
        if self.axis == "Z" and spec.depth_margin is not None:
            return "Z"
        return None

    @property
    def guide_axis(self) -> str | None:
        """The axis along which the default guide pools."""
        return self.axis if self.guide_may_pool else None

    @property
    def joining_axis(self) -> str | None:
        """The axis along which blocks can be joined: the pooled one, unless they have it."""
        return None if self.axis in self.layout.block else self.axis

    @property
    def denoiser_axes(self) -> str:
        """All axes that the denoiser takes at once, that of its runs included."""
        axes = "".join(self.layout.block)
        if self.denoiser_pools and self.joining_axis:
            return axes + self.joining_axis
        return axes

    @property
    def has_room_for_runs(self) -> bool:
        """Whether blocks can be joined, and a short run of them or their tiles fits in memory."""
        fits = _pixels(self.layout, self.tile) * _SHORTEST_RUN <= _RUN_PIXELS
        return fits and self.joining_axis is not None

    def joins(self, *, is_wanted: bool) -> bool:
        """Say whether blocks are joined: for the denoiser always, and for others if they fit."""
        if self.joining_axis is None:
            return False
        return self.denoiser_pools or (is_wanted and self.has_room_for_runs)

    def runs(self, blocks: Blocks, kind_of: Callable[[Plane], Hashable] | None) -> Blocks:
        """Join blocks into runs. A run ends where the kind of its planes changes."""
        axis = self.joining_axis
        assert axis is not None
        joined = blocks.taking(axis)
        if kind_of is None:
            return joined
        layout = joined.layout
        runs = []
        for block in joined.indices:
            kinds = []
            for position in layout.span(block, axis):
                plane = next(layout.planes(layout.at(block, axis, position)))
                kinds.append(kind_of(plane))
            for _, group in itertools.groupby(range(len(kinds)), kinds.__getitem__):
                positions = list(group)
                runs.append(layout.at(block, axis, slice(positions[0], positions[-1] + 1)))
        return replace(joined, indices=runs)

    def run_length(self, longest: float = RUN) -> int:
        """Say how many blocks, or tiles of them, make a run."""
        fitting = int(min(_RUN_PIXELS / _pixels(self.layout, self.tile), longest))
        return max(fitting - fitting % _SHORTEST_RUN, _SHORTEST_RUN)


def as_run(crop: Window, runs: Blocks, length: int = FEW_PLANES) -> Window:
    """Extend a crop of one frame or slice to so many around it, within its run."""
    layout = runs.layout
    axis = "".join(layout.block.keys() - crop.layout.block.keys())
    if not axis:
        return crop
    for block in runs.indices:
        if all(crop.span(letter)[0] in layout.span(block, letter) for letter in "TZ"):
            break
    run = layout.span(block, axis)
    start = min(crop.span(axis)[0] - length // 2, run.stop - length)
    start = max(start, run.start)
    planes = slice(start, min(start + length, run.stop))
    return Window.without_halo(layout, layout.at(crop.index, axis, planes))


def _pixels(layout: Layout, side: int | None) -> int:
    return math.prod(min(length, side or length) for length in layout.space.values())


def _side_for_runs(layout: Layout, length: int) -> int | None:
    """Give the side of tiles, if so many of these blocks do not fit in a run."""
    if _pixels(layout, None) * length <= 1.5 * _RUN_PIXELS:
        return None
    side = round((_RUN_PIXELS / length) ** (1 / len(layout.space)))
    return max(side - side % 128, _NARROWEST_RUN)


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
        xp = namespace(x)
        front = (*self.cut, *self.moved)
        x = xp.moveaxis(x, front, tuple(range(len(front))))
        x = xp.reshape(x, (-1, *[1] * self.adds_axis, *x.shape[len(self.cut) :]))
        return [x] if self.is_batch else xp.unstack(x)

    def joined(self, parts: Sequence[Array]) -> Array:
        if not self:
            return parts[0]
        xp = namespace(parts[0])
        front = (*self.cut, *self.moved)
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
        xp = namespace(parts[0])
        shape = list(parts[0].shape)
        shape[self.axis] *= self.length
        return xp.reshape(xp.stack(parts, axis=self.axis + 1), tuple(shape))

    def mean(self, x: Array) -> Array:
        xp = namespace(x)
        planes = along(x, self.axis, self.start, self.stop)
        if self.length == 1:
            return planes
        shape = *x.shape[: self.axis], self.count, self.length, *x.shape[self.axis + 1 :]
        return xp.mean(xp.reshape(planes, shape), axis=self.axis + 1)
