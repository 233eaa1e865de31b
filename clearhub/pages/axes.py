"""Place values and ticks along one side of a chart."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.ticker import MaxNLocator

from clearhub.pages.words import value_text

_TICKS = 7


@dataclass(frozen=True)
class Axis:
    """A scale from values to the chart's coordinates."""

    title: str
    place: Callable[[Any], float]
    ticks: list[tuple[float, str]]


def axis(title: str, values: list[Any], start: float, end: float, *, swept: bool = False) -> Axis:
    """Fit an axis to values. A sweep is ticked at its settings, and may be of names or ratios."""
    ticks: list[Any]
    position: Callable[[Any], float] = float
    if not all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
        ticks = list(dict.fromkeys(map(value_text, values)))
        order = {name: n for n, name in enumerate(ticks)}

        def position(value: Any) -> float:
            return order[value_text(value)]
    elif swept:
        ticks = sorted(set(values))
        if ticks[0] > 0 and ticks[-1] >= 7.5 * ticks[0]:
            title, position = f"{title} (log scale)", math.log
    else:
        ticks = list(MaxNLocator(_TICKS - 1, steps=[1, 2, 5, 10]).tick_values(*_span(values)))
    low, high = position(ticks[0]), position(ticks[-1])
    margin = 0.05 * (high - low) or max(1, abs(low))

    def place(value: Any) -> float:
        share = (position(value) - low + margin) / (high - low + 2 * margin)
        return round(start + share * (end - start), 1)

    # Labels that would touch are dropped.
    kept: list[tuple[float, str]] = []
    for tick in ticks:
        if not kept or abs(place(tick) - kept[-1][0]) >= abs(end - start) / (_TICKS + 2):
            kept.append((place(tick), value_text(tick)[:14]))
    return Axis(title, place, kept)


def _span(values: list[float]) -> tuple[float, float]:
    """Give a range that is wide enough for its ticks' labels to differ."""
    low, high = min(values), max(values)
    return low, max(high, low + (1e-3 * abs(high) or 1))
