"""Padding an image, or cutting it into windows, for a network that cannot take it as it is."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np


def padded_sizes(lengths: Sequence[int]) -> list[tuple[int, ...]]:
    """Give the sizes to try on a network that pools: as it is, then multiples of 2, 4, ... 128."""
    return list(dict.fromkeys(tuple(-(-n // 2**k) * 2**k for n in lengths) for k in range(8)))


def in_windows(
    function: Callable[[np.ndarray], np.ndarray],
    image: np.ndarray,
    sizes: Sequence[int],
    margins: Sequence[int],
) -> np.ndarray:
    """Apply `function` to windows of exactly `sizes` along the last axes of `image`.

    A shorter axis is extended at its end by reflection. Each pixel comes from a window in which
    it is at least `margins` from every cut.
    """
    lengths = image.shape[-len(sizes) :]
    short = [(0, max(size - n, 0)) for size, n in zip(sizes, lengths, strict=True)]
    padded = np.pad(image, [(0, 0)] * (image.ndim - len(sizes)) + short, mode="symmetric")
    result = np.empty(image.shape)
    for spans in itertools.product(*map(_spans, lengths, sizes, margins)):
        window, kept, target = ((..., *slices) for slices in zip(*spans, strict=True))
        result[target] = function(padded[window])[kept]
    return result


def _spans(length: int, size: int, margin: int) -> Iterator[tuple[slice, slice, slice]]:
    """Give each window, the part of it that is kept, and that part's place in the image."""
    done = 0
    while done < length:
        start = max(min(done - margin, length - size), 0)
        end = length if start + size >= length else start + size - margin
        yield slice(start, start + size), slice(done - start, end - start), slice(done, end)
        done = end
