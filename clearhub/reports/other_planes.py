"""The frames and slices between which the sliders of a page's first pictures move."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from clearhub.measuring.labels import Labels
from clearhub.pages.previews import spread_over
from clearhub.reports.images import Source
from clearhub.reports.views import NOUNS, View

#: Pictures shrink to this side before planes are left out.
_LEAST_SIDE = 160
_MOST_PLANES = 256
#: Other planes may take more bytes than the one that was tried.
_SPARE = 1.1

#: Gives a view's PNGs and its caption, with at most so many values in a picture.
Draw = Callable[[View, int], list[str]]


def other_planes(
    front: View, image: Source, draw: Draw, room: int, labels: Labels | None
) -> dict[str, Any] | None:
    """Give as many planes as fit in `room` bytes, and a slider for each axis that they lie along.

    The planes come in the order of the sliders' positions, the last running fastest.
    """
    lengths = {
        letter: n
        for letter, n in image.layout.lengths.items()
        if letter in "TZ" and letter not in front.shown and n > 1
    }
    if not lengths:
        return None
    colours = len(front.part.colours)
    spans = front.positions(image)
    values = colours * math.prod(len(spans[letter]) for letter in front.shown)
    wanted = min(math.prod(lengths.values()), _MOST_PLANES)
    while True:
        affordable = room / (_SPARE * _size(draw(front, values)))
        if affordable >= wanted or values <= colours * _LEAST_SIDE**2:
            break
        values = max(int(values * min(affordable / wanted, 0.8)), colours * _LEAST_SIDE**2)

    count = min(wanted, int(affordable))
    while count > 1:
        taken = _taken(lengths, {letter: spans[letter][0] for letter in lengths}, count)
        planes = []
        for indices in itertools.product(*taken.values()):
            place = {a: (n + 0.5) / lengths[a] for a, n in zip(taken, indices, strict=True)}
            planes.append(draw(replace(front, place=place), values))
        size = sum(map(_size, planes))
        if size <= room:
            sliders = [
                {
                    "noun": NOUNS[letter],
                    "indices": indices,
                    "start": indices.index(spans[letter][0]),
                    "length": lengths[letter],
                    "keeps_regions": labels is None or labels.are_same_along(letter),
                }
                for letter, indices in taken.items()
            ]
            return {"sliders": sliders, "planes": planes}
        count = int(count * room / size / _SPARE)
    return None


def _size(texts: list[str]) -> int:
    return sum(map(len, texts))


def _taken(lengths: dict[str, int], start: dict[str, int], most: int) -> dict[str, list[int]]:
    """Choose at `most` so many planes, evenly along each axis, with the one to `start` on."""
    counts = dict(lengths)
    while math.prod(counts.values()) > most:
        longest = max(counts, key=counts.__getitem__)
        counts[longest] = min(counts[longest] - 1, most)
    return {letter: spread_over(n, counts[letter], start[letter]) for letter, n in lengths.items()}
