"""Where artificial discs go: far enough apart not to help each other, and on pixels with data."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

#: Between the rims of neighbours, by the number of axes. In 2-D it exceeds BM3D's search.
_GAP = {1: 64, 2: 32, 3: 16}
#: So that a denoiser's own grid meets the discs in every phase.
_JITTER = 4
_TRIES, _MARGIN = 12, 4
#: Among gaps a disc needs this share of pixels with data, and that share of the best disc's.
_LEAST_DATA, _OF_BEST = 0.3, 0.8


@dataclass(frozen=True)
class Disc:
    centre: tuple[int, ...]
    box: tuple[slice, ...]
    #: Its pixels within the box, and those of them that have data.
    inside: np.ndarray
    counted: np.ndarray

    def total(self, image: np.ndarray) -> float:
        return float(image[self.box][self.counted].sum(dtype=np.float64))


def fits(shape: tuple[int, ...], radius: float) -> bool:
    """Say whether a disc has room. A thin stack may cut a ball's poles off."""
    return min(sorted(n for n in shape if n > 1)[-2:]) >= 2 * int(radius) + 1


def place(usable: np.ndarray, radius: float, rng: np.random.Generator) -> list[Disc]:
    """Put a disc in each cell of a grid that has room for one."""
    reach = int(radius)
    pitch = 2 * reach + 1 + _GAP[min(sum(n > 1 for n in usable.shape), 3)]
    found = []
    for cell in itertools.product(*(_spans(n, reach, pitch) for n in usable.shape)):
        tried = []
        for _ in range(_TRIES):
            centre = tuple(int(rng.integers(first, last + 1)) for first, last in cell)
            tried.append((usable[_box(centre, reach + _MARGIN, usable.shape)].mean(), centre))
            if tried[-1][0] == 1:
                break
        found.append(max(tried, key=lambda pair: pair[0]))
    # Scattered gaps may leave no clear place. The sums then go over the pixels that there are.
    least = 1 if sum(share == 1 for share, _ in found) >= len(found) / 4 else _LEAST_DATA
    least = max(least, _OF_BEST * max(share for share, _ in found))
    discs = (_disc(centre, radius, usable) for share, centre in found if share >= least)
    return [disc for disc in discs if disc.counted.any()]


def _spans(length: int, reach: int, pitch: int) -> list[tuple[int, int]]:
    """Give the first and last centre that each cell allows along an axis."""
    cell = length / max(length // pitch, 1)
    play = max(min((cell - pitch) / 2 + _JITTER, (cell - 1) / 2 - reach), 0)
    middles = ((k + 0.5) * cell - 0.5 for k in range(round(length / cell)))
    return [(first := int(at - play + 0.5), max(math.floor(at + play), first)) for at in middles]


def _box(centre: tuple[int, ...], reach: int, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(max(at - reach, 0), min(at + reach + 1, n))
        for at, n in zip(centre, shape, strict=True)
    )


def _disc(centre: tuple[int, ...], radius: float, usable: np.ndarray) -> Disc:
    box = _box(centre, int(radius), usable.shape)
    offsets = [np.arange(part.start, part.stop) - at for part, at in zip(box, centre, strict=True)]
    inside = np.asarray(sum(offset**2 for offset in np.ix_(*offsets)) <= radius**2)
    return Disc(centre, box, inside, inside & usable[box])
