"""Running a job: every input is tried, and a bad one fails alone."""

import os
from collections.abc import Iterator

from clearhub import progress
from clearhub.errors import ClearhubError, describe, warn
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.execution import execute
from clearhub.jobs.job import Work, prepare
from clearhub.jobs.records import Record
from clearhub.jobs.tasks import make_tasks, refuse_existing


def run(
    config: Config, *, output: str | os.PathLike[str] | None = None, overwrite: bool | None = None
) -> list[Record]:
    """Run a job: refit every input, and store each result with its record.

    A job that names Python files or commands is a program. Run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, a result's record, or the same keys as a mapping. Paths are relative to the
        file, or else to the working directory.
    output, overwrite : optional
        These win over the job's own keys.

    Returns
    -------
    list of dict
        The record of each input. One that failed has ``input`` and ``error`` only, and is also
        raised as a `ClearhubWarning`. If the job has a single input, its error is raised.
    """
    work = prepare(open_config(config, {"output": output, "overwrite": overwrite}))
    records = list(run_work(work))
    for record in records:
        for message in record.get("warnings", []):
            warn(f"{record['input']['path']}: {message}")
        if "error" in record:
            warn(record["error"])
    return records


def run_work(work: Work) -> Iterator[Record]:
    """Yield each input's record as it is finished."""
    tasks = make_tasks(work)
    if not work.job.overwrite:
        refuse_existing(tasks)
    for number, task in enumerate(tasks, 1):
        progress.report(item=f"{task.input.name} ({number} of {len(tasks)})")
        try:
            yield execute(work, task)
        except (ClearhubError, MemoryError) as error:
            if len(tasks) == 1:
                raise
            yield {"input": {"path": str(task.input)}, "error": describe(error)}
