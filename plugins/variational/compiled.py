"""The compiled iteration for total variation: its memory, and its split among threads."""

from itertools import pairwise
from typing import Any

import numpy as np

import clearhub

from .._analysis import Gradient
from .._arrays import from_planes, to_planes
from .._compiled import aligned, in_threads, thread_count
from . import portable
from .iteration import Duals, Follow, Iteration, Model, affordable, margin
from .split_kernel import CompiledDuals
from .tv_kernel import PAD, sweep

_CACHE_BYTES = 600_000
# With less work than this for each thread, handing it over costs more than it saves.
_LEAST_WORK = 150_000


def iteration(model: Model, y: np.ndarray, d: np.ndarray | None, follow: Follow) -> Iteration:
    covered = model.operator is None or isinstance(model.operator, clearhub.Mask)
    return (CompiledIteration if covered else portable.iteration)(model, y, d, follow)


def duals(model: Model, x: np.ndarray, sequences: int, follow: Follow, radius: Any) -> Duals:
    return (CompiledDuals if model.grouped else portable.duals)(model, x, sequences, follow, radius)


class CompiledIteration:
    """The same arithmetic as `PortableIteration`, for a gradient with no operator or a mask."""

    stretch = 192

    def __init__(self, model: Model, y: np.ndarray, d: np.ndarray | None, follow: Follow) -> None:
        gradient = model.analysis
        assert isinstance(gradient, Gradient)
        self._gradient, self._shape, self._workers = gradient, y.shape, model.workers
        self.affordable = affordable(y)
        real, space = y.dtype.type, len(gradient.axes)
        self._weights = tuple(map(real, [*gradient.weights[::-1], 0, 0][:3]))
        self._rule = model.grouped, real(1 + margin(y)), real(follow == "covariant")
        laid = [self._laid_out(each) for each in ([y] if d is None or d is y else [y, d])]
        width, sequences = laid[0].shape[-1], 1 if d is None else 2
        shape = (*laid[0].shape[:-1], PAD * (-(-width // PAD) + 2))
        self._columns = slice(PAD, PAD + width)
        data, inside = aligned((len(laid), *shape), real), aligned(shape[-1:], real)
        for target, image in zip(data, laid, strict=True):
            target[..., self._columns] = image
        inside[PAD : PAD + width - 1] = 1
        x, leap = aligned((sequences, *shape), real), aligned((sequences, *shape), real)
        known = np.zeros((1, 1, 1, 0), np.uint8)
        if model.operator is None:
            x[:] = leap[:] = data
        else:
            known = np.zeros(shape, np.uint8)
            known[..., self._columns] = self._laid_out(model.operator.forward(np.ones_like(y)))
            data *= known
        self._state = x, leap, aligned((sequences, space, *shape), real), data, known, inside

    def _laid_out(self, image: np.ndarray) -> np.ndarray:
        image = to_planes(image, self._gradient.colour)
        image = image.reshape(len(image), *[1] * (4 - image.ndim), *image.shape[1:])
        return image.transpose(2, 0, 1, 3)

    def advance(self, schedule: np.ndarray) -> None:
        x, _, dual, *_ = self._state
        rows = x.shape[1]
        row_bytes = (3 * x.nbytes + dual.nbytes) // rows
        depth = min(max(_CACHE_BYTES // row_bytes, 8), 32)
        work = x[0].size * min(depth, len(schedule))
        strips = max(
            min(thread_count(self._workers), rows // (2 * depth + 2), work // _LEAST_WORK), 1
        )
        edges = [rows * k // strips for k in range(strips + 1)]
        trapezoids = [
            (top, int(top > 0), end - (end < rows), -int(end < rows))
            for top, end in pairwise(edges)
        ]
        seams = [(edge - 1, -1, edge, 1) for edge in edges[1:-1]]
        for part in np.array_split(schedule.astype(x.dtype), -(-len(schedule) // depth)):
            self._sweep_all(part, trapezoids)
            self._sweep_all(part, seams)

    def _sweep_all(self, schedule: np.ndarray, spans: list[Any]) -> None:
        x = self._state[0]

        def one(span: tuple[int, ...]) -> None:
            scratch = aligned((4, x.shape[-1]), x.dtype)
            sweep(self._state, self._weights, self._rule, schedule, span, scratch)

        in_threads(one, spans, self._workers)

    def image(self, sequence: int) -> np.ndarray:
        image = self._state[0][sequence, ..., self._columns].transpose(1, 2, 0, 3)
        space = [self._shape[axis] for axis in self._gradient.axes]
        return from_planes(image.reshape(-1, *space), self._gradient.colour).copy()

    def dual(self) -> np.ndarray:
        space = [self._shape[axis] for axis in self._gradient.axes]
        return (
            self._state[2][0, ::-1, ..., self._columns]
            .transpose(0, 2, 3, 1, 4)
            .reshape(-1, *space)
            .copy()
        )
