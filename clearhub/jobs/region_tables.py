"""The table of one result's regions, and that of a whole batch."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from clearhub.io.image import AnyImage
from clearhub.jobs.staging import write_text
from clearhub.jobs.tables import as_text, write_csv
from clearhub.jobs.tasks import Task, regions_path, series_columns
from clearhub.measuring.regions import COLUMNS, compacted

NAME = "regions.csv"
_VERSION = 1
_POSITIONS = {"T": "frame", "C": "channel", "S": "colour"}
#: Every column that a result's table may have.
_ORDER = ("label", *_POSITIONS.values(), *COLUMNS, "time", "channel_name", "name", "version")


def write_regions(path: Path, regions: list[dict[str, Any]], image: AnyImage) -> None:
    positions = [name for letter, name in _POSITIONS.items() if letter in image.axes]
    known = {
        "time": "frame" in positions and (image.frame_times or image.frame_interval),
        "channel_name": "channel" in positions and image.channel_names,
        "name": "name" in regions[0],
    }
    described = [name for name, value in known.items() if value]
    columns = ["label", *positions, *COLUMNS, *described, "version"]
    write_csv(path, columns, _rows(regions, image, positions))


def _rows(
    regions: list[dict[str, Any]], image: AnyImage, positions: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Give a row for each region in each frame, channel and colour."""
    for region in compacted(regions, image.axes):
        numbers = {name: np.array(region[name], object) for name in COLUMNS}
        for index in np.ndindex(numbers["refit"].shape):
            row = {"label": region["label"], "name": region.get("name"), "version": _VERSION}
            row |= dict(zip(positions, index, strict=True))
            if "frames" in region:  # It exists in these frames only.
                row["frame"] = region["frames"][index[0]]
            row["time"] = round(_time_of(row.get("frame", 0), image), 9)
            if image.channel_names:
                row["channel_name"] = image.channel_names[row.get("channel", 0)]
            yield row | {name: values[index] for name, values in numbers.items()}


def _time_of(frame: int, image: AnyImage) -> float:
    if image.frame_times:
        return image.frame_times[frame]
    return frame * (image.frame_interval or 0)


def join_regions(folder: Path, finished: Sequence[Task], tasks: Sequence[Task]) -> None:
    """Put the tables of the `finished` results into one. Their cells are safe already."""
    common = Path(os.path.commonpath([task.input.parent for task in tasks]))
    tables = [_reader(regions_path(task.output)) for task in finished]
    present = {"label", "version"} | {name for table in tables for name in table.fieldnames or ()}
    columns = ["file", *series_columns(tasks), *(name for name in _ORDER if name in present)]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore")
    writer.writeheader()
    for task, table in zip(finished, tables, strict=True):
        origin = {
            "file": as_text(task.input.relative_to(common).as_posix()),
            "series": task.job.series,
            "series_name": as_text(task.series_name or ""),
        }
        writer.writerows(row | origin for row in table)
    write_text(folder / NAME, text.getvalue())


def _reader(table: Path) -> "csv.DictReader[str]":
    return csv.DictReader(io.StringIO(table.read_bytes().decode(), newline=""))
