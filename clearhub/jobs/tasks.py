"""One input of a job: what it needs, and where its result goes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays, io
from clearhub.data.given_estimate import check_shape
from clearhub.errors import ClearhubError, InputError
from clearhub.io.axes import by_letter
from clearhub.jobs import paths
from clearhub.jobs.identity import named_files
from clearhub.jobs.job import PAIRED, Job, Work
from clearhub.jobs.pairing import Partners
from clearhub.jobs.records import record_path
from clearhub.measuring.labels import label_axes
from clearhub.operators.description import read_array


@dataclass(frozen=True)
class Task:
    """An input with its header, or with the reason why it cannot be refitted."""

    input: Path
    output: Path
    header: io.Header | ClearhubError
    #: The job with this input's own regions, guess and estimate.
    job: Job

    @property
    def files(self) -> list[Path]:
        """All that the task writes."""
        extra = [std_path(self.output)] if self.job.resamples else []
        extra += [estimate_path(self.output)] if self.job.save_estimate else []
        extra += [regions_path(self.output)] if self.job.regions else []
        return [self.output, record_path(self.output), *extra]


def _beside(output: Path, ending: str) -> Path:
    return output.with_name(io.formats.stem(output) + ending)


def std_path(output: Path) -> Path:
    return _beside(output, f".std{io.formats.suffix(output)}")


def estimate_path(output: Path) -> Path:
    return _beside(output, f".estimate{io.formats.suffix(output)}")


def read_labels(name: str, header: io.Header) -> np.ndarray:
    """Read an input's label image, by the letters of its axes if that fits."""
    if Path(name).suffix.lower() in (".npz", ".npy"):
        return read_array(name)
    labels = by_letter(image := io.load(io.inspect(Path(name))), header.axes)
    sides = [n for a, n in zip(header.axes, header.shape, strict=True) if a in image.axes]
    return labels if list(labels.shape) == sides else image.data


def regions_path(output: Path) -> Path:
    return _beside(output, ".regions.csv")


def estimate_header(path: Path, request: Any, axes: str) -> io.Header:
    """Look at an input's estimate. Other software seldom names the axes, so they are the data's."""
    try:
        colour = getattr(request, "channel_axis", None)
        return io.inspect(path, axes=request.axes, channel_axis=colour)
    except InputError:
        return io.inspect(path, axes=axes)


def make_tasks(work: Work) -> list[Task]:
    """Look at every input's header, and refuse the job if it would destroy an input."""
    found = inspect_all(work)
    if work.to_folder:
        outputs = [work.output / f"{name}.tif" for name in paths.distinct_names(list(found))]
    elif len(found) == 1:
        outputs = [work.output]
    else:
        raise InputError(
            f"{len(found)} inputs cannot all go to the file {work.output}. Name a folder."
        )
    tasks = [Task(path, out, *found[path]) for path, out in zip(found, outputs, strict=True)]
    named = [[value for key, value in task.job if key != "output"] for task in tasks]
    inputs = {*found, *map(Path, named_files(named))}
    inputs.update(file for t in tasks if isinstance(t.header, io.Header) for file in t.header.files)
    paths.protect(inputs, [file for task in tasks for file in task.files])
    return tasks


def inspect_all(work: Work) -> dict[Path, tuple[io.Header | ClearhubError, Job]]:
    """Give each input's header or fault, and the job with that input's own partners."""
    found: dict[Path, tuple[io.Header | ClearhubError, Job]] = {}
    covered: set[Path] = set()
    places = {key: name for key in PAIRED if isinstance(name := getattr(work.job, key), str)}
    partners = {key: Partners(Path(name), work.inputs) for key, name in places.items()}
    for path in work.inputs:
        if path.resolve() in covered:  # Another file of an acquisition that is already in.
            continue
        try:
            header, _ = found[path] = _inspect(work, path, partners)
        except ClearhubError as error:
            found[path] = error, work.job
        else:
            covered.update(file.resolve() for file in header.files)
    return found


def _inspect(work: Work, path: Path, partners: dict[str, Partners]) -> tuple[io.Header, Job]:
    job = work.job
    header = job.header(path)
    try:
        job = job.model_copy(update={key: str(each.of(path)) for key, each in partners.items()})
        plan = work.plan(job, header)
        if not work.to_folder and plan.image is not None:
            result = arrays.as_float(np.zeros(1, header.dtype)).dtype
            io.check_format(
                work.output, plan.image.axes, header.dtype if job.dtype == "same" else result
            )
        if job.regions and plan.image is not None:
            label_axes(read_labels(job.regions, header).shape, plan.image)
        if job.estimate and plan.image is not None:
            check_shape(estimate_header(Path(job.estimate), job, header.axes).shape, plan.image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return header, job
