"""Seeded noise of the variance 1, of which any part can be drawn alone."""

import itertools
from collections.abc import Sequence

import numpy as np

from clearhub.arrays import Index
from clearhub.noise.correlation import filtered
from clearhub.noise.model import NoiseModel

#: The sides of the cells that each have a seed.
_CELL = {"X": 128, "Y": 128, "Z": 8, "S": 4}


def unit_noise(
    noise: NoiseModel,
    key: Sequence[int],
    lengths: dict[str, int],
    index: Index,
    *,
    signs: bool = False,
) -> np.ndarray:
    """Draw the part `index` of an array with the correlation and the tails of this `noise`.

    With `signs`, it has the correlation only, and is made of ±1 instead of Gaussian values.
    """
    axes = "".join(lengths)
    shape = tuple(lengths.values())
    correlation = noise.correlation_along(axes)
    kernel = correlation.colouring if correlation else np.ones([1] * len(axes))
    # The white noise is drawn on a larger array, so that the filter has all that it needs.
    wider: list[slice] = []
    inner: list[int | slice] = []
    for part, length, side in zip(index, shape, kernel.shape, strict=True):
        span = range(length)[part] if isinstance(part, slice) else range(part, part + 1)
        reach = side // 2
        wider.append(slice(span.start, span.stop + 2 * reach))
        inner.append(slice(reach, reach + len(span)) if isinstance(part, slice) else reach)
    larger = tuple(length + side - 1 for length, side in zip(shape, kernel.shape, strict=True))
    white = normal_field(key, axes, larger, tuple(wider))
    if signs:
        white = np.sign(white)
    elif noise.tails:
        # A log-normal factor, whose square has the mean 1.
        spread = normal_field([*key, 1], axes, larger, tuple(wider))
        white = white * np.exp(noise.tails * spread - noise.tails**2)
    return (filtered(white, kernel) if correlation else white)[tuple(inner)]


def normal_field(key: Sequence[int], axes: str, shape: tuple[int, ...], index: Index) -> np.ndarray:
    """Draw ``field[index]`` of the standard normal field of `shape` that `key` names.

    Each cell has its own seed. So any part can be drawn alone, and tiles agree where they meet.
    """
    sides = []
    cells = []
    within_cells: list[int | slice] = []
    for letter, length, part in zip(axes, shape, index, strict=True):
        span = range(length)[part] if isinstance(part, slice) else range(part, part + 1)
        side = min(_CELL.get(letter, 1), length)
        first = span[0] % side
        sides.append(side)
        cells.append(range(span[0] // side, span[-1] // side + 1))
        within_cells.append(slice(first, first + len(span)) if isinstance(part, slice) else first)
    cover = np.empty([len(row) * side for row, side in zip(cells, sides, strict=True)], np.float32)
    for cell in itertools.product(*cells):
        place = []
        for number, row, side in zip(cell, cells, sides, strict=True):
            start = (number - row[0]) * side
            place.append(slice(start, start + side))
        rng = np.random.default_rng([*key, *cell])
        cover[tuple(place)] = rng.standard_normal(sides, np.float32)
    return cover[tuple(within_cells)]
