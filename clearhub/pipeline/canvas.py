"""Where the blocks of a result are put together: in the data's own library, or on disk."""

from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.io import DiskArray, LazyArray
from clearhub.pipeline.planning import Plan


class Canvas:
    """An image of the data's shape that is filled block by block."""

    def __init__(
        self, y: Array, plan: Plan, name: str = "image", *, with_alpha: bool = True
    ) -> None:
        self._y, self._plan, self._name = y, plan, name
        self._with_alpha = with_alpha and plan.alpha
        self.array: Array = None

    def __setitem__(self, index: Index, values: Array) -> None:
        if arrays.is_whole(index):  # Then a matrix may give the image a shape of its own.
            self.array = values
            return
        if self.array is None:
            self.array = self._blank(values)
        self.array = arrays.assign(self.array, index, values)
        if self._with_alpha:
            alpha = tuple(
                -1 if a == "S" else at for a, at in zip(self._plan.axes, index, strict=True)
            )
            self.array = arrays.assign(self.array, alpha, arrays.as_float(self._y[alpha]))

    def __getitem__(self, index: Index) -> Array:
        return self.array if arrays.is_whole(index) else self.array[index]

    def _blank(self, model: Array) -> Array:
        if self._plan.scratch is not None:
            return DiskArray.create(self._plan.scratch / self._name, self._y.shape, model.dtype)
        if isinstance(self._y, LazyArray):
            return np.zeros(self._y.shape, model.dtype)
        return arrays.namespace(model).zeros_like(self._y, dtype=model.dtype)


@dataclass(frozen=True)
class Canvases:
    """The arrays of a `Result`."""

    estimate: Canvas
    correction: Canvas
    refit: Canvas
    std: Canvas

    @classmethod
    def for_data(cls, y: Array, plan: Plan) -> "Canvases":
        alphas = {"estimate": True, "correction": False, "refit": True, "std": False}
        return cls(*(Canvas(y, plan, name, with_alpha=alpha) for name, alpha in alphas.items()))
