"""Place values and ticks along one side of a chart."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from clearhub.comparison.report.wording import value_text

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
        if ticks[0] > 0 and ticks[-1] >= 8 * ticks[0]:
            title, position = f"{title} (log scale)", math.log
    else:
        ticks = _round_ticks(min(values), max(values))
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


def _round_ticks(low: float, high: float) -> list[float]:
    """Give round numbers that enclose a range."""
    span = max(high - low, 1e-3 * abs(high)) or 1
    unit = 10.0 ** math.floor(math.log10(span / (_TICKS - 1)))
    step = next(unit * n for n in (1, 2, 5, 10, 20) if span / (unit * n) <= _TICKS - 1)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
