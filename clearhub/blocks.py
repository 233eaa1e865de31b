"""Splitting an array into problems (channels), and those into blocks (frames, slices)."""

import itertools
from dataclasses import dataclass

from clearhub.arrays import Index
from clearhub.errors import InputError

SPACE = "ZYX"


@dataclass(frozen=True)
class Problem:
    """A part of the data with one σ, strength, step and ρ. A denoiser sees one block at a time."""

    index: Index
    blocks: tuple[Index, ...]
    #: The axes and the shape of each block.
    axes: str
    shape: tuple[int, ...]
    channel: int | None

    @property
    def space(self) -> dict[str, int]:
        """The length of a block along each of its spatial axes."""
        return {a: n for a, n in zip(self.axes, self.shape, strict=True) if a in SPACE}

    @property
    def channel_axis(self) -> int | None:
        """The colour axis of a block, counted from the end."""
        return self.axes.index("S") - len(self.axes) if "S" in self.axes else None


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


def split(shape: tuple[int, ...], axes: str, ndim: int | None, alpha: bool) -> list[Problem]:
    """Split for a denoiser that takes at most `ndim` axes of space. Alpha belongs to no block."""
    length = dict(zip(axes, shape, strict=True))
    space = [letter for letter in SPACE if letter in axes]
    sliced = space[: max(len(space) - (ndim or 3), 0)]
    if len(space) == 3 and length["Z"] == 1:
        sliced.append("Z")
    whole: dict[str, int | slice] = dict.fromkeys(axes, slice(None))
    if alpha:
        length["S"] -= 1
        whole["S"] = slice(0, length["S"]) if length["S"] > 1 else 0
    looped = [letter for letter in axes if letter == "T" or letter in sliced]
    inner = "".join(a for a in axes if a not in (*looped, "C") and isinstance(whole[a], slice))

    def problem(channel: int | None) -> Problem:
        index = whole if channel is None else whole | {"C": channel}
        positions = itertools.product(*(range(length[letter]) for letter in looped))
        blocks = (index | dict(zip(looped, position, strict=True)) for position in positions)
        return Problem(
            tuple(index.values()),
            tuple(tuple(block.values()) for block in blocks),
            inner,
            tuple(length[letter] for letter in inner),
            channel,
        )

    return [problem(c) for c in range(length["C"])] if "C" in axes else [problem(None)]
