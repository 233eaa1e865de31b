"""Running a job: it is checked whole, then every input is tried, and a bad one fails alone."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from clearhub import io, progress
from clearhub.errors import ClearhubError, describe
from clearhub.executors import Executor, Serial, for_files
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.execution import execute
from clearhub.jobs.job import Work, prepare
from clearhub.jobs.records import Record
from clearhub.jobs.resuming import finished
from clearhub.jobs.summary import NAME, check_summary, write_summary
from clearhub.jobs.tasks import Task, make_tasks
from clearhub.notices import warn

Status = Literal["done", "skipped", "failed", "pending"]


def run(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
) -> list[Record]:
    """Run a job: refit every input, and store each result with its record.

    Results whose input and settings are unchanged are skipped. A job that names Python files or
    commands is a program: run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, a result's record, or the same keys as a mapping. Paths are relative to the
        file, or else to the working directory.
    output, overwrite, workers, scheduler : optional
        These win over the job's own keys.
    dry_run : bool, default False
        Check the job and every input's header, and write nothing.

    Returns
    -------
    list of dict
        The record of each input. One that failed has ``input`` and ``error`` only, and is also
        raised as a `ClearhubWarning`. If the job has a single input, its error is raised.
    """
    overrides = {
        "output": output,
        "overwrite": overwrite,
        "workers": workers,
        "scheduler": scheduler,
    }
    batch = Batch(prepare(open_config(config, overrides)), resume=True)
    for status, record in batch.checked() if dry_run else batch.run():
        for message in record.get("warnings", []) if status == "done" else []:
            warn(f"{record['input']['path']}: {message}")
        if status == "failed":
            warn(record["error"])
    return batch.records


class Batch:
    """The tasks of a job, and what has become of each."""

    def __init__(self, work: Work, *, resume: bool) -> None:
        self.work, self.tasks = work, make_tasks(work)
        # Whoever names one file and allows it to be replaced wants it made again.
        resume = work.to_folder or (resume and not work.job.overwrite)
        if work.to_folder and not work.job.overwrite:
            check_summary(work.output)
        self._outcomes: list[tuple[Status, Record]] = []
        for task in self.tasks:
            progress.report(0, f"checking {task.input.name}")
            if isinstance(task.header, ClearhubError):
                self._outcomes.append(self._failure(task, task.header))
            elif record := finished(work, task, resume=resume):
                self._outcomes.append(("skipped", record))
            else:
                paths = {"input": {"path": str(task.input)}, "output": {"path": str(task.output)}}
                self._outcomes.append(("pending", paths))

    @property
    def records(self) -> list[Record]:
        return [record for _, record in self._outcomes]

    def checked(self) -> Iterator[tuple[Status, Record]]:
        """Yield what is known before any work."""
        yield from self._outcomes

    def run(self) -> Iterator[tuple[Status, Record]]:
        """Do the work, and yield each input's outcome as soon as it is known."""
        yield from (outcome for outcome in self._outcomes if outcome[0] != "pending")
        if len(self.tasks) > 1:  # Now, or one worker's failure could remove it under another.
            self.work.output.mkdir(parents=True, exist_ok=True)
        pending = [n for n, (status, _) in enumerate(self._outcomes) if status == "pending"]
        tasks = progress.Tasks(len(pending), "files")
        try:
            with contextlib.closing(self._executor()) as executor:
                for number, result in executor.map(execute, self._calls(pending), tasks):
                    task = self.tasks[number]
                    failed = isinstance(result, Exception)
                    self._outcomes[number] = (
                        self._failure(task, result) if failed else ("done", result)
                    )
                    yield self._outcomes[number]
        except BaseException:
            with contextlib.suppress(ClearhubError):
                self._finish()
            raise
        self._finish()

    def _executor(self) -> Executor:
        job = self.work.job
        return (
            for_files(job.workers, job.scheduler, self.work.denoisers)
            if len(self.tasks) > 1
            else Serial()
        )

    def _calls(self, pending: list[int]) -> Iterator[tuple[int, tuple[Work, Task]]]:
        for number in pending:
            task = self.tasks[number]
            if len(self.tasks) > 1:  # The workers are spent on files.
                task = replace(
                    task, job=task.job.model_copy(update={"workers": None, "scheduler": None})
                )
            yield number, (replace(self.work, inputs=[]), task)

    def _failure(self, task: Task, error: Exception) -> tuple[Status, Record]:
        if len(self.tasks) == 1:
            raise error
        message = describe(error)
        named = str(task.input) in message or task.input.name in message.split()
        message = message if named else f"{task.input}: {message}"
        return "failed", {"input": {"path": str(task.input)}, "error": message}

    def _finish(self) -> None:
        if len(self.tasks) > 1 and any(self.work.output.glob(".*.part")):
            for task in self.tasks:
                io.remove_leftovers(task.output)
        begun = any(status != "pending" for status, _ in self._outcomes)
        if self.work.to_folder and begun:
            io.remove_leftovers(self.work.output / NAME)
            write_summary(self.work.output, self._outcomes)
