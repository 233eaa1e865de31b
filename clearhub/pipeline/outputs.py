"""Where the tiles of a result are put together: in the data's own library, or on disk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.data import Loader
from clearhub.io import DiskArray, LazyArray
from clearhub.tiling import Window


class OutputArray:
    """An image that is filled tile by tile. `array` is None until the first."""

    def __init__(self, loader: Loader, name: str = "image", *, with_alpha: bool = True) -> None:
        self._loader, self._name = loader, name
        self._with_alpha = with_alpha and loader.plan.layout.alpha
        # A value of the kind that the caller gets back.
        y = np.zeros(1, loader.y.dtype) if isinstance(loader.y, LazyArray) else loader.y
        self._model = arrays.as_float(y[(slice(0, 1),) * y.ndim])
        self.array: Array = None

    def __setitem__(self, window: Window, values: Array) -> None:
        y, image, scratch = self._loader.y, self._loader.image, self._loader.plan.scratch
        index, values = image.locate(window.target, window.layout), arrays.like(values, self._model)
        if arrays.is_whole(index):
            self.array = values
            return
        if self.array is None and scratch is not None:
            self.array = DiskArray.create(scratch / self._name, image.shape, values.dtype)
        elif self.array is None:
            self.array = arrays.zeros(image.shape, values)
        self.array = arrays.assign(self.array, index, values)
        if self._with_alpha:
            alpha = tuple(-1 if a == "S" else at for a, at in zip(image.axes, index, strict=True))
            self.array = arrays.assign(self.array, alpha, arrays.as_float(y[alpha]))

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
