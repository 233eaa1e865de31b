"""An array's axes, and what they mean for a denoiser.

A *block* is what a denoiser and its guide take at once: the union of the axes that they declare.
The blocks of a *channel* share one σ, strength, step and ρ.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from clearhub.arrays import Array, Index, namespace
from clearhub.errors import InputError

SPACE = "ZYX"
# Only a matrix can make an image with more axes of space than three.
_MORE_SPACE = "HIJKLUVW" + SPACE


@dataclass(frozen=True)
class Layout:
    """The shape of an array, with a letter for each axis. Alpha belongs to no block."""

    shape: tuple[int, ...]
    axes: str
    alpha: bool = False
    #: The axes that a block does not have, and that are taken one frame or slice at a time.
    sliced: str = "T"
    #: The one colour that its blocks hold, if the colours are kept apart.
    colour: int | None = None

    def space_for(self, ndim: int | None) -> str:
        """Name the axes of space that a denoiser of at most `ndim` axes takes of a block."""
        space = "".join(letter for letter in SPACE if letter in self.space)
        if len(space) == 3 and self.lengths["Z"] == 1:
            space = space[1:]
        return space[-(ndim or 3) :]

    def taking(self, letters: str) -> "Layout":
        """Give the layout whose blocks have these axes of time and space, and the colours."""
        others = (a for a in SPACE if a in self.axes)
        return replace(self, sliced="".join(a for a in ("T", *others) if a not in letters))

    def for_denoiser(self, ndim: int | None) -> "Layout":
        return self.taking(self.space_for(ndim))

    def without_thin_axes(self) -> "Layout":
        """Leave the axes of length 1 out of the blocks: a line scan is a signal."""
        return self.taking(
            "".join(a for a, n in self.space.items() if n > 1) or "".join(self.space)
        )

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.axes, self.shape, strict=True))

    @property
    def block(self) -> dict[str, int]:
        """The length of a block along each of its axes."""
        block = {a: n for a, n in self.lengths.items() if a not in f"C{self.sliced}"}
        if self.colour is not None or (self.alpha and self.colours == 1):
            del block["S"]
        elif self.alpha:
            block["S"] = self.colours
        return block

    @property
    def colours(self) -> int:
        """How many colours the array has, without its alpha."""
        return self.lengths.get("S", 1) - self.alpha

    @property
    def block_shape(self) -> tuple[int, ...]:
        return tuple(self.block.values())

    @property
    def space(self) -> dict[str, int]:
        """The length of a block along each of its spatial axes."""
        return {a: n for a, n in self.block.items() if a in SPACE}

    @property
    def channel_axis(self) -> int | None:
        """The colour axis of a block, counted from the end."""
        block = list(self.block)
        return block.index("S") - len(block) if "S" in block else None

    @property
    def stack_axes(self) -> str:
        """Name the axis along which planes follow each other, and a plane's two. "-" is none."""
        in_plane = [letter for letter in "XYZ" if letter in self.axes][:2]
        plane = "".join(letter for letter in self.axes if letter in in_plane)
        has_slices = "Z" not in in_plane and self.lengths.get("T", 1) == 1
        return ("Z" if has_slices else "T") + plane.rjust(2, "-")

    def letters(self, index: Index) -> str:
        """Name the axes that `index` leaves."""
        return "".join(a for a, at in zip(self.axes, index, strict=True) if isinstance(at, slice))

    def plane(self, index: Index) -> list[int]:
        """Give the positions of the sensor's axes, Y and X, among those that `index` leaves."""
        letters = self.letters(index)
        lengths = self.lengths
        return [letters.index(a) for a in "YX" if a in letters and lengths[a] > 1]

    def span(self, index: Index, letter: str) -> range:
        """Give the frames, slices or channels that `index` takes; the first if there is no axis."""
        at = dict(zip(self.axes, index, strict=True)).get(letter, 0)
        return range(self.lengths[letter])[at] if isinstance(at, slice) else range(at, at + 1)

    def position(self, index: Index, letter: str) -> int:
        """Give the one frame or channel that `index` takes."""
        [position] = self.span(index, letter)
        return position

    def at(self, index: Index, letter: str, part: int | slice) -> Index:
        """Give `index` with another part of one axis."""
        return tuple(part if a == letter else own for a, own in zip(self.axes, index, strict=True))

    def planes(self, index: Index) -> Iterator[tuple[int, int]]:
        """Give the frame and the slice of each plane that `index` takes."""
        return itertools.product(self.span(index, "T"), self.span(index, "Z"))

    def all_planes(self) -> Iterator[tuple[int, int]]:
        return self.planes((slice(None),) * len(self.axes))

    def widened(self, index: Index, reach: Mapping[str, int]) -> tuple[Index, Index]:
        """Widen `index` as far as the array goes. Also give the index of the original within."""
        wider = list(index)
        inner = []
        for axis, (letter, at) in enumerate(zip(self.axes, index, strict=True)):
            if isinstance(at, slice) and at != slice(None) and letter in reach:
                start = max(at.start - reach[letter], 0)
                wider[axis] = slice(start, min(at.stop + reach[letter], self.shape[axis]))
                inner.append(slice(at.start - start, at.stop - start))
            elif isinstance(at, slice):
                inner.append(slice(None))
        return tuple(wider), tuple(inner)

    def axes_of(self, shape: tuple[int, ...], choices: Iterable[str]) -> str | None:
        """Name the axes of an image that goes with this one: the first choice that fits.

        One that has all axes may have a length of 1 along those that are no part of a plane.
        """
        for letters in choices:
            if shape == tuple(n for a, n in self.lengths.items() if a in letters):
                return "".join(a for a in self.axes if a in letters)
        pairs = zip(shape, self.lengths.items(), strict=False)
        fits = all(own == n or (own == 1 and a not in "YX") for own, (a, n) in pairs)
        return self.axes if fits and len(shape) == len(self.axes) else None

    def look_alikes(self, letters: str) -> Iterator[str]:
        """Name the other choices among frames, channels and slices that have the same shape."""
        lengths = self.lengths
        for other in itertools.combinations(self.axes, len(letters)):
            exchanged = {a for a in {*other} ^ {*letters} if lengths[a] > 1}
            same = [lengths[a] for a in other] == [lengths[a] for a in letters]
            if same and exchanged and exchanged <= {*"TCZ"}:
                yield "".join(other)

    def spread_axes(self, shape: tuple[int, ...]) -> str | None:
        """Name the axes of a number, or of an image of a plane, a frame or all the data."""
        without_colour = self.axes.replace("S", "")
        without_time = self.axes.replace("T", "")
        choices = self.axes, without_colour, SPACE, "YX", without_time, "CYX", ""
        return self.axes_of(shape, choices)

    def spread(self, image: Array, what: str) -> Array:
        """Broadcast a mask or a map to this shape."""
        xp = namespace(image)
        shape = tuple(image.shape)
        letters = self.spread_axes(shape)
        if letters is None:
            raise InputError(f"{what} has the shape {shape}, but the data has {self.shape}.")
        sides = dict.fromkeys(self.axes, 1) | dict(zip(letters, shape, strict=True))
        return xp.broadcast_to(xp.reshape(image, tuple(sides.values())), self.shape)

    def channels(self) -> list["Blocks"]:
        """Give the blocks of each channel."""
        if "C" not in self.axes:
            return [self.blocks(None)]
        return [self.blocks(channel) for channel in range(self.lengths["C"])]

    def blocks(self, channel: int | None) -> "Blocks":
        """Give the blocks of one channel."""
        whole: dict[str, int | slice] = dict.fromkeys(self.axes, slice(None))
        if self.colour is not None:
            whole["S"] = self.colour
        elif self.alpha:
            whole["S"] = slice(0, self.colours) if "S" in self.block else 0
        if channel is not None:
            whole["C"] = channel
        lengths = self.lengths
        looped = [letter for letter in self.axes if letter in self.sliced]
        indices = []
        for position in itertools.product(*(range(lengths[letter]) for letter in looped)):
            block = whole | dict(zip(looped, position, strict=True))
            indices.append(tuple(block.values()))
        return Blocks(self, channel, indices)

    def with_block_shape(self, shape: tuple[int, ...]) -> "Layout":
        """Give the layout on the other side of an operator, where a block has this `shape`."""
        block = self.block
        colour = self.channel_axis
        if shape == self.block_shape:
            return self
        if self.alpha:
            raise InputError(
                "The operator changes the image's shape, so its alpha cannot be carried through. "
                "Remove the alpha first."
            )
        if len(shape) == len(block):
            lengths = self.lengths | dict(zip(block, shape, strict=True))
        else:
            lengths = {a: n for a, n in self.lengths.items() if a not in block}
            letters = [letter for letter in _MORE_SPACE if letter not in lengths][-len(shape) :]
            if colour is not None and -colour < len(shape) and shape[colour] == block["S"]:
                del letters[0]
                letters.insert(colour + len(shape), "S")
            lengths |= dict(zip(letters, shape, strict=True))
        return replace(self, shape=tuple(lengths.values()), axes="".join(lengths))

    def locate(self, index: Index, other: "Layout") -> Index:
        """Find here what `index` takes of the other side of an operator."""
        at = dict(zip(other.axes, index, strict=True))
        return tuple(at.get(letter, slice(None)) for letter in self.axes)


