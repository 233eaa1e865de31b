"""A result in its input's own type."""

from typing import Any

import numpy as np

from clearhub.io import LazyArray
from clearhub.io.lazy import bands


class Rounded(LazyArray):
    """Values that are rounded and clipped to `dtype` as they are read."""

    def __init__(self, values: Any, dtype: np.dtype[Any]) -> None:
        super().__init__(values.shape, dtype)
        self._values = values
        if dtype.kind == "f":
            self._limits = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        else:
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            # The greatest 64-bit integer has no float, and would round up out of the range.
            self._limits = low, high if float(high) == high else float(np.nextafter(float(high), 0))

    def _rounded(self, index: Any) -> np.ndarray:
        return self._values[index] if self.dtype.kind == "f" else np.rint(self._values[index])

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.clip(self._rounded(index), *self._limits).astype(self.dtype)

    def count_clipped(self) -> int:
        low, high = self._limits
        blocks = map(self._rounded, bands(self.shape, 8))
        return sum(int(np.count_nonzero((block < low) | (block > high))) for block in blocks)
