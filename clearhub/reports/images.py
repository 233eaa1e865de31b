"""A run's images, read a part at a time, since they may be on disk."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearhub.arrays import Index
from clearhub.plan import Plan
from clearhub.tiling import Layout


@dataclass(frozen=True)
class Source:
    """An image without its alpha, in floats, with NaN where it has no data."""

    layout: Layout
    read: Callable[[Index], Any]

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = dict(self.layout.lengths)
        if self.layout.alpha:
            lengths["S"] -= 1
        return tuple(lengths.values())

    def __getitem__(self, index: Index) -> np.ndarray:
        within = (
            slice(*part.indices(n)[:2]) if isinstance(part, slice) else part
            for part, n in zip(index, self.shape, strict=True)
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
    def of(cls, y: Any, plan: Plan, estimate: Any, result: Any) -> "Images":
        layout = plan.layout
        operator = plan.operator
        final = Source(plan.image_of(y), result.__getitem__)
        plain = None if estimate is None else Source(plan.image_of(y), estimate.__getitem__)
        if not operator.pictorial:
            return cls(None, None, plain, final)
        seen = Source(layout, lambda index: _through_operator(plan, final, index))
        fitted = final if operator.pixelwise else seen
        return cls(Source(layout, functools.partial(plan.measured, y)), fitted, plain, final)


def _through_operator(plan: Plan, result: Source, index: Index) -> np.ndarray:
    """Give part of Φx. Φ takes whole blocks, one by one, or as much of them as it reaches."""
    layout = plan.layout
    operator = plan.of_channel(layout.position(index, "C")).operator
    spans = {letter: layout.span(index, letter) for letter in layout.axes}
    reach = {
        letter: length if operator.reach is None or letter == "S" else operator.reach
        for letter, length in layout.block.items()
    }
    looped = [letter for letter in layout.axes if letter not in reach]
    seen = np.empty([len(span) for span in spans.values()])
    for indices in itertools.product(*(spans[letter] for letter in looped)):
        position = dict(zip(looped, indices, strict=True))
        part = tuple(
            position.get(letter, slice(span.start, span.stop)) for letter, span in spans.items()
        )
        block, inner = layout.widened(part, reach)
        needed = block
        if operator.reach is None:  # The result may then have another grid.
            needed = tuple(position.get(letter, slice(None)) for letter in spans)
        x = result[result.layout.locate(needed, layout)]
        forward = operator.on(block).forward
        image = forward(np.nan_to_num(x))
        holes = np.isnan(x)
        if holes.any():  # Near a hole, some of the light is unknown.
            image = np.where(np.abs(forward(holes.astype(float))) > 1e-3, np.nan, image)
        place = tuple(
            span.index(position[letter]) if letter in position else slice(None)
            for letter, span in spans.items()
        )
        seen[place] = image[inner]
    return seen[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]
