"""The refit of one file, from its pixels to its stored result."""

from pathlib import Path

import numpy as np

from clearhub import io
from clearhub.errors import ClearhubError, DenoiserError, InputError
from clearhub.jobs import records
from clearhub.jobs.job import Job, Work
from clearhub.jobs.staging import staging, write_text
from clearhub.jobs.tasks import Task
from clearhub.operators.description import read_array
from clearhub.pipeline.planning import make_plan
from clearhub.pipeline.refitting import refit_all


def execute(work: Work, task: Task) -> records.Record:
    """Refit one input, store the result with its record, and return the record."""
    if isinstance(task.header, ClearhubError):
        raise task.header
    record = records.request(work, task.header, task.output)
    with staging(task.output) as stage:
        image = io.load(task.header)
        plan = make_plan(work.spec, work.job.for_file(), image.data.shape, image)
        try:
            result = refit_all(
                image.data, plan, read_array(work.job.guess) if work.job.guess else None
            )
        except (InputError, DenoiserError) as error:
            raise type(error)(f"{task.input}: {error}") from error
        record |= records.outcome(result, image.notes)
        staged = stage / task.output.name
        _store(staged, result.refit, image, work.job)
        record["output"] = {"path": str(task.output), "sha256": io.fingerprint([staged])}
        write_text(records.record_path(staged), records.as_json(record))
    return record


def _store(path: Path, data: np.ndarray, image: io.Image, job: Job) -> None:
    colour = job.axes.find("S") if job.axes else job.channel_axis
    if path.suffix.lower() == ".npy" and colour is not None and "S" in image.axes:
        # Reading put colour last, and a bare array could not say so.
        io.write(path, np.moveaxis(data, -1, colour))
    else:
        io.write(path, data, like=image if data.shape == image.data.shape else None)
