"""Draw charts with matplotlib. Styles are all stated here, so that the user's do not show."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from clearhub.pages.charts import SOLID, Axis, Chart, Curve, Stroke, Styles
from clearhub.pages.inline_svg import AXIS, DPI, inline_svg, printable
from clearhub.pages.words import is_number, value_text

_WIDTH = 400
_HEIGHT = 290
#: The plotting area: left, bottom, width and height, as shares of the drawing.
_FRAME = 62 / _WIDTH, 46 / _HEIGHT, 328 / _WIDTH, 234 / _HEIGHT
#: The room at each end of an axis, and the least gap between ticks, as shares of its span.
_MARGIN = 0.05
_TICK_GAP = 0.12
_LONGEST_LABEL = 14
#: A sweep whose last setting is so many times its first gets a log scale.
_LOG_RATIO = 7.5
#: On a longer curve, markers would hide the line.
_MOST_MARKERS = 25
_PLAIN_TEXT: dict[str, Any] = {
    "parse_math": False,
    "usetex": False,
    "path_effects": [],
    "fontfamily": "DejaVu Sans",
    "fontsize": 12.5,
}


class Plotter:
    """Draws one chart after another on the same axes, since new axes cost more than a chart."""

    def __init__(self, styles: Styles) -> None:
        self._styles = styles
        self._figure = _blank_figure(_WIDTH, _HEIGHT)
        axes = self._figure.add_axes(_FRAME, axisbelow=True)
        axes.patch.set_visible(False)
        axes.set_title("", y=1)  # A fixed place saves measuring all the other texts.
        for side, spine in axes.spines.items():
            spine.set(visible=side in ("left", "bottom"), gid=AXIS, path_effects=[])
        axes.tick_params(bottom=False, left=False, top=False, right=False, length=0, pad=6)
        axes.grid(visible=True)
        axes.xaxis.set_label_coords(0.5, -0.11)
        axes.yaxis.set_label_coords(-0.145, 0.5)
        self._axes = axes

    def svg(self, chart: Chart, name: str) -> str:
        """Draw a chart, with ids that start with `name`."""
        for line in list(self._axes.lines):
            line.remove()
        x_values = [x for curve in chart.curves for x in curve.x or ()]
        y_values = [y for curve in chart.curves for y in curve.y]
        places = self._fit_x(chart.x, x_values)
        self._axes.set_ylim(_tick_evenly(self._axes.yaxis, [*y_values, *chart.y.spans]))
        self._axes.set_ylabel(printable(chart.y.title), **_PLAIN_TEXT)

        tooltips: dict[str, str] = {}
        for curve in reversed(chart.curves):
            for line in self._lines(curve, places):
                gid = f"curve-{len(tooltips)}"
                tooltips[gid] = " · ".join(dict.fromkeys([curve.colour, curve.stroke]))
                line.set_gid(gid)
                self._axes.add_artist(line)
        return inline_svg(self._figure, name, tooltips, {"role": "img", "aria-label": chart.title})

    def _fit_x(self, axis: Axis, values: list[Any]) -> dict[str, int]:
        """Scale and label the x axis. If its values are names, give the place of each."""
        title = printable(axis.title)
        places = {}
        scale = "linear"
        if not all(map(is_number, values)):
            names = dict.fromkeys(map(value_text, values))
            places = {name: place for place, name in enumerate(names)}
        elif axis.swept and 0 < _LOG_RATIO * min(values) <= max(values):
            scale = "log"
            title += " (log scale)"
        if scale != self._axes.get_xscale():
            self._axes.set_xlim(1, 2)  # The last chart's limits may not suit a log scale.
            self._axes.set_xscale(scale)

        if places:
            limits = _tick(self._axes.xaxis, list(places.values()), list(places))
        elif axis.swept:
            settings = sorted(set(values))
            limits = _tick(self._axes.xaxis, settings, settings)
        else:
            limits = _tick_evenly(self._axes.xaxis, [*values, *axis.spans])
        self._axes.set_xlim(limits)
        self._axes.set_xlabel(title, **_PLAIN_TEXT)
        return places

    def _lines(self, curve: Curve, places: dict[str, int]) -> list[Line2D]:
        """Give a curve's line, and then its error bars and its ring if it has them."""
        colour = self._styles.colours[curve.colour]
        stroke = self._styles.strokes[curve.stroke]
        if curve.x is None:
            return [_line(self._axes.get_xlim(), [curve.y[0]] * 2, colour, stroke, markevery=[1])]
        x = np.array([places[value_text(value)] for value in curve.x] if places else curve.x, float)
        y = np.array(curve.y, float)
        if stroke.marker:
            lines = [_line(x, y, colour, stroke, markevery=1 + len(x) // _MOST_MARKERS)]
        else:
            lines = [_line(x, y, colour, stroke._replace(marker="."), markevery=_is_alone(y))]
        if curve.errors:
            ends = np.column_stack([y - curve.errors, y + curve.errors, np.full_like(y, np.nan)])
            lines.append(_line(np.repeat(x, 3), ends.ravel(), colour, SOLID, linewidth=1))
        if curve.ringed is not None:
            ring = {"markersize": 15, "markerfacecolor": "none", "linestyle": "none"}
            point = [curve.ringed]
            lines.append(_line(x[point], y[point], colour, Stroke((), "o"), **ring))
        return lines


def legend_key(colour: str, stroke: Stroke, name: str) -> str:
    """Draw a short piece of a curve, with ids that start with `name`."""
    figure = _blank_figure(48, 14)
    figure.add_artist(_line([0, 0.5, 1], [0.5] * 3, colour, stroke, markevery=[1], gid="key"))
    attributes = {"width": "48", "height": "14", "aria-hidden": "true"}
    return inline_svg(figure, name, {"key": ""}, attributes)


def _blank_figure(width: int, height: int) -> Figure:
    figure = Figure((width / DPI, height / DPI), DPI, frameon=False)
    figure.set_layout_engine("none")
    return figure


def _line(x: Any, y: Any, colour: str, stroke: Stroke, **changes: Any) -> Line2D:
    style: dict[str, Any] = {
        "color": colour,
        "linewidth": 1.7,
        "linestyle": (0, stroke.dashes) if stroke.dashes else "solid",
        "solid_capstyle": "round",
        "dash_capstyle": "round",
        "marker": stroke.marker,
        "markersize": 5.5,
        "markerfacecolor": colour,
        "markeredgecolor": colour,
        "markeredgewidth": 1,
        "path_effects": [],
        "clip_on": False,
        "zorder": 3,
    }
    return Line2D(x, y, **(style | changes))


def _is_alone(y: np.ndarray) -> np.ndarray:
    """Find the points between two gaps, which a line would not show."""
    known = np.pad(np.isfinite(y), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _tick_evenly(axis: XAxis | YAxis, values: Sequence[float]) -> tuple[float, float]:
    """Tick an axis at round numbers around the values, and give its limits."""
    finite = np.array(values, float)[np.isfinite(values)]
    low = finite.min()
    # In a narrower span, the ticks' labels would all be the same.
    least_span = 1e-3 * abs(finite.max()) or 1
    high = max(finite.max(), low + least_span)
    ticks = list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    return _tick(axis, ticks, ticks)


def _tick(axis: XAxis | YAxis, places: list[Any], labels: list[Any]) -> tuple[float, float]:
    """Tick an axis at rising places, but for those too close together, and give its limits."""
    scale = axis.get_transform()
    scaled = scale.transform(np.array(places, float))
    span = scaled[-1] - scaled[0]
    kept = [0]
    for index in range(1, len(places)):
        if scaled[index] - scaled[kept[-1]] >= _TICK_GAP * span:
            kept.append(index)
    texts = [printable(value_text(labels[index]))[:_LONGEST_LABEL] for index in kept]
    axis.set_ticks([places[index] for index in kept], texts, **_PLAIN_TEXT)
    axis.set_minor_locator(NullLocator())
    margin = _MARGIN * span or max(1, abs(scaled[0]))
    low, high = scale.inverted().transform(np.array([scaled[0] - margin, scaled[-1] + margin]))
    return low, high
