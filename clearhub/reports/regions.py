"""The regions of a result: a table, or for a movie their traces."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from clearhub.io.image import AnyImage
from clearhub.measuring.regions import COLUMNS
from clearhub.pages import figures
from clearhub.pages.charts import Axis, Chart, Curve, Styles
from clearhub.pages.words import clipped, joined, plain
from clearhub.reports import series
from clearhub.reports.recorded import RecordedChannel

_MOST_ROWS = 200
_MOST_CHARTS = 24
_MOST_FRAMES = 600
_TRACES = {"raw": series.RAW, "estimate": series.ESTIMATE, "refit": series.REFIT}

#: Names, each with its columns.
Flattened = Iterator[tuple[str, dict[str, np.ndarray]]]


def described(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], file: AnyImage
) -> dict[str, Any]:
    """Give the first regions, channel by channel, and say whether there are more."""
    is_movie = len(times_of(file)[0]) > 1
    regions = flattened(rows, channels, file)
    shown = list(itertools.islice(regions, _MOST_CHARTS if is_movie else _MOST_ROWS))
    section: dict[str, Any] = {
        "is_cut": next(regions, None) is not None,
        "figure": None,
        "rows": [],
        "frames": 0,
    }
    if not is_movie:
        for name, columns in shown:
            section["rows"].append((name, {key: values[0] for key, values in columns.items()}))
        return section
    charts = [_traces(name, columns, file) for name, columns in shown]
    charts = [chart for chart in charts if chart.curves]
    styles = Styles.of(charts, series.colours_of(*_TRACES.values()), solid=True)
    section["figure"] = figures.draw("traces", charts, styles)
    _, first_columns = shown[0]
    if len(first_columns["raw"]) > _MOST_FRAMES:
        section["frames"] = _MOST_FRAMES
    return section


def flattened(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], file: AnyImage
) -> Flattened:
    """Give the name of each region's channel and colour, with its numbers in every frame."""
    axes = file.axes
    as_tcs = tuple(slice(None) if letter in axes else None for letter in "TCS")
    for row in rows:
        name = f"Region {row['label']}"
        if "name" in row:
            name += f": {clipped(row['name'], 80)}"
        columns = {key: np.array(row[key], float)[as_tcs] for key in COLUMNS}
        for channel, colour in itertools.product(channels, range(columns["raw"].shape[2])):
            colour_name = f"colour {colour}" if "S" in axes else ""
            numbers = {key: values[:, channel.number, colour] for key, values in columns.items()}
            yield joined(name, channel.title, colour_name), numbers


def times_of(file: AnyImage) -> tuple[np.ndarray, str]:
    """Give each frame's place on a chart's axis, and that axis's title."""
    if file.frame_times:
        return np.array(file.frame_times), "Time, in seconds"
    frames = np.arange(dict(zip(file.axes, file.data.shape, strict=True)).get("T", 1))
    if file.frame_interval:
        return frames * file.frame_interval, "Time, in seconds"
    return frames, "Frame"


def _traces(name: str, columns: dict[str, np.ndarray], file: AnyImage) -> Chart:
    times, x_title = times_of(file)
    start = int(np.argmax(columns["area"] > 0))  # A tracked object may come late.
    shown = slice(start, start + _MOST_FRAMES)
    curves = [
        Curve(title, title, times[shown].tolist(), columns[key][shown].tolist())
        for key, title in reversed(_TRACES.items())
        if np.isfinite(columns[key][shown]).any()
    ]
    return Chart(name, Axis(x_title), Axis("Mean, in the data's units"), curves)


def measured(mean: float, error: float = math.nan) -> str:
    """Write a mean, with its error if that is known."""
    if math.isnan(error):
        return plain(mean, 5)
    return f"{plain(mean, 5)} ± {plain(error, 2)}"
