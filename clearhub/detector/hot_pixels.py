"""Hot and dead pixels: outliers that their neighbours do not share.

Optics spread even the smallest spot over its neighbours. And a detector's own noise, however heavy
its tail, has many middling outliers for each large one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearhub import arrays
from clearhub.arrays import Array, along, counts
from clearhub.detector.neighbours import mirrored

#: In standard deviations beyond all neighbours but one, which may be hot too.
_THRESHOLDS = (8.0, 16.0, 32.0, 64.0, 128.0)
#: The range of the middle six of eight Gaussian values.
_RANGE = 1.7
#: The share of a spot's height by which its nearest neighbours at least exceed the diagonal ones.
_SKIRT = 0.05
#: More of them are the scene's own spikes, unless they are glaring or the user says otherwise.
_RARE, _MOST_SHARE = 0.004, 0.03
_GLARING = 64.0
#: A pixel is judged if so many of its eight neighbours have data.
_LEAST_KNOWN = 5
# Set by trial, against `tests/detector`: the share that makes all glaring, the most middling
# outliers for each large one, and a skirt's own error in σ.
_MOSTLY, _MIDDLING, _SKIRT_ERROR = 0.8, 0.75, 2.5


@dataclass(frozen=True)
class HotPixels:
    """The rule by which one channel's hot and dead pixels are known, and how many there are."""

    noise: float
    threshold: float
    count: int

    def marks(self, y: Array, axes: Sequence[int]) -> Array:
        xp, (suspects, scores) = arrays.namespace(y), _scores(y, axes, self.noise)
        if arrays.size(scores) == 0:
            return suspects
        ranks = xp.cumulative_sum(xp.astype(xp.reshape(suspects, (-1,)), xp.int32), dtype=xp.int32)
        verdicts = xp.concat([scores[:1] < 0, scores > self.threshold])
        return suspects & xp.reshape(xp.take(verdicts, ranks), y.shape)


class HotPixelSearch:
    """Gathers the evidence for a channel's `HotPixels`, part by part."""

    def __init__(self, noise: float) -> None:
        self._noise, self._pixels = noise, 0
        self._above = np.zeros(len(_THRESHOLDS) + 1, int)

    def add(self, y: Array, axes: Sequence[int]) -> None:
        self._pixels += arrays.size(y)
        scores = _scores(y, axes, self._noise)[1]
        self._above += counts([scores > x for x in (_THRESHOLDS[0] / 2, *_THRESHOLDS)])

    def result(self, *, expected: bool, noisy: bool) -> HotPixels | None:
        """Unless they are `expected`, only the glaring ones are to be kept from the denoiser.

        And only those count in an image that is not `noisy`, where a lone pixel may be a dot.
        """
        glaring = self._above[1 + _THRESHOLDS.index(_GLARING)]
        for threshold, wider, found in zip(_THRESHOLDS, self._above, self._above[1:], strict=False):
            if threshold < _GLARING and not (expected or noisy):
                continue
            share = _MOST_SHARE if expected or glaring > _MOSTLY * found else _RARE
            if 0 < found <= max(share * self._pixels, 3) and wider - found <= _MIDDLING * found:
                least = threshold if expected else max(threshold, _GLARING)
                return HotPixels(self._noise, least, int(found))
        return None


def _scores(y: Array, axes: Sequence[int], noise: float) -> tuple[Array, Array]:
    """Mark the suspects, and give by how much each lies outside its neighbours' range."""
    xp = arrays.namespace(y)
    rows, columns = axes
    wide = mirrored(y, axes)
    thirds = (0, -2), (1, -1), (2, None)
    grid = [[along(along(wide, rows, *r), columns, *c) for c in thirds] for r in thirds]
    nearest = [grid[0][1], grid[2][1], grid[1][0], grid[1][2]]
    diagonal = [grid[0][0], grid[0][2], grid[2][0], grid[2][2]]
    gap = _THRESHOLDS[0] / 2 * noise
    up, down, left, right = (~(xp.abs(y - other) <= gap) for other in nearest)  # Or missing.
    suspects = ~xp.isnan(y) & ((up & down & (left | right)) | (left & right & (up | down)))
    where = xp.nonzero(suspects)
    own = y[where]
    if arrays.size(own) == 0:
        return suspects, own
    # Seen from the pixel, so that a dead one is a hot one upside down.
    drops = xp.stack([own - other[where] for other in nearest + diagonal])
    known = xp.sum(xp.astype(~xp.isnan(drops), y.dtype), axis=0)
    usual = xp.sum(arrays.without_nan(drops), axis=0) / xp.maximum(known, xp.ones_like(known))
    drops = xp.where(xp.isnan(drops), usual, drops) * xp.astype(known >= _LEAST_KNOWN, y.dtype)
    drops = drops * xp.sign(xp.sum(xp.sign(drops), axis=0))
    ordered = xp.sort(drops, axis=0)
    excess, spread = ordered[1, :], (ordered[-2, :] - ordered[1, :]) / _RANGE
    near, far = (xp.mean(xp.sort(drops[at : at + 4, :], axis=0)[1:, :], axis=0) for at in (0, 4))
    scores = excess / xp.maximum(spread, xp.full_like(spread, noise))
    has_no_skirt = far - near < _SKIRT * excess + _SKIRT_ERROR * noise
    return suspects, xp.where(has_no_skirt, scores, 0 * scores)
