"""Total variation's iteration on a GPU: its state, and the tiles of its kernel."""

import functools
import math
from pathlib import Path

import numpy as np

import clearhub

from .._analysis import Gradient
from .._arrays import Array, from_planes, kernels, like, namespace, to_planes
from . import portable
from .iteration import Follow, Iteration, Model, affordable, margin

_SOURCE = Path(__file__).with_name("steps.cu")
#: With more colours a tile would be mostly rim.
_MOST_COLOURS = 4
#: The most pixels of a tile.
_TILE = 2048
#: The most threads of a tile.
_THREADS = 512
#: A tile's rim is this share of its shortest side. A launch takes one step for each pixel of it.
_RIM = 1 / 8
#: The most steps of one launch.
_MOST_STEPS = 32

duals = portable.duals


def iteration(model: Model, y: Array, d: Array | None, follow: Follow) -> Iteration:
    gradient = model.analysis
    assert isinstance(gradient, Gradient)
    is_pixelwise = model.operator is None or isinstance(model.operator, clearhub.Mask)
    if is_pixelwise and to_planes(y, gradient.colour).shape[0] <= _MOST_COLOURS:
        return CudaIteration(model, y, d, follow)
    return portable.iteration(model, y, d, follow)


def _sides(axes: int, bytes_per_pixel: int) -> list[int]:
    """Give a tile's sides from X on: powers of two, for which two buffers fit in shared memory."""
    pixels = min(_TILE, kernels.SHARED_BYTES // 2 // bytes_per_pixel)
    bits_per_axis, spare_bits = divmod(pixels.bit_length() - 1, axes)
    sides = [2**bits_per_axis] * axes
    sides[0] *= 2**spare_bits
    return sides


class CudaIteration:
    """The same arithmetic as `PortableIteration`, for a gradient with no operator or a mask."""

    stretch = 192

    def __init__(self, model: Model, y: Array, d: Array | None, follow: Follow) -> None:
        gradient = model.analysis
        assert isinstance(gradient, Gradient)
        xp = namespace(y)
        axes = len(gradient.axes)
        self._colour = gradient.colour
        self.affordable = affordable(y)
        mask = model.operator
        data = [to_planes(image, self._colour) for image in (y, d) if image is not None]
        self._data = xp.stack(data)
        # The image, its leap ahead, and the dual for each direction from X on.
        self._state = xp.zeros((2 + axes, *self._data.shape), dtype=y.dtype, device=y.device)
        if mask is None:
            self._known = self._data  # The kernel does not read it.
            self._state[:2] = self._data
        else:
            self._known = to_planes(mask.forward(xp.ones_like(y)), self._colour)
            self._data = self._data * self._known

        colours = data[0].shape[0]
        lengths = data[0].shape[-axes:]
        sides = _sides(axes, len(data) * colours * y.itemsize)
        self._steps = min(max(int(_RIM * min(sides)), 1), _MOST_STEPS)
        threads = min(math.prod(sides), _THREADS)
        images = math.prod(data[0].shape[1:-axes])
        cores = (side - 2 * self._steps for side in sides)
        blocks = images * math.prod(map(kernels.blocks_for, lengths[::-1], cores))
        # The kernel always takes three axes.
        lengths_zyx = (1, 1, *lengths)[-3:]
        weights_xyz = (*gradient.weights[::-1], 0.0, 0.0)[:3]
        wide, tall, thick = (*sides, 1, 1)[:3]
        self._facts = (images, *lengths_zyx, *weights_xyz, 1 + margin(y), follow == "covariant")
        self._launch = functools.partial(
            kernels.launch,
            _SOURCE,
            "steps",
            blocks,
            threads,
            WIDE=wide,
            TALL=tall,
            THICK=thick,
            SEQUENCES=len(data),
            COLOURS=colours,
            AXES=axes,
            STEPS=self._steps,
            THREADS=threads,
            GROUPED=model.grouped,
            MASKED=mask is not None,
        )

    def advance(self, schedule: np.ndarray) -> None:
        rows = like(schedule, self._data)
        other = kernels.empty(self._state.shape, self._state)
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
