"""The compiled iteration for total variation: its memory, and its split among threads."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

import clearhub

from .._analysis import Gradient
from .._arrays import from_planes, to_planes
from .._compiled import aligned, in_threads, thread_count
from . import portable
from .iteration import SOLUTION, Duals, Follow, Iteration, Model, affordable, margin
from .split_kernel import CompiledDuals
from .tv_kernel import PAD, sweep

#: The rows that a sweep works on at one time should fit in so many bytes of cache.
_CACHE_BYTES = 600_000
#: With less work than this for each thread, handing it over costs more than it saves.
_LEAST_WORK = 150_000

#: The rows of a `sweep`: the first, its slope, the end, and its slope.
Span = tuple[int, int, int, int]


def iteration(model: Model, y: np.ndarray, d: np.ndarray | None, follow: Follow) -> Iteration:
    if model.operator is None or isinstance(model.operator, clearhub.Mask):
        return CompiledIteration(model, y, d, follow)
    return portable.iteration(model, y, d, follow)


def duals(model: Model, x: np.ndarray, sequences: int, follow: Follow, radius: Any) -> Duals:
    if model.grouped:
        return CompiledDuals(model, x, sequences, follow, radius)
    return portable.duals(model, x, sequences, follow, radius)


class CompiledIteration:
    """The same arithmetic as `PortableIteration`, for a gradient with no operator or a mask."""

    stretch = 192

    def __init__(self, model: Model, y: np.ndarray, d: np.ndarray | None, follow: Follow) -> None:
        gradient = model.analysis
        assert isinstance(gradient, Gradient)
        self._gradient = gradient
        self._shape = y.shape
        self._workers = model.workers
        self.affordable = affordable(y)
        real = y.dtype.type
        # Along X, Y and Z. An axis that the image lacks has the weight 0.
        self._weights = tuple(map(real, [*gradient.weights[::-1], 0, 0][:3]))
        self._rule = (model.grouped, real(1 + margin(y)), real(follow == "covariant"))

        # A tangent along y itself shares its data.
        images = [y] if d is None or d is y else [y, d]
        *outer_shape, width = self._laid_out(y).shape
        shape = (*outer_shape, PAD * (math.ceil(width / PAD) + 2))
        self._columns = slice(PAD, PAD + width)
        data = aligned((len(images), *shape), real)
        for target, image in zip(data, images, strict=True):
            target[..., self._columns] = self._laid_out(image)
        inside = aligned(shape[-1:], real)
        inside[PAD : PAD + width - 1] = 1

        sequences = 1 if d is None else 2
        x = aligned((sequences, *shape), real)
        leap = aligned((sequences, *shape), real)
        if model.operator is None:
            known = np.zeros((1, 1, 1, 0), np.uint8)
            x[:] = data
            leap[:] = data
        else:
            known = np.zeros(shape, np.uint8)
            known[..., self._columns] = self._laid_out(model.operator.forward(np.ones_like(y)))
            data *= known
        dual = aligned((sequences, len(gradient.axes), *shape), real)
        self._x = x
        self._dual = dual
        self._state = (x, leap, dual, data, known, inside)

    def _laid_out(self, image: np.ndarray) -> np.ndarray:
        """View an image with the kernel's axes: (Y, colour, Z, X)."""
        image = to_planes(image, self._gradient.colour)
        image = image.reshape(len(image), *[1] * (4 - image.ndim), *image.shape[1:])
        return image.transpose(2, 0, 1, 3)

    def advance(self, schedule: np.ndarray) -> None:
        x = self._x
        rows = x.shape[1]
        row_bytes = (3 * x.nbytes + self._dual.nbytes) // rows
        depth = min(max(_CACHE_BYTES // row_bytes, 8), 32)  # The iterations in one sweep.
        work = x[0].size * min(depth, len(schedule))
        strips = min(thread_count(self._workers), rows // (2 * depth + 2), work // _LEAST_WORK)
        trapezoids, seams = _spans(rows, max(strips, 1))
        for part in np.array_split(schedule.astype(x.dtype), math.ceil(len(schedule) / depth)):
            self._sweep_all(part, trapezoids)
            self._sweep_all(part, seams)

    def _sweep_all(self, schedule: np.ndarray, spans: list[Span]) -> None:
        def sweep_span(span: Span) -> None:
            scratch = aligned((4, self._x.shape[-1]), self._x.dtype)
            sweep(self._state, self._weights, self._rule, schedule, span, scratch)

        in_threads(sweep_span, spans, self._workers)

    def image(self, sequence: int) -> np.ndarray:
        image = self._x[sequence, ..., self._columns].transpose(1, 2, 0, 3)
        space = [self._shape[axis] for axis in self._gradient.axes]
        return from_planes(image.reshape(-1, *space), self._gradient.colour).copy()

    def dual(self) -> np.ndarray:
        space = [self._shape[axis] for axis in self._gradient.axes]
        # The kernel's directions start with X, and those of Γx end with it.
        dual = self._dual[SOLUTION, ::-1, ..., self._columns].transpose(0, 2, 3, 1, 4)
        return dual.reshape(-1, *space).copy()


def _spans(rows: int, strips: int) -> tuple[list[Span], list[Span]]:
    """Give each strip's trapezoid, and the triangles that then remain at the seams between them."""
    edges = [rows * k // strips for k in range(strips + 1)]
    trapezoids = []
    for top, end in pairwise(edges):
        top_slope = 1 if top > 0 else 0
        end_slope = -1 if end < rows else 0
        trapezoids.append((top, top_slope, end + end_slope, end_slope))
    seams = [(edge - 1, -1, edge, 1) for edge in edges[1:-1]]
    return trapezoids, seams
