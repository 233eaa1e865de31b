"""What a page shows of an image."""

import itertools
import math
from typing import Any

import numpy as np

from clearhub.pages.pictures import Scene

_SIDE = 400
_LEAST_SIDE = 128
_SIGNAL_LENGTH = 4000
#: The values in all planes of one picture, so that a dozen pictures fit in a page.
_VALUES = 5 * _SIDE**2
_NOUNS = {"T": "frame", "Z": "slice", "C": "channel", "S": "colour"}


def preview(data: Any, axes: str, *, side: int = _SIDE, most: int = _VALUES) -> Scene:
    """Cut a picture of at `most` so many values, with no longer `side`, from the data."""
    lengths = dict(zip(axes, data.shape, strict=True))
    shown = [letter for letter in "XYZ" if letter in axes][:2]
    is_rgb = lengths.get("S") == 3 and len(shown) == 2
    if len(shown) < 2:
        side = _SIGNAL_LENGTH
    side, taken = _fit(lengths, shown, is_rgb, side, most)
    crop = {
        letter: slice(max((lengths[letter] - side) // 2, 0), (lengths[letter] + side) // 2)
        for letter in shown
    }

    planes = []
    names = []
    for indices in itertools.product(*taken.values()):
        position = dict(zip(taken, indices, strict=True))
        index = tuple((crop | position).get(letter, slice(None)) for letter in axes)
        plane = np.asarray(data[index])
        if is_rgb:
            plane_axes = [letter for letter in axes if letter not in position]
            plane = np.moveaxis(plane, plane_axes.index("S"), -1)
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
    return Scene(picture, None, ", ".join(parts), tuple(names), origin)


def _fit(
    lengths: dict[str, int], shown: list[str], is_rgb: bool, side: int, most: int
) -> tuple[int, dict[str, list[int]]]:
    """Shrink the crop, and then drop planes, until at `most` so many values are left.

    Give the crop's side, and the indices that are taken along each axis outside the plane.
    """
    within_plane = [*shown, "S"] if is_rgb else shown
    colours = 3 if is_rgb else 1
    taken = {letter: list(range(n)) for letter, n in lengths.items() if letter not in within_plane}

    def count_values() -> int:
        pixels = math.prod(min(lengths[letter], side) for letter in shown)
        return pixels * colours * math.prod(map(len, taken.values()))

    def redundancy(letter: str) -> float:
        count = len(taken[letter])
        if count == 1:
            return 0
        # Channels differ more than neighbouring slices do.
        return count / 8 if letter in "CS" else count

    while count_values() > most:
        if side > _LEAST_SIDE:
            side = max(side * 7 // 8, _LEAST_SIDE)
            continue
        letter = max(taken, key=redundancy)
        count = len(taken[letter]) * 3 // 4
        taken[letter] = [(2 * k + 1) * lengths[letter] // (2 * count) for k in range(count)]
    return side, taken
