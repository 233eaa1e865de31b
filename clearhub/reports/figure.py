"""A figure for a talk or a paper: the data and the result on one grey scale, and the regions."""

import itertools
import math
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from clearhub.io.image import AnyImage
from clearhub.measuring.labels import Labels
from clearhub.noise.stored import fields_of
from clearhub.pages.charts import COLOURS
from clearhub.pages.inline_svg import printable
from clearhub.pages.words import capitalised, plain
from clearhub.plan import Plan
from clearhub.reports import regions, series
from clearhub.reports.images import Images
from clearhub.reports.outlines import numbers
from clearhub.reports.pictures import Scale, ViewValues, named, place_in_words
from clearhub.reports.recorded import Record, channels_of
from clearhub.reports.views import parts_of, views_of
from clearhub.result import Result

_MOST_PARTS = 8
_MOST_POINTS = 24
#: A panel's width in inches.
_PANEL = 2.4
_DPI = 300
#: A scale bar is the longest round length within this share of the width.
_BAR = 0.25
#: A 95 % interval has so many standard errors on each side.
_INTERVAL = 1.96
_STYLE: Any = ["default", {"font.size": 8, "text.parse_math": False}]
_EDGE = [withStroke(linewidth=1.5, foreground="black")]
_NUMBER: Any = {
    "textcoords": "offset points",
    "ha": "center",
    "color": "gold",
    "path_effects": _EDGE,
}


def draw(path: Path, record: Record, y: Any, plan: Plan, result: Result, file: AnyImage) -> None:
    """Write the figure. It shows the plane that the page opens on, for each channel."""
    is_refit = record["method"] != "plain"
    images = Images.of(y, plan, result.estimate if is_refit else None, result.refit)
    channels = channels_of(record, file.channel_names, fields_of(result.noise))
    parts = itertools.islice(parts_of(channels, images.result), _MOST_PARTS)
    rows = [ViewValues.of(views_of(part, images)[0], images) for part in parts]
    labels = Labels(plan.regions, plan.image_of(y)) if result.regions else None
    first = rows[0].result
    aspect = np.clip(first.shape[0] / first.shape[1], 0.3, 1.5) if first.ndim == 3 else 0.7
    heights = [_PANEL * aspect + 0.45] * len(rows) + [1.9] * bool(result.regions)
    width = _PANEL * len(named(rows[0], rows[0].scales)) + 0.7
    with matplotlib.style.context(_STYLE):
        figure = Figure((width, sum(heights)), layout="constrained")
        bands = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for band, row in zip(bands, rows, strict=False):
            _pictures(band, row, images, file, labels)
        if result.regions:
            _regions(bands[-1].subplots(), regions.flattened(result.regions, channels, file), file)
        figure.savefig(path, dpi=_DPI, format="png")


def _pictures(
    band: Any, row: ViewValues, images: Images, file: AnyImage, labels: Labels | None
) -> None:
    shown = named(row, row.scales)
    panels = band.subplots(1, len(shown), squeeze=False)[0]
    heading = [row.view.part.title, place_in_words(row.view, images.result)]
    if any(heading):
        text = printable(capitalised(", ".join(filter(None, heading))))
        band.suptitle(text, x=0.01, ha="left", size="medium")
    lengths = [file.spacing.get(letter, math.nan) for letter in row.view.shown]
    spans = row.view.positions(images.result)
    sides: list[float] = [len(spans[letter]) for letter in row.view.shown]
    is_calibrated = math.isfinite(sum(lengths)) and bool(file.unit)
    if is_calibrated:
        sides = [side * length for side, length in zip(sides, lengths, strict=True)]
    for panel, (title, values, scale) in zip(panels, shown, strict=True):
        panel.set_title(title)
        if values.ndim == 2:
            panel.plot(values.mean(-1), color=series.COLOURS[title], linewidth=0.7)
            panel.set_ylim(scale)
            continue
        picture = _picture(panel, values, scale, sides)
        if panel is panels[-1] or scale != shown[-1][2]:
            band.colorbar(picture, cax=panel.inset_axes((1.03, 0, 0.04, 1)))
    if row.result.ndim == 3:
        _scale_bar(panels[0], sides, file.unit if is_calibrated else "pixels")
    if row.result.ndim == 3 and labels:
        for label, down, across in numbers(row.view, images.result, labels)[:_MOST_POINTS]:
            place = (across / 100, 1 - down / 100)
            panels[-1].annotate(str(label), place, (0, 2), "axes fraction", **_NUMBER)


def _picture(panel: Axes, values: np.ndarray, scale: Scale, sides: list[float]) -> Any:
    low, high = scale
    is_colour = values.shape[-1] == 3
    levels = np.nan_to_num(np.clip((values - low) / (high - low), 0, 1)) if is_colour else values
    panel.set_axis_off()
    picture = panel.imshow(levels, cmap="gray", extent=(0, sides[1], sides[0], 0))
    picture.set_clim(low, high)
    return picture


def _scale_bar(panel: Axes, sides: list[float], unit: str | None) -> None:
    height, width = sides
    power = 10 ** math.floor(math.log10(_BAR * width))
    length = max(step * power for step in (1, 2, 5) if step * power <= _BAR * width)
    start = 0.04 * width
    level = 0.95 * height
    panel.plot([start, start + length], [level, level], "w", linewidth=2.5, solid_capstyle="butt")
    text = printable(f"{plain(length, 3)} {unit}")
    panel.annotate(
        text, (start, level), (0, 4), textcoords="offset points", color="w", path_effects=_EDGE
    )


def _regions(panel: Axes, measured: regions.Flattened, file: AnyImage) -> None:
    """Draw the raw data's means, which have no bias, with their 95 % intervals."""
    times, title = regions.times_of(file)
    if len(times) > 1:
        for colour, (name, columns) in zip(COLOURS, measured, strict=False):
            mean = columns["raw"]
            margin = _INTERVAL * columns["raw_std"]
            panel.plot(times, mean, color=colour, linewidth=0.9, label=printable(name))
            panel.fill_between(times, mean - margin, mean + margin, color=colour, alpha=0.2, lw=0)
        panel.set_xlabel(title)
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    else:
        points = list(itertools.islice(measured, _MOST_POINTS))
        means = [columns["raw"][0] for _, columns in points]
        margins = [_INTERVAL * columns["raw_std"][0] for _, columns in points]
        panel.errorbar(range(len(points)), means, margins, fmt="o", markersize=3, capsize=2)
        names = [printable(name.removeprefix("Region ")[:24]) for name, _ in points]
        panel.set_xticks(range(len(points)), names, rotation=90 * (len(max(names, key=len)) > 3))
        panel.set_xlabel("Region")
    is_cut = next(measured, None) is not None
    panel.set_title(f"The {'first ' * is_cut}regions' means in the raw data, with 95 % intervals")
    panel.set_ylabel("Mean, in the data's units")
    panel.spines[["top", "right"]].set_visible(False)
