"""Lay out one condition's curves. The template draws them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from clearhub.studies.ranking import Entry, Point, mean
from clearhub.studies.report.axes import Axis, axis

#: The plotting area in a drawing of 400 by 290.
LEFT, RIGHT, TOP, BOTTOM = 62, 390, 10, 244
#: After Okabe and Ito, with olive for their yellow, which is lost on white.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#999933"
#: A method's dashes, and the path of its marker around the current point.
_STROKES = (
    ("5 4", "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0z"),
    ("none", "m-3-3h6v6h-6z"),
    ("1 4", "m0-4.5l4 7.5h-8z"),
    ("9 3 2 3", "m0-4.5l4.5 4.5-4.5 4.5-4.5-4.5z"),
    ("12 4", "m0 4.5l4-7.5h-8z"),
    ("2 3 2 8", "m-4.5 0l7.5-4v8z"),
    ("8 3 1 3 1 3", "m4.5 0l-7.5-4v8z"),
    ("3 7", "m-4-4h8l-8 8h8z"),
)
#: On a longer curve, markers would hide the line.
_MARKERS = 25

Measure = Callable[[Point], Any]


@dataclass(frozen=True)
class Line:
    """One entry in one chart."""

    entry: Entry
    points: list[tuple[float, float]]
    markers: list[tuple[float, float]]
    best: tuple[float, float] | None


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
    """A condition's charts and their shared legend."""

    charts: list[Chart]
    colours: dict[str, str]
    strokes: dict[str, tuple[str, str]]
    #: How many entries are not drawn, for want of colours or markers that can be told apart.
    left_out: int


def figure(entries: list[Entry], denoisers: list[str], methods: list[str], psnr: str) -> Figure:
    """Chart a condition's entries, given all of the study's denoisers and methods."""
    colours = _assign(denoisers, [entry.denoiser for entry in entries], _COLOURS)
    methods = sorted(methods, key=lambda method: (method != "plain", method != "covariant"))
    strokes = _assign(methods, [entry.method for entry in entries], _STROKES)
    drawn = [entry for entry in entries if entry.denoiser in colours and entry.method in strokes]
    measures: list[tuple[str, str, Measure]] = [
        (psnr, f"{psnr}, dB", lambda point: point.psnr),
        ("Contrast", "Contrast (1 is faithful)", lambda point: point.contrast),
        ("Bias²", "Bias²", lambda point: mean(point.rows, "bias", 2)),
        ("Variance", "Variance", lambda point: mean(point.rows, "variance")),
    ]
    fixed = [entry for entry in drawn if all(point.setting is None for point in entry.curve)]
    sweeps = [entry for entry in drawn if any(point.setting is not None for point in entry.curve)]
    charts = []
    for parameter in sorted({e.parameter for e in sweeps}, key=lambda p: (p != "strength", p)):
        members = [entry for entry in sweeps if entry.parameter == parameter]
        charts += [
            _chart(f"{name} against {parameter}", members, fixed, parameter, title, _setting, y)
            for name, title, y in measures
        ]
    (_, y_title, y), (_, x_title, x) = measures[:2]
    charts.append(_chart(f"{psnr} against contrast", drawn, [], x_title, y_title, x, y))
    return Figure(list(filter(None, charts)), colours, strokes, len(entries) - len(drawn))


def _assign(names: list[str], ranked: list[str], styles: tuple[Any, ...]) -> dict[str, Any]:
    """Style the names alike in every condition if there are styles enough, else only the best."""
    if len(names) > len(styles):
        names = list(dict.fromkeys(ranked))
    return {name: style for name, style in zip(names, styles, strict=False) if name in ranked}


def _chart(
    title: str,
    entries: list[Entry],
    fixed: list[Entry],
    x_title: str,
    y_title: str,
    x: Measure,
    y: Measure,
) -> Chart | None:
    """Draw each entry's curve, and a level line for each that has nothing to sweep."""
    curves = [(e, [p for p in e.curve if _drawable(x(p)) and _drawable(y(p))]) for e in entries]
    points = [point for _, curve in curves for point in curve]
    if not points:
        return None
    levels = [entry for entry in fixed if _drawable(y(entry.best))]
    across = axis(x_title, list(map(x, points)), LEFT, RIGHT, swept=x is _setting)
    up = axis(y_title, [y(p) for p in points + [entry.best for entry in levels]], BOTTOM, TOP)
    lines = []
    for entry in levels:
        height = up.place(y(entry.best))
        lines.append(Line(entry, [(LEFT, height), (RIGHT, height)], [(RIGHT, height)], None))
    for entry, curve in curves:
        placed = [(across.place(x(point)), up.place(y(point))) for point in curve]
        best = next((at for p, at in zip(curve, placed, strict=True) if p is entry.best), None)
        lines.append(Line(entry, placed, placed[:: 1 + len(placed) // _MARKERS], best))
    # The best entry is drawn last, on top.
    return Chart(title, across, up, [line for line in reversed(lines) if line.points])


def _setting(point: Point) -> Any:
    return point.setting


def _drawable(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value is not None
