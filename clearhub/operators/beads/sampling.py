"""A stack at other places than its voxels, by one matrix for each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

#: The lobes on each side of Lanczos's window. Fewer would blur a PSF at Nyquist's rate.
_LOBES = 5
#: The places at which a wider pixel is summed.
_NODES = 4


def interpolation(places: np.ndarray, length: int) -> np.ndarray:
    """Give the matrix that reads a line of this `length` at `places`. Off the line it gives 0."""
    taps = np.arange(-_LOBES, length + _LOBES)
    distances = places[:, None] - taps
    weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    is_on_line = (places > -0.51) & (places < length - 0.49)
    weights *= (is_on_line / np.where(is_on_line, weights.sum(axis=1), 1))[:, None]
    # Just past its ends, the line goes on as it ended.
    matrix = weights[:, _LOBES:-_LOBES].copy()
    matrix[:, 0] += weights[:, :_LOBES].sum(axis=1)
    matrix[:, -1] += weights[:, -_LOBES:].sum(axis=1)
    return matrix


def line_through(stack: np.ndarray, voxel: Sequence[Any], axis: int) -> np.ndarray:
    others = (*voxel[:axis], *voxel[axis + 1 :])
    return np.moveaxis(stack, axis, -1)[others]


def transformed(stack: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each axis by its matrix."""
    for matrix in matrices:
        stack = np.tensordot(stack, matrix.astype(stack.dtype), (0, 1))
    return stack


def around(centre: Sequence[float], reach: Sequence[int], shape: Sequence[int]) -> list[np.ndarray]:
    """Give the matrices that cut a box out of a stack, with `centre` on its middle voxel."""
    return [
        interpolation(middle + np.arange(-half, half + 1), length)
        for middle, half, length in zip(centre, reach, shape, strict=True)
    ]


def resampled(kernel: np.ndarray, steps: Sequence[float], are_pixels: Sequence[bool]) -> np.ndarray:
    """Sample a kernel about its index n // 2, at `steps` of its own voxels.

    A camera's pixel sums the light on it, while a slice is a point along Z.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    matrices = []
    for length, step, is_pixel in zip(kernel.shape, steps, are_pixels, strict=True):
        half = int((length - 1) // 2 / step + 1e-6)
        places = length // 2 + step * np.arange(-half, half + 1)
        # Variances add, so a pixel of the side s is one of the side 1 under a box of √(s² − 1).
        width = np.sqrt(max(step**2 - 1, 0)) if is_pixel else 0
        parts = [interpolation(places + width * node / 2, length) for node in nodes]
        matrices.append(np.average(parts, axis=0, weights=weights))
    return transformed(kernel, matrices)
