"""Running a job: it is checked whole, then every input is tried, and a bad one fails alone."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import asdict, replace

from clearhub import progress
from clearhub.errors import ClearhubError, describe
from clearhub.executors import Executor, Processes, Serial, for_files
from clearhub.executors.cluster import current_client
from clearhub.jobs import identity, needs
from clearhub.jobs.config import Config, open_config
from clearhub.jobs.earlier_run import found_strengths
from clearhub.jobs.execution import execute
from clearhub.jobs.job import Work, prepare
from clearhub.jobs.resuming import finished
from clearhub.jobs.store import Record, ResultStore
from clearhub.jobs.summary import NAMES, Outcome, claim_summary, write_summary
from clearhub.jobs.tasks import Task, make_tasks
from clearhub.notices import Notice, warn
from clearhub.pipeline.refit_strength import seeks_strength
from clearhub.registry.origins import is_built_in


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
        Check the job and every input's header, and write nothing. Each record that is pending
        has ``needs``: its ``seconds``, ``memory_bytes`` and ``disk_bytes``.

    Returns
    -------
    list of dict
        The record of each input. One that failed has ``input`` and ``error`` only, and is also
        raised as a `ClearhubWarning`. If the job has a single input, its error is raised.
    """
    overrides = {
        "output": output,
        "overwrite": overwrite,
        "fresh": fresh,
        "workers": workers,
        "scheduler": scheduler,
    }
    work = prepare(open_config(config, overrides))
    with started(work, resume=True, dry_run=dry_run) as batch:
        outcomes = batch.checked() if dry_run else batch.run()
        for status, record in outcomes:
            if status == "done":
                for kind, message in zip(record["warning_kinds"], record["warnings"], strict=True):
                    warn(Notice(kind, message).about(record["input"]["path"]))
            if status == "failed":
                warn(Notice("failed", record["error"]))
    if batch.reused:
        logging.getLogger("clearhub").info(
            "Reused %d of %d results.", len(batch.reused), len(batch.tasks)
        )
    if batch.note:
        warn(batch.note)
    return batch.records


@contextlib.contextmanager
def started(work: Work, *, resume: bool, dry_run: bool) -> Iterator["Batch"]:
    """Lock the output before looking at what is in it. A dry run takes no lock."""
    store = work.open_store()
    single_result = None if work.to_folder else work.output
    with contextlib.nullcontext() if dry_run else store.locked(single_result):
        yield Batch(work, store, resume=resume)


def lone_executor(work: Work) -> Executor:
    """Choose where a job's only input runs. Its workers are spent on its tiles."""
    job = work.job
    # Our own kernels need no process of their own, and would have to load twice.
    is_ours = all(is_built_in(name) and not spec.requires for name, spec in work.denoisers)
    on_cluster = job.scheduler is not None or (job.workers is None and current_client())
    debugging = os.environ.get("CLEARHUB_DEBUG")  # Then a traceback reaches the denoiser.
    if is_ours or work.stays_here or on_cluster or debugging:
        return Serial()
    return Processes(1)


class Batch:
    """The tasks of a job, and what has become of each."""

    def __init__(self, work: Work, store: ResultStore, *, resume: bool) -> None:
        self.work = work
        self.tasks = make_tasks(work)
        self._store = store
        # Whoever names one file and allows it to be replaced wants it made again.
        self._resume = work.to_folder or (resume and not work.job.overwrite)
        if work.to_folder:
            claim_summary(store, work)
        self._outcomes = [self._check(task) for task in self.tasks]

    @property
    def records(self) -> list[Record]:
        return [record for _, record in self._outcomes]

    @property
    def reused(self) -> list[Record]:
        return [record for status, record in self._outcomes if status == "skipped"]

    @property
    def note(self) -> Notice | None:
        """A notice, if some of what was reused is from another release."""
        versions = (record.get("versions", {}).get("clearhub") for record in self.reused)
        return identity.other_versions(versions)

    def checked(self) -> Iterator[Outcome]:
        """Yield what is known before any work."""
        for task, (status, record) in zip(self.tasks, self._outcomes, strict=True):
            if status == "pending" and not isinstance(task.header, ClearhubError):
                record["needs"] = asdict(needs.of_input(self.work, task.job, task.header))
            yield status, record

    def run(self) -> Iterator[Outcome]:
        """Do the work, and yield each input's outcome as soon as it is known."""
        pending = []
        for number, (status, record) in enumerate(self._outcomes):
            if status == "pending":
                pending.append(number)
            else:
                yield status, record
        self._sweep()
        tasks = progress.Tasks(len(pending), "files")
        try:
            with contextlib.closing(self._executor()) as executor:
                while pending:
                    # Until a result has settled the strength for all, inputs go one at a time.
                    count = 1 if self._is_strength_open(pending[0]) else len(pending)
                    calls = self._calls(pending[:count])
                    pending = pending[count:]
                    for number, result in executor.map(execute, calls, tasks):
                        if isinstance(result, Exception):
                            self._outcomes[number] = self._failure(self.tasks[number], result)
                        else:
                            self._outcomes[number] = ("done", result)
                        yield self._outcomes[number]
        except BaseException:
            with contextlib.suppress(ClearhubError):
                self._finish()
            raise
        self._finish()

    def _check(self, task: Task) -> Outcome:
        progress.report(0, f"checking {task.input.name}")
        if isinstance(task.header, ClearhubError):
            return self._failure(task, task.header)
        record = finished(self._store, self.work, task, resume=self._resume)
        if record:
            return "skipped", record
        return "pending", {"input": {"path": str(task.input)}, "output": {"path": str(task.output)}}

    def _found_strengths(self) -> tuple[float, ...]:
        finished = (record for status, record in self._outcomes if status in ("done", "skipped"))
        return self.work.found_strengths or next(filter(None, map(found_strengths, finished)), ())

    def _is_strength_open(self, number: int) -> bool:
        task = self.tasks[number]
        assert not isinstance(task.header, ClearhubError)
        is_sought = seeks_strength(self.work.plan(task.job, task.header))
        return is_sought and not self._found_strengths()

    def _executor(self) -> Executor:
        if len(self.tasks) == 1:
            return lone_executor(self.work)
        job = self.work.job
        return for_files(job.workers, job.scheduler, live=self.work.stays_here)

    def _calls(self, pending: list[int]) -> Iterator[tuple[int, tuple[Work, Task]]]:
        work = replace(self.work.packed(), found_strengths=self._found_strengths())
        for number in pending:
            task = self.tasks[number]
            if len(self.tasks) > 1:  # The workers are spent on files, so none are left for tiles.
                job = task.job.model_copy(update={"workers": None, "scheduler": None})
                task = replace(task, job=job)
            yield number, (work, task)

    def _failure(self, task: Task, error: Exception) -> Outcome:
        if len(self.tasks) == 1:
            raise error
        message = describe(error)
        names_its_input = str(task.input) in message or task.input.name in message.split()
        if not names_its_input:
            message = f"{task.input}: {message}"
        if self.work.job.series == "all":
            series_in_file = sum(other.input == task.input for other in self.tasks)
            if series_in_file > 1:
                message = f"Series {task.job.series}: {message}"
        return "failed", {"input": {"path": str(task.input)}, "error": message}

    def _sweep(self) -> None:
        files = [task.output for task in self.tasks]
        if self.work.to_folder:
            files += [self.work.output / name for name in NAMES]
        self._store.sweep(files)

    def _finish(self) -> None:
        self._sweep()
        has_begun = any(status != "pending" for status, _ in self._outcomes)
        if self.work.to_folder and has_begun:
            write_summary(self.work, self.tasks, self._outcomes)
