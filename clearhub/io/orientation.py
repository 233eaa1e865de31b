"""The orientation tag that TIFF and EXIF share."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.io.image import Header
from clearhub.io.views import Turned, through

ORIENTATION = 274
# For each value of the tag: whether to swap Y and X, and which of them to reverse afterwards.
_TURNS = {
    2: (False, "X"),
    3: (False, "YX"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "YX"),
    8: (True, "Y"),
}


def upright(header: Header, orientation: int) -> Header:
    """Describe and decode the image as it is meant to be seen."""
    if orientation not in _TURNS or not {"Y", "X"} <= set(header.axes):
        return header
    swap, reverse = _TURNS[orientation]
    seen = header.axes.translate(str.maketrans("YX", "XY")) if swap else header.axes
    order = tuple(
        header.axes.index(letter) if letter in "YX" else index for index, letter in enumerate(seen)
    )
    flipped = tuple(header.axes.index(axis) for axis in reverse)
    turns = (partial(turn, order=order, reverse=flipped) for turn in (_turn, Turned))
    # The origin and the format's own notes tell where the stored rows lie.
    turned = replace(through(header, *turns), origin={}, native={})
    if not swap:
        return turned
    other = {"X": "Y", "Y": "X"}
    spacing = {other.get(axis, axis): size for axis, size in header.spacing.items()}
    return replace(turned, shape=tuple(header.shape[axis] for axis in order), spacing=spacing)


def _turn(stored: NDArray[Any], order: tuple[int, ...], reverse: tuple[int, ...]) -> NDArray[Any]:
    return np.flip(stored.transpose(order), reverse)
