"""Two functions of `spot_evidence`, compiled. The array code there is the reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clearhub.arrays.compiling import kernel

u = np.uint64


def heights_over_ring(
    x: np.ndarray, axes: Sequence[int], half_ring: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    turned = np.moveaxis(x, axes, (-2, -1))
    planes = np.array(turned, order="C").reshape(-1, *turned.shape[-2:])
    reach = int(np.abs(half_ring).max())
    wide = np.pad(planes, [(0, 0), (reach, reach), (reach, reach)], "symmetric")
    heights = np.empty((3, *planes.shape), x.dtype)
    _heights(wide, tuple((half_ring @ [wide.shape[2], 1]).tolist()), reach, heights)
    mean, least, greatest = (np.moveaxis(h.reshape(turned.shape), (-2, -1), axes) for h in heights)
    return mean, least, greatest


@kernel
def _heights(wide: Any, steps: Any, reach: int, out: Any) -> None:
    """Fill in the three heights. Each of the `steps` leads to one of a pair, in a flat plane.

    They are a tuple, so that the loop over them is unrolled and that over a row is vectorised.
    """
    _, count, rows, columns = out.shape
    half = wide.dtype.type(0.5)
    for_mean = wide.dtype.type(0.5 / len(steps))
    # The compiler can tell that these overlap no input.
    mean = np.empty(columns, wide.dtype)
    highest = np.empty(columns, wide.dtype)
    lowest = np.empty(columns, wide.dtype)
    for number in range(count):
        plane = wide[number].reshape(-1)
        for row in range(rows):
            start = (row + reach) * wide.shape[2] + reach
            for i in range(u(columns)):
                total = plane[u(start + steps[0]) + i] + plane[u(start - steps[0]) + i]
                high = total
                low = total
                for k in range(1, len(steps)):
                    pair = plane[u(start + steps[k]) + i] + plane[u(start - steps[k]) + i]
                    total += pair
                    high = max(high, pair)
                    low = min(low, pair)
                mean[i] = for_mean * total
                highest[i] = half * high
                lowest[i] = half * low
            for i in range(u(columns)):
                own = plane[u(start) + i]
                out[0, number, row, i] = own - mean[i]
                out[1, number, row, i] = own - highest[i]
                out[2, number, row, i] = own - lowest[i]


def score_of_peak(
    left: np.ndarray, others: list[np.ndarray], limits: tuple[float, float, float]
) -> np.ndarray:
    score = np.empty(left.shape, left.dtype)
    # The kernel takes arrays of one type: flat, contiguous and read-only.
    images = [np.broadcast_to(x, left.shape) for x in (left, *others)]
    flat = [np.ascontiguousarray(x, left.dtype).reshape(-1) for x in images]
    for x in flat:
        x.flags.writeable = False
    _scores(tuple(flat), np.array(limits, left.dtype), score.reshape(-1))
    return score


@kernel
def _scores(images: Any, limits: Any, out: Any) -> None:
    left, kept, noise, least_of_data, greatest_of_data, least, greatest = images
    spread, on_a_line, most_over_drop = limits
    one = out.dtype.type(1)
    half = out.dtype.type(0.5)
    for i in range(u(len(out))):
        inverse_noise = one / noise[i]
        to_score = -inverse_noise if left[i] < 0 else inverse_noise
        drop_score = min(to_score * least_of_data[i], to_score * greatest_of_data[i])
        peak_score = min(to_score * least[i], to_score * greatest[i])
        over_peak = min(max(to_score * kept[i] - peak_score, -spread), spread)
        unsure = min((greatest[i] - least[i]) * inverse_noise * half, on_a_line)
        score = to_score * left[i] + peak_score + over_peak - unsure
        out[i] = min(score, most_over_drop * drop_score)
