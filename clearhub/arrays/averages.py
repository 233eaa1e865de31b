"""Averages and other filters over neighbourhoods, in any array library."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import array_api_compat as compat
import numpy as np

from clearhub.arrays import Array, along, has_kernels, kernels, namespace, zeros

#: A neighbourhood's radius, over an image's, by the number of spatial axes.
_RADIUS = {1: 4.0, 2: 1.0}
#: With fewer values than this, a kernel saves less time than it takes to load numba.
_LEAST_COMPILED = 2**15


def is_worth_compiling(x: Array) -> bool:
    """Say whether a compiled kernel takes this array. Others get the array code."""
    is_real = isinstance(x, np.ndarray) and x.dtype in (np.float32, np.float64)
    return is_real and x.size >= _LEAST_COMPILED


def local_mean(x: Array, radii: Sequence[int], *, flat: bool = False) -> Array:
    """Average under a triangle that falls to 0 at each axis's radius, a power of two; or a box.

    Edges are mirrored, so the total stays. Unlike a running sum, it carries no rounding along.
    """
    for axis, radius in enumerate(radii):
        if radius == 1 or x.shape[axis] == 1:
            continue
        doubling = [2**k for k in range(radius.bit_length() - 1)]
        gaps = [1, *doubling, radius] if flat else doubling * 2
        if has_kernels(x):
            x = _averaged_on_gpu(x, axis, _taps(*gaps))
            continue
        if is_worth_compiling(x):
            from clearhub.arrays.line_filters import PAIR_MEANS, filtered

            x = filtered(x, axis % x.ndim, PAIR_MEANS, gaps, sum(gaps) // 2, mirror=True)
            continue
        x = mirrored(x, axis, sum(gaps) // 2)
        for gap in gaps:
            x = along(x, axis, gap, None) + along(x, axis, 0, -gap)
        x *= 0.5 ** len(gaps)
    return x


def around(x: Array, axes: Sequence[int], radius: int, *, flat: bool = False) -> Array:
    """Give the `local_mean` within one radius along these axes."""
    return local_mean(x, [radius if axis in axes else 1 for axis in range(x.ndim)], flat=flat)


def mirrored(x: Array, axis: int, width: int) -> Array:
    """Extend an axis by its mirror images."""
    xp = namespace(x)
    places = np.pad(np.arange(x.shape[axis]), width, mode="symmetric")
    return xp.take(x, xp.asarray(places, device=compat.device(x)), axis=axis)


@functools.cache
def _taps(*gaps: int) -> tuple[float, ...]:
    """Give the one filter that averages pairs at all these gaps."""
    taps = np.ones(1)
    for gap in gaps:
        taps = np.convolve(taps, np.r_[0.5, np.zeros(gap - 1), 0.5])
    return tuple(taps)


def _averaged_on_gpu(x: Array, axis: int, taps: tuple[float, ...]) -> Array:
    out = kernels.empty(x.shape, x)
    blocks = kernels.blocks_for(math.prod(x.shape))
    shape = math.prod(x.shape[:axis]), x.shape[axis], math.prod(x.shape[axis + 1 :])
    how = Path(__file__).with_suffix(".cu"), "average", blocks, kernels.THREADS
    kernels.launch(*how, x, *shape, out, TAPS=taps)
    return out


def smoothed(
    x: Array, radius: int, apart: Sequence[int | None], spacing: Sequence[float] | None = None
) -> Array:
    """Average along all axes but those `apart`, within what in a plane of squares is `radius`."""
    space = [axis for axis in range(x.ndim) if not {axis, axis - x.ndim} & {*apart}]
    radii = [1] * x.ndim
    for axis, length in zip(space, [*(spacing or ()), *[1.0] * x.ndim], strict=False):
        radii[axis] = 2 ** max(round(math.log2(radius * _RADIUS.get(len(space), 0.5) / length)), 0)
    return local_mean(x, radii)


def floored(x: Array, floor: float, mean: Callable[[Array, int], Array]) -> Array:
    """Lift what is below `floor`, and take that light from its neighbourhood's `mean`."""
    xp = namespace(x)
    if not bool(xp.any(x < floor)):
        return x
    zero = xp.zeros_like(x)
    tiny = float(xp.finfo(x.dtype).smallest_normal) ** 0.8
    light = xp.maximum(x - floor, zero)
    debt = light - (x - floor)
    for radius in (4, 16):
        around = mean(light, radius)
        payable = xp.maximum(around, mean(debt, radius)) + tiny
        taken = light * xp.minimum(mean(debt / payable, radius), zero + 1)
        light = light - taken
        debt = debt * (1 - around / payable)
    return xp.maximum(light + floor, zero + floor)


