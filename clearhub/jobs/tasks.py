"""One input of a job: what it needs, and where its result goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from clearhub import arrays, io
from clearhub.data.given_estimate import check_shape
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import paths
from clearhub.jobs.identity import named_files
from clearhub.jobs.job import PAIRED, Job, Work
from clearhub.jobs.pairing import Partners
from clearhub.jobs.records import record_path
from clearhub.measuring.given import regions_of
from clearhub.measuring.labels import check_regions

INDEX = "index.html"


@dataclass(frozen=True)
class Task:
    """An input with its header, or with the reason why it cannot be refitted."""

    input: Path
    output: Path
    header: io.Header | ClearhubError
    #: The job with this input's own regions, guess and estimate.
    job: Job
    #: Whether its output is in a batch's folder.
    in_folder: bool = False

    @property
    def series_name(self) -> str | None:
        return self.header.series_name if isinstance(self.header, io.Header) else None

    @property
    def page(self) -> Path:
        page = _beside(self.output, ".html")
        is_taken = self.in_folder and page.name.casefold() == INDEX
        return _beside(self.output, ".report.html") if is_taken else page

    @property
    def files(self) -> list[Path]:
        """All that the task writes."""
        extra = [std_path(self.output)] if self.job.resamples else []
        extra += [estimate_path(self.output)] if self.job.save_estimate else []
        extra += [regions_path(self.output)] if self.job.regions else []
        extra += [self.page] if self.job.report else []
        return [self.output, record_path(self.output), *extra]


def series_columns(tasks: Sequence[Task]) -> list[str]:
    """Name the columns in which a batch's tables tell the series of a file apart."""
    if all(task.job.series is None for task in tasks):
        return []
    return ["series", "series_name"] if any(task.series_name for task in tasks) else ["series"]


def _beside(output: Path, ending: str) -> Path:
    return output.with_name(io.formats.stem(output) + ending)


def std_path(output: Path) -> Path:
    return _beside(output, f".std{io.formats.suffix(output)}")


def estimate_path(output: Path) -> Path:
    return _beside(output, f".estimate{io.formats.suffix(output)}")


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
        files = list(dict.fromkeys(path for path, _, _ in found))
        names = dict(zip(files, paths.distinct_names(files), strict=True))
        ending = ".series{}.tif" if work.job.series == "all" else ".tif"
        outputs = [
            work.output / (names[path] + ending.format(job.series)) for path, _, job in found
        ]
    elif len(found) == 1:
        outputs = [work.output]
    else:
        raise InputError(
            f"{len(found)} inputs cannot all go to the file {work.output}. Name a folder."
        )
    tasks = [
        _with_checked_names(Task(path, out, header, job, work.to_folder))
        for (path, header, job), out in zip(found, outputs, strict=True)
    ]
    named = [[value for key, value in task.job if key != "output"] for task in tasks]
    inputs = {*(task.input for task in tasks), *map(Path, named_files(named))}
    inputs.update(file for t in tasks if isinstance(t.header, io.Header) for file in t.header.files)
    sound = (task for task in tasks if isinstance(task.header, io.Header))
    paths.protect(inputs, [file for task in sound for file in task.files])
    return tasks


def _with_checked_names(task: Task) -> Task:
    """Let a task fail alone if one of its files cannot have its name."""
    try:
        for file in task.files:
            paths.check_name(file)
    except InputError as error:
        return replace(task, header=InputError(f"{task.input}: {error}"))
    return task


def inspect_all(work: Work) -> list[tuple[Path, io.Header | ClearhubError, Job]]:
    """Give each input's header or fault, and the job with its own series and partners."""
    found: list[tuple[Path, io.Header | ClearhubError, Job]] = []
    covered: set[Path] = set()
    places = {key: name for key in PAIRED if isinstance(name := getattr(work.job, key), str)}
    partners = {
        key: Partners(Path(name), work.inputs, outlines=key == "regions")
        for key, name in places.items()
    }
    for path in work.inputs:
        if path.resolve() in covered:  # Another file of an acquisition that is already in.
            continue
        for job in _for_each_series(work.job, path):
            try:
                header, job = _inspect(work, job, path, partners)
            except ClearhubError as error:
                found.append((path, error, job))
            else:
                found.append((path, header, job))
                covered.update(file.resolve() for file in header.files)
    return found


def _for_each_series(job: Job, path: Path) -> list[Job]:
    if job.series != "all":
        return [job]
    return [job.model_copy(update={"series": n}) for n in range(io.count_series(path))]


def _inspect(
    work: Work, job: Job, path: Path, partners: dict[str, Partners]
) -> tuple[io.Header, Job]:
    header, series = job.header(path), job.series if isinstance(job.series, int) else None
    try:
        job = job.model_copy(
            update={key: str(each.of(path, series)) for key, each in partners.items()}
        )
        plan = work.plan(job, header)
        if not work.to_folder and plan.image is not None:
            result = arrays.as_float(np.zeros(1, header.dtype)).dtype
            io.check_format(
                work.output, plan.image.axes, header.dtype if job.dtype == "same" else result
            )
        if job.regions and plan.image is not None:
            check_regions(regions_of(job.regions, header.axes), plan.image)
        if job.estimate and plan.image is not None:
            check_shape(estimate_header(Path(job.estimate), job, header.axes).shape, plan.image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return header, job
