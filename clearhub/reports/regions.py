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
from clearhub.reports.recorded import RecordedChannel

_MOST_ROWS = 200
_MOST_CHARTS = 24
_MOST_FRAMES = 600
_TRACES = {"raw": "Raw data", "estimate": "Estimate", "refit": "Refit"}


def described(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], file: AnyImage
) -> dict[str, Any]:
    """Give the first regions, channel by channel, and say whether there are more."""
    is_movie = dict(zip(file.axes, file.data.shape, strict=True)).get("T", 1) > 1
    regions = _flattened(rows, channels, file.axes)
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
    styles = Styles.of(charts, list(_TRACES.values()), solid=True)
    section["figure"] = figures.draw("traces", charts, styles)
    _, first_columns = shown[0]
    if len(first_columns["raw"]) > _MOST_FRAMES:
        section["frames"] = _MOST_FRAMES
    return section


def _flattened(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], axes: str
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Give the name of each region's channel and colour, with its numbers in every frame."""
    as_tcs = tuple(slice(None) if letter in axes else None for letter in "TCS")
    for row in rows:
        name = clipped(row["name"], 80) if "name" in row else f"Region {row['label']}"
        columns = {key: np.array(row[key], float)[as_tcs] for key in COLUMNS}
        for channel, colour in itertools.product(channels, range(columns["raw"].shape[2])):
            colour_name = f"colour {colour}" if "S" in axes else ""
            numbers = {key: values[:, channel.number, colour] for key, values in columns.items()}
            yield joined(name, channel.title, colour_name), numbers


def _traces(name: str, columns: dict[str, np.ndarray], file: AnyImage) -> Chart:
    if file.frame_times:
        times = np.array(file.frame_times)
    else:
        times = np.arange(len(columns["raw"])) * (file.frame_interval or 1)
    start = int(np.argmax(columns["area"] > 0))  # A tracked object may come late.
    shown = slice(start, start + _MOST_FRAMES)
    curves = [
        Curve(title, title, times[shown].tolist(), columns[key][shown].tolist())
        for key, title in reversed(_TRACES.items())
        if np.isfinite(columns[key][shown]).any()
    ]
    x_title = "Time, in seconds" if file.frame_times or file.frame_interval else "Frame"
    return Chart(name, Axis(x_title), Axis("Mean, in the data's units"), curves)


def measured(mean: float, error: float = math.nan) -> str:
    """Write a mean, with its error if that is known."""
    if math.isnan(error):
        return plain(mean, 5)
    return f"{plain(mean, 5)} ± {plain(error, 2)}"
