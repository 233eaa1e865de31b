"""Choose one condition's charts, and the curves in them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from clearhub.pages import figures
from clearhub.pages.charts import COLOURS, STROKES, Axis, Chart, Curve, Styles
from clearhub.studies.ranking import Entry, Point
from clearhub.studies.results import StudyResults

_Style = TypeVar("_Style")
_Sweeps = list[tuple[Entry, list[Point]]]


@dataclass(frozen=True)
class _Quantity:
    """What a chart shows along one axis."""

    name: str
    axis: Axis
    value_at: Callable[[Point], Any]

    def is_known_at(self, point: Point) -> bool:
        value = self.value_at(point)
        if isinstance(value, float):
            return math.isfinite(value)
        return value is not None


def figure(
    name: str, study: StudyResults, entries: list[Entry], names: dict[str, list[str]]
) -> figures.Figure:
    """Chart a condition's entries, given the `names` of all the study's denoisers and methods."""
    styles = _styles(entries, names)
    drawn = [
        entry
        for entry in entries
        if entry.denoiser in styles.colours and entry.method in styles.strokes
    ]
    psnr = _measure("psnr", study.psnr, f"{study.psnr}, dB")
    fidelities = [
        _measure("contrast", "Contrast", "Contrast (1 is faithful)"),
        _measure("recovery", "Recovery", "Recovery (1 is faithful)"),
    ]
    measures = [
        psnr,
        *fidelities,
        *(_measure(metric, metric, metric) for metric in study.metrics),
        _measure("bias", "Bias²", "Bias²", power=2),
        _measure("variance", "Variance", "Variance"),
    ]

    charts = []
    unswept = [entry for entry in drawn if not _swept(entry)]
    parameters = {parameter for entry in drawn for parameter in _swept(entry)}
    for parameter in sorted(parameters, key=lambda name: (name != "strength", name)):
        sweeps = [
            (entry, _through_best(entry, parameter))
            for entry in drawn
            if parameter in _swept(entry)
        ]
        charts += [_chart(_setting(parameter), measure, sweeps, unswept) for measure in measures]
    first_sweeps = [(entry, _through_best(entry, next(iter(_swept(entry)), ""))) for entry in drawn]
    charts += [_chart(fidelity, psnr, first_sweeps, []) for fidelity in fidelities]
    return figures.draw(name, list(filter(None, charts)), styles, len(entries) - len(drawn))


def _measure(column: str, name: str, title: str, power: int = 1) -> _Quantity:
    return _Quantity(name, Axis(title), lambda point: point.mean(column, power))


def _setting(parameter: str) -> _Quantity:
    return _Quantity(
        parameter, Axis(parameter, swept=True), lambda point: point.settings[parameter]
    )


def _swept(entry: Entry) -> list[str]:
    return [name for name in entry.best.settings if not (entry.automatic and name == "strength")]


def _through_best(entry: Entry, parameter: str) -> list[Point]:
    """Give the curve along one parameter, with any other at its best value."""
    others = {name: value for name, value in entry.best.settings.items() if name != parameter}
    return [
        point
        for point in entry.curve
        if all(point.settings.get(name) == value for name, value in others.items())
    ]


def _styles(entries: list[Entry], names: dict[str, list[str]]) -> Styles:
    """Give denoisers their colours, and methods their strokes."""
    plain = {entry.method for entry in entries if entry.is_plain}
    methods = sorted(names["method"], key=lambda name: (name not in plain, name != "covariant"))
    return Styles(
        colours=_assign(names["denoiser"], [entry.denoiser for entry in entries], COLOURS),
        strokes=_assign(methods, [entry.method for entry in entries], STROKES),
    )


def _assign(names: list[str], ranked: list[str], styles: Sequence[_Style]) -> dict[str, _Style]:
    """Style the names alike in every condition if there are styles enough, else only the best."""
    if len(names) > len(styles):
        names = list(dict.fromkeys(ranked))
    return {name: style for name, style in zip(names, styles, strict=False) if name in ranked}


def _chart(x: _Quantity, y: _Quantity, sweeps: _Sweeps, unswept: list[Entry]) -> Chart | None:
    """Give each sweep a curve, and a level line to each entry that has nothing to sweep."""
    curves = []
    for entry, sweep in sweeps:
        points = [point for point in sweep if x.is_known_at(point) and y.is_known_at(point)]
        if not points:
            continue
        best = next((index for index, point in enumerate(points) if point is entry.best), None)
        x_values = list(map(x.value_at, points))
        y_values = list(map(y.value_at, points))
        curves.append(Curve(entry.denoiser, entry.method, x_values, y_values, ringed=best))
    if not curves:
        return None
    levels = [
        Curve(entry.denoiser, entry.method, None, [y.value_at(entry.best)])
        for entry in unswept
        if y.is_known_at(entry.best)
    ]
    against = x.name if x.axis.swept else x.name.lower()
    return Chart(f"{y.name} against {against}", x.axis, y.axis, levels + curves)
