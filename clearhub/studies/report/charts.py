"""Lay out one condition's curves. The template draws them."""

import math
from collections.abc import Callable
from typing import Any

from clearhub.pages.axes import axis
from clearhub.pages.charts import BOTTOM, COLOURS, LEFT, RIGHT, STROKES, TOP, Chart, Figure, Line
from clearhub.studies.ranking import Entry, Point
from clearhub.studies.results import StudyResults

#: On a longer curve, markers would hide the line.
_MARKERS = 25

Measure = Callable[[Point], Any]
Curves = list[tuple[Entry, list[Point]]]


def figure(study: StudyResults, entries: list[Entry], names: dict[str, list[str]]) -> Figure:
    """Chart a condition's entries, given the `names` of all the study's denoisers and methods."""
    colours = _assign(names["denoiser"], [entry.denoiser for entry in entries], COLOURS)
    plain = {entry.method for entry in entries if entry.is_plain}
    methods = sorted(names["method"], key=lambda name: (name not in plain, name != "covariant"))
    strokes = _assign(methods, [entry.method for entry in entries], STROKES)
    drawn = [entry for entry in entries if entry.denoiser in colours and entry.method in strokes]
    measures: list[tuple[str, str, Measure]] = [
        (study.psnr, f"{study.psnr}, dB", _column("psnr")),
        ("Contrast", "Contrast (1 is faithful)", _column("contrast")),
        ("Recovery", "Recovery (1 is faithful)", _column("recovery")),
        *((name, name, _column(name)) for name in study.metrics),
        ("Bias²", "Bias²", _column("bias", 2)),
        ("Variance", "Variance", _column("variance")),
    ]
    fixed, charts = [entry for entry in drawn if not _swept(entry)], []
    parameters = {parameter for entry in drawn for parameter in _swept(entry)}
    for parameter in sorted(parameters, key=lambda name: (name != "strength", name)):
        curves = [(e, _through_best(e, parameter)) for e in drawn if parameter in _swept(e)]
        across = parameter, _setting(parameter)
        charts += [
            _chart(f"{name} against {parameter}", curves, fixed, across, (title, y), swept=True)
            for name, title, y in measures
        ]
    curves = [(e, _through_best(e, next(iter(_swept(e)), ""))) for e in drawn]
    for name, title, x in measures[1:3]:
        heading = f"{study.psnr} against {name.lower()}"
        charts.append(_chart(heading, curves, [], (title, x), measures[0][1:], swept=False))
    return Figure(list(filter(None, charts)), colours, strokes, len(entries) - len(drawn))


def _column(name: str, power: int = 1) -> Measure:
    return lambda point: point.mean(name, power)


def _setting(parameter: str) -> Measure:
    return lambda point: point.settings[parameter]


def _swept(entry: Entry) -> list[str]:
    return [name for name in entry.best.settings if not (entry.automatic and name == "strength")]


def _through_best(entry: Entry, parameter: str) -> list[Point]:
    """Give the curve along one parameter, with any other at its best value."""
    others = {name: value for name, value in entry.best.settings.items() if name != parameter}
    return [p for p in entry.curve if all(p.settings.get(k) == v for k, v in others.items())]


def _assign(names: list[str], ranked: list[str], styles: tuple[Any, ...]) -> dict[str, Any]:
    """Style the names alike in every condition if there are styles enough, else only the best."""
    if len(names) > len(styles):
        names = list(dict.fromkeys(ranked))
    return {name: style for name, style in zip(names, styles, strict=False) if name in ranked}


def _chart(
    title: str,
    curves: Curves,
    fixed: list[Entry],
    horizontal: tuple[str, Measure],
    vertical: tuple[str, Measure],
    *,
    swept: bool,
) -> Chart | None:
    """Draw each entry's curve, and a level line for each that has nothing to sweep."""
    (x_title, x), (y_title, y) = horizontal, vertical
    curves = [(e, [p for p in own if _drawable(x(p)) and _drawable(y(p))]) for e, own in curves]
    points = [point for _, curve in curves for point in curve]
    if not points:
        return None
    levels = [entry for entry in fixed if _drawable(y(entry.best))]
    across = axis(x_title, list(map(x, points)), LEFT, RIGHT, swept=swept)
    up = axis(y_title, [y(p) for p in points + [entry.best for entry in levels]], BOTTOM, TOP)
    lines = []
    for entry in levels:
        ends = [(float(side), up.place(y(entry.best))) for side in (LEFT, RIGHT)]
        lines.append(Line(entry.denoiser, entry.method, ends, ends[1:]))
    for entry, curve in curves:
        placed = [(across.place(x(point)), up.place(y(point))) for point in curve]
        best = next((at for p, at in zip(curve, placed, strict=True) if p is entry.best), None)
        markers = placed[:: 1 + len(placed) // _MARKERS]
        lines.append(Line(entry.denoiser, entry.method, placed, markers, best))
    # The best entry is drawn last, on top.
    return Chart(title, across, up, [line for line in reversed(lines) if line.points])


def _drawable(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value is not None
