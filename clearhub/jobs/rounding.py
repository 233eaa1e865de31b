"""A result in its input's own type, with its light kept."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.arrays import Index
from clearhub.io import LazyArray
from clearhub.io.lazy import bands
from clearhub.noise.description import typical
from clearhub.result import Result
from clearhub.tiling import Layout

#: Plain rounding may change the light of a channel or a colour by this share.
_TOLERATED = 0.01


def dark_levels(result: Result, layout: Layout) -> np.ndarray:
    """Give the level without light, as (channels, colours): the noise's offset, or else 0."""
    lengths = layout.lengths
    levels = np.zeros((lengths.get("C", 1), lengths.get("S", 1)))
    for channel, noise in enumerate(result.noise if "C" in lengths else [result.noise]):
        if isinstance(noise, tuple):
            levels[channel, : len(noise)] = [typical(colour_noise).offset for colour_noise in noise]
        elif noise is not None:
            levels[channel] = typical(noise).offset
    return levels


@dataclass(frozen=True)
class Rounding:
    """How images of this `layout` become `dtype`. NaN becomes `missing`."""

    layout: Layout
    dtype: np.dtype[Any]
    missing: float | None
    seed: int
    dark_levels: np.ndarray

    def of(self, values: Any) -> "Rounded":
        """Round to the nearest, but at random where that would change the light."""
        darkness = self.dark_levels.ravel()
        if self.dtype.kind == "f":
            return Rounded(values, self, np.zeros(darkness.size, bool))
        light = np.zeros(darkness.size)
        change = np.zeros(darkness.size)
        for index in bands(values.shape, 32):
            part = np.asarray(values[index], np.float64)
            groups = np.broadcast_to(self.groups(index), part.shape).ravel()
            part = part.ravel()
            light += np.bincount(groups, np.nan_to_num(part - darkness[groups]), darkness.size)
            change += np.bincount(groups, np.nan_to_num(np.rint(part) - part), darkness.size)
        return Rounded(values, self, np.abs(change) > _TOLERATED * np.abs(light))

    def groups(self, index: Index) -> np.ndarray:
        """Number each value of a part by its channel and colour, in the order of `dark_levels`."""
        strides = {"C": self.dark_levels.shape[1], "S": 1}
        return self._offsets(index, [strides.get(letter, 0) for letter in self.layout.axes])

    def thresholds(self, index: Index) -> np.ndarray:
        """Draw a number from 0 to 1 for each value of a part. Only its position decides that."""
        shape = self.layout.shape
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        positions = self._offsets(index, strides).astype(np.uint64)
        # SplitMix64 (Steele, Lea and Flood 2014), whose n-th output is a hash of n.
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64)
        bits = key + positions.ravel() * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return ((bits >> np.uint64(11)) / 2.0**53).reshape(positions.shape)

    def _offsets(self, index: Index, strides: list[int]) -> np.ndarray:
        """Give Σ stride·position over the axes, for each value of a part."""
        shape = self.layout.shape
        total = np.zeros((), np.int64)
        for positions, stride in zip(np.indices(shape, sparse=True), strides, strict=True):
            if stride:
                total = total + stride * np.broadcast_to(positions, shape)[index]
        return total


class Rounded(LazyArray):
    """Values that are rounded and clipped as they are read. Some groups are rounded `at_random`."""

    def __init__(self, values: Any, rounding: Rounding, at_random: np.ndarray) -> None:
        dtype = rounding.dtype
        super().__init__(values.shape, dtype)
        self._values = values
        self._rounding = rounding
        self._at_random = at_random
        self._limits = _limits_of(dtype)
        #: What NaN becomes. A float keeps it.
        self.missing: float | None = None
        if dtype.kind != "f":
            low, high = self._limits
            fits = rounding.missing is not None and low <= rounding.missing <= high
            self.missing = rounding.missing if fits else 0.0

    @property
    def is_random(self) -> bool:
        return bool(self._at_random.any())

    def _nearest(self, values: np.ndarray) -> np.ndarray:
        if self.missing is None:
            return values
        return np.nan_to_num(np.rint(values), nan=self.missing)

    def __getitem__(self, index: Any) -> np.ndarray:
        values = self._values[index]
        if self.is_random:
            # A value goes up with the probability of its fraction, so that its mean is itself.
            below = np.floor(values)
            drawn = below + (values - below > self._rounding.thresholds(index))
            values = np.where(self._at_random[self._rounding.groups(index)], drawn, values)
        return np.clip(self._nearest(values), *self._limits).astype(self.dtype)

    def count_clipped(self) -> int:
        low, high = self._limits
        parts = (self._nearest(self._values[index]) for index in bands(self.shape, 8))
        return sum(int(np.count_nonzero((part < low) | (part > high))) for part in parts)


def _limits_of(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Give the least and the greatest float that a type can hold."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    if dtype.kind == "b":
        return 0, 1
    limits = np.iinfo(dtype)
    if float(limits.max) == limits.max:
        return limits.min, limits.max
    # The greatest 64-bit integer has no float, and would round up out of the range.
    return limits.min, float(np.nextafter(float(limits.max), 0))
