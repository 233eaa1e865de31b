"""One input of a job: where its result goes, and whether it may go there."""

import os
from dataclasses import dataclass
from pathlib import Path

from clearhub import io
from clearhub.errors import ClearhubError, InputError
from clearhub.jobs import paths
from clearhub.jobs.job import Work
from clearhub.jobs.records import named_files, record_path
from clearhub.pipeline.planning import make_plan


@dataclass(frozen=True)
class Task:
    """An input with its header, or with the reason why it cannot be refitted."""

    input: Path
    output: Path
    header: io.Header | ClearhubError

    @property
    def files(self) -> tuple[Path, ...]:
        """All that the task writes."""
        return self.output, record_path(self.output)


def make_tasks(work: Work) -> list[Task]:
    """Look at every input's header, and refuse the job if it would destroy anything."""
    headers = _inspect_all(work)
    if work.to_folder:
        outputs = [work.output / f"{name}.tif" for name in paths.distinct_names(list(headers))]
    elif len(headers) == 1:
        outputs = [work.output]
    else:
        raise InputError(
            f"{len(headers)} inputs cannot all go to the file {work.output}. Name a folder."
        )
    tasks = [
        Task(p, out, header) for (p, header), out in zip(headers.items(), outputs, strict=True)
    ]
    _protect_inputs(work, tasks)
    return tasks


def _inspect_all(work: Work) -> dict[Path, io.Header | ClearhubError]:
    headers: dict[Path, io.Header | ClearhubError] = {}
    covered: set[Path] = set()
    for path in work.inputs:
        if path.resolve() in covered:  # Another file of an acquisition that is already in.
            continue
        try:
            header = headers[path] = _inspect(work, path)
        except ClearhubError as error:
            headers[path] = error
        else:
            covered.update(file.resolve() for file in header.files)
    return headers


def _inspect(work: Work, path: Path) -> io.Header:
    job = work.job
    header = io.inspect(path, series=job.series, axes=job.axes, channel_axis=job.channel_axis)
    try:
        make_plan(work.spec, job.for_file(), header.shape, header)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return header


def _protect_inputs(work: Work, tasks: list[Task]) -> None:
    inputs = {task.input for task in tasks}
    inputs.update(map(Path, named_files([value for key, value in work.job if key != "output"])))
    inputs.update(file for t in tasks if isinstance(t.header, io.Header) for file in t.header.files)
    identities = {_identity(path): path for path in inputs if path.exists()}
    for file in (file for task in tasks for file in task.files):
        for path in (file, *file.resolve().parents):  # A Zarr input is a folder.
            if path.exists() and _identity(path) in identities:
                raise InputError(
                    f"The result {file} would replace the input {identities[_identity(path)]}, "
                    "which is never overwritten. Choose another output."
                )


def _identity(path: Path) -> tuple[int, int]:
    """Know a file under any of its names: links, or another case."""
    status = path.stat()
    return status.st_dev, status.st_ino


def refuse_existing(tasks: list[Task]) -> None:
    existing = [file for task in tasks for file in task.files if os.path.lexists(file)]
    if existing:
        raise InputError(f"{existing[0]} exists. Use --overwrite, or choose another output.")
