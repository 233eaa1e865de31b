"""One input of a job: what it needs, and where its result goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clearhub import arrays, io
from clearhub.data.given_estimate import check_shape
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import paths
from clearhub.jobs.identity import named_files
from clearhub.jobs.job import Job, Work
from clearhub.jobs.pairing import Partners
from clearhub.jobs.records import record_path
from clearhub.jobs.store import protect
from clearhub.measuring.given import regions_of
from clearhub.measuring.labels import check_regions
from clearhub.noise.stored import FIELDS_ENDING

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
        """All that the task may write."""
        files = [self.output, record_path(self.output)]
        if self.job.resamples:
            files.append(std_path(self.output))
        if self.job.save_estimate:
            files.append(estimate_path(self.output))
        if self.job.regions:
            files.append(regions_path(self.output))
        if self.job.report:
            files.append(self.page)
        if self.job.figure:
            files.append(figure_path(self.output))
        return [*files, fields_path(self.output)]

    @property
    def partner_files(self) -> list[str]:
        """The files that were paired with this input."""
        return list(named_files(self.job.paired))


class Inspected(NamedTuple):
    """An input's header or fault, and the job with its own series and partners."""

    path: Path
    header: io.Header | ClearhubError
    job: Job


def series_columns(tasks: Sequence[Task]) -> list[str]:
    """Name the columns in which a batch's tables tell the series of a file apart."""
    if all(task.job.series is None for task in tasks):
        return []
    if any(task.series_name for task in tasks):
        return ["series", "series_name"]
    return ["series"]


def _beside(output: Path, ending: str) -> Path:
    return output.with_name(io.formats.stem(output) + ending)


def std_path(output: Path) -> Path:
    return _beside(output, f".std{io.formats.suffix(output)}")


def estimate_path(output: Path) -> Path:
    return _beside(output, f".estimate{io.formats.suffix(output)}")


def fields_path(output: Path) -> Path:
    return _beside(output, FIELDS_ENDING)


def figure_path(output: Path) -> Path:
    return _beside(output, ".figure.png")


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
    inspected = inspect_all(work)
    tasks = []
    for (path, header, job), output in zip(inspected, _outputs(work, inspected), strict=True):
        tasks.append(_with_checked_names(Task(path, output, header, job, work.to_folder)))

    shared_files = named_files([value for key, value in work.job if key != "output"])
    read = {Path(name) for name in shared_files}
    written = []
    for task in tasks:
        read.add(task.input)
        read.update(map(Path, task.partner_files))
        if isinstance(task.header, io.Header):
            read.update(task.header.files)
            written += task.files
    protect(read, written)
    return tasks


def _outputs(work: Work, inspected: Sequence[Inspected]) -> list[Path]:
    if not work.to_folder:
        if len(inspected) != 1:
            raise InputError(
                f"{len(inspected)} inputs cannot all go to the file {work.output}. Name a folder."
            )
        return [work.output]
    files = list(dict.fromkeys(path for path, _, _ in inspected))
    names = dict(zip(files, paths.distinct_names(files), strict=True))
    if work.job.series == "all":
        return [work.output / f"{names[path]}.series{job.series}.tif" for path, _, job in inspected]
    return [work.output / f"{names[path]}.tif" for path, _, _ in inspected]


def _with_checked_names(task: Task) -> Task:
    """Let a task fail alone if one of its files cannot have its name."""
    try:
        for file in task.files:
            paths.check_name(file)
    except InputError as error:
        return replace(task, header=InputError(f"{task.input}: {error}"))
    return task


def inspect_all(work: Work) -> list[Inspected]:
    """Look at the header of each input, or of each of its series."""
    inspected = []
    covered: set[Path] = set()
    partners = {
        key: Partners(Path(place), work.inputs, outlines=key == "regions")
        for key, place in work.job.paired.items()
    }
    for path in work.inputs:
        if path.resolve() in covered:  # Another file of an acquisition that is already in.
            continue
        for job in _for_each_series(work.job, path):
            try:
                header, job = _inspect(work, job, path, partners)
            except ClearhubError as error:
                inspected.append(Inspected(path, error, job))
            else:
                inspected.append(Inspected(path, header, job))
                covered.update(file.resolve() for file in header.files)
    return inspected


def _for_each_series(job: Job, path: Path) -> list[Job]:
    if job.series != "all":
        return [job]
    return [job.model_copy(update={"series": n}) for n in range(io.count_series(path))]


def _inspect(
    work: Work, job: Job, path: Path, partners: dict[str, Partners]
) -> tuple[io.Header, Job]:
    header = job.header(path)
    series = job.series if isinstance(job.series, int) else None
    try:
        paired = {key: str(candidates.of(path, series)) for key, candidates in partners.items()}
        job = job.model_copy(update=paired)
        plan = work.plan(job, header)
        if not work.to_folder and plan.image is not None:
            dtype = header.dtype
            if job.dtype == "float":
                dtype = arrays.as_float(np.zeros(1, dtype)).dtype
            io.check_format(work.output, plan.image.axes, dtype)
        if job.regions and plan.image is not None:
            check_regions(regions_of(job.regions, header.axes), plan.image)
        if job.estimate and plan.image is not None:
            check_shape(estimate_header(Path(job.estimate), job, header.axes).shape, plan.image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return header, job
