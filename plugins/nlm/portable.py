"""Figure 6 in the array API: the path for other devices, and the reference for the kernel."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._arrays import Array, along, namespace
from .._support import DECAY_LIMIT


@dataclass(frozen=True)
class Window:
    """The half widths of a patch and of the search, and the distance of a patch from itself."""

    patch: int
    search: int
    own_distance: float

    @property
    def margin(self) -> int:
        return 2 * self.patch + self.search

    @property
    def own_weight(self) -> float:
        return math.exp(-min(self.own_distance, DECAY_LIMIT))

    def offsets(self) -> Iterator[tuple[int, int]]:
        span = range(-self.search, self.search + 1)
        return (offset for offset in itertools.product(span, span) if offset != (0, 0))


def _view(x: Array, margin: int, offset: tuple[int, int] = (0, 0)) -> Array:
    """Give `x` without its `margin`, moved by an `offset` along Y and X."""
    dy, dx = offset
    height, width = x.shape[-2:]
    return x[..., margin + dy : height - margin + dy, margin + dx : width - margin + dx]


def _patch_sums(x: Array, half: int) -> Array:
    for axis in (-2, -1):
        length = x.shape[axis] - 2 * half
        x = sum(along(x, axis, k, k + length) for k in range(2 * half + 1))
    return x


def _distance(a: Array, b: Array, half: int) -> Array:
    """Give the mean of a·b over the colours and over each patch."""
    return _patch_sums(namespace(a).mean(a * b, axis=0, keepdims=True), half) / (2 * half + 1) ** 2


def _difference(x: Array, window: Window, offset: tuple[int, int]) -> Array:
    return _view(x, window.search) - _view(x, window.search, offset)


def _kernel(distance: Array) -> Array:
    xp = namespace(distance)
    return xp.exp(-xp.minimum(distance, xp.full_like(distance, DECAY_LIMIT)))


def average(y: Array, window: Window, workers: int | None) -> tuple[Array, Array]:
    total = window.own_weight
    weighted = window.own_weight * _view(y, window.margin)
    for offset in window.offsets():
        difference = _difference(y, window, offset)
        weight = _patch_sums(_kernel(_distance(difference, difference, window.patch)), window.patch)
        total = total + weight
        weighted = weighted + weight * _view(y, window.margin, offset)
    return weighted / total, total


def differentiate(
    y: Array, mean: Array, total: Array, d: Array, window: Window, workers: int | None
) -> Array:
    change = window.own_weight * _view(d, window.margin)
    xp = namespace(y)
    for offset in window.offsets():
        difference = _difference(y, window, offset)
        distance = _distance(difference, difference, window.patch)
        phi = _kernel(distance)
        slope = -2 * phi * _distance(difference, _difference(d, window, offset), window.patch)
        slope = xp.where(distance < DECAY_LIMIT, slope, xp.zeros_like(slope))
        change = change + _patch_sums(phi, window.patch) * _view(d, window.margin, offset)
        change = change + _patch_sums(slope, window.patch) * (
            _view(y, window.margin, offset) - mean
        )
    return change / total
