"""What a page shows of an image."""

import itertools
import math
from typing import Any

import numpy as np

from clearhub.pages.pictures import Scene

_SIDE, _LEAST_SIDE, _LENGTH = 400, 128, 4000
#: The values in all planes of one picture, so that a dozen pictures fit in a page.
_VALUES = 5 * _SIDE**2
_NOUNS = {"T": "frame", "Z": "slice", "C": "channel", "S": "colour"}


def preview(data: Any, axes: str, *, side: int = _SIDE, most: int = _VALUES) -> Scene:
    """Cut a picture of at `most` so many values, with no longer `side`, from the data."""
    lengths = dict(zip(axes, data.shape, strict=True))
    shown = [letter for letter in "XYZ" if letter in axes][:2]
    colour = "S" if lengths.get("S") == 3 and len(shown) == 2 else ""
    others = {a: n for a, n in lengths.items() if a not in (*shown, colour)}
    taken = {letter: list(range(n)) for letter, n in others.items()}
    side = side if len(shown) == 2 else _LENGTH

    def values() -> int:
        plane = math.prod(min(lengths[letter], side) for letter in shown) * (3 if colour else 1)
        return plane * math.prod(map(len, taken.values()))

    while values() > most:
        if side > _LEAST_SIDE:
            side = max(side * 7 // 8, _LEAST_SIDE)
            continue
        # Channels differ more than neighbouring slices do.
        letter = max(
            taken, key=lambda a: len(taken[a]) / (8 if a in "CS" else 1) * (len(taken[a]) > 1)
        )
        count = len(taken[letter]) * 3 // 4
        taken[letter] = [(2 * k + 1) * lengths[letter] // (2 * count) for k in range(count)]
    crop = {a: slice(max((lengths[a] - side) // 2, 0), (lengths[a] + side) // 2) for a in shown}
    planes, names = [], []
    for position in itertools.product(*taken.values()):
        at = dict(zip(taken, position, strict=True))
        plane = np.asarray(data[tuple((crop | at).get(letter, slice(None)) for letter in axes)])
        left = [letter for letter in axes if letter not in at]
        planes.append(np.moveaxis(plane, left.index("S"), -1) if colour else plane)
        names.append(", ".join(f"{_NOUNS[letter]} {n}" for letter, n in at.items()))
    parts = ["centre crop"] * any(lengths[letter] > side for letter in shown)
    if len(planes) == 1:
        parts += filter(None, names)
    else:
        parts += [
            f"{len(t)} of {others[a]} {_NOUNS[a]}s" for a, t in taken.items() if len(t) < others[a]
        ]
    picture = np.concatenate(planes).astype(np.float32)
    origin = (*(crop[letter].start for letter in shown), 0)[:2]
    return Scene(picture, None, ", ".join(parts), tuple(names) if names[1:] else (), origin)
