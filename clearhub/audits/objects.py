"""Where added objects go: far enough apart not to help each other, and on pixels with data."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from clearhub.audits.shapes import Shape

#: Between the rims of neighbours, by the number of axes. In 2-D it exceeds BM3D's search.
_GAP = {1: 64, 2: 32, 3: 16}
#: So that a denoiser's own grid meets the objects in every phase.
_JITTER = 4
#: The centres that are tried in each cell.
_TRIES = 12
#: Pixels around an object that should have data too.
_MARGIN = 4
#: Where clear places are rare, this share of an object's pixels must have data.
_LEAST_DATA = 0.3
#: A place must also have this share of the data that the best place has.
_OF_BEST = 0.8


@dataclass(frozen=True)
class Added:
    centre: tuple[int, ...]
    box: tuple[slice, ...]
    #: Its height within the box, and the same with 0 where it is not measured.
    profile: np.ndarray
    weights: np.ndarray

    def total(self, image: np.ndarray) -> np.ndarray:
        """Sum each colour under its weights. A ratio of such sums is a least-squares amplitude."""
        counted = self.weights > 0
        return self.weights[counted] @ image[self.box][counted]


def fits(shape: tuple[int, ...], radius: float) -> bool:
    """Say whether an object has room. A thin stack may cut a ball's poles off."""
    return min(sorted(n for n in shape if n > 1)[-2:]) >= 2 * int(radius) + 1


def place(usable: np.ndarray, shape: Shape, radius: float, rng: np.random.Generator) -> list[Added]:
    """Put an object in each cell of a grid that has room for one."""
    reach = int(radius)
    rim = shape.to_rim(radius)
    pitch = 2 * rim + 1 + _GAP[min(sum(n > 1 for n in usable.shape), 3)]
    candidates = []
    for cell in itertools.product(*(_spans(n, rim, pitch) for n in usable.shape)):
        tried = []
        for _ in range(_TRIES):
            centre = tuple(int(rng.integers(first, last + 1)) for first, last in cell)
            tried.append((usable[_box(centre, reach + _MARGIN, usable.shape)].mean(), centre))
            if tried[-1][0] == 1:
                break
        candidates.append(max(tried, key=lambda pair: pair[0]))
    # Scattered gaps may leave no clear place. The sums then go over the pixels that there are.
    least = 1 if sum(share == 1 for share, _ in candidates) >= len(candidates) / 4 else _LEAST_DATA
    least = max(least, _OF_BEST * max(share for share, _ in candidates))
    placed = (
        _added(centre, shape, radius, usable, rng) for share, centre in candidates if share >= least
    )
    return [added for added in placed if added.weights.any()]


def place_in_time(
    usable: np.ndarray, shape: Shape, radius: float, frames: int, rng: np.random.Generator
) -> list[Added]:
    """Do the same in a run of frames. Each object lasts so many, from near the run's middle."""
    frames = min(frames, len(usable))
    middle = (len(usable) - frames) // 2
    play = min(middle, _JITTER)
    placed = []
    for added in place(np.asarray(usable[middle : middle + frames].any(0)), shape, radius, rng):
        start = middle + int(rng.integers(-play, play + 1))
        box = slice(start, start + frames), *added.box
        profile = np.broadcast_to(added.profile, usable[box].shape)
        weights = added.weights * usable[box]
        placed.append(Added((start + frames // 2, *added.centre), box, profile, weights))
    return [added for added in placed if added.weights.any()]


def _spans(length: int, reach: int, pitch: int) -> list[tuple[int, int]]:
    """Give the first and last centre that each cell allows along an axis."""
    cell = length / max(length // pitch, 1)
    play = max(min((cell - pitch) / 2 + _JITTER, (cell - 1) / 2 - reach), 0)
    middles = ((k + 0.5) * cell - 0.5 for k in range(round(length / cell)))
    spans = []
    for middle in middles:
        first = int(middle - play + 0.5)
        spans.append((first, max(math.floor(middle + play), first)))
    return spans


def _box(centre: tuple[int, ...], reach: int, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(max(middle - reach, 0), min(middle + reach + 1, n))
        for middle, n in zip(centre, shape, strict=True)
    )


def _added(
    centre: tuple[int, ...],
    shape: Shape,
    radius: float,
    usable: np.ndarray,
    rng: np.random.Generator,
) -> Added:
    box = _box(centre, shape.to_end(radius), usable.shape)
    offsets = [
        np.arange(part.start, part.stop) - middle for part, middle in zip(box, centre, strict=True)
    ]
    profile, is_measured = shape.drawn(np.ix_(*offsets), radius, rng)
    return Added(centre, box, profile, profile * is_measured * usable[box])
