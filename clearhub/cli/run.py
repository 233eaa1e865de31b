"""``clearhub run``."""

import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

import click

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


@options.command("run", options.JOB, "output", "overwrite", "fresh", "workers", "scheduler")
@click.argument("job", metavar="JOB.yaml")
@options.dry_run
@options.as_json
def command(job: str, as_json: bool, dry_run: bool, **overrides: Any) -> None:
    """Run the refits of a YAML job, or repeat a result's record.

    A result is reused if nothing behind it has changed. Flags win over the job's own keys.
    A job that names Python files or commands is a program: run only those that you trust.
    """
    perform(job, overrides, as_json=as_json, dry_run=dry_run)


def perform(
    config: str | Mapping[str, Any], overrides: dict[str, Any], *, as_json: bool, dry_run: bool
) -> None:
    """Run a job, and tell of each input as it ends."""
    from clearhub.jobs.batch import started
    from clearhub.jobs.config import open_config
    from clearhub.jobs.job import prepare
    from clearhub.jobs.tasks import INDEX

    counts: Counter[str] = Counter()
    with working(quiet_stdout=as_json):
        source = open_config(config, overrides, options.own_flags())
        with started(prepare(source), resume=isinstance(config, str), dry_run=dry_run) as batch:
            outcomes = batch.checked() if dry_run else batch.run()
            for status, record in outcomes:
                counts[status] += 1
                _tell(status, record, brief=as_json)
    if as_json:
        say_json(batch.records if batch.work.to_folder else batch.records[0])
    if len(batch.tasks) > 1 or dry_run:
        tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
        say(f"{tally}. Nothing was written." if dry_run else f"{tally}.", err=True)
    if dry_run and counts["pending"]:
        say(_needs([record["needs"] for record in batch.records if "needs" in record]), err=True)
    if batch.reused:
        say(f"Reused {len(batch.reused)} of {len(batch.tasks)} results.", err=True)
    if batch.work.job.report and not dry_run:
        page = batch.work.output / INDEX if batch.work.to_folder else batch.tasks[0].page
        say(f"The report is {page}", err=as_json)
    if batch.note:
        say(f"Note: {batch.note}", err=True)
    sys.exit(1 if counts["failed"] else 0)


def _needs(each: list[dict[str, Any]]) -> str:
    from clearhub.jobs.needs import in_bytes, in_time

    memory = in_bytes(max(needs["memory_bytes"] for needs in each))
    disk = in_bytes(sum(needs["disk_bytes"] for needs in each))
    room = f"{memory} of memory, and up to {disk} of disk"
    if any(needs["seconds"] is None for needs in each):
        return f"It needs about {room}. Its time is known only once it runs, and is then shown."
    return f"It needs about {in_time(sum(needs['seconds'] for needs in each))}, {room}."


def _tell(status: str, record: dict[str, Any], *, brief: bool) -> None:
    from clearhub.cli.summaries import summary
    from clearhub.io.series import with_series

    if status == "failed":
        say(f"Error: {record['error']}", err=True)
        return
    if status == "done":
        image = record["input"]
        name = with_series(image["path"], image["series"], image["series_name"])
        for message in record["warnings"]:
            say(f"Warning: {name}: {message}", err=True)
    if brief:
        return
    output = record["output"]["path"]
    if status == "skipped":
        say(f"{output}  up to date, skipped")
    elif status == "pending":
        say(f"{output}  from {record['input']['path']}")
    else:
        say(summary(record))
