"""Running a job: it is checked whole, then every input is tried, and a bad one fails alone."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from clearhub import io, progress
from clearhub.errors import ClearhubError, describe
from clearhub.executors import Executor, Processes, Serial, for_files
from clearhub.executors.cluster import current_client
from clearhub.jobs import identity
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.execution import execute
from clearhub.jobs.job import Work, prepare
from clearhub.jobs.locking import writing_to
from clearhub.jobs.records import Record
from clearhub.jobs.resuming import finished
from clearhub.jobs.summary import NAMES, check_summary, write_summary
from clearhub.jobs.tasks import Task, make_tasks
from clearhub.notices import Notice, warn
from clearhub.registry.origins import is_built_in

Status = Literal["done", "skipped", "failed", "pending"]


def run(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    fresh: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
) -> list[Record]:
    """Run a job: refit every input, and store each result with its record.

    A result is reused if nothing behind it has changed. A job that names Python files or commands
    is a program: run only those that you trust.

    Parameters
    ----------
    config : path or mapping
        A YAML file, a result's record, or the same keys as a mapping. Paths are relative to the
        file, or else to the working directory.
    output, overwrite, fresh, workers, scheduler : optional
        These win over the job's own keys. `fresh` reuses nothing.
    dry_run : bool, default False
        Check the job and every input's header, and write nothing.

    Returns
    -------
    list of dict
        The record of each input. One that failed has ``input`` and ``error`` only, and is also
        raised as a `ClearhubWarning`. If the job has a single input, its error is raised.
    """
    overrides = {key: value for key, value in locals().items() if key not in ("config", "dry_run")}
    with started(prepare(open_config(config, overrides)), resume=True, dry_run=dry_run) as batch:
        for status, record in batch.checked() if dry_run else batch.run():
            if status == "done":
                for kind, message in zip(record["warning_kinds"], record["warnings"], strict=True):
                    warn(Notice(kind, message).about(record["input"]["path"]))
            if status == "failed":
                warn(Notice("failed", record["error"]))
    if batch.reused:
        logging.getLogger("clearhub").info(
            "Reused %d of %d results.", len(batch.reused), len(batch.tasks)
        )
    if note := batch.note:
        warn(note)
    return batch.records


@contextlib.contextmanager
def started(work: Work, *, resume: bool, dry_run: bool) -> Iterator["Batch"]:
    """Claim the output before looking at what is in it."""
    with contextlib.nullcontext() if dry_run else writing_to(work.output, is_folder=work.to_folder):
        yield Batch(work, resume=resume)


def lone_executor(work: Work) -> Executor:
    job = work.job
    # A lone input's workers are spent on its tiles. Our own kernels need no process of their
    # own, and would have to load twice.
    ours = all(is_built_in(name) and not spec.requires for name, spec in work.denoisers)
    on_cluster = job.scheduler is not None or (job.workers is None and current_client())
    debugging = os.environ.get("CLEARHUB_DEBUG")  # Then a traceback reaches the denoiser.
    return Serial() if ours or work.is_live or on_cluster or debugging else Processes(1)


class Batch:
    """The tasks of a job, and what has become of each."""

    def __init__(self, work: Work, *, resume: bool) -> None:
        self.work, self.tasks = work, make_tasks(work)
        # Whoever names one file and allows it to be replaced wants it made again.
        resume = work.to_folder or (resume and not work.job.overwrite)
        if work.to_folder and not work.job.overwrite:
            check_summary(work)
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

    @property
    def reused(self) -> list[Record]:
        return [record for status, record in self._outcomes if status == "skipped"]

    @property
    def note(self) -> Notice | None:
        versions = (record.get("versions", {}).get("clearhub") for record in self.reused)
        return identity.other_versions(versions)

    def checked(self) -> Iterator[tuple[Status, Record]]:
        """Yield what is known before any work."""
        yield from self._outcomes

    def run(self) -> Iterator[tuple[Status, Record]]:
        """Do the work, and yield each input's outcome as soon as it is known."""
        yield from (outcome for outcome in self._outcomes if outcome[0] != "pending")
        self._sweep()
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
        work, job = self.work, self.work.job
        if len(self.tasks) > 1:
            return for_files(job.workers, job.scheduler, live=work.is_live)
        return lone_executor(work)

    def _calls(self, pending: list[int]) -> Iterator[tuple[int, tuple[Work, Task]]]:
        work = self.work.packed()
        for number in pending:
            task = self.tasks[number]
            if len(self.tasks) > 1:  # The workers are spent on files.
                task = replace(
                    task, job=task.job.model_copy(update={"workers": None, "scheduler": None})
                )
            yield number, (work, task)

    def _failure(self, task: Task, error: Exception) -> tuple[Status, Record]:
        if len(self.tasks) == 1:
            raise error
        message = describe(error)
        named = str(task.input) in message or task.input.name in message.split()
        message = message if named else f"{task.input}: {message}"
        if (
            self.work.job.series == "all"
            and sum(each.input == task.input for each in self.tasks) > 1
        ):
            message = f"Series {task.job.series}: {message}"
        return "failed", {"input": {"path": str(task.input)}, "error": message}

    def _sweep(self) -> None:
        summary = [self.work.output / name for name in NAMES] if self.work.to_folder else []
        io.remove_leftovers(*summary, *(task.output for task in self.tasks))

    def _finish(self) -> None:
        self._sweep()
        begun = any(status != "pending" for status, _ in self._outcomes)
        if self.work.to_folder and begun:
            write_summary(self.work, self.tasks, self._outcomes)
