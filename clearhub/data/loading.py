"""The caller's array under a plan."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, Index
from clearhub.arrays.devices import is_on_gpu, on_device
from clearhub.io import LazyArray
from clearhub.planning import Plan
from clearhub.tiling import Layout


class FromGpu(LazyArray):
    """A GPU's array as one whose parts are read to the host, as floats."""

    def __init__(self, y: Array) -> None:
        super().__init__(y.shape, np.float64 if arrays.is_double(y) else np.float32)
        self._y = y

    def __getitem__(self, index: Index) -> np.ndarray:
        return arrays.to_numpy(arrays.as_float(self._y[index]))


@dataclass(frozen=True, eq=False)
class Loader:
    """The data `y` under a plan. It may be in any library, or on disk."""

    y: Array
    plan: Plan

    def measured(self, index: Index) -> Array:
        """Give part of the data as floats where it is, with NaN for whatever was not measured."""
        plan, y = self.plan, arrays.as_float(self.y[index])
        xp, known = arrays.namespace(y), plan.operator.on(index).known
        absent = [] if known is None else [~arrays.like(known, y, cast=False)]
        if plan.missing_pixels is not None:
            absent.append(arrays.like(plan.missing_pixels[index], y, cast=False))
        for value in plan.missing_values:
            absent.append(self._pixels_of_value(y, index, value))
        for marks in absent:
            y = xp.where(marks, xp.full_like(y, math.nan), y)
        return y

    def _pixels_of_value(self, y: Array, index: Index, value: float) -> Array:
        """Mark the pixels of the part `y` that have this value in all their colours."""
        layout = self.plan.layout
        xp = arrays.namespace(y)
        is_one_colour = layout.colour is not None
        if is_one_colour:
            index = layout.at(index, "S", slice(0, layout.colours))
            y = arrays.as_float(self.y[index])
        with np.errstate(over="ignore"):  # It is rounded as the data was.
            marks = y == (value if arrays.is_double(y) else float(np.float32(value)))
        axis = layout.letters(index).find("S")
        return marks if axis < 0 else xp.all(marks, axis=axis, keepdims=not is_one_colour)

    @property
    def is_for_gpu(self) -> bool:
        """Whether its tiles are computed on a GPU."""
        device = self.plan.settings.device
        return device == "cuda" or (device is None and is_on_gpu(self.y))

    def to_device(self, x: Array) -> Array:
        return on_device(x, self.plan.settings.device)

    @functools.cached_property
    def image(self) -> Layout:
        """The layout of the results. An operator of the user's own shows it only on real data."""
        plan = self.plan
        if plan.image is not None:
            return plan.image
        block = self.to_device(self.measured(plan.layout.channels()[0].blocks[0]))
        return plan.layout.with_block_shape(plan.operator.image_shape(arrays.without_nan(block)))
