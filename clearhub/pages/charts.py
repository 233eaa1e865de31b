"""Curves on axes, as figure.html draws them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from clearhub.pages.axes import Axis, axis

#: The plotting area in a drawing of 400 by 290.
LEFT, RIGHT, TOP, BOTTOM = 62, 390, 10, 244
#: After Okabe and Ito, with olive for their yellow, which is lost on white.
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#999933"
#: A method's dashes, and the path of its marker around the current point.
STROKES = (
    ("5 4", "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0z"),
    ("none", "m-3-3h6v6h-6z"),
    ("1 4", "m0-4.5l4 7.5h-8z"),
    ("9 3 2 3", "m0-4.5l4.5 4.5-4.5 4.5-4.5-4.5z"),
    ("12 4", "m0 4.5l4-7.5h-8z"),
    ("2 3 2 8", "m-4.5 0l7.5-4v8z"),
    ("8 3 1 3 1 3", "m4.5 0l-7.5-4v8z"),
    ("3 7", "m-4-4h8l-8 8h8z"),
)

Place = tuple[float, float]


@dataclass(frozen=True)
class Line:
    #: Its names in the figure's colours and strokes.
    colour: str
    stroke: str
    points: list[Place]
    markers: list[Place]
    ring: Place | None = None
    #: Error bars: across, from and to.
    bars: list[tuple[float, float, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Chart:
    """Curves on a pair of axes."""

    title: str
    x: Axis
    y: Axis
    lines: list[Line]
    frame: tuple[int, int, int, int] = LEFT, RIGHT, TOP, BOTTOM


@dataclass(frozen=True)
class Figure:
    """Charts and their shared legend."""

    charts: list[Chart]
    colours: dict[str, str]
    strokes: dict[str, tuple[str, str]]
    #: How many curves are not drawn, for want of colours or markers that can be told apart.
    left_out: int = 0


def figure(charts: list[Chart], names: Sequence[str], *, solid: bool = False) -> Figure:
    """Give each name that is drawn its own colour and, unless all are `solid`, its own stroke."""
    drawn = {line.colour for chart in charts for line in chart.lines}
    own = [(n, name) for n, name in enumerate(names) if name in drawn]
    strokes = {name: ("none", "") if solid else STROKES[n] for n, name in own}
    return Figure(charts, {name: COLOURS[n] for n, name in own}, strokes)


def curves(
    title: str,
    across: str,
    up: str,
    series: Mapping[str, tuple[list[float], list[float]]],
    *,
    from_zero: bool = False,
    marked: bool = True,
) -> Chart:
    """Draw each name's x and y values. A NaN is a gap."""
    xs, ys = ([v for own in series.values() for v in own[n] if math.isfinite(v)] for n in (0, 1))
    x = axis(across, [min(xs), max(xs)], LEFT, RIGHT)
    y = axis(up, [0.0 if from_zero else min(ys), max(ys)], BOTTOM, TOP)
    lines = []
    for name, own in series.items():
        for is_known, run in itertools.groupby(
            zip(*own, strict=True), lambda p: math.isfinite(p[1])
        ):
            if points := [(x.place(a), y.place(b)) for a, b in run if is_known]:
                # A lone point shows as a dot only if its line has two ends.
                lines.append(
                    Line(name, name, points if points[1:] else 2 * points, points * marked)
                )
    return Chart(title, x, y, lines)
