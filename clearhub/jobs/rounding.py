"""A result in its input's own type."""

from typing import Any

import numpy as np

from clearhub.io import LazyArray
from clearhub.io.lazy import bands


class Rounded(LazyArray):
    """Values that are rounded and clipped to `dtype` as they are read. NaN becomes `missing`."""

    def __init__(self, values: Any, dtype: np.dtype[Any], missing: float | None = None) -> None:
        super().__init__(values.shape, dtype)
        self._values = values
        if dtype.kind == "f":
            self._limits = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        else:
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            # The greatest 64-bit integer has no float, and would round up out of the range.
            self._limits = low, high if float(high) == high else float(np.nextafter(float(high), 0))
        fits = missing is not None and self._limits[0] <= missing <= self._limits[1]
        self.missing = None if dtype.kind == "f" else missing if fits else 0.0

    def _rounded(self, index: Any) -> np.ndarray:
        values = self._values[index]
        return values if self.missing is None else np.nan_to_num(np.rint(values), nan=self.missing)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.clip(self._rounded(index), *self._limits).astype(self.dtype)

    def count_clipped(self) -> int:
        low, high = self._limits
        blocks = map(self._rounded, bands(self.shape, 8))
        return sum(int(np.count_nonzero((block < low) | (block > high))) for block in blocks)
