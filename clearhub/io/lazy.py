"""Arrays that are only ever read in parts, and the arithmetic of those parts."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from clearhub.arrays import Index

BAND_BYTES = 2**23

Box = tuple[slice, ...]


class LazyArray(ABC):
    """An array that may be larger than the memory. A subclass defines ``__getitem__``.

    Attributes
    ----------
    shape : tuple of int
        The length of each axis.
    dtype : numpy.dtype
        The type of the values, in native byte order.
    """

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape: tuple[int, ...] = tuple(map(operator.index, shape))
        self.dtype: np.dtype[Any] = np.dtype(dtype).newbyteorder("=")

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @abstractmethod
    def __getitem__(self, index: Index) -> NDArray[Any]:
        """Read into a fresh array. `index` has an integer or a slice of step 1 for each axis."""


def resolve(index: Index, shape: tuple[int, ...]) -> tuple[Box, tuple[int, ...]]:
    """Turn an index into slices with explicit bounds, and give the shape that it selects."""
    if not isinstance(index, tuple) or len(index) != len(shape):
        raise IndexError(f"The index {index!r} must be a tuple with one item per axis of {shape}.")
    box = []
    selected = []
    for item, size in zip(index, shape, strict=True):
        if isinstance(item, slice):
            start, stop, step = item.indices(size)
            if step != 1:
                raise IndexError(f"The slice {item} must have a step of 1.")
            stop = max(start, stop)
            selected.append(stop - start)
        else:
            start = range(size)[item]
            stop = start + 1
        box.append(slice(start, stop))
    return tuple(box), tuple(selected)


def extent(box: Box) -> tuple[int, ...]:
    """Give the length of a box along each axis."""
    return tuple(side.stop - side.start for side in box)


def blocks(shape: tuple[int, ...], sides: Sequence[int]) -> Iterator[Box]:
    """Cover an array with boxes of these sides, in C order."""
    cuts = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    ]
    return product(*cuts)


def bands(shape: tuple[int, ...], itemsize: int) -> Iterator[Box]:
    """Cover an array with boxes of at most `BAND_BYTES` that follow each other in C order."""
    steps = (itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    return blocks(shape, [max(1, BAND_BYTES // max(1, step)) for step in steps])


def in_bands(data: NDArray[Any] | LazyArray) -> Iterator[NDArray[Any]]:
    """Yield all the values in C order, a band at a time."""
    return (data[band] for band in bands(data.shape, data.dtype.itemsize))
