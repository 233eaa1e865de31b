"""The filters of `averages` along one axis, compiled. Their array code there is the reference.

A line is copied with its margins into a buffer that stays in the cache. Along any axis but the
last, many lines lie side by side in it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub.arrays.compiling import inlined, kernel

#: What is made of the values along a line.
PAIR_MEANS, WEIGHTED_SUM, GREATEST, LEAST = range(4)
#: The lines that lie side by side.
_LINES = 32

u = np.uint64


def filtered(
    x: np.ndarray, axis: int, how: int, numbers: Sequence[float], margin: int, *, mirror: bool
) -> np.ndarray:
    """Filter along an axis. The `numbers` are the gaps of `PAIR_MEANS`, or the weights."""
    length = x.shape[axis]
    places = _places(length, margin, mirror)
    lines = np.ascontiguousarray(x).reshape(math.prod(x.shape[:axis]), -1)
    lines.flags.writeable = False  # So it is compiled once, whatever the caller's array allows.
    out = np.empty(lines.shape, x.dtype)
    _filter(lines, length, places, how, np.array(numbers, x.dtype), out)
    return out.reshape(x.shape)


@functools.lru_cache(256)
def _places(length: int, margin: int, mirror: bool) -> np.ndarray:
    inside = np.arange(length)
    return np.pad(inside, margin, "symmetric") if mirror else np.pad(inside + 1, margin) - 1


@inlined
def _pair_means(line: Any, out: Any, count: Any, shift: Any) -> None:
    half = line.dtype.type(0.5)
    for i in range(count):
        out[i] = half * (line[i] + line[i + shift])


@inlined
def _combined(line: Any, out: Any, count: Any, stride: Any, how: int, weights: Any) -> None:
    first = weights[0]
    for i in range(count):
        out[i] = first * line[i]
    for tap in range(1, len(weights)):
        shift = u(tap) * stride
        weight = weights[tap]
        if how == WEIGHTED_SUM:
            for i in range(count):
                out[i] += weight * line[i + shift]
        elif how == GREATEST:
            for i in range(count):
                out[i] = max(out[i], line[i + shift])
        else:
            for i in range(count):
                out[i] = min(out[i], line[i + shift])


@inlined
def _fetch(line: Any, source: Any, length: int, places: Any, step: Any, width: Any) -> None:
    """Copy `width` lines with their margins. A place of −1 stands for 0."""
    margin = (len(places) - length) // 2
    if step == 1:
        for i in range(u(length)):
            line[u(margin) + i] = source[i]
        for start in (u(0), u(margin + length)):
            for i in range(start, start + u(margin)):
                line[i] = source[u(places[i])] if places[i] >= 0 else 0
        return
    for number in range(len(places)):
        target = u(number) * width
        if places[number] < 0:
            for i in range(width):
                line[target + i] = 0
        else:
            start = u(places[number]) * step
            for i in range(width):
                line[target + i] = source[start + i]


@kernel
def _filter(x: Any, length: int, places: Any, how: int, numbers: Any, out: Any) -> None:
    """Filter each row of `x`, which holds the axis and all later ones."""
    step = u(x.shape[1] // length)
    line = np.empty(len(places) * _LINES, x.dtype)
    spare = np.empty_like(line)
    for row in range(len(x)):
        for first in range(0, int(step), _LINES):
            width = u(min(_LINES, int(step) - first))
            _fetch(line, x[row, first:], length, places, step, width)
            if how == PAIR_MEANS:
                count = u(len(places)) * width
                for gap in numbers:
                    count -= u(gap) * width
                    _pair_means(line, spare, count, u(gap) * width)
                    line, spare = spare, line
                result = line
            else:
                _combined(line, spare, u(length) * width, width, how, numbers)
                result = spare
            target = out[row, first:]
            if width == step:
                for i in range(u(length) * width):
                    target[i] = result[i]
                continue
            for place in range(u(length)):
                for i in range(width):
                    target[place * step + i] = result[place * width + i]
