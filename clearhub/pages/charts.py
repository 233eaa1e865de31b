"""What a chart shows, in the data's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class Stroke(NamedTuple):
    #: The lengths of dashes and gaps, in line widths. Empty for a solid line.
    dashes: tuple[float, ...]
    #: One of matplotlib's markers, or empty for none.
    marker: str


#: After Okabe and Ito, with olive for their yellow, which is lost on white.
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#999933"
STROKES = (
    Stroke((3, 2.5), "o"),
    Stroke((), "s"),
    Stroke((0.5, 2.5), "^"),
    Stroke((5, 2, 1, 2), "D"),
    Stroke((7, 2.5), "v"),
    Stroke((1, 2, 1, 5), "<"),
    Stroke((5, 2, 0.5, 2, 0.5, 2), ">"),
    Stroke((2, 4), "X"),
)
SOLID = Stroke((), "")


@dataclass(frozen=True)
class Axis:
    title: str
    #: Whether its values are a sweep's settings. These are its ticks, and may be names.
    swept: bool = False
    #: Values that it spans, besides those of the curves.
    spans: Sequence[float] = ()


@dataclass(frozen=True)
class Curve:
    #: The names that the legend gives to its colour and to its stroke.
    colour: str
    stroke: str
    #: None for a level line, which crosses the whole chart at its one `y`.
    x: Sequence[Any] | None
    #: A NaN is a gap.
    y: Sequence[float]
    #: The index of the point that gets a ring.
    ringed: int | None = None
    #: Half the length of each point's error bar.
    errors: Sequence[float] = ()


@dataclass(frozen=True)
class Chart:
    """Curves on a pair of axes. The first curve is drawn on top."""

    title: str
    x: Axis
    y: Axis
    curves: list[Curve]


@dataclass(frozen=True)
class Styles:
    """The colours and strokes that some charts share, by their names in the legend."""

    colours: Mapping[str, str]
    strokes: Mapping[str, Stroke]

    @classmethod
    def of(
        cls, charts: Sequence[Chart], colours: Mapping[str, str], *, solid: bool = False
    ) -> "Styles":
        """Keep the `colours` that are drawn, and give each a stroke, unless all are `solid`."""
        drawn = {curve.colour for chart in charts for curve in chart.curves}
        kept = {}
        strokes = {}
        for index, (name, colour) in enumerate(colours.items()):
            if name in drawn:
                kept[name] = colour
                strokes[name] = SOLID if solid else STROKES[index]
        return cls(kept, strokes)
