"""Filters over a few neighbours, in any array library. Beyond its edges an image is 0."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from clearhub.arrays import Array, along, namespace, zeros

# Once glibc has freed a block this large, it stops handing memory back to the system after every
# temporary array. These filters make hundreds, and then take a third less time.
np.empty(30_000_000, np.uint8)


def padded(x: Array, axis: int, width: int) -> Array:
    edge = zeros((*x.shape[:axis], width, *x.shape[axis + 1 :]), x)
    return namespace(x).concat([edge, x, edge], axis=axis)


def shifted(x: Array, axes: Sequence[int], offsets: Sequence[Sequence[int]]) -> Iterator[Array]:
    """Give, for each offset along these axes, the image of every pixel's neighbour there."""
    reach, shape = int(np.abs(offsets).max()), x.shape
    for axis in axes:
        x = padded(x, axis, reach)
    for offset in offsets:
        view = x
        for axis, step in zip(axes, offset, strict=True):
            view = along(view, axis, reach + step, reach + step + shape[axis])
        yield view


def convolved(x: Array, axes: Sequence[int], taps: Sequence[float]) -> Array:
    """Convolve along each of these axes with the same symmetric `taps`."""
    reach = len(taps) // 2
    for axis in axes if reach else ():
        views = list(shifted(x, [axis], [[n] for n in range(-reach, reach + 1)]))
        x = float(taps[reach]) * views[reach]
        for n in range(reach):
            x += float(taps[n]) * (views[n] + views[-1 - n])
    return x


def gathered(x: Array, axes: Sequence[int], reach: int, how: Callable[..., Array]) -> Array:
    """Combine the values in a box around each pixel, such as by ``xp.add`` or ``xp.maximum``."""
    for axis in axes:
        x = functools.reduce(how, shifted(x, [axis], [[n] for n in range(-reach, reach + 1)]))
    return x
