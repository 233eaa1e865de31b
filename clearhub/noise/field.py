"""Seeded white noise of which any part can be drawn alone, so that blocks agree where they meet."""

import itertools
from collections.abc import Sequence

import numpy as np

from clearhub.arrays import Index

_CELL = {"X": 128, "Y": 128, "Z": 8, "S": 4}


def normal_field(key: Sequence[int], axes: str, shape: tuple[int, ...], index: Index) -> np.ndarray:
    """Draw ``field[index]`` of the standard normal field of `shape` that `key` names."""
    spans = [
        range(n)[at] if isinstance(at, slice) else range(at, at + 1)
        for at, n in zip(index, shape, strict=True)
    ]
    cell = [min(_CELL.get(letter, 1), n) for letter, n in zip(axes, shape, strict=True)]
    cells = [range(span[0] // c, span[-1] // c + 1) for span, c in zip(spans, cell, strict=True)]
    cover = np.empty([len(numbers) * c for numbers, c in zip(cells, cell, strict=True)], np.float32)
    for position in itertools.product(*cells):
        starts = [(p - numbers[0]) * c for p, numbers, c in zip(position, cells, cell, strict=True)]
        part = tuple(slice(start, start + c) for start, c in zip(starts, cell, strict=True))
        cover[part] = np.random.default_rng([*key, *position]).standard_normal(cell, np.float32)
    return cover[
        tuple(
            slice(span[0] % c, span[0] % c + len(span)) if isinstance(at, slice) else span[0] % c
            for at, span, c in zip(index, spans, cell, strict=True)
        )
    ]
