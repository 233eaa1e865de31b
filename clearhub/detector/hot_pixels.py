"""Hot and dead pixels: outliers that their neighbours do not share.

Optics spread even the smallest spot over its neighbours. And a detector's own noise, however heavy
its tail, has many middling outliers for each large one.

A pixel's *score* is how many standard deviations it lies beyond all its neighbours but one, which
may be hot too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import array_api_compat as compat
import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, along, counts

#: A pixel is a suspect if it differs by so many σ from three of its four nearest neighbours.
_SUSPECT = 4.0
#: Scores are counted above each of these. All but the first can be the threshold.
_SCORES = (_SUSPECT, 8.0, 16.0, 32.0, 64.0, 128.0)
#: A pixel with this score is glaring.
_GLARING = 64.0
#: The range of the middle six of eight Gaussian values, in σ.
_RANGE_OF_SIX = 1.7
#: The share of a spot's height by which its nearest neighbours at least exceed the diagonal ones.
_SKIRT = 0.05
#: More outliers than this share of the pixels are the scene's own spikes.
_MOST_SHARE = 0.004
#: The same limit if they are glaring, or the user expects hot pixels.
_MOST_SHARE_IF_SURE = 0.03
#: A pixel is judged if so many of its eight neighbours have data.
_LEAST_KNOWN = 5

# Those below were set by trial, against `tests/detector`.
#: The outliers are glaring as a whole if this share of them is.
_MOSTLY = 0.8
#: The most middling outliers, down to half the threshold, for each one above it.
_MOST_MIDDLING = 0.75
#: The error of a skirt's height, in σ.
_SKIRT_ERROR = 2.5


@dataclass(frozen=True)
class HotPixels:
    """The rule by which one channel's hot and dead pixels are known, and how many there are."""

    #: The noise's σ, in the data's units.
    noise: float
    #: The score above which a pixel is marked.
    threshold: float
    count: int

    def marks(self, y: Array, axes: Sequence[int]) -> Array:
        """Mark them in `y`, whose planes have these two `axes`."""
        xp = arrays.namespace(y)
        suspects, scores = _scores(y, axes, self.noise)
        if arrays.size(scores) == 0:
            return suspects
        # The array API cannot assign by a mask. So number the suspects from 1, and look them up.
        numbers = xp.cumulative_sum(
            xp.astype(xp.reshape(suspects, (-1,)), xp.int32), dtype=xp.int32
        )
        before_the_first = xp.zeros_like(scores[:1], dtype=xp.bool)
        verdicts = xp.concat([before_the_first, scores > self.threshold])
        return suspects & xp.reshape(xp.take(verdicts, numbers), y.shape)


class HotPixelSearch:
    """Gathers the evidence for a channel's `HotPixels`, part by part."""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self._pixels = 0
        self._count_above = dict.fromkeys(_SCORES, 0)

    def add(self, y: Array, axes: Sequence[int]) -> None:
        """Take a part of the data, and the two axes of its planes."""
        self._pixels += arrays.size(y)
        scores = _scores(y, axes, self._noise)[1]
        new_counts = counts([scores > score for score in _SCORES])
        for score, count in zip(_SCORES, new_counts, strict=True):
            self._count_above[score] += count

    def result(self, *, expected: bool, noisy: bool) -> HotPixels | None:
        """Find the lowest threshold that parts a few outliers from the noise's own tail.

        Unless they are `expected`, only the glaring ones are to be kept from the denoiser. And
        only those count in an image that is not `noisy`, where a lone pixel may be a dot.
        """
        for half_threshold, threshold in pairwise(_SCORES):
            if threshold < _GLARING and not (expected or noisy):
                continue
            outliers = self._count_above[threshold]
            middling = self._count_above[half_threshold] - outliers
            are_glaring = self._count_above[_GLARING] > _MOSTLY * outliers
            most_share = _MOST_SHARE_IF_SURE if expected or are_glaring else _MOST_SHARE
            are_few = 0 < outliers <= max(most_share * self._pixels, 3)
            if are_few and middling <= _MOST_MIDDLING * outliers:
                marked_from = threshold if expected else max(threshold, _GLARING)
                return HotPixels(self._noise, marked_from, outliers)
        return None


def _scores(y: Array, axes: Sequence[int], noise: float) -> tuple[Array, Array]:
    """Mark the suspects in the shape of `y`, and give their scores as a vector."""
    xp = arrays.namespace(y)
    nearest, diagonal = _neighbours(y, axes)
    # A missing neighbour counts as one that differs.
    up, down, left, right = (~(xp.abs(y - other) <= _SUSPECT * noise) for other in nearest)
    suspects = ~xp.isnan(y) & ((up & down & (left | right)) | (left & right & (up | down)))
    places = xp.nonzero(suspects)
    values = y[places]
    if arrays.size(values) == 0:
        return suspects, values

    # The drop to each neighbour, of the shape (8, suspects). A missing one gets the others' mean.
    drops = xp.stack([values - other[places] for other in nearest + diagonal])
    known = xp.sum(xp.astype(~xp.isnan(drops), y.dtype), axis=0)
    mean_drop = xp.sum(arrays.without_nan(drops), axis=0) / xp.maximum(known, xp.ones_like(known))
    drops = xp.where(xp.isnan(drops), mean_drop, drops)
    drops = xp.where(known >= _LEAST_KNOWN, drops, xp.zeros_like(known))
    drops = drops * xp.sign(xp.sum(xp.sign(drops), axis=0))  # A dead pixel becomes a hot one.

    ordered = xp.sort(drops, axis=0)
    height = ordered[1, :]
    local_sigma = (ordered[-2, :] - ordered[1, :]) / _RANGE_OF_SIX
    scores = height / xp.maximum(local_sigma, xp.full_like(local_sigma, noise))
    skirt = _mean_but_least(drops[4:, :]) - _mean_but_least(drops[:4, :])
    has_no_skirt = skirt < _SKIRT * height + _SKIRT_ERROR * noise
    return suspects, xp.where(has_no_skirt, scores, 0 * scores)


def _mean_but_least(drops: Array) -> Array:
    """Average over the neighbours, without the one that may be hot too."""
    xp = arrays.namespace(drops)
    return xp.mean(xp.sort(drops, axis=0)[1:, :], axis=0)


def _neighbours(y: Array, axes: Sequence[int]) -> tuple[list[Array], list[Array]]:
    """Give the images of each pixel's neighbours: up, down, left and right; and the diagonal ones.

    An edge pixel meets its other neighbour again.
    """
    xp = arrays.namespace(y)
    padded = y
    for axis in axes:
        mirrored = np.pad(np.arange(y.shape[axis]), 1, mode="reflect")
        padded = xp.take(padded, xp.asarray(mirrored, device=compat.device(y)), axis=axis)

    def shifted(*offsets: int) -> Array:
        view = padded
        for axis, offset in zip(axes, offsets, strict=True):
            view = along(view, axis, 1 + offset, 1 + offset + y.shape[axis])
        return view

    nearest = [shifted(-1, 0), shifted(1, 0), shifted(0, -1), shifted(0, 1)]
    diagonal = [shifted(-1, -1), shifted(-1, 1), shifted(1, -1), shifted(1, 1)]
    return nearest, diagonal