def cell_means(x: Array, cells: Sequence[int]) -> Array:
    """Average over the cells of a grid, which have these sides. A ragged edge is cut off."""
    xp = namespace(x)
    means = in_cells(x, cells)
    for axis in range(x.ndim, 0, -1):
        means = xp.mean(means, axis=2 * axis - 1)
    return means


def in_cells(x: Array, cells: Sequence[int]) -> Array:
    """Split each axis in two: which cell, and where in it. A ragged edge is cut off."""
    sides = [min(cell, n) for cell, n in zip(cells, x.shape, strict=True)]
    x = x[tuple(slice(0, n - n % side) for n, side in zip(x.shape, sides, strict=True))]
    shape = tuple(m for n, side in zip(x.shape, sides, strict=True) for m in (n // side, side))
    return namespace(x).reshape(x, shape)


# Filters over a few neighbours. Beyond its edges an image is 0, unless it is mirrored.


def padded(x: Array, axis: int, width: int) -> Array:
    edge = zeros((*x.shape[:axis], width, *x.shape[axis + 1 :]), x)
    return namespace(x).concat([edge, x, edge], axis=axis)


def shifted(
    x: Array, axes: Sequence[int], offsets: Sequence[Sequence[int]], *, mirror: bool = False
) -> Iterator[Array]:
    """Give, for each offset along these axes, the image of every pixel's neighbour there."""
    reach = max(abs(step) for offset in offsets for step in offset)
    shape = x.shape
    for axis in axes:
        x = (mirrored if mirror else padded)(x, axis, reach)
    for offset in offsets:
        view = x
        for axis, step in zip(axes, offset, strict=True):
            view = along(view, axis, reach + step, reach + step + shape[axis])
        yield view


def convolved(x: Array, axes: Sequence[int], taps: Sequence[float]) -> Array:
    """Convolve along each of these axes with the same symmetric `taps`."""
    reach = len(taps) // 2
    for axis in axes if reach else ():
        if is_worth_compiling(x):
            from clearhub.arrays.line_filters import WEIGHTED_SUM, filtered

            x = filtered(x, axis % x.ndim, WEIGHTED_SUM, taps, reach, mirror=False)
            continue
        views = list(shifted(x, [axis], [[n] for n in range(-reach, reach + 1)]))
        x = float(taps[reach]) * views[reach]
        for n in range(reach):
            pair = views[n] + views[-1 - n]
            pair *= float(taps[n])
            x += pair
    return x


def gathered(
    x: Array, axes: Sequence[int], reach: int, how: Callable[..., Array], *, mirror: bool = False
) -> Array:
    """Combine the values in a box around each pixel, such as by ``xp.add`` or ``xp.maximum``."""
    for axis in axes:
        if is_worth_compiling(x) and how in (np.add, np.maximum, np.minimum):
            from clearhub.arrays.line_filters import GREATEST, LEAST, WEIGHTED_SUM, filtered

            kind = {np.add: WEIGHTED_SUM, np.maximum: GREATEST, np.minimum: LEAST}[how]
            x = filtered(x, axis % x.ndim, kind, [1] * (2 * reach + 1), reach, mirror=mirror)
            continue
        offsets = [[n] for n in range(-reach, reach + 1)]
        x = functools.reduce(how, shifted(x, [axis], offsets, mirror=mirror))
    return x
