"""Where the tiles of a result are put together: in the data's own library, or on disk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data import Loader
from clearhub.executors.overlap import Behind
from clearhub.io import DiskArray, LazyArray
from clearhub.tiling import Window


def _model(loader: Loader) -> Array:
    """Give a value of the kind that results have."""
    y = np.zeros(1, loader.y.dtype) if isinstance(loader.y, LazyArray) else loader.y
    return arrays.as_float(y[(slice(0, 1),) * y.ndim])


class OutputArray:
    """An image that is filled tile by tile. `array` is None until the first."""

    def __init__(self, loader: Loader, name: str = "image", *, with_alpha: bool = True) -> None:
        self._loader, self._name = loader, name
        self._with_alpha = with_alpha and loader.plan.layout.alpha
        self._model = _model(loader)
        self._array: Array = None
        is_overlapped = loader.is_for_gpu and loader.plan.scratch is not None
        self._writing = Behind() if is_overlapped else None

    @property
    def array(self) -> Array:
        if self._writing:
            self._writing.wait()
        return self._array

    def for_caller(self, loader: Loader) -> Array:
        """Give it in the library and on the device of the caller's data."""
        is_there = self.array is None or loader.y is self._loader.y
        return self.array if is_there else arrays.like(self.array, _model(loader))

    def __setitem__(self, window: Window, values: Array) -> None:
        y, image, scratch = self._loader.y, self._loader.image, self._loader.plan.scratch
        index, values = image.locate(window.target, window.layout), arrays.like(values, self._model)
        if arrays.is_whole(index):
            self._array = values
            return
        if self.array is None and scratch is not None:
            self._array = DiskArray.create(scratch / self._name, image.shape, values.dtype)
        elif self.array is None:
            self._array = arrays.zeros(image.shape, values)
        if self._writing:
            self._writing.start(arrays.assign, self._array, index, values)
        else:
            self._array = arrays.assign(self._array, index, values)
        if self._with_alpha:
            alpha = tuple(-1 if a == "S" else at for a, at in zip(image.axes, index, strict=True))
            self._array = arrays.assign(self.array, alpha, arrays.as_float(y[alpha]))

    def __getitem__(self, where: Window | Index) -> Array:
        if isinstance(where, Window):
            where = self._loader.image.locate(where.target, where.layout)
        return self.array if arrays.is_whole(where) else self.array[where]


@dataclass(frozen=True)
class Outputs:
    """A method's images, each an `OutputArray` or a plain dict by window."""

    image: Any
    estimate: Any
    correction: Any

    @classmethod
    def of(cls, loader: Loader) -> "Outputs":
        correction = OutputArray(loader, "correction", with_alpha=False)
        return cls(OutputArray(loader), OutputArray(loader, "estimate"), correction)
