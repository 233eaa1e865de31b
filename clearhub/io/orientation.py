"""The orientation tag that TIFF and EXIF share."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.io.image import Header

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
    turned = replace(header, _decode=partial(_turn, header, swap, reverse))
    if not swap:
        return turned
    other = {"X": "Y", "Y": "X"}
    shape = list(header.shape)
    y, x = header.axes.index("Y"), header.axes.index("X")
    shape[y], shape[x] = shape[x], shape[y]
    spacing = {other.get(axis, axis): size for axis, size in header.spacing.items()}
    return replace(turned, shape=tuple(shape), spacing=spacing)


def _turn(stored: Header, swap: bool, reverse: str) -> NDArray[Any]:
    data = stored._decode()
    if swap:
        data = data.swapaxes(stored.axes.index("Y"), stored.axes.index("X"))
    return np.flip(data, tuple(stored.axes.index(axis) for axis in reverse))
