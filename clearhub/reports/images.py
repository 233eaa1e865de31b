"""A run's images, read a part at a time, since they may be on disk."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.arrays import Index
from clearhub.data import Loader
from clearhub.tiling import Layout


@dataclass(frozen=True)
class Source:
    """An image without its alpha, in floats, with NaN where it has no data."""

    layout: Layout
    read: Callable[[Index], Any]

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = self.layout.lengths.items()
        return tuple(n - (letter == "S" and self.layout.alpha) for letter, n in lengths)

    def __getitem__(self, index: Index) -> np.ndarray:
        within = (
            slice(*at.indices(n)[:2]) if isinstance(at, slice) else at
            for at, n in zip(index, self.shape, strict=True)
        )
        return np.asarray(self.read(tuple(within)), float)


@dataclass(frozen=True)
class Images:
    """`fitted` is the result as the detector would show it. Without a picture, there is neither."""

    data: Source | None
    fitted: Source | None
    estimate: Source | None
    result: Source

    @classmethod
    def of(cls, loader: Loader, estimate: Any, result: Any) -> "Images":
        layout, operator = loader.plan.layout, loader.plan.operator
        own = Source(loader.image, result.__getitem__)
        plain = None if estimate is None else Source(loader.image, estimate.__getitem__)
        if not operator.pictorial:
            return cls(None, None, plain, own)
        seen = Source(layout, lambda index: _through_operator(loader, own, index))
        return cls(Source(layout, loader.measured), own if operator.pixelwise else seen, plain, own)


def _through_operator(loader: Loader, result: Source, index: Index) -> np.ndarray:
    """Give part of Φx. Φ takes whole blocks, one by one, or as much of them as it reaches."""
    layout = loader.plan.layout
    operator = loader.plan.of_channel(layout.position(index, "C")).operator
    spans = {letter: layout.span(index, letter) for letter in layout.axes}
    reach = {
        a: n if operator.reach is None or a == "S" else operator.reach
        for a, n in layout.block.items()
    }
    looped = [letter for letter in layout.axes if letter not in reach]
    seen = np.empty([len(span) for span in spans.values()])
    for position in itertools.product(*(spans[letter] for letter in looped)):
        at = dict(zip(looped, position, strict=True))
        part = tuple(at.get(a, slice(span.start, span.stop)) for a, span in spans.items())
        block, inner = layout.widened(part, reach)
        # The result of an operator without a reach may have another grid.
        own = tuple(at.get(a, slice(None)) for a in spans) if operator.reach is None else block
        x, forward = result[result.layout.locate(own, layout)], operator.on(block).forward
        image = forward(np.nan_to_num(x))
        if (holes := np.isnan(x)).any():  # Near a hole, some of the light is unknown.
            image = np.where(np.abs(forward(holes.astype(float))) > 1e-3, np.nan, image)
        place = (spans[a].index(at[a]) if a in at else slice(None) for a in layout.axes)
        seen[tuple(place)] = image[inner]
    return seen[tuple(slice(None) if isinstance(at, slice) else 0 for at in index)]
