"""The refit of one file, from its pixels to its stored result."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import io, progress
from clearhub.errors import ClearhubError, DenoiserError, InputError
from clearhub.jobs import records
from clearhub.jobs.job import Job, Work
from clearhub.jobs.resuming import stored_record
from clearhub.jobs.staging import staging, write_text
from clearhub.jobs.tables import write_csv
from clearhub.jobs.tasks import Task, regions_path, std_path
from clearhub.operators.description import read_array
from clearhub.pipeline.planning import make_plan
from clearhub.pipeline.refitting import refit_all
from clearhub.pipeline.regions import COLUMNS

_REGIONS_VERSION = 1
_POSITIONS = {"T": "frame", "C": "channel", "S": "colour"}


def execute(work: Work, task: Task) -> records.Record:
    """Refit one input, store the result with its record, and return the record."""
    if isinstance(task.header, ClearhubError):
        raise task.header
    job, earlier = task.job, stored_record(task.output)
    record = records.request(work, job, task.header, task.output)
    with staging(task.output) as stage:
        progress.report(item=task.input.name)
        image, staged = io.load(task.header), stage / task.output.name
        plan = make_plan(work.spec, job.for_file(), image.data.shape, image)
        try:
            guess, labels = (
                read_array(name) if name else None for name in (job.guess, job.regions)
            )
            result = refit_all(image.data, plan, guess, labels)
        except (InputError, DenoiserError) as error:
            raise type(error)(f"{task.input}: {error}") from error
        record |= records.outcome(result, plan, image.notes)
        refit = result.refit
        if job.dtype == "same":
            refit, record["clipped"] = _in_dtype(refit, image.data.dtype)
        if record.get("clipped"):
            record["warnings"].append(
                f"{record['clipped']} values were clipped to fit {image.data.dtype}, which biases "
                "means over them. Leave dtype out to keep them."
            )
        _store(staged, refit, image, job)
        if result.std is not None:
            _store(std_path(staged), result.std, replace(image, alpha=False), job)
        if result.regions is not None:
            _store_regions(regions_path(staged), result.regions, plan.axes)
        record["output"] = records.describe_output(task.output, stage)
        write_text(records.record_path(staged), records.as_json(record))
    _remove_stale(task.output, earlier, record)
    return record


def _in_dtype(values: np.ndarray, dtype: np.dtype[Any]) -> tuple[np.ndarray, int]:
    """Round and clip to `dtype`, and count the values that were clipped."""
    if dtype.kind == "f":
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        values = np.rint(values)
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        high = high if float(high) == high else np.nextafter(float(high), 0)
    clipped = np.clip(values, low, high)
    return clipped.astype(dtype), int(np.count_nonzero(clipped != values))


def _store(path: Path, data: np.ndarray, image: io.Image, job: Job) -> None:
    colour = job.axes.find("S") if job.axes else job.channel_axis
    if path.suffix.lower() == ".npy" and colour is not None and "S" in image.axes:
        # Reading put colour last, and a bare array could not say so.
        io.write(path, np.moveaxis(data, -1, colour))
    else:
        io.write(path, data, like=image if data.shape == image.data.shape else None)


def _store_regions(path: Path, regions: list[dict[str, Any]], axes: str) -> None:
    positions = [name for letter, name in _POSITIONS.items() if letter in axes]

    def rows() -> Iterator[dict[str, Any]]:
        for region in regions:
            numbers = {name: np.array(region[name], object) for name in COLUMNS}
            for at in itertools.product(*map(range, numbers["refit"].shape)):
                row = {"label": region["label"], "version": _REGIONS_VERSION}
                yield (
                    row
                    | dict(zip(positions, at, strict=True))
                    | {k: v[at] for k, v in numbers.items()}
                )

    write_csv(path, ["label", *positions, *COLUMNS, "version"], rows())


def _remove_stale(output: Path, earlier: records.Record | None, record: records.Record) -> None:
    """Remove the error bars of a result that has been replaced, or they would pass for the new."""
    for file in (std_path(output), regions_path(output)):
        digest = records.stored_files(earlier).get(file.name) if earlier else None
        unwanted = digest and file.name not in records.stored_files(record) and file.is_file()
        if unwanted and io.fingerprint([file]) == digest:
            file.unlink()
