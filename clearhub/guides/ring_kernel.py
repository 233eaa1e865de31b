"""`spot_evidence._heights_over_ring` in planes, compiled. The array code there is the reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub.arrays.compiling import inlined, kernel

u = np.uint64


def heights_over_ring(
    x: np.ndarray, axes: Sequence[int], half_ring: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    turned = np.moveaxis(x, axes, (-2, -1))
    planes = np.array(turned, order="C").reshape(-1, *turned.shape[-2:])
    reach = int(np.abs(half_ring).max())
    wide = np.pad(planes, [(0, 0), (reach, reach), (reach, reach)], "symmetric")
    heights = np.empty((3, *planes.shape), x.dtype)
    _heights(wide, half_ring @ [wide.shape[2], 1], reach, heights)
    mean, least, greatest = (np.moveaxis(h.reshape(turned.shape), (-2, -1), axes) for h in heights)
    return mean, least, greatest


@inlined
def _less(out: Any, own: Any, factor: Any, others: Any) -> None:
    for i in range(u(len(out))):
        out[i] = own[i] - factor * others[i]


@kernel
def _heights(wide: Any, steps: Any, reach: int, out: Any) -> None:
    """Fill in the three heights. Each of the `steps` leads to one of a pair, in a flat plane."""
    _, count, rows, columns = out.shape
    length = u((rows - 1) * wide.shape[2] + columns)
    middle = reach * wide.shape[2] + reach
    half = wide.dtype.type(0.5)
    for_mean = wide.dtype.type(0.5 / len(steps))
    total = np.empty(length, wide.dtype)
    highest = np.empty(length, wide.dtype)
    lowest = np.empty(length, wide.dtype)
    for number in range(count):
        # The margins between the rows are worked on too, so that each loop is one long run.
        plane = wide[number].reshape(-1)
        for i in range(length):
            pair = plane[u(middle + steps[0]) + i] + plane[u(middle - steps[0]) + i]
            total[i] = pair
            highest[i] = pair
            lowest[i] = pair
        for step in steps[1:]:
            for i in range(length):
                pair = plane[u(middle + step) + i] + plane[u(middle - step) + i]
                total[i] += pair
                highest[i] = max(highest[i], pair)
                lowest[i] = min(lowest[i], pair)
        for row in range(rows):
            start = row * wide.shape[2]
            own = plane[middle + start :]
            _less(out[0, number, row], own, for_mean, total[start:])
            _less(out[1, number, row], own, half, highest[start:])
            _less(out[2, number, row], own, half, lowest[start:])
