"""What a page shows of an image."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from clearhub.pages.pictures import Scene

_SIDE = 400
_LEAST_SIDE = 128
_SIGNAL_LENGTH = 4000
#: The values in all planes of one picture, so that a dozen pictures fit in a page.
_VALUES = 5 * _SIDE**2
_NOUNS = {"T": "frame", "Z": "slice", "C": "channel", "S": "colour"}


def spread_over(length: int, count: int, including: int | None = None) -> list[int]:
    """Give `count` indices that lie evenly. The nearest gives way to one that must be in."""
    indices = [(2 * k + 1) * length // (2 * count) for k in range(count)]
    if including is not None:
        nearest = min(range(count), key=lambda k: abs(indices[k] - including))
        indices[nearest] = including
    return indices


def preview(
    data: Any,
    axes: str,
    *,
    side: int = _SIDE,
    most: int = _VALUES,
    including: Mapping[str, int] | None = None,
) -> Scene:
    """Cut a picture of at `most` so many values, with no longer `side`, from the data.

    Where it must leave planes out, it keeps the one at the indices `including`.
    """
    lengths = dict(zip(axes, data.shape, strict=True))
    shown = [letter for letter in "XYZ" if letter in axes][:2]
    is_rgb = lengths.get("S") == 3 and len(shown) == 2
    if len(shown) < 2:
        side = _SIGNAL_LENGTH
    side, counts = _fit(lengths, shown, is_rgb, side, most)
    taken = {
        letter: spread_over(lengths[letter], count, (including or {}).get(letter))
        for letter, count in counts.items()
    }
    crop = {
        letter: slice(max((lengths[letter] - side) // 2, 0), (lengths[letter] + side) // 2)
        for letter in shown
    }

    planes: list[np.ndarray] = []
    names = []
    start = None
    for indices in itertools.product(*taken.values()):
        position = dict(zip(taken, indices, strict=True))
        index = tuple((crop | position).get(letter, slice(None)) for letter in axes)
        plane = np.asarray(data[index])
        if is_rgb:
            plane_axes = [letter for letter in axes if letter not in position]
            plane = np.moveaxis(plane, plane_axes.index("S"), -1)
        if including and position.items() <= including.items():
            start = len(planes)
        planes.append(plane)
        names.append(", ".join(f"{_NOUNS[letter]} {n}" for letter, n in position.items()))

    parts = []
    if any(lengths[letter] > side for letter in shown):
        parts.append("centre crop")
    if len(planes) == 1:
        parts += filter(None, names)
        names = []
    else:
        for letter, kept in taken.items():
            if len(kept) < lengths[letter]:
                parts.append(f"{len(kept)} of {lengths[letter]} {_NOUNS[letter]}s")
    picture = np.concatenate(planes).astype(np.float32)
    origin = (*(crop[letter].start for letter in shown), 0)[:2]
    return Scene(picture, None, ", ".join(parts), tuple(names), origin, start)


def _fit(
    lengths: dict[str, int], shown: list[str], is_rgb: bool, side: int, most: int
) -> tuple[int, dict[str, int]]:
    """Shrink the crop, and then drop planes, until at `most` so many values are left.

    Give the crop's side, and how many indices are taken along each axis outside the plane.
    """
    within_plane = [*shown, "S"] if is_rgb else shown
    colours = 3 if is_rgb else 1
    counts = {letter: n for letter, n in lengths.items() if letter not in within_plane}

    def count_values() -> int:
        pixels = math.prod(min(lengths[letter], side) for letter in shown)
        return pixels * colours * math.prod(counts.values())

    def redundancy(letter: str) -> float:
        count = counts[letter]
        if count == 1:
            return 0
        # Channels differ more than neighbouring slices do.
        return count / 8 if letter in "CS" else count

    while count_values() > most:
        if side > _LEAST_SIDE:
            side = max(side * 7 // 8, _LEAST_SIDE)
            continue
        letter = max(counts, key=redundancy)
        counts[letter] = counts[letter] * 3 // 4
    return side, counts
