"""Where the tiles of a result are put together: in the data's own library, or on disk."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.executors.overlap import Behind
from clearhub.io import DiskArray, LazyArray
from clearhub.plan import Plan
from clearhub.tiling import Window


def _sample(y: Array) -> Array:
    """Give a value of the kind that the results of this data have."""
    if isinstance(y, LazyArray):
        y = np.zeros(1, y.dtype)
    return arrays.as_float(y[(slice(0, 1),) * y.ndim])


class OutputArray:
    """An image of the data `y` that is filled tile by tile. `array` is None until the first."""

    def __init__(
        self, y: Array, plan: Plan, name: str = "image", *, with_alpha: bool = True
    ) -> None:
        self._y = y
        self._layout = plan.image_of(y)
        self._file = None if plan.scratch is None else plan.scratch / name
        self._with_alpha = with_alpha and plan.layout.alpha
        self._sample = _sample(y)
        self._array: Array = None
        if self._file and plan.can_resume:
            dtype = arrays.to_numpy(self._sample).dtype
            size = math.prod(self._layout.shape) * dtype.itemsize
            if self._file.is_file() and self._file.stat().st_size == size:
                self._array = DiskArray(self._file, self._layout.shape, dtype)
        # A GPU goes on with the next tile while the last is written.
        self._writing = Behind() if self._file and plan.is_for_gpu(y) else None

    @property
    def array(self) -> Array:
        if self._writing:
            self._writing.wait()
        return self._array

    def like(self, y: Array) -> Array:
        """Give it in the library and on the device of `y`."""
        if self.array is None or y is self._y:
            return self.array
        return arrays.like(self.array, _sample(y))

    def __setitem__(self, window: Window, values: Array) -> None:
        layout = self._layout
        index = layout.locate(window.target, window.layout)
        values = arrays.like(values, self._sample)
        if arrays.is_whole(index):
            self._array = values
            return
        if self.array is None and self._file is not None:
            self._array = DiskArray.create(self._file, layout.shape, values.dtype)
        elif self.array is None:
            self._array = arrays.zeros(layout.shape, values)
        if self._writing:
            self._writing.start(arrays.assign, self._array, index, values)
        else:
            self._array = arrays.assign(self._array, index, values)
        if self._with_alpha:
            alpha = layout.at(index, "S", -1)
            self._array = arrays.assign(self.array, alpha, arrays.as_float(self._y[alpha]))

    def __getitem__(self, where: Window | Index) -> Array:
        if isinstance(where, Window):
            where = self._layout.locate(where.target, where.layout)
        return self.array if arrays.is_whole(where) else self.array[where]


@dataclass(frozen=True)
class Outputs:
    """A method's images, each an `OutputArray` or a plain dict by window."""

    image: Any
    estimate: Any
    correction: Any

    @classmethod
    def of(cls, y: Array, plan: Plan) -> "Outputs":
        return cls(
            OutputArray(y, plan),
            OutputArray(y, plan, "estimate"),
            OutputArray(y, plan, "correction", with_alpha=False),
        )

    @classmethod
    def by_window(cls) -> "Outputs":
        return cls({}, {}, {})
