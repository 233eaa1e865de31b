"""The regions of a result: a table, or for a movie their traces."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from clearhub.io.image import AnyImage
from clearhub.measuring.regions import COLUMNS
from clearhub.pages import charts
from clearhub.pages.words import clipped, plain
from clearhub.reports.recorded import RecordedChannel

_MOST_ROWS, _MOST_CHARTS, _MOST_FRAMES = 200, 24, 600
_TRACES = {"raw": "Raw data", "estimate": "Estimate", "refit": "Refit"}


def described(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], file: AnyImage
) -> dict[str, Any]:
    """Give the first regions, channel by channel, and say how many there are."""
    is_movie = dict(zip(file.axes, file.data.shape, strict=True)).get("T", 1) > 1
    each = _flattened(rows, channels, file.axes)
    first = list(itertools.islice(each, _MOST_CHARTS if is_movie else _MOST_ROWS))
    found: dict[str, Any] = {
        "is_cut": next(each, None) is not None,
        "figure": None,
        "rows": [],
        "frames": 0,
    }
    if not is_movie:
        return found | {"rows": [(name, {k: v[0] for k, v in own.items()}) for name, own in first]}
    drawn = filter(None, (_traces(name, own, file) for name, own in first))
    frames = len(first[0][1]["raw"])
    figure = charts.figure(list(drawn), list(_TRACES.values()), solid=True)
    return found | {"figure": figure, "frames": _MOST_FRAMES * (frames > _MOST_FRAMES)}


def _flattened(
    rows: list[dict[str, Any]], channels: list[RecordedChannel], axes: str
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Give the name of each region's channel and colour, with its numbers in every frame."""
    for row in rows:
        whole = tuple(slice(None) if letter in axes else None for letter in "TCS")
        columns = {name: np.array(row[name], float)[whole] for name in COLUMNS}
        for channel, colour in itertools.product(channels, range(columns["raw"].shape[2])):
            name = clipped(row["name"], 80) if "name" in row else f"Region {row['label']}"
            title = filter(None, (name, channel.title, f"colour {colour}" * ("S" in axes)))
            yield ", ".join(title), {k: v[:, channel.number, colour] for k, v in columns.items()}


def _traces(name: str, columns: dict[str, np.ndarray], file: AnyImage) -> charts.Chart | None:
    frames = np.arange(len(columns["raw"]))
    times = np.array(file.frame_times) if file.frame_times else frames * (file.frame_interval or 1)
    start = int(np.argmax(columns["area"] > 0))  # A tracked object may come late.
    shown = slice(start, start + _MOST_FRAMES)
    series = {
        title: (times[shown].tolist(), columns[key][shown].tolist())
        for key, title in _TRACES.items()
        if np.isfinite(columns[key][shown]).any()
    }
    across = "Time, in seconds" if file.frame_times or file.frame_interval else "Frame"
    return (
        charts.curves(name, across, "Mean, in the data's units", series, marked=False)
        if series
        else None
    )


def measured(mean: float, error: float = math.nan) -> str:
    """Write a mean, with its error if that is known."""
    return plain(mean, 5) + ("" if math.isnan(error) else f" ± {plain(error, 2)}")
