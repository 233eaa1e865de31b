"""Total variation's iteration on a GPU: its state, and the tiles of its kernel."""

import functools
import math
from pathlib import Path

import numpy as np

import clearhub

from .._analysis import Gradient
from .._arrays import Array, from_planes, like, namespace, to_planes
from .._backends import kernels
from . import portable
from .iteration import Follow, Iteration, Model, affordable, margin

_SOURCE = Path(__file__).with_name("steps.cu")
#: With more colours a tile would be mostly rim.
_MOST_COLOURS = 4
#: The pixels and the threads of a tile, at most. Its rim is this share of its shortest side.
_TILE, _THREADS, _RIM, _MOST_STEPS = 2048, 512, 1 / 8, 32

duals = portable.duals


def iteration(model: Model, y: Array, d: Array | None, follow: Follow) -> Iteration:
    gradient = model.analysis
    assert isinstance(gradient, Gradient)
    covered = model.operator is None or isinstance(model.operator, clearhub.Mask)
    covered = covered and to_planes(y, gradient.colour).shape[0] <= _MOST_COLOURS
    return (CudaIteration if covered else portable.iteration)(model, y, d, follow)


def _sides(axes: int, bytes_per_pixel: int) -> list[int]:
    """Give a tile's sides from X on: powers of two, for which two buffers fit in shared memory."""
    bits = min(_TILE, kernels.SHARED_BYTES // 2 // bytes_per_pixel).bit_length() - 1
    return [2 ** (bits // axes + bits % axes), *[2 ** (bits // axes)] * (axes - 1)]


class CudaIteration:
    """The same arithmetic as `PortableIteration`, for a gradient with no operator or a mask."""

    stretch = 192

    def __init__(self, model: Model, y: Array, d: Array | None, follow: Follow) -> None:
        gradient = model.analysis
        assert isinstance(gradient, Gradient)
        xp, axes, self._colour = namespace(y), len(gradient.axes), gradient.colour
        self.affordable, mask = affordable(y), model.operator
        data = [to_planes(each, self._colour) for each in (y, d) if each is not None]
        self._data = self._known = xp.stack(data)
        self._state = xp.zeros((2 + axes, *self._data.shape), dtype=y.dtype, device=y.device)
        if mask is None:
            self._state[:2] = self._data
        else:
            self._known = to_planes(mask.forward(xp.ones_like(y)), self._colour)
            self._data = self._data * self._known

        colours, lengths = data[0].shape[0], data[0].shape[-axes:]
        sides = _sides(axes, len(data) * colours * y.itemsize)
        self._steps = min(max(int(_RIM * min(sides)), 1), _MOST_STEPS)
        threads = min(math.prod(sides), _THREADS)
        images = math.prod(data[0].shape[1:-axes])
        cores = (side - 2 * self._steps for side in sides)
        blocks = images * math.prod(map(kernels.blocks_for, lengths[::-1], cores))
        self._facts = (
            *(images, *(1, 1, *lengths)[-3:], *(*gradient.weights[::-1], 0.0, 0.0)[:3]),
            *(1 + margin(y), follow == "covariant"),
        )
        constants = dict(zip(("WIDE", "TALL", "THICK"), (*sides, 1, 1), strict=False))
        constants |= {"SEQUENCES": len(data), "COLOURS": colours, "AXES": axes}
        constants |= {"STEPS": self._steps, "THREADS": threads}
        constants |= {"GROUPED": model.grouped, "MASKED": mask is not None}
        self._launch = functools.partial(
            kernels.launch, _SOURCE, "steps", blocks, threads, **constants
        )

    def advance(self, schedule: np.ndarray) -> None:
        rows, other = like(schedule, self._data), kernels.empty(self._state.shape, self._state)
        for first in range(0, len(schedule), self._steps):
            count = min(self._steps, len(schedule) - first)
            arguments = self._state, other, self._data, self._known, rows, first, count
            self._launch(*arguments, *self._facts)
            self._state, other = other, self._state

    def image(self, sequence: int) -> Array:
        image = from_planes(self._state[0, sequence], self._colour)
        return namespace(image).asarray(image, copy=True)

    def dual(self) -> Array:
        return namespace(self._state).concat([*self._state[2:, 0]][::-1], axis=0)
