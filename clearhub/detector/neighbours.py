"""Comparing pixels with their neighbours, in any array library."""

from collections.abc import Sequence

import array_api_compat as compat
import numpy as np

from clearhub.arrays import Array, along, namespace


def mirrored(x: Array, axes: Sequence[int]) -> Array:
    """Add a border of one pixel, in which an edge pixel meets its other neighbour again."""
    xp = namespace(x)
    for axis in axes:
        index = np.pad(np.arange(x.shape[axis]), 1, mode="reflect")
        x = xp.take(x, xp.asarray(index, device=compat.device(x)), axis=axis)
    return x


def _gaps(length: int) -> list[int]:
    """Give shifts whose sums are the numbers below `length`."""
    gaps: list[int] = []
    while (reached := sum(gaps) + 1) < length:
        gaps.append(min(reached, length - reached))
    return gaps


def all_of(marks: Array, axis: int, length: int) -> Array:
    """Mark where `length` marks in a row start. The axis gets shorter by one less."""
    for gap in _gaps(length):
        marks = along(marks, axis, gap, None) & along(marks, axis, 0, -gap)
    return marks


def covered(starts: Array, axis: int, length: int) -> Array:
    """Undo `all_of`: mark `length` pixels from each start."""
    xp, shape = namespace(starts), list(starts.shape)
    shape[axis] = length - 1
    none = xp.ones(tuple(shape), dtype=xp.bool, device=compat.device(starts))
    return ~all_of(xp.concat([none, ~starts, none], axis=axis), axis, length)
