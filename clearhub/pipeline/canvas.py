"""Where the blocks of a result are put together."""

from dataclasses import dataclass

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.pipeline.planning import Plan


class Canvas:
    """An image of the data's shape that is filled block by block."""

    def __init__(self, y: Array, plan: Plan, *, with_alpha: bool = True) -> None:
        self._y, self._plan, self._with_alpha = y, plan, with_alpha
        self.array: Array = None

    def __setitem__(self, index: Index, values: Array) -> None:
        if _is_whole(index):  # Then a matrix may give the image a shape of its own.
            self.array = values
            return
        if self.array is None:
            self.array = self._blank(values)
        self.array = arrays.assign(self.array, index, values)

    def __getitem__(self, index: Index) -> Array:
        return self.array if _is_whole(index) else self.array[index]

    def _blank(self, model: Array) -> Array:
        blank = arrays.namespace(model).zeros_like(self._y, dtype=model.dtype)
        if self._plan.alpha and self._with_alpha:
            alpha = tuple(-1 if letter == "S" else slice(None) for letter in self._plan.axes)
            blank = arrays.assign(blank, alpha, arrays.as_float(self._y[alpha]))
        return blank


@dataclass(frozen=True)
class Canvases:
    """The arrays of a `Result`."""

    estimate: Canvas
    correction: Canvas
    refit: Canvas
    std: Canvas

    @classmethod
    def for_data(cls, y: Array, plan: Plan) -> "Canvases":
        return cls(*(Canvas(y, plan, with_alpha=alpha) for alpha in (True, False, True, False)))


def _is_whole(index: Index) -> bool:
    return all(at == slice(None) for at in index)
