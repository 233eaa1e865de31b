"""Lazy arrays that rearrange or convert another one as it is read."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearhub.arrays import Index
from clearhub.io.failures import reading
from clearhub.io.image import AnyImage, Header
from clearhub.io.lazy import LazyArray, resolve


class Turned(LazyArray):
    """`source` with its axes put in `order`, and then those in `reverse` reversed."""

    def __init__(
        self, source: LazyArray, order: tuple[int, ...], reverse: tuple[int, ...] = ()
    ) -> None:
        super().__init__([source.shape[axis] for axis in order], source.dtype)
        self._source = source
        self._order = order
        self._reverse = reverse

    def __getitem__(self, index: Index) -> NDArray[Any]:
        box, selected = resolve(index, self.shape)
        sides = [
            slice(size - side.stop, size - side.start) if axis in self._reverse else side
            for axis, (side, size) in enumerate(zip(box, self.shape, strict=True))
        ]
        values = self._source[tuple(sides[self._order.index(a)] for a in range(self.ndim))]
        turned = np.flip(values.transpose(self._order), self._reverse)
        return np.ascontiguousarray(turned).reshape(selected)


class Padded(LazyArray):
    """`source` with axes of length 1 at the positions `added`."""

    def __init__(self, source: LazyArray | NDArray[Any], added: tuple[int, ...]) -> None:
        lengths = iter(source.shape)
        shape = [1 if axis in added else next(lengths) for axis in range(source.ndim + len(added))]
        super().__init__(shape, source.dtype)
        self._source = source
        self._added = added

    def __getitem__(self, index: Index) -> NDArray[Any]:
        box, selected = resolve(index, self.shape)
        sides = tuple(side for axis, side in enumerate(box) if axis not in self._added)
        return np.array(self._source[sides]).reshape(selected)


def arranged(image: AnyImage, axes: str) -> AnyImage:
    """Give an image with these axes: its own in another order, and any others of length 1."""
    padded_axes = image.axes + "".join(letter for letter in axes if letter not in image.axes)
    data = image.data
    if padded_axes != image.axes:
        data = Padded(data, tuple(range(len(image.axes), len(padded_axes))))
    if padded_axes != axes:
        order = tuple(map(padded_axes.index, axes))
        data = data.transpose(order) if isinstance(data, np.ndarray) else Turned(data, order)
    return replace(image, data=data, axes=axes)


class Converted(LazyArray):
    """`source` through a function of each value, which may add an axis of samples."""

    def __init__(self, source: LazyArray, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
        probe = convert(np.zeros(1, source.dtype))
        super().__init__(source.shape + probe.shape[1:], probe.dtype)
        self._source = source
        self._convert = convert

    def __getitem__(self, index: Index) -> NDArray[Any]:
        box, selected = resolve(index, self.shape)
        stored = self._source.ndim
        values = self._convert(self._source[box[:stored]])[(slice(None),) * stored + box[stored:]]
        return np.ascontiguousarray(values).reshape(selected)


class Blamed(LazyArray):
    """`source`, with whatever goes wrong in reading it reported as a fault of the file `path`."""

    def __init__(self, source: LazyArray, path: Path) -> None:
        super().__init__(source.shape, source.dtype)
        self._source = source
        self._path = path

    def __getitem__(self, index: Index) -> NDArray[Any]:
        box, selected = resolve(index, self.shape)
        with reading(self._path):
            return self._source[box].reshape(selected)


def through(header: Header, whole: Callable[..., Any], lazily: Callable[..., Any]) -> Header:
    """Give a header whose pixels pass through a function if decoded whole, or else a view."""
    decode = partial(_then, header._decode, whole)
    stream = partial(_then, header._stream, lazily)
    return replace(header, _decode=decode, _stream=stream)


def _then(first: Callable[..., Any], second: Callable[..., Any], *arguments: Any) -> Any:
    data = first(*arguments)
    return None if data is None else second(data)