@dataclass(frozen=True)
class Blocks:
    """Where the blocks of one channel lie. Data without a C axis is the one channel None."""

    layout: Layout
    channel: int | None
    indices: list[Index]

    def positions(self, letter: str, like: Index) -> list[int]:
        """Give the frames or slices that they hold, in the slice or frame of `like`."""
        layout = self.layout
        other_letter = "TZ".replace(letter, "")
        shared = layout.span(like, other_letter)[0]
        positions: set[int] = set()
        for index in self.indices:
            if shared in layout.span(index, other_letter):
                positions.update(layout.span(index, letter))
        return sorted(positions)

    def taking(self, letters: str) -> "Blocks":
        """Give the same channel in blocks that have these axes too."""
        return self.layout.taking("".join(self.layout.block) + letters).blocks(self.channel)

    @property
    def size(self) -> int:
        return len(self.indices) * math.prod(self.layout.block_shape)


def colour_name(colour: int, colours: int) -> str:
    return ("red", "green", "blue")[colour] if colours == 3 else f"colour {colour}"


def name_axes(shape: tuple[int, ...], axes: str | None, channel_axis: int | None) -> str:
    """Give a letter to every axis, or ask where a guess could be wrong."""
    ndim = len(shape)
    if channel_axis is not None and not -ndim <= channel_axis < ndim:
        raise InputError(f"channel_axis={channel_axis} does not exist in the shape {shape}.")
    if axes is not None:
        if len(axes) != ndim:
            raise InputError(f"axes={axes!r} has {len(axes)} letters, but the shape is {shape}.")
        if channel_axis is not None and axes[channel_axis] != "S":
            raise InputError(f"channel_axis={channel_axis} contradicts axes={axes!r}. Give one.")
        return axes
    spatial = ndim - (channel_axis is not None)
    if not 1 <= spatial <= 3:
        raise InputError(
            f"The axes of the shape {shape} need names. Give axes, with a letter for each: "
            "X, Y, Z (space), T (time), S (colour), C (channels)."
        )
    if channel_axis is None and ndim == 3 and shape[-1] in (3, 4):
        raise InputError(
            f"The shape {shape} could be a colour image or a volume. "
            'Give axes="YXS" (or channel_axis=-1) for colour, or axes="ZYX" for a volume.'
        )
    letters = list(SPACE[-spatial:])
    if channel_axis is not None:
        letters.insert(channel_axis % ndim, "S")
    return "".join(letters)
